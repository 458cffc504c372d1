"""The ways to fill channels ``(*grid, C)`` that have something in common."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from lrframe.completion.blending import classify
from lrframe.completion.candidates import Candidates, Choice, Filler, depths
from lrframe.completion.identification import identify
from lrframe.completion.interpolation import along, harmonic
from lrframe.completion.settings import FEWEST
from lrframe.completion.tiles import SAMPLE, Box, sample_box, tiled
from lrframe.completion.windows import MOST_CELLS, ladder
from lrframe.engine.reweighting.filling import Reweighting
from lrframe.support.gradients import conjugate_gradients
from lrframe.support.linear import Array, Shape, power
from lrframe.support.weighted import WeightedSolver

FEW = 32  # so many channels fit side by side in one window


class _Settings(NamedTuple):
    # The longest pooled window; beyond a handful of channels it costs too much:
    longest: int = 192
    handful: int = 8
    times: int = 96  # in a tile of many channels
    leak: float = 0.02  # the weight of the values themselves, beside their differences between neighbours
    # The most reweightings of a plain matrix, and their tolerance:
    final: tuple[int, float] = (25, 1e-3)
    trial: tuple[int, float] = (10, 1e-2)
    # Of conjugate gradients there, which is far better conditioned than a long gap:
    drop: float = 0.05
    steps: int = 25


_SETTINGS = _Settings()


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


@dataclass(frozen=True)
class _Columns:
    """The structure (Q^½ X)ᵀ of a tall matrix X, whose long side the weights thus compress. Q is the ``metric``."""

    dimsd: Shape
    metric: sparse.csr_array | None

    def _weigh(self, matrix: Array) -> Array:
        return matrix if self.metric is None else self.metric @ matrix

    def row_gram(self, generator: Array) -> Array:
        return generator.T @ self._weigh(generator).conj()

    def weighted_solver(self, unknown: Array) -> WeightedSolver:
        """No cell is tied."""
        cells = np.flatnonzero(unknown)
        rows, columns = np.divmod(cells, unknown.shape[1])
        own = 1.0 if self.metric is None else self.metric.diagonal()[rows]

        def solve(weight: Array, generator: Array, stiffness: Array | float, anchors: Array | float) -> Array:
            spare, diagonal = np.zeros_like(generator), own * weight.diagonal().real[columns]

            def gradient(matrix: Array) -> Array:
                return (self._weigh(matrix) @ weight.T).ravel()[cells]

            def apply(move: Array) -> Array:
                spare.ravel()[cells] = move
                return gradient(spare)

            move = conjugate_gradients(
                apply, -gradient(generator), diagonal.__rtruediv__, _SETTINGS.drop, _SETTINGS.steps
            )[0]
            return generator.ravel()[cells] + move

        return solve


def _matrix_fill(
    steps: Reweighting, values: Array, unknown: Array, metric: sparse.csr_array | None, final: bool
) -> Array:
    if not unknown.any():
        return values
    structure, limits = _Columns(values.shape[::-1], metric), _SETTINGS.final if final else _SETTINGS.trial
    return steps.fill(structure, structure.weighted_solver(unknown), values, unknown, np.zeros(1), *limits)


@dataclass(frozen=True)
class Channels(Candidates):
    """``live`` marks the channels among those of the shared dimensions. ``positions`` are those of uneven samples."""

    live: Array
    positions: Array | None

    def modelled(self, values: Array, weights: Array) -> Self:
        return replace(
            self, models=tuple(identify(*own, self.positions) for own in zip(values.T, weights.T, strict=True))
        )

    def can_krige(self, known: Array) -> bool:
        on_line = known.ndim == 2 and (self.positions is None or self.positions.shape[1] == 1)
        return on_line and known.shape[1] <= FEW and known.sum(0).min() >= FEWEST

    def axes(self, known: Array) -> int:
        return known.ndim - 1

    def sample(self, known: Array, rng: np.random.Generator) -> tuple[Self, Box]:
        channels = known.shape[-1]
        least = (_SETTINGS.times if known.ndim == 2 else 10,) * (known.ndim - 1)
        box = sample_box(known, SAMPLE if channels <= FEW else 4 * SAMPLE, (*least, channels), rng)
        box = box if known[box].any(tuple(range(known.ndim - 1))).mean() > 0.5 else (slice(None),) * known.ndim
        return replace(self, positions=None if self.positions is None else self.positions[box[0]]), box

    def linear(self, values: Array, known: Array) -> Array:
        if known.ndim == 2:
            line = self.positions[:, 0] if self.positions is not None and self.positions.shape[1] == 1 else None
            return along(values.T, known.T, line).T
        result = np.zeros_like(values)
        for c in np.flatnonzero(known.reshape(-1, known.shape[-1]).any(0)):
            result[..., c] = harmonic(values[..., c], known[..., c], self.workspace)
        return result

    def classes(self, known: Array) -> Array:
        """The harder cells are those at which no channel has data."""
        distance = depths(known.T)[0].T if known.ndim == 2 else np.ones(known.shape)
        return classify(distance, known.sum(-1, keepdims=True) == 0)

    def methods(self, known: Array) -> list[str]:
        if not self.settings.has_hankel:
            return ["lowrank"]
        return ["lowrank", "joint", "spatial"] if known.shape[-1] > FEW else ["lowrank", "joint"]

    def windows(self, method: str, known: Array) -> list[Shape]:
        shape, channels, alone = known.shape[:-1], known.shape[-1], (1,) * (known.ndim - 1)
        if method == "lowrank":
            observed = min(int(known.sum()), 3 * math.prod(shape) // 2)
            return ladder(
                shape, observed, _SETTINGS.longest if channels <= _SETTINGS.handful else _SETTINGS.longest // 4
            )
        if method == "spatial" or channels > FEW:
            return [alone]
        most = min(known.sum() / channels / 3, MOST_CELLS) / channels
        return [alone, *(w for w in ladder(shape, math.prod(shape)) if math.prod(w) <= most)]

    def low_rank_filler(self, choice: Choice) -> Filler:
        low_rank = self.low_rank(choice)

        def pooled(start: Array, weights: Array, final: bool) -> Array:
            filled = low_rank.fill(np.moveaxis(start, -1, 0), np.moveaxis(weights, -1, 0), final, "pooled")
            return np.moveaxis(filled, 0, -1)

        def stacked(start: Array, weights: Array, final: bool) -> Array:
            return low_rank.fill(start, weights, final, "joint")

        compressed = partial(self._compressed, low_rank.reweighting, choice.method)
        if choice.method == "spatial":
            return compressed
        chosen = pooled if choice.method == "lowrank" else stacked if self.live.sum() <= FEW else compressed

        def equalised(start: Array, weights: Array, final: bool) -> Array:  # the channels may differ in their units
            sizes = np.sqrt(power(start).reshape(-1, start.shape[-1]).mean(0)).clip(1e-30)
            return chosen(start / sizes, weights, final) * sizes

        return equalised if low_rank.penalty.is_named else chosen

    def _compressed(self, steps: Reweighting, method: str, start: Array, weights: Array, final: bool) -> Array:
        """Fill the plain matrix of times and channels: whole if the channels are its short side, else in tiles."""
        channels, metric = start.shape[-1], None
        values, unknown = start.reshape(-1, channels), weights.reshape(-1, channels) == 0
        if method == "spatial":
            metric = laplacian(self.live) + _SETTINGS.leak * sparse.eye_array(channels)
        elif channels <= min(len(values), 4 * _SETTINGS.times):
            return _matrix_fill(steps, values, unknown, None, final).reshape(start.shape)

        def work(box: Box) -> Array:
            return _matrix_fill(steps, values[box].T, unknown[box].T, metric, final).T

        times = min(_SETTINGS.times, max(channels // 2, 8))
        return tiled(work, values, times * channels, (times, channels)).reshape(start.shape)
