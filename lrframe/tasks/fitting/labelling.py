"""The variables of a fit's Dataset: their dimensions, types, names and attributes."""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from lrframe.labelled.batches import Field
from lrframe.labelled.layout import Layout
from lrframe.labelled.metadata import described, with_savable_coords
from lrframe.labelled.results import grid_name, harmonic_names
from lrframe.labelled.units import damping_units, frequency_units
from lrframe.modes.plan import Plan
from lrframe.support.linear import Array
from lrframe.support.status import CAVEATS, TEXT
from lrframe.versions import __version__

_SCALARS = {
    "rank": (int, "number of free exponentials; a real sinusoid takes two"),
    "tau": (float, "threshold on the singular values"),
    "q": (float, "weight of the misfit in the fixed-point operator"),
    "iterations": (int, "steps of the last iteration"),
    "converged": (bool, "whether the last iteration met its tolerance"),
    "convex": (bool, "whether the relaxed problem is convex"),
    "certified": (bool, "whether the fit is proved to be the global optimum"),
    "certificate": (TEXT, "why the fit is, or is not, certified"),
    "gap": (float, "the most by which another fit can lower the misfit"),
    "misfit": (float, "weighted sum of squared residuals"),
    "noise_std": (float, "standard deviation of the noise in a sample of mean weight"),
    "status": (TEXT, "ok, or what is wrong with the series"),
    "caveats": (CAVEATS, "why the fit may mislead, and what to do; empty if there is no sign of it"),
}
_LABELS = ("mode", "axis", "term", "singular", "trial_rank", "power", "axis_unit")
# No dimension of the data could ever have one of these names. Every later name yields to the data's dimensions.
_FIRST_NAMES = frozenset(
    {*_LABELS, "fitted", "residual", "fixed", "weight", "criterion", "singular_values", "rank", "tau", "q", "status"}
    | {"iterations", "converged", "convex", "certified", "certificate", "gap", "misfit", "noise_std"}
    | {name + end for name in ("frequency", "damping", "amplitude", "phase", "trend") for end in ("", "_std")}
)
# An auxiliary coordinate gives way to these and to the first names. Every later name yields to it too.
_SECOND_NAMES = frozenset({"caveats", "fmax", "new_sample_std", "harmonic", "fundamental"})
_NEW_SAMPLE = "standard deviation of a new sample of mean weight about the true model"


def _real(dims: tuple[Hashable, ...], long_name: str, **attrs: Any) -> Field:
    return Field(dims, float, {"long_name": long_name, **attrs})


def fit_fields(layout: Layout, plan: Plan, keeps_units: bool = True) -> dict[str, Field]:
    array, shared = layout.array, layout.shared
    dtype = complex if array.dtype.kind == "c" else float
    own = described(array.attrs)
    units = {"units": own["units"]} if "units" in own else {}
    signal_units = units if keeps_units else {}
    distances = {axis.unit for axis in layout.axes}
    distance = distances.pop() if len(distances) == 1 else "axis_unit"
    per_axis: tuple[Hashable, ...] = ("mode",) if len(layout.axes) == 1 else ("mode", "axis")
    name = own.get("long_name", array.name or "data")
    fields = {
        "fitted": Field(shared + layout.modelled, dtype, {**own, "long_name": f"fitted {name}"}),
        "residual": Field(shared + layout.modelled, dtype, {"long_name": f"{name} less the fit", **units}),
        "frequency": Field(per_axis, float, {"long_name": "frequency", "units": frequency_units(distance)}),
        "damping": Field(per_axis, float, {"long_name": "decay rate", "units": damping_units(distance)}),
        "amplitude": Field(("mode", *shared), float, {"long_name": "amplitude at the origin", **signal_units}),
        "phase": Field(("mode", *shared), float, {"long_name": "phase at the origin", "units": "rad"}),
    }
    if len(plan.powers):
        text = "coefficients of the trend, in powers of the distance from the origin"
        fields["trend"] = Field(("term", *shared), float if plan.real else complex, {"long_name": text})
    for key in [key for key in fields if key not in ("fitted", "residual")]:
        dims, _, attrs = fields[key]
        fields[f"{key}_std"] = Field(dims, float, {**attrs, "long_name": f"standard error of the {attrs['long_name']}"})
    if len(plan.fixed):
        fields["fixed"] = Field(("mode",), bool, {"long_name": "whether the frequency was given"})
    if plan.harmonics > 1:
        text = "multiple of the fundamental: 1 is the fundamental itself, and 0 a mode that has none"
        fields["harmonic"] = Field(("mode",), int, {"long_name": text})
        fields["fundamental"] = _real(("mode",), "frequency of the fundamental", units=frequency_units(distance))
    if layout.weights is not None or plan.loss != "squares":
        fields["weight"] = Field(shared + layout.modelled, float, {"long_name": "weight of each sample in the fit"})
    if plan.automatic:
        fields["criterion"] = _real(("trial_rank",), "criterion for the rank, least at the chosen")
    fields["singular_values"] = _real(("singular",), "singular values of the modes' Hankel matrix")
    fields.update({key: Field((), kind, {"long_name": text}) for key, (kind, text) in _SCALARS.items()})
    fields["noise_std"].attrs.update(units)
    fields["new_sample_std"] = _real(shared, _NEW_SAMPLE, **units)
    fields["fmax"] = _real(per_axis[1:], "highest frequency searched", units=frequency_units(distance))
    if plan.measured:
        blocks = free_name("grid_block", array)
        fields["grid_weight"] = _real((blocks,), "relative weight of the data in each block of the grid")
    if clash := sorted(({*fields, *_LABELS} & _FIRST_NAMES) & set(array.dims)):
        raise ValueError(f"The result needs the names {clash}, which the data uses for dimensions. Rename these.")
    return fields


def free_name(name: str, array: xr.DataArray) -> str:
    """The result's name for a variable of its own: with the prefix ``fit_``, if the data had the name first."""
    taken = array.dims if name in _SECOND_NAMES or name.startswith("grid_") else (*array.dims, *array.coords)
    while name in taken and name not in _FIRST_NAMES:
        name = f"fit_{name}"
    return name


def fit_dataset(layout: Layout, plan: Plan, variables: dict[str, xr.Variable]) -> xr.Dataset:
    """The variables on the data's own coordinates, with what `predict` needs to evaluate the model elsewhere."""
    array, axes, powers = layout.array, layout.axes, plan.powers
    attrs = {"norm": plan.norm, "method": plan.method, "loss": plan.loss, "noise": plan.noise}
    extra: dict[Hashable, Any] = {f"origin_{axis.name}": xr.Variable((), axis.origin, axis.attrs) for axis in axes}
    if bare := [axis.name for axis in axes if axis.unit == "sample"]:
        attrs["comment"] = f"{', '.join(bare)}: no coordinate, so frequencies are in cycles per sample"
    if len(axes) > 1:
        extra["axis"] = [axis.name for axis in axes]
        extra["axis_unit"] = ("axis", [axis.unit for axis in axes])
    if "criterion" in variables:
        extra["trial_rank"] = np.arange(variables["criterion"].sizes["trial_rank"])
    if len(powers):
        extra["power"] = ("term", powers[:, 0]) if len(axes) == 1 else (("term", "axis"), powers)
    description = {
        "lrframe_kind": "fit",
        "lrframe_version": __version__,
        "axes": json.dumps({axis.name: axis.unit for axis in axes}),
        "dims": json.dumps(list(map(str, layout.modelled))),
        "data": "real" if plan.real else "complex",
        **({} if array.name is None else {"name": str(array.name)}),
    }
    if renamed := {name: free for name in variables if (free := free_name(name, array)) != name}:
        variables = {renamed.get(name, name): variable for name, variable in variables.items()}
        attrs["renamed"] = json.dumps(renamed)
    coords = array.coords
    clash = [name for name in coords if name in variables or name in extra]
    if clash:  # an auxiliary coordinate keeps its values under another name
        coords = array.rename({name: f"data_{name}" for name in clash}).coords
    dataset = xr.Dataset({**variables, **extra}, coords, {**description, **attrs})
    if labels := [name for name in ("axis_unit", "power") if name in extra]:
        dataset = dataset.set_coords(labels)
    if plan.harmonics > 1:
        dataset = dataset.set_coords(harmonic_names(dataset)).assign_attrs(harmonics=plan.harmonics)
    return with_savable_coords(dataset)


def grid_solution(layout: Layout, offsets: list[Array], values: Array) -> dict[str, xr.Variable]:
    """The engine's generator, on dimensions of its own."""
    dims = [free_name(grid_name(axis.name), layout.array) for axis in layout.axes]
    coords = {
        grid_name(axis.name): xr.Variable(dim, axis.labels(own))
        for dim, axis, own in zip(dims, layout.axes, offsets, strict=True)
    }
    return {"grid_solution": xr.Variable(dims, values, {"long_name": "answer of the fixed-point iteration"}), **coords}
