"""The model of `fit`, as one of the rivals in `fill` and `denoise`."""

from typing import Any, NamedTuple

import numpy as np

from lrframe.modes.pipeline import outcomes
from lrframe.modes.plan import Plan
from lrframe.modes.stacks import stacks
from lrframe.sampling.geometry import Line, place
from lrframe.support.linear import Array
from lrframe.support.status import TEXT

_MAX_RANK = 24  # beyond it the low-rank steps do as well, and faster
_TOL = 1e-9  # of the refinement: far below any noise


class Modes(NamedTuple):
    frequency: Array
    damping: Array
    damping_std: Array
    phase: Array


def _fit(values: Array, weights: Array, positions: Array | None, **options: Any) -> dict[str, Array] | None:
    """The variables of a fit, or None if the samples are too few."""
    if positions is None:
        lines = [Line(np.arange(n, dtype=float), even=True) for n in values.shape if n > 1]
    else:
        lines = [Line(axis - axis.min(), np.finfo(float).eps) for axis in positions.T if np.ptp(axis)]
    max_rank = min(_MAX_RANK, int(np.count_nonzero(weights)) // (2 + 2 * len(lines)))
    if max_rank < options.get("rank", 1):
        return None
    options |= {"max_rank": max_rank, "certify": False, "tol": _TOL}
    plan = Plan(place(lines, positions is None), np.isrealobj(values), 1, np.zeros((0, len(lines))), None, **options)
    (stack,) = stacks(plan, values.reshape(1, 1, -1), weights.reshape(1, 1, -1), np.empty(1, TEXT))
    ((_, result),) = outcomes(plan, stack)
    return result


def fit_modes(values: Array, weights: Array, positions: Array | None) -> tuple[Array, float]:
    """The fit of a constant and of the modes that stand out from white noise, and its degrees of freedom."""
    result = _fit(values, weights, positions, trend=0, noise="white")
    if result is None:
        return np.full_like(values, values[weights > 0].mean()), 1.0
    freedom = 1.0 + (1 + result["fmax"].shape[1]) * int(result["rank"][0])
    return np.nan_to_num(result["fitted"]).reshape(values.shape), freedom


def find_modes(values: Array, weights: Array, positions: Array | None, cycles: int | None = None) -> Modes:
    """On a line, the modes that stand out from a straight line and from noise of any colour; or so many cycles."""
    options: dict[str, Any] = {"trend": 1}
    if cycles:
        options = {"trend": 0, "rank": cycles * (2 if np.isrealobj(values) else 1), "damped": False, "noise": "white"}
    result = _fit(values, weights, positions, **options)
    if result is None:
        return Modes(*np.zeros((len(Modes._fields), 0)))
    found = np.isfinite(result["amplitude"].ravel())
    return Modes(*(result[name].ravel()[found] for name in Modes._fields))
