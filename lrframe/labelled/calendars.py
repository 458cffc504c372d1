"""The dates of cftime's calendars, which NumPy has no type for."""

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
