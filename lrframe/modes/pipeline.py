"""The one path from a stack of series to the variables of their results.

    model ─ order selection, or a search at the given rank ─ channels and loss ─ modes and errors ─ report

A band chooses which of the modes are reported, and may fit a short record of the bins around it in place of the whole.
The fixed-point iteration takes the place of the search, at the rank that is given or chosen.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lrframe.modes.band.narrow import from_bins
from lrframe.modes.band.wide import from_whole
from lrframe.modes.estimation.estimator import Estimator
from lrframe.modes.estimation.solutions import solutions
from lrframe.modes.iteration.fixed_point import by_iteration
from lrframe.modes.models.base import ModeModel
from lrframe.modes.models.free.model import FreeModes
from lrframe.modes.models.harmonic.model import HarmonicModes
from lrframe.modes.plan import Plan
from lrframe.modes.report import report
from lrframe.modes.result.fit import ModeFit
from lrframe.modes.stacks import Stack
from lrframe.support.linear import Array

Outcome = tuple[Array, dict[str, Array]]


def model_for(plan: Plan) -> type[ModeModel]:
    return FreeModes if plan.harmonics == 1 else HarmonicModes


def _iterated(estimator: Estimator, stack: Stack) -> dict[str, Array]:
    plan = estimator.plan
    if not plan.automatic:
        return by_iteration(plan, stack)
    (solution,) = solutions(estimator, stack)
    chosen = report(replace(plan, certify=False), fit := ModeFit.of(solution))
    return by_iteration(replace(plan, rank=fit.rank), stack) | {name: chosen[name] for name in ("criterion", "caveats")}


def _in_band(plan: Plan, stack: Stack) -> Iterator[ModeFit]:
    rest = []
    for row in range(len(stack.rows)):
        if (fit := from_bins(plan, stack.take(np.array([row])))) is None:
            rest.append(row)
        else:
            yield fit
    if rest:
        yield from from_whole(plan, stack.take(np.array(rest)))


def outcomes(plan: Plan, stack: Stack) -> Iterator[Outcome]:
    """The rows of the batch, group by group, with the result's variables for them."""
    estimator = Estimator(plan, model_for(plan))
    if plan.iterated:
        parts = (stack.take(np.array([row])) for row in range(len(stack.rows)))
        return ((part.rows, _iterated(estimator, part)) for part in parts)
    fits = _in_band(plan, stack) if plan.banded else map(ModeFit.of, solutions(estimator, stack))
    return ((fit.stack.rows, report(plan, fit)) for fit in fits)
