"""The low-rank steps of `fill` and `denoise`: set a structure and a penalty up for the engine, tile by tile."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lrframe.completion.parts import Part, Workspace
from lrframe.completion.settings import DOUBTFUL, RIDGE
from lrframe.completion.tiles import Box, tiled
from lrframe.engine.filtering import shrunk
from lrframe.engine.reweighting.filling import Reweighting, Rows
from lrframe.protocols import Penalty
from lrframe.support.linear import Array, Shape
from lrframe.support.weighted import WeightedSolver


class _Settings(NamedTuple):
    # Cells: enough for the largest window, and in the cache:
    fill_tile: int = 2**16
    filter_tile: int = 2**15
    windows_in_tile: int = 4  # along each axis, at least
    # The most steps and their tolerance: a trial has only to rank its rivals:
    final: tuple[int, float] = (30, 1e-3)
    trial: tuple[int, float] = (8, 1e-2)
    fewest: int = 3  # observed cells in a tile, below which its start stands
    noise_edge: float = 2.0  # about the largest singular value of noise over its median
    kept_level: float = 1e-9  # of the weight on a window's level, which keeps the equations definite


_SETTINGS = _Settings()


@dataclass(frozen=True)
class _Stationary:
    """A Hankel structure, with what holds for the windows of a stationary record. They span these ``channels``."""

    hankel: Rows
    sides: Shape
    channels: int

    @property
    def dimsd(self) -> Shape:
        return self.hankel.dimsd

    def row_gram(self, generator: Array) -> Array:
        """One channel, read backwards and conjugated, has the same spectrum."""
        gram = self.hankel.row_gram(generator)
        return gram if self.channels > 1 else (gram + gram[::-1, ::-1].conj()) / 2

    def weighted_solver(self, unknown: Array) -> WeightedSolver:
        """Along a line each window's level is free, so that long gaps do not sag to the mean."""
        solver, channels = self.hankel.weighted_solver(unknown), self.channels
        rounding = 16 * np.finfo(float).eps * np.eye(channels)  # of W, which may give the level no weight at all

        def solve(weight: Array, generator: Array, stiffness: Array | float, anchors: Array | float) -> Array:
            sums = weight.reshape(len(weight), -1, channels).sum(1)
            totals = sums.reshape(-1, channels, channels).sum(0) + rounding
            level = sums @ np.linalg.solve(totals, sums.conj().T)
            return solver(weight - (1 - _SETTINGS.kept_level) * level, generator, stiffness, anchors)

        return solve if math.prod(self.sides) == max(self.sides) > 2 else solver


@dataclass(frozen=True)
class _Pooled:
    """The matrices of the channels ``(C, *grid)``, side by side."""

    each: Rows
    channels: int

    @property
    def dimsd(self) -> Shape:
        return self.each.dimsd[0], self.each.dimsd[1] * self.channels

    def row_gram(self, generator: Array) -> Array:
        return np.asarray(sum(map(self.each.row_gram, generator)))

    def weighted_solver(self, unknown: Array) -> WeightedSolver:
        solvers = {c: self.each.weighted_solver(cells) for c, cells in enumerate(unknown) if cells.any()}
        cuts = unknown.reshape(len(unknown), -1).sum(1).cumsum()

        def solve(weight: Array, generator: Array, stiffness: Array | float, anchors: Array | float) -> Array:
            ties, values = (np.split(np.broadcast_to(a, cuts[-1]), cuts[:-1]) for a in (stiffness, anchors))
            return np.concatenate([solver(weight, generator[c], ties[c], values[c]) for c, solver in solvers.items()])

        return solve


@dataclass(frozen=True)
class LowRank:
    """One structure with one penalty. ``unit`` is that of the values, in the data's. A fixed one has no window."""

    structure: Part
    penalty: Part
    window: Shape
    unit: float
    workspace: Workspace
    ridge: float = RIDGE

    @cached_property
    def reweighting(self) -> Reweighting:
        """A name acts on multiples of the median singular value, and an object in the data's units."""
        tau = _SETTINGS.noise_edge * math.sqrt(self.ridge / RIDGE)
        penalty = self.workspace.penalty(self.penalty, strength=1.0, epsilon=self.ridge, tau=tau)
        return Reweighting(penalty, self.ridge, None if self.penalty.is_named else self.unit)

    def shrinker(self, shape: Shape, variance: float) -> tuple[Penalty, float]:
        """The penalty for a noisy matrix, and the factor on its singular values: a name sees the noise end at one."""
        aspect, edge = min(shape) / max(shape), math.sqrt(variance) * sum(map(math.sqrt, shape))
        penalty = self.workspace.penalty(self.penalty, strength=2.0, epsilon=RIDGE, tau=1.0, aspect=aspect)
        return penalty, 1 / edge if self.penalty.is_named else self.unit

    def fill(self, start: Array, weights: Array, final: bool, channels: str = "") -> Array:
        """Improve the cells of ``start`` whose weight is zero, or low. The typical weight is one.

        ``channels`` is "pooled" if they lie along the first axis and share the window's weights, or "joint" if they
        lie along the last and one window spans them.
        """
        window = {"": self.window, "pooled": (1, *self.window), "joint": (*self.window, start.shape[-1])}[channels]

        def work(box: Box) -> Array:
            values, trust = start[box], weights[box]
            unknown = trust < DOUBTFUL
            if not unknown.any() or np.count_nonzero(trust) < _SETTINGS.fewest:
                return np.array(values)
            rows = self._rows(values, window, channels)
            solver = self.workspace.solver((self.structure, window, channels), unknown, rows.weighted_solver)
            return self.reweighting.fill(
                rows, solver, values, unknown, trust[unknown], *(_SETTINGS.final if final else _SETTINGS.trial)
            )

        return self._tiled(work, start, _SETTINGS.fill_tile, window)

    def filter(self, values: Array, variance: float) -> Array:
        """Shrink the singular values of the matrix, and average the entries that stand for each cell."""

        def work(box: Box) -> Array:
            structure = self.workspace.structure(self.structure, values[box], self.window).structure
            penalty, unit = self.shrinker(structure.dimsd, variance)
            return shrunk(structure, penalty, np.ascontiguousarray(values[box]), unit)

        return self._tiled(work, values, _SETTINGS.filter_tile, self.window)

    def _rows(self, values: Array, window: Shape, channels: str) -> Rows:
        rows: Rows
        if channels and not self.structure.is_called("hankel"):  # which alone can span the channels
            each, sides = self.workspace.structure(self.structure, values[0], self.window)
            rows = _Pooled(each, len(values))
        else:
            rows, sides = self.workspace.structure(self.structure, values, window)
        if channels == "joint":
            return _Stationary(rows, self.window, window[-1])
        return _Stationary(rows, sides, 1) if sides else rows

    def _tiled(self, work: Callable[[Box], Array], like: Array, cells: int, window: Shape) -> Array:
        if not self.window:
            return work((slice(None),))
        return tiled(work, like, cells, tuple(_SETTINGS.windows_in_tile * w for w in window))
