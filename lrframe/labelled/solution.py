"""Put labels on the engine's inputs and results."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.engine.problem import Problem
from lrframe.engine.solution import Solution

_MATRIX = ("matrix_row", "matrix_column")
_SCALARS = ("rank", "tau", "q", "iterations", "converged", "convex", "certified", "gap")
_ARRAYS = ("generator", "matrix", "dual", "fitted", "residual", "singular_values", "dual_singular_values")
_RESERVED = frozenset((*_SCALARS, *_ARRAYS, "residual_history", "iteration", "component"))


def _axes(stem: str, count: int) -> tuple[str, ...]:
    return (stem,) if count == 1 else tuple(f"{stem}_{axis}" for axis in range(count))


def labels_of(data: Any, *, is_matrix: bool = False) -> xr.DataArray:
    """Return an array with the dimensions and coordinates that results on ``data`` will have."""
    if isinstance(data, pd.Series):
        data = xr.DataArray(data.rename_axis(data.index.name or "sample"))
    if not isinstance(data, xr.DataArray):
        shape = np.shape(data)
        return xr.DataArray(np.broadcast_to(0, shape), dims=_MATRIX if is_matrix else _axes("sample", len(shape)))
    clash = (_RESERVED if is_matrix else _RESERVED | set(_MATRIX)) & {*data.dims, *data.coords}
    if clash:
        raise ValueError(
            f"The data have a dimension or coordinate named {min(clash)!r}, which the result needs for its "
            "own use. Rename it with .rename()."
        )
    return data


def plain_weights(weights: Any, labels: xr.DataArray) -> Any:
    """Line labelled weights up with the data, by dimension name."""
    if not isinstance(weights, xr.DataArray):
        return weights
    if not set(weights.dims) <= set(labels.dims):
        raise ValueError(f"weights have dimensions {weights.dims}, but the data have {labels.dims}.")
    try:
        xr.align(weights, labels, join="exact", copy=False)
    except ValueError as error:
        raise ValueError(f"weights must have the same coordinates as the data: {error}") from None
    return weights.broadcast_like(labels).transpose(*labels.dims).values


def plain_start(start: Any) -> Any:
    """Take the warm start out of an earlier result."""
    if not isinstance(start, xr.Dataset):
        return start
    if "generator" not in start or "dual" not in start:
        raise ValueError("A Dataset given as start must be a result of solve, with `generator` and `dual`.")
    return start["generator"].values, start["dual"].values


def generator_labels(structure: Any, labels: xr.DataArray) -> tuple[tuple[Hashable, ...], dict[str, Any]]:
    """Return the structure's own dimensions and coordinates, with a prefix on names that are taken."""
    taken = {*labels.dims, *labels.coords, *_RESERVED, *_MATRIX}

    def free(name: str) -> str:
        return free(f"generator_{name}") if name in taken else name

    coords = {free(name): values for name, values in getattr(structure, "coords", {}).items()}
    if len(coords) == len(structure.dims):
        return tuple(coords), coords
    dims = tuple(free(name) for name in _axes("cell", len(structure.dims)))
    if coords and len(dims) > 1:
        raise ValueError(f"The structure's coords must name each of its {len(dims)} axes, got {list(coords)}.")
    return dims, {name: (dims, values) for name, values in coords.items()}


def to_dataset(
    problem: Problem,
    solution: Solution,
    labels: xr.DataArray,
    *,
    data_are_generator: bool = False,
    data_are_matrix: bool = False,
) -> xr.Dataset:
    """Label a solution. The generator or the matrix takes the data's labels if the data are its samples."""
    if data_are_generator and labels.shape == solution.generator.shape:
        generator_dims, coords = labels.dims, dict[str, Any]()
    else:
        generator_dims, coords = generator_labels(problem.structure, labels)
    matrix_dims = labels.dims if data_are_matrix else _MATRIX
    units = {"units": labels.attrs["units"]} if isinstance(labels.attrs.get("units"), str) else {}
    fitted = problem.measure(solution.generator)
    variables: dict[str, Any] = {
        "generator": (generator_dims, solution.generator, units if data_are_generator else {}),
        "matrix": (matrix_dims, problem.space.lift(solution.generator.flatten()), units if data_are_matrix else {}),
        "dual": (matrix_dims, solution.dual),
        "fitted": (labels.dims, fitted, units),
        "residual": (labels.dims, problem.data - fitted, units),
        "singular_values": ("component", solution.singular_values),
        "dual_singular_values": ("component", solution.dual_singular_values),
        "residual_history": ("iteration", solution.residuals),
    }
    variables |= {name: getattr(problem if name in ("q", "convex") else solution, name) for name in _SCALARS}
    coords["iteration"] = np.arange(1, solution.iterations + 1)
    return xr.Dataset(variables, coords, {"reason": solution.reason}).assign_coords(labels.coords)
