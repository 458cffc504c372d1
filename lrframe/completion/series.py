"""Fill or denoise the samples ``(C, n)`` of one series, in their own units and order."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lrframe.completion.candidates import Candidates, Scattered
from lrframe.completion.caveats import OUTSIDE
from lrframe.completion.cells import Cells, standardised
from lrframe.completion.channels import Channels
from lrframe.completion.denoising import denoise_cells, denoise_channels
from lrframe.completion.filling import fill_cells
from lrframe.completion.parts import Workspace
from lrframe.completion.quantities import from_circle, rests_at_zero, to_circle, wild
from lrframe.completion.settings import Result, Settings
from lrframe.support.linear import Array, Shape


@dataclass(frozen=True)
class Job:
    """What the series of a batch have in common. ``shared`` is the shape of the channels."""

    cells: Cells
    shared: Shape
    settings: Settings

    def _one_channel(self, workspace: Workspace, settings: Settings) -> Candidates:
        positions = self.cells.positions
        return Candidates(workspace, settings) if positions is None else Scattered(workspace, settings, positions)

    def fill(self, values: Array, weights: Array, wanted: Array, workspace: Workspace) -> Result:
        """The result's values are those of the ``wanted`` samples, which lie in channels that have data."""
        return self._as_quantity(self._fill, values, weights, wanted, workspace)

    def denoise(self, values: Array, weights: Array, wanted: Array, workspace: Workspace) -> Result:
        """As `fill`. ``noise_std`` is that of a sample of median weight."""
        return self._as_quantity(self._denoise, values, weights, wanted, workspace)

    def _as_quantity(
        self, task: Callable[..., Result], values: Array, weights: Array, wanted: Array, workspace: Workspace
    ) -> Result:
        """Run a task without the wild values, which are kept; on the circle for directions; and within any bounds."""
        period, bounds, kept = self.settings.circular, self.settings.bounds, wild(values, weights > 0)
        kept &= ((weights > 0) & ~kept).any(1, keepdims=True) & (self.settings.method != "linear")
        weights = np.where(kept, 0, weights)
        observed = values[weights > 0]
        if period:
            circle = to_circle(np.where(weights > 0, values, 0), period)
            result = from_circle(task(circle, weights, wanted, workspace), observed, period)
        else:
            result = task(values, weights, wanted, workspace)
        if bounds and (observed != observed.clip(*bounds)).any():
            result = result._replace(caveats=OUTSIDE)
        if bounds or rests_at_zero(observed):
            result = result._replace(values=result.values.clip(*(bounds or (0, None))))
        return result._replace(values=np.where(kept[wanted], values[wanted], result.values))

    def _fill(self, values: Array, weights: Array, wanted: Array, workspace: Workspace) -> Result:
        live = weights.max(1) > 0
        cells, totals = self.cells.gather(values[live], weights[live])
        data, trust, means, size = standardised(cells, totals)
        gaps, result = self.cells.mark(wanted[live]) & (trust == 0), Result(data, "mean", error=0.0, std=0.0)
        filled = np.where(gaps, means, cells)
        if size and gaps.any():
            given = self.settings.bounds
            bounds = given and ((given[0] - means) / size, (given[1] - means) / size)
            settings, own = (
                replace(self.settings, unit=size, bounds=bounds),
                (..., slice(None) if len(values) > 1 else 0),
            )
            candidates = self._one_channel(workspace, settings)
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
        std = self.cells.spread(np.where(gaps, std, result.error) * size)[wanted[live]]
        return result._replace(values=self.cells.spread(filled)[wanted[live]], error=result.error * size, std=std)

    def _denoise(self, values: Array, weights: Array, wanted: Array, workspace: Workspace) -> Result:
        live = weights.max(1) > 0
        data, trust, means, size = standardised(*self.cells.gather(values[live], weights[live]))
        positions, settings = self.cells.positions, replace(self.settings, unit=size, bounds=None)
        if not size:
            return Result(values[wanted], "none", error=0.0, noise_std=0.0)
        repeats = 1.0  # the mean of repeated samples is less noisy than one of them
        if self.cells.index is not None:
            totals = self.cells.gather(values[live], weights[live])[1]
            repeats = float(np.sqrt(np.median(totals[totals > 0]) / np.median(weights[weights > 0])))
        if settings.noise_std is not None:
            size_given = settings.circular / (2 * np.pi) if settings.circular else 1.0  # radians on the circle
            settings = replace(settings, noise_std=settings.noise_std / size_given / size / repeats)
        candidates = self._one_channel(workspace, settings)
        if data.shape[-1] == 1:
            result = denoise_cells(candidates, data[..., 0], trust[..., 0], positions)
        else:
            full = data
            if not trust.all():
                structure, penalty = settings.gap_parts
                quick = Settings((structure,), (penalty,), settings.gap_parts, method="joint", folds=0)
                joint = Channels(workspace, quick, live.reshape(self.shared), positions)
                full = np.where(trust == 0, fill_cells(joint, data, trust, trust == 0).values, data)
            result = denoise_channels(candidates, full, trust, positions)
        estimate = self.cells.spread(result.values.reshape(data.shape) * size + means)[wanted[live]]
        if result.method == "none" and data.shape[-1] == 1 and np.array_equal(result.values, data[..., 0]):
            estimate = values[wanted]
        return result._replace(values=estimate, error=result.error * size, noise_std=result.noise_std * size * repeats)
