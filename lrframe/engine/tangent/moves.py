"""Moves that respect the rank, to first order.

With U and V the leading singular vectors of Λa, a move δ keeps the rank if P_U⊥ Λ(δ) P_V⊥ = 0. Write Cδ for Λ* of
that matrix, and M for G*μG. Three moves are needed:

    relax     minimises the misfit plus λ‖P_U⊥ Λ(a + δ) P_V⊥‖²:  (M + λC)δ = G*μ(f − Ga) − λCa
    restore   is the shortest move that removes the tail:        Cδ = −Ca
    descend   is the Gauss-Newton step among the moves with Cδ = 0

λ is counted in multiples of the misfit's mean curvature, so nothing depends on the scale of the weights.
"""

from functools import partial

import numpy as np

from lrframe.engine.implicit import outside
from lrframe.engine.point import Point
from lrframe.engine.problem import Problem
from lrframe.support.gradients import conjugate_gradients
from lrframe.support.linear import EPS, Array, norm

CALL_WORK = 4e6  # multiplications that the calls of one product or one small factorisation are worth
RIDGE = 1e-13  # of the mean curvature: holds still what neither the data nor the rank determine
_RELAX_DROP, _RELAX_STEPS = 0.03, 25  # a relaxation need not be exact, as the next one goes on from it
_DROP, _STEPS = 1e-2, 200  # of conjugate gradients, where an outer iteration corrects what they leave
_SURELY = 0.3  # of a negligible move: a gradient this short needs no solving for the move itself
_STIFFNESS = 1e4  # the λ that stands in for the constraint Cδ = 0


class Moves:
    """The moves by conjugate gradients, from the structure's two products. ``work`` counts the multiplications."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.space = problem, problem.space
        self.work = 0.0

    def _spend(self, point: Point) -> None:
        self.work += CALL_WORK + 2 * self.space.product_cost(2 * point.triplets.values.size)

    def _constraint(self, point: Point, move: Array) -> Array:
        self._spend(point)
        return self.space.gram(move) - self.space.gather_outer(*point.tangent_factors(move))

    def relax(self, point: Point, stiffness: float) -> Array:
        weight = stiffness * self.problem.balance
        return self._solve(point, weight, point.force - weight * point.pull, _RELAX_DROP, _RELAX_STEPS)

    def restore(self, point: Point) -> Array:
        space, ridge = self.space, damping(point)

        def curvature(move: Array) -> Array:
            return self._constraint(point, move) + ridge * space.gram(move)

        drop = float(np.clip(max(point.blur, 10 * EPS * point.size / point.tail), 1e-6, 0.1))
        return conjugate_gradients(curvature, -point.pull, space.solve, drop, _STEPS)[0]

    def descend(self, point: Point, negligible: float) -> Array:
        """Return the move, with an error that is small beside it or below the length ``negligible``."""
        space, balance = self.space, self.problem.balance
        gradient = space.solve(point.force)
        drop = max(_DROP * negligible * balance / max(space.length(gradient), 1e-300), 100 * EPS)
        constraint = partial(self._constraint, point)
        gradient -= conjugate_gradients(constraint, constraint(gradient), space.solve, drop, _STEPS)[0]
        if space.length(gradient) <= _SURELY * negligible * balance:
            return gradient / balance
        return self._solve(point, _STIFFNESS * balance, space.gram(gradient), _DROP**2, _STEPS)

    def _solve(self, point: Point, weight: float, force: Array, drop: float, steps: int) -> Array:
        def curvature(move: Array) -> Array:
            return self.problem.normal(move) + weight * self._constraint(point, move)

        return conjugate_gradients(curvature, force, self.problem.preconditioner(weight), drop, steps)[0]


def damping(point: Point) -> float:
    """Off the rank, C is not quite zero on moves along it. Without damping these would remove the whole matrix."""
    blur = min(point.blur, 1.0)
    return blur if point.is_overdetermined else blur**2


class FreeMoves(Moves):
    """The moves where every matrix has the structure. Those that keep the rank are then U·P* + Q·V*, with U*Q = 0."""

    def restore(self, point: Point) -> Array:
        return -self.space.solve(point.pull)

    def descend(self, point: Point, negligible: float) -> Array:
        problem, space, (left, _, right) = self.problem, self.space, point.triplets

        def as_move(factors: Array) -> Array:
            by_left, by_right = np.split(factors, [len(right)])
            return space.solve(space.gather_outer(np.hstack([left, by_right]), np.hstack([by_left, right])))

        def as_factors(force: Array) -> Array:
            matrix = space.matrix(space.solve(force))
            return np.vstack([matrix.adjoint_times(left), outside(matrix.times(right), left)])

        def curvature(factors: Array) -> Array:
            self._spend(point)
            return as_factors(problem.normal(as_move(factors)))

        gradient = as_factors(point.force)
        if norm(gradient) <= _SURELY * negligible * problem.balance:
            return as_move(gradient / problem.balance)
        return as_move(conjugate_gradients(curvature, gradient, np.copy, _DROP, _STEPS)[0])
