"""astropy's Time and TimeDelta as NumPy's dates and durations."""

from typing import Any

import numpy as np

from lrframe.support.linear import Array

_NANOSECOND_DAYS = 106_000  # from zero, which is about as far as 64 bits of nanoseconds reach


def is_astropy_time(values: Any) -> bool:
    """Whether this is a Time or a TimeDelta."""
    return hasattr(type(values), "jd1") and hasattr(type(values), "scale")


def time_scale(values: Any) -> str | None:
    """The scale of a Time, such as "utc" or "tdb". Nothing else has one."""
    return values.scale if is_astropy_time(values) and not hasattr(type(values), "to") else None


def as_numpy_times(values: Any, scale: str | None = None) -> Array:
    """Durations, or the dates that a clock of this scale shows: by default, of the Time's own. Masked ones are NaT."""
    missing = np.broadcast_to(values.mask, values.shape)
    if time_scale(values) is None:
        whole, fraction = np.asarray(values.jd1), np.asarray(values.jd2)
        days = np.rint(whole)
        ticks = _ticks(days, (whole - days + fraction) * 86400)
    else:
        fields = np.asarray(getattr(values, scale or values.scale).ymdhms)
        months = (12 * (fields["year"].astype(np.int64) - 1970) + fields["month"] - 1).astype("M8[M]")
        days = months.astype("M8[D]").astype(np.int64) + fields["day"] - 1
        ticks = np.datetime64(0, "s") + _ticks(days, 3600 * fields["hour"] + 60 * fields["minute"] + fields["second"])
    return np.where(missing, np.array("NaT", ticks.dtype), ticks)


def _ticks(days: Array, seconds: Array) -> Array:
    """Durations in the finest resolution that holds them."""
    unit, rate = ("ns", 10**9) if np.abs(days).max(initial=0) < _NANOSECOND_DAYS else ("us", 10**6)
    counts = days.astype(np.int64) * (86400 * rate) + np.rint(seconds * rate).astype(np.int64)
    return np.asarray(counts).astype(f"m8[{unit}]")
