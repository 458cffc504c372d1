"""Whether a coordinate steps evenly, and if it does not, the even axis whose cells its labels are."""

import calendar
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.labelled.axes import Axis, plain_labels, read_axis
from lrframe.labelled.calendars import month_cells, month_labels
from lrframe.labelled.zones import in_zone, zone_of
from lrframe.sampling.geometry import Lattice, find_lattice
from lrframe.support.linear import Array

_SPARSEST = 10  # cells for each label. Any rounded positions lie on an even axis that is fine enough
_ADJACENT = 0.1  # the least share of neighbours one step apart, so that a stray label does not set the step
_DIGITS = 10  # of the step, kept in a label that is filled in, so that 0.4 can be selected as 0.4


class Spacing(NamedTuple):
    """How a coordinate departs from even steps. ``cells`` and ``whole`` are None if no even axis holds it."""

    fault: str  # completes "The axis ..."
    cells: Array | None = None  # the place of each label on the even axis
    whole: xr.Variable | None = None  # the coordinate of that axis
    skips_weekends: bool = False


def read_spacing(coordinate: xr.Variable) -> Spacing | None:
    """None if the labels rise or fall evenly, or are not positions, such as names."""
    given = coordinate.values if isinstance(coordinate.dtype, np.dtype) else coordinate
    try:
        labels = plain_labels(given, str(coordinate.dims[0]))
    except TypeError:
        return None
    except ValueError:
        return Spacing("is uneven: some of its labels are missing")
    if len(labels) < 2:
        return None
    zone = zone_of(given)
    found = _even_axis(labels) if zone is None else _even_axis_in_zone(labels, zone)
    if found is None:
        return Spacing("is uneven")
    cells, whole = found
    if (np.diff(cells) <= 0).all():
        cells, whole = cells[0] - cells, whole[::-1]
    if np.array_equal(cells, np.arange(len(cells))):
        return None
    if isinstance(index := coordinate.to_index(), pd.PeriodIndex):
        whole = pd.DatetimeIndex(whole).to_period(index.freq)
    attrs = {key: value for key, value in coordinate.attrs.items() if key not in ("bounds", "climatology")}
    axis = xr.IndexVariable(coordinate.dims, whole, attrs)  # its further cells have no bounds
    return Spacing(_fault(cells), cells, axis, _skips_weekends(index, axis.to_index()))


def _skips_weekends(labels: pd.Index, whole: pd.Index) -> bool:
    """Whether the labels lack every Saturday of the even axis, and every Sunday or Friday."""
    if not isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return False
    unseen = set(whole.day_of_week) - set(labels.day_of_week)
    return unseen in ({calendar.SATURDAY, calendar.SUNDAY}, {calendar.FRIDAY, calendar.SATURDAY})


def _fault(cells: Array) -> str:
    count, present = cells.max() + 1, len(np.unique(cells))
    if present < count:
        return f"is uneven: it lacks {count - present:,} of the {count:,} labels of an even axis"
    return "is uneven: its labels repeat" if present < len(cells) else "is uneven: its labels are out of order"


def _even_axis_in_zone(utc: Array, zone: Any) -> tuple[Array, Any] | None:
    """Hours are even in UTC, but days and months are even on the local clock."""
    if found := _even_axis(utc):
        return found[0], in_zone(found[1], zone)
    if found := _even_axis(in_zone(utc, zone).tz_localize(None).to_numpy()):
        summer = np.ones(len(found[1]), bool)
        return found[0], pd.DatetimeIndex(found[1]).tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
    return None


def _even_axis(labels: Array) -> tuple[Array, Array] | None:
    """The cell of each label on a rising even axis, and the labels of all its cells."""
    if (labels == labels[0]).all():
        return None
    axis, line = read_axis("", labels, None, "")
    lattice = find_lattice(line)
    if lattice and lattice.exact and is_plausible(lattice.cells):
        cells, whole = lattice.cells, _lattice_labels(labels, axis, lattice)
    elif labels.dtype.kind in "MO" and (months := month_cells(labels)) is not None and is_plausible(months):
        cells, whole = months, month_labels(labels, months)
    else:
        return None
    whole = whole.astype(labels.dtype)
    whole[cells] = labels
    return cells, whole


def is_plausible(cells: Array) -> bool:
    """Whether these are the cells of an even axis with gaps, and not uneven positions that were rounded."""
    distinct = np.unique(cells)
    adjacent = np.diff(distinct) == 1
    step_recurs = adjacent.all() or (adjacent.sum() > 1 and adjacent.mean() >= _ADJACENT)
    return bool(step_recurs and distinct[-1] < _SPARSEST * len(distinct))


def _lattice_labels(labels: Array, axis: Axis, lattice: Lattice) -> Array:
    steps = np.arange(lattice.cells.max() + 1)
    if labels.dtype.kind == "O":
        return axis.labels(lattice.step * steps)
    if labels.dtype.kind == "f":
        decimals = _DIGITS - int(np.log10(lattice.step))
        return np.array([round(label, decimals) for label in axis.labels(lattice.step * steps).tolist()])
    # Even steps from the least label to the greatest, in integers, since floats would round nanoseconds.
    ticks = labels.astype(np.int64)
    step, rest = divmod(int(ticks.max()) - int(ticks.min()), int(steps[-1]))
    return ticks.min() + step * steps + np.rint(rest * steps / steps[-1]).astype(np.int64)
