"""Read the Dataset of a fit: its axes, its names and its kind."""

import json
from collections.abc import Hashable
from typing import Any

import xarray as xr

from lrframe.labelled.axes import Axis
from lrframe.support.linear import Array


def own_name(result: xr.Dataset, name: str) -> str:
    """The name under which a result holds one of its own variables, if it has that."""
    renamed = json.loads(result.attrs.get("renamed", "{}"))
    return str(renamed.get(name, name))


def axes_of(result: Any) -> list[Axis]:
    """The modelled axes of a fit's result."""
    if not isinstance(result, xr.Dataset) or result.attrs.get("lrframe_kind") != "fit":
        raise TypeError(
            f"Expected a result of lr.fit with its attributes, but got a {type(result).__name__} that is not."
        )
    units = json.loads(result.attrs["axes"])
    origins = {name: result.variables[f"origin_{name}"] for name in units}
    return [Axis.from_origin(name, _origin(name, v), units[name], v.attrs) for name, v in origins.items()]


def _origin(name: str, variable: xr.Variable) -> Array:
    """Results that were joined repeat their origin along the new dimension."""
    values = variable.values.ravel()
    if (values != values[0]).any():
        raise ValueError(f"The result joins fits whose origin_{name} differs. Select one of them first.")
    return values[:1].reshape(())


def grid_name(axis: Hashable) -> str:
    return f"grid_{axis}"


def is_measured(result: xr.Dataset) -> bool:
    """Whether a fit's modes are those of a signal behind a measurement, and not the data's own."""
    return "measurement" in result.attrs


def harmonic_names(result: xr.Dataset) -> list[str]:
    """Those of the variables ``harmonic`` and ``fundamental``."""
    return [own_name(result, name) for name in ("harmonic", "fundamental")]


def has_harmonics(result: xr.Dataset) -> bool:
    """Whether a fit tied overtones to its modes, and still says which they are."""
    return "harmonics" in result.attrs and set(harmonic_names(result)) <= set(result.variables)
