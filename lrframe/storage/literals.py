"""Attributes and single labels as strict JSON, and back with their types. Nothing is pickled or evaluated."""

import datetime as dt
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lrframe.labelled.calendars import is_cftime
from lrframe.labelled.zones import find_zone, zone_name
from lrframe.storage.widths import stated_dtype


def to_literal(value: Any) -> Any:
    """JSON's own values stand for themselves, and any other is ``{tag: content}``."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind != "V":
        array = np.asarray(value)
        return {"numpy": [array.dtype.str, list(array.shape) if value is array else None, to_literal(_items(array))]}
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"float": str(value)}
    if isinstance(value, list):
        return [to_literal(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": to_literal(list(value))}
    if isinstance(value, Mapping):
        return {"dict": [to_literal(list(pair)) for pair in value.items()]}
    if isinstance(value, complex):
        return {"complex": to_literal([value.real, value.imag])}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    return _pandas_literal(value)


def _items(array: Any) -> list[Any]:
    if array.dtype.kind in "Mm":
        array = array.astype(np.int64)
    elif array.dtype.char in "gG":
        array = array.astype(float if array.dtype.kind == "f" else complex)
    return array.ravel().tolist()


def _pandas_literal(value: Any) -> Any:
    """Missing values, times and intervals."""
    if value is pd.NA or value is pd.NaT:
        return {"missing": str(value)}
    if isinstance(value, dt.datetime):
        tag = "timestamp" if isinstance(value, pd.Timestamp) else "datetime"
        return {tag: [to_literal(pd.Timestamp(value).to_datetime64()), value.tzinfo and zone_name(value.tzinfo)]}
    if isinstance(value, dt.date):
        return {"date": value.isoformat()}
    if isinstance(value, dt.timedelta):
        tag = "duration" if isinstance(value, pd.Timedelta) else "timedelta"
        return {tag: to_literal(pd.Timedelta(value).to_timedelta64())}
    if isinstance(value, pd.Period):
        return {"period": [value.ordinal, value.freqstr]}
    if isinstance(value, pd.Interval):
        return {"interval": to_literal([value.left, value.right, value.closed])}
    if is_cftime(value):
        fields = [getattr(value, name) for name in ("year", "month", "day", "hour", "minute", "second", "microsecond")]
        return {"cftime": [fields, value.calendar, value.has_year_zero]}
    raise TypeError(f"a value of type {type(value).__name__} has no form in a file")


def objects(items: list[Any]) -> Any:
    """A flat object array, even of tuples."""
    return np.fromiter(items, object, len(items))


def _numpy(dtype: str, shape: list[int] | None, items: list[Any]) -> Any:
    array = objects(items) if stated_dtype(dtype).kind == "O" else np.array(items, dtype)
    return array[0] if shape is None else array.reshape(shape)


def _timestamp(moment: np.datetime64, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(moment) if zone is None else pd.Timestamp(moment, tz="UTC").tz_convert(find_zone(zone))


def _cftime(fields: list[int], calendar: str, has_year_zero: bool) -> Any:
    import cftime

    kind: Any = type(cftime.num2date(0, "days since 2000-01-01", calendar))
    return kind(*fields, has_year_zero=has_year_zero)


_READERS: dict[str, Callable[[Any], Any]] = {
    "numpy": lambda content: _numpy(*content),
    "float": float,
    "tuple": tuple,
    "dict": dict,
    "complex": lambda content: complex(*content),
    "bytes": bytes.fromhex,
    "missing": lambda content: pd.NaT if content == "NaT" else pd.NA,
    "timestamp": lambda content: _timestamp(*content),
    "datetime": lambda content: _timestamp(*content).to_pydatetime(),
    "date": dt.date.fromisoformat,
    "duration": pd.Timedelta,
    "timedelta": lambda content: pd.Timedelta(content).to_pytimedelta(),
    "period": lambda content: pd.Period(ordinal=content[0], freq=content[1]),
    "interval": lambda content: pd.Interval(*content),
    "cftime": lambda content: _cftime(*content),
}


def from_literal(literal: Any) -> Any:
    if isinstance(literal, list):
        return [from_literal(item) for item in literal]
    if isinstance(literal, dict):
        ((tag, content),) = literal.items()
        return _READERS[tag](from_literal(content))
    return literal
