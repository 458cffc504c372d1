"""The generic engine on each series of a batch. Workers get the parts as objects, so they need no registry."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from lrframe.engine.problem import Problem
from lrframe.engine.solution import Solution
from lrframe.labelled.batches import Field, apply_kernel
from lrframe.labelled.layout import Layout
from lrframe.labelled.results import blank
from lrframe.labelled.solution import generator_labels
from lrframe.labelled.status import FAILED, OK, TEXT, UNCONVERGED, screen
from lrframe.measurements import Identity
from lrframe.support.linear import Array

_SCALARS = {"rank": int, "tau": float, "iterations": int, "converged": bool, "certified": bool, "gap": float}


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
        results = {"fitted": fitted, "residual": data - fitted, "q": problem.q, "convex": problem.convex}
        for name in fields.keys() - {"status"}:
            out[name][row] = results[name] if name in results else getattr(solution, name)
        out["status"][row] = OK if solution.converged else UNCONVERGED
    return out


def solve_each(
    layout: Layout, parts: dict[str, Any], q: float | None, solver: Callable[[Problem], Solution]
) -> xr.Dataset:
    """Solve one problem for each series. The matrices and the residual history are left out."""
    array, shape = layout.array, layout.shape(layout.modelled)
    pose = partial(Problem, **parts, q=q)
    # A trial problem raises the faults of the parts at once. Weights that vary check q series by series.
    weight = 1.0 if layout.weights is None else 1e-30 if layout.weights.ndim else float(layout.weights)
    probe = pose(data=np.ones(shape, complex if array.dtype.kind == "c" else float), weights=weight)
    structure, dtype = probe.structure, probe.space.dtype
    if isinstance(probe.measurement, Identity) and tuple(structure.dims) == shape:
        dims, coords = layout.modelled, dict[str, Any]()
    else:
        dims, coords = generator_labels(structure, array)
    measured = np.result_type(probe.data, probe.measure(np.zeros(structure.dims, dtype))).kind
    data = Field(
        layout.modelled, complex if measured == "c" else float, {k: v for k, v in array.attrs.items() if k == "units"}
    )
    fields = {
        "generator": Field(dims, complex if dtype.kind == "c" else float, {}),
        "fitted": data,
        "residual": data,
        "singular_values": Field(("component",), float, {}),
        **{
            name: Field((), kind, {}) for name, kind in {**_SCALARS, "q": float, "convex": bool, "status": TEXT}.items()
        },
    }
    sizes = {**dict(zip(dims, structure.dims, strict=True)), "component": min(structure.dimsd), **array.sizes}
    variables = apply_kernel(layout, partial(_kernel, pose, solver, fields, sizes), fields, sizes)
    return xr.Dataset(variables, coords).assign_coords(array.coords)
