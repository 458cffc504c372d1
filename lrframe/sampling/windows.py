"""The exponential windows through which a periodogram looks for damped modes."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from lrframe.sampling.base import MAX_GROWTH
from lrframe.sampling.grid import Grid
from lrframe.support.linear import Array

REACH = 3  # e-foldings that a window covers: so all the windows together cost little more than the plain one


class _Settings(NamedTuple):
    fine_bins: int = 2**13  # up to which an FFT padded fourfold costs little more than its call
    kept_cells: int = 2**13  # up to which windows are kept: they are small, and cost as much to make as to use
    coarse_cells: int = 200  # above which the level of the noise needs no padding


_SETTINGS = _Settings()


class Window(NamedTuple):
    """An exponential window on a grid, with the bins of its padded FFT."""

    rate: float
    rows: slice  # the cells that it covers
    taper: Array
    shape: tuple[int, ...]  # of those cells
    lengths: list[int]  # of the FFT
    axes: list[Array]
    real: bool

    def spectrum(self, values: Array) -> Array:
        """From ``(B, C, cells)`` to ``(B, C, *bins)``."""
        if self.rate:
            values = values[..., self.rows] * self.taper
        if len(self.shape) == 1:
            return (fft.rfft if self.real else fft.fft)(values, self.lengths[0])
        return (fft.rfftn if self.real else fft.fftn)(values.reshape(*values.shape[:2], *self.shape), self.lengths)


def rates(ndim: int, damped: bool, most: float) -> list[float]:
    """The dampings of the windows, a factor of four apart."""
    sizes = [6.0 * 4**k for k in range(12) if damped and ndim == 1 and 6 * 4**k < most]
    return [0.0, *(sign * size for size in sizes for sign in (-1, 1) if sign * size < MAX_GROWTH)]


def power_of(spectrum: Array) -> Array:
    """The squares of ``(B, C, *bins)``, summed over the channels."""
    power = np.abs(spectrum)
    power *= power
    return power[:, 0] if power.shape[1] == 1 else power.sum(1)


def windows(grid: Grid, real: bool, damped: bool, coarse: bool) -> Iterable[Window]:
    """The plain window and, if ``damped``, those that decay from either end. Callers share them, to read only."""
    return (_kept if grid.size <= _SETTINGS.kept_cells else _windows)(grid, real, damped, coarse)


@lru_cache(maxsize=16)
def _kept(grid: Grid, real: bool, damped: bool, coarse: bool) -> tuple[Window, ...]:
    return tuple(_windows(grid, real, damped, coarse))


def _windows(grid: Grid, real: bool, damped: bool, coarse: bool) -> Iterator[Window]:
    for rate in rates(grid.ndim, damped, 2 * grid.size):
        if rate:
            length = max(int(REACH * grid.size / abs(rate)), 2)
            rows = slice(length) if rate < 0 else slice(-length, None)
            taper = np.exp(np.arange(length) * (-abs(rate) / grid.span[0]))[:: -1 if rate > 0 else 1]
            shape, fine = taper.shape, 2
        else:
            rows, taper, shape = slice(None), np.ones(grid.size), grid.shape
            fine = 4 if grid.size * 4**grid.ndim <= _SETTINGS.fine_bins else 2 if grid.ndim <= 3 else 1
            fine = 1 if coarse and grid.ndim == 1 and grid.size > _SETTINGS.coarse_cells else fine
        lengths = [2 * fft.next_fast_len(-(-fine * n // 2), real=True) for n in shape]
        axes = [fft.fftfreq(n, 1 / (2 * np.pi * span)) for n, span in zip(lengths, grid.span, strict=True)]
        if real:
            axes[-1] = np.abs(axes[-1][: lengths[-1] // 2 + 1])
        yield Window(rate, rows, taper, shape, lengths, axes, real)
