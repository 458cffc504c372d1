"""The rank envelope with τ chosen to keep a given number of singular values."""

import math

import numpy as np

from lrframe.penalties.inheritance import BuiltInPenalty
from lrframe.penalties.rank_envelope import shrink_envelope
from lrframe.support.checks import whole
from lrframe.support.linear import EPS, Array


class FixedRank(BuiltInPenalty):
    """The constraint rank(A) ≤ K, by the fixed-K rule of Andersson and Carlsson.

    Parameters
    ----------
    rank : int
        K. A real sinusoid takes two.

    Notes
    -----
    ``shrink`` is that of the rank envelope with τ set to the K-th singular value, and not the projection
    on the constraint. Where the noise is as strong as the K-th component, ``method="fixed_point"`` can
    settle at a rank above K, and reports that rank. The default method does not use ``shrink``.

    Examples
    --------
    >>> import numpy as np
    >>> FixedRank(2).shrink(np.array([3.0, 2.0, 0.5]), 2.0)
    array([3., 2., 0.])
    """

    concavity = 1.0
    _definition = ("value", "shrink", "threshold")  # its shrinkage reads the threshold

    def __init__(self, rank: int) -> None:
        self.rank = whole("rank", rank, 1)

    def __repr__(self) -> str:
        return f"FixedRank(rank={self.rank})"

    def value(self, s: Array) -> float:
        rounding = s.size * EPS * s.max(initial=0.0)
        return 0.0 if np.count_nonzero(s > rounding) <= self.rank else math.inf

    def shrink(self, s: Array, weight: float) -> Array:
        if weight <= 1:
            return np.where(np.arange(s.size) < self.rank, s, 0.0)
        return shrink_envelope(s, self.threshold(s), weight)

    def threshold(self, s: Array) -> float:
        return float(s[self.rank - 1]) if self.rank <= s.size else 0.0

    def rank_problem(self) -> tuple[float, float]:
        return 0.0, self.rank
