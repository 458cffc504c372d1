"""Calendars: the dates of cftime, which NumPy has no type for, and steps of whole months, which count as even."""

import re
from typing import Any

import numpy as np

from lrframe.support.linear import Array

YEAR_DAYS = {"noleap": 365, "all_leap": 366, "360_day": 360}  # the others have 365.25
_CIVIL = ("standard", "proleptic_gregorian")
_EPOCH = 2440588  # the Julian day number of 1970-01-01
_ISO = re.compile(r"(-?\d{1,6})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d)(?:\.(\d{1,6}))?)?)?)?)?)?")


def is_cftime(value: Any) -> bool:
    return type(value).__module__.startswith("cftime")


def calendar_of(dates: Array) -> str | None:
    """The calendar of these dates, or None if it is the one that NumPy counts in."""
    calendar = dates.flat[0].calendar if dates.dtype.kind == "O" and dates.size else None
    return None if calendar in _CIVIL else calendar


def clock(dates: Array) -> Array:
    """cftime dates as datetime64 values that are as far apart, and in the civil calendars are the same days."""
    if dates.dtype.kind != "O":
        return dates
    ticks = [
        ((((d.toordinal() - _EPOCH) * 24 + d.hour) * 60 + d.minute) * 60 + d.second) * 10**6 + d.microsecond
        for d in dates.flat
    ]
    return np.array(ticks, np.int64).view("M8[us]").reshape(dates.shape)


def parse_like(text: str, model: Any) -> Any:
    """An ISO date in the calendar of the cftime date ``model``."""
    if not (match := _ISO.fullmatch(text.strip())):
        raise ValueError(f"{text!r} is not of the form 2001-02-28 or 2001-02-28T12:30:00")
    *parts, fraction = match.groups()
    fields = dict(year=0, month=1, day=1, hour=0, minute=0, second=0)  # noqa: C408
    fields |= {key: int(part) for key, part in zip(fields, parts, strict=True) if part}
    return model.replace(**fields, microsecond=int((fraction or "").ljust(6, "0")))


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


def month_labels(dates: Array, cells: Array, further: int = 0) -> Array:
    """A date for each cell of that axis and for ``further`` ones, placed in its month as the given dates are."""
    given = month_numbers(dates)
    months = given.min() + np.ptp(given) // cells.max() * np.arange(cells.max() + 1 + further)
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
