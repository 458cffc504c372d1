"""Choose the solver for a problem, and run it."""

from dataclasses import replace
from typing import Any

import numpy as np

from lrframe.engine.certificate.bound import UNPROVED, obstacle
from lrframe.engine.certificate.doubt import doubt
from lrframe.engine.controls import Callback, History
from lrframe.engine.fixed_point.iteration import Iteration
from lrframe.engine.point import Point
from lrframe.engine.problem import Problem
from lrframe.engine.reweighting.descent import reweight
from lrframe.engine.solution import Solution
from lrframe.engine.tangent.search import best_of_rank
from lrframe.engine.tangent.starts import Suggest

METHODS = ("auto", "fixed_point", "reweighted")
_PATIENCE = 500  # fixed-point steps, after which reweighting takes over if it can


def run(
    problem: Problem,
    method: str,
    *,
    tol: float,
    max_iter: int,
    accelerate: bool = True,
    callback: Callback | None = None,
    start: Any = None,
    suggest: Suggest | None = None,
) -> Solution:
    """Solve a problem by one of ``METHODS``. Running out of steps gives ``converged`` false, and no warning.

    ``suggest`` is as for `best_of_rank`, and the others as for `iterate`.
    """
    history = History(problem, tol, max_iter, callback)
    automatic = method == "auto" and accelerate
    if automatic and problem.rank is not None:
        return best_of_rank(problem, history, start, suggest)
    slopes = _slopes_at_zero(problem) if automatic else None
    # A penalty with a finite slope sets no value to zero, and moves what the data leave free only slowly.
    if method == "reweighted" or (slopes is not None and np.isfinite(slopes).all() and problem.curvature.least <= 0):
        return reweight(problem, history, accelerate=accelerate, start=start)
    iteration = Iteration(problem, history, accelerate, start)
    iteration.run(max_iter if slopes is None else _PATIENCE, tol)
    if slopes is not None and not iteration.converged and history.left:
        return reweight(problem, history, start=iteration.current.generator * problem.unit)
    return _with_doubt(problem, iteration.conclude())


def _slopes_at_zero(problem: Problem) -> np.ndarray | None:
    """Return the penalty's slopes, or None if it has none or reweighting's full SVDs would be costly."""
    if problem.space.matrix(problem.target).is_costly:
        return None
    with np.errstate(divide="ignore"):
        return problem.penalty.slope(np.zeros(min(problem.space.shape)))


def _with_doubt(problem: Problem, solution: Solution) -> Solution:
    if problem.rank is None or solution.certified or not solution.converged:
        return solution
    found = doubt(Point.at(problem, solution.generator.ravel() / problem.unit, problem.rank))
    merely_unproved = solution.reason in (UNPROVED, obstacle(problem))
    reason = found.reason if merely_unproved and found.reason else solution.reason
    return replace(solution, reason=reason, doubt=found.warning)
