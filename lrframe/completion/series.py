"""Fill or denoise the samples ``(C, n)`` of one series, in their own units and order."""

from dataclasses import dataclass, replace

import numpy as np

from lrframe.completion.candidates import Scattered, Scene
from lrframe.completion.cells import Cells, standardised
from lrframe.completion.channels import Channels
from lrframe.completion.denoising import denoise_cells, denoise_channels
from lrframe.completion.filling import fill_cells
from lrframe.completion.settings import Result, Settings
from lrframe.completion.windows import Shape
from lrframe.structures.products.banded import Systems
from lrframe.support.linear import Array


@dataclass(frozen=True)
class Job:
    """What the series of a batch have in common. ``shared`` is the shape of the channels."""

    cells: Cells
    shared: Shape
    settings: Settings

    def _scene(self, systems: Systems, live: Array | None = None) -> Scene:
        if live is not None:
            return Channels(systems, self.settings.model, live.reshape(self.shared), self.cells.positions)
        if self.cells.positions is not None:
            return Scattered(systems, self.settings.model, self.cells.positions)
        return Scene(systems, self.settings.model)

    def fill(self, values: Array, weights: Array, wanted: Array, systems: Systems) -> Result:
        """The result's values are those of the ``wanted`` samples, which lie in channels that have data."""
        live = weights.max(1) > 0
        data, trust, means, size = standardised(*self.cells.gather(values[live], weights[live]))
        gaps, result = self.cells.mark(wanted[live]) & (trust == 0), Result(data, "mean", error=0.0)
        if size and gaps.any() and len(values) > 1:
            result = fill_cells(self._scene(systems, live), data, trust, gaps, self.settings)
        elif size and gaps.any():
            result = fill_cells(self._scene(systems), data[..., 0], trust[..., 0], gaps[..., 0], self.settings)
        filled = np.where(gaps, result.values.reshape(data.shape), data) * size + means
        return result._replace(values=self.cells.spread(filled)[wanted[live]], error=result.error * size)

    def denoise(self, values: Array, weights: Array, wanted: Array, systems: Systems) -> Result:
        """As `fill`. ``noise_std`` is that of a sample of median weight."""
        live = weights.max(1) > 0
        data, trust, means, size = standardised(*self.cells.gather(values[live], weights[live]))
        scene, positions, settings = self._scene(systems), self.cells.positions, self.settings
        if not size:
            return Result(values[wanted], "none", error=0.0, noise_std=0.0)
        repeats = 1.0  # the mean of repeated samples is less noisy than one of them
        if self.cells.index is not None:
            totals = self.cells.gather(values[live], weights[live])[1]
            repeats = float(np.sqrt(np.median(totals[totals > 0]) / np.median(weights[weights > 0])))
        if settings.noise_std is not None:
            settings = replace(settings, noise_std=settings.noise_std / size / repeats)
        if data.shape[-1] == 1:
            result = denoise_cells(scene, data[..., 0], trust[..., 0], positions, settings)
        else:
            full = data
            if not trust.all():
                quick = Settings(settings.model, "joint", folds=0)
                filled = fill_cells(self._scene(systems, live), data, trust, trust == 0, quick).values
                full = np.where(trust == 0, filled, data)
            result = denoise_channels(scene, full, trust, positions, settings)
        estimate = self.cells.spread(result.values.reshape(data.shape) * size + means)[wanted[live]]
        if result.method == "none" and data.shape[-1] == 1 and np.array_equal(result.values, data[..., 0]):
            estimate = values[wanted]
        return result._replace(values=estimate, error=result.error * size, noise_std=result.noise_std * size * repeats)
