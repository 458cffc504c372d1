"""The labels that follow those of a coordinate: even steps, calendar months, local days or working days."""

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.labelled.axes import plain_labels, read_axis
from lrframe.labelled.spacing import even_axis, skips_weekends
from lrframe.labelled.zones import in_zone, zone_of
from lrframe.support.linear import Array

_WEEK = 7  # days
_LAST_DAY = np.datetime64("2261-01-01")  # that nanoseconds can hold, with a margin


class Continuation:
    """An axis without even steps goes on by its median step. ``cells`` is its number of steps, plus one."""

    def __init__(self, coordinate: xr.Variable) -> None:
        given = coordinate.values if isinstance(coordinate.dtype, np.dtype) else coordinate
        self._zone, self._labels = zone_of(given), np.unique(plain_labels(given, "x"))
        self._attrs = {
            key: own for key, own in coordinate.attrs.items() if key not in ("bounds", "climatology", "actual_range")
        }
        self._axis, line = read_axis("", self._labels, None, "")
        self._last, self._step = line.offsets[-1], float(np.median(np.diff(line.offsets)))
        found = even_axis(self._labels, self._zone)
        self.cells: int = round(self._last / self._step) + 1 if found is None else len(found[1])

    def labels(self, count: int) -> tuple[xr.Variable, Array]:
        """So many further labels, and the number of steps from the last of the coordinate's to each."""
        labels, steps = self._labels, np.arange(1, count + 1)
        if labels.dtype == "M8[ns]" and (2 * count + _WEEK) * self._step > (
            _LAST_DAY - labels[-1].astype("M8[D]")
        ).astype(int):
            labels = labels.astype("M8[us]")
        if (found := even_axis(labels, self._zone, 2 * count + _WEEK)) is None:
            onward = self._axis.labels(self._last + self._step * steps)
            return xr.Variable("x", onward if self._zone is None else in_zone(onward, self._zone), self._attrs), steps
        cells, whole = found
        if labels.dtype.kind == "M" and skips_weekends((days := pd.DatetimeIndex(whole))[cells], days[: self.cells]):
            steps = 1 + np.flatnonzero(days[self.cells :].day_of_week.isin(days[cells].day_of_week))[:count]
        return xr.Variable("x", whole[self.cells - 1 + steps], self._attrs), steps
