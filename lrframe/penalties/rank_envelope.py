"""The relaxation of the rank that gives its least-squares problem a convex envelope."""

import math

import numpy as np

from lrframe.penalties.inheritance import BuiltInPenalty
from lrframe.support.checks import positive
from lrframe.support.linear import Array


def shrink_envelope(s: Array, tau: float, weight: float) -> Array:
    """Minimise R_τ(x) + weight·‖x − s‖²."""
    if weight <= 1:  # concave below τ, so the minimum is at an end
        return np.where(s * math.sqrt(weight) > tau, s, 0.0)
    return np.where(s >= tau, s, np.maximum(s - tau / weight, 0) * (weight / (weight - 1)))


class RankEnvelope(BuiltInPenalty):
    """R_τ(A) = Σ τ² − max(τ − σ, 0)², which stands in for τ²·rank(A).

    R_τ(A) + ‖A − F‖² is the convex envelope of τ²·rank(A) + ‖A − F‖². Singular values above τ are not
    shrunk, so the fit has none of the nuclear norm's bias.

    Parameters
    ----------
    tau : float
        The level that separates signal from noise, in the units of the matrix's singular values.

    Examples
    --------
    >>> import numpy as np
    >>> RankEnvelope(1.0).shrink(np.array([3.0, 0.75, 0.25]), 2.0)
    array([3. , 0.5, 0. ])
    """

    concavity = 1.0

    def __init__(self, tau: float) -> None:
        self.tau = positive("tau", tau)

    def __repr__(self) -> str:
        return f"RankEnvelope(tau={self.tau!r})"

    def value(self, s: Array) -> float:
        capped = np.minimum(s, self.tau)
        return float(np.sum(capped * (2 * self.tau - capped)))

    def shrink(self, s: Array, weight: float) -> Array:
        return shrink_envelope(s, self.tau, weight)

    def threshold(self, s: Array) -> float:
        return self.tau

    def rank_problem(self) -> tuple[float, float]:
        return self.tau, math.inf
