"""The observed samples of one series, in the order and at the scale in which the noise model takes them."""

from functools import cached_property

import numpy as np
from scipy import fft

from lrframe.noise.memory import Memory
from lrframe.sampling.grid import Grid, columns_at
from lrframe.sampling.indirect import Indirect
from lrframe.sampling.record import Record
from lrframe.support.linear import Array

_LONG_GAP = 8  # median steps: random times have one as long in 250
_MOST_STRETCHED = 6  # octaves: the lines of a grid are then independent


def _along_a_path(positions: Array) -> Array:
    """An order that keeps neighbours close: along the line, or along Morton's curve."""
    ndim = positions.shape[1]
    if ndim == 1:
        return np.argsort(positions[:, 0], kind="stable")
    bits = min(62 // ndim, 16)
    cells, key = (positions * (2**bits - 1)).astype(np.int64), np.zeros(len(positions), np.int64)
    for bit, axis in np.ndindex(bits, ndim):
        key |= (cells[:, axis] >> bit & 1) << (bit * ndim + axis)
    return np.argsort(key, kind="stable")


class Samples:
    """``shape`` is that of a complete grid, or else of one row. On a ``regular`` one, cosines alone model the noise."""

    def __init__(self, record: Record, row: int = 0) -> None:
        self.source = record.sampling  # of the modes; the noise of a measurement lies on the data's own axes
        sampling = self.sampling = self.source.sites if isinstance(self.source, Indirect) else self.source
        weights = None if record.weights is None else record.weights[row]
        self.count, self.weighted = int(record.observed[row]), weights is not None
        near = None if isinstance(sampling, Grid) else sampling.near
        complete = (isinstance(sampling, Grid) or near is not None) and self.count == sampling.box.size
        self.rows: slice | Array
        if complete:
            self.shape, self.rows = sampling.box.shape, np.argsort(near[1]) if near else slice(None)
        else:
            seen = np.arange(sampling.size) if weights is None else np.flatnonzero(weights)
            self.shape, self.rows = (self.count,), seen[_along_a_path(sampling.positions[seen])]
        self.root = np.ones(self.count) if weights is None else np.sqrt(weights[self.rows])
        self.constant = self.gather(record.constant) if isinstance(self.source, Indirect) else self.root
        self._memories: dict[tuple[float, ...], Memory] = {}
        self.regular = complete and (sampling.ndim > 1 or not self.weighted)

    @cached_property
    def cover(self) -> float:
        """The share of a line that the samples cover, leaving out the long gaps between bursts."""
        if self.regular:
            return 1.0
        steps = np.diff(self.sampling.positions[self.rows, 0])
        return float(steps[steps <= _LONG_GAP * np.median(steps)].mean() * len(steps))

    def _stretch(self, residual: Array) -> tuple[float, ...]:
        """For each axis, a length for the unit cube in which the noise is about as rough along all of them."""
        grid = self.sampling
        if not isinstance(grid, Grid):
            return (1.0,) * grid.ndim
        if grid.ndim == 1:
            return tuple(grid.span)
        boxes = np.full((len(residual), grid.size), np.nan, residual.dtype)
        boxes[:, self.rows] = residual[:, self.rows]
        steps = [np.abs(np.diff(boxes.reshape(-1, *grid.shape), axis=1 + a)) ** 2 for a in range(grid.ndim)]
        roughness = np.array([np.nansum(step) / max(np.isfinite(step).sum(), 1) for step in steps])
        if not roughness.all():
            return tuple(grid.span)
        return tuple(grid.span * 2.0 ** np.minimum(np.log2(roughness / roughness.min()).round(), _MOST_STRETCHED))

    def memory(self, residual: Array) -> Memory:
        stretch = self._stretch(residual)
        if stretch not in self._memories:
            self._memories[stretch] = Memory(self.sampling.positions[self.rows] * stretch, self.root)
        return self._memories[stretch]

    def gather(self, values: Array) -> Array:
        """The observed ``values (..., cells)``, scaled to one variance."""
        return values[..., self.rows] * self.root if self.weighted else values[..., self.rows]

    def scatter(self, values: Array) -> Array:
        """The inverse of `gather`, with zero at missing samples."""
        cells = np.zeros((*values.shape[:-1], self.sampling.size), values.dtype)
        cells[..., self.rows] = values / self.root
        return cells

    def energy(self, values: Array) -> float:
        scaled = self.gather(values)
        return float(np.vdot(scaled, scaled).real)

    def places(self, exponents: Array) -> Array:
        """On a line, the cosine coefficient of the noise near which each mode lies."""
        if isinstance(self.source, Indirect):
            return np.abs(fft.dct(self.columns(exponents))).argmax(1).astype(float)
        turns, nyquist = np.abs(exponents[:, 0].imag), self.sampling.nyquist[0]
        if nyquist < np.inf:
            turns = np.abs((turns + nyquist) % (2 * nyquist) - nyquist)
        return turns * self.cover / np.pi

    def columns(self, exponents: Array) -> Array:
        if isinstance(self.source, Indirect):
            images = self.source.columns(exponents)
            images[self.source.hidden(images)] = 1  # the slowest that the data hold stands in for a cancelled constant
            return self.gather(images)
        if isinstance(self.sampling, Grid):
            return self.gather(self.sampling.columns(exponents[None])[0])
        return self.gather(columns_at(exponents, self.sampling.positions))
