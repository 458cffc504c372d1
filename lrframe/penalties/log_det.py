"""The logarithm of a regularised determinant: a smooth stand-in for the rank."""

import math
from functools import cached_property

import numpy as np

from lrframe.penalties.inheritance import BuiltInPenalty
from lrframe.support.checks import positive
from lrframe.support.linear import Array

_NEWTON_STEPS = 100  # enough for a triple root, where each step gains only a third


class LogDet(BuiltInPenalty):
    """strength·Σ log(1 + σ²/ε), which is strength·log det(I + A*A/ε).

    It damps singular values below √ε and hardly touches large ones. None is set to zero, so it suits records
    that are only roughly of low rank.

    Parameters
    ----------
    strength : float
        The weight of the penalty, in the units of the misfit.
    epsilon : float
        ε, the square of the singular value that separates signal from noise.

    Notes
    -----
    The second derivative is least at σ² = 3ε, which gives ``concavity`` = strength / (8ε). Where ``weight`` is
    below that, ``shrink`` can have two local minima to choose from, and returns the lower.

    Examples
    --------
    >>> import numpy as np
    >>> LogDet(1.0, 0.01).shrink(np.array([10.0, 0.5]), 1.0).round(3).tolist()
    [9.899, 0.005]
    """

    def __init__(self, strength: float, epsilon: float) -> None:
        self.strength = positive("strength", strength)
        self.epsilon = positive("epsilon", epsilon)

    @cached_property
    def concavity(self) -> float:  # type: ignore[override]
        return self.strength / self.epsilon / 8

    def __repr__(self) -> str:
        return f"LogDet(strength={self.strength!r}, epsilon={self.epsilon!r})"

    def value(self, s: Array) -> float:
        return float(np.sum(self._terms(s)))

    def slope(self, s: Array) -> Array:
        return (math.sqrt(self.strength) / np.hypot(s, math.sqrt(self.epsilon))) ** 2

    def shrink(self, s: Array, weight: float) -> Array:
        # The stationary points are the roots of x³ − sx² + (ε + strength/weight)x − sε, here scaled to order 1.
        reach = math.sqrt(self.epsilon + self.strength / weight)
        scale = np.maximum(s, reach)
        top = s / scale
        roots = _outer_roots(top, (reach / scale) ** 2, top * (math.sqrt(self.epsilon) / scale) ** 2)
        low, high = roots * scale
        has_low, has_high = roots != top / 3
        low_is_better = self._terms(high) - self._terms(low) > weight * (high - low) * (2 * s - low - high)
        return np.asarray(np.where(has_low & (low_is_better | ~has_high), low, high))

    def _terms(self, s: Array) -> Array:
        ratio = s / math.sqrt(self.epsilon)
        large = np.maximum(ratio, 1.0)
        return self.strength * (2 * np.log(large) + np.log1p((np.minimum(ratio, 1.0) / large) ** 2))


def _outer_roots(a: Array, b: Array, c: Array) -> Array:
    """Return the least root of x³ − ax² + bx − c below a/3 and the largest above, or a/3 where there is none.

    The roots lie between 0 and a. The cubic is concave below a/3 and convex above, so Newton's method moves
    steadily inwards from either end.
    """
    middle = a / 3
    x = np.stack([np.zeros_like(a), a])
    for _ in range(_NEWTON_STEPS):
        value, derivative = ((x - a) * x + b) * x - c, (3 * x - 2 * a) * x + b
        move = np.divide(value, derivative, out=x - middle, where=derivative > 0)
        moved = np.clip(np.where(derivative > 0, x - move, middle), np.minimum(x, middle), np.maximum(x, middle))
        if np.array_equal(moved, x):
            break
        x = moved
    return x
