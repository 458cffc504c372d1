"""The times of the samples: from the interval and delay in the headers, and back."""

import math
import warnings
from collections.abc import Hashable

import numpy as np
import xarray as xr

from lrframe_seismic.binary import SHORT, SIGNED_SHORT, Binary
from lrframe_seismic.headers import COUNT, DELAY, INDEX, INTERVAL, SCALAR, WAS_DEAD, Headers, Rows

START = "segy_start"
_SLACK = 0.01  # of a sample: how far a written time may be from the coordinate, which may have been rounded
_ROUNDING = 2e-7  # relative: times that differ by less are the same, in single precision too
_SCALARS = (1, -10, -100, -1000, -10000, 10, 100, 1000, 10000)  # those that the standard allows, the plainest first
_PER_SECOND = {  # by the time coordinate's units. Any others count as seconds, as those of a depth axis must
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e3),
    **dict.fromkeys(("us", "µs", "μs", "usec", "microsecond", "microseconds"), 1e6),
    **dict.fromkeys(("ns", "nanosecond", "nanoseconds"), 1e9),
    **dict.fromkeys(("min", "minute", "minutes"), 1 / 60),
    **dict.fromkeys(("h", "hour", "hours"), 1 / 3600),
}
_SCALED = (  # the other fields that the scalar applies to
    *("SourceUpholeTime", "GroupUpholeTime", "SourceStaticCorrection", "GroupStaticCorrection"),
    *("TotalStaticApplied", "LagTimeA", "LagTimeB", "MuteTimeStart", "MuteTimeEND"),
)


def find_interval(binary: Binary, short: np.ndarray, wide: np.ndarray) -> float:
    """The one interval in microseconds that the headers state. ``short`` and ``wide`` are those of the traces.

    With the fixed-length flag, the standard has a reader ignore the traces' own.
    """
    if binary.rules:
        short, wide = short[:1] * 0, wide[:1] * 0
    exact = {float(value) for value in (binary["wide_interval"], *np.unique(wide)) if value}
    whole = {int(value) for value in np.unique(short[wide == 0]) if value}
    if binary["interval"] and not binary["wide_interval"]:  # the extended interval overrides the short one
        whole.add(binary["interval"])
    remedy = "Pass the true one in seconds, as in read_segy(path, interval=0.002)."
    if not exact | whole:
        raise ValueError(f"no header gives the sample interval. {remedy}")
    interval = min(exact or whole)
    if len(exact) > 1 or not 0 < interval < math.inf or (interval <= SHORT and _differ([*whole], interval).any()):
        raise ValueError(
            "its headers disagree on the sample interval, or give an impossible one. In microseconds, the binary "
            f"header has {binary['wide_interval'] or binary['interval']} and the traces have "
            f"{np.unique(np.where(wide != 0, wide, short))[:6].tolist()}. {remedy}"
        )
    return interval


def _differ(short: np.ndarray | list[int], value: float) -> np.ndarray:
    """Which whole numbers are not the value, rounded either way."""
    return ~(abs(np.asarray(short, float) - value) < 1)


def _milliseconds(values: np.ndarray, scalar: np.ndarray) -> np.ndarray:
    return values * np.maximum(scalar, 1.0) / np.maximum(-1.0 * scalar, 1.0)


def find_start(headers: Headers) -> tuple[float, bool]:
    """The first trace's delay in seconds, and whether any other differs."""
    delays = _milliseconds(headers[DELAY], headers[SCALAR])
    other = delays != delays[0]
    if (other & ~headers[WAS_DEAD]).any():
        warnings.warn(
            f"The traces start at different times, from {delays.min():g} to {delays.max():g} ms, and the time "
            f"coordinate is the first trace's. Shift them by their {DELAY} before treating them together.",
            stacklevel=3,
        )
    return float(delays[0]) / 1000, bool(other.any())


def read_clock(data: xr.DataArray, time: Hashable, binary: Binary) -> tuple[float, float]:
    """The first time of the coordinate in seconds, and its interval in microseconds."""
    if time not in data.coords or data.sizes[time] < 2:
        raise ValueError(f"SEG-Y needs 2 or more samples and their times. Assign {time!r} a coordinate in seconds.")
    times = data[time].values
    if times.dtype.kind == "m":
        times = times / np.timedelta64(1, "s")
    else:
        times = times / _PER_SECOND.get(str(data[time].attrs.get("units")).strip(), 1)
    times = times.astype(float)
    steps, span = np.arange(len(times)), 1e6 * (times - times[0])
    mean = span[-1] / steps[-1]
    close = [value for value in (binary["wide_interval"], np.round(mean)) if abs(value - mean) <= _ROUNDING * mean]
    # Seconds-long steps are more often a mistake of units than meant, unless the file had an extended interval.
    longest = math.inf if binary["wide_interval"] else SHORT
    for interval in (*close, *([] if binary.wide else [np.round(mean)]), float(f"{mean:.12g}")):
        if 0 < interval <= longest and abs(span / interval - steps).max() <= _SLACK:
            return float(times[0]), float(interval)
    raise ValueError(
        f"SEG-Y needs even, rising steps of at most 65,535 microseconds, but {time!r} starts {times[:3].tolist()} s. "
        "Give the coordinate in seconds, or set its attribute units='ms'."
    )


def state_sampling(binary: Binary, rows: Rows, samples: int, interval: float) -> None:
    """Put the count and the interval in the binary header, and in the traces' wherever they would be stale."""
    for name, field, value in (("samples", COUNT, samples), ("interval", INTERVAL, interval)):
        fits = value <= SIGNED_SHORT and value % 1 == 0
        changed = value != (binary[f"wide_{name}"] or binary[name])
        short, old = round(value) if value <= SHORT else 0, rows.take(field)
        if not fits:
            binary.widen()
        if not fits or binary[f"wide_{name}"]:
            binary[f"wide_{name}"] = value
        if changed or (binary[name] and _differ(binary[name], value)):
            binary[name] = short
        rows.changed[field] = np.where(changed | ((old != 0) & _differ(old, value)), short, old)


def state_delay(data: xr.DataArray, rows: Rows, start: float, interval: float) -> None:
    """Make the delay that of the time coordinate. Traces that had different delays keep their differences."""
    scalar = rows.take(SCALAR)
    old = _milliseconds(rows.take(DELAY), scalar)
    origin = data[DELAY].attrs.get(START) if DELAY in data.coords else None  # set only if the file's delays differ
    if origin is None:
        first = old[np.argmin(np.where(rows.take(INDEX) < 0, np.inf, rows.take(INDEX)))] / 1000
        origin = data.attrs.get(START, first) if np.ptp(old) else first
    delays = 1000 * start + (old - 1000 * origin)
    others = {name: rows.take(name) for name in _SCALED if name in rows.fields}
    exact = _ROUNDING * max(abs(delays).max(), 1)
    for tolerance, choices in ((exact, (scalar, *_SCALARS)), (_SLACK * interval / 1000, sorted(_SCALARS))):
        for choice in choices:
            unit = _milliseconds(np.ones(()), np.asarray(choice))
            stored = {name: _store(_milliseconds(values, scalar), unit, exact) for name, values in others.items()}
            stored[DELAY] = _store(delays, unit, tolerance)
            if len(fitted := {name: v for name, v in stored.items() if v is not None}) == len(stored):
                rows.changed |= fitted | {SCALAR: np.broadcast_to(choice, delays.shape)}
                return
    raise ValueError(
        f"The first time, {start} s, does not fit the two bytes of {DELAY} with any {SCALAR} that also holds the "
        f"other times in the headers, {list(others)}. Shift the time coordinate, or drop those coordinates."
    )


def _store(times: np.ndarray, unit: np.ndarray, tolerance: float) -> np.ndarray | None:
    """The times as counts of the unit in two bytes, if they are such."""
    counts, limits = np.round(times / unit), np.iinfo(np.int16)
    fits = (abs(counts * unit - times) <= tolerance) & (counts >= limits.min) & (counts <= limits.max)
    return counts.astype(np.int16) if fits.all() else None
