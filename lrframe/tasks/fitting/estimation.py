"""Fit every series of labelled data, and gather the results in arrays padded to one width."""

import math
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from lrframe.errors import ConvergenceWarning, FitWarning
from lrframe.labelled.batches import Field, apply_kernel, blank, reports_by_status
from lrframe.labelled.grid import grid_shape, renamed
from lrframe.labelled.layout import Layout
from lrframe.labelled.quantities import as_frequencies, in_data_units
from lrframe.labelled.results import grid_name, own_name
from lrframe.labelled.stamps import Stamps
from lrframe.modes.pipeline import Outcome, outcomes
from lrframe.modes.plan import Plan, frequency_limits, known_frequencies, lower_limits
from lrframe.modes.stacks import Stack, stacks
from lrframe.sampling.geometry import place
from lrframe.sampling.measured import block_shape
from lrframe.support.callers import caller_level
from lrframe.support.linear import Array
from lrframe.support.memory import require
from lrframe.support.progress import advance
from lrframe.support.status import FAILED, MESSAGES, TOO_FEW, UNCONVERGED
from lrframe.tasks.fitting.labelling import fit_dataset, fit_fields, free_name, grid_solution
from lrframe.tasks.fitting.measuring import Signal


def fit_layout(
    layout: Layout,
    signal: Signal | None = None,
    *,
    frequencies: Any = None,
    fmin: Any = None,
    fmax: Any = None,
    tau: Any = None,
    **settings: Any,
) -> xr.Dataset:
    """`fit` on data that has been read, without the warnings of a lone series."""
    ndim, samples = len(layout.axes), math.prod(layout.shape(layout.modelled))
    fmax = frequency_limits(as_frequencies(fmax, layout.axes, "fmax="), ndim)
    plan = Plan(
        geometry=signal.geometry if signal else place(list(layout.lines), layout.product, fmax),
        real=signal.geometry.sampling.real if signal else layout.array.dtype.kind != "c",
        channels=math.prod(layout.shape(layout.shared)),
        frequencies=known_frequencies(as_frequencies(frequencies, layout.axes, "frequencies="), ndim),
        fmax=fmax,
        fmin=lower_limits(as_frequencies(fmin, layout.axes, "fmin="), fmax, ndim),
        tau=in_data_units(tau, layout.array, "tau=", difference=True),
        **settings,
    )
    rank, numbers = plan.rank, plan.distinct(samples * plan.geometry.parts)
    if plan.unknowns(rank or 0) > numbers:
        raise ValueError(_too_few(plan, numbers))
    require(plan.memory, f"A fit of rank {rank} to {samples:,} samples", "Lower the rank, or fit shorter pieces.")

    alone = not reports_by_status(layout)
    fields = fit_fields(layout, plan, signal is None or signal.keeps_units)
    if alone and plan.iterated:
        fields["grid"] = Field((), object, {})
    top = plan.top(samples * plan.geometry.parts)
    rows = top * plan.harmonics
    sizes: dict[Any, int] = {"mode": rows + len(plan.frequencies), "singular": rows, "trial_rank": top + 1}
    sizes |= {"axis": ndim, "term": len(plan.powers), **layout.array.sizes}
    if signal:
        sizes[free_name("grid_block", layout.array)] = math.prod(block_shape(grid_shape(signal.grid)))
    shapes = {name: tuple(sizes[d] for d in field.dims) for name, field in fields.items()}
    shapes |= dict.fromkeys(("fitted", "residual", "weight"), (plan.channels, samples))
    variables = apply_kernel(layout, partial(_estimate, plan, fields, shapes, Stamps.read(layout)), fields, sizes)
    if alone:
        variables = _single(plan, layout, variables)
    if signal is None:
        return fit_dataset(layout, plan, variables)
    for name, labels in signal.grid.items():
        variables[grid_name(name)] = renamed(labels, free_name(grid_name(name), layout.array))
    return fit_dataset(layout, plan, variables).assign_attrs(signal.record)


def warn_of(layout: Layout, result: xr.Dataset) -> None:
    if reports_by_status(layout):
        return
    names = "status", "iterations", own_name(result, "caveats")
    status, steps, caveats = (result.variables[name].values.item() for name in names)
    if status == UNCONVERGED:
        message = f"The fit did not converge in {steps} steps. Raise max_iter or tol, or lower the rank."
        warnings.warn(message, ConvergenceWarning, stacklevel=caller_level())
    if caveats:
        warnings.warn(caveats, FitWarning, stacklevel=caller_level())


def _single(plan: Plan, layout: Layout, variables: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """A lone series reports its faults at once, and needs no padding."""
    status = variables["status"].values.item()
    if status == TOO_FEW:
        raise ValueError(_too_few(plan, int(layout.array.count())))
    if status in MESSAGES:
        raise ValueError(MESSAGES[status])
    if "grid" in variables and (grid := variables.pop("grid").values.item()):
        offsets = [u * length for u, length in zip(grid[0], plan.geometry.lengths, strict=True)]
        variables |= grid_solution(layout, offsets, grid[1])
    used = {
        "mode": np.isfinite(variables["damping"].values).sum() // len(layout.axes),
        "singular": variables["rank"].values if plan.harmonics == 1 else int(variables["singular_values"].count()),
    }
    if "criterion" in variables:
        used["trial_rank"] = np.flatnonzero(np.isfinite(variables["criterion"].values))[-1] + 1
    for name, v in variables.items():
        if v.ndim and v.dims[0] in used and used[v.dims[0]] < len(v):
            variables[name] = xr.Variable(v.dims, v.values[: used[v.dims[0]]].copy(), v.attrs)
    return variables


def _too_few(plan: Plan, samples: int) -> str:
    rank = plan.rank or 0
    known = " and the known terms" if plan.unknowns(0) else ""
    if plan.harmonics > 1:
        return (
            f"Too few samples to determine rank {rank} with {plan.harmonics} harmonics{known}: that takes "
            f"{math.ceil(plan.unknowns(rank))} at distinct positions with positive weight"
            f"{' in one channel' if plan.channels > 1 else ''}. Lower the rank or harmonics."
        )
    return (
        f"Too few samples to determine rank {rank}{known}: that takes {math.ceil(plan.unknowns(rank))} at distinct "
        f"positions with positive weight, and the data has at most {samples}. Lower the rank."
    )


def _guarded(plan: Plan, stack: Stack) -> Iterator[Outcome]:
    """The results of a stack. If its linear algebra fails, the rest is halved until the faulty series is alone."""
    left = np.ones(len(stack.rows), bool)
    try:
        for rows, results in outcomes(plan, stack):
            left[np.searchsorted(stack.rows, rows)] = False
            yield rows, results
    except np.linalg.LinAlgError:
        if len(left) == 1:
            yield stack.rows, {"status": np.array([FAILED])}
            return
        for half in np.array_split(np.flatnonzero(left), min(left.sum(), 2)):
            yield from _guarded(plan, stack.take(half))


def _estimate(
    plan: Plan,
    fields: Mapping[str, Field],
    shapes: Mapping[str, tuple[int, ...]],
    stamps: Stamps,
    values: Array,
    weights: Array | None,
) -> dict[str, Array]:
    """The result's variables for ``values (B, C, n)``. ``shapes`` has the padded shape of each for one series."""
    out = {name: blank(field, (len(values), *shapes[name])) for name, field in fields.items()}
    for stack in stacks(plan, values, weights, out["status"]):
        for rows, results in _guarded(plan, stack):
            advance(len(rows))
            for name, result in results.items():
                if name not in out:
                    continue
                if result.ndim == 1 or name in ("fmax", "new_sample_std"):
                    out[name][rows] = result.reshape(len(result), *shapes[name])
                elif result.size:
                    result = result[:, : shapes[name][0]]  # the conjugates of fixed modes need no rows
                    out[name][rows, : result.shape[1]] = result.reshape(*result.shape[:2], *shapes[name][1:])
    out["caveats"] = stamps.added_to(out["caveats"], values, weights)
    return out
