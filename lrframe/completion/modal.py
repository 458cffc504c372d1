"""The model of `fit`, as one of the rivals in `fill` and `denoise`."""

import numpy as np

from lrframe.modes.plan import Plan
from lrframe.modes.sampling.geometry import Line, place
from lrframe.modes.screening import stacks
from lrframe.modes.strategies import outcomes
from lrframe.support.linear import Array
from lrframe.support.status import TEXT

_MAX_RANK = 24  # beyond it the low-rank steps do as well, and faster
_TOL = 1e-9  # of the refinement: far below any noise


def fit_modes(values: Array, weights: Array, positions: Array | None) -> tuple[Array, float]:
    """The fit of a constant and of the modes that stand out from white noise, and its degrees of freedom."""
    if positions is None:
        lines = [Line(np.arange(n, dtype=float), even=True) for n in values.shape if n > 1]
    else:
        lines = [Line(axis - axis.min(), np.finfo(float).eps) for axis in positions.T if np.ptp(axis)]
    ndim, known = len(lines), weights > 0
    max_rank = min(_MAX_RANK, int(known.sum()) // (2 + 2 * ndim))
    if not max_rank:
        return np.full_like(values, values[known].mean()), 1.0
    options = {"trend": 0, "max_rank": max_rank, "noise": "white", "certify": False, "tol": _TOL}
    plan = Plan(place(lines, positions is None), np.isrealobj(values), 1, np.zeros((0, ndim)), None, **options)  # type: ignore[arg-type]
    (stack,) = stacks(plan, values.reshape(1, 1, -1), weights.reshape(1, 1, -1), np.empty(1, TEXT))
    ((_, result),) = outcomes(plan, stack)
    return np.nan_to_num(result["fitted"]).reshape(values.shape), 1.0 + (1 + ndim) * int(result["rank"][0])
