"""What `decompose`, `forecast` and `ssa` share: the cells of the axis, known periods, and the loop over a batch."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.completion.cells import find_cells
from lrframe.completion.parts import Workspace
from lrframe.completion.series import Job, Series
from lrframe.completion.settings import FEWEST
from lrframe.completion.wandering.selection import Wishes
from lrframe.errors import FitWarning
from lrframe.labelled.axes import Axis
from lrframe.labelled.batches import Field, apply_kernel, reports_by_status
from lrframe.labelled.layout import Layout
from lrframe.labelled.quantities import as_length
from lrframe.labelled.stamps import Stamps
from lrframe.support.callers import caller_level
from lrframe.support.checks import unitless
from lrframe.support.linear import Array
from lrframe.support.progress import advance
from lrframe.support.status import CAVEATS, FAILED, MESSAGES, OK, TEXT, TOO_FEW, screen
from lrframe.tasks.completing.replacement import read_methods, read_settings

# One series' values and weights (C, n), and its own part of each output -> its caveats, or None if it is too short.
Work = Callable[[Array, Array, dict[str, Array], Workspace], list[str] | None]
STATUS = {
    "status": Field((), TEXT, {"long_name": "ok, or what is wrong with the series"}),
    "caveats": Field(
        (), CAVEATS, {"long_name": "why the result may mislead, and what to do; empty if there is no sign of it"}
    ),
}
_NYQUIST = 1.99  # steps: the shortest period, with room for the mean length of a month


def read_job(layout: Layout, task: str = "fill", method: Any = "auto", bounds: Any = None) -> Job:
    """The cells of the data, with the default settings of `fill`."""
    cells, given = find_cells(list(layout.lines), layout.product), {"window": None, "seed": 0, "circular": None}
    method, methods = read_methods(task, method)
    settings = read_settings(layout, cells, methods, None, None, "log_det", method=method, bounds=bounds, **given)
    return Job(cells, layout.shape(layout.shared), settings)


@dataclass(frozen=True)
class Timeline:
    """The one modelled axis. ``places`` are those of its cells, in steps of this ``length`` in the axis' unit."""

    job: Job
    places: Array
    length: float
    wishes: Wishes  # with the frequencies of the given periods and of the calendar, in radians for each step

    @classmethod
    def read(cls, task: str, layout: Layout, periods: Any, **options: Any) -> "Timeline":
        if len(layout.axes) > 1:
            raise ValueError(
                f"{task} works along one axis, but {len(layout.axes)} are modelled. Name one dimension of a DataArray "
                "in dim=. The others are a batch, or channels if shared= names them."
            )
        job = read_job(layout, "fill" if task == "decompose" else task, **options)
        (count,), positions = job.cells.shape, job.cells.positions
        if count < FEWEST:
            raise ValueError(too_short(task))
        places = np.arange(count, dtype=float)
        if positions is not None:
            places = positions[:, 0] / np.median(np.diff(positions[:, 0]))
        length = float(layout.lines[0].offsets.max() / places[-1])
        known = _frequencies(periods, layout, length, places, positions is None)
        return cls(job, places, length, Wishes(known, _calendar(layout.axes[0], length)))

    def prepared(self, values: Array, weights: Array) -> Series | None:
        """One series in its cells, without the channels that are too short; or None if they all are."""
        cells = self.job.cells
        counts = (cells.mark(weights > 0) if cells.index is not None else weights.T > 0).sum(0)
        if counts.max() < FEWEST:
            return None
        series = self.job.prepared(values, np.where(counts[:, None] >= FEWEST, weights, 0))
        return series if series.trust.any(1).sum() >= FEWEST else None


def too_short(task: str) -> str:
    return f"The record is too short: {task} needs at least {FEWEST} observed samples at distinct positions."


def length_of(value: Any, axis: Axis, what: str) -> float | None:
    """A duration or a quantity in the axis' unit, or None for a plain number."""
    if isinstance(value, str):
        try:
            value = pd.Timedelta(value)
        except ValueError as error:
            raise ValueError(
                f"{what}{value!r} is not a fixed duration. Pass one such as '365.25D' or '12h'."
            ) from error
    return as_length(value, axis, what)


def _calendar(axis: Axis, length: float) -> list[float]:
    """The frequencies of the year, the week and the day, if the axis holds dates."""
    if axis.origin.dtype.kind not in "MO":
        return []
    return [2 * np.pi * length * axis.seconds / replace(axis, unit=unit).seconds for unit in ("year", "week", "day")]


def _period(given: Any, layout: Layout) -> float:
    """In the axis' unit."""
    length = length_of(given, layout.axes[0], "periods=")
    period = np.asarray(unitless("periods", given) if length is None else length)
    is_number = period.ndim == 0 and period.dtype.kind in "iuf" and np.isfinite(period)
    if not is_number or (period < 0 and layout.array.dtype.kind != "c"):
        raise ValueError(f"periods= holds {given!r}. Pass positive numbers or durations.")
    return float(period)


def _frequencies(periods: Any, layout: Layout, length: float, places: Array, is_even: bool) -> list[float]:
    if periods is None:
        return []
    is_lone, found = not isinstance(periods, list | tuple | set) and np.ndim(periods) == 0, []
    for given in [periods] if is_lone else periods:
        steps = _period(given, layout) / length
        if not (_NYQUIST if is_even else 0) < abs(steps) <= places[-1] + 1:
            raise ValueError(
                f"The period {given!r} is {abs(steps):.3g} steps, but it must lie between two steps and the record's "
                f"{places[-1] + 1:.0f}. Numbers are in the axis' unit, {layout.axes[0].unit!r}, and not in samples: "
                f"one step is {length:.6g}."
            )
        found.append(2 * np.pi / steps)
    return list(dict.fromkeys(found))


def _kernel(
    work: Work, blanks: Mapping[str, tuple[int, Field]], stamps: Stamps, values: Array, weights: Array | None
) -> dict[str, Array]:
    out = {name: np.zeros((len(values), size)[: 1 + bool(own.dims)], own.dtype) for name, (size, own) in blanks.items()}
    screened, trust, out["status"][:] = screen(values, weights)
    trust, workspace = np.ones(values.shape) if trust is None else trust, Workspace()
    for row in np.flatnonzero(out["status"] == OK).tolist():
        advance(1)
        try:
            doubts = work(screened[row], trust[row], {name: own[row, ...] for name, own in out.items()}, workspace)
        except np.linalg.LinAlgError:
            out["status"][row] = FAILED
            continue
        out["status"][row], out["caveats"][row] = TOO_FEW if doubts is None else OK, "\n".join(doubts or [])
    for own in out.values():
        if own.dtype.kind in "fc":
            own[out["status"] != OK] = np.nan
    return out | {"caveats": stamps.added_to(out["caveats"], values, weights)}


def each_series(
    task: str, layout: Layout, work: Work, fields: Mapping[str, Field], sizes: Mapping[Any, int]
) -> dict[str, xr.Variable]:
    """The outputs of ``work``, which gets each as a flat array of zeros. ``sizes`` has those of the new dimensions."""
    fields, lengths = {**fields, **STATUS}, {**layout.array.sizes, **sizes}
    if clash := sorted({*fields, *sizes} & set(layout.array.dims)):
        raise ValueError(f"The result needs the names {clash}, which the data uses for dimensions. Rename these.")
    blanks = {name: (math.prod(lengths[dim] for dim in field.dims), field) for name, field in fields.items()}
    variables = apply_kernel(layout, partial(_kernel, work, blanks, Stamps.read(layout)), fields, sizes)
    if not reports_by_status(layout):
        status, doubts = (variables[name].values.item() for name in STATUS)
        if status != OK:
            own = {
                TOO_FEW: too_short(task),
                FAILED: f"The linear algebra of {task} failed. Look for wild values or weights.",
            }
            raise ValueError((MESSAGES | own)[status])
        if doubts:
            warnings.warn(doubts, FitWarning, stacklevel=caller_level())
    return variables
