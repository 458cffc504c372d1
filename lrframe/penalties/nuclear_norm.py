"""The sum of the singular values."""

import numpy as np

from lrframe.penalties.inheritance import BuiltInPenalty
from lrframe.support.checks import positive
from lrframe.support.linear import Array


class NuclearNorm(BuiltInPenalty):
    """strength·Σσ, which is convex whatever the measurement and the weights.

    It shrinks the singular values that it keeps, so the fit is biased towards zero.

    Parameters
    ----------
    strength : float
        With the misfit ‖A − F‖², every singular value of F is lowered by half of this.

    Examples
    --------
    >>> import numpy as np
    >>> NuclearNorm(2.0).shrink(np.array([3.0, 0.5]), 1.0)
    array([2., 0.])
    """

    concavity = 0.0

    def __init__(self, strength: float) -> None:
        self.strength = positive("strength", strength)

    def __repr__(self) -> str:
        return f"NuclearNorm(strength={self.strength!r})"

    def value(self, s: Array) -> float:
        return self.strength * float(np.sum(s))

    def shrink(self, s: Array, weight: float) -> Array:
        return np.maximum(s - self.strength / (2 * weight), 0.0)

    def slope(self, s: Array) -> Array:
        return np.divide(self.strength / 2, s, out=np.full(s.shape, np.inf), where=s > 0)
