"""The units of rates along an axis, and quantities in the axis' own units."""

from typing import Any

import xarray as xr

from lrframe.support.ducks import held, is_quantity


def _is_physical(unit: str) -> bool:
    return unit not in ("sample", "axis_unit") and not unit.startswith("unit of ")


def _divisor(unit: str) -> str:
    """A compound unit needs brackets to be divided by as a whole."""
    unit = unit.strip() or "1"
    return unit if unit.isidentifier() or unit == "1" or not _is_physical(unit) else f"({unit})"


def frequency_units(unit: str) -> str:
    return f"cycles per {_divisor(unit)}"


def damping_units(unit: str) -> str:
    return f"1/{_divisor(unit)}" if _is_physical(unit) else f"per {unit}"


def _converted(quantity: Any, unit: str, target: str, what: str) -> Any:
    try:
        if _is_physical(unit):
            return quantity.m_as(target)
    except (AttributeError, TypeError, ValueError):  # the bases of pint's errors
        pass
    raise ValueError(
        f"{what} is in {quantity.units}, which does not convert to {target!r}. Pass plain numbers in that unit."
    )


def as_positions(values: Any, unit: str, what: str) -> Any:
    """A quantity as numbers on an axis with this unit. Anything else stays as it is."""
    if not is_quantity(quantity := held(values)):
        return values
    numbers = _converted(quantity, unit, unit, what)
    return values.copy(data=numbers, deep=False) if isinstance(values, xr.DataArray) else numbers


def as_frequencies(values: Any, units: set[str], what: str) -> Any:
    """Quantities as cycles per the unit of the axes. Hertz count cycles, although pint takes them for radians."""
    if isinstance(values, list | tuple) and any(map(is_quantity, values)):
        return [as_frequencies(value, units, what) for value in values]
    if not is_quantity(values):
        return values
    if len(units) > 1:
        raise ValueError(f"{what} has one unit, but the axes have {sorted(units)}. Pass plain numbers in those.")
    (unit,) = units
    turns = "radian" in dict(values.to_root_units().unit_items())
    return _converted(values, unit, frequency_units(unit) if turns else damping_units(unit), what)
