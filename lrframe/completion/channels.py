"""The ways to fill channels ``(*grid, C)`` that have something in common."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from lrframe.completion.blending import classify
from lrframe.completion.candidates import Filler, Scene, depths
from lrframe.completion.interpolation import along, harmonic
from lrframe.completion.logdet import Reweighting
from lrframe.completion.tiles import Box, sample_box, tiled
from lrframe.completion.windows import Shape, ladder, power
from lrframe.support.gradients import conjugate_gradients
from lrframe.support.linear import Array

FEW = 32  # so many channels fit side by side in one window
_STEPS = 96  # of time, in a tile of many channels
_LEAK = 0.02  # the weight of the values themselves, beside their differences between neighbours


def laplacian(live: Array) -> sparse.csr_array:
    """The sum of squared differences between neighbouring true cells, as a matrix."""
    numbers, pairs = np.where(live, live.cumsum().reshape(live.shape) - 1, -1), []
    for axis in range(live.ndim):
        moved = np.moveaxis(numbers, axis, 0)
        pairs.append(np.stack([moved[:-1].ravel(), moved[1:].ravel()]))
    ends = np.hstack(pairs)
    ends = ends[:, (ends >= 0).all(0)]
    links = sparse.csr_array((np.ones(ends.size), (ends.ravel(), ends[::-1].ravel())), shape=(int(live.sum()),) * 2)
    return sparse.csr_array(sparse.diags_array(links.sum(1)) - links)


def _matrix_fill(values: Array, unknown: Array, metric: sparse.csr_array | None, ridge: float, final: bool) -> Array:
    """Minimise log det(X* Q X + εI) over the unknown cells of a tall matrix X, whose long side is thus compressed."""
    values, cells = np.array(values, order="C"), np.flatnonzero(unknown)
    if not len(cells):
        return values
    rows, columns = np.divmod(cells, values.shape[1])
    spare, own = np.zeros_like(values), 1.0 if metric is None else metric.diagonal()[rows]

    def weigh(matrix: Array) -> Array:
        return matrix if metric is None else metric @ matrix

    def apply(change: Array) -> Array:
        spare.ravel()[cells] = change
        return (weigh(spare) @ weight).ravel()[cells]

    for _ in range(25 if final else 10):
        weighed = weigh(values)
        levels, vectors = np.linalg.eigh(values.conj().T @ weighed / len(values))
        floor = max(levels[(len(levels) - 1) // 2], 1e-11 * levels[-1], 1e-30)
        weight = (vectors / (levels.clip(0) + ridge * floor)) @ vectors.conj().T
        pull, diagonal = -(weighed @ weight).ravel()[cells], own * weight.diagonal().real[columns]
        change = conjugate_gradients(apply, pull, diagonal.__rtruediv__, 0.05, 25)[0]
        values.ravel()[cells] += change
        if power(change).mean() < (1e-3 if final else 1e-2) * floor:
            break
    return values


@dataclass(frozen=True)
class Channels(Scene):
    """``live`` marks the channels among those of the shared dimensions. ``positions`` are those of uneven samples."""

    live: Array
    positions: Array | None

    def axes(self, known: Array) -> int:
        return known.ndim - 1

    def sample(self, known: Array, rng: np.random.Generator) -> tuple[Self, Box]:
        channels = known.shape[-1]
        least = (_STEPS if known.ndim == 2 else 10,) * (known.ndim - 1)
        box = sample_box(known, 2**14 if channels <= FEW else 2**16, (*least, channels), rng)
        box = box if known[box].any(tuple(range(known.ndim - 1))).mean() > 0.5 else (slice(None),) * known.ndim
        return replace(self, positions=None if self.positions is None else self.positions[box[0]]), box

    def linear(self, values: Array, known: Array) -> Array:
        if known.ndim == 2:
            line = self.positions[:, 0] if self.positions is not None and self.positions.shape[1] == 1 else None
            return along(values.T, known.T, line).T
        result = np.zeros_like(values)
        for c in np.flatnonzero(known.reshape(-1, known.shape[-1]).any(0)):
            result[..., c] = harmonic(values[..., c], known[..., c], self.systems)
        return result

    def classes(self, known: Array) -> Array:
        """The harder cells are those at which no channel has data."""
        distance = depths(known.T)[0].T if known.ndim == 2 else np.ones(known.shape)
        return classify(distance, known.sum(-1, keepdims=True) == 0)

    def methods(self, known: Array) -> list[str]:
        return ["logdet", "joint", "spatial"] if known.shape[-1] > FEW else ["logdet", "joint"]

    def windows(self, method: str, known: Array) -> list[Shape]:
        shape, channels, alone = known.shape[:-1], known.shape[-1], (1,) * (known.ndim - 1)
        if method == "logdet":
            observed = min(int(known.sum()), 3 * math.prod(shape) // 2)
            return ladder(shape, observed, 192 if channels <= 8 else 48)
        if method == "spatial" or channels > FEW:
            return [alone]
        most = min(known.sum() / channels / 3, 128) / channels
        return [alone, *(w for w in ladder(shape, math.prod(shape)) if math.prod(w) <= most)]

    def filler(self, method: str, window: Shape, ridge: float) -> Filler:
        def pooled(start: Array, weights: Array, final: bool) -> Array:
            reweighting = Reweighting((1, *window), ridge, self.systems)
            return np.moveaxis(reweighting(np.moveaxis(start, -1, 0), np.moveaxis(weights, -1, 0), final), 0, -1)

        def stacked(start: Array, weights: Array, final: bool) -> Array:
            return Reweighting((*window, start.shape[-1]), ridge, self.systems, joint=True)(start, weights, final)

        def compressed(start: Array, weights: Array, final: bool) -> Array:
            channels, metric = start.shape[-1], None
            values, unknown = start.reshape(-1, channels), weights.reshape(-1, channels) == 0
            if method == "spatial":
                metric = laplacian(self.live) + _LEAK * sparse.eye_array(channels)
            elif channels <= min(len(values), 4 * _STEPS):
                return _matrix_fill(values, unknown, None, ridge, final).reshape(start.shape)

            def work(box: Box) -> Array:
                return _matrix_fill(values[box].T, unknown[box].T, metric, ridge, final).T

            steps = min(_STEPS, max(channels // 2, 8))
            return tiled(work, values, steps * channels, (steps, channels)).reshape(start.shape)

        if method == "spatial":
            return compressed
        chosen = pooled if method == "logdet" else stacked if self.live.sum() <= FEW else compressed

        def fill(start: Array, weights: Array, final: bool) -> Array:  # the channels may differ in their units
            sizes = np.sqrt(power(start).reshape(-1, start.shape[-1]).mean(0)).clip(1e-30)
            return chosen(start / sizes, weights, final) * sizes

        return fill
