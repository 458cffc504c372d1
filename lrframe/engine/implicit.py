"""Matrices that are known through their products, and formed only where that is cheaper."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from lrframe.support.linear import Array
from lrframe.support.memory import require

_QUICK_SVD = 2e8  # short side² × long side, up to which all singular values take about a tenth of a second
_READ_LESS = "Read a slice of it, or use a structure with fewer rows."


def adjoint(block: Array) -> Array:
    return block.conj().T


def outside(block: Array, basis: Array) -> Array:
    """Return the part of some columns that is orthogonal to an orthonormal basis."""
    return block - basis @ adjoint(adjoint(block) @ basis)


def singular_values(matrix: Array) -> Array:
    """Return all singular values, to full accuracy."""
    return np.linalg.svd(matrix.T if matrix.shape[0] < matrix.shape[1] else matrix, compute_uv=False)


class Lifting(Protocol):
    """What an implicit matrix needs of its structure Λ."""

    shape: Any
    matrix_dtype: Any

    def lift(self, generator: Array) -> Array:
        """Form Λa."""

    def prefers_products(self, columns: int) -> bool:
        """Whether products with so many columns cost less without the matrix."""

    def operator(self, generator: Array) -> Any:
        """Return Λa as a pylops operator."""

    def as_block(self, product: Callable[[Array], Array], block: Array, side: int) -> Array:
        """Apply one of that operator's products to a block of any type."""


class Implicit:
    """The matrix Λa + left·right*, for a flat generator a and thin factors, which may be left out."""

    def __init__(self, space: Lifting, generator: Array, left: Array | None = None, right: Array | None = None):
        self.shape, self.dtype = space.shape, space.matrix_dtype
        self._space, self.generator = space, generator
        self.thin = None if left is None or right is None else (left, right)
        self._lifted: Array | None = None
        self._operator: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lifted": None, "_operator": None}

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.dense(), dtype)

    def _products(self, columns: int) -> Any:
        """Return the structure's operator, or None where Λa is better formed."""
        if self._lifted is None and self._operator is None:
            if self._space.prefers_products(columns):
                self._operator = self._space.operator(self.generator)
            else:
                self._lifted = self._space.lift(self.generator)
        return self._operator

    def times(self, block: Array) -> Array:
        """Return the product with a block of columns."""
        products = self._products(block.shape[1])
        image = self._lifted @ block if products is None else self._space.as_block(products._matmat, block, 0)
        return image if self.thin is None else image + self.thin[0] @ (adjoint(self.thin[1]) @ block)

    def adjoint_times(self, block: Array) -> Array:
        """Return the product of the conjugate transpose with a block of columns."""
        products = self._products(block.shape[1])
        if products is None:
            image = adjoint(adjoint(block) @ self._lifted)
        else:
            image = self._space.as_block(products._rmatmat, block, 1)
        return image if self.thin is None else image + self.thin[1] @ (adjoint(self.thin[0]) @ block)

    def scaled(self, factor: float) -> Implicit:
        thin = () if self.thin is None else (factor * self.thin[0], self.thin[1])
        return Implicit(self._space, factor * self.generator, *thin)

    def is_formed(self, columns: int) -> bool:
        """Return whether products with so many columns use the whole matrix."""
        return not self._space.prefers_products(columns)

    def dense(self, remedy: str = _READ_LESS) -> Array:
        """Return the whole matrix, which the caller must not change."""
        self._require(3, remedy)
        lifted = self._space.lift(self.generator) if self._lifted is None else self._lifted
        return lifted if self.thin is None else lifted + self.thin[0] @ adjoint(self.thin[1])

    def singular_values(self) -> Array:
        self._require(4, _READ_LESS)
        return singular_values(self.dense())

    @property
    def is_costly(self) -> bool:
        """Whether all singular values would cost more than a user expects to wait."""
        return min(self.shape) ** 2 * max(self.shape) > _QUICK_SVD

    def _require(self, copies: int, remedy: str) -> None:
        rows, columns = self.shape
        require(
            float(copies * self.dtype.itemsize) * rows * columns, f"Forming a matrix of {rows:,} x {columns:,}", remedy
        )


class Formed(Implicit):
    """A matrix that is at hand."""

    def __init__(self, matrix: Array) -> None:
        self.shape, self.dtype = matrix.shape, matrix.dtype
        self._matrix = self._lifted = matrix
        self.thin = self._operator = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def scaled(self, factor: float) -> Implicit:
        return Formed(factor * self._matrix)

    def is_formed(self, columns: int) -> bool:
        return True

    def dense(self, remedy: str = _READ_LESS) -> Array:
        return self._matrix


class Deferred(Implicit):
    """A matrix that is worked out, by ``find``, when it is first used."""

    def __init__(self, space: Lifting, find: Callable[[], Implicit]) -> None:
        self.shape, self.dtype, self._space, self._find = space.shape, space.matrix_dtype, space, find
        self._lifted = self._operator = None

    def __getattr__(self, name: str) -> Any:
        if name not in ("generator", "thin"):
            raise AttributeError(name)
        found = self._find()
        self.generator, self.thin = found.generator, found.thin
        return getattr(found, name)
