"""The route from a stack of series to their fits with harmonics."""

import numpy as np

from lrframe.modes.harmonics.caveats import caveats
from lrframe.modes.harmonics.channels import channels_of
from lrframe.modes.harmonics.results import results
from lrframe.modes.harmonics.robust import solve_robustly
from lrframe.modes.harmonics.solution import solve
from lrframe.modes.plan import Plan
from lrframe.modes.report import robust_noise
from lrframe.modes.screening import Stack
from lrframe.support.linear import Array
from lrframe.support.status import TOO_FEW


def _alone(plan: Plan, stack: Stack) -> dict[str, Array]:
    channels = channels_of(plan, stack)
    if channels is None:
        return {"status": np.array([TOO_FEW])}
    if plan.loss == "huber":
        solution, shares, slope = solve_robustly(plan, channels.series)
        kept = plan.geometry.spread(np.nan_to_num(channels.joined(shares, 0), nan=1))[None]
        weighted = stack._replace(weights=kept if stack.weights is None else kept * stack.weights)
        out = results(plan, weighted, channels, solution, 1 / slope)
        out |= robust_noise(plan, stack, out["residual"])
    else:
        solution = solve(plan, channels.series)
        out = results(plan, stack, channels, solution, 1)
    return out | {"caveats": np.array([caveats(plan, solution, channels.short)])}


def with_harmonics(plan: Plan, stack: Stack) -> list[tuple[Array, dict[str, Array]]]:
    """The rows of the batch, one by one, with the result's variables for them."""
    parts = (stack.take(np.array([row])) for row in range(len(stack.rows)))
    return [(part.rows, _alone(plan, part)) for part in parts]
