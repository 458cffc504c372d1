"""Checks on arguments."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def as_count(value: Any, name: str) -> int:
    """Return a positive integer, or say why ``value`` is not one."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if value < 1:
        raise ValueError(f"{name} must be at least 1, got {value}.")
    return int(value)


def as_counts(values: Any, name: str) -> tuple[int, ...]:
    """Return one positive integer or several as a tuple."""
    counts = tuple(as_count(value, name) for value in (values if np.iterable(values) else [values]))
    if not counts:
        raise ValueError(f"{name} is empty. Give at least one integer.")
    return counts


def as_numbers(values: Any, name: str, ndim: int, gaps: bool = False) -> Array:
    """Copy ``values`` to double precision, with NaN for masked entries."""
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be an array of real or complex numbers, got dtype {array.dtype}.")
    if array.ndim != ndim or array.size == 0:
        raise ValueError(f"{name} must be {ndim}-D and not empty, got shape {array.shape}. Pass one at a time.")
    array = array.astype(complex if array.dtype.kind == "c" else float)
    if np.ma.isMaskedArray(values):
        array[np.ma.getmaskarray(values)] = np.nan
    if gaps and np.isinf(array).any():
        raise ValueError(f"{name} holds infinite values. Replace them with NaN to treat them as missing.")
    if not gaps and not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinite values. Every entry must be known and finite.")
    if not np.nan_to_num(array).any():
        raise ValueError(f"{name} is zero or missing everywhere, so there is nothing to fit.")
    return array
