"""Checks of single arguments, with errors that name the argument and what it may be."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from lrframe.support.ducks import held, is_quantity, magnitude, units_of


class _NotWhole(TypeError, ValueError):
    """Either way of catching a count such as 2.5 is fair."""


class UnitError(TypeError, ValueError):
    """An argument's unit does not convert to the one that it must have."""


def unitless(name: str, value: Any, wanted: str = "a plain number") -> Any:
    """The value, unless it is a quantity whose unit would be lost."""
    for item in value if isinstance(value, list | tuple) else [value]:
        if is_quantity(held(item)) and (unit := units_of(held(item))["units"]) not in ("", "dimensionless"):
            raise UnitError(f"{name} is in {unit!r}, but has no unit here. Pass {wanted}.")
    return value


def whole(name: str, value: Any, least: int = 0, most: float = math.inf) -> int:
    bounds = f"at least {least}" if most == math.inf else f"from {least} to {most}"
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise _NotWhole(f"{name} must be a whole number (an integer), {bounds}, got {value!r}.")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} must be {bounds}, and a whole number, got {value!r}.")
    return int(value)


def positive(name: str, value: Any) -> float:
    level = np.asarray(magnitude(unitless(name, value)))[()]
    if not isinstance(level, Real) or not 0 < float(level) < math.inf:
        raise ValueError(f"{name} must be a positive finite number, got {value!r}.")
    return float(level)


def choice(name: str, value: Any, options: tuple[Any, ...]) -> None:
    if np.ndim(value) or value not in options:
        raise ValueError(f"{name}={value!r} is not known. Choose from {', '.join(map(repr, options))}.")


def as_dims(dims: Any) -> tuple[int, ...]:
    """Return a size or a shape as a shape."""
    return tuple(whole("each size in dims", n, 1) for n in (dims if np.iterable(dims) else [dims]))
