"""From the positions of the samples to the sampling that the fit works on."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial

from lrframe.sampling.base import Sampling
from lrframe.sampling.grid import Grid, grid_of
from lrframe.sampling.points import Points
from lrframe.support.linear import Array
from lrframe.support.memory import require
from lrframe.support.work import require_search


class _Settings(NamedTuple):
    sparsest: int = 64  # cells for each sample, beyond which a lattice is no longer worth treating as a grid
    # Of a step: the most by which positions may leave a lattice that runs close to them, as months do:
    loose: float = 0.075
    like: float = 1.3  # times the shortest gap: gaps up to this are one step, with its jitter
    glance: int = 999  # gaps, which are enough to rule out most steps
    most_bins: int = 2**20  # of a default periodogram of uneven samples, which bound its work
    closest: float = 0.1  # the quantile of the gaps that sets the default band, so that no single close pair does


_SETTINGS = _Settings()


class Line(NamedTuple):
    """Positions along one axis, counted from the smallest, and what their number format may have done to them."""

    offsets: Array
    noise: float = 0.0  # the rounding error of the floating-point format
    quantum: float = 0.0  # the last decimal place or clock tick, if they may have been rounded to it
    tick: float = 0.0  # a step that may well divide them all
    even: bool = False  # known to rise evenly from zero


class Lattice(NamedTuple):
    """An even grid that runs through, or close to, the positions on an axis."""

    cells: Array
    step: float
    exact: bool  # the positions leave the grid by rounding alone


def even_step(offsets: Array) -> float:
    """The step of positions that rise evenly from zero, or else 0: the common case, without a sort."""
    step = offsets[-1] / max(len(offsets) - 1, 1)
    return step if np.abs(offsets - step * np.arange(len(offsets))).max() <= 1e-15 * offsets[-1] else 0.0


def _rounded(values: Array, cells: Array, step: float, line: Line) -> bool:
    """Whether rounding an even grid to the line's quantum can have given these values, and hardly by chance."""
    quantum, excess = line.quantum, values - step * cells
    if not 0 < 8 * quantum <= step or len(values) < 8 or np.ptp(excess) > 2 * quantum:
        return False
    if abs(step - quantum * round(step / quantum)) * cells[-1] < 2 * quantum:
        whole = np.rint(values / quantum) - round(step / quantum) * cells
        if np.ptp(whole) < 2:  # a step of whole quanta needs no rounding: this is jitter, or a jump of the clock
            return False
    low, high = -3 * quantum / cells[-1], 3 * quantum / cells[-1]
    for _ in range(30):  # the slope of the narrowest strip that holds the values
        tilted = excess - (slope := (low + high) / 2) * cells
        if np.ptp(tilted) <= 1.001 * quantum + 2 * line.noise:
            return True
        low, high = (slope, high) if cells[tilted.argmax()] > cells[tilted.argmin()] else (low, slope)
    return False


def find_lattice(line: Line) -> Lattice | None:
    """The coarsest even grid that holds the positions, or runs close to them."""
    offsets = line.offsets
    if step := offsets[-1] / (len(offsets) - 1) if line.even else even_step(offsets):
        return Lattice(np.arange(len(offsets)), step, True)
    values, where = np.unique(offsets, return_inverse=True)
    gaps = np.diff(values)
    apart = gaps[gaps > max(min(2 * line.noise, 0.2 * gaps.max(initial=0)), 1e-13 * values[-1])]
    if not len(apart):
        return None
    shortest = apart[apart < _SETTINGS.like * apart.min()]
    trials = [(shortest.mean(), True), *((apart.min() / k, False) for k in range(1, 13)), (line.tick, False)]
    for step, may_be_loose in trials:
        if not 1e-9 * values[-1] < step < _SETTINGS.like * apart.min():
            continue
        if len(gaps) > _SETTINGS.glance and np.median(np.abs((gaps[: _SETTINGS.glance] / step + 0.5) % 1 - 0.5)) > 0.15:
            continue
        for reach in (2.5, 12, 100, np.inf):  # short gaps fix the step well enough to count the cells in longer ones
            short = gaps[gaps <= max(reach * step, _SETTINGS.like * apart.min())]
            step = short.sum() / max(np.rint(short / step).sum(), 1)
        cells = np.concatenate([[0], np.cumsum(np.rint(gaps / step))])
        cells = cells / np.gcd.reduce(cells.astype(int))
        centred = cells - cells.mean()
        step = float(centred @ values / (centred @ centred))
        error = np.ptp(values - step * cells) / 2
        if error <= min(max(line.noise, 1e-5 * step), 0.25 * step) or _rounded(values, cells, step, line):
            return Lattice(cells.astype(int)[where], step, True)
        if may_be_loose and error <= _SETTINGS.loose * step and len(values) >= max(6, cells[-1] / 2):
            return Lattice(cells.astype(int)[where], step, False)
    return None


@dataclass(frozen=True)
class Geometry:
    """A sampling on the unit cube, the length of each axis in the user's units, and where each sample goes."""

    sampling: Sampling
    lengths: Array
    cells: Array | None  # None where sample i is cell i
    band: Array | None = None  # the default limit of |Im θ|, where it is below the Nyquist rate of a grid

    @property
    def gain(self) -> float:
        """The factor by which the sampling's amplitudes exceed the user's."""
        return 1.0

    @property
    def parts(self) -> int:
        """The samples that one datum makes."""
        return 1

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


def _default_cycles(columns: list[Array], product: bool) -> Array:
    """Cycles per record at the Nyquist rate of the closest tenth of the samples."""
    if product or len(columns) == 1:
        spacings = np.array([np.quantile(np.diff(np.unique(u)), _SETTINGS.closest) for u in columns])
    else:
        distinct = np.unique(np.column_stack(columns), axis=0)
        nearest = spatial.KDTree(distinct).query(distinct[:: len(distinct) // 2000 + 1], 2, p=np.inf)[0][:, 1]
        spacings = np.full(len(columns), np.quantile(nearest, _SETTINGS.closest))
    return 0.5 / spacings


def _uneven(lines: list[Line], lattices: list[Lattice | None], product: bool, fmax: Array | None) -> Geometry:
    lengths, ndim = np.array([line.offsets.max() for line in lines]), len(lines)
    columns = [line.offsets / length for line, length in zip(lines, lengths, strict=True)]
    positions = np.stack(np.meshgrid(*columns, indexing="ij") if product else columns, -1).reshape(-1, ndim)
    nyquist = np.array([np.pi * lat.cells.max() if lat and lat.exact else np.inf for lat in lattices])
    near = _gridded(lattices, product, 4 * len(positions))
    distinct = near is not None and len(np.unique(near[1])) == len(positions)
    if near and distinct and (fmax is None or (2 * np.pi * fmax * lengths <= near[0].band).all()):
        return Geometry(Points(positions, near[0].band, nyquist, near), lengths, None)
    if ndim > 3:
        raise ValueError(f"Uneven samples can have up to 3 axes, and these have {ndim}. Put them on an even grid.")
    if fmax is None:
        band = np.minimum(2 * np.pi * _default_cycles(columns, product), nyquist)
        excess = np.prod(band * 2 / np.pi) / max(_SETTINGS.most_bins, 8 * len(positions))
        free = nyquist > band if (nyquist > band).any() else np.ones(ndim, bool)
        band[free] /= max(excess, 1) ** (1 / free.sum())
    else:
        band = np.minimum(2 * np.pi * fmax * lengths, nyquist)
    bins = np.prod(band * 2 / np.pi + 1)
    require(80 * bins, f"A search over {bins:.2g} frequencies", "Lower fmax.")
    require_search(bins)
    return Geometry(Points(positions, band, nyquist), lengths, None)


def widened(geometry: Geometry, reach: Array) -> Geometry:
    """The geometry with a search as wide as its default, and to ``reach (d,)`` in |Im θ| where the samples allow."""
    sampling = geometry.sampling
    if sampling.is_grid or sampling.is_measured:
        return geometry if geometry.band is None else replace(geometry, band=np.maximum(geometry.band, reach))
    if sampling.near is not None:
        return geometry
    band = 2 * np.pi * _default_cycles(list(sampling.positions.T), product=False)
    excess = np.prod(band * 2 / np.pi) / max(_SETTINGS.most_bins, 8 * sampling.size)
    band = np.maximum(band / max(excess, 1) ** (1 / sampling.ndim), reach)
    return replace(geometry, sampling=Points(sampling.positions, np.minimum(band, sampling.nyquist), sampling.nyquist))


def _gridded(lattices: list[Lattice | None], product: bool, most: int) -> tuple[Grid, Array] | None:
    """The grid of these lattices and the cell of each sample, if every axis has one and the grid is not too large."""
    indices = [lattice.cells for lattice in lattices if lattice]
    shape = tuple(int(cells.max()) + 1 for cells in indices)
    if len(indices) < len(lattices) or math.prod(shape) > most:
        return None
    return grid_of(shape), np.ravel_multi_index(np.ix_(*indices) if product else indices, shape).ravel()


def place(lines: list[Line], product: bool, fmax: Array | None = None) -> Geometry:
    """The geometry of samples at every combination of the lines' positions, or else at one position of each."""
    count = math.prod(len(line.offsets) for line in lines) if product else len(lines[0].offsets)
    lattices = [find_lattice(line) for line in lines]
    steps = [lattice.step for lattice in lattices if lattice and lattice.exact]
    most = max(min(_SETTINGS.sparsest * count, 2**22), 4 * count, 4096)
    if len(steps) == len(lines) and (found := _gridded(lattices, product, most)):
        grid, cells = found
        in_order = count == grid.size and (np.diff(cells) == 1).all()
        # Steps of 1, 2 and 2.5 lie on a grid of 0.5, whose upper band holds little but aliases.
        closest = np.diff(np.unique(cells)).min() if len(lines) == 1 and 100 <= count < grid.size / 2 else 1
        band = grid.band / closest if closest > 1 else None
        return Geometry(grid, grid.span * steps, None if in_order else cells, band)
    return _uneven(lines, lattices, product, fmax)
