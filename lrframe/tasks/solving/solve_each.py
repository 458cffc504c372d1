"""The generic engine on each series of a batch. Workers get the parts as objects, so they need no registry."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from lrframe.engine.problem import Problem
from lrframe.engine.solution import Solution
from lrframe.labelled.batches import Field, apply_kernel, blank
from lrframe.labelled.layout import Layout
from lrframe.support.linear import Array
from lrframe.support.status import DOUBTFUL, FAILED, OK, TEXT, UNCONVERGED, screen
from lrframe.tasks.solving.labelling import step_parameter
from lrframe.tasks.solving.posing import Setup

_SCALARS: dict[str, Any] = {"rank": int, "tau": float, "iterations": int, "converged": bool, "certified": bool}
_SCALARS |= {"gap": float, "q": float, "convex": bool, "status": TEXT}


def _kernel(
    pose: Callable[..., Problem],
    solver: Callable[[Problem], Solution],
    fields: Mapping[str, Field],
    sizes: Mapping[Any, int],
    values: Array,
    weights: Array | None,
) -> dict[str, Array]:
    shapes = {name: tuple(sizes[dim] for dim in field.dims) for name, field in fields.items()}
    out = {name: blank(field, (len(values), *shapes[name])) for name, field in fields.items()}
    values, weights, out["status"] = screen(values, weights)
    for row in np.flatnonzero(out["status"] == OK):
        data = values[row].reshape(shapes["fitted"])
        trust = None if weights is None else weights[row].reshape(data.shape)
        try:
            problem = pose(data=np.where(np.isinf(data), np.nan, data), weights=trust)
            solution = solver(problem)
        except (ValueError, np.linalg.LinAlgError):  # the parts passed their checks, so this series is at fault
            out["status"][row] = FAILED
            continue
        fitted = problem.measure(solution.generator)
        results: dict[str, Any] = {"fitted": fitted, "residual": data - fitted}
        results |= {"q": step_parameter(problem, solution), "convex": problem.convex}
        for name in fields.keys() - {"status"}:
            out[name][row] = results[name] if name in results else getattr(solution, name)
        out["status"][row] = UNCONVERGED if not solution.converged else DOUBTFUL if solution.doubt else OK
    return out


def solve_each(layout: Layout, setup: Setup, q: float | None, solver: Callable[[Problem], Solution]) -> xr.Dataset:
    """Solve one problem for each series. The matrices and the residual history are left out."""
    array, shape = layout.array, layout.shape(layout.modelled)
    pose = partial(Problem, **setup.parts, q=q)
    # A trial problem raises the faults of the parts at once. Weights that vary check q series by series.
    weight = 1.0 if layout.weights is None else 1e-30 if layout.weights.ndim else float(layout.weights)
    probe = pose(data=np.ones(shape, complex if array.dtype.kind == "c" else float), weights=weight)
    structure, dtype = probe.structure, probe.space.dtype
    dims, coords, attrs = setup.labels
    units = {key: value for key, value in array.attrs.items() if key == "units"}
    measured = np.result_type(probe.data, probe.measure(np.zeros(structure.dims, dtype))).kind
    data = Field(layout.modelled, complex if measured == "c" else float, units)
    fields = {
        "generator": Field(dims, complex if dtype.kind == "c" else float, dict(attrs)),
        "fitted": data,
        "residual": data,
        "singular_values": Field(("component",), float, {}),
        **{name: Field((), kind, {}) for name, kind in _SCALARS.items()},
    }
    sizes = {**dict(zip(dims, structure.dims, strict=True)), "component": min(structure.dimsd), **array.sizes}
    variables = apply_kernel(layout, partial(_kernel, pose, solver, fields, sizes), fields, sizes)
    reason = {"reason": setup.unevenness} if setup.unevenness else {}
    return xr.Dataset(variables, coords, reason).assign_coords(array.coords)
