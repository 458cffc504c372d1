"""Moves that respect the rank, to first order.

With U and V the leading singular vectors of Λa, a move δ keeps the rank if P_U⊥ Λ(δ) P_V⊥ = 0. Write Cδ for Λ* of
that matrix, and M for G*μG. Three moves are needed:

    relax     minimises the misfit plus λ‖P_U⊥ Λ(a + δ) P_V⊥‖²:  (M + λC)δ = G*μ(f − Ga) − λCa
    restore   is the shortest move that removes the tail:        Cδ = −Ca
    descend   is the Gauss-Newton step among the moves with Cδ = 0

λ is counted in multiples of the misfit's mean curvature, so nothing depends on the scale of the weights.
"""

import numpy as np
from scipy import linalg

from lrframe.engine.decomposition import EPS, svd
from lrframe.engine.gradients import conjugate_gradients
from lrframe.engine.implicit import adjoint
from lrframe.engine.point import Point
from lrframe.engine.problem import Problem
from lrframe.support.linear import Array, Map, flat_real, norm

_DIRECT_WORK = 2e7  # unknowns² × entries, up to which a factorisation is quicker than conjugate gradients
_DIRECT_UNKNOWNS = 300  # up to which it is used all the same for few constraints, which are badly conditioned
_RIDGE = 1e-13  # of the mean curvature: holds still what neither the data nor the rank determine
_RELAX_DROP, _RELAX_STEPS = 0.03, 25  # a relaxation need not be exact, as the next one goes on from it
_DROP, _STEPS = 1e-2, 200  # of conjugate gradients, where an outer iteration corrects what they leave
_SURELY = 0.3  # of a negligible move: a gradient this short needs no solving for the move itself
_STIFFNESS = {"direct": 1e12, "iterative": 1e4}  # the λ that stands in for the constraint Cδ = 0


def moves_for(problem: Problem, rank: int) -> "Moves":
    """Return the cheapest way to find the moves."""
    space = problem.space
    if space.is_everything:
        return FreeMoves(problem)
    if space.real_size**2 * space.entries <= _DIRECT_WORK:
        return DirectMoves(problem)
    if space.real_size <= _DIRECT_UNKNOWNS and min(space.shape) - rank <= 2:
        return DirectMoves(problem)
    return Moves(problem)


class Moves:
    """The moves by conjugate gradients, from the structure's two products."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.space = problem, problem.space

    def relax(self, point: Point, stiffness: float) -> Array:
        weight = stiffness * self.problem.balance
        return self._solve(point, weight, point.force - weight * point.pull, _RELAX_DROP, _RELAX_STEPS)

    def restore(self, point: Point) -> Array:
        space, damping = self.space, _damping(point)

        def curvature(move: Array) -> Array:
            return point.constraint(move) + damping * space.gram(move)

        drop = float(np.clip(max(point.blur, 10 * EPS * point.size / point.tail), 1e-6, 0.1))
        return conjugate_gradients(curvature, -point.pull, space.solve, drop, _STEPS)[0]

    def descend(self, point: Point, negligible: float) -> Array:
        """Return the move, with an error that is small beside it or below the length ``negligible``."""
        space, balance = self.space, self.problem.balance
        gradient = space.solve(point.force)
        drop = max(_DROP * negligible * balance / max(space.length(gradient), 1e-300), 100 * EPS)
        gradient = (
            gradient - conjugate_gradients(point.constraint, point.constraint(gradient), space.solve, drop, _STEPS)[0]
        )
        if space.length(gradient) <= _SURELY * negligible * balance:
            return gradient / balance
        return self._solve(point, _STIFFNESS["iterative"] * balance, space.gram(gradient), _DROP**2, _STEPS)

    def _solve(self, point: Point, weight: float, force: Array, drop: float, steps: int) -> Array:
        problem, space = self.problem, self.space

        def curvature(move: Array) -> Array:
            return problem.normal(move) + weight * point.constraint(move)

        precondition: Map = space.solve
        if problem.diagonal is not None and space.multiplicity is not None:
            precondition = (1 / (problem.diagonal + weight * space.multiplicity)).__mul__
        return conjugate_gradients(curvature, force, precondition, drop, steps)[0]


def _damping(point: Point) -> float:
    """Off the rank, C is not quite zero on moves along it. Without damping these would remove the whole matrix."""
    blur = min(point.blur, 1.0)
    return blur if point.is_overdetermined else blur**2


class DirectMoves(Moves):
    """The moves of a small problem, from the eigenvectors of C in an orthonormal basis of structured matrices."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        space = self.space
        self._root = linalg.cholesky(space.to_dense(space.gram))
        self._generators = linalg.solve_triangular(self._root, np.eye(space.real_size)).T.copy()
        self._matrices = np.array([space.lift(row.view(space.dtype)) for row in self._generators])
        self._curvature = self._generators @ space.to_dense(problem.normal) @ self._generators.T / problem.balance

    def _spectrum(self, point: Point) -> tuple[Array, Array]:
        """Return the eigenvalues of C and its eigenvectors as rows. They come from its root, which loses less."""
        left, _, right = point.triplets
        matrices = self._matrices
        if len(left) > len(right):
            matrices, left, right = matrices.mT, right.conj(), left.conj()
        rest = adjoint(np.linalg.qr(left, mode="complete")[0][:, left.shape[1] :]) @ matrices
        rest -= rest @ right @ adjoint(right)
        root = rest.reshape(len(rest), -1).view(float).T
        root = (
            np.linalg.qr(root, mode="r")
            if len(root) > len(rest)
            else np.pad(root, [(0, len(rest) - len(root)), (0, 0)])
        )
        _, values, vectors = svd(root)
        return values**2, vectors

    def _as_move(self, coordinates: Array, vectors: Array) -> Array:
        return (coordinates @ vectors @ self._generators).view(self.space.dtype)

    def _force(self, point: Point, vectors: Array) -> Array:
        return vectors @ (self._generators @ flat_real(point.force)) / self.problem.balance

    def _stiff_move(self, vectors: Array, springs: Array, force: Array) -> Array:
        curvature = vectors @ self._curvature @ vectors.T + np.diag(springs + _RIDGE)
        return self._as_move(np.linalg.solve(curvature, force), vectors)

    def relax(self, point: Point, stiffness: float) -> Array:
        values, vectors = self._spectrum(point)
        pull = values * (vectors @ (self._root @ flat_real(point.generator)))
        return self._stiff_move(vectors, stiffness * values, self._force(point, vectors) - stiffness * pull)

    def restore(self, point: Point) -> Array:
        values, vectors = self._spectrum(point)
        position = vectors @ (self._root @ flat_real(point.generator))
        return self._as_move(-position * values / (values + _damping(point)), vectors)

    def descend(self, point: Point, negligible: float) -> Array:
        values, vectors = self._spectrum(point)
        free = values <= min(100 * point.blur, 1e-3) ** 2  # what the tail and rounding leave of zero
        springs = np.where(free, 0.0, _STIFFNESS["direct"])
        return self._stiff_move(vectors, springs, np.where(free, self._force(point, vectors), 0.0))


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
            by_right = matrix.times(right)
            return np.vstack([matrix.adjoint_times(left), by_right - left @ (adjoint(left) @ by_right)])

        def curvature(factors: Array) -> Array:
            return as_factors(problem.normal(as_move(factors)))

        gradient = as_factors(point.force)
        if norm(gradient) <= _SURELY * negligible * problem.balance:
            return as_move(gradient / problem.balance)
        return as_move(conjugate_gradients(curvature, gradient, np.copy, _DROP, _STEPS)[0])
