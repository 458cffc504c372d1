"""The labels of a forecast, from a number of steps, a duration, a last date or the labels themselves."""

import datetime
import re
from dataclasses import replace
from numbers import Real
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
_SLACK = 0.12  # of a step, by which a duration may fall short of its last label: months differ in length
# Steps for each label and each cell of the past, beyond which the steps between far labels are not forecast:
_SPARSEST = 16


class Horizon(NamedTuple):
    labels: xr.Variable
    cells: Array  # the rising places to forecast, in the timeline's steps
    rows: Array  # the cell of each label


def _is_date(value: Any) -> bool:
    if isinstance(value, str):
        return bool(re.match(r"\s*\d{4}(-|\s*$)", value))
    return isinstance(value, datetime.date | np.datetime64 | pd.Period) or is_cftime(value)


def _coordinate(layout: Layout) -> xr.Variable:
    """The labels of the modelled axis, as one line."""
    for name, labels in layout.array.coords.variables.items():
        if str(name) == layout.axes[0].name:
            return unpacked(labels.stack(all=labels.dims) if labels.ndim > 1 else labels)
    return xr.Variable("x", np.arange(len(layout.lines[0].offsets)))


class _Future:
    """The axis after the data. Offsets are in its unit, and places in the timeline's steps."""

    def __init__(self, layout: Layout, line: Timeline) -> None:
        self.axis, self.line, self.onward = layout.axes[0], line, Continuation(_coordinate(layout))
        self.last, self.is_even = float(layout.lines[0].offsets.max()), line.job.cells.positions is None
        self.last_label = self.axis.labels(np.array([self.last]))[0]
        self.step = self.last / max(self.onward.cells - 1, 1)

    def steps(self, count: float) -> tuple[xr.Variable, Array, Array]:
        """The labels, offsets and places of so many steps."""
        require(POINT_BYTES * count, f"A forecast of {count:,.0f} steps", "Shorten the horizon, or pass a few labels.")
        labels, cells = self.onward.labels(int(count))
        offsets = self.axis.offsets(plain_labels(labels, self.axis.name))
        if self.is_even and self.onward.cells == len(self.line.places):
            return labels, offsets, self.line.places[-1] + cells
        return labels, offsets, offsets / self.line.length

    def _length(self, duration: Any) -> float | None:
        """Months and years are counted on the calendar, from the last label."""
        if isinstance(duration, str) and self.axis.timed and (match := _CALENDAR.fullmatch(duration)):
            months = int(match[1]) * (12 if match[2][0] in "Yy" else 1)
            if self.axis.origin.dtype.kind != "M":
                return months / 12 * replace(self.axis, unit="year").seconds / self.axis.seconds
            duration = pd.DateOffset(months=months)
        if isinstance(duration, pd.DateOffset) and self.axis.origin.dtype.kind == "M":
            start = pd.Timestamp(self.last_label).as_unit("us")
            duration = start + duration - start
        return length_of(duration, self.axis, "horizon=")

    def until(self, end: Any) -> tuple[xr.Variable, Array]:
        """The labels and places of the steps within a duration, or up to a date."""
        if _is_date(end):
            reach = offsets_on(self.axis, labels_on(self.axis, [end], self.axis.name))[0]
        elif (length := self._length(end)) is not None:
            reach = self.last + length + _SLACK * self.step
        else:
            raise TypeError(f"horizon={end!r} is not allowed. Pass a number of steps, a duration, a date or labels.")
        labels, offsets, places = self.steps(max((reach - self.last) / self.step, 0) + 2)
        if not (within := offsets <= reach + 1e-9 * self.step).any():
            raise ValueError(f"horizon={end!r} ends before the first step after the data. Pass a later or longer one.")
        return labels[within], places[within]

    def at(self, given: Any) -> tuple[xr.Variable, Array]:
        """The labels and places of positions that were given."""
        labels = labels_on(self.axis, given, self.axis.name)
        offsets = offsets_on(self.axis, labels)
        if offsets.ndim != 1 or not len(offsets) or offsets.min() <= self.last:
            raise ValueError(
                f"horizon= must list labels after the data's last, {self.last_label}, and not in the past. For values "
                "within the record, use lr.fill or lr.decompose."
            )
        count = (offsets.max() - self.last) / self.step
        if count > _SPARSEST * (len(offsets) + len(self.line.places)):
            return labels.variable, offsets / self.line.length
        _, steps, places = self.steps(count + 2)
        return labels.variable, np.interp(offsets, np.r_[self.last, steps], np.r_[self.line.places[-1], places])

    def in_cells(self, labels: xr.Variable, places: Array) -> Horizon:
        """Labels on the steps of an even axis are forecast with all the steps between them."""
        end = self.line.places[-1]
        steps = np.rint(places - end)
        on_steps = self.is_even and steps.min() >= 1 and np.allclose(end + steps, places, 0, 1e-6)
        if on_steps and steps.max() <= _SPARSEST * (len(places) + len(self.line.places)):
            return Horizon(labels, end + np.arange(1, steps.max() + 1), steps.astype(int) - 1)
        return Horizon(labels, *np.unique(places, return_inverse=True))


def read_horizon(horizon: Any, layout: Layout, line: Timeline) -> Horizon:
    future = _Future(layout, line)
    if np.ndim(horizon):
        return future.in_cells(*future.at(horizon))
    if not isinstance(horizon, Real) or isinstance(horizon, np.timedelta64):
        return future.in_cells(*future.until(horizon))
    if horizon <= 0:
        raise ValueError(f"horizon={horizon!r} does not reach into the future. Pass one step or more.")
    labels, _, places = future.steps(whole("horizon", horizon, 1))
    return future.in_cells(labels, places)
