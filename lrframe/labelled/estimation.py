"""Fit a block of series, and gather the results in arrays padded to one width."""

from collections.abc import Mapping

import numpy as np

from lrframe.labelled.batches import Field
from lrframe.labelled.results import blank
from lrframe.modes.plan import Plan
from lrframe.modes.screening import Stack, stacks
from lrframe.modes.strategies import Outcome, outcomes
from lrframe.support.linear import Array
from lrframe.support.status import FAILED


def _guarded(plan: Plan, stack: Stack) -> list[Outcome]:
    """The results of a stack. If its linear algebra fails, it is halved until the series at fault stands alone."""
    try:
        return outcomes(plan, stack)
    except np.linalg.LinAlgError:
        if len(stack.rows) == 1:
            return [(stack.rows, {"status": np.array([FAILED])})]
    return [out for rows in np.array_split(np.arange(len(stack.rows)), 2) for out in _guarded(plan, stack.take(rows))]


def estimate(
    plan: Plan, fields: Mapping[str, Field], shapes: Mapping[str, tuple[int, ...]], values: Array, weights: Array | None
) -> dict[str, Array]:
    """The result's variables for ``values (B, C, n)``. ``shapes`` has the padded shape of each for one series."""
    out = {name: blank(field, (len(values), *shapes[name])) for name, field in fields.items()}
    for stack in stacks(plan, values, weights, out["status"]):
        for rows, results in _guarded(plan, stack):
            for name, result in results.items():
                if name not in out:
                    continue
                if result.ndim == 1 or name in ("fmax", "new_sample_std"):
                    out[name][rows] = result.reshape(len(result), *shapes[name])
                elif result.size:
                    result = result[:, : shapes[name][0]]  # the conjugates of fixed modes need no rows
                    out[name][rows, : result.shape[1]] = result.reshape(*result.shape[:2], *shapes[name][1:])
    return out
