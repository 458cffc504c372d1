"""The fits of a stack of series, in groups that can be reported together."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from lrframe.modes.estimation.channels import method_for
from lrframe.modes.estimation.estimator import Estimator, Solution
from lrframe.modes.estimation.robust import with_huber
from lrframe.modes.stacks import Stack


def _together(estimator: Estimator, stack: Stack) -> Iterator[Solution]:
    estimates, alike = estimator.search(stack.record), defaultdict(list)
    for row, own in enumerate(estimates):
        alike[own.fit.rank, own.mean, own.whiten, own.fit.ties and row + 1].append(row)
    for rows in alike.values():
        yield Solution.of(estimator.plan, stack.take(np.array(rows)), [estimates[row] for row in rows])


def solutions(estimator: Estimator, stack: Stack) -> Iterator[Solution]:
    plan = estimator.plan
    parts = (stack.take(np.array([row])) for row in range(len(stack.rows)))
    if plan.loss == "huber":
        yield from (with_huber(method_for(estimator, part), part) for part in parts)
    elif plan.channels > 1:
        yield from (method_for(estimator, part).search(part, None) for part in parts)
    elif plan.measured or (plan.automatic and stack.record.sampling.ndim > 1):
        # Each series' response to a measurement, or its noise model in N-D, may hold some megabytes.
        yield from (found for part in parts for found in _together(estimator, part))
    else:
        yield from _together(estimator, stack)
