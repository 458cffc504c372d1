"""A penalty: a function of singular values."""

import numpy as np

import lrframe as lr


class ElasticNet(lr.Penalty):
    """strength·Σσ + ridge·Σσ². The first term lowers the rank, and the second makes the minimiser unique.

    Parameters
    ----------
    strength, ridge : float
        The weights of the two terms, which must not be negative.

    Examples
    --------
    >>> ElasticNet(2.0, 1.0).shrink(np.array([3.0, 0.5]), 1.0)
    array([1., 0.])
    """

    concavity = 0.0  # it is convex

    def __init__(self, strength: float, ridge: float) -> None:
        if not (0 <= strength < np.inf and 0 <= ridge < np.inf):
            raise ValueError(f"strength and ridge must be finite and not negative, got {strength} and {ridge}.")
        self.strength, self.ridge = strength, ridge

    def value(self, s: np.ndarray) -> float:
        return float(self.strength * s.sum() + self.ridge * s @ s)

    def shrink(self, s: np.ndarray, weight: float) -> np.ndarray:
        return np.maximum(weight * s - self.strength / 2, 0) / (weight + self.ridge)
