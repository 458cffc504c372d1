"""From samples in any order to the cells that the methods work on, and back."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from lrframe.sampling.geometry import Line, place
from lrframe.sampling.grid import Grid
from lrframe.support.linear import EPS, Array, Shape

_SPARSEST, _SPARSEST_LINE = 64, 16  # cells for each sample, beyond which absent rows are not worth a grid


class Scatter(NamedTuple):
    """The noise that repeated samples show, pooled over the cells."""

    std: float  # of a sample of median weight; zero if no samples repeat, or if they repeat exactly
    freedom: int
    counts: Array  # (*shape, C): the weight of each cell, in such samples

    @property
    def typical_count(self) -> float:
        return float(np.median(self.counts[self.counts > 0]))

    def exceeds(self, noise_std: float) -> bool:
        """Whether it shows more noise than this, by two of its standard errors."""
        return self.std > 0 and not self.std <= noise_std * (1 + math.sqrt(2 / self.freedom))


@dataclass(frozen=True)
class Cells:
    """An even grid, or else distinct ``positions (n, d)``, which are in order if d is 1."""

    shape: Shape
    index: Array | None  # the cell of each sample; None where sample i is cell i
    positions: Array | None = None

    def gather(self, values: Array, weights: Array) -> tuple[Array, Array]:
        """Samples ``(C, n)`` as cells ``(*shape, C)``. Repeats become their weighted mean."""
        values, weights = np.where(weights > 0, values, 0).T, weights.T
        if self.index is not None:
            size = (math.prod(self.shape), values.shape[1])
            totals, means = np.zeros(size), np.zeros(size, values.dtype)
            np.add.at(totals, self.index, weights)
            np.add.at(means, self.index, values * (weights / np.where(totals > 0, totals, 1)[self.index]))
            values, weights = means, totals
        return np.ascontiguousarray(values).reshape(*self.shape, -1), weights.reshape(*self.shape, -1)

    def scatter(self, values: Array, weights: Array) -> "Scatter":
        """How the samples ``(C, n)`` vary within the cells that they share."""
        means, totals = self.gather(values, weights)
        known, typical = weights > 0, np.median(weights[weights > 0])
        freedom = int(known.sum() - np.count_nonzero(totals))
        departures = np.where(known, values - self.spread(means), 0) * np.sqrt(weights / typical)
        std = linalg.norm(departures.ravel()) / math.sqrt(freedom) if freedom else 0.0
        std = std if std > 4 * EPS * np.abs(means).max() else 0.0
        return Scatter(float(std), freedom, totals / typical)

    def mark(self, samples: Array) -> Array:
        """The cells that hold any of these samples."""
        return self.gather(np.zeros(samples.shape), samples.astype(float))[1] > 0

    def spread(self, values: Array) -> Array:
        """The value of its cell at each sample."""
        flat = values.reshape(-1, values.shape[-1])
        return (flat if self.index is None else flat[self.index]).T


def find_cells(lines: list[Line], product: bool) -> Cells:
    """Calendar months count as even. So do the uneven axes of an N-D grid, whose neighbours are still neighbours."""
    if product and len(lines) > 1:
        axes = [find_cells([line], True) for line in lines]
        ranks = [np.arange(axis.shape[0]) if axis.index is None else axis.index for axis in axes]
        if math.prod(axis.shape[0] for axis in axes) > _SPARSEST * math.prod(map(len, ranks)):
            ranks = [np.unique(rank, return_inverse=True)[1] for rank in ranks]
        shape = tuple(int(rank.max()) + 1 for rank in ranks)
        index = np.ravel_multi_index(np.ix_(*ranks), shape).ravel()
        return Cells(shape, None if np.array_equal(index, np.arange(math.prod(shape))) else index)
    geometry = place(lines, product)
    sampling = geometry.sampling
    if isinstance(sampling, Grid):
        if sampling.size <= _SPARSEST_LINE * len(lines[0].offsets):
            return Cells(sampling.shape, geometry.cells)
    elif sampling.near:
        return Cells(sampling.near[0].shape, sampling.near[1])
    points = np.column_stack([line.offsets / line.offsets.max() for line in lines])
    positions, index = np.unique(points, axis=0, return_inverse=True)
    return Cells((len(positions),), index.ravel(), positions)


def standardised(values: Array, weights: Array) -> tuple[Array, Array, Array, float]:
    """Values ``(..., C)`` about each channel's mean at a size of one, weights of median one, the means and the size."""
    known, axes = weights > 0, tuple(range(values.ndim - 1))
    unit = float(np.ldexp(0.5, np.frexp(np.abs(values).max())[1]))  # so that no square overflows
    weights = weights / (np.median(weights[known]) if np.ptp(weights[known]) else weights.max())
    values = values / unit
    means = (values * weights).sum(axes) / weights.sum(axes)
    values = np.where(known, values - means, 0)
    size = float(np.sqrt(np.vdot(values, values).real / known.sum()))
    size = size if size > 2 * np.finfo(float).eps else 0.0
    return values / (size or np.inf), weights, means * unit, size * unit
