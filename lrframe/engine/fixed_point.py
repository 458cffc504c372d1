"""The generalised fixed-point iteration of Andersson and Carlsson.

The paper's pair (W, A) enters its next step only through one matrix, Z = qΛu + P⊥W, where
u = a + (Λ*Λ)⁻¹G*μ(f − Ga)/q. So Z is the state here, and a step is

    X = shrink(Z/q),    W = Z − (q − 1)X,    a = Λ⁺X,    Z' = qΛu + P⊥W.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lrframe.engine.anderson import Anderson
from lrframe.engine.certificate import Verdict, certify
from lrframe.engine.controls import MAX_ITER, Callback, check_limits, read_start, to_user
from lrframe.engine.problem import Problem
from lrframe.engine.shrinkage import Shrinkage, singular_values
from lrframe.engine.solution import Solution
from lrframe.support.linear import Array, norm


class _Iterate(NamedTuple):
    state: Array  # Z
    shrunk: Array  # X
    generator: Array
    step: Array  # Z' − Z
    length: float
    residual: float


def iterate(
    problem: Problem,
    *,
    tol: float = 1e-10,
    max_iter: int = MAX_ITER,
    accelerate: bool = True,
    callback: Callback | None = None,
    start: Any = None,
) -> Solution:
    """Iterate to a fixed point. Running out of steps gives ``converged`` false, and no warning.

    Parameters
    ----------
    problem : Problem
    tol : float
        Stop when a step changes Z by less than this fraction of its norm.
    max_iter : int
        The most steps to take, rejected extrapolations included.
    accelerate : bool
        Use Anderson acceleration and partial SVDs. Without them the steps are exactly the paper's.
    callback : callable, optional
        Called after each step as ``callback(iteration, generator, residual)``.
    start : array_like, (array_like, array_like) or Solution, optional
        A generator, or a generator and the matrix W. The default is zero.
    """
    check_limits(tol, max_iter)
    state = _first_state(problem, start)
    shrinkage = Shrinkage(problem.penalty, problem.q, problem.unit, partial=accelerate)
    anderson = Anderson(state) if accelerate else None
    residuals: list[float] = []
    fallback: _Iterate | None = None  # the iterate that `state` was extrapolated from
    accuracy = 1e-4 if accelerate else 1e-14
    converged, rises = False, 0

    while len(residuals) < max_iter:
        current = _advance(problem, state, shrinkage(state, accuracy))
        if current.residual <= tol and accuracy > max(tol, 1e-14):
            accuracy = tol / 10
            current = _advance(problem, state, shrinkage(state, accuracy))
        if current.residual <= tol:
            converged = shrinkage.confirm(state, tol)
            if not converged:  # a singular value was missed, and the next decomposition is a full one
                current, fallback = _advance(problem, state, shrinkage(state, accuracy)), None
                converged = current.residual <= tol
                if anderson:
                    anderson.reset()
        if converged and (drift := _drift(problem, current, shrinkage, tol)) > 1:
            converged = False
            residuals.append(tol * drift)
        else:
            residuals.append(current.residual)
        if callback:
            callback(len(residuals), to_user(problem, current.generator), residuals[-1])
        if converged or len(residuals) == max_iter:
            break
        if not math.isfinite(current.residual) and fallback is None:
            break
        if anderson is None:
            state = state + current.step
            continue
        if fallback is not None and not current.length <= fallback.length:
            # Some rises speed things up. The allowance shrinks, so that together they are bounded.
            if current.length <= fallback.length * (1 + 1 / (1 + (rises / 10) ** 2)):
                rises += 1
            else:
                current = fallback
                anderson.reset()
        image = current.state + current.step
        proposal = anderson.extrapolate(image, current.step)
        state, fallback = (image, None) if proposal is None else (proposal, current)
        accuracy = min(1e-2 * current.residual, 1e-4)

    if not converged:
        if fallback is not None and not current.length <= fallback.length:
            current = _advance(problem, fallback.state, shrinkage(fallback.state, accuracy))
        shrinkage.confirm(current.state, tol)
    return _conclude(problem, current, shrinkage, np.array(residuals), converged, tol)


def _advance(problem: Problem, state: Array, shrunk: Array) -> _Iterate:
    q, space = problem.q, problem.space
    generator = space.project(shrunk)
    step = shrunk * (1 - q)
    step += space.lift((2 * q - 1) * generator + problem.descent(generator) - space.project(state))
    length = norm(step)
    # X enters the step with the factor q − 1, so near q = 1 a short step says less.
    residual = length / max(norm(state), length) / min(q - 1, 1.0) if length else 0.0
    return _Iterate(state, shrunk, generator, step, length, residual)


def _drift(problem: Problem, current: _Iterate, shrinkage: Shrinkage, tol: float) -> float:
    """Return the step in multiples of what is negligible beside the penalty's pull, or 0 where that is no test.

    Only the penalty moves what the data leave free. If it is weak, steps are short however far there is to go. A
    penalty that pulls on every singular value is balanced at a fixed point, so there the step is far below its pull.
    """
    if problem.curvature.least > 0 or not shrinkage.values.any():
        return 0.0
    slope = problem.penalty.slope(shrinkage.values * problem.unit)
    if slope is None or not np.all(slope > 0):
        return 0.0
    pull = problem.q * norm(shrinkage.values - shrinkage.kept)
    rounding = np.finfo(float).eps * norm(current.state)  # a pull below this moves nothing, and proves nothing
    return float(max(current.length, rounding) / max(max(math.sqrt(tol), 1e-4) * pull, 1e-4 * rounding))


def _first_state(problem: Problem, start: Any) -> Array:
    space = problem.space
    from_zero = problem.descent(np.zeros(space.size, space.dtype))
    if start is None:
        return np.array(space.lift(from_zero), order="C")
    generator, dual = read_start(problem, start)
    if not from_zero.any():  # zero is the answer, and no relative residual would detect the approach to it
        return np.zeros_like(dual)
    return dual + space.lift(problem.q * generator + problem.descent(generator) - space.project(dual))


def _conclude(
    problem: Problem, last: _Iterate, shrinkage: Shrinkage, residuals: Array, converged: bool, tol: float
) -> Solution:
    q, unit, kept = problem.q, problem.unit, shrinkage.kept
    dual = last.state - (q - 1) * last.shrunk
    matrix = problem.space.lift(last.generator)
    negligible = float(np.clip(50 * tol, 1e-14, 5e-9)) * kept.max()
    price, _ = problem.penalty.rank_problem() or (0.0, math.inf)
    if price:  # a value that the rank problem would pay for is never negligible
        negligible = min(negligible, 1e-3 * price / unit)
    rank = int(np.count_nonzero(kept > negligible))
    if converged:
        excess = norm(matrix - last.shrunk) + norm(kept[kept <= negligible])
        verdict = certify(problem, last.generator, dual, rank, excess, last.length)
    else:
        verdict = Verdict(math.nan, "the iteration did not converge")
    return Solution(
        generator=to_user(problem, last.generator),
        dual=dual * unit,
        singular_values=(kept if converged else singular_values(matrix)) * unit,
        dual_singular_values=np.sort(np.abs(kept + q * (shrinkage.values - kept)))[::-1] * unit,
        rank=rank,
        tau=problem.penalty.threshold(shrinkage.values * unit),
        residuals=residuals,
        converged=converged,
        gap=verdict.gap,
        reason=verdict.reason,
    )
