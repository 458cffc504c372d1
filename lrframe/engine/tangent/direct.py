"""The tangent moves of a small problem, by dense factorisation."""

import numpy as np
from scipy import linalg

from lrframe.engine.decomposition import svd
from lrframe.engine.implicit import adjoint
from lrframe.engine.point import Point
from lrframe.engine.problem import Problem
from lrframe.engine.tangent.moves import CALL_WORK, RIDGE, Moves, damping
from lrframe.support.linear import Array, flat_real

_STIFFNESS = 1e12  # the λ that stands in for the constraint Cδ = 0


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
        self.work += CALL_WORK + len(matrices) ** 2 * self.space.entries
        if len(left) > len(right):
            matrices, left, right = matrices.mT, right.conj(), left.conj()
        rest = adjoint(np.linalg.qr(left, mode="complete")[0][:, left.shape[1] :]) @ matrices
        rest -= rest @ right @ adjoint(right)
        root = rest.reshape(len(rest), -1).view(float).T
        missing = max(len(rest) - len(root), 0)
        _, values, vectors = svd(np.pad(root, [(0, missing), (0, 0)]) if missing else root)
        return values**2, vectors

    def _as_move(self, coordinates: Array, vectors: Array) -> Array:
        return (coordinates @ vectors @ self._generators).view(self.space.dtype)

    def _force(self, point: Point, vectors: Array) -> Array:
        return vectors @ (self._generators @ flat_real(point.force)) / self.problem.balance

    def _stiff_move(self, vectors: Array, springs: Array, force: Array) -> Array:
        curvature = vectors @ self._curvature @ vectors.T + np.diag(springs + RIDGE)
        return self._as_move(np.linalg.solve(curvature, force), vectors)

    def relax(self, point: Point, stiffness: float) -> Array:
        values, vectors = self._spectrum(point)
        pull = values * (vectors @ (self._root @ flat_real(point.generator)))
        return self._stiff_move(vectors, stiffness * values, self._force(point, vectors) - stiffness * pull)

    def restore(self, point: Point) -> Array:
        values, vectors = self._spectrum(point)
        position = vectors @ (self._root @ flat_real(point.generator))
        return self._as_move(-position * values / (values + damping(point)), vectors)

    def descend(self, point: Point, negligible: float) -> Array:
        values, vectors = self._spectrum(point)
        free = values <= min(100 * point.blur, 1e-3) ** 2  # what the tail and rounding leave of zero
        springs = np.where(free, 0.0, _STIFFNESS)
        return self._stiff_move(vectors, springs, np.where(free, self._force(point, vectors), 0.0))
