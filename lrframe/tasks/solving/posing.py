"""Fit the parts of `solve` to the labels of the data and of ``grid=``, and so label the generator."""

import math
import warnings
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from lrframe.engine.shifts import shift_axes
from lrframe.errors import FitWarning
from lrframe.labelled.generator import Labels, free_name, generator_labels
from lrframe.labelled.grid import GridLabels, grid_shape, read_grid, renamed
from lrframe.labelled.inputs import for_engine
from lrframe.labelled.locating import keeps_units, located, stays_in_place
from lrframe.labelled.placement import Placement, Samples, on_even_axes, on_grid
from lrframe.labelled.quantities import in_data_units
from lrframe.labelled.spacing import Spacing, read_spacing
from lrframe.labelled.units import standard
from lrframe.measurements import Identity, Restriction
from lrframe.recipe import Parts, Recipe
from lrframe.support.callers import caller_level
from lrframe.tasks.solving.labelling import plain_start

_LEVELS = {"rank_envelope": {"tau"}, "nuclear": {"strength"}, "optimal": {"tau"}}  # options in the unit of the data
_TO_PLACE = (
    "Give the structure and the measurement 'identity' by name and without size=, so that solve can place the "
    "samples, or reindex the data to the even axis. If these are not the generator's labels, pass those as grid=."
)
_TO_RESAMPLE = (
    "Use lr.fit, or the measurement 'interpolation' with an even grid=. If rows are absent, reindex the data to "
    "the even axis. If the steps are meant to count as even, drop the coordinate."
)
_WEEKENDS = (
    "The dates skip the weekends, which solve takes as gaps, so the generator has a cell for every day. If business "
    "days are meant to count as even steps, drop the coordinate. To confirm the gaps, reindex the data to all days."
)
_TO_NAME = "If the index holds positions, name it with rename_axis. If not, call reset_index(drop=True)."
_TO_REGRID = "Give grid= labels that rise or fall evenly, and let the measurement say where the data lie."


@dataclass(frozen=True)
class Setup:
    """The parts of a problem, with what its labels imply."""

    samples: Samples
    parts: Parts
    labels: Labels
    placement: Placement | None = None  # if the identity measurement has given way to a restriction
    unevenness: str = ""  # why the structure does not suit the generator's labels, and what to do

    def weights(self, weights: Any) -> Any:
        """Unlabelled weights that are flat, or given for each cell, as labelled weights of the samples."""
        shape, weights = self.samples.shape, for_engine(weights, ranges="ignore")
        if weights is None or isinstance(weights, xr.DataArray) or np.shape(weights) == self.samples.array.shape:
            return weights
        values = self.placement.gather(weights) if self.placement else weights
        if values is weights and (len(shape) == 1 or np.shape(values) != (math.prod(shape),)):
            return weights
        return xr.DataArray(np.asanyarray(values).reshape(shape), dims=self.samples.dims)

    def start(self, start: Any) -> Any:
        """The warm start for the engine. One in the shape of the data is placed as they are."""
        start = plain_start(start)
        generator = start[0] if isinstance(start, tuple) and start else start
        if self.placement and np.shape(generator) == self.samples.shape != self.placement.shape:
            return self.placement.scatter(np.asarray(generator))
        return start


def set_up(recipe: Recipe, samples: Samples) -> Setup:
    recipe, grid = _in_data_units(recipe, samples), recipe.options.get("grid")
    if grid is not None and not recipe.takes("grid"):
        return _with_grid(recipe, samples, read_grid(grid))
    if grid is not None and (shared := _shared_grid(recipe, samples)):
        return _with_grid(recipe, samples, shared)
    return _without_grid(recipe, samples)


def _in_data_units(recipe: Recipe, samples: Samples) -> Recipe:
    """The recipe with a built-in penalty's levels in the data's unit. A plugin gets its options as they were given."""
    names = _LEVELS.get(recipe.built_in_name("penalty") or "", set()) & recipe.options.keys()
    levels = {name: in_data_units(recipe.options[name], samples.array, f"{name}=", difference=True) for name in names}
    return replace(recipe, options=recipe.options | levels)


def _shared_grid(recipe: Recipe, samples: Samples) -> GridLabels | None:
    """A part's own ``grid`` labels the generator too, unless it has another form or the parts imply another shape."""
    try:
        grid = read_grid(recipe.options["grid"])
    except (TypeError, ValueError):
        return None
    with suppress(ValueError):
        parts = recipe.for_data(samples.shape)
        structure = parts["structure"]
        complete = tuple(parts["measurement"].shape) == (math.prod(samples.shape), structure.shape[1])
        if complete and tuple(structure.dims) != grid_shape(grid):
            return None
    return grid


def _with_grid(recipe: Recipe, samples: Samples, grid: GridLabels) -> Setup:
    parts = located(recipe, samples, grid).for_generator(grid_shape(grid))
    placement = on_grid(samples, grid) if type(parts["measurement"]) is Identity else None
    labels = _grid_labels(grid, samples)._replace(attrs=_units(parts, samples))
    faults = _faults(parts["structure"], grid)
    unevenness = _describe(tuple(grid), faults, _TO_REGRID)
    return Setup(samples, _restricted(parts, placement), labels, placement, unevenness)


def _without_grid(recipe: Recipe, samples: Samples) -> Setup:
    parts = recipe.for_data(samples.shape)
    structure, measurement = parts["structure"], parts["measurement"]
    is_identity, inherits = isinstance(measurement, Identity), _inherits(parts, samples)
    faults = {}
    if inherits or (is_identity and len(structure.dims) == len(samples.dims)):
        faults = _faults(structure, {dim: samples.coordinate(dim) for dim in samples.dims})
    if type(measurement) is Identity and (placed := _with_gaps(recipe, samples, faults)):
        return placed
    if not inherits:
        return Setup(samples, parts, generator_labels(structure, samples.array)._replace(attrs=_units(parts, samples)))
    labels = Labels(samples.dims, {}) if is_identity else _inherited_labels(structure, samples)
    unevenness = _describe(samples.dims, faults, _remedy(samples, faults))
    return Setup(samples, parts, labels._replace(attrs=samples.units), None, unevenness)


def _remedy(samples: Samples, faults: Mapping[int, Spacing]) -> str:
    if samples.shuffled:
        return _TO_NAME
    return _TO_PLACE if all(fault.cells is not None for fault in faults.values()) else _TO_RESAMPLE


def _units(parts: Parts, samples: Samples) -> dict[str, str]:
    return samples.units if keeps_units(parts["measurement"]) else {}


def _with_gaps(recipe: Recipe, samples: Samples, faults: Mapping[int, Spacing]) -> Setup | None:
    """The problem on the even axes that hold the samples, if there are any and the parts can take their size."""
    placement = on_even_axes(samples, faults)
    if placement is None or samples.shuffled:
        return None
    try:
        parts = recipe.for_generator(placement.shape)
    except ValueError:
        return None
    if any(fault.skips_weekends for fault in faults.values()):
        warnings.warn(_WEEKENDS, FitWarning, stacklevel=caller_level())
    labels = _grid_labels(placement.axes, samples)._replace(attrs=samples.units)
    left = {position: fault for position, fault in faults.items() if fault.cells is None}
    return Setup(samples, _restricted(parts, placement), labels, placement, _describe(samples.dims, left, _TO_RESAMPLE))


def _inherits(parts: Parts, samples: Samples) -> bool:
    """Whether the generator takes the data's labels: the shapes match, and no sample is known to lie elsewhere."""
    measurement, size = parts["measurement"], math.prod(samples.shape)
    if tuple(parts["structure"].dims) != samples.shape or tuple(measurement.shape) != (size, size):
        return False
    return stays_in_place(measurement) if samples.labelled else isinstance(measurement, Identity)


def _inherited_labels(structure: Any, samples: Samples) -> Labels:
    """The data's dimensions, with the structure's coordinates along them."""
    dims, coords, _ = generator_labels(structure, samples.array)
    moved = dict(zip(dims, samples.dims, strict=True))
    variables = xr.Coordinates(coords).variables
    along = {name: ((moved[old.dims[0]],), old.values, old.attrs) for name, old in variables.items()}
    return Labels(samples.dims, along)


def _grid_labels(axes: Mapping[Hashable, xr.Variable | None], samples: Samples) -> Labels:
    """These axes. One shares the data's dimension of its name if they agree, and else gets a prefix."""
    dims: list[Hashable] = []
    coords = {}
    for name, coordinate in axes.items():
        shared = coordinate is None or _agrees(name, coordinate, samples)
        dim = name if shared else free_name(name, samples.array, (axes.keys() - {name}) | {*dims, "status"})
        dims.append(dim)
        if coordinate is not None:
            coords[dim] = renamed(coordinate, dim)
    return Labels(tuple(dims), coords)


def _agrees(name: Hashable, coordinate: xr.Variable, samples: Samples) -> bool:
    if name not in samples.dims or samples.array.sizes[name] != coordinate.size:
        return False
    own = samples.coordinate(name)
    if own is None:
        return True
    units = {standard(str(labels.attrs["units"])) for labels in (own, coordinate) if "units" in labels.attrs}
    return len(units) < 2 and bool(own.to_index().equals(coordinate.to_index()))


def _restricted(parts: Parts, placement: Placement | None) -> Parts:
    if placement is None:
        return parts
    return parts | {"measurement": Restriction(placement.shape, placement.cells.ravel())}


def _faults(structure: Any, axes: Mapping[Hashable, xr.Variable | None]) -> dict[int, Spacing]:
    """By position, the spacings of the axes that do not step evenly although the structure shifts along them."""
    spacings = [None if coordinate is None else read_spacing(coordinate) for coordinate in axes.values()]
    shifting = shift_axes(structure) if any(spacings) else ()
    return {position: spacing for position, spacing in enumerate(spacings) if spacing and position in shifting}


def _describe(names: tuple[Hashable, ...], faults: Mapping[int, Spacing], remedy: str) -> str:
    if not faults:
        return ""
    causes = [f"The axis {names[position]!r} {spacing.fault}." for position, spacing in faults.items()]
    effect = "The structure takes the steps as even, so the result may be wrong and is not certified."
    return " ".join([*causes, effect, remedy])
