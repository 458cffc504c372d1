"""The ways to fill one channel, on a grid or at uneven points."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from lrframe.completion.blending import classify
from lrframe.completion.identification import Sought, identify, sufficient_models
from lrframe.completion.interpolation import along, harmonic, nearby, neighbours
from lrframe.completion.low_rank import LowRank
from lrframe.completion.modal import fit_modes
from lrframe.completion.parts import Workspace
from lrframe.completion.quantities import within
from lrframe.completion.settings import Choice, Settings
from lrframe.completion.tiles import SAMPLE, Box, sample_box
from lrframe.completion.wandering.process import Process, identify_process
from lrframe.completion.wandering.selection import SMOOTHING
from lrframe.completion.windows import ladder
from lrframe.noise.kriging import Kriging, Posterior
from lrframe.support.linear import Array, Shape

Filler = Callable[[Array, Array, bool], Array]  # (linear fill, weights, whether this is the final fill) -> fill


class _Settings(NamedTuple):
    # With less than this share and this number observed, the modes are worth their cost:
    sparse: float = 0.35
    few: int = 2000
    # Of the ladder: enough to check a sufficient model, and to stand in for it:
    check_rung: int = 3
    own_rung: int = 5
    side: int = 8  # the least of a piece for cross-validation
    margin: int = 3  # cells of a mask that are solved for beside the data: those further in hardly move a fill
    finer: int = 3  # cells for each typical step between uneven samples
    typical: float = 0.6  # the quantile of the steps that is typical: above the median, so that bursts do not set it
    uneven_window: int = 64  # the longest, in samples


_SETTINGS = _Settings()


def depths(known: Array) -> tuple[Array, Array]:
    """Along the last axis, the distance to the nearest known cell, and whether those lie on one side only."""
    (before, after), index = neighbours(known), np.arange(known.shape[-1])
    size = len(index)
    distance = np.minimum(np.where(before < 0, size, index - before), np.where(after == size, size, after - index))
    return distance, (before < 0) | (after == size)


@dataclass(frozen=True)
class Candidates:
    """For one channel on an even grid."""

    workspace: Workspace
    settings: Settings
    models: tuple[Kriging, ...] = field(default=(), kw_only=True)  # for each channel, once `modelled` has run
    process: Process | None = field(default=None, kw_only=True)  # once `wandering` has run
    sought: Sought = field(default=(), kw_only=True)
    is_plain: bool = field(default=False, kw_only=True)  # a sufficient model exists
    held: Array | None = field(default=None, kw_only=True)  # cells that the low-rank fill leaves at their start

    def focused(self, needed: Array) -> Self:
        """In N-D, holding the cells far from any that is ``needed``, as inland on a map of the sea."""
        if needed.ndim == 1 or needed.all():
            return self
        return replace(self, held=ndimage.distance_transform_cdt(~needed) > _SETTINGS.margin)

    def modelled(self, values: Array, weights: Array) -> Self:
        """With the model that kriging needs."""
        model = identify(values, weights, getattr(self, "positions", None), self.sought)
        return replace(self, models=(model,), is_plain=model.is_sufficient or model.is_complete)

    def wandering(self, values: Array, weights: Array) -> Self:
        """With the Gaussian process of wandering cycles."""
        return replace(self, process=identify_process(self.places(len(values)), values[None], weights, SMOOTHING))

    def places(self, count: int) -> Array:
        """The positions of the first cells of a line, in typical steps."""
        return np.arange(count, dtype=float)

    def choices(self, method: str, values: Array, weights: Array) -> list[list[Choice]]:
        return list(self.settings.methods[method].choices(self, values, weights))

    def guests(self, task: str, values: Array, weights: Array) -> list[str]:
        """The plugins' methods that take this series."""
        names = self.settings.guests(task) if values.ndim == 1 and self.can_krige(weights > 0) else []
        taking = [name for name in names if self.choices(name, values, weights)]
        if self.settings.method in names and not taking:
            raise ValueError(f"method={self.settings.method!r} does not take this series. Choose 'auto'.")
        return taking

    def screened(self, values: Array, weights: Array) -> Self:
        """With no model, but knowing whether a sufficient one exists."""
        on_even_line = values.ndim == 1 and not hasattr(self, "positions")
        return replace(
            self, is_plain=on_even_line and any(self.sought or sufficient_models(values[None], weights[None]))
        )

    def can_krige(self, known: Array) -> bool:
        return known.ndim == 1

    def each_posterior(self, values: Array, weights: Array, read: Callable[[Posterior], Array]) -> Array:
        """What is ``read`` from the kriging of each channel, in the shape of the values."""
        channels = zip(self.models, values.reshape(len(values), -1).T, weights.reshape(len(values), -1).T, strict=True)
        return np.transpose([read(model.given(*channel)) for model, *channel in channels]).reshape(values.shape)

    def axes(self, known: Array) -> int:
        """The number of leading axes that are positions."""
        return known.ndim

    def sample(self, known: Array, rng: np.random.Generator) -> tuple[Self, Box]:
        """The piece on which to cross-validate. Images, whose equations are the widest bands, get half the cells."""
        box = sample_box(known, SAMPLE // 2 if known.ndim == 2 else SAMPLE, (_SETTINGS.side,) * known.ndim, rng)
        return replace(self, held=None if self.held is None else self.held[box]), box

    def linear(self, values: Array, known: Array) -> Array:
        return harmonic(values, known, self.workspace)

    def classes(self, known: Array) -> Array:
        return classify(*depths(known)) if known.ndim == 1 else classify(ndimage.distance_transform_cdt(~known))

    def methods(self, known: Array) -> list[str]:
        """The rivals of kriging, linear interpolation and the mean."""
        sparse = known.ndim > 1 and known.mean() < _SETTINGS.sparse and known.sum() <= _SETTINGS.few
        return ["lowrank", "modes"] if sparse and not self.settings.own_parts else ["lowrank"]

    def windows(self, method: str, known: Array) -> list[Shape]:
        """Where steady cycles and a memory leave only white noise, no long window can gain, and none is sought."""
        windows = ladder(known.shape, int(known.sum()))
        return (
            windows[: _SETTINGS.own_rung if self.settings.own_parts else _SETTINGS.check_rung][-1:]
            if self.is_plain
            else windows
        )

    def fill(self, choice: Choice, start: Array, weights: Array, final: bool) -> Array:
        """The fill, from the linear one. The values have a mean of zero."""
        filler, bounds = partial(self.settings.methods[choice.method].fill, self, choice), self.settings.bounds
        if bounds is None or choice.method in ("linear", "mean"):
            return filler(start, weights, final)
        if final:
            return within(bounds, lambda values, trust: filler(values, trust, True), start, weights)
        return filler(start, weights, False).clip(*bounds)

    def modes(self, values: Array, weights: Array) -> Array:
        return fit_modes(values, weights, getattr(self, "positions", None))[0]

    def low_rank(self, choice: Choice) -> LowRank:
        assert choice.structure and choice.penalty
        unit = self.settings.unit
        return LowRank(choice.structure, choice.penalty, choice.window, unit, self.workspace, choice.ridge)

    def low_rank_filler(self, choice: Choice) -> Filler:
        fill, held = self.low_rank(choice).fill, self.held
        if held is None:
            return fill
        return lambda start, weights, final: fill(start, np.where(held, 1.0, weights), final)


@dataclass(frozen=True)
class Scattered(Candidates):
    """For one channel at uneven points. On a line, they are moved to a grid a few times finer than their spacing."""

    positions: Array

    def sample(self, known: Array, rng: np.random.Generator) -> tuple[Self, Box]:
        """The finer grid multiplies the work on a line, and the modes alone are cheap."""
        box = sample_box(known, SAMPLE // 4 if self.positions.shape[1] == 1 else 2 * SAMPLE, (_SETTINGS.side,), rng)
        return replace(self, positions=self.positions[box]), box

    def linear(self, values: Array, known: Array) -> Array:
        if self.positions.shape[1] == 1:
            return along(values, known, self.positions[:, 0])
        return nearby(values, known, self.positions)

    def classes(self, known: Array) -> Array:
        return super().classes(known) if self.positions.shape[1] == 1 else np.zeros(known.shape, np.int8)

    def methods(self, known: Array) -> list[str]:
        return ["lowrank"] if self.positions.shape[1] == 1 else ["modes"]

    def can_krige(self, known: Array) -> bool:
        return self.positions.shape[1] == 1

    def windows(self, method: str, known: Array) -> list[Shape]:
        return ladder(known.shape, int(known.sum()), _SETTINGS.uneven_window)

    def places(self, count: int) -> Array:
        line = self.positions[:, 0]
        return (line[:count] - line[0]) / np.median(np.diff(line))

    def low_rank_filler(self, choice: Choice) -> Filler:
        steps, length = np.diff(self.positions[:, 0]), _SETTINGS.finer * choice.window[0]
        steps = np.minimum(
            steps * _SETTINGS.finer / np.quantile(steps, _SETTINGS.typical), 2 * length
        )  # no window spans a longer gap
        places = np.concatenate([[0], steps.cumsum()])
        cells = np.rint(places).astype(int)
        grid = np.arange(cells[-1] + 1)
        low_rank = self.low_rank(choice._replace(window=(min(length, len(grid) // 2 + 1),)))

        def fill(start: Array, weights: Array, final: bool) -> Array:
            known = weights > 0
            fine, trust = np.interp(grid, places[known], start[known]), np.bincount(cells, weights)
            return np.interp(places, grid, low_rank.fill(fine, trust, final))

        return fill
