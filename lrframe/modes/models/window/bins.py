"""The DFT bins around a band as a short record, in which the modes keep their exponents and the noise stays white.

The short record has the poles of the long one, moved by the centre's frequency. The two differ by tails, like those of
what lies outside the window, and the record's ``whiten`` takes all tails out of both data and model.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from lrframe.sampling.grid import Grid, grid_of
from lrframe.sampling.record import Record
from lrframe.support.linear import Array, power


class _Settings(NamedTuple):
    padding: float = 1.2  # cells for each bin, so that the short record's aliases of a mode lie well outside the window
    independent: float = 1e-11  # of a column's norm: a smaller part beyond a basis is rounding
    neighbours: int = 33  # coefficients, over which the noise counts as level
    uneven: float = 4  # times the median of such levels, which white noise does not reach
    reweightings: int = 2  # the first takes out most of what has spread, and the second sees the true levels


_SETTINGS = _Settings()


class Run(NamedTuple):
    """The bins within ``half`` of a centre, which is a whole number or the Nyquist rate."""

    centre: float
    half: int
    mirrored: bool  # the run is its own image under a change of sign


def runs(spans: list[tuple[float, float]], size: int, real: bool) -> list[Run] | None:
    """Disjoint runs that cover these spans of absolute frequency, in bins; None if that takes nearly all bins."""
    merged: list[list[float]] = []
    for low, high in sorted(spans):
        if merged and low <= merged[-1][1] + 4:  # rounding to whole bins must not make runs overlap
            merged[-1][1] = max(merged[-1][1], high)
        else:
            merged.append([low, high])
    found = []
    for low, high in merged:
        if low <= 2:
            found.append(Run(0, int(high), True))
        elif high >= size / 2 - 2:
            found.append(Run(size / 2, int(size / 2 - low), True))
        else:
            signs = (1,) if real else (1, -1)
            found += [Run(sign * round((low + high) / 2), int((high - low) / 2), False) for sign in signs]
    return None if any(_SETTINGS.padding * (2 * run.half + 1) > size for run in found) else found


def bins_of(values: Array, run: Run) -> Array:
    """The run's part ``(·, M)`` of the unitary DFT of ``values (·, n)``."""
    size, steps = values.shape[1], np.arange(-run.half, run.half + 1)
    if run.centre == size / 2:
        return fft.fft(values * (1 - 2 * (np.arange(size) % 2)), norm="ortho")[:, steps]
    return fft.fft(values, norm="ortho")[:, int(run.centre) + steps]


class _Uncentred(Grid):
    """The middle bin of a window is a frequency like any other, so the noise model must not take it for a mean."""

    @cached_property
    def constant(self) -> Array:
        return np.zeros(self.size)


@lru_cache(maxsize=4)
def _uncentred(size: int, length: int) -> Grid:
    return _Uncentred((size,), (size * (length - 1) / length,))


@dataclass(frozen=True)
class Window:
    """Exponents count radians in the long record, less those of the centre."""

    run: Run
    length: int  # of the long record
    real: bool  # the short record is real: the long one is, and the run is mirrored
    bins: Array  # (C, M)
    known: Array  # (p, M): the bins of the known columns that belong here
    basis: Array  # (·, M): orthonormal rows, for all that is of no interest

    @property
    def size(self) -> int:
        return self.bins.shape[1]

    @property
    def unit(self) -> float:
        """Im θ from one bin to the next."""
        return 2 * np.pi * (self.length - 1) / self.length

    @cached_property
    def grid(self) -> Grid:
        cells = fft.next_fast_len(int(_SETTINGS.padding * self.size))
        return grid_of((cells,), (cells * (self.length - 1) / self.length,))

    @property
    def gain(self) -> float:
        """The factor by which amplitudes in the short record exceed those in the long one."""
        return float(np.sqrt(self.length / self.grid.size))

    def spectrum(self, series: Array) -> Array:
        whole, half = fft.fft(series, norm="ortho"), self.run.half
        return np.concatenate([whole[..., -half:], whole[..., : half + 1]], -1)

    def series(self, bins: Array) -> Array:
        whole = np.zeros((*bins.shape[:-1], self.grid.size), complex)
        whole[..., np.arange(-self.run.half, self.run.half + 1)] = bins
        return fft.ifft(whole, norm="ortho")

    def record_of(self, bins: Array) -> Record:
        """A plain record of these bins."""
        values = self.series(bins)[None]
        return Record(self.grid, values.real.copy() if self.real else values, None, np.zeros((0, self.grid.size)))

    @cached_property
    def free(self) -> Array:
        """The share of each bin's noise that the basis leaves."""
        return np.maximum(1 - (np.abs(self.basis) ** 2).sum(0), 0)

    def _cosines(self, bins: Array) -> Array:
        """The cosine coefficients of the series that has only those bins which the basis has not half emptied.

        The others lie towards the ends, where they would look like coloured noise.
        """
        first = min(int(np.argmax(self.free > 0.5)), self.run.half - 1)
        return fft.dct(fft.ifft(fft.ifftshift(bins[:, first : self.size - first], 1), norm="ortho"), norm="ortho")

    @cached_property
    def _basis_cosines(self) -> tuple[Array, Array]:
        """Those of the basis, and the Gram matrix of the part of it that they lack."""
        rows = self._cosines(self.basis)
        return rows, np.eye(len(rows)) - rows.conj() @ rows.T

    def intact(self, bins: Array) -> Record:
        """Cleaned ``bins (C, M)`` as the plain record on which their noise is judged.

        Their part in the basis is fitted again, under the noise around each coefficient. Plain least squares spreads
        some of the loudest over all the others, which would look like structure.
        """
        cosines = self._cosines(bins)
        for _ in range(_SETTINGS.reweightings):
            level = ndimage.uniform_filter1d(power(cosines).sum(0), _SETTINGS.neighbours)
            typical = max(np.median(level), 1e-12 * level.max())
            if level.max() <= _SETTINGS.uneven * typical:
                break
            rows, lacking = self._basis_cosines
            weighted = rows.conj() * (typical / np.maximum(level, typical))
            cosines = cosines - np.linalg.solve(weighted @ rows.T + lacking, weighted @ cosines.T).T @ rows
        values, grid = fft.idct(cosines, norm="ortho")[None], _uncentred(cosines.shape[1], self.length)
        known = np.zeros((len(self.known), grid.size))  # their number counts
        return Record(grid, values.real.copy() if self.real else values, None, known, grid.nyquist - np.pi / 2)

    def cleaned(self, bins: Array) -> Array:
        """Without their part in the basis."""
        if np.iscomplexobj(self.basis):
            return bins - (bins @ self.basis.conj().T) @ self.basis
        columns = np.ascontiguousarray(bins.reshape(-1, self.size).T, complex).view(float)  # real products cost half
        columns = columns - self.basis.T @ (self.basis @ columns)
        return columns.view(complex).T.reshape(bins.shape)

    def whiten(self, series: Array) -> Array:
        return self.cleaned(self.spectrum(series))

    @cached_property
    def record(self) -> Record:
        known = self.series(self.known) / self.gain  # so that their coefficients grow as those of modes do
        return replace(self.record_of(self.cleaned(self.bins)), known=known, whiten=self.whiten)

    def residual(self, exponents: Array, coefficients: Array) -> Array:
        """The bins ``(C, M)`` that a fit leaves."""
        return self.whiten((self.record.values - self.record.model(exponents[None], coefficients[None]))[0])

    def tangents(self, exponents: Array) -> Array:
        """Orthonormal rows for what these modes, and small changes to them, add to the basis."""
        if not len(exponents):
            return np.zeros((0, self.size))
        columns = self.grid.columns(exponents[None])[0]
        rows = self.spectrum(np.vstack([columns, columns * self.grid.positions.T]))
        rows = self.cleaned(rows / np.linalg.norm(rows, axis=1, keepdims=True))
        _, singular, span = np.linalg.svd(rows, full_matrices=False)
        return np.linalg.qr(self.cleaned(span[singular > _SETTINGS.independent]).T)[0].T

    def without(self, exponents: Array) -> "Window":
        """The window in which these modes are of no interest. Their freedom still counts in the errors of others."""
        return replace(self, basis=np.vstack([self.basis, self.tangents(exponents)])) if len(exponents) else self

    def cycles(self, exponents: Array) -> Array:
        """The frequencies of these exponents, in cycles in the long record, at their lowest alias."""
        cycles, period = (exponents.imag + self.run.centre * self.unit) / (2 * np.pi), self.length - 1
        if self.run.centre == self.length / 2:
            cycles = exponents.imag / (2 * np.pi) + period / 2
        return np.where(cycles > period / 2, cycles - period, cycles)
