"""A proof, without forming a matrix, that a Hankel fit of rank K is the global optimum.

Let A = Λa have rank K and let ρ = μ(f - a), where μ ≥ β, the multiplicities of Λ. For any N with Λ*N = ρ and any
other structured B, ``misfit(B) - misfit(A) ≥ |B - A|² - 2 Re<B - A, N>``. If N is orthogonal to the row and
column spaces of A, the least of this over all matrices of rank K is ``-Σ max(σ_i(N)² - σ_{K+1-i}(A)², 0)``.

Scaling the rows and columns of Λ changes no rank, so the proof may use any scaling. One that lifts the corners
makes β nearly flat, like the weights of least squares, and shrinks N several times against A.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lrframe.engine.complement import Complement, least_dual
from lrframe.support.fourier import HankelProducts
from lrframe.support.linear import Array, orthonormal_rows

_RISK = 1e-10  # the chance, over its random start, that Lanczos reads lower than is allowed for
_DENSE = 48  # up to this many rows or columns, N is decomposed outright


def _top_square(space: Complement, y: Array, low: Array, high: Array) -> Array:
    """An upper bound on ``σ_1(N)²`` by Lanczos: ``low`` if that holds, and infinite if ``high`` does not.

    The k-th Lanczos vector is ``p_k(N*N)`` times the start, and has length one. So ``p_k(σ_1²) ≤ 1/δ``, unless the
    random start has under δ of its length along the top singular vector. As ``p_k`` rises beyond its last root,
    any t there with ``p_k(t) > 1/δ`` is a bound. The recurrence of ``p_k`` runs on a ladder of such t.
    """
    forward, backward = space.gram(y)
    size, real = space.products.shape[1], space.products.real
    draw = np.random.default_rng(0).standard_normal((2, size))
    start, delta = (draw[0], _RISK / np.sqrt(size)) if real else (draw[0] + 1j * draw[1], np.sqrt(_RISK / size))
    vector, last = np.tile(start / np.linalg.norm(start), (len(y), 1)), np.zeros((len(y), 1))
    ladder = low[:, None] * np.maximum(high / low, 1)[:, None] ** np.linspace(0, 1, 96)
    off, pivot, growth = np.zeros((len(y), 1)), np.ones(ladder.shape), np.full(ladder.shape, np.log(delta))
    bound, rows = np.full(len(y), np.inf), np.arange(len(y))
    for _ in range(60):
        image = backward(forward(vector[:, None]))[:, 0]
        along = np.vecdot(vector, image).real[:, None]
        image -= along * vector + off * last
        pivot = ladder - along - off * (off / pivot)  # p_k / p_{k-1}, which stays positive just beyond the last root
        pivot[~(pivot > 0)] = np.nan
        off = np.maximum(np.sqrt(np.vecdot(image, image).real)[:, None], 1e-20 * ladder[:, :1])
        vector, last, growth = image / off, vector, growth + np.log(pivot / off)
        bound[rows] = np.minimum(bound[rows], np.where(growth > 0, ladder, np.inf).min(1))
        # Where no proof is to be had, a bound within a half of the truth is worth no further steps.
        least = np.where(pivot > 0, ladder, np.inf).min(1)
        go = bound[rows] > np.where(pivot[:, 0] > 0, least, 1.5 * least)
        if not go.any():
            break
        if not go.all():
            rows, vector, last, off, pivot, growth, ladder = (
                a[go] for a in (rows, vector, last, off, pivot, growth, ladder)
            )
            forward, backward = space.take(rows).gram(y[rows])
    return bound


def _squares(space: Complement, y: Array, total: Array, wanted: Array, useless: Array) -> Array:
    """Upper bounds ``(B, K)`` on the leading ``σ_i(N)²``, by the cheapest means that gets under ``wanted``."""
    count = space.left.shape[1]
    squares = total[:, None] / np.arange(1, count + 1)
    doubt = np.flatnonzero(total > wanted)
    if len(doubt):  # a Hankel matrix is part of a circulant one
        spectrum = np.abs(space.products.spectrum(y[doubt])).reshape(len(doubt), -1)
        top = (spectrum.max(1) * space.row_scale.max() * space.column_scale.max()) ** 2
        squares[doubt] = np.minimum(squares[doubt], top[:, None])
        doubt = doubt[top >= wanted[doubt]]
    if len(doubt) and space.products.shape[1] <= _DENSE:
        matrix = space.take(doubt).gram(y[doubt])[0](np.eye(space.products.shape[1])[None])
        squares[doubt] = np.linalg.svd(matrix, compute_uv=False)[:, :count] ** 2
    elif len(doubt):
        low = np.maximum(wanted, total / min(space.products.shape))[doubt]
        top = _top_square(space.take(doubt), y[doubt], low, np.minimum(useless, squares[:, 0])[doubt])
        squares[doubt] = np.minimum(squares[doubt], top[:, None])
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
    space = Complement(products, row_scale, column_scale, beta, left, right)
    target = residual * (weights / convexity[:, None])
    energy = np.vecdot(target, target / beta).real  # about |N|²
    goal = tolerance / np.where(10 * energy < own.min(1, initial=np.inf), 3, 40)  # with room, more can go to the error

    if tau is not None:
        y, total, error = least_dual(space, target, goal)
        if not count:
            space = replace(space, left=np.zeros((len(y), 1, products.shape[0])))
        top = _squares(space, y, total, tau**2, tau**2)[:, 0]
        holds = (top <= tau**2) & (own >= tau[:, None] ** 2).all(1) & (error <= tolerance)
        return np.where(holds, 0.0, np.inf)

    misfit = np.vecdot(residual, residual * weights).real / convexity  # no gap above it says anything
    wanted, useless = 0.9 * own[:, 0], ((misfit[:, None] + own.cumsum(1)) / np.arange(1, count + 1)).min(1)
    # Where noise would defeat the proof, a rough dual gives as good a gap. Other residuals get a second pass.
    hopeless = 0.5 * np.log(products.shape[0]) * energy / min(products.shape) > own[:, 0]
    y, total, error = least_dual(space, target, np.where(hopeless, np.maximum(1e-5 * misfit, goal), goal))
    squares = _squares(space, y, total, wanted, useless)
    if len(rows := np.flatnonzero(hopeless & (squares[:, 0] < own[:, 0]))):
        y, total, error[rows] = least_dual(space.take(rows), target[rows], goal[rows])
        squares[rows] = _squares(space.take(rows), y, total, wanted[rows], useless[rows])
    # N misses Λ*N = ρ by a matrix E. A share η of |B - A|² pays for that, at a cost of |E|²/η.
    share = np.concatenate([1 - 0.5 ** np.arange(1, 8), 0.5 ** np.arange(2, 30)])[:, None]
    excess = np.maximum(squares[:, None] / (1 - share) - (1 - share) * own[:, None], 0).sum(2)
    return convexity * (excess + error[:, None] / share[:, 0]).min(1)
