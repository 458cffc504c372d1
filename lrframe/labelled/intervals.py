"""The cells of a grid over which each datum is a mean: as stated, or as its label and the grid imply."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.errors import FitWarning
from lrframe.labelled.axes import coordinate_axis, plain_labels, read_axis
from lrframe.labelled.calendars import clock, month_cells, month_numbers, month_starts
from lrframe.labelled.quantities import as_positions
from lrframe.labelled.spacing import is_plausible
from lrframe.labelled.targets import labels_on, offsets_on
from lrframe.labelled.zones import in_zone, zone_of
from lrframe.measurements.average import as_pairs
from lrframe.sampling.geometry import find_lattice
from lrframe.support.callers import caller_level
from lrframe.support.linear import Array

_ON_EDGE = 1e-3  # of a step: a cell this close to an edge lies on it, even in single precision
_MID_MONTH = (13, 16)  # whole days into a month: its middle falls from the 14th to the 17th
_DAY = np.timedelta64(1, "D")
_STATE = "State the intervals with bounds=, as (m, 2) starts and stops or m + 1 edges in the grid's labels."


class Cells:
    """One axis of a grid, which finds the cells between labels."""

    def __init__(self, name: str, coordinate: xr.Variable) -> None:
        self.axis, line = coordinate_axis(name, coordinate, "s")
        self.name, self.size, self.falling = name, coordinate.size, line.offsets[0] > line.offsets[-1]
        self.offsets = line.offsets[::-1] if self.falling else line.offsets
        steps = np.diff(self.offsets)
        if (steps <= 0).any():
            raise ValueError(f"grid[{name!r}] must rise or fall, but its labels repeat or are out of order. Sort them.")
        self.slack = _ON_EDGE * steps.min()
        self._padded = np.r_[-steps.max(), self.offsets, self.offsets[-1] + steps.max()]

    def place(self, labels: Any) -> Array:
        """The distances of any labels from the first cell."""
        return offsets_on(self.axis, labels_on(self.axis, labels, self.name))

    def between(self, edges: Array, closed: str = "left") -> Array:
        """The first cell and the one after the last, from ``edges (m, 2)``. Beyond the grid: -1 and ``size + 1``."""
        sides = {"left": (-1, -1), "right": (1, 1), "both": (-1, 1), "neither": (1, -1)}[closed]
        return np.searchsorted(self._padded, edges + self.slack * np.array(sides)) - 1

    def filled(self, cells: Array) -> Array:
        return np.diff(cells.clip(0, self.size))[:, 0] > 0

    def bounds(self, cells: Array) -> Array:
        """For `Average`, in the grid's own order."""
        if not (filled := self.filled(cells)).all():
            raise ValueError(
                f"{np.count_nonzero(~filled)} of the {len(cells)} intervals hold no label of grid[{self.name!r}], the "
                f"first at position {filled.argmin()}. Extend or refine the grid, or drop those data."
            )
        cells = cells.clip(0, self.size)
        return self.size - cells[:, ::-1] if self.falling else cells


class _Readings(NamedTuple):
    """The cells of each interval under each meaning that a label may have."""

    possible: list[Array]
    usual: Array | None  # the one that pandas and xarray give such labels


def _labels(coordinate: xr.Variable) -> Any:
    return coordinate.values if isinstance(coordinate.dtype, np.dtype) else coordinate.to_index()


def stated_bounds(grid: Cells, bounds: Any) -> Array:
    """From starts and stops, edges, or pandas' intervals or periods. An interval holds its start and not its stop."""
    if isinstance(bounds, pd.PeriodIndex):
        return grid.bounds(_periods(grid, bounds))
    if isinstance(getattr(bounds, "dtype", None), pd.IntervalDtype):
        index = pd.IntervalIndex(bounds.to_index() if isinstance(bounds, xr.DataArray) else bounds)
        cells = grid.between(np.stack([grid.place(index.left), grid.place(index.right)], 1), index.closed)
    else:
        bounds = as_positions(bounds, grid.axis, "bounds=")
        flat = bounds if np.ndim(bounds) == 1 else np.ravel(bounds)
        cells = grid.between(np.sort(as_pairs(grid.place(flat).reshape(np.shape(bounds))), 1))
    if cells.min() < 0 or cells.max() > grid.size:
        raise ValueError(
            f"The intervals reach beyond grid[{grid.name!r}]. Extend the grid over them, or if the data are means of "
            "the part within it, shorten them to that."
        )
    return grid.bounds(cells)


def _periods(grid: Cells, periods: pd.PeriodIndex) -> Array:
    edges = (index.to_timestamp().tz_localize(grid.axis.tzinfo) for index in (periods, periods + 1))
    return grid.between(np.stack([grid.place(edge) for edge in edges], 1))


def implied_bounds(grid: Cells, coordinate: xr.Variable) -> Array:
    """From the data's labels. An interval that the grid cuts short is the mean of the part within it."""
    index = coordinate.to_index()
    if isinstance(index, pd.IntervalIndex):
        return stated_bounds(grid, index)
    if isinstance(index, pd.PeriodIndex):
        cells, places = _periods(grid, index), grid.place(index.to_timestamp().tz_localize(grid.axis.tzinfo))
    else:
        places = grid.place(_labels(coordinate))
        cells = _chosen(grid, _readings(grid, _labels(coordinate), places))
    bounds = grid.bounds(cells)
    starts_at_label = cells.min() < 0 and abs(places.min()) < grid.slack
    ends_at_label = cells.max() > grid.size and abs(places.max() - grid.offsets[-1]) < grid.slack
    if starts_at_label or ends_at_label:
        message = (
            f"grid[{grid.name!r}] {'starts at the first' if starts_at_label else 'ends at the last'} label of the "
            "data, so that datum counts as the mean of only a part of its interval. Extend the grid over the whole "
            "interval, or confirm the part with bounds=."
        )
        warnings.warn(message, FitWarning, stacklevel=caller_level())
    return bounds


def _readings(grid: Cells, given: Any, places: Array) -> _Readings:
    """Days and months are even on the local clock, and shorter steps in UTC."""
    labels, zone = plain_labels(given, grid.name), zone_of(given)
    if len(np.unique(places)) < 2:
        raise ValueError(f"One label does not tell how long an interval along {grid.name!r} is. {_STATE}")
    if zone is not None and np.diff(np.unique(labels)).min() > _DAY / 2:
        labels = in_zone(labels, zone).tz_localize(None).to_numpy()
    else:
        zone = None

    def place(edges: Array) -> Array:
        if zone is not None:
            summer = np.ones(edges.size, bool)
            local = pd.DatetimeIndex(edges.ravel()).tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
            edges = plain_labels(local, grid.name).reshape(edges.shape)
        return grid.axis.offsets(edges)

    by_months = _by_months(grid, labels, place) if labels.dtype.kind in "MO" else None
    if by_months and by_months.usual is not None:
        return by_months
    if readings := _by_steps(grid, labels, place, abs(places.min()) < grid.slack) or by_months:
        return readings
    raise ValueError(f"The data's {grid.name!r} labels are uneven, so they do not tell the intervals. {_STATE}")


def _by_months(grid: Cells, labels: Array, place: Callable[[Array], Array]) -> _Readings | None:
    """A label lies in the first, the middle or the last month of its interval, or on the first day after it."""
    cells = month_cells(labels)
    if cells is None or not is_plausible(cells):
        return None
    months = month_numbers(labels)
    length = int(np.ptp(months) // cells.max())

    def after(lead: int) -> Array:
        return grid.between(place(np.stack([month_starts(months - lead + k, labels) for k in (0, length)], 1)))

    dates = clock(labels).astype("M8[us]")
    days = (dates - clock(month_starts(months, labels))) // _DAY
    leads, usual = [0, length // 2, length - 1], None
    if (days == 0).all():
        leads.append(length)
        usual = 0 if length < 12 or (months % 12 == 0).all() else None
    elif (clock(month_starts(months + 1, labels)) - dates <= _DAY).all():
        usual = length - 1
    elif length % 2 and _MID_MONTH[0] <= days.min() <= days.max() <= _MID_MONTH[1]:
        usual = length // 2
    return _Readings([after(lead) for lead in leads], None if usual is None else after(usual))


def _by_steps(grid: Cells, labels: Array, place: Callable[[Array], Array], starts_grid: bool) -> _Readings | None:
    """A label is the start, the middle or the end of its interval. A date at the end may stand for its whole day."""
    axis, line = read_axis(grid.name, labels, "day", "")
    lattice = find_lattice(line)
    if lattice is None or not lattice.exact or not is_plausible(lattice.cells):
        return None
    step = lattice.step

    def after(lead: float, closed: str = "left") -> Array:
        return grid.between(place(axis.labels(line.offsets[:, None] + [-lead, step - lead])), closed)

    possible = [after(0), after(step / 2), after(step / 2, "right"), after(step, "right"), after(step)]
    usual = possible[0] if starts_grid else None
    if labels.dtype.kind in "MO" and ((days := clock(labels).astype("M8[D]")) == clock(labels)).all():
        possible.append(after(step - 1))
        if np.isclose(step, 1):
            usual = possible[0]
        elif np.isclose(step, 7) and np.is_busday(days, weekmask="Sun").all():  # resample("W") labels a week's end
            usual = possible[-1]
    return _Readings(possible, usual)


def _chosen(grid: Cells, readings: _Readings) -> Array:
    """The reading that is usual or tiles the grid, if only one is; or else the only one that covers the grid."""
    valid = [cells for cells in readings.possible if grid.filled(cells).all()]
    likely = [cells for cells in valid if cells.min() == 0 and cells.max() == grid.size]
    if readings.usual is not None and (grid.filled(readings.usual).all() or not likely):
        likely.append(readings.usual)
    candidates = likely or [cells for cells in valid if cells.min() <= 0 and cells.max() >= grid.size]
    if len({cells.clip(0, grid.size).tobytes() for cells in candidates}) != 1:
        raise ValueError(
            f"Cannot tell whether the data's {grid.name!r} labels mark the start, the middle or the end of their "
            f"intervals. {_STATE} Or give a grid that spans exactly those intervals."
        )
    return candidates[0]
