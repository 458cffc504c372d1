"""Products with Hankel matrices by FFT, in any dimension and on any domain."""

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


class Transforms:
    """The products of ``H(a)[m, n] = a[row m + column n]``, as pointwise ones between spectra.

    Vectors lie along the last axis, in the C order of their mask, and leading axes broadcast. With ``real`` true
    every input must be real, and the transforms cost half. A caller transforms a reused vector once:

    - ``H(a) @ conj(v) = to_rows(spectrum(a) * conj(column_spectrum(v)))``
    - ``H(a).T @ conj(u) = to_columns(spectrum(a) * conj(row_spectrum(u)))``
    - ``H*(outer(u, v)) = to_cells(row_spectrum(u) * column_spectrum(v))``

    An axis on which either side has length 1 only labels blocks of the matrix. With ``blocks`` true it is not
    transformed, so the spectra of the two sides differ in shape.
    """

    def __init__(self, rows: Domain, columns: Domain, cells: Domain, real: bool, blocks: bool = False) -> None:
        self.rows, self.columns, self.cells, self.real = rows, columns, cells, real
        self.shape = (rows.size, columns.size)
        axes = range(-cells.mask.ndim, 0)
        self._labels = [axis for axis in axes if blocks and 1 in (rows.shape[axis], columns.shape[axis])]
        # Strided axes go first, while the box is small, unless a real transform must.
        shifted = sorted(set(axes) - set(self._labels), reverse=real)
        self._passes = [
            (axis, fft.next_fast_len(cells.shape[axis], real=True), real and axis == shifted[0]) for axis in shifted
        ]

    def _forward(self, vectors: Array, domain: Domain) -> Array:
        """Transform the axes one by one, so that no line of padding alone is transformed."""
        box = domain.embed(vectors)
        for axis, length, halved in self._passes:
            box = (fft.rfft if halved else fft.fft)(box, length, axis)
        return box if self._passes else box.copy()

    def _inverse(self, spectrum: Array, domain: Domain) -> Array:
        if summed := tuple(axis for axis in self._labels if spectrum.shape[axis] > domain.shape[axis]):
            spectrum = spectrum.sum(summed, keepdims=True)
        for axis, length, halved in reversed(self._passes):
            lines = (fft.irfft if halved else fft.ifft)(spectrum, length, axis, overwrite_x=True)
            spectrum = lines[(..., slice(domain.shape[axis]), *[slice(None)] * ~axis)]
        return domain.extract(spectrum)

    def spectrum(self, generator: Array) -> Array:
        return self._forward(generator, self.cells)

    def row_spectrum(self, vectors: Array) -> Array:
        return self._forward(vectors, self.rows)

    def column_spectrum(self, vectors: Array) -> Array:
        return self._forward(vectors, self.columns)

    def to_cells(self, spectrum: Array) -> Array:
        """Leave the frequency domain. Like ``to_rows`` and ``to_columns``, it may overwrite ``spectrum``."""
        return self._inverse(spectrum, self.cells)

    def to_rows(self, spectrum: Array) -> Array:
        return self._inverse(spectrum, self.rows)

    def to_columns(self, spectrum: Array) -> Array:
        return self._inverse(spectrum, self.columns)

    def times(self, spectrum: Array, vectors: Array) -> Array:
        """Return ``H(a) @ conj(v)``, given the spectrum of a."""
        return self.to_rows(_correlate(spectrum, self.column_spectrum(vectors)))

    def transposed_times(self, spectrum: Array, vectors: Array) -> Array:
        """Return ``H(a).T @ conj(u)``, given the spectrum of a."""
        return self.to_columns(_correlate(spectrum, self.row_spectrum(vectors)))


def _correlate(spectrum: Array, spectra: Array) -> Array:
    """Return ``spectrum * conj(spectra)``, in the place of ``spectra`` if it fits."""
    np.conjugate(spectra, out=spectra)
    fits = np.broadcast(spectrum, spectra).shape == spectra.shape and spectrum.dtype == spectra.dtype
    return np.multiply(spectra, spectrum, out=spectra if fits else None)


class HankelProducts(Transforms):
    """The products for two boolean masks. The generator lives on their Minkowski sum, ``cells``."""

    def __init__(self, rows: Array, columns: Array, *, real: bool = False) -> None:
        sides = Domain(rows), Domain(columns)
        box = tuple(m + n - 1 for m, n in zip(rows.shape, columns.shape, strict=True))
        if sides[0].full and sides[1].full:
            counts = np.ones((), dtype=np.float64)
            for n, m in zip(box, rows.shape, strict=True):
                ramp = np.arange(1.0, n + 1)
                counts = counts[..., None] * np.minimum(np.minimum(ramp, ramp[::-1]), min(m, n - m + 1))
        else:
            whole = Transforms(*sides, Domain(np.ones(box, bool)), real=True)
            spectrum = whole.row_spectrum(np.ones(sides[0].size)) * whole.column_spectrum(np.ones(sides[1].size))
            counts = np.rint(whole.to_cells(spectrum)).reshape(box)
        super().__init__(*sides, Domain(counts > 0), real)
        self.multiplicity = self.cells.extract(counts)
