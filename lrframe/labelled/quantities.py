"""The one reader of arguments that have a unit. It converts them, or refuses and names both units.

A unit is stated by a quantity of pint or astropy, by a duration, or by a ``units`` attribute. Plain numbers are in the
unit of the axis or of the data. So are numbers whose attribute names a unit where those have none, since attributes
are often inherited; a quantity is then refused.
"""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.labelled.astropy_times import as_numpy_times, is_astropy_time, time_scale
from lrframe.labelled.axes import Axis, plain_labels
from lrframe.labelled.units import (
    SECONDS,
    converted,
    damping_units,
    frequency_units,
    is_physical,
    rate_base,
    same_epoch,
    split_epoch,
    standard,
)
from lrframe.support.checks import UnitError
from lrframe.support.ducks import held, in_memory, is_quantity, units_of
from lrframe.support.linear import Array


class Stated(NamedTuple):
    """Numbers in the unit that their argument states."""

    numbers: Array
    unit: str
    firm: bool  # the unit is a part of the value, and no mere attribute
    like: Any = None  # the quantity that they came from

    def to(self, target: str | None, what: str, difference: bool = False) -> Array:
        """The numbers in the target unit. None, and the words for an axis without a unit, ask for plain numbers."""
        (unit, epoch), (wanted, start) = split_epoch(self.unit), split_epoch(target or "")
        if target is None or not is_physical(wanted):
            if self.firm and standard(unit):
                raise _refusal(what, self.unit, None)
            return self.numbers
        numbers = converted(self.numbers, unit, wanted, difference, self.like)
        if numbers is None or not (difference or same_epoch(epoch, start)):
            raise _refusal(what, self.unit, target)
        return numbers


def _refusal(what: str, unit: str, target: str | None) -> UnitError:
    if target is None:
        return UnitError(
            f"{what} is in {unit!r}, which does not convert to the plain numbers that it applies to. Give these a "
            "unit too, or pass a number without one."
        )
    return UnitError(f"{what} is in {unit!r}, which does not convert to {target!r}. Pass it in that unit.")


def _attribute(value: Any) -> str | None:
    """A column of `summary` finds its unit under its name."""
    unit = value.attrs.get("units") if isinstance(value, xr.DataArray | xr.Variable | pd.Series) else None
    if isinstance(unit, Mapping):
        unit = unit.get(getattr(value, "name", None))
    return unit if isinstance(unit, str) and value.dtype.kind in "iuf" else None


def _is_duration(value: Any) -> bool:
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    return kind == "m" or isinstance(value, datetime.timedelta) or (is_astropy_time(value) and not time_scale(value))


def _has_unit(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(_has_unit(item) for item in value if not isinstance(item, int | float))
    return isinstance(value, Stated) or bool(units_of(held(value))) or _is_duration(value) or bool(_attribute(value))


def stated(value: Any, what: str) -> Stated | None:
    """The numbers and their unit, or None if the value states none. A list takes the unit of its first item."""
    if isinstance(value, Stated):
        return value
    if not _has_unit(value):
        return None
    if isinstance(value, list | tuple):
        return _joined([stated(item, what) for item in value], what)
    if _is_duration(value):
        return Stated(plain_labels(value, what, complete=False) / np.timedelta64(1, "s"), "s", True)
    inner = held(value)
    unit = units_of(inner).get("units", _attribute(value))
    return Stated(in_memory(inner), str(unit), is_quantity(inner), inner)


def _joined(items: list[Stated | None], what: str) -> Stated:
    known = [item for item in items if item is not None]
    if len(known) < len(items):
        raise UnitError(f"{what} mixes plain numbers with some in {known[0].unit!r}. Give a unit to all, or to none.")
    return known[0]._replace(numbers=np.array([item.to(known[0].unit, what) for item in known]))


def read_labels(values: Any, what: str) -> tuple[Any, dict[str, str]]:
    """The labels that define an axis, without their unit; and the attributes that keep it, or their time scale."""
    if is_astropy_time(values):
        return as_numpy_times(values), {"time_scale": scale} if (scale := time_scale(values)) else {}
    found = None if _holds_durations(values) else stated(values, what)
    if found is not None:
        return found.numbers, {"units": found.unit}
    scale = values.attrs.get("time_scale") if isinstance(values, xr.DataArray | xr.Variable) else None
    return values, {"time_scale": scale} if scale else {}


def _holds_durations(values: Any) -> bool:
    return _holds_durations(values[0]) if isinstance(values, list | tuple) and values else _is_duration(values)


def as_positions(values: Any, axis: Axis, what: str) -> Any:
    """Positions as labels of the axis' own kind and unit. Those that state no unit stay as they are."""
    if time_scale(values):
        return as_numpy_times(values, axis.scale or "utc")
    if axis.scale and (scale := read_labels(values, what)[1].get("time_scale", axis.scale)) != axis.scale:
        raise UnitError(f"{what} is in the time scale {scale!r}, and the axis in {axis.scale!r}. Pass an astropy Time.")
    if axis.timed and _holds_durations(values):
        return read_labels(values, what)[0]
    if (found := stated(values, what)) is None:
        return values
    if not axis.timed:
        return found.to(axis.label_unit, what)
    if axis.origin.dtype.kind != "m":
        raise UnitError(f"{what} is in {found.unit!r}, but the axis {axis.name!r} holds dates. Pass dates.")
    seconds: Array = np.ma.filled(np.ma.asarray(found.to("s", what), float), np.nan)
    return pd.to_timedelta(seconds.ravel(), "s").to_numpy().reshape(seconds.shape)


def as_length(value: Any, axis: Axis, what: str) -> float | None:
    """One distance along the axis in the axis' unit, or None if the value states no unit."""
    found = stated(value, what)
    if found is None or found.numbers.ndim:
        return None
    if axis.timed:
        return float(found.to("s", what, difference=True)) / axis.seconds
    return float(found.to(axis.unit, what, difference=True))


def in_data_units(value: Any, data: xr.DataArray, what: str, difference: bool = False) -> Any:
    """A value of the data, or a ``difference`` of such values as a standard deviation is, in the data's unit."""
    if (found := stated(value, what)) is None:
        return value
    unit = units_of(held(data)).get("units", data.attrs.get("units"))
    return np.asarray(found.to(unit if isinstance(unit, str) else None, what, difference))[()]


def as_frequencies(values: Any, axes: Sequence[Axis], what: str) -> Any:
    """Frequencies in cycles per the unit of each axis. On several axes, the last dimension has one for each."""
    if isinstance(values, list | tuple) and _has_unit(values):
        if len(values) == len(axes) > 1 and not any(isinstance(v, list | tuple) or np.ndim(v) for v in values):
            return [as_frequencies(value, [axis], what) for value, axis in zip(values, axes, strict=True)]
        return [as_frequencies(value, axes, what) for value in values]
    if (found := stated(values, what)) is None:
        return values
    if len(axes) == 1:
        return np.asarray(_cycles(found, axes[0], what))[()]
    if found.numbers.shape[-1:] not in ((), (len(axes),)):
        return found.numbers  # whose shape is refused in its turn
    columns = np.moveaxis(found.numbers * np.ones(len(axes)), -1, 0)
    own = getattr(values, "coords", {}).get("axis_unit")  # a result on unlike axes lists their units
    units = [found.unit] * len(axes) if own is None else map(frequency_units, np.resize(own, len(axes)).tolist())
    each = [found._replace(numbers=column, unit=unit) for column, unit in zip(columns, units, strict=True)]
    return np.stack([_cycles(column, axis, what) for column, axis in zip(each, axes, strict=True)], -1)


def _cycles(found: Stated, axis: Axis, what: str) -> Array:
    """Hertz and other inverse units count cycles. Radians and degrees count parts of one."""
    base = rate_base(found.unit)
    if not is_physical(axis.unit):
        return found.to(None, what)
    if not found.firm and (standard(split_epoch(found.unit)[0]) == standard(axis.unit) or _is_unnamed(base)):
        return found.numbers  # xarray leaves the coordinate's attribute on 1 / step
    calendar = axis.seconds / SECONDS[axis.unit] if axis.timed and standard(base or "") != axis.unit else 1.0
    if base is not None and (length := converted(np.array(1.0), axis.unit, base, True, found.like)) is not None:
        return found.numbers * length * calendar
    for target in (damping_units(axis.unit), "cycle" + damping_units(axis.unit)[1:]):
        if (numbers := converted(found.numbers, found.unit, target, like=found.like)) is not None:
            return numbers * calendar
    raise _refusal(what, found.unit, frequency_units(axis.unit))


def _is_unnamed(base: str | None) -> bool:
    """Whether a rate comes from the fit of an axis that had numbers, but no unit."""
    return base is not None and base != "sample" and not is_physical(base)
