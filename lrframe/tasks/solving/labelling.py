"""Put labels on the engine's inputs and results."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.engine.problem import Problem, checked_data
from lrframe.engine.solution import Solution
from lrframe.labelled.deferred import is_deferred, matrix_data, singular_value_data
from lrframe.labelled.generator import MATRIX, RESERVED, SCALARS, Labels, axis_names
from lrframe.labelled.inputs import for_engine
from lrframe.support.ducks import units_of
from lrframe.support.linear import Array


def labels_of(data: Any, *, is_matrix: bool = False, units: Mapping[str, str] = {}) -> xr.DataArray:
    """Return an array with the labels that results on ``data`` will have. ``units`` are those of a plain array."""
    if isinstance(data, pd.Series):
        data = xr.DataArray(data.rename_axis(data.index.name or "sample"))
    if not isinstance(data, xr.DataArray):
        shape = np.shape(data)
        dims = MATRIX if is_matrix else axis_names("sample", len(shape))
        return xr.DataArray(np.broadcast_to(0, shape), dims=dims, attrs=dict(units))
    clash = (RESERVED if is_matrix else RESERVED | set(MATRIX)) & {*data.dims, *data.coords}
    if clash:
        raise ValueError(
            f"The data have a dimension or coordinate named {min(clash)!r}, which the result needs for its "
            "own use. Rename it with .rename()."
        )
    return data


def read_data(data: Any, *, is_matrix: bool = False) -> tuple[Array, xr.DataArray]:
    """The decoded and checked values of one problem, and their labels."""
    units, data = units_of(data), for_engine(data)
    return checked_data(data), labels_of(data, is_matrix=is_matrix, units=units)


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
    """Take the warm start out of an earlier result. A dual matrix that has yet to be formed is left out."""
    if isinstance(start, tuple) and len(start) == 2 and is_deferred(start[1]):
        return start[0]
    if not isinstance(start, xr.Dataset):
        return start
    if "generator" not in start:
        raise ValueError("A Dataset given as start must be a result of solve, with its `generator`.")
    if "dual" not in start or is_deferred(start["dual"]):
        return start["generator"].values
    return start["generator"].values, start["dual"].values


def step_parameter(problem: Problem, solution: Solution) -> float:
    """q, or NaN if the solver has no use for it."""
    return np.nan if solution.solver == "reweighted" else problem.q


def to_dataset(
    problem: Problem, solution: Solution, labels: xr.DataArray, generator: Labels, *, data_are_matrix: bool = False
) -> xr.Dataset:
    """Label a solution. The matrix takes the data's labels if the data are its entries."""
    units = {"units": labels.attrs["units"]} if isinstance(labels.attrs.get("units"), str) else {}
    fitted = problem.measure(solution.generator)
    matrix: Any
    if data_are_matrix:
        matrix = (labels.dims, fitted, units)
    else:
        matrix = (MATRIX, matrix_data(problem.space.matrix(solution.generator.flatten())))
    known = solution.dual_singular_values
    variables: dict[str, Any] = {
        "generator": (generator.dims, solution.generator, dict(generator.attrs)),
        "matrix": matrix,
        "dual": (matrix[0], matrix_data(solution.dual)),
        "fitted": (labels.dims, fitted, units),
        "residual": (labels.dims, problem.data - fitted, units),
        "singular_values": ("component", solution.singular_values),
        "dual_singular_values": ("component", singular_value_data(solution.dual) if known is None else known),
        "residual_history": ("iteration", solution.residuals),
    }
    posed = {"q": step_parameter(problem, solution), "convex": problem.convex}
    variables |= {name: posed[name] if name in posed else getattr(solution, name) for name in SCALARS}
    coords = {**generator.coords, "iteration": np.arange(1, solution.iterations + 1)}
    attrs = {"reason": solution.reason, "solver": solution.solver}
    return xr.Dataset(variables, coords, attrs).assign_coords(labels.coords)
