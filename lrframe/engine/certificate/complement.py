"""Structured matrices less their part in the row and column spaces of a fit: where the certificate seeks its dual."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from lrframe.engine.implicit import adjoint, outside
from lrframe.engine.point import tangent_part
from lrframe.engine.subspace import Subspace
from lrframe.support.linear import Array, Map, norm


class Complement(ABC):
    """The map y -> N = N₀ + P_U⊥·D_r Λ(y) D_c·P_V⊥, for a stack of B fits. Generators are ``(B, n)``.

    D_r and D_c scale the rows and columns, and Λ below stands for the scaled structure. N₀ is usually zero.
    """

    shape: tuple[int, int]  # of the matrices
    real: bool  # whether they are
    multiplicity: Array | None = None  # the diagonal of Λ*Λ, if `normal` can work in single precision
    offset_image: Array | float = 0.0  # Λ*N₀
    offset_norm = 0.0  # ‖N₀‖

    @abstractmethod
    def take(self, rows: Array) -> "Complement":
        """Return the map for some fits of the stack."""

    @abstractmethod
    def gram(self, y: Array) -> Array:
        """Return Λ*Λy."""

    @abstractmethod
    def solve(self, y: Array) -> Array:
        """Return (Λ*Λ)⁻¹y."""

    @abstractmethod
    def normal(self, rough: bool) -> Callable[[Array, Array | slice], Array]:
        """Return the map from y, for some rows of the stack, to Λ*(N − N₀). ``rough`` allows single precision."""

    @abstractmethod
    def products(self, y: Array) -> tuple[Map, Map]:
        """Return the products with N and with N*, or both conjugated, on stacks of vectors ``(B, m, ·)``."""

    def norm_bound(self, y: Array) -> Array:
        """Return a cheap upper bound on the spectral norm of each N."""
        return np.full(len(y), np.inf)


class StructureComplement(Complement):
    """The complement of one fit, from the two products of any structure.

    The columns of ``left`` and ``right`` span those of the fit, and its rows, before any scaling. ``scales`` are the
    diagonals of D_r and D_c, and need entries that are copies of cells. N₀ is the part of ``offset`` in the complement.
    """

    def __init__(
        self,
        space: Subspace,
        left: Array,
        right: Array,
        scales: tuple[Array, Array] | None = None,
        offset: Array | None = None,
    ) -> None:
        self._space, self.shape, self.real = space, space.shape, space.matrix_dtype.kind != "c"
        self._scales = [np.ones((n, 1)) for n in space.shape] if scales is None else [s[:, None] for s in scales]
        self.counts = None if scales is None else space.gather_outer(*(s**2 for s in self._scales)).real
        self._left, self.left_core = np.linalg.qr(left * self._scales[0])
        self._right, self.right_core = np.linalg.qr(right * self._scales[1])
        self._offset = None
        if offset is not None:
            self._offset = outside(adjoint(outside(adjoint(offset), self._right)), self._left)
            self.offset_image, self.offset_norm = space.gather(self._offset)[None], norm(self._offset)

    def take(self, rows: Array) -> Complement:
        return self

    def gram(self, y: Array) -> Array:
        return self._space.gram(y[0])[None] if self.counts is None else y * self.counts

    def solve(self, y: Array) -> Array:
        return self._space.solve(y[0])[None] if self.counts is None else y / self.counts

    def _scaled(self, y: Array) -> tuple[Map, Map]:
        matrix, (rows, columns) = self._space.matrix(y[0]), self._scales
        return (lambda v: rows * matrix.times(columns * v)), (lambda u: columns * matrix.adjoint_times(rows * u))

    def normal(self, rough: bool) -> Callable[[Array, Array | slice], Array]:
        def apply(y: Array, rows: Array | slice) -> Array:
            left, right = tangent_part(*self._scaled(y), self._left, self._right)
            return self.gram(y) - self._space.gather_outer(self._scales[0] * left, self._scales[1] * right)

        return apply

    def products(self, y: Array) -> tuple[Map, Map]:
        times, adjoint_times = self._scaled(y)

        def forward(vectors: Array) -> Array:
            block = vectors[0].T
            image = outside(times(outside(block, self._right)), self._left)
            return (image if self._offset is None else image + self._offset @ block).T[None]

        def backward(vectors: Array) -> Array:
            block = vectors[0].T
            image = outside(adjoint_times(outside(block, self._left)), self._right)
            return (image if self._offset is None else image + adjoint(adjoint(block) @ self._offset)).T[None]

        return forward, backward
