"""An estimator: a method of `fill` and `forecast`."""

from typing import Any

import numpy as np

import lrframe as lr


class Hold(lr.Estimator):
    """Each gap holds the value before it, as the log of a switch or of a set point does.

    It takes only records that mostly repeat their last value, and that do not merely rest at one level, as rain does.

    Examples
    --------
    >>> values = np.array([1.0, np.nan, 3.0, np.nan])
    >>> Hold().estimate(values, 1.0 * np.isfinite(values), np.arange(4.0), None)
    array([1., 1., 3., 3.])
    """

    tasks = ("fill", "forecast")

    def settings(self, values: np.ndarray, weights: np.ndarray, positions: np.ndarray) -> list[None]:
        seen = values[weights > 0]
        repeats = seen[1:] == seen[:-1]
        return [None] if repeats.mean() > 0.8 and len(np.unique(seen[1:][repeats])) > 1 else []

    def estimate(self, values: np.ndarray, weights: np.ndarray, positions: np.ndarray, setting: Any) -> np.ndarray:
        seen = np.flatnonzero(weights)
        before = np.searchsorted(seen, np.arange(len(values)), side="right") - 1
        return values[seen[before.clip(0)]]  # the first value also serves before it
