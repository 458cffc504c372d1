"""The labels of a forecast, from a number of steps, a duration, a last date or the labels themselves."""

import datetime
import re
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.labelled.axes import plain_labels
from lrframe.labelled.calendars import is_cftime
from lrframe.labelled.continuation import Continuation
from lrframe.labelled.inputs import unpacked
from lrframe.labelled.layout import Layout
from lrframe.labelled.targets import POINT_BYTES, labels_on, offsets_on
from lrframe.support.checks import whole
from lrframe.support.linear import Array
from lrframe.support.memory import require
from lrframe.tasks.components.reading import Timeline, length_of

_CALENDAR = re.compile(r"\s*(\d+)\s*(Y[SE]?|years?|M[SE]?|months?)\s*")
_MONTH = 365.25 / 12 * 86400  # seconds
_SLACK = 0.12  # of a step, by which a duration may fall short of its last label: months differ in length
_SPARSEST = (
    16  # cells for each label, and for each cell of the past, beyond which the steps between labels are left out
)


class Horizon(NamedTuple):
    labels: xr.Variable
    cells: Array  # the rising places to forecast, in the timeline's steps
    rows: Array  # the cell of each label


def _is_date(value: Any) -> bool:
    if isinstance(value, str):
        return bool(re.match(r"\s*\d{4}(-|\s*$)", value))
    return isinstance(value, datetime.date | np.datetime64 | pd.Period) or is_cftime(value)


def _reach(horizon: Any, layout: Layout, last: float) -> float:
    """The offset up to which a duration or a last date reaches."""
    axis = layout.axes[0]
    if _is_date(horizon):
        return float(offsets_on(axis, labels_on(axis, [horizon], axis.name))[0])
    if isinstance(horizon, pd.DateOffset):
        start = pd.Timestamp("2001-01-01")
        horizon = start + horizon - start
    if isinstance(horizon, str) and (match := _CALENDAR.fullmatch(horizon)):
        horizon = pd.Timedelta(seconds=int(match[1]) * (12 if match[2][0] in "Yy" else 1) * _MONTH)
    if (length := length_of(horizon, axis, "horizon=")) is None:
        raise TypeError(
            f"horizon={horizon!r} is not allowed. Pass a number of steps, a duration, a date or new labels."
        )
    return last + length


def _count(steps: float) -> int:
    require(POINT_BYTES * steps, f"A forecast of {steps:,.0f} steps", "Shorten the horizon, or pass a few labels.")
    return int(steps)


def read_horizon(horizon: Any, layout: Layout, line: Timeline) -> Horizon:
    axis, array, last = layout.axes[0], layout.array, float(layout.lines[0].offsets.max())
    name = next((own for own in array.coords if str(own) == axis.name), None)
    coordinate = (
        xr.Variable("x", np.arange(len(layout.lines[0].offsets)))
        if name is None
        else unpacked(array.coords.variables[name])
    )
    onward = Continuation(coordinate.stack(all=coordinate.dims) if coordinate.ndim > 1 else coordinate)

    def continued(steps: float) -> tuple[xr.Variable, Array, Array]:
        labels, cells = onward.labels(_count(steps))
        offsets = axis.offsets(plain_labels(labels, axis.name))
        return (
            labels,
            offsets,
            line.places[-1] + cells if onward.cells == len(line.places) and is_even else offsets / line.length,
        )

    is_even, step = line.job.cells.positions is None, last / max(onward.cells - 1, 1)
    if isinstance(horizon, Number) and not isinstance(horizon, np.timedelta64):
        if not isinstance(horizon, complex) and horizon <= 0:  # type: ignore[operator]
            raise ValueError(f"horizon={horizon!r} does not reach into the future. Pass one step or more.")
        labels, _, places = continued(whole("horizon", horizon, 1))
    elif np.ndim(horizon) == 0:
        reach = _reach(horizon, layout, last) + _SLACK * step
        labels, offsets, places = continued(max((reach - last) / step, 0) + 2)
        labels, places = labels[offsets <= reach], places[offsets <= reach]
        if not len(places):
            raise ValueError(
                f"horizon={horizon!r} ends before the first step after the data. Pass a later or longer one."
            )
    else:
        given = labels_on(axis, horizon, axis.name)
        labels, offsets = given.variable, offsets_on(axis, given)
        if offsets.ndim != 1 or not len(offsets) or offsets.min() <= last:
            raise ValueError(
                f"horizon= must list labels after the data's last, {axis.labels(np.array([last]))[0]}, and not in the "
                "past. For values within the record, use lr.fill or lr.decompose."
            )
        places = offsets / line.length
        if (steps := (offsets.max() - last) / step) <= _SPARSEST * (len(offsets) + len(line.places)):
            _, own, cells = continued(steps + 2)
            places = np.interp(offsets, np.r_[last, own], np.r_[line.places[-1], cells])
    return _in_cells(labels, places, line, is_even)


def _in_cells(labels: xr.Variable, places: Array, line: Timeline, is_even: bool) -> Horizon:
    """Labels on the steps of an even axis are forecast with all the steps between them."""
    steps = np.rint(places - line.places[-1])
    on_steps = is_even and steps.min() >= 1 and np.allclose(steps + line.places[-1], places, 0, 1e-6)
    if on_steps and steps.max() <= _SPARSEST * (len(places) + len(line.places)):
        return Horizon(labels, line.places[-1] + np.arange(1, steps.max() + 1), steps.astype(int) - 1)
    return Horizon(labels, *np.unique(places, return_inverse=True))
