"""Units as text: those of rates along an axis, and the conversion of numbers from one unit to another.

Spellings of one unit and the units of time are known here. The rest is left to pint or astropy, if either is installed.
"""

import importlib
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lrframe.support.ducks import is_pint
from lrframe.support.linear import Array

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0, "week": 604800.0,
           "year": 365.25 * 86400}  # fmt: skip
_SPELLINGS = {  # those of CF, pint and astropy, under one that both libraries read
    "ns": r"nanoseconds?",
    "us": r"microseconds?|[µμ]s|usecs?",
    "ms": r"milliseconds?|msecs?",
    "s": r"seconds?|secs?",
    "min": r"minutes?|mins",
    "h": r"hours?|hrs?",
    "day": r"days?|d",
    "week": r"weeks?|wk",
    "year": r"years?|yrs?",
    "m": r"met(er|re)s?",
    "km": r"kilomet(er|re)s?",
    "deg": r"degrees?(_?(north|east|true|[NET]))?|°",
    "rad": r"radians?",
    "K": r"kelvins?|deg(rees?)?_?K",
    "deg_C": r"(deg(rees?)?[_ ]?|°)?celsius|(deg(rees?)?[_ ]?|°)C",
    "1/s": r"hertz|Hz",
    "": r"1|dimensionless",
}
_RATE = re.compile(r"(?:(?:cycles?|1) ?(?:per |/)|per )\s*(?:(\w[\w ]*)|\((.*)\))|([^\W\d]+)(?:\^|\*\*)?-1")
Converter = Callable[[Array, str, str, bool], Array]


def is_physical(unit: str) -> bool:
    """Whether this is a unit, and not the words that a result has for an axis without one."""
    return unit not in ("sample", "axis_unit") and not unit.startswith("unit of ")


def _divisor(unit: str) -> str:
    """A compound unit needs brackets to be divided by as a whole."""
    unit = unit.strip() or "1"
    return unit if unit.isidentifier() or unit == "1" or not is_physical(unit) else f"({unit})"


def frequency_units(unit: str) -> str:
    return f"cycles per {_divisor(unit)}"


def damping_units(unit: str) -> str:
    return f"1/{_divisor(unit)}" if is_physical(unit) else f"per {unit}"


def standard(unit: str) -> str:
    """One spelling for all those of a unit. Case counts in symbols, as in Ms and ms, but not in words."""
    unit = unit.strip()
    flags = re.IGNORECASE if len(unit) > 3 else re.NOFLAG
    return next((name for name, others in _SPELLINGS.items() if re.fullmatch(others, unit, flags)), unit)


def rate_base(unit: str) -> str | None:
    """The unit in which a rate counts cycles: "day" for "cycles per day", "1/day" or "day-1"."""
    match = _RATE.fullmatch(standard(unit))
    return match and next(group for group in match.groups() if group is not None)


def split_epoch(unit: str) -> tuple[str, str]:
    """CF's "days since 2000-01-01" as the unit and the date. Most units have no date."""
    unit, _, epoch = unit.partition(" since ")
    return unit, epoch.strip()


def same_epoch(first: str, second: str) -> bool:
    """Whether nothing says that two counts start at different dates."""
    if not first or not second or first == second:
        return True
    try:
        return bool(pd.to_datetime(first, utc=True) == pd.to_datetime(second, utc=True))
    except ValueError:
        return False


def converted(numbers: Array, source: str, target: str, difference: bool = False, like: Any = None) -> Array | None:
    """The numbers in the target unit, or None if they do not convert.

    A ``difference`` ignores the zeros of the scales: 1 °C is then 1 K. ``like`` is the quantity that the numbers came
    from, if any, whose library knows their unit best.
    """
    source, target = standard(source), standard(target)
    if source == target:
        return numbers
    if source in SECONDS and target in SECONDS:
        return numbers * SECONDS[source] / SECONDS[target]
    for convert in _libraries(like) if is_physical(source) and is_physical(target) else ():
        with suppress(Exception):  # their parsers raise errors of many kinds at text that is no unit
            return np.asarray(convert(numbers, source, target, difference))
    return None


def _libraries(like: Any) -> Iterator[Converter]:
    if is_pint(like):
        yield partial(_by_pint, type(like))  # of its own registry, which may define further units
    with suppress(ImportError):
        yield partial(_by_pint, importlib.import_module("pint").Quantity)
    with suppress(ImportError):
        yield partial(_by_astropy, importlib.import_module("astropy.units"))


def _by_pint(quantity: Any, numbers: Array, source: str, target: str, difference: bool) -> Array:
    """CF writes "m s-1" for a power. To pint an angle is a plain number, so the radians are counted here."""
    source, target = (re.sub(r"(?<=[a-zA-Z])(-?\d+)\b", r"**\1", u.replace("deg_C", "degC")) for u in (source, target))
    given, wanted = quantity(numbers, source), quantity(1.0, target)
    if difference:
        given, wanted = given - quantity(0.0, source), wanted - quantity(0.0, target)
    angles = [dict(quantity(1.0, unit).to_root_units().unit_items()).get("radian", 0) for unit in (source, target)]
    if angles[0] != angles[1]:
        raise ValueError("one of the units is an angle")
    return given.m_as(wanted.units)


def _by_astropy(units: Any, numbers: Array, source: str, target: str, difference: bool) -> Array:
    with units.imperial.enable():
        convert = partial(units.Unit(source).to, units.Unit(target), equivalencies=units.temperature())
    return convert(numbers) - convert(0.0) if difference else convert(numbers)
