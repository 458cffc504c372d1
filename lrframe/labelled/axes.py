"""Coordinates of any kind as distances from their smallest value."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.labelled.astropy_times import as_numpy_times, is_astropy_time
from lrframe.labelled.calendars import YEAR_DAYS, calendar_of, clock, is_cftime
from lrframe.labelled.units import SECONDS, split_epoch
from lrframe.labelled.zones import find_zone, zone_name, zone_of
from lrframe.sampling.geometry import Line, even_step
from lrframe.support.ducks import in_memory
from lrframe.support.linear import Array

_RATES = {("s", 1): 1, ("ms", 1): 1e3, ("us", 1): 1e6, ("ns", 1): 1e9}  # ticks in a second
_ALIASES = {"D": "day", "d": "day", "W": "week", "m": "min", "minute": "min", "second": "s", "hour": "h", "Y": "year",
            "yr": "year"}  # fmt: skip


def time_unit(unit: str | None) -> str:
    """The standard name of a unit of time."""
    for name in ("day",) if unit is None else (unit, str(unit).removesuffix("s")):
        if _ALIASES.get(name, name) in SECONDS:
            return _ALIASES.get(name, name)
    raise ValueError(f"unit={unit!r} is not a unit of time. Choose from {', '.join(SECONDS)}.")


def _from_objects(values: Array, name: str) -> Array:
    """Python's and pandas' scalars as NumPy's, if they are all of one kind."""
    items = values.ravel().tolist()
    present = [item for item, missing in zip(items, pd.isna(values.ravel()), strict=True) if not missing]
    if present and all(isinstance(item, pd.Period) for item in present):
        index = pd.PeriodIndex(items).to_timestamp()
    elif present and all(isinstance(item, datetime.date | np.datetime64) for item in present):
        if len({getattr(item, "tzinfo", None) is None for item in present}) > 1:
            raise TypeError(f"The coordinate {name!r} mixes dates with and without a time zone. Give them all one.")
        index = pd.to_datetime(items, utc=True).tz_convert(None)
    elif present and all(isinstance(item, datetime.timedelta | np.timedelta64) for item in present):
        index = pd.to_timedelta(items)
    else:
        index = pd.Index(np.where(pd.isna(values), np.nan, values).ravel().tolist(), tupleize_cols=False)
    return np.asarray(index).reshape(values.shape)


def plain_labels(labels: Any, name: str, complete: bool = True) -> Array:
    """Labels as numbers, datetime64 (in UTC), timedelta64 or cftime dates. A period lies at its start."""
    if isinstance(getattr(labels, "dtype", None), pd.DatetimeTZDtype):
        dates = labels.data if isinstance(labels, xr.DataArray | xr.Variable) else labels
        labels = pd.DatetimeIndex(getattr(dates, "array", dates)).tz_convert(None)
    labels = as_numpy_times(labels) if is_astropy_time(labels) else in_memory(labels)
    values, masked = np.ma.getdata(labels), np.ma.getmask(labels)
    if values.dtype.kind == "O" and any(is_cftime(value) for value in values.flat):
        missing = pd.isna(values)
        if len({getattr(value, "calendar", None) for value in values[~missing]}) > 1:
            raise TypeError(f"The coordinate {name!r} mixes calendars. Convert its dates to one calendar.")
    else:
        if values.dtype.kind == "O":
            values = _from_objects(values, name) if values.size else values.astype(float)
        if not complete:
            return values
        if values.dtype.kind not in "iufMm" or values.dtype.str[1:] in ("m8[M]", "m8[Y]"):
            raise TypeError(
                f"The coordinate {name!r} holds {values.dtype} values such as {values.ravel()[:1].tolist()}, which "
                "are not positions. Convert it to numbers or dates, for example with pandas.to_datetime."
            )
        missing = ~np.isfinite(values)
    missing |= masked
    if complete and missing.any():
        raise ValueError(
            f"The coordinate {name!r} has {np.count_nonzero(missing)} missing or infinite labels "
            "(NaN, NaT, masked or inf). Drop those samples, or give them positions."
        )
    return values


def _kind(labels: Array) -> str:
    if calendar := calendar_of(labels):
        return f"dates of the {calendar} calendar"
    return {"M": "dates", "O": "dates", "m": "durations"}.get(labels.dtype.kind, "numbers")


def _seconds(labels: Array, origin: Array) -> Array:
    """Whole seconds and their fractions are subtracted apart, so that no resolution overflows."""
    if labels.dtype == origin.dtype and labels.size and (rate := _RATES.get(np.datetime_data(labels.dtype))):
        counts, first = labels.astype(np.int64), int(origin.astype(np.int64))
        if max(int(counts.max()) - first, first - int(counts.min())) < 2**63:  # the common case needs no such care
            return (counts - first) / rate
    second = np.timedelta64(1, "s")
    whole = [a.astype(f"{a.dtype.kind}8[s]") for a in (labels, origin)]
    return (whole[0] - whole[1]) / second + ((labels - whole[0]) / second - (origin - whole[1]) / second)


@dataclass(frozen=True)
class Axis:
    """One modelled axis: ``unit`` is that of its distances, and ``origin`` a label."""

    name: str
    origin: Array
    unit: str
    zone: str | None = None  # of dates that had one; ``origin`` is then in UTC
    scale: str | None = None  # of dates that came from astropy, such as "tdb"
    epoch: str = ""  # of numbers such as "days since 2000-01-01"

    @classmethod
    def from_origin(cls, name: str, origin: Array, unit: str, attrs: Mapping[Any, Any]) -> "Axis":
        """The axis whose origin has these `attrs`."""
        return cls(name, origin, unit, attrs.get("time_zone"), attrs.get("time_scale"), attrs.get("epoch", ""))

    @property
    def attrs(self) -> dict[str, str]:
        """What a result must keep beside the origin, to read further labels as these were read."""
        facts = {"time_zone": self.zone, "time_scale": self.scale, "epoch": self.epoch}
        return {key: fact for key, fact in facts.items() if fact}

    @property
    def label_unit(self) -> str:
        """The unit of labels that are numbers."""
        return f"{self.unit} since {self.epoch}" if self.epoch else self.unit

    @property
    def timed(self) -> bool:
        return self.origin.dtype.kind not in "iuf"

    @property
    def tzinfo(self) -> Any:
        return None if self.zone is None else find_zone(self.zone)

    @property
    def seconds(self) -> float:
        """The length of a unit of time. That of a year follows the calendar."""
        if self.unit == "year":
            return 86400 * YEAR_DAYS.get(calendar_of(self.origin) or "", 365.25)
        return SECONDS[self.unit]

    def offsets(self, labels: Array) -> Array:
        """The distance of each of the plain labels from the origin."""
        if not labels.size:
            return np.zeros(labels.shape)
        if (given := _kind(labels)) != (wanted := _kind(self.origin)):
            raise TypeError(f"The axis {self.name!r} holds {wanted}, but got {given}. Pass {wanted}.")
        if self.timed:
            return _seconds(clock(labels), clock(self.origin)) / self.seconds
        if labels.dtype.kind in "iu" and self.origin.dtype.kind in "iu":  # exact beyond 2**53
            return (labels.astype(np.int64) - self.origin.astype(np.int64)).astype(float)
        return labels.astype(float) - float(self.origin)

    def labels(self, offsets: Array) -> Array:
        """The labels at these distances from the origin. Times are rounded to the microsecond."""
        if not self.timed:
            return self.origin + offsets
        steps = np.rint(offsets * self.seconds * 1e6).astype("m8[us]")
        if self.origin.dtype.kind == "O":
            return self.origin + steps.astype(object)
        coarse = self.origin.astype(f"{self.origin.dtype.kind}8[us]")  # nanoseconds span only 292 years
        return (coarse if np.abs(offsets).max(initial=0) * self.seconds > 9e9 else self.origin) + steps


def _rounding(labels: Array) -> tuple[float, float]:
    """The floating-point error of numeric labels, and the last decimal place that they use."""
    if labels.dtype.kind != "f":
        return 0.0, 0.0
    spread = (np.arange(256) * 0.6180339887 % 1 * len(labels)).astype(int)  # a fixed stride could hit round ones only
    sample = (labels[spread] if len(labels) > 256 else labels).astype(float)
    largest = float(np.abs(labels).max())
    noise = 2 * float(np.finfo(labels.dtype).eps) * largest
    if not 1e-30 < largest < 1e30 or (sample == np.rint(sample)).all():
        return noise if labels.dtype.itemsize == 8 or largest > 2**24 else 0.0, 0.0
    if (sample * 2**10 != np.rint(sample * 2**10)).any() and (sample.astype(np.float32) == sample).all():
        noise = 2 * float(np.finfo(np.float32).eps) * largest  # single precision, widened since
    quanta = 10.0 ** -np.arange(1, 16)[:, None]
    quanta = quanta[quanta[:, 0] > 20 * noise]
    holds = (np.abs(sample - np.rint(sample / quanta) * quanta) <= noise).all(1)
    return noise, float(quanta[holds].max(initial=0))


def sample_axis(name: str, count: int) -> tuple[Axis, Line]:
    """The axis of a dimension that has no coordinate."""
    if count < 2:
        return read_axis(name, np.arange(count), None, "sample")
    return Axis(name, np.zeros((), int), "sample"), Line(np.arange(count, dtype=float), even=True)


def read_axis(name: str, labels: Any, unit: str | None, label_unit: str) -> tuple[Axis, Line]:
    """The axis through ``labels`` and their positions on it. ``unit`` serves times, ``label_unit`` numbers."""
    zone, labels = zone_of(labels), plain_labels(labels, name).ravel()
    timed, origin = labels.dtype.kind not in "iuf", np.asarray(labels.min())
    axis = Axis(name, origin, time_unit(unit) if timed else label_unit, None if zone is None else zone_name(zone))
    offsets = axis.offsets(labels)
    if even_step(offsets):
        return axis, Line(offsets, even=True)
    if not offsets.any():
        raise ValueError(
            f"Every sample lies at {name} = {axis.origin}, so no mode can be found along it. Give more positions, "
            "or leave this axis out."
        )
    if not timed:
        noise, quantum = _rounding(labels)
        return axis, Line(offsets, noise, quantum, quantum or 1.0)
    labels = clock(labels)
    ticks = (t for t in ("s", "ms", "us", "ns") if (labels.astype(f"{labels.dtype.kind}8[{t}]") == labels).all())
    tick = SECONDS[next(ticks, "ns")] / axis.seconds
    return axis, Line(offsets, 0.0, tick, tick)


def coordinate_axis(name: str, coordinate: xr.Variable, unit: str | None) -> tuple[Axis, Line]:
    """`read_axis` for a coordinate, whose attributes say what its labels are."""
    label_unit, epoch = split_epoch(str(coordinate.attrs.get("units", f"unit of {name}")))
    labels = coordinate.values if isinstance(coordinate.dtype, np.dtype) else coordinate
    axis, line = read_axis(name, labels, unit, label_unit)
    return replace(axis, scale=coordinate.attrs.get("time_scale"), epoch="" if axis.timed else epoch), line
