"""Hankel matrices less their part in the row and column spaces of a fit, and the least one with a given image."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lrframe.support.fourier import HankelProducts
from lrframe.support.linear import Array, single

_WORKING = 2**22  # bytes in a temporary array: larger ones fall out of the cache
_LONG = 1000  # samples, from which single precision saves time
_SLIP = 2 * float(np.finfo(np.float32).eps)  # of a product with Λ*PΛ in single precision, relative to max β


@dataclass(frozen=True)
class Complement:
    """``y -> P_U⊥ · D_r H(y) D_c · P_V⊥`` for a stack of fits. Bases ``(B, K, ·)`` are orthonormal rows.

    The two bases are one object where the matrices are symmetric.
    """

    products: HankelProducts
    row_scale: Array
    column_scale: Array
    multiplicity: Array
    left: Array
    right: Array

    def take(self, rows: Array) -> "Complement":
        if len(rows) == len(self.left):
            return self
        left = self.left[rows]
        return replace(self, left=left, right=left if self.right is self.left else self.right[rows])

    def normal(self, rough: bool) -> Callable[[Array, Array | slice], Array]:
        """The map from ``y (·, n)``, for some rows of the stack, to Λ* of its matrix. ``rough`` is single precision."""
        p, symmetric, cast = self.products, self.left is self.right, single if rough else np.asarray
        basis, row_scale, column_scale = cast(self.left), cast(self.row_scale), cast(self.column_scale)
        left_spectra = p.row_spectrum(basis * row_scale)
        right_spectra = left_spectra if symmetric else p.column_spectrum(cast(self.right) * column_scale)

        def apply(y: Array, rows: Array | slice) -> Array:
            size = np.sqrt(np.vecdot(y, y).real)[:, None] + 1e-300
            spectrum, own = p.spectrum(cast(y / size))[:, None], basis[rows]
            total = np.zeros_like(spectrum[:, 0])

            def image(spectra: Array) -> Array:
                product = spectra.conj()
                product *= spectrum
                return product

            def add(first: Array, second: Array) -> None:
                first *= second
                np.add(total, first[:, 0] if first.shape[1] == 1 else first.sum(1), out=total)

            step = 4 * max(1, _WORKING // (4 * spectrum.nbytes))  # SciPy transforms four rows at once
            for k in range(0, own.shape[1], step):
                right, left = right_spectra[rows, k : k + step], left_spectra[rows, k : k + step]
                by_right = p.to_rows(image(right)) * row_scale
                inside = (by_right.conj() @ own.mT).conj() @ own
                if symmetric:  # the terms of the two sides are transposes, which have the same image under Λ*
                    by_right *= 2
                else:
                    add(p.column_spectrum(p.to_columns(image(left)) * column_scale**2), left)
                by_right -= inside
                by_right *= row_scale
                add(p.row_spectrum(by_right), right)
            return self.multiplicity * y - size * p.to_cells(total)

        return apply

    def gram(self, y: Array) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """``v -> N conj(v)`` and ``u -> Nᵀ conj(u)`` on vectors ``(B, m, ·)``. Their composition is Hermitian."""
        p, spectrum = self.products, self.products.spectrum(y)[:, None]

        def off(vectors: Array, basis: Array) -> Array:
            return vectors - (vectors.conj() @ basis.mT).conj() @ basis

        def forward(v: Array) -> Array:
            image = p.to_rows(spectrum * p.column_spectrum(off(v, self.right) * self.column_scale).conj())
            return off(image * self.row_scale, self.left)

        def backward(u: Array) -> Array:
            image = p.to_columns(spectrum * p.row_spectrum(u * self.row_scale).conj())
            return off(image * self.column_scale, self.right)

        return forward, backward


def _conjugate_gradients(space: Complement, target: Array, goal: Array, slip: float) -> tuple[Array, Array, Array]:
    """Preconditioned by β. With ``slip``, the error of a product for each unit of its vector, in single precision."""
    beta = space.multiplicity
    solution, rest, drift = np.zeros_like(target), target.copy(), np.zeros(len(target))
    direction = rest / beta
    error = np.vecdot(rest, direction).real
    active, normal = np.flatnonzero(error > goal), None
    for _ in range(30 if slip else 120):
        if not len(active):
            break
        rows, normal = slice(None) if len(active) == len(target) else active, normal or space.normal(slip > 0)
        along = direction[rows]
        image = normal(along, rows)
        curvature = np.vecdot(along, image).real
        # A direction that the operator all but annihilates is the gradient left by the refinement: stop there.
        useful = curvature > (1e-4 if slip else 1e-9) * np.vecdot(along, along * beta).real
        length = (useful * error[rows] / np.where(useful, curvature, 1))[:, None]
        drift[rows] += slip * length[:, 0] * np.sqrt(np.vecdot(along, along).real)
        solution[rows] += length * along
        rest[rows] -= length * image
        scaled = rest[rows] / beta
        new = np.vecdot(rest[rows], scaled).real
        direction[rows] = scaled + (new / error[rows])[:, None] * along
        error[rows] = new
        active = active[useful & ((np.sqrt(new) + drift[rows]) ** 2 > goal[rows])]
    total = np.abs(np.vecdot(solution, target - rest).real) + drift * np.sqrt(np.vecdot(solution, solution * beta).real)
    return solution, total, (np.sqrt(error) + drift) ** 2


def least_dual(space: Complement, target: Array, goal: Array) -> tuple[Array, Array, Array]:
    """Solve Λ*N = ``target``. Return y, ``|N|²`` and the squared norm of the matrix left over, which aims at ``goal``.

    Long records try single precision first, where its rounding, which counts as left over, leaves room.
    """
    beta = space.multiplicity
    slip = _SLIP * beta.max() * np.sqrt(np.mean(1 / beta))
    rough = len(beta) >= _LONG and (10 * slip**2 * np.vecdot(target, target / beta**2).real < goal).all()
    found = _conjugate_gradients(space, target, goal, slip * rough)
    if rough and len(rows := np.flatnonzero(~(found[2] <= goal))):
        for whole, part in zip(found, _conjugate_gradients(space.take(rows), target[rows], goal[rows], 0), strict=True):
            whole[rows] = part
    return found
