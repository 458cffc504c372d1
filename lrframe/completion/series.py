"""Fill or denoise the samples ``(C, n)`` of one series, in their own units and order."""

from dataclasses import dataclass, replace

import numpy as np

from lrframe.completion.candidates import Candidates, Scattered
from lrframe.completion.cells import Cells, standardised
from lrframe.completion.channels import Channels
from lrframe.completion.denoising import denoise_cells, denoise_channels
from lrframe.completion.filling import fill_cells
from lrframe.completion.parts import Workspace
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
        live = weights.max(1) > 0
        data, trust, means, size = standardised(*self.cells.gather(values[live], weights[live]))
        gaps, result = self.cells.mark(wanted[live]) & (trust == 0), Result(data, "mean", error=0.0)
        settings, positions = replace(self.settings, unit=size), self.cells.positions
        if size and gaps.any() and len(values) > 1:
            result = fill_cells(Channels(workspace, settings, live.reshape(self.shared), positions), data, trust, gaps)
        elif size and gaps.any():
            result = fill_cells(self._one_channel(workspace, settings), data[..., 0], trust[..., 0], gaps[..., 0])
        filled = np.where(gaps, result.values.reshape(data.shape), data) * size + means
        return result._replace(values=self.cells.spread(filled)[wanted[live]], error=result.error * size)

    def denoise(self, values: Array, weights: Array, wanted: Array, workspace: Workspace) -> Result:
        """As `fill`. ``noise_std`` is that of a sample of median weight."""
        live = weights.max(1) > 0
        data, trust, means, size = standardised(*self.cells.gather(values[live], weights[live]))
        positions, settings = self.cells.positions, replace(self.settings, unit=size)
        if not size:
            return Result(values[wanted], "none", error=0.0, noise_std=0.0)
        repeats = 1.0  # the mean of repeated samples is less noisy than one of them
        if self.cells.index is not None:
            totals = self.cells.gather(values[live], weights[live])[1]
            repeats = float(np.sqrt(np.median(totals[totals > 0]) / np.median(weights[weights > 0])))
        if settings.noise_std is not None:
            settings = replace(settings, noise_std=settings.noise_std / size / repeats)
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
