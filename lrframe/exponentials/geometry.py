"""From the positions of the samples to the sampling that the fit works on."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lrframe.exponentials.grid import Grid
from lrframe.fourier import Array

_SPARSEST = 64  # cells for each sample, beyond which a lattice is no longer worth treating as a grid


class Line(NamedTuple):
    """Positions along one axis, counted from the smallest, and what their number format may have done to them."""

    offsets: Array
    noise: float = 0.0  # the rounding error of the floating-point format
    quantum: float = 0.0  # the last decimal place or clock tick that they were written to


class Lattice(NamedTuple):
    """An even grid that runs through, or close to, the positions on an axis."""

    cells: Array
    step: float
    exact: bool  # the positions leave the grid by rounding alone


def find_lattice(line: Line, most: int) -> Lattice | None:
    """The coarsest even grid of at most ``most`` cells that holds the positions, to 7.5 % of a step."""
    offsets = line.offsets
    if len(offsets) > 1:  # the common case, without a sort
        step, cells = offsets[-1] / (len(offsets) - 1), np.arange(len(offsets))
        if step > 0 and np.abs(offsets - step * cells).max() <= 1e-15 * offsets[-1]:
            return Lattice(cells, step, True)
    values, where = np.unique(offsets, return_inverse=True)
    gaps = np.diff(values)
    apart = gaps[gaps > max(min(2 * line.noise, 0.2 * gaps.max(initial=0)), 1e-13 * values[-1])]
    if not len(apart):
        return None
    shortest = apart[apart < 1.3 * apart.min()]
    loose = None
    trials = [(shortest.mean(), True), *((apart.min() / k, False) for k in range(1, 13)), (line.quantum, False)]
    for step, may_be_loose in trials:
        if not step or values[-1] / step > most:
            continue
        for reach in (2.5, 12, 100, np.inf):  # short gaps fix the step well enough to count the cells in longer ones
            short = gaps[gaps <= max(reach * step, 1.3 * apart.min())]
            step = short.sum() / max(np.rint(short / step).sum(), 1)
        cells = np.concatenate([[0], np.cumsum(np.rint(gaps / step))])
        centred = cells - cells.mean()
        step = float(centred @ values / (centred @ centred))
        error = np.ptp(values - step * cells) / 2
        rounding = max(line.noise, 1e-5 * step, 0.6 * line.quantum * (8 * line.quantum <= step))
        if error <= min(rounding, 0.25 * step):
            return Lattice(cells.astype(int)[where], step, True)
        if may_be_loose and error <= 0.075 * step and len(values) >= max(6, cells[-1] / 4):
            loose = Lattice(cells.astype(int)[where], step, False)
    return loose


@dataclass(frozen=True)
class Geometry:
    """A sampling on the unit cube, the length of each axis in the user's units, and where each sample goes."""

    sampling: Grid
    lengths: Array
    cells: Array | None  # None where sample i is cell i

    def gather(self, values: Array, weights: Array | None) -> tuple[Array, Array | None]:
        """Move ``values (B, C, n)`` and ``weights (B, n)`` to the cells. Repeats become their weighted mean."""
        if self.cells is None:
            return values, weights
        count, size = len(self.cells), self.sampling.size
        adder = sparse.csr_array((np.ones(count), (self.cells, np.arange(count))), shape=(size, count))
        weights = np.ones((len(values), count)) if weights is None else weights
        totals = np.ascontiguousarray((adder @ weights.T).T)
        shares = weights / np.where(totals > 0, totals, 1)[:, self.cells]
        means = (adder @ (values * shares[:, None]).reshape(-1, count).T).T
        return np.ascontiguousarray(means).reshape(*values.shape[:2], size), totals

    def spread(self, values: Array) -> Array:
        """The values of the cells at each sample."""
        return values if self.cells is None else values[..., self.cells]


def place(lines: list[Line], product: bool) -> Geometry:
    """The geometry of samples at every combination of the lines' positions, or else at one position of each."""
    count = math.prod(len(line.offsets) for line in lines) if product else len(lines[0].offsets)
    most = max(_SPARSEST * count, 4096)
    lattices = [lattice for line in lines if (lattice := find_lattice(line, most)) and lattice.exact]
    shape = tuple(int(lattice.cells.max()) + 1 for lattice in lattices)
    if len(lattices) < len(lines) or math.prod(shape) > most:
        raise ValueError("The samples are not evenly spaced. Resample them on an even grid, with NaN in the gaps.")
    grid = Grid(shape)
    lengths = grid.span * [lattice.step for lattice in lattices]
    indices = [lattice.cells for lattice in lattices]
    if count == grid.size and (product or len(lines) == 1) and all((np.diff(i) == 1).all() for i in indices):
        return Geometry(grid, lengths, None)
    return Geometry(grid, lengths, np.ravel_multi_index(np.ix_(*indices) if product else indices, shape).ravel())
