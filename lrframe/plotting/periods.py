"""Periods in the units that people would say them in."""

from dataclasses import replace

import numpy as np

from lrframe.labelled.axes import Axis
from lrframe.plotting.canvas import literal

# The round periods in each unit of time, besides the powers of ten below and above all of them.
_ROUND = {
    "ns": (1, 3, 10, 30, 100, 300),
    "us": (1, 3, 10, 30, 100, 300),
    "ms": (1, 3, 10, 30, 100, 300),
    "s": (1, 3, 10, 30),
    "min": (1, 3, 10, 30),
    "h": (1, 3, 6, 12),
    "day": (1, 3, 10, 30, 100),
    "year": (1, 2, 5, 10, 20, 50, 100, 200, 500),
}
_SPELLINGS = {
    "second": "s",
    "seconds": "s",
    "minutes": "min",
    "hour": "h",
    "hours": "h",
    "days": "day",
    "years": "year",
}
_LEAST = 2  # of a unit, for it to be used: 25.8 h says more than 1.08 day
_HANDY = 0.1, 1000  # the numbers for which a unit that the user chose is kept


def _lengths(axis: Axis) -> dict[str, float]:
    """The units of time, shortest first, in the axis' unit. Empty if that is not one."""
    own = _SPELLINGS.get(axis.unit, axis.unit)
    if own not in _ROUND and not axis.timed:
        return {}
    return {unit: replace(axis, unit=unit).seconds / replace(axis, unit=own).seconds for unit in _ROUND}


def _text(value: float, unit: str) -> str:
    number = f"{value:.0f}" if 1e3 <= abs(value) < 1e6 else f"{value:.4g}"
    if unit.startswith("unit of "):
        return number
    if unit in ("day", "year", "week", "sample") and number != "1":
        unit += "s"
    return f"{number} {literal(unit)}"


def period_text(period: float, axis: Axis) -> str:
    """Such as "12.42 h", for a period in the axis' unit."""
    lengths = _lengths(axis)
    chosen = lengths.get("day") != 1  # days are the default for dates
    usable = [unit for unit, length in lengths.items() if period >= _LEAST * length]
    if not usable or (chosen and _HANDY[0] <= period < _HANDY[1]):
        return _text(period, axis.unit)
    return _text(period / lengths[usable[-1]], usable[-1])


def _roundness(text: str) -> tuple[bool, bool]:
    """Least for one of a unit, and then for a power of ten."""
    number = text.partition(" ")[0]
    return number != "1", number.strip("0.") != "1"


def round_periods(shortest: float, longest: float, axis: Axis, most: int) -> dict[float, str]:
    """At most so many round periods for the ticks of a logarithmic axis, and their texts."""
    lengths = _lengths(axis)
    ticks = {count * length: _text(count, unit) for unit, length in lengths.items() for count in _ROUND[unit]}
    if not ticks or shortest < min(ticks) or longest > max(ticks):
        decades = np.arange(np.floor(np.log10(shortest)), np.ceil(np.log10(longest)) + 1)
        ticks = {period: _text(period, axis.unit) for period in np.outer(10**decades, (1, 2, 5)).ravel().tolist()}
    inside = [period for period in ticks if shortest <= period <= longest] or [shortest, longest]
    closest = (longest / shortest) ** (1 / (most + 1))
    kept: list[float] = []
    for period in sorted(inside, key=lambda period: _roundness(ticks.get(period, ""))):
        if all(max(period / other, other / period) > closest for other in kept):
            kept.append(period)
    return {period: ticks.get(period) or period_text(period, axis) for period in sorted(kept)}
