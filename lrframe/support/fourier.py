"""Products with Hankel matrices by FFT, in any dimension and on any domain."""

from typing import Any

import numpy as np
from scipy import fft

from lrframe.support.linear import Array


class _Domain:
    """The true cells of a mask, and the embedding of vectors on them in the mask's box."""

    def __init__(self, mask: Array) -> None:
        self.mask = mask
        self.shape = mask.shape
        self.size = int(np.count_nonzero(mask))
        self._corner: Any = (..., *map(slice, mask.shape))
        self.full = self.size == mask.size

    def embed(self, vectors: Array) -> Array:
        if self.full:
            return vectors.reshape(vectors.shape[:-1] + self.shape)
        box = np.zeros(vectors.shape[:-1] + self.shape, vectors.dtype)
        box[..., self.mask] = vectors
        return box

    def extract(self, box: Array) -> Array:
        corner = box[self._corner]
        if self.full:
            return corner.reshape(*box.shape[: -self.mask.ndim], self.size)
        return corner[..., self.mask]


class HankelProducts:
    """The matrix ``H(a)[m, n] = a[row m + column n]``, known only through its products.

    ``rows`` and ``columns`` are boolean masks. The generator lives on their Minkowski sum, ``cells``.
    Vectors lie along the last axis, in the C order of their mask, and leading axes broadcast.
    With ``real`` true every input must be real, and the transforms cost half.

    Each product is a pointwise one between spectra, so a caller transforms a reused vector once:

    - ``H(a) @ conj(v) = to_rows(spectrum(a) * conj(column_spectrum(v)))``
    - ``H(a).T @ conj(u) = to_columns(spectrum(a) * conj(row_spectrum(u)))``
    - ``H*(outer(u, v)) = to_cells(row_spectrum(u) * column_spectrum(v))``
    """

    def __init__(self, rows: Array, columns: Array, *, real: bool = False) -> None:
        self.real = real
        self.rows, self.columns = _Domain(rows), _Domain(columns)
        box = tuple(m + n - 1 for m, n in zip(rows.shape, columns.shape, strict=True))
        self._lengths = tuple(fft.next_fast_len(n, real=True) for n in box)
        self._axes = tuple(range(-len(box), 0))
        if self.rows.full and self.columns.full:
            counts = np.ones((), dtype=np.float64)
            for n, m in zip(box, rows.shape, strict=True):
                ramp = np.arange(1.0, n + 1)
                counts = counts[..., None] * np.minimum(np.minimum(ramp, ramp[::-1]), min(m, n - m + 1))
        else:
            spectra = [fft.rfftn(mask.astype(float), self._lengths) for mask in (rows, columns)]
            counts = np.rint(fft.irfftn(spectra[0] * spectra[1], self._lengths)[tuple(map(slice, box))])
        self.cells = _Domain(counts > 0)
        self.multiplicity = self.cells.extract(counts)
        self.shape = (self.rows.size, self.columns.size)

    def _forward(self, box: Array) -> Array:
        if len(self._axes) == 1:  # the N-D entry points cost twice as much on short vectors
            return (fft.rfft if self.real else fft.fft)(box, self._lengths[0])
        return (fft.rfftn if self.real else fft.fftn)(box, self._lengths, self._axes)

    def _inverse(self, spectrum: Array) -> Array:
        if len(self._axes) == 1:
            return (fft.irfft if self.real else fft.ifft)(spectrum, self._lengths[0], overwrite_x=True)
        return (fft.irfftn if self.real else fft.ifftn)(spectrum, self._lengths, self._axes, overwrite_x=True)

    def spectrum(self, generator: Array) -> Array:
        return self._forward(self.cells.embed(generator))

    def row_spectrum(self, vectors: Array) -> Array:
        return self._forward(self.rows.embed(vectors))

    def column_spectrum(self, vectors: Array) -> Array:
        return self._forward(self.columns.embed(vectors))

    def to_cells(self, spectrum: Array) -> Array:
        """Leave the frequency domain. Like ``to_rows`` and ``to_columns``, it may overwrite ``spectrum``."""
        return self.cells.extract(self._inverse(spectrum))

    def to_rows(self, spectrum: Array) -> Array:
        return self.rows.extract(self._inverse(spectrum))

    def to_columns(self, spectrum: Array) -> Array:
        return self.columns.extract(self._inverse(spectrum))
