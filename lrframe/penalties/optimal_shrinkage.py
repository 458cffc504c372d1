"""The penalty whose shrinkage leaves the least error in white noise."""

import math

import numpy as np

from lrframe.penalties.inheritance import BuiltInPenalty
from lrframe.support.checks import positive
from lrframe.support.linear import Array

_NEWTON_STEPS = 60  # enough for a double root, where each step only halves the error


class OptimalShrinkage(BuiltInPenalty):
    """At a weight of one, ``shrink`` is the rule of Gavish and Donoho, "Optimal shrinkage of singular values".

    Noise lifts a singular value x to y(x) = (√(x² + 4u²) + √(x² + 4βu²))/2, where β is the aspect and
    u = τ/(1 + √β). The penalty's derivative is 2(y(x) − x), so its shrinkage undoes that.

    Parameters
    ----------
    tau : float
        The largest singular value of the noise alone: its standard deviation times √rows + √columns.
    aspect : float
        The matrix's shorter side over its longer.
    """

    concavity = 1.0

    def __init__(self, tau: float, aspect: float = 1.0) -> None:
        self.tau, self.aspect = positive("tau", tau), positive("aspect", aspect)
        root = math.sqrt(self.aspect)
        self._knees = 2 * np.array([[1.0], [root]]) / (1 + root)  # 2u and 2√βu, in units of τ

    def __repr__(self) -> str:
        return f"OptimalShrinkage(tau={self.tau!r}, aspect={self.aspect!r})"

    def value(self, s: Array) -> float:
        return float(self._terms(s / self.tau).sum()) * self.tau**2

    def shrink(self, s: Array, weight: float) -> Array:
        y = s / self.tau
        if weight == 1:
            low, high = np.abs(self._knees[0] - self._knees[1]) / 2, y.clip(1)
            return s * np.sqrt((1 - high**-2) * (1 - (low / high) ** 2))
        x = y.copy()
        for _ in range(_NEWTON_STEPS):  # the cost's derivative is convex, so this descends to its largest root
            roots = np.hypot(x, self._knees)
            derivative = (self._knees**2 / (roots + x)).sum(0) + 2 * weight * (x - y)
            curvature = (x / roots).sum(0) + 2 * (weight - 1)
            x = (x - np.divide(derivative, curvature, out=x.copy(), where=curvature > 0)).clip(0)
        return np.where(self._terms(x) + weight * x * (x - 2 * y) < 0, x, 0) * self.tau

    def threshold(self, s: Array) -> float:
        return self.tau

    def _terms(self, x: Array) -> Array:
        knees = self._knees
        return (knees**2 * (x / (np.hypot(x, knees) + x) + np.arcsinh(x / knees))).sum(0) / 2
