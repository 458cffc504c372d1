"""Iteratively reweighted least squares, for penalties that are concave in the squared singular values.

With A = UΣV* and w the penalty's slopes in σ², each step replaces the penalty by Σ h_ij |u_i* X v_j|², where h_ij
is the harmonic mean of w_i and w_j, and solves for X by conjugate gradients. This model has the penalty's gradient
at A, so the step points downhill, and it is halved until the objective falls. Weights on one side only would need
no halving, but they freeze the singular vectors once the small singular values vanish.

A penalty with an infinite slope at zero is taken at √(σ² + δ²), and δ falls in stages to the tolerance.
"""

import math
from typing import Any

import numpy as np

from lrframe.engine.anderson import Anderson
from lrframe.engine.controls import History, negligible_share, read_start, to_user
from lrframe.engine.decomposition import EPS, svd
from lrframe.engine.implicit import Formed
from lrframe.engine.problem import Problem
from lrframe.engine.solution import Solution
from lrframe.support.gradients import conjugate_gradients
from lrframe.support.linear import Array, norm

_DROP, _STEPS = 1e-6, 20  # of conjugate gradients: the fall of the residual, and the most steps for each unknown
_HALVINGS = 30
_COPIES = 12  # of the matrix, in two full SVDs and a product
_RIDGE = 1e-8  # relative to the misfit's largest curvature, in the default start
_LEAST_SMOOTHING = 1e-13


class _Point:
    """A generator, in multiples of ``problem.unit``, with the objective and the weights there."""

    def __init__(self, problem: Problem, generator: Array, smoothing: float) -> None:
        self._problem, self.generator = problem, generator
        matrix = problem.space.lift(generator)
        self._tall = matrix.shape[0] > matrix.shape[1]
        wide = matrix.T if self._tall else matrix
        self._left, self.values, self._right = svd(wide)
        smoothed = np.hypot(self.values, smoothing) * problem.unit
        slopes = np.asarray(problem.penalty.slope(smoothed.copy()), dtype=float)
        if slopes.shape != smoothed.shape or not np.all(np.isfinite(slopes) & (slopes >= 0)):
            raise ValueError(
                f"{type(problem.penalty).__name__}.slope must return one non-negative value for each singular "
                f"value, finite except at zero, got {slopes!r}."
            )
        self.slopes = slopes
        self.objective = problem.penalty.value(smoothed) / problem.unit / problem.unit + problem.misfit(generator)
        # Each singular value is known only to a fraction of the largest.
        pull = float(slopes @ self.values)
        self.rounding = 16 * EPS * (abs(self.objective) + pull * self.values[0])

    def compose(self, values: Array) -> Array:
        """Return the matrix with these singular vectors and other values."""
        wide = (self._left * values) @ self._right
        return wide.T if self._tall else wide

    def step(self) -> tuple[Array, bool]:
        """Return the move to the minimum of the weighted model, and whether it was found."""
        problem, space, slopes = self._problem, self._problem.space, self.slopes
        total = np.add.outer(slopes, slopes)
        means = 2 * slopes[:, None] * np.divide(slopes, total, out=np.zeros_like(total), where=total > 0)
        left, right = self._left, self._right
        left_adjoint, right_adjoint = left.conj().T, right.conj().T

        def curvature(move: Array) -> Array:
            matrix = space.lift(move)
            rotated = left_adjoint @ (matrix.T if self._tall else matrix)
            core = rotated @ right_adjoint
            weighted = left @ ((means * core) @ right + slopes[:, None] * (rotated - core @ right))
            return problem.normal(move) + space.gather(weighted.T if self._tall else weighted)

        force = problem.target - problem.normal(self.generator) - space.gather(self.compose(slopes * self.values))
        precondition = problem.preconditioner(float(np.median(slopes)))
        return conjugate_gradients(curvature, force, precondition, _DROP, _STEPS * space.real_size)


def reweight(problem: Problem, history: History, *, accelerate: bool = True, start: Any = None) -> Solution:
    """Descend to a stationary point. Running out of steps gives ``converged`` false, and no warning.

    Parameters
    ----------
    problem : Problem
    history : History
        Stop when a whole step, and the smoothing, are below its ``tol`` times the norm of the data's matrix.
    accelerate : bool
        Use Anderson acceleration wherever it lowers the objective.
    start : array_like, (array_like, array_like) or Solution, optional
        A generator; a matrix W is ignored. The default is the least-squares fit of least norm.
    """
    tol = history.tol
    problem.space.require_formed(_COPIES, "Reweighting", "Use method='fixed_point', or fewer rows.")
    space = problem.space
    needs_smoothing = _is_steep(problem)
    fit = problem.ridge_fit(_RIDGE * problem.curvature.largest, _DROP, _STEPS * space.real_size)
    generator = fit if start is None else read_start(problem, start)[0]
    scale = norm(space.lift(fit))
    if scale == 0:  # zero is the answer, and no relative residual would detect the approach to it
        generator, scale = fit, 1.0
    floor = max(tol / 10, _LEAST_SMOOTHING) * scale if needs_smoothing else 0.0
    point = _Point(problem, generator, floor)
    smoothing = floor
    if needs_smoothing and not (start is not None and _is_settled(problem, point, tol * scale)):
        smoothing = max(floor, 1e-2 * scale)
        point = _Point(problem, generator, smoothing)
    anderson = Anderson(generator, generator)
    converged = stalled = False

    while history.left and not (converged or stalled):
        move, solved = point.step()
        length = norm(space.lift(move))
        residual = max(length, smoothing) / scale
        converged = solved and smoothing <= floor and residual <= tol
        proposal = anderson.extrapolate(point.generator + move, move) if accelerate else None
        following = None if proposal is None else _Point(problem, proposal, smoothing)
        if following is None or not following.objective <= point.objective + point.rounding:
            if following is not None:
                anderson.reset()
            following = _descend(problem, point, move, smoothing)
        stalled = following is None
        point = following or point
        if smoothing > floor and (stalled or length <= smoothing / 10):
            smoothing, stalled = max(smoothing / 10, floor), False
            point = _Point(problem, point.generator, smoothing)
            anderson.reset()
        history.record(point.generator, residual)
    return _conclude(problem, point, smoothing, np.array(history.residuals), converged, tol)


def _is_steep(problem: Problem) -> bool:
    """Return whether the penalty's slope is infinite at zero, or say that it has no slope."""
    with np.errstate(divide="ignore"):
        slopes = problem.penalty.slope(np.zeros(min(problem.space.shape)))
    if slopes is None:
        raise ValueError(
            f"The penalty {type(problem.penalty).__name__} cannot be reweighted, because it has no slope method. "
            "Use method='fixed_point', or a penalty that is concave in the squared singular values and has one."
        )
    return bool(np.isinf(slopes).any())


def _is_settled(problem: Problem, point: _Point, length: float) -> bool:
    """Return whether a warm start is so near the answer that smoothing would only lose it."""
    move, solved = point.step()
    return solved and norm(problem.space.lift(move)) <= length / 20


def _descend(problem: Problem, point: _Point, move: Array, smoothing: float) -> _Point | None:
    """Halve the move until the objective does not rise. None means that it always does."""
    for halvings in range(_HALVINGS):
        trial = _Point(problem, point.generator + move / 2**halvings, smoothing)
        if trial.objective <= point.objective + point.rounding:
            return trial
    return None


def _conclude(
    problem: Problem, point: _Point, smoothing: float, residuals: Array, converged: bool, tol: float
) -> Solution:
    unit, values = problem.unit, point.values
    pull = point.slopes * values  # the singular values of half the penalty's gradient
    dual = point.compose(values + pull) * unit
    if smoothing and converged:  # one exact shrinkage removes the values that only smoothing held above zero
        values = problem.penalty.shrink((values + pull / problem.q) * unit, problem.q) / unit
    negligible = negligible_share(tol) * values.max()
    return Solution(
        generator=to_user(problem, point.generator),
        dual=Formed(dual),
        singular_values=values * unit,
        dual_singular_values=np.sort(point.values + pull)[::-1] * unit,
        rank=int(np.count_nonzero(values > negligible)),
        tau=problem.penalty.threshold(values * unit),
        residuals=residuals,
        converged=converged,
        gap=math.nan,
        reason="reweighting gives no certificate" if converged else "the iteration did not converge",
        solver="reweighted",
    )
