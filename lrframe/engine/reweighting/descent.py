"""Iteratively reweighted least squares, for penalties that are concave in the squared singular values.

With A = UΣV* and w the penalty's slopes in σ², each step replaces the penalty by Σ h_ij |u_i* X v_j|², where h_ij
is the harmonic mean of w_i and w_j, and solves for X by conjugate gradients. This model has the penalty's gradient
at A, so the step points downhill, and it is halved until the objective falls. Weights on one side only would need
no halving, but they freeze the singular vectors once the small singular values vanish. They cost a
quarter as much, and serve where only a rough answer is wanted.

A penalty with an infinite slope at zero is taken at √(σ² + δ²), and δ falls in stages to the tolerance.
"""

import math
from typing import Any

import numpy as np

from lrframe.engine.anderson import Anderson
from lrframe.engine.controls import History, negligible_share, read_start, to_user
from lrframe.engine.decomposition import OBLONG, svd
from lrframe.engine.implicit import Formed, adjoint
from lrframe.engine.problem import Problem
from lrframe.engine.reweighting.weights import is_steep, slopes
from lrframe.engine.solution import Solution
from lrframe.support.gradients import conjugate_gradients
from lrframe.support.linear import EPS, Array, Map

_STEPS = 20  # of conjugate gradients, for each unknown
_DROP = 1e-6  # the most that their residual is asked to fall
_INEXACT = 0.05  # of ``tol``: the fall that is enough for a step which need only be known to ``tol``
_ROUGH = 0.1  # the fall for a fit that only sets the scale
_ONE_SIDED = 0.1  # the ``tol`` from which the steps are too few for frozen vectors to matter
_HALVINGS = 30  # after which a step is lost in rounding
_COPIES = 12  # of the matrix, in two full SVDs and a product
_RIDGE = 1e-8  # relative to the misfit's mean curvature, in the default start
_GRAM_SHARE = 0.1  # of tol²: the relative error allowed in a squared singular value, and so in the objective
_FIRST_SMOOTHING, _LEAST_SMOOTHING = 1e-2, 1e-13  # of the matrix's norm. The second is just above its rounding
_STAGE = 10  # δ falls by this factor, once the step is as much shorter than δ
_SETTLED = 0.05  # of ``tol``: a first step so short that smoothing would only lose the start


def _decompose(wide: Array, tol: float) -> tuple[Array, Array, Array]:
    """Return the SVD, from the short side's Gram matrix where that is quicker and its rounding is far below ``tol``."""
    if wide.shape[1] >= OBLONG * len(wide) and _GRAM_SHARE * tol**2 > EPS:
        squares, left = np.linalg.eigh(wide @ adjoint(wide))
        if EPS * squares[-1] < _GRAM_SHARE * tol**2 * squares[0]:
            left, values = left[:, ::-1].copy(), np.sqrt(squares[::-1])
            return left, values, adjoint(left / values) @ wide
    return svd(wide)


class _Point:
    """A generator, in multiples of ``problem.unit``, with the objective and the weights there."""

    def __init__(self, problem: Problem, generator: Array, smoothing: float, tol: float) -> None:
        self._problem, self.generator, self.smoothing, self._tol = problem, generator, smoothing, tol
        matrix = problem.space.lift(generator)
        self._tall = matrix.shape[0] > matrix.shape[1]
        wide = matrix.T if self._tall else matrix
        self._left, self.values, self._right = _decompose(wide, tol)
        smoothed = np.hypot(self.values, smoothing) * problem.unit
        self.slopes = slopes(problem.penalty, smoothed)
        self.objective = problem.penalty.value(smoothed) / problem.unit / problem.unit + problem.misfit(generator)
        # Each singular value is known only to a fraction of the largest.
        pull = float(self.slopes @ self.values)
        self.rounding = 16 * EPS * (abs(self.objective) + pull * self.values[0])

    def smoothed(self, smoothing: float) -> "_Point":
        return _Point(self._problem, self.generator, smoothing, self._tol)

    def descend(self, move: Array, trials: int) -> "_Point | None":
        """Halve the move until the objective does not rise. None means that it does in each trial."""
        for halvings in range(trials):
            trial = _Point(self._problem, self.generator + move / 2**halvings, self.smoothing, self._tol)
            if trial.objective <= self.objective + self.rounding:
                return trial
        return None

    def compose(self, values: Array) -> Array:
        """Return the matrix with these singular vectors and other values."""
        wide = (self._left * values) @ self._right
        return wide.T if self._tall else wide

    def _weighting(self) -> Map:
        """Return the model's weights, as a map on wide matrices."""
        left, weights, right = self._left, self.slopes[:, None], self._right
        left_adjoint = adjoint(left)
        if self._tol >= _ONE_SIDED:
            return (left @ (weights * left_adjoint)).__matmul__
        total, right_adjoint = weights + weights.T, adjoint(right)
        means = 2 * weights * np.divide(weights.T, total, out=np.zeros_like(total), where=total > 0)

        def weigh(wide: Array) -> Array:
            rotated = left_adjoint @ wide
            core = rotated @ right_adjoint
            return left @ ((means * core) @ right + weights * (rotated - core @ right))

        return weigh

    def step(self) -> tuple[Array, bool]:
        """Return the move to the minimum of the weighted model, and whether it was found."""
        problem, space, slopes, weigh = self._problem, self._problem.space, self.slopes, self._weighting()

        def curvature(move: Array) -> Array:
            matrix = space.lift(move)
            return problem.normal(move) + space.gather(weigh(matrix.T).T if self._tall else weigh(matrix))

        force = problem.force(self.generator) - space.gather(self.compose(slopes * self.values))
        precondition = problem.preconditioner(float(slopes[len(slopes) // 2]))
        drop = max(_DROP, _INEXACT * self._tol)
        return conjugate_gradients(curvature, force, precondition, drop, _STEPS * space.real_size)


def has_slope(problem: Problem) -> bool:
    return problem.penalty.slope(np.ones(min(problem.space.shape))) is not None


def reweight(problem: Problem, history: History, *, accelerate: bool = True, start: Any = None) -> Solution:
    """Descend to a stationary point. Running out of steps gives ``converged`` false, and no warning.

    It stops when a whole step, and the smoothing, are below ``tol`` times the norm of the data's matrix. Of ``start``
    only the generator counts, and the default is the least-squares fit of least norm. Anderson's acceleration is used
    only where it lowers the objective.
    """
    space, tol = problem.space, history.tol
    if not has_slope(problem):
        raise ValueError(
            f"The penalty {type(problem.penalty).__name__} cannot be reweighted, because it has no slope method. "
            "Use method='fixed_point', or a penalty that is concave in the squared singular values and has one."
        )
    space.require_formed(_COPIES, "Reweighting", "Use method='fixed_point', or fewer rows.")
    drop = _DROP if start is None else _ROUGH
    fit = problem.ridge_fit(_RIDGE * problem.balance, drop, _STEPS * space.real_size)
    generator = fit if start is None else read_start(problem, start)[0]
    scale = space.length(fit)
    if scale == 0:  # zero is the answer, and no relative residual would detect the approach to it
        generator, scale = fit, 1.0
    floor = max(tol / _STAGE, _LEAST_SMOOTHING) * scale if is_steep(problem.penalty, min(space.shape)) else 0.0
    point = _Point(problem, generator, floor, tol)
    if floor and not (start is not None and _is_settled(problem, point, tol * scale)):
        point = point.smoothed(max(floor, _FIRST_SMOOTHING * scale))
    anderson = Anderson(generator, generator)
    converged = stalled = False

    while history.left and not (converged or stalled):
        move, solved = point.step()
        length, smoothing = space.length(move), point.smoothing
        residual = max(length, smoothing) / scale
        converged = solved and smoothing <= floor and residual <= tol
        proposal = anderson.extrapolate(point.generator + move, move) if accelerate else None
        following = None if proposal is None else point.descend(proposal - point.generator, 1)
        if proposal is not None and following is None:
            anderson.reset()
        following = following or point.descend(move, _HALVINGS)
        stalled = following is None
        point = following or point
        if smoothing > floor and (stalled or length <= smoothing / _STAGE):
            point, stalled = point.smoothed(max(smoothing / _STAGE, floor)), False
            anderson.reset()
        history.record(point.generator, residual)
    return _conclude(problem, point, np.array(history.residuals), converged, tol)


def _is_settled(problem: Problem, point: _Point, length: float) -> bool:
    move, solved = point.step()
    return solved and problem.space.length(move) <= _SETTLED * length


def _conclude(problem: Problem, point: _Point, residuals: Array, converged: bool, tol: float) -> Solution:
    unit, values = problem.unit, point.values
    pull = point.slopes * values  # the singular values of half the penalty's gradient
    dual = point.compose(values + pull) * unit
    if point.smoothing and converged:  # one exact shrinkage removes the values that only smoothing held above zero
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
