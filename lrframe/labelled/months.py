"""Dates that step by whole calendar months, which count as even although months differ in length."""

import numpy as np

from lrframe.labelled.calendars import clock
from lrframe.support.linear import Array

_DAY = np.timedelta64(1, "D")
_WANDER = 3 * _DAY  # a month's date moves this far to avoid a weekend, or to stay within February
_ANCHORS = (0, 2, 1)  # in half months: a date keeps its distance from its month's start, end or middle


def month_cells(dates: Array) -> Array | None:
    """The place of each date on an axis that steps by whole months, or None if they lie on no such axis."""
    months = month_numbers(dates)
    distinct = np.unique(months)
    if len(distinct) < 2 or len(distinct) != len(np.unique(dates)):
        return None
    _, distances = _anchored(dates)
    if np.ptp(distances) > _WANDER:
        return None
    return (months - distinct[0]) // np.gcd.reduce(np.diff(distinct))


def month_labels(dates: Array, cells: Array) -> Array:
    """A date for each cell of that axis, at the place in its month where the given dates lie in theirs."""
    given = month_numbers(dates)
    months = given.min() + np.ptp(given) // cells.max() * np.arange(cells.max() + 1)
    starts, lengths = _bounds(months, dates)
    anchor, distances = _anchored(dates)
    offsets = lengths * anchor // 2 + np.sort(distances)[len(distances) // 2]
    days_over = np.maximum((offsets - lengths) // _DAY + 1, 0)
    offsets -= days_over * _DAY
    return starts + offsets.astype(object) if dates.dtype.kind == "O" else (starts + offsets).astype(dates.dtype)


def month_numbers(dates: Array) -> Array:
    if dates.dtype.kind == "O":
        return np.array([12 * date.year + date.month - 1 for date in dates])
    return dates.astype("M8[M]").astype(np.int64)


def month_starts(months: Array, like: Array) -> Array:
    if like.dtype.kind != "O":
        return months.astype("M8[M]").astype("M8[us]")
    first = like[0].replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    return np.array([first.replace(year=month // 12, month=month % 12 + 1) for month in months.tolist()])


def _bounds(months: Array, like: Array) -> tuple[Array, Array]:
    """The start and the length of each month, in the calendar of the dates ``like``."""
    starts = month_starts(months, like)
    return starts, clock(month_starts(months + 1, like)) - clock(starts)


def _anchored(dates: Array) -> tuple[int, Array]:
    """The anchor that the dates follow most closely, and the distance of each from it."""
    starts, lengths = _bounds(month_numbers(dates), dates)
    offsets = clock(dates).astype("M8[us]") - clock(starts)
    distances = {anchor: offsets - lengths * anchor // 2 for anchor in _ANCHORS}
    best = min(_ANCHORS, key=lambda anchor: np.ptp(distances[anchor]))
    return best, distances[best]
