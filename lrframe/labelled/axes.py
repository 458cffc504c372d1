"""Coordinates of any kind as distances from their smallest value."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lrframe.exponentials.geometry import Line
from lrframe.fourier import Array

_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0, "week": 604800.0,
            "year": 365.25 * 86400}  # fmt: skip
_ALIASES = {"D": "day", "d": "day", "W": "week", "m": "min", "minute": "min", "second": "s", "hour": "h", "Y": "year",
            "yr": "year"}  # fmt: skip


def time_unit(unit: str | None) -> str:
    """The standard name of a unit of time."""
    for name in ("day",) if unit is None else (unit, str(unit).removesuffix("s")):
        if _ALIASES.get(name, name) in _SECONDS:
            return _ALIASES.get(name, name)
    raise ValueError(f"unit={unit!r} is not a unit of time. Choose from {', '.join(_SECONDS)}.")


def plain_labels(labels: Any, name: str) -> Array:
    """Labels as numbers, datetime64 (in UTC) or timedelta64."""
    values = np.asarray(labels)
    if values.dtype.kind == "O" and values.size:
        index = pd.Index(values.ravel().tolist())
        if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
            index = index.tz_convert(None)
        values = np.asarray(index).reshape(values.shape)
    if values.dtype.kind not in "iufMm":
        raise TypeError(
            f"The coordinate {name!r} holds {values.dtype} values such as {values.ravel()[:1].tolist()}, which are "
            "not positions. Convert it to numbers or dates, for example with pandas.to_datetime."
        )
    if not np.isfinite(values).all():
        raise ValueError(
            f"The coordinate {name!r} has {np.count_nonzero(~np.isfinite(values))} missing or infinite labels "
            "(NaN, NaT or inf). Drop those samples, or give them positions."
        )
    return values


def _seconds(labels: Array, origin: Array) -> Array:
    """Whole seconds and their fractions are subtracted apart, so that no resolution overflows."""
    second = np.timedelta64(1, "s")
    whole = [a.astype(f"{a.dtype.kind}8[s]") for a in (labels, origin)]
    return (whole[0] - whole[1]) / second + ((labels - whole[0]) / second - (origin - whole[1]) / second)


@dataclass(frozen=True)
class Axis:
    """One modelled axis: ``unit`` is that of its distances, and ``origin`` a label."""

    name: str
    origin: Array
    unit: str

    @property
    def timed(self) -> bool:
        return self.origin.dtype.kind not in "iuf"

    def offsets(self, labels: Array) -> Array:
        """The distance of each of the plain labels from the origin."""
        kinds = [{"M": "dates", "m": "durations"}.get(a.dtype.kind, "numbers") for a in (labels, self.origin)]
        if kinds[0] != kinds[1]:
            raise TypeError(f"The axis {self.name!r} holds {kinds[1]}, but got {kinds[0]}. Pass {kinds[1]}.")
        if kinds[0] != "numbers":
            return _seconds(labels, self.origin) / _SECONDS[self.unit]
        if labels.dtype.kind in "iu" and self.origin.dtype.kind in "iu":  # exact beyond 2**53
            return (labels.astype(np.int64) - self.origin.astype(np.int64)).astype(float)
        return labels.astype(float) - float(self.origin)

    def labels(self, offsets: Array) -> Array:
        """The labels at these distances from the origin. Times are rounded to the microsecond."""
        if not self.timed:
            return self.origin + offsets
        return self.origin + np.rint(offsets * _SECONDS[self.unit] * 1e6).astype("m8[us]")


def _rounding(labels: Array) -> tuple[float, float]:
    """The floating-point error of numeric labels, and the last decimal place that they use."""
    if labels.dtype.kind != "f":
        return 0.0, 0.0
    sample = labels[:: max(1, len(labels) // 256)].astype(float)
    largest = float(np.abs(sample).max())
    noise = 2 * float(np.finfo(labels.dtype).eps) * largest
    if not 1e-30 < largest < 1e30 or (sample == np.rint(sample)).all():
        return noise * (labels.dtype.itemsize == 8 or largest > 2**24), 0.0
    if (sample * 2**10 != np.rint(sample * 2**10)).any() and (sample.astype(np.float32) == sample).all():
        noise = 2 * float(np.finfo(np.float32).eps) * largest  # single precision, widened since
    quanta = 10.0 ** -np.arange(1, 16)[:, None]
    quanta = quanta[quanta[:, 0] > 20 * noise]
    holds = (np.abs(sample - np.rint(sample / quanta) * quanta) <= noise).all(1)
    return noise, float(quanta[holds].max(initial=0))


def read_axis(name: str, labels: Any, unit: str | None, label_unit: str) -> tuple[Axis, Line]:
    """The axis through ``labels`` and their positions on it. ``unit`` serves times, ``label_unit`` numbers."""
    labels = plain_labels(labels, name)
    timed = labels.dtype.kind in "Mm"
    axis = Axis(name, np.asarray(labels.min()), time_unit(unit) if timed else label_unit)
    offsets = axis.offsets(labels)
    if not offsets.any():
        raise ValueError(
            f"Every sample lies at {name} = {axis.origin}, so no mode can be found along it. Give more positions, "
            "or leave this axis out."
        )
    if not timed:
        noise, quantum = _rounding(labels)
        return axis, Line(offsets, noise, quantum, quantum or 1.0)
    ticks = (t for t in ("s", "ms", "us", "ns") if (labels.astype(f"{labels.dtype.kind}8[{t}]") == labels).all())
    tick = _SECONDS[next(ticks, "ns")] / _SECONDS[axis.unit]
    return axis, Line(offsets, 0.0, tick, tick)
