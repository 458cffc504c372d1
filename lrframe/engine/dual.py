"""A proof, without forming a matrix, that a Hankel fit of rank K is the global optimum.

Let A = Λa have rank K and let ρ = μ(f - a), where μ ≥ β, the multiplicities of Λ. For any N with Λ*N = ρ and any
other structured B, ``misfit(B) - misfit(A) ≥ |B - A|² - 2 Re<B - A, N>``. If N is orthogonal to the row and
column spaces of A, the least of this over all matrices of rank K is ``-Σ max(σ_i(N)² - σ_{K+1-i}(A)², 0)``.

Scaling the rows and columns of Λ changes no rank, so the proof may use any scaling. One that lifts the corners
makes β nearly flat, like the weights of least squares, and shrinks N several times against A.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lrframe.support.fourier import HankelProducts
from lrframe.support.linear import Array, orthonormal_rows

_RISK = 1e-10  # the chance, over its random start, that Lanczos reads lower than is allowed for
_WORKING = 2**18  # numbers in a temporary array: larger ones fall out of the cache
_DENSE = 48  # up to this many rows or columns, N is decomposed outright


def _norm2(vectors: Array) -> Array:
    return np.vecdot(vectors, vectors).real


@dataclass(frozen=True)
class _Complement:
    """``y -> P_U⊥ · D_r H(y) D_c · P_V⊥`` for a stack of fits. Bases ``(B, K, ·)`` are orthonormal rows."""

    products: HankelProducts
    row_scale: Array
    column_scale: Array
    multiplicity: Array
    left: Array
    right: Array
    left_spectra: Array
    right_spectra: Array

    def take(self, rows: Array) -> "_Complement":
        if len(rows) == len(self.left):
            return self
        left, left_spectra = self.left[rows], self.left_spectra[rows]
        if self.left_spectra is self.right_spectra:
            return replace(self, left=left, right=left, left_spectra=left_spectra, right_spectra=left_spectra)
        right, right_spectra = self.right[rows], self.right_spectra[rows]
        return replace(self, left=left, right=right, left_spectra=left_spectra, right_spectra=right_spectra)

    def normal(self, y: Array) -> Array:
        """Λ* of the matrix of ``y (B, n)``."""
        p, spectrum = self.products, self.products.spectrum(y)[:, None]
        total, symmetric = np.zeros_like(spectrum[:, 0]), self.left_spectra is self.right_spectra

        def image(spectra: Array) -> Array:
            product = spectra.conj()
            product *= spectrum
            return product

        def add(own: Array, other: Array) -> None:
            own *= other
            np.add(total, own[:, 0] if own.shape[1] == 1 else own.sum(1), out=total)

        step = max(1, _WORKING // spectrum.size)
        for k in range(0, self.left.shape[1], step):
            right, left = self.right_spectra[:, k : k + step], self.left_spectra[:, k : k + step]
            by_right = p.to_rows(image(right)) * self.row_scale
            inside = (by_right.conj() @ self.left.mT).conj() @ self.left
            if symmetric:  # the terms of the two sides are transposes, which have the same image under Λ*
                by_right *= 2
            else:
                add(p.column_spectrum(p.to_columns(image(left)) * self.column_scale**2), left)
            by_right -= inside
            by_right *= self.row_scale
            add(p.row_spectrum(by_right), right)
        return self.multiplicity * y - p.to_cells(total)

    def gram(self, y: Array) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """``v -> N conj(v)`` and ``u -> Nᵀ conj(u)`` on vectors ``(B, m, ·)``. Their composition is Hermitian."""
        p, spectrum = self.products, self.products.spectrum(y)[:, None]

        def off(vectors: Array, basis: Array) -> Array:
            return vectors - (vectors @ basis.mT.conj()) @ basis

        def forward(v: Array) -> Array:
            image = p.to_rows(spectrum * p.column_spectrum(off(v, self.right) * self.column_scale).conj())
            return off(image * self.row_scale, self.left)

        def backward(u: Array) -> Array:
            return off(
                p.to_columns(spectrum * p.row_spectrum(u * self.row_scale).conj()) * self.column_scale, self.right
            )

        return forward, backward


def _solve(space: _Complement, target: Array, goal: Array) -> tuple[Array, Array, Array]:
    """Conjugate gradients, preconditioned by β. Return y, ``|N|²`` and the squared norm of the matrix left over."""
    beta = space.multiplicity
    solution, rest = np.zeros_like(target), target.copy()
    direction = rest / beta
    error = np.vecdot(rest, direction).real
    active = np.flatnonzero(error > goal)
    for _ in range(120):
        if not len(active):
            break
        rows = slice(None) if len(active) == len(target) else active
        along = direction[rows]
        image = space.take(active).normal(along)
        curvature = np.vecdot(along, image).real
        # A direction that the operator all but annihilates is the gradient left by the refinement: stop there.
        useful = curvature > 1e-9 * np.vecdot(along, along * beta).real
        length = (useful * error[rows] / np.where(useful, curvature, 1))[:, None]
        solution[rows] += length * along
        rest[rows] -= length * image
        scaled = rest[rows] / beta
        new = np.vecdot(rest[rows], scaled).real
        direction[rows] = scaled + (new / error[rows])[:, None] * along
        error[rows] = new
        active = active[useful & (new > goal[rows])]
    return solution, np.abs(np.vecdot(solution, target - rest).real), error


def _top_square(space: _Complement, y: Array, wanted: Array, useless: Array) -> Array:
    """An upper bound on ``σ_1(N)²`` by Lanczos, which stops once it is under ``wanted`` or the truth over ``useless``.

    After k steps from a random start, the Ritz value is under ``1 - ε`` of the truth with probability at most
    ``1.648 √n exp(-√ε (2k - 1))`` (Kuczyński and Woźniakowski, 1992).
    """
    forward, backward = space.gram(y)
    size, steps = space.products.shape[1], 40
    draw = np.random.default_rng(0).standard_normal((2, size))
    start = draw[0] if space.products.real else draw[0] + 1j * draw[1]
    vector, last = np.tile(start / np.linalg.norm(start), (len(y), 1)), np.zeros((len(y), 1))
    tridiagonal, off = np.zeros((len(y), steps + 1, steps + 1)), np.zeros(len(y))
    bound, rows = np.full(len(y), np.inf), np.arange(len(y))
    for k in range(steps):
        image = backward(forward(vector[:, None]))[:, 0]
        tridiagonal[:, k, k] = np.vecdot(vector, image).real
        image -= tridiagonal[:, k, k, None] * vector + off[:, None] * last
        tridiagonal[:, k + 1, k] = off = np.sqrt(_norm2(image))
        vector, last = image / np.maximum(off, 1e-300)[:, None], vector
        if k % 2 == 0:
            continue
        ritz = np.linalg.eigvalsh(tridiagonal[:, : k + 1, : k + 1])[:, -1]
        shortfall = (np.log(1.648 * np.sqrt(2 * size) / _RISK) / (2 * k + 1)) ** 2
        if shortfall < 1:
            bound[rows] = ritz / (1 - shortfall)
        # Where no proof is to be had, a bound within a half of the truth is worth no further steps.
        go = (bound[rows] >= wanted[rows]) & (ritz < useless[rows]) & ((ritz < wanted[rows]) | (shortfall > 1 / 3))
        if not go.any():
            break
        if not go.all():
            rows, vector, last, off, tridiagonal = (a[go] for a in (rows, vector, last, off, tridiagonal))
            forward, backward = space.take(rows).gram(y[rows])
    return bound


def _squares(space: _Complement, y: Array, total: Array, wanted: Array, useless: Array) -> Array:
    """Upper bounds ``(B, K)`` on the leading ``σ_i(N)²``, by the cheapest means that gets under ``wanted``."""
    count = space.left.shape[1]
    squares = total[:, None] / np.arange(1, count + 1)
    doubt = np.flatnonzero(total >= wanted)
    if len(doubt):  # a Hankel matrix is part of a circulant one
        spectrum = np.abs(space.products.spectrum(y[doubt])).reshape(len(doubt), -1)
        top = (spectrum.max(1) * space.row_scale.max() * space.column_scale.max()) ** 2
        squares[doubt] = np.minimum(squares[doubt], top[:, None])
        doubt = doubt[top >= wanted[doubt]]
    if len(doubt) and space.products.shape[1] <= _DENSE:
        matrix = space.take(doubt).gram(y[doubt])[0](np.eye(space.products.shape[1])[None])
        squares[doubt] = np.linalg.svd(matrix, compute_uv=False)[:, :count] ** 2
    elif len(doubt):
        squares[doubt] = np.minimum(
            squares[doubt], _top_square(space.take(doubt), y[doubt], wanted[doubt], useless[doubt])[:, None]
        )
    return squares


def _basis(factor: Array, real: bool) -> tuple[Array, Array]:
    """Orthonormal rows that span the rows of ``factor``, and the coordinates ``(B, basis, K)`` of these."""
    if not real:
        return orthonormal_rows(factor)
    basis = orthonormal_rows(factor.real + factor.imag)[0]  # the rows come in conjugate pairs
    return basis, basis @ factor.real.mT + 1j * (basis @ factor.imag.mT)


def optimality_gap(
    products: HankelProducts,
    factors: tuple[Callable[[], Array], Callable[[], Array]],
    amplitudes: Array,
    residual: Array,
    weights: Array,
    tolerance: Array,
    scales: tuple[Array, Array],
    tau: Array | None = None,
) -> Array:
    """For each fit of a stack, how much lower the misfit of a Hankel matrix of its rank can be, at most.

    The fits are ``A = Σ_k amplitudes[k] · outer(left[k], right[k])``, where the two ``factors`` make ``left`` and
    ``right``, and are one function if A is symmetric. ``residual`` and positive ``weights`` are ``(B, n)``, and
    ``scales`` multiply the rows and columns. No effort goes into lowering a bound under ``tolerance``.
    With ``tau`` the weights must be at least β, and the gap is infinite unless ``|N| ≤ tau ≤ σ_K(A)``, which
    makes A the minimiser of the convex problem with the rank envelope.
    """
    row_scale, column_scale = scales
    count = amplitudes.shape[1]
    if count >= min(products.shape):
        return np.full(len(residual), np.inf)
    beta = products.multiplicity
    if np.ptp(row_scale) or np.ptp(column_scale):
        beta = products.to_cells(products.row_spectrum(row_scale**2) * products.column_spectrum(column_scale**2)).real
    convexity = (weights / beta).min(1) if tau is None else np.ones(len(residual))
    tolerance = tolerance / convexity
    symmetric = factors[0] is factors[1] and np.array_equal(row_scale, column_scale)
    left, left_core = _basis(factors[0]() * row_scale, products.real)
    right, right_core = (left, left_core) if symmetric else _basis(factors[1]() * column_scale, products.real)
    own = np.linalg.svd((left_core * amplitudes[:, None]) @ right_core.mT, compute_uv=False)[:, ::-1] ** 2
    left_spectra = products.row_spectrum(left * row_scale)
    right_spectra = left_spectra if symmetric else products.column_spectrum(right * column_scale)
    space = _Complement(products, row_scale, column_scale, beta, left, right, left_spectra, right_spectra)
    target = residual * (weights / convexity[:, None])
    roomy = 10 * np.vecdot(target, target / beta).real < own.min(1, initial=np.inf)  # half can go to the error
    y, total, error = _solve(space, target, tolerance / np.where(roomy, 3, 40))

    if tau is not None:
        if not count:
            space = replace(space, left=np.zeros((len(y), 1, products.shape[0])))
        top = _squares(space, y, total, tau**2, tau**2)[:, 0]
        holds = (top <= tau**2) & (own >= tau[:, None] ** 2).all(1) & (error <= tolerance)
        return np.where(holds, 0.0, np.inf)
    misfit = np.vecdot(residual, residual * weights).real  # no gap above it says anything
    squares = _squares(space, y, total, 0.9 * own[:, 0], own[:, 0] + misfit / convexity)
    # N misses Λ*N = ρ by a matrix E. A share η of |B - A|² pays for that, at a cost of |E|²/η.
    share = np.concatenate([1 - 0.5 ** np.arange(1, 8), 0.5 ** np.arange(2, 30)])[:, None]
    excess = np.maximum(squares[:, None] / (1 - share) - (1 - share) * own[:, None], 0).sum(2)
    return convexity * (excess + error[:, None] / share[:, 0]).min(1)
