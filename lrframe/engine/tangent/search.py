"""The best structured matrix of a given rank: descend from one start after another, while there is doubt and time."""

import math
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from lrframe.engine.certificate.bound import Verdict, certify
from lrframe.engine.certificate.complement import StructureComplement
from lrframe.engine.certificate.doubt import Doubt, doubt
from lrframe.engine.certificate.dual import least_dual
from lrframe.engine.controls import History, negligible_share, read_start, to_user
from lrframe.engine.decomposition import leading_values
from lrframe.engine.implicit import Deferred, Implicit
from lrframe.engine.point import Point
from lrframe.engine.problem import Problem
from lrframe.engine.solution import Solution
from lrframe.engine.tangent.banded import BandedMoves, factorisation_work
from lrframe.engine.tangent.descent import Descent
from lrframe.engine.tangent.direct import DirectMoves
from lrframe.engine.tangent.moves import CALL_WORK, FreeMoves, Moves
from lrframe.engine.tangent.starts import Suggest, random_starts, starts
from lrframe.support.linear import EPS, copied_cells

_SECOND = 1e10  # multiplications: work is counted, and not timed, so that a result does not depend on the machine
_DIRECT_WORK = 2e7  # unknowns² × entries, up to which a dense factorisation is the quickest move
_DIRECT_UNKNOWNS = 300  # up to which it serves an oblong matrix that is not sparse
_OBLONG = 8  # the ratio of the sides from which conjugate gradients are slow
_SHORT = 64  # rows or columns, up to which a sparse factorisation may pay
_RUN_PRODUCTS = 500  # that a run by conjugate gradients takes
_SURVEY_TOL, _SURVEY_STEPS = 1e-4, 20  # enough to tell two valleys apart
_SETTLING_STEPS, _LAST_STEPS = 40, 400  # for the best run so far, and for the best of all
_SAME = 1e-7  # the share by which a misfit must be lower to be another valley's


class _Effort(NamedTuple):
    """The most starts, and the most work, that a verdict on the best run so far is worth."""

    starts: int
    work: float


_ENOUGH, _UNPROVED = _Effort(1, 0.0), _Effort(4, 0.05 * _SECOND)
_CLOSE_CALL, _POOR = _Effort(24, _SECOND), _Effort(24, 5 * _SECOND)


class _Judged(NamedTuple):
    descent: Descent
    verdict: Verdict
    doubt: Doubt


def best_of_rank(problem: Problem, history: History, start: Any = None, suggest: Suggest | None = None) -> Solution:
    """Minimise the misfit over structured matrices of rank ``problem.rank`` at most.

    ``history.max_iter`` bounds the steps from all starts together. ``start`` is tried first, and others then only if
    its fit is poor. ``suggest`` is the search for a sum of exponentials, which starts a shift-invariant structure.
    """
    rank, warm = problem.rank or 0, None if start is None else read_start(problem, start)[0]
    moves = _cheapest_moves(problem, rank)
    run_work = _RUN_PRODUCTS * problem.space.product_cost(2 * rank)
    patience = 10 * max(run_work, _SECOND)
    best: _Judged | None = None
    origins = starts(problem, rank, history.tol, warm, suggest)
    if isinstance(moves, DirectMoves | BandedMoves):
        origins = chain(origins, random_starts(problem))
    for count, origin in enumerate(origins, 1):
        descent = Descent(moves, history, rank, origin)
        if best is not None and descent.exact:
            descent.settle(max(history.tol, _SURVEY_TOL), _SURVEY_STEPS, patience / 10)
        if best is None or _is_better(descent, best.descent):
            best = _judge(descent, history, _SETTLING_STEPS, patience / 3)
        effort = _effort(best, warm is not None)
        second_chance = count == 1 and bool(best.doubt.warning) and not math.isfinite(origin.step)
        spent = count >= effort.starts or moves.work + run_work > effort.work
        if history.left <= _SETTLING_STEPS or (spent and not second_chance):
            break
    assert best is not None
    if history.left and best.descent.exact and not best.descent.converged:
        best = _judge(best.descent, history, _LAST_STEPS, patience)
    elif history.left and (descent is not best.descent or not descent.exact):  # the last step is the answer's
        history.record(best.descent.point.generator, best.descent.residual)
    return _conclude(best, history)


def _cheapest_moves(problem: Problem, rank: int) -> Moves:
    space = problem.space
    if space.is_everything:
        return FreeMoves(problem)
    if space.real_size**2 * space.entries <= _DIRECT_WORK:
        return DirectMoves(problem)
    if max(space.shape) < _OBLONG * min(space.shape):
        return Moves(problem)
    if problem.diagonal is not None and min(space.shape) <= _SHORT and space.dtype == space.matrix_dtype:
        cells = copied_cells(space.lift, space.size, space.is_complex)
        budget = _RUN_PRODUCTS * (CALL_WORK + space.product_cost(rank))
        if cells is not None and (work := factorisation_work(cells, rank)) <= budget:
            return BandedMoves(problem, problem.diagonal, cells, work)
    return DirectMoves(problem) if space.real_size <= _DIRECT_UNKNOWNS else Moves(problem)


def _is_better(descent: Descent, best: Descent) -> bool:
    if descent.exact != best.exact:
        return descent.exact
    return descent.exact and descent.point.misfit < best.point.misfit * (1 - _SAME)


def _judge(descent: Descent, history: History, steps: int, work: float) -> _Judged:
    """Settle the best run so far, and find out what can be said of it."""
    if not descent.exact:
        rank, share = descent.point.problem.rank, descent.point.tail / descent.point.size
        found = "was found near the data" if history.left else f"was reached in {history.max_iter} steps"
        reason = f"doubtful: no structured matrix of rank {rank} {found}; this one is {share:.1%} of its norm from it"
        return _Judged(descent, Verdict(math.nan, reason), Doubt())
    descent.settle(history.tol, steps, work)
    point = descent.point
    if descent.converged:
        verdict = certify(point.problem, lambda: point, point.triplets.values.size)
    else:
        verdict = Verdict(math.nan, "doubtful: the misfit was still falling, as it does where the rank is too high")
    return _Judged(descent, verdict, doubt(point) if verdict.reason else Doubt())


def _effort(best: _Judged, warm: bool) -> _Effort:
    point = best.descent.point
    if not best.verdict.reason or (best.descent.exact and point.misfit <= EPS**1.5 * point.problem.energy):
        return _ENOUGH
    if best.doubt.warning or not best.descent.exact:
        return _POOR
    if warm:
        return _ENOUGH
    return _CLOSE_CALL if best.doubt.reason or not best.descent.converged else _UNPROVED


def _dual(point: Point) -> Implicit:
    """Return W = A + N, where N is the least matrix orthogonal to the fit that balances the residual."""
    space = StructureComplement(point.space, point.triplets.left, point.triplets.right)
    goal = EPS * np.vecdot(point.force, point.space.solve(point.force)).real
    generator = least_dual(space, point.force[None], np.array([goal]))[0][0]
    left, right = point.tangent_factors(generator)
    return point.space.matrix(point.generator + generator, -left, right).scaled(point.problem.unit)


def _conclude(best: _Judged, history: History) -> Solution:
    point, verdict = best.descent.point, best.verdict
    problem, space, own = point.problem, point.space, point.triplets.values
    if best.descent.exact:
        values = np.pad(own, (0, min(space.shape) - own.size))
    else:
        values = leading_values(space.matrix(point.generator), own.size)
    dual = Deferred(space, partial(_dual, point))
    return Solution(
        generator=to_user(problem, point.generator),
        dual=dual,
        singular_values=values * problem.unit,
        dual_singular_values=None if dual.is_costly else dual.singular_values(),
        rank=int(np.count_nonzero(own > negligible_share(history.tol) * own.max(initial=0))),
        tau=problem.penalty.threshold(values * problem.unit),
        residuals=np.array(history.residuals),
        converged=best.descent.converged,
        gap=verdict.gap,
        reason=best.doubt.reason if best.descent.converged and best.doubt.reason else verdict.reason,
        solver="tangent",
        doubt=best.doubt.warning,
    )
