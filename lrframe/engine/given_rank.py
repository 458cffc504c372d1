"""The best structured matrix of a given rank: descend from one start after another, while there is doubt and time."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lrframe.engine.alternation import alternating_fit
from lrframe.engine.certificate import Verdict, certify
from lrframe.engine.complement import StructureComplement
from lrframe.engine.controls import History, negligible_share, read_start, to_user
from lrframe.engine.decomposition import EPS, leading_values
from lrframe.engine.descent import Descent, Start
from lrframe.engine.doubt import Doubt, doubt
from lrframe.engine.dual import least_dual
from lrframe.engine.fixed_point import Iteration
from lrframe.engine.gradients import conjugate_gradients
from lrframe.engine.implicit import Deferred, Implicit
from lrframe.engine.point import Point
from lrframe.engine.problem import Problem
from lrframe.engine.solution import Solution
from lrframe.engine.tangent import DirectMoves, Moves, moves_for
from lrframe.support.linear import Array, noise

Suggest = Callable[[Problem, tuple[int, ...], int], Array | None]

_LOOSE = 1e-3  # the first λ: the data rule, and the rank only fills what they leave free
_SURVEY_TOL, _SURVEY_STEPS = 1e-4, 20  # enough to tell two valleys apart
_SETTLING_STEPS = 300
_SAME = 1e-7  # the share by which a misfit must be lower to be another valley's
_PAPER_STEPS, _PAPER_TOL = 150, 1e-4  # of the fixed-point iteration, as a start
_SMALL_STARTS = 24  # for a problem small enough to be factorised, where a start takes milliseconds
_WORK = 2e7  # entries × rank × starts that others may spend on a close call
_FEW_STARTS, _MANY_STARTS = 3, 8  # that they get at least for a poor fit, and at most


class _Judged(NamedTuple):
    descent: Descent
    verdict: Verdict
    doubt: Doubt


def best_of_rank(problem: Problem, history: History, start: Any = None, suggest: Suggest | None = None) -> Solution:
    """Minimise the misfit over structured matrices of rank ``problem.rank`` at most.

    Parameters
    ----------
    problem : Problem
    history : History
        Its ``max_iter`` bounds the steps from all starts together.
    start : array_like, (array_like, array_like) or Solution, optional
        A generator to try first. Others are then tried only if its fit is poor.
    suggest : callable, optional
        ``suggest(problem, axes, rank)`` returns a sum of exponentials along these axes of the generator, or None.
    """
    rank = problem.rank or 0
    moves = moves_for(problem, rank)
    best: _Judged | None = None
    for count, origin in enumerate(_starts(problem, rank, history.tol, start, suggest), 1):
        descent = Descent(moves, history, rank, origin)
        if best is not None and descent.exact:
            descent.settle(max(history.tol, _SURVEY_TOL), _SURVEY_STEPS)
        if best is None or _is_better(descent, best.descent):
            best = _judge(descent, history)
        if history.left <= _SETTLING_STEPS // 10 or count >= _starts_allowed(moves, best, start is not None):
            break
    assert best is not None
    if history.left and (descent is not best.descent or not descent.exact):  # the last step is the answer's
        history.record(best.descent.point.generator, best.descent.residual)
    return _conclude(best, history)


def _is_better(descent: Descent, best: Descent) -> bool:
    if descent.exact != best.exact:
        return descent.exact
    return descent.exact and descent.point.misfit < best.point.misfit * (1 - _SAME)


def _judge(descent: Descent, history: History) -> _Judged:
    """Settle the best run so far, and find out what can be said of it."""
    if not descent.exact:
        rank, share = descent.point.problem.rank, descent.point.tail / descent.point.size
        found = "was found near the data" if history.left else f"was reached in {history.max_iter} steps"
        reason = (
            f"doubtful: no structured matrix of rank {rank} {found}, and this one is {share:.1%} of its norm from it"
        )
        return _Judged(descent, Verdict(math.nan, reason), Doubt())
    descent.settle(history.tol, _SETTLING_STEPS)
    point = descent.point
    if descent.converged:
        verdict = certify(point.problem, lambda: point, point.triplets.values.size)
    else:
        verdict = Verdict(math.nan, "the iteration did not converge")
    return _Judged(descent, verdict, doubt(point) if verdict.reason else Doubt())


def _starts_allowed(moves: Moves, best: _Judged, warm: bool) -> int:
    point, problem = best.descent.point, moves.problem
    exact_fit = best.descent.exact and point.misfit <= EPS**1.5 * problem.energy
    if not best.verdict.reason or exact_fit:
        return 1
    poor = bool(best.doubt.warning) or not best.descent.exact
    if warm and not poor:
        return 1
    if isinstance(moves, DirectMoves):
        return _SMALL_STARTS if poor or best.doubt.reason or not best.descent.converged else _FEW_STARTS
    affordable = min(int(_WORK / (moves.space.entries * (problem.rank or 1))), _MANY_STARTS)
    if best.doubt.warning:
        return max(affordable, _FEW_STARTS)
    return affordable if poor or best.doubt.reason or not best.descent.converged else 1


def _starts(problem: Problem, rank: int, tol: float, given: Any, suggest: Suggest | None) -> Iterator[Start]:
    """Yield the starts, the likeliest first."""
    space = problem.space
    warm = None if given is None else read_start(problem, given)[0]
    if not problem.target.any():
        yield Start(problem.target)
    if warm is not None and warm.any():
        yield Start(warm)
    if suggest and (axes := _modal_axes(problem, rank)) and (modes := suggest(problem, axes, rank)) is not None:
        yield Start(modes)
    if (factored := alternating_fit(problem, rank, tol / 3)) is not None:
        yield Start(factored)
    elif space.is_everything:
        yield Start(space.solve(problem.target) / problem.balance, math.inf)
    fit = _ridge_fit(problem)
    yield Start(fit, _LOOSE)
    yield Start(_by_the_paper(problem))
    yield Start(fit, _LOOSE / 10, 1.3)
    rng = np.random.default_rng(11)
    while True:
        scatter = noise(rng, space.size, space.is_complex)
        scatter *= space.length(fit) / space.length(scatter)
        yield Start(fit + 10 ** rng.uniform(-0.7, 1) * scatter, 10 ** rng.uniform(0, 1.5))


def _modal_axes(problem: Problem, rank: int) -> tuple[int, ...]:
    """Return the axes along which the matrices of this rank are sums of exponentials, if there are such.

    In several dimensions, a rank that fills much of the window stands for smooth structure, and not for modes.
    """
    if problem.shifts is None or problem.space.multiplicity is None:
        return ()
    axes = problem.shifts.axes
    return axes if axes and rank * 2 ** (len(axes) - 1) < problem.space.multiplicity.max() else ()


def _ridge_fit(problem: Problem) -> Array:
    space, ridge = problem.space, _LOOSE * problem.balance
    if problem.diagonal is not None and space.multiplicity is not None:
        return problem.target / (problem.diagonal + ridge * space.multiplicity)
    return conjugate_gradients(
        lambda a: problem.normal(a) + ridge * space.gram(a), problem.target, space.solve, 1e-4, 200
    )[0]


def _by_the_paper(problem: Problem) -> Array:
    """Return the fixed-point iteration's generator, at the weights where it is quickest."""
    balanced = problem.reweighed(2 / problem.balance)
    iteration = Iteration(balanced, History(balanced, _PAPER_TOL, _PAPER_STEPS, None), True, None)
    iteration.run(_PAPER_STEPS, _PAPER_TOL)
    return iteration.current.generator


def _dual(point: Point) -> Implicit:
    """Return W = A + N, where N is the least matrix orthogonal to the fit that balances the residual."""
    space = StructureComplement(point.space, point.triplets.left, point.triplets.right)
    goal = EPS * np.vecdot(point.force, point.space.solve(point.force)).real
    normal = point.normal_part(least_dual(space, point.force[None], np.array([goal]))[0][0])
    assert normal.thin is not None
    return point.space.matrix(point.generator + normal.generator, *normal.thin).scaled(point.problem.unit)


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
