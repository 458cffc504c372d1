"""The weights that stand in for a penalty near a matrix: its slopes in the squared singular values."""

import numpy as np

from lrframe.protocols import Penalty
from lrframe.support.linear import Array


def slopes(penalty: Penalty, values: Array) -> Array:
    """Return the penalty's slopes at these singular values, checked.

    A penalty that has none gives those of its Moreau envelope, ``min p(x) + ‖x − s‖²``, which follow from ``shrink``.
    """
    found = penalty.slope(values.copy())
    if found is None:
        return (1 - gains(penalty, values)).clip(0)
    found = np.asarray(found, dtype=float)
    if found.shape != values.shape or not np.all(np.isfinite(found) & (found >= 0)):
        raise ValueError(
            f"{type(penalty).__name__}.slope must return one non-negative value for each singular value, finite "
            f"except at zero, got {found!r}."
        )
    return found


def gains(penalty: Penalty, values: Array) -> Array:
    """Return the factors by which ``shrink``, at a weight of one, multiplies these singular values."""
    shrunk = np.asarray(penalty.shrink(values.copy(), 1.0), dtype=float)
    if shrunk.shape != values.shape or not np.isfinite(shrunk).all():
        raise ValueError(
            f"{type(penalty).__name__}.shrink must return one finite value for each singular value, got {shrunk!r}."
        )
    return np.divide(shrunk, values, out=np.zeros(values.shape), where=values > 0)


def is_steep(penalty: Penalty, count: int) -> bool:
    """Return whether the slope is infinite where all ``count`` singular values are zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        found = penalty.slope(np.zeros(count))
    return found is not None and not np.isfinite(found).all()
