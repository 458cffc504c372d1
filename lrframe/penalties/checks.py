"""Check the parameters of penalties."""

import math
from numbers import Real

import numpy as np


def as_positive(value: float, name: str) -> float:
    """Return ``value`` as a positive finite float, or say that it is not one."""
    level = np.asarray(value)[()]
    if not isinstance(level, Real) or not 0 < float(level) < math.inf:
        raise ValueError(f"{name} must be a positive finite number, got {value!r}.")
    return float(level)
