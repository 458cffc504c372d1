"""The certificate's complement for a stack of Hankel fits, which reuses the spectra of their singular vectors.

The structure is ``[Λ(a₁)·P⊥, ..., Λ(a_C)·P⊥]``: the Hankel matrices of the channels side by side, each less the row
space of the known terms. A model of K shared modes and any known terms then has rank K.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lrframe.engine.certificate.complement import Complement
from lrframe.structures.products.fourier import HankelProducts
from lrframe.support.linear import Array, Map, orthonormal_rows, power, single

_WORKING = 2**22  # bytes in a temporary array: larger ones fall out of the cache
_ROUNDING = 1e-12  # of the largest multiplicity: more than the FFT's error in a difference of such
_LANES = 4  # rows that SciPy transforms at once


def _along(vectors: Array, basis: Array) -> Array:
    """The part of some rows that lies along orthonormal ones."""
    return (vectors.conj() @ basis.mT).conj() @ basis


@dataclass(eq=False)
class HankelComplement(Complement):
    """Generators are ``(B, C·n)``. The bases are orthonormal rows, and one object where the matrices are symmetric.

    ``left (B, K, ·)`` spans the modes, and ``right (B, p + K, ·)`` the known terms and then the modes. Of the C·K ways
    to put the latter in the channels, the fit uses the K orthonormal ``patterns (B, K, C·K)``, or all if C is one.
    """

    fourier: HankelProducts
    scales: tuple[Array, Array]
    counts: Array  # the diagonal of Λ*Λ for one channel
    left: Array
    right: Array
    patterns: Array | None = None

    def __post_init__(self) -> None:
        self._channels = 1 if self.patterns is None else self.patterns.shape[2] // self.patterns.shape[1]
        self.shape, self.real = (self.fourier.shape[0], self._channels * self.fourier.shape[1]), self.fourier.real
        self.multiplicity = self.counts if self._channels == 1 else np.tile(self.counts, self._channels)

    def take(self, rows: Array) -> "HankelComplement":
        if len(rows) == len(self.left):
            return self
        left = self.left[rows]
        right = left if self.right is self.left else self.right[rows]
        return replace(self, left=left, right=right, patterns=None if self.patterns is None else self.patterns[rows])

    def gram(self, y: Array) -> Array:
        return y * self.multiplicity

    def solve(self, y: Array) -> Array:
        return y / self.multiplicity

    def _spectra(self, y: Array) -> Array:
        """``(B, C, 1, ...)``."""
        return self.fourier.spectrum(y.reshape(len(y), self._channels, 1, -1))

    def _peak(self, y: Array) -> Array:
        return np.sqrt(power(self._spectra(y)).sum(1).reshape(len(y), -1).max(1))

    def norm_bound(self, y: Array) -> Array:
        """A Hankel matrix is part of a circulant one, whose norm is the peak of its spectrum.

        The scales are large only in the first and last few rows and columns. So the matrix is also split in one whose
        scales are capped, which the circulant bounds, and the rest, which its Frobenius norm bounds.
        """
        peak, (rows, columns) = self._peak(y), self.scales
        caps = [np.sort(scale)[-min(2 * math.isqrt(len(scale)), len(scale))] for scale in self.scales]
        low_rows, low_columns = np.minimum(rows, caps[0]), np.minimum(columns, caps[1])
        spectrum = self.fourier.row_spectrum(low_rows**2) * self.fourier.column_spectrum(low_columns**2)
        spectrum -= 2 * self.fourier.row_spectrum(rows * low_rows) * self.fourier.column_spectrum(columns * low_columns)
        excess = np.abs(self.counts + self.fourier.to_cells(spectrum).real) + _ROUNDING * self.counts.max()
        rest = np.sqrt((power(y).reshape(len(y), self._channels, -1) @ excess).sum(1))
        return np.minimum(peak * rows.max() * columns.max(), peak * caps[0] * caps[1] + rest)

    def norm_floor(self, image: Array) -> Array:
        """A lower bound on the spectral norm of any N with this Λ*N: its product with a wave, which has rank one."""
        return self._peak(image) / np.linalg.norm(self.scales[0]) / np.linalg.norm(self.scales[1])

    def _in_patterns(self, parts: Array, rows: Array | slice) -> Array:
        """Of coefficients ``(B, C, p + K, m)`` on ``right``, keep in place what lies in the fit's row space."""
        if self.patterns is not None:
            patterns, free = self.patterns[rows], parts[:, :, -self.left.shape[1] :]
            free[:] = (patterns.mT @ (patterns.conj() @ free.reshape(len(free), -1, free.shape[-1]))).reshape(
                free.shape
            )
        return parts

    def normal(self, rough: bool) -> Callable[[Array, Array | slice], Array]:
        p, symmetric, cast = self.fourier, self.left is self.right, single if rough else np.asarray
        basis, row_scale, column_scale = cast(self.left[:, None]), cast(self.scales[0]), cast(self.scales[1])
        left_spectra = p.row_spectrum(basis * row_scale)
        right_spectra = left_spectra if symmetric else p.column_spectrum(cast(self.right[:, None]) * column_scale)

        def apply(y: Array, rows: Array | slice) -> Array:
            size = np.sqrt(np.vecdot(y, y).real)[:, None] + 1e-300
            spectrum = self._spectra(cast(y / size))
            total = np.zeros_like(spectrum[:, :, 0])

            def add(first: Array, second: Array) -> None:
                first *= second
                np.add(total, first[:, :, 0] if first.shape[2] == 1 else first.sum(2), out=total)

            count = self.right.shape[1]
            step = count if self._channels > 1 else _LANES * max(1, _WORKING // (_LANES * spectrum.nbytes))
            for k in range(0, count, step):
                right, left = right_spectra[rows, :, k : k + step], left_spectra[rows, :, k : k + step]
                by_right = self._in_patterns(p.to_rows(right.conj() * spectrum) * row_scale, rows)
                inside = _along(by_right, basis[rows])
                if symmetric:  # the terms of the two sides are transposes, which have the same image under Λ*
                    by_right *= 2
                elif left.shape[2]:
                    add(p.column_spectrum(p.to_columns(left.conj() * spectrum) * column_scale**2), left)
                by_right -= inside
                by_right *= row_scale
                add(p.row_spectrum(by_right), right)
            return self.gram(y) - size * p.to_cells(total).reshape(y.shape)

        return apply

    def products(self, y: Array) -> tuple[Map, Map]:
        """``v -> N conj(v)`` and ``u -> Nᵀ conj(u)`` on vectors ``(B, m, ·)``. Their composition is Hermitian."""
        p, spectrum, (row_scale, column_scale) = self.fourier, self._spectra(y), self.scales
        right = self.right[:, None]

        def off_right(blocks: Array) -> Array:
            """Vectors ``(B, C, m, ·)`` less their part in the row space."""
            return blocks - self._in_patterns((blocks.conj() @ right.mT).conj().mT, slice(None)).mT @ right

        def forward(v: Array) -> Array:
            blocks = v.reshape(*v.shape[:2], self._channels, -1).swapaxes(1, 2)
            images = p.times(spectrum, off_right(blocks) * column_scale)
            image = (images[:, 0] if self._channels == 1 else images.sum(1)) * row_scale
            return image - _along(image, self.left)

        def backward(u: Array) -> Array:
            image = p.transposed_times(spectrum, ((u - _along(u, self.left)) * row_scale)[:, None])
            return off_right(image * column_scale).swapaxes(1, 2).reshape(*image.shape[::2][:2], -1)

        return forward, backward


def _basis(factor: Array, real: bool) -> tuple[Array, Array]:
    """Orthonormal rows that span the rows of ``factor`` in turn, and the coordinates ``(B, basis, K)`` of these."""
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

    Channel c of a fit is ``Σ_k amplitudes[c, k] · outer(left[k], right[k])``. The two ``factors`` make ``left``, and
    the known terms followed by ``right``. They are one function if these are the same.
    """
    row_scale, column_scale = scales
    beta, (batch, channels, rank) = products.multiplicity, amplitudes.shape
    alike = factors[0] is factors[1] and (row_scale is column_scale or np.array_equal(row_scale, column_scale))
    if np.ptp(row_scale) or np.ptp(column_scale):
        spectrum = products.row_spectrum(row_scale**2)
        beta = products.to_cells(spectrum * (spectrum if alike else products.column_spectrum(column_scale**2))).real
    symmetric = alike and channels == 1
    left, left_core = _basis(factors[0]() * row_scale, products.real)
    right, right_core = (left, left_core) if symmetric else _basis(factors[1]() * column_scale, products.real)
    known = right.shape[1] - rank
    cores = (left_core[:, None] * amplitudes[:, :, None]) @ right_core[:, None, known:, known:].mT
    core = cores.swapaxes(1, 2).reshape(batch, rank, channels * rank)
    if channels == 1:
        return HankelComplement(products, scales, beta, left, right), np.linalg.svd(core, compute_uv=False)
    _, values, patterns = np.linalg.svd(core.real if products.real else core, full_matrices=False)
    return HankelComplement(products, scales, beta, left, right, patterns), values
