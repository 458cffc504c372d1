"""Choose the solver for a problem, and run it."""

from dataclasses import replace
from typing import Any

from lrframe.engine.certificate.bound import UNPROVED, obstacle
from lrframe.engine.certificate.doubt import doubt
from lrframe.engine.controls import Callback, History
from lrframe.engine.fixed_point.iteration import Iteration
from lrframe.engine.problem import Problem
from lrframe.engine.reweighting.descent import has_slope, reweight
from lrframe.engine.reweighting.weights import is_steep
from lrframe.engine.solution import Solution
from lrframe.engine.tangent.search import best_of_rank
from lrframe.engine.tangent.starts import Suggest
from lrframe.support.work import require_rank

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
    _check_work(problem)
    history = History(problem, tol, max_iter, callback)
    automatic = method == "auto" and accelerate
    if automatic and problem.rank is not None:
        return best_of_rank(problem, history, start, suggest)
    may_reweight = automatic and has_slope(problem) and not problem.space.matrix(problem.target).is_costly
    # A penalty with a finite slope sets no value to zero, and moves what the data leave free only slowly.
    smooth = may_reweight and not is_steep(problem.penalty, min(problem.space.shape))
    if method == "reweighted" or (smooth and problem.curvature.least <= 0):
        return reweight(problem, history, accelerate=accelerate, start=start)
    iteration = Iteration(problem, history, accelerate, start)
    iteration.run(_PATIENCE if may_reweight else max_iter, tol)
    if may_reweight and not iteration.converged and history.left:
        return reweight(problem, history, start=iteration.current.generator * problem.unit)
    return _with_doubt(problem, iteration)


def _check_work(problem: Problem) -> None:
    """A rank that every matrix has needs no search, and a matrix without structure only one decomposition."""
    rows, columns = problem.space.shape
    if problem.rank is not None and problem.rank < min(rows, columns) and not problem.space.is_everything:
        require_rank(rows + columns, problem.rank, 0, f"a matrix of {rows:,} x {columns:,}", "solve smaller pieces")


def _with_doubt(problem: Problem, iteration: Iteration) -> Solution:
    solution = iteration.conclude()
    if problem.rank is None or solution.certified or not solution.converged:
        return solution
    found = doubt(iteration.answer(problem.rank))
    merely_unproved = solution.reason in (UNPROVED, obstacle(problem))
    reason = found.reason if merely_unproved and found.reason else solution.reason
    return replace(solution, reason=reason, doubt=found.warning)
