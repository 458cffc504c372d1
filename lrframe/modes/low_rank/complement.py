"""The certificate's complement for a stack of Hankel fits, which reuses the spectra of their singular vectors."""

from collections.abc import Callable

import numpy as np

from lrframe.engine.certificate.complement import Complement
from lrframe.structures.products.fourier import HankelProducts
from lrframe.support.linear import Array, orthonormal_rows, single

_WORKING = 2**22  # bytes in a temporary array: larger ones fall out of the cache


class HankelComplement(Complement):
    """The bases ``(B, K, ·)`` are orthonormal rows. The two are one object where the matrices are symmetric."""

    multiplicity: Array

    def __init__(
        self, fourier: HankelProducts, scales: tuple[Array, Array], multiplicity: Array, left: Array, right: Array
    ) -> None:
        self.fourier, self.shape, self.real = fourier, fourier.shape, fourier.real
        self.row_scale, self.column_scale = scales
        self.multiplicity, self.left, self.right = multiplicity, left, right

    def take(self, rows: Array) -> "HankelComplement":
        if len(rows) == len(self.left):
            return self
        left = self.left[rows]
        right = left if self.right is self.left else self.right[rows]
        return HankelComplement(self.fourier, (self.row_scale, self.column_scale), self.multiplicity, left, right)

    def gram(self, y: Array) -> Array:
        return y * self.multiplicity

    def solve(self, y: Array) -> Array:
        return y / self.multiplicity

    def norm_bound(self, y: Array) -> Array:
        """A Hankel matrix is part of a circulant one."""
        spectrum = np.abs(self.fourier.spectrum(y)).reshape(len(y), -1)
        return spectrum.max(1) * self.row_scale.max() * self.column_scale.max()

    def normal(self, rough: bool) -> Callable[[Array, Array | slice], Array]:
        p, symmetric, cast = self.fourier, self.left is self.right, single if rough else np.asarray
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

    def products(self, y: Array) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """``v -> N conj(v)`` and ``u -> Nᵀ conj(u)`` on vectors ``(B, m, ·)``. Their composition is Hermitian."""
        p, spectrum = self.fourier, self.fourier.spectrum(y)[:, None]

        def off(vectors: Array, basis: Array) -> Array:
            return vectors - (vectors.conj() @ basis.mT).conj() @ basis

        def forward(v: Array) -> Array:
            image = p.times(spectrum, off(v, self.right) * self.column_scale)
            return off(image * self.row_scale, self.left)

        def backward(u: Array) -> Array:
            image = p.transposed_times(spectrum, u * self.row_scale)
            return off(image * self.column_scale, self.right)

        return forward, backward


def _basis(factor: Array, real: bool) -> tuple[Array, Array]:
    """Orthonormal rows that span the rows of ``factor``, and the coordinates ``(B, basis, K)`` of these."""
    if not real:
        return orthonormal_rows(factor)
    basis = orthonormal_rows(factor.real + factor.imag)[0]  # the rows come in conjugate pairs
    return basis, basis @ factor.real.mT + 1j * (basis @ factor.imag.mT)


def hankel_complement(
    products: HankelProducts,
    factors: tuple[Callable[[], Array], Callable[[], Array]],
    amplitudes: Array,
    scales: tuple[Array, Array],
) -> tuple[HankelComplement, Array]:
    """The complement of a stack of fits, and their singular values ``(B, K)``, with rows and columns scaled.

    The fits are ``A = Σ_k amplitudes[k] · outer(left[k], right[k])``, where the two ``factors`` make ``left`` and
    ``right``, and are one function if A is symmetric.
    """
    row_scale, column_scale = scales
    beta = products.multiplicity
    if np.ptp(row_scale) or np.ptp(column_scale):
        beta = products.to_cells(products.row_spectrum(row_scale**2) * products.column_spectrum(column_scale**2)).real
    symmetric = factors[0] is factors[1] and np.array_equal(row_scale, column_scale)
    left, left_core = _basis(factors[0]() * row_scale, products.real)
    right, right_core = (left, left_core) if symmetric else _basis(factors[1]() * column_scale, products.real)
    values = np.linalg.svd((left_core * amplitudes[:, None]) @ right_core.mT, compute_uv=False)
    return HankelComplement(products, scales, beta, left, right), values
