"""The ways to fill one channel, on a grid or at uneven points."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from lrframe.completion.blending import classify
from lrframe.completion.interpolation import along, harmonic, nearby, neighbours
from lrframe.completion.logdet import Reweighting
from lrframe.completion.settings import Model
from lrframe.completion.tiles import Box, sample_box
from lrframe.completion.windows import Shape, ladder
from lrframe.structures.products.banded import Systems
from lrframe.support.linear import Array

Filler = Callable[[Array, Array, bool], Array]  # (linear fill, weights, whether this is the final fill) -> fill
_SPARSE = 0.35  # with less than this share observed, the modes are worth their cost


def depths(known: Array) -> tuple[Array, Array]:
    """Along the last axis, the distance to the nearest known cell, and whether those lie on one side only."""
    (before, after), index = neighbours(known), np.arange(known.shape[-1])
    size = len(index)
    distance = np.minimum(np.where(before < 0, size, index - before), np.where(after == size, size, after - index))
    return distance, (before < 0) | (after == size)


@dataclass(frozen=True)
class Scene:
    """One channel on an even grid."""

    systems: Systems
    model: Model

    def axes(self, known: Array) -> int:
        """The number of leading axes that are positions."""
        return known.ndim

    def sample(self, known: Array, rng: np.random.Generator) -> tuple[Self, Box]:
        """The part on which to cross-validate."""
        return self, sample_box(known, 2**14 if known.ndim != 2 else 2**13, (8,) * known.ndim, rng)

    def linear(self, values: Array, known: Array) -> Array:
        return harmonic(values, known, self.systems)

    def classes(self, known: Array) -> Array:
        return classify(*depths(known)) if known.ndim == 1 else classify(ndimage.distance_transform_cdt(~known))

    def methods(self, known: Array) -> list[str]:
        """The rivals of linear interpolation and the mean."""
        return ["logdet", "modes"] if known.mean() < _SPARSE and known.sum() <= 2000 else ["logdet"]

    def windows(self, method: str, known: Array) -> list[Shape]:
        return ladder(known.shape, int(known.sum()))

    def filler(self, method: str, window: Shape, ridge: float) -> Filler:
        if method == "modes":
            return lambda start, weights, final: self.model(start, weights, None)[0]
        return Reweighting(window, ridge, self.systems)


@dataclass(frozen=True)
class Scattered(Scene):
    """One channel at uneven points. On a line, they are moved to a grid a few times finer than their spacing."""

    positions: Array

    def sample(self, known: Array, rng: np.random.Generator) -> tuple[Self, Box]:
        box = sample_box(known, 2**12 if self.positions.shape[1] == 1 else 2**15, (8,), rng)
        return replace(self, positions=self.positions[box]), box

    def linear(self, values: Array, known: Array) -> Array:
        if self.positions.shape[1] == 1:
            return along(values, known, self.positions[:, 0])
        return nearby(values, known, self.positions)

    def classes(self, known: Array) -> Array:
        return super().classes(known) * (self.positions.shape[1] == 1)

    def methods(self, known: Array) -> list[str]:
        return ["logdet", "modes"] if self.positions.shape[1] == 1 else ["modes"]

    def windows(self, method: str, known: Array) -> list[Shape]:
        return ladder(known.shape, int(known.sum()), 64)

    def filler(self, method: str, window: Shape, ridge: float) -> Filler:
        if method == "modes":
            return lambda start, weights, final: self.model(start, weights, self.positions)[0]
        steps = np.diff(self.positions[:, 0])
        steps = np.minimum(steps * 3 / np.quantile(steps, 0.6), 6 * window[0])  # no window spans a longer gap anyway
        places = np.concatenate([[0], steps.cumsum()])
        cells = np.rint(places).astype(int)

        def fill(start: Array, weights: Array, final: bool) -> Array:
            grid, known = np.arange(cells[-1] + 1), weights > 0
            fine, trust = np.interp(grid, places[known], start[known]), np.bincount(cells, weights)
            reweighting = Reweighting((min(3 * window[0], len(grid) // 2 + 1),), ridge, self.systems)
            return np.interp(places, grid, reweighting(fine, trust, final))

        return fill
