"""The names in a result of the engine, and the labels that a structure gives its generator."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

import xarray as xr

MATRIX = ("matrix_row", "matrix_column")
SCALARS = ("rank", "tau", "q", "iterations", "converged", "convex", "certified", "gap")
_ARRAYS = ("generator", "matrix", "dual", "fitted", "residual", "singular_values", "dual_singular_values")
RESERVED = frozenset((*SCALARS, *_ARRAYS, "residual_history", "iteration", "component"))


class Labels(NamedTuple):
    """The generator's dimensions, the coordinates that it adds to the data's, and its attributes."""

    dims: tuple[Hashable, ...]
    coords: Mapping[Any, Any]
    attrs: Mapping[str, str] = {}


def axis_names(stem: str, count: int) -> tuple[str, ...]:
    return (stem,) if count == 1 else tuple(f"{stem}_{axis}" for axis in range(count))


def free_name(name: Hashable, labels: xr.DataArray, others: Collection[Hashable] = ()) -> Any:
    """The name, with a prefix if the data, the result or the ``others`` have taken it."""
    taken = {*labels.dims, *labels.coords, *RESERVED, *MATRIX, *others}
    while name in taken:
        name = f"generator_{name}"
    return name


def generator_labels(structure: Any, labels: xr.DataArray) -> Labels:
    """Return the structure's own dimensions and coordinates, with a prefix on names that are taken."""
    coords = {free_name(name, labels): values for name, values in getattr(structure, "coords", {}).items()}
    if len(coords) == len(structure.dims):
        return Labels(tuple(coords), coords)
    dims = tuple(free_name(name, labels) for name in axis_names("cell", len(structure.dims)))
    if coords and len(dims) > 1:
        raise ValueError(f"The structure's coords must name each of its {len(dims)} axes, got {list(coords)}.")
    return Labels(dims, {name: (dims, values) for name, values in coords.items()})
