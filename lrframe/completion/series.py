"""Fill or denoise the samples ``(C, n)`` of one series, in their own units and order."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lrframe.completion.candidates import Candidates, Scattered
from lrframe.completion.caveats import OUTSIDE
from lrframe.completion.cells import Cells, Scatter, standardised
from lrframe.completion.channels import Channels
from lrframe.completion.denoising import denoise_cells, denoise_channels
from lrframe.completion.filling import fill_cells
from lrframe.completion.identification import Sought, sufficient_models
from lrframe.completion.parts import Workspace
from lrframe.completion.quantities import from_circle, rests_at_zero, to_circle, wild
from lrframe.completion.settings import Bounds, Result, Settings
from lrframe.completion.tiles import SAMPLE
from lrframe.support.linear import Array, Shape


class Series(NamedTuple):
    """One series as a task takes it: without its wild values, which are kept; and on the circle for directions."""

    given: Array  # (C, n)
    kept: Array
    values: Array
    weights: Array
    live: Array  # (C,): the channels that have data
    cells: Array  # their values in the cells, with the channels last
    data: Array  # the same with a mean of zero and a size of one
    trust: Array
    means: Array
    size: float
    sought: Sought = ()


@dataclass(frozen=True)
class Job:
    """What the series of a batch have in common. ``shared`` is the shape of the channels."""

    cells: Cells
    shared: Shape
    settings: Settings

    def prepared(self, given: Array, weights: Array) -> Series:
        kept, period = wild(given, weights > 0), self.settings.circular
        kept &= ((weights > 0) & ~kept).any(1, keepdims=True) & (self.settings.method != "linear")
        weights = np.where(kept, 0, weights)
        values, live = to_circle(np.where(weights > 0, given, 0), period) if period else given, weights.max(1) > 0
        cells, totals = self.cells.gather(values[live], weights[live])
        return Series(given, kept, values, weights, live, cells, *standardised(cells, totals))

    def prepare(self, batch: Sequence[tuple[Array, Array]]) -> list[Series]:
        """From the values and weights of each series. Those on an even line are searched for their cycles together."""
        prepared, settings = [self.prepared(*own) for own in batch], self.settings
        on_line = self.cells.positions is None and len(self.cells.shape) == 1 and self.cells.shape[0] <= SAMPLE
        rows = [k for k, own in enumerate(prepared) if own.size and len(own.given) == 1]
        if on_line and len(rows) > 1 and settings.method in ("auto", "kriging", "smooth") and not settings.window:
            data, trust = (np.array([getattr(prepared[k], name)[:, 0] for k in rows]) for name in ("data", "trust"))
            with contextlib.suppress(np.linalg.LinAlgError):  # each then meets its own fault
                for k, model in zip(rows, sufficient_models(data, trust), strict=True):
                    prepared[k] = prepared[k]._replace(sought=(model,))
        return prepared

    def _one_channel(self, series: Series, workspace: Workspace, settings: Settings) -> Candidates:
        if (positions := self.cells.positions) is None:
            return Candidates(workspace, settings, sought=series.sought)
        return Scattered(workspace, settings, positions)

    def completed(self, series: Series, workspace: Workspace) -> Array:
        """The standardised cells, with the gaps of several channels quickly filled from each other."""
        if series.trust.all() or series.data.shape[-1] == 1:
            return series.data
        (structure, penalty), gaps = self.settings.gap_parts, series.trust == 0
        quick = Settings((structure,), (penalty,), (structure, penalty), self.settings.methods, method="joint", folds=0)
        joint = Channels(workspace, quick, series.live.reshape(self.shared), self.cells.positions)
        return np.where(gaps, fill_cells(joint, series.data, series.trust, gaps).values, series.data)

    def fill(self, series: Series, wanted: Array, workspace: Workspace) -> Result:
        """The result's values are those of the ``wanted`` samples, which lie in channels that have data."""
        return self._as_quantity(self._fill(series, wanted, workspace), series, wanted)

    def denoise(self, series: Series, wanted: Array, workspace: Workspace) -> Result:
        """As `fill`. ``noise_std`` is that of a sample of median weight."""
        return self._as_quantity(self._denoise(series, wanted, workspace), series, wanted)

    def _as_quantity(self, result: Result, series: Series, wanted: Array) -> Result:
        """Back from the circle, within any bounds, and with the wild values."""
        if period := self.settings.circular:
            result = from_circle(result, series.given[series.weights > 0], period)
        limits, doubts = self.limits(series)
        values = result.values.clip(*limits) if limits else result.values
        values = np.where(series.kept[wanted], series.given[wanted], values)
        return result._replace(values=values, caveats=doubts[0] if doubts else result.caveats)

    def limits(self, series: Series) -> tuple[Bounds | None, list[str]]:
        """The bounds that were given, or that a quantity at rest shows; and a caveat if the data pass them."""
        bounds, observed = self.settings.bounds, series.given[series.weights > 0]
        if bounds:
            return bounds, [OUTSIDE] * bool((observed != observed.clip(*bounds)).any())
        return (0, np.inf) if rests_at_zero(observed) else None, []

    def _fill(self, series: Series, wanted: Array, workspace: Workspace) -> Result:
        _, _, values, weights, live, cells, data, trust, means, size, _ = series
        gaps, result = self.cells.mark(wanted[live]) & (trust == 0), Result(data, "mean", error=0.0, std=0.0)
        filled = np.where(gaps, means, cells)
        if size and gaps.any():
            given = self.settings.bounds
            bounds = given and ((given[0] - means) / size, (given[1] - means) / size)
            settings = replace(self.settings, unit=size, level=means[0], bounds=bounds)
            own = (..., slice(None) if len(values) > 1 else 0)
            candidates = self._one_channel(series, workspace, settings)
            if len(values) > 1:
                candidates = Channels(workspace, settings, live.reshape(self.shared), self.cells.positions)
            else:
                candidates = candidates.focused((gaps | (trust > 0))[own])
            result = fill_cells(candidates, data[own], trust[own], gaps[own])
            estimate = result.values.reshape(data.shape) * size + means
            if result.method == "linear":  # which the trip to a mean of zero would only round
                estimate = candidates.linear(cells[own], trust[own] > 0).reshape(data.shape)
            filled = np.where(gaps, estimate, cells)
        std = np.reshape(result.std, data.shape) if np.ndim(result.std) else np.full(data.shape, result.std)
        std, error = np.where(gaps, std, result.error) * size, result.error * size
        if self.cells.index is not None and (scatter := self.cells.scatter(values[live], weights[live])).std:
            errors = self.cells.spread(_of_samples(error, gaps, scatter))[wanted[live]]
            std, error = _of_samples(std, gaps, scatter), np.hypot.reduce(errors) / np.sqrt(len(errors))
        filled, std = (self.cells.spread(array)[wanted[live]] for array in (filled, std))
        return result._replace(values=filled, error=error, std=std)

    def _denoise(self, series: Series, wanted: Array, workspace: Workspace) -> Result:
        """The noise is as given, or else as the filters find it, but no less than repeated samples show."""
        values, weights, live, given = series.values, series.weights, series.live, self.settings.noise_std
        scatter = Scatter(0.0, 0, np.ones(1))
        if self.cells.index is not None:
            scatter = self.cells.scatter(values[live], weights[live])
        if given is not None and self.settings.circular:
            given *= 2 * np.pi / self.settings.circular  # radians on the circle
        result = self._filter(series, workspace, scatter, given)
        if given is None and scatter.exceeds(result.noise_std):
            result = self._filter(series, workspace, scatter, scatter.std)
        return result._replace(values=result.values[wanted[live]])

    def _filter(self, series: Series, workspace: Workspace, scatter: Scatter, noise_std: float | None) -> Result:
        """Denoise the means of the cells. The result has a value for each sample of the channels with data."""
        _, _, values, _, live, cells, data, trust, means, size, _ = series
        repeats = np.sqrt(scatter.typical_count)  # the mean of repeated samples is less noisy than one of them
        unfiltered = self.cells.spread(np.where(trust > 0, cells, means)) if scatter.std else values[live]
        if not size:
            return Result(unfiltered, "none", error=scatter.std / repeats, noise_std=scatter.std)
        of_cells = None if noise_std is None else noise_std / size / repeats
        settings = replace(self.settings, unit=size, level=means[0], bounds=None, noise_std=of_cells)
        positions = self.cells.positions
        candidates = self._one_channel(series, workspace, settings)
        if data.shape[-1] == 1:
            result = denoise_cells(candidates, data[..., 0], trust[..., 0], positions)
        else:
            result = denoise_channels(candidates, self.completed(series, workspace), trust, positions)
        estimate = self.cells.spread(result.values.reshape(data.shape) * size + means)
        if result.method == "none" and data.shape[-1] == 1 and np.array_equal(result.values, data[..., 0]):
            estimate = unfiltered
        if np.isnan(result.noise_std) and scatter.std:  # too few cells to filter
            return result._replace(values=estimate, error=scatter.std / repeats, noise_std=scatter.std)
        return result._replace(values=estimate, error=result.error * size, noise_std=result.noise_std * size * repeats)


def _of_samples(errors: Array | float, gaps: Array, scatter: Scatter) -> Array:
    """The error of a cell's value as a guess of one of its samples, from the ``errors`` of the filled cells.

    With s the scatter: an observed mean of k samples misses another by s·√(1 + 1/k). The trials compare a fill with
    such means, so its error holds s²/k already, and lacks the rest of s².
    """
    observed = scatter.std * np.sqrt(1 + 1 / np.where(scatter.counts > 0, scatter.counts, np.inf))
    lacking = scatter.std * np.sqrt(max(1 - 1 / scatter.typical_count, 0))
    return np.where(gaps, np.hypot(errors, lacking), observed)
