"""The observed samples of a batch of series, in the order and at the scale in which the noise model takes them."""

import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from lrframe.sampling.record import Record
from lrframe.support.linear import Array


class _Settings(NamedTuple):
    long_gap: int = 8  # median steps: random times have one as long in 250
    most_stretched: int = 6  # octaves, by which one axis may count as rougher: the lines of a grid are then independent


_SETTINGS = _Settings()


def rows_of(array: Array, rows: Any) -> Array:
    """These rows of an array that has one for each series, or one for all."""
    return array if len(array) == 1 else array[rows]


def cosines(values: Array, count: Array, shape: tuple[int, ...] | None, inverse: bool = False) -> Array:
    """The orthonormal cosine transform of ``(B, L, m)``: of boxes of this shape, or of each series' first ``count``."""
    if shape is not None:
        boxes, axes = values.reshape(*values.shape[:-1], *shape), range(-len(shape), 0)
        return (fft.idctn if inverse else fft.dctn)(boxes, axes=axes, norm="ortho").reshape(values.shape)
    transform = fft.idct if inverse else fft.dct
    if count.min() == values.shape[-1]:
        return transform(values, norm="ortho")
    result = np.zeros_like(values)
    for size in np.unique(count).tolist():
        rows = np.flatnonzero(count == size) if len(count) > 1 else slice(None)
        result[rows, :, :size] = transform(values[rows, :, :size], norm="ortho")
    return result


class Samples:
    """Each series' samples lie along a path, times the roots of their weights, and then come zeros up to one width.

    The arrays have a row for each series, or one for all. A ``regular`` sampling is a complete grid: cosines alone
    then model the noise, in N-D on boxes of this ``shape``.
    """

    def __init__(self, record: Record) -> None:
        self.source, self.sites, weights = record.sampling, record.sampling.sites, record.weights
        self.count = np.array([self.sites.size]) if weights is None else record.observed
        self.width, self.weighted = int(self.count.max()), weights is not None
        complete = self.sites.is_gridded and self.count.min() == self.sites.box.size
        self.regular = bool(complete and (self.sites.ndim > 1 or weights is None))
        self.shape = self.sites.box.shape if complete and self.sites.ndim > 1 else None
        self.index: Array | None = None  # the cell of each sample; None where that is its own place
        if complete and not self.sites.is_grid:
            self.index = np.argsort(self.sites.near[1])[None]
        elif not complete:
            path = self.sites.path[None]
            missing = np.zeros(path.shape, bool) if weights is None else weights[:, path[0]] == 0
            self.index = path[0, np.argsort(missing, 1, kind="stable")[:, : self.width]]
        self.root = np.ones((1, self.width)) if weights is None else np.sqrt(self._ordered(weights[:, None])[:, 0])
        self.clouds: dict[Any, Any] = {}  # the neighbours of scattered samples, which are costly to find

    @classmethod
    def of(cls, record: Record) -> "Samples":
        if "samples" not in record.memo:
            record.memo["samples"] = cls(record)
        return record.memo["samples"]

    def take(self, rows: Array) -> "Samples":
        if len(self.count) == 1:
            return self
        part = copy.copy(self)
        part.count, part.root, part.clouds = self.count[rows], self.root[rows], {}
        part.index = None if self.index is None else rows_of(self.index, rows)
        for name in vars(self).keys() & {"steps", "cover"}:
            setattr(part, name, rows_of(getattr(self, name), rows))
        return part

    def _ordered(self, values: Array) -> Array:
        if self.index is None:
            return values
        if len(self.index) == 1:
            return values[..., self.index[0]]
        return np.take_along_axis(values, self.index[:, None], 2)

    def gather(self, values: Array) -> Array:
        """The observed ``values (B, L, cells)``, scaled to one variance."""
        return self._ordered(values) * self.root[:, None] if self.weighted else self._ordered(values)

    def scatter(self, values: Array) -> Array:
        """The inverse of `gather`, with zero at missing samples."""
        if self.weighted:
            values = values / np.where(self.root > 0, self.root, np.inf)[:, None]
        if self.index is None:
            return values
        cells = np.zeros((*values.shape[:-1], self.sites.size), values.dtype)
        np.put_along_axis(cells, self.index[:, None], values, 2)
        return cells

    @property
    def constant(self) -> Array:
        """The gathered samples ``(B, m)`` of a signal that is one everywhere."""
        return self.gather(self.source.constant[None, None])[:, 0]

    @property
    def positions(self) -> Array:
        """``(B, m, d)``, in the unit cube."""
        return self.sites.positions[None] if self.index is None else self.sites.positions[self.index]

    @cached_property
    def steps(self) -> Array:
        """On a line, each sample's distance from the one before. It is infinite for the first and for the padding."""
        steps = np.diff(self.positions[..., 0], prepend=-np.inf)
        return np.where(self.root > 0, steps, np.inf)

    @cached_property
    def cover(self) -> Array:
        """The share of a line that the samples cover, leaving out the long gaps between bursts."""
        if self.regular or self.sites.ndim > 1:
            return np.ones(1)
        median = np.sort(self.steps, 1)[np.arange(len(self.steps)), (self.count - 1) // 2, None]
        short = self.steps <= np.minimum(_SETTINGS.long_gap * median, 1)
        return np.where(short, self.steps, 0).sum(1) / np.maximum(short.sum(1), 1) * (self.count - 1)

    def stretch(self, scaled: Array) -> tuple[float, ...]:
        """For one series ``(C, m)`` in N-D, lengths of the axes in which it is about as rough along all of them."""
        if not self.sites.is_grid:
            return (1.0,) * self.sites.ndim
        grid, cells = self.sites.box, self.scatter(scaled[None])[0]
        seen = self.scatter(self.root[None])[0] > 0
        boxes = np.where(seen, cells, np.nan).reshape(-1, *grid.shape)
        steps = [np.abs(np.diff(boxes, axis=1 + axis)) ** 2 for axis in range(grid.ndim)]
        roughness = np.array([np.nansum(step) / max(np.isfinite(step).sum(), 1) for step in steps])
        if not roughness.all():
            return tuple(grid.span)
        octaves = np.log2(roughness / roughness.min()).round()
        return tuple(grid.span * 2.0 ** np.minimum(octaves, _SETTINGS.most_stretched))

    def _in_order(self, centres: Array) -> bool:
        """Whether measured samples look at the signal in the order and the spacing of their own positions."""
        own = self.sites.positions * np.ptp(centres) + centres.min()
        return centres.shape == own.shape and bool(np.abs(centres - own).max() * len(own) < 1)

    def places(self, exponents: Array) -> Array:
        """On a line, the cosine coefficient ``(B, K)`` of the noise near which each mode lies."""
        if (centres := self.source.centres) is None or (self.source.is_measured and not self._in_order(centres)):
            return np.abs(cosines(self.columns(exponents), self.count, None)).argmax(2).astype(float)
        turns, nyquist = np.abs(exponents[..., 0].imag) * np.ptp(centres), self.sites.nyquist[0]
        if nyquist < np.inf:
            turns = np.abs((turns + nyquist) % (2 * nyquist) - nyquist)
        return turns * self.cover[:, None] / np.pi

    def columns(self, exponents: Array, hartley: bool = False) -> Array:
        """The gathered columns of ``exponents (B, K, d)``; with ``hartley``, their real plus their imaginary parts."""
        source = self.source
        columns = (source.box if source.is_measured else source).columns(exponents)
        columns = source.image(columns.real + columns.imag if hartley else columns)
        if source.is_measured:
            columns[source.hidden(columns)] = 1  # the slowest that the data hold stands in for a cancelled constant
        return self.gather(columns)
