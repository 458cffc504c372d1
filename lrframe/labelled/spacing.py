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
    found = even_axis(labels, zone)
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
    return Spacing(_fault(cells), cells, axis, skips_weekends(index, axis.to_index()))


def skips_weekends(labels: pd.Index, whole: pd.Index) -> bool:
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


def even_axis(labels: Array, zone: Any, further: int = 0) -> tuple[Array, Any] | None:
    """The cell of each plain label on a rising even axis, and the labels of its cells and of ``further`` ones.

    Hours are even in UTC, but days and months are even on the local clock.
    """
    if zone is None:
        return _even_axis(labels, further)
    local = in_zone(labels, zone).tz_localize(None).to_numpy()
    in_utc, on_clock = _even_axis(labels, further), _even_axis(local, further)
    if in_utc and not (on_clock and np.diff(in_utc[1][:2])[0] >= np.timedelta64(1, "D")):
        return in_utc[0], in_zone(in_utc[1], zone)
    if on_clock:
        summer = np.ones(len(on_clock[1]), bool)
        return on_clock[0], pd.DatetimeIndex(on_clock[1]).tz_localize(
            zone, ambiguous=summer, nonexistent="shift_forward"
        )
    return None


def _even_axis(labels: Array, further: int) -> tuple[Array, Array] | None:
    if (labels == labels[0]).all():
        return None
    axis, line = read_axis("", labels, None, "")
    lattice = find_lattice(line)
    if lattice and lattice.exact and is_plausible(lattice.cells):
        cells, whole = lattice.cells, _lattice_labels(labels, axis, lattice, further)
    elif labels.dtype.kind in "MO" and (months := month_cells(labels)) is not None and is_plausible(months):
        cells, whole = months, month_labels(labels, months, further)
    else:
        return None
    whole = whole.astype(labels.dtype if not further or labels.dtype.kind not in "iu" else np.int64)
    whole[cells] = labels
    return cells, whole


def is_plausible(cells: Array) -> bool:
    """Whether these are the cells of an even axis with gaps, and not uneven positions that were rounded."""
    distinct = np.unique(cells)
    adjacent = np.diff(distinct) == 1
    step_recurs = adjacent.all() or (adjacent.sum() > 1 and adjacent.mean() >= _ADJACENT)
    return bool(step_recurs and distinct[-1] < _SPARSEST * len(distinct))


def _lattice_labels(labels: Array, axis: Axis, lattice: Lattice, further: int) -> Array:
    last = int(lattice.cells.max())
    steps = np.arange(last + 1 + further)
    if labels.dtype.kind == "O":
        return axis.labels(lattice.step * steps)
    if labels.dtype.kind == "f":
        decimals = _DIGITS - int(np.log10(lattice.step))
        return np.array([round(label, decimals) for label in axis.labels(lattice.step * steps).tolist()])
    # Even steps from the least label to the greatest, in integers, since floats would round nanoseconds.
    ticks = labels.astype(np.int64)
    step, rest = divmod(int(ticks.max()) - int(ticks.min()), last)
    return ticks.min() + step * steps + np.rint(rest * steps / last).astype(np.int64)
