"""Products with Hankel matrices by FFT, in any dimension and on any domain."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from lrframe.support.linear import Array


class Domain:
    """The true cells of a mask, and the embedding of vectors on them in the mask's box."""

    def __init__(self, mask: Array) -> None:
        self.mask = mask
        self.shape = mask.shape
        self.size = int(np.count_nonzero(mask))
        self.full = self.size == mask.size

    def embed(self, vectors: Array) -> Array:
        if self.full:
            return vectors.reshape(vectors.shape[:-1] + self.shape)
        box = np.zeros(vectors.shape[:-1] + self.shape, vectors.dtype)
        box[..., self.mask] = vectors
        return box

    def extract(self, box: Array) -> Array:
        return box.reshape(*box.shape[: -self.mask.ndim], self.size) if self.full else box[..., self.mask]


def _passes(lengths: Sequence[int], real: bool) -> list[tuple[int, int]]:
    """The last axes, and their lengths. Strided ones go first, while the box is small, unless a real transform must."""
    return list(enumerate(lengths, -len(lengths)))[:: -1 if real else 1]


def transform(box: Array, lengths: Sequence[int], real: bool) -> Array:
    """The FFT of the last axes, padded to ``lengths``: one by one, so that no line of padding alone is transformed."""
    for axis, length in _passes(lengths, real):
        box = (fft.rfft if real and axis == -1 else fft.fft)(box, length, axis)
    return box


def transform_back(spectrum: Array, lengths: Sequence[int], real: bool, window: Sequence[slice]) -> Array:
    """A window of the inverse of `transform`. It may overwrite ``spectrum``."""
    for axis, length in reversed(_passes(lengths, real)):
        lines = (fft.irfft if real and axis == -1 else fft.ifft)(spectrum, length, axis, overwrite_x=True)
        spectrum = lines[(..., window[axis], *[slice(None)] * ~axis)]
    return spectrum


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
        self.rows, self.columns = Domain(rows), Domain(columns)
        box = tuple(m + n - 1 for m, n in zip(rows.shape, columns.shape, strict=True))
        lengths = self._lengths = [fft.next_fast_len(n, real=True) for n in box]
        if self.rows.full and self.columns.full:
            counts = np.ones((), dtype=np.float64)
            for n, m in zip(box, rows.shape, strict=True):
                ramp = np.arange(1.0, n + 1)
                counts = counts[..., None] * np.minimum(np.minimum(ramp, ramp[::-1]), min(m, n - m + 1))
        else:
            spectra = [fft.rfftn(mask.astype(float), lengths) for mask in (rows, columns)]
            counts = np.rint(fft.irfftn(spectra[0] * spectra[1], lengths)[tuple(map(slice, box))])
        self.cells = Domain(counts > 0)
        self.multiplicity = self.cells.extract(counts)
        self.shape = (self.rows.size, self.columns.size)

    def _forward(self, box: Array) -> Array:
        return transform(box, self._lengths, self.real)

    def _inverse(self, spectrum: Array, domain: Domain) -> Array:
        return domain.extract(transform_back(spectrum, self._lengths, self.real, [slice(n) for n in domain.shape]))

    def spectrum(self, generator: Array) -> Array:
        return self._forward(self.cells.embed(generator))

    def row_spectrum(self, vectors: Array) -> Array:
        return self._forward(self.rows.embed(vectors))

    def column_spectrum(self, vectors: Array) -> Array:
        return self._forward(self.columns.embed(vectors))

    def to_cells(self, spectrum: Array) -> Array:
        """Leave the frequency domain. Like ``to_rows`` and ``to_columns``, it may overwrite ``spectrum``."""
        return self._inverse(spectrum, self.cells)

    def to_rows(self, spectrum: Array) -> Array:
        return self._inverse(spectrum, self.rows)

    def to_columns(self, spectrum: Array) -> Array:
        return self._inverse(spectrum, self.columns)
