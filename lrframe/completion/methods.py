"""The methods of `fill`, `denoise` and `forecast`, as the tasks call them. The hook ``lrframe_estimators`` names them.

A plugin's estimator sees one series in the data's units. The built-in ones also take several channels and axes, and
share the work of a series through its `Candidates`.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from lrframe import penalties, structures
from lrframe.completion import shrinkage
from lrframe.completion.candidates import Candidates, Choice, Scattered
from lrframe.completion.cells import standardised
from lrframe.completion.denoising import denoise_cells
from lrframe.completion.filling import fill_cells
from lrframe.completion.parts import Part, Workspace
from lrframe.completion.settings import RIDGE, Method, Settings
from lrframe.discovery import read
from lrframe.hookspecs import Factories, hookimpl
from lrframe.noise.white import NOISELESS, Noise
from lrframe.protocols import Estimator
from lrframe.sampling.geometry import even_step
from lrframe.support.linear import Array
from lrframe.versions import __version__


class BuiltIn(Method, Estimator):
    name: str

    def estimate(self, values: Array, weights: Array, positions: Array, setting: Any) -> Array:
        """The task with this method alone, which finds its own settings."""
        known, offsets = weights > 0, positions - positions[0]
        cells, trust, level, size = standardised(np.where(known, values, 0)[:, None], weights[:, None])
        data, points = cells[:, 0], None if even_step(offsets) else offsets[:, None] / offsets[-1]
        parts = {e.name: Part(e.name, e) for own in (structures, penalties) for e in read(own, "lrframe", __version__)}
        gap_parts, methods = (parts["hankel"], parts["log_det"]), {kind.name: kind() for kind in _BUILT_IN}
        settings = Settings(gap_parts[:1], gap_parts[1:], gap_parts, methods, method=self.name)

        def candidates(own: Settings) -> Candidates:
            return Candidates(Workspace(), own) if points is None else Scattered(Workspace(), own, points)

        if size and "denoise" in self.tasks:
            data = denoise_cells(
                candidates(replace(settings, penalties=(parts["optimal"],))), data, trust[:, 0], points
            ).values
        if size and "fill" in self.tasks and not known.all():
            data = np.where(known, data, fill_cells(candidates(settings), cells[:, 0], trust[:, 0], ~known).values)
        return data * size + level


class Linear(BuiltIn):
    """Straight lines between the samples, and the last value beyond them."""

    name, tasks = "linear", ("fill", "forecast")

    def fill(self, candidates: Candidates, choice: Choice, start: Array, weights: Array, final: bool) -> Array:
        return start


class Mean(BuiltIn):
    name, tasks = "mean", ("fill", "forecast")

    def fill(self, candidates: Candidates, choice: Choice, start: Array, weights: Array, final: bool) -> Array:
        return np.zeros_like(start)


class Kriging(BuiltIn):
    """Steady modes over a rough memory."""

    name, tasks = "kriging", ("fill",)

    def fill(self, candidates: Candidates, choice: Choice, start: Array, weights: Array, final: bool) -> Array:
        return candidates.each_posterior(start, weights, lambda posterior: posterior.mean)


class Smooth(BuiltIn):
    """The same model as a filter. `Contest.smoothed` runs it, since it knows its own errors."""

    name, tasks = "smooth", ("denoise",)


class Cycles(BuiltIn):
    """The Gaussian process of a trend, cycles that wander and a memory. As a filter, `Contest.smoothed` runs it."""

    name = "cycles"

    def fill(self, candidates: Candidates, choice: Choice, start: Array, weights: Array, final: bool) -> Array:
        assert candidates.process is not None
        return candidates.process.signal(start[None], weights)[0][0]


class Modes(BuiltIn):
    """The model of `fit`. As a filter, `Contest.modes` runs it, since it knows its own degrees of freedom."""

    name, tasks = "modes", ("fill", "denoise")

    def fill(self, candidates: Candidates, choice: Choice, start: Array, weights: Array, final: bool) -> Array:
        return candidates.modes(start, weights)


class LowRank(BuiltIn):
    """The values that bring a structured matrix near to low rank."""

    name = "lowrank"

    def choices(self, candidates: Candidates, values: Array, weights: Array) -> Iterator[list[Choice]]:
        settings = candidates.settings
        for structure, penalty in settings.pairs:
            if self.name == LowRank.name or structure.is_called("hankel"):
                windows = [settings.window] if settings.window else candidates.windows(self.name, weights > 0)
                ridge = settings.ridge or RIDGE
                yield [
                    Choice(self.name, structure, penalty, w, ridge) for w in (windows if structure.has_window else [()])
                ]

    def fill(self, candidates: Candidates, choice: Choice, start: Array, weights: Array, final: bool) -> Array:
        return candidates.low_rank_filler(choice)(start, weights, final)

    def filter(self, candidates: Candidates, choice: Choice, values: Array, noise: Noise) -> Array:
        """Each window of a Hankel matrix mixes the noise's sizes, and the largest weigh most in its edge."""
        mixed = 1.0 if noise.sizes is None else float(np.mean(noise.sizes**2)) ** 0.25
        return candidates.low_rank(choice).filter(values, max(noise.variance, NOISELESS) * mixed)


class Joint(LowRank):
    """With the channels side by side in one window."""

    name, tasks = "joint", ("fill",)


class Spatial(LowRank):
    """With the channels as neighbours on a map."""

    name, tasks = "spatial", ("fill",)


class Local(BuiltIn):
    """Shrinks short-time spectra, and so follows frequencies that drift."""

    name, tasks = "local", ("denoise",)
    work = staticmethod(shrinkage.local_filter)

    def filter(self, candidates: Candidates, choice: Choice, values: Array, noise: Noise) -> Array:
        variance = max(noise.variance, NOISELESS) * (1 if noise.sizes is None else noise.sizes)
        return self.work(values, max(4, choice.window[0] // 4 * 4), variance)


class Steps(Local):
    """Keeps jumps sharp."""

    name = "steps"
    work = staticmethod(shrinkage.step_filter)


class Guest(Method):
    """A plugin's estimator, which gets copies in the data's units, and whose answers are checked."""

    is_guest = True

    def __init__(self, name: str, estimator: Estimator) -> None:
        self.name, self.estimator, self.tasks = name, estimator, tuple(estimator.tasks)

    def _arguments(self, candidates: Candidates, values: Array, weights: Array) -> tuple[Array, Array, Array]:
        given = np.where(weights > 0, candidates.settings.to_data(values), np.nan)
        return given, weights.copy(), candidates.places(len(values)).copy()

    def choices(self, candidates: Candidates, values: Array, weights: Array) -> Iterator[list[Choice]]:
        for setting in self.estimator.settings(*self._arguments(candidates, values, weights)):
            yield [Choice(self.name, setting=setting)]

    def fill(self, candidates: Candidates, choice: Choice, start: Array, weights: Array, final: bool) -> Array:
        found = np.asarray(self.estimator.estimate(*self._arguments(candidates, start, weights), choice.setting))
        if found.shape != start.shape or not np.can_cast(found.dtype, start.dtype) or not np.isfinite(found).all():
            raise ValueError(
                f"The estimator {self.name!r} must return {len(start)} finite values of the data's kind. "
                "lrframe.testing.check_estimator names the fault. Mend it, or unregister its plugin."
            )
        return candidates.settings.from_data(found.astype(start.dtype))

    def filter(self, candidates: Candidates, choice: Choice, values: Array, noise: Noise) -> Array:
        return self.fill(candidates, choice, values, np.ones(len(values)), True)


def as_method(name: str, estimator: Estimator) -> Method:
    return estimator if isinstance(estimator, BuiltIn) and estimator.name == name else Guest(name, estimator)


_BUILT_IN = (Linear, Mean, Kriging, Smooth, Cycles, Modes, LowRank, Joint, Spatial, Local, Steps)


@hookimpl
def lrframe_estimators() -> Factories:
    return {kind.name: kind for kind in _BUILT_IN}
