"""The space of structured matrices: Λ, its adjoint, and its pseudo-inverse."""

import math

import numpy as np
from pylops import LinearOperator
from scipy import linalg

from lrframe.engine.implicit import Implicit, adjoint
from lrframe.engine.products import check_products, gives_norm, is_large
from lrframe.protocols import offers_products
from lrframe.support.gradients import conjugate_gradients
from lrframe.support.linear import Array, LinearMap, Map, flat_real, noise, norm, probe_diagonal
from lrframe.support.memory import require

DENSE_LIMIT = 2100  # real unknowns up to which an operator on generators is formed as a matrix
# Costs, in multiplications within a matrix product.
_ENTRY_COST = 30  # of writing one entry of the matrix
_FFT_COST = 12  # of a structure's own product with one column, for each cell and each doubling of their number
_CALL_COST = 1e6  # of calling such a product


class Subspace:
    """The range of a structure, over real or complex generators.

    Λ*Λ is inverted by division where it is diagonal, by Cholesky where it is small, and otherwise by
    conjugate gradients. The last two see a complex generator as a real vector of twice the length, which
    also serves structures that are only real-linear.
    """

    def __init__(self, structure: LinearMap, is_complex: bool) -> None:
        self._structure = structure
        self.shape: tuple[int, int] = tuple(structure.operator.dimsd)
        self.size = structure.size
        self.is_complex = is_complex
        self.dtype = np.dtype(complex if is_complex else float)
        self.real_size = self.size * (2 if is_complex else 1)
        self.entries = math.prod(self.shape)
        self.has_products = offers_products(structure.operator)
        large = is_large(structure.operator)
        complex_matrices = check_products(structure, is_complex) if large else structure.check_adjoint(is_complex)
        self.matrix_dtype = np.dtype(complex if complex_matrices else float)
        self.multiplicity = self._find_multiplicity(large)
        if self.prefers_products(1) and not large:
            check_products(structure, is_complex)
        self.is_everything = self.real_size == self.entries * (2 if complex_matrices else 1)  # as in plain completion
        self.dense_gram: Array | None = None
        self.condition = 1.0
        if self.multiplicity is not None:
            injective = bool(np.all(self.multiplicity > 0))
        elif self.real_size <= DENSE_LIMIT:
            injective = self._factorise()
        else:
            x = noise(np.random.default_rng(2), self.size, is_complex)
            injective = norm(self.solve(self.gram(x)) - x) <= 1e-8 * norm(x)
        if not injective:
            raise ValueError(
                f"Different generators give the same matrix, or nearly so: {structure.name} is not "
                "injective. Remove the cells that it does not use or that depend on the others."
            )

    def _find_multiplicity(self, large: bool) -> Array | None:
        if self._structure.is_identity:
            return np.ones(self.size)
        declared = getattr(self._structure.operator, "multiplicity", None)
        if declared is None:
            return probe_diagonal(self._lift_and_gather, self.size, self.is_complex)
        declared = np.array(declared, dtype=float).ravel()
        if declared.size != self.size or not (
            gives_norm(self._structure, declared, self.is_complex)
            if large
            else probe_diagonal(self._lift_and_gather, self.size, self.is_complex, declared) is not None
        ):
            raise ValueError(
                f"The multiplicity of {self._structure.name} is not the diagonal of Λ*Λ, or Λ*Λ is not "
                "diagonal. Correct it, or leave it out and it will be computed."
            )
        return declared

    def _factorise(self) -> bool:
        gram = self.dense_gram = self.to_dense(self._lift_and_gather)
        if not np.all(gram.diagonal() > 0):
            return False
        lengths = np.sqrt(gram.diagonal())
        values = linalg.eigvalsh(gram / lengths / lengths[:, None])
        if values[0] <= 1e-13 * values[-1]:
            return False
        self.condition = values[-1] / values[0]
        self._cholesky = linalg.cho_factor(gram)
        return True

    def _lift_and_gather(self, generator: Array) -> Array:
        return self.gather(self.lift(generator))

    def gram(self, generator: Array) -> Array:
        """Return Λ*Λa."""
        if self.multiplicity is not None:
            return generator * self.multiplicity
        if self.dense_gram is not None:
            return (self.dense_gram @ flat_real(generator)).view(self.dtype)
        return self._lift_and_gather(generator)

    def length(self, generator: Array) -> float:
        """Return the Frobenius norm of Λa."""
        return math.sqrt(max(float(flat_real(generator) @ flat_real(self.gram(generator))), 0.0))

    def _costs(self, columns: int) -> tuple[float, float]:
        """Return the cost of a product with so many columns by the structure's own means, and by its matrix."""
        own = _CALL_COST + _FFT_COST * columns * self.size * math.log2(self.size + 1)
        return own if self.has_products else math.inf, self.entries * (_ENTRY_COST + columns)

    def prefers_products(self, columns: int) -> bool:
        """Return whether the structure's own products with so many columns cost less than forming the matrix."""
        own, formed = self._costs(columns)
        return own < formed

    def product_cost(self, columns: int) -> float:
        """Return the cost of a product with so many columns, in real multiplications."""
        return min(self._costs(columns)) * (4 if self.is_complex else 1)

    def require_formed(self, copies: int, work: str, remedy: str) -> None:
        """Raise MemoryError unless so many copies of the matrix fit in memory."""
        size = float(copies * self.matrix_dtype.itemsize) * self.entries
        require(size, f"{work} on a matrix of {self.shape[0]:,} x {self.shape[1]:,}", remedy)

    def matrix(self, generator: Array, left: Array | None = None, right: Array | None = None) -> Implicit:
        """Return Λa + left·right*, without forming it."""
        return Implicit(self, generator, left, right)

    def operator(self, generator: Array) -> LinearOperator:
        """Return the structure's own operator for Λa."""
        structure = self._structure.operator
        return structure.operator(generator.reshape(structure.dims))

    def as_block(self, product: Map, block: Array, side: int) -> Array:
        """Apply one of that operator's products, which gives vectors as long as this side of the matrix."""
        if not block.shape[1]:
            return np.zeros((self.shape[side], 0), self.matrix_dtype)
        if self.matrix_dtype.kind == "c":
            return np.asarray(product(block.astype(complex, copy=False)))
        if np.iscomplexobj(block):
            return self.as_block(product, block.real, side) + 1j * self.as_block(product, block.imag, side)
        return np.asarray(product(block)).real

    def gather_outer(self, left: Array, right: Array) -> Array:
        """Return Λ*(left·right*)."""
        if not left.shape[1]:
            return np.zeros(self.size, self.dtype)
        if self.prefers_products(left.shape[1]):
            return self.as_generator(np.ravel(self._structure.operator.adjoint_outer(left, right)))
        return self.gather(left @ adjoint(right))

    def random_block(self, rng: np.random.Generator, side: int, count: int) -> Array:
        """Return columns as long as this side of the matrix, with Gaussian entries of unit variance."""
        is_complex = self.matrix_dtype.kind == "c"
        block = noise(rng, self.shape[side] * count, is_complex).reshape(self.shape[side], count)
        return block / math.sqrt(2) if is_complex else block

    def as_generator(self, values: Array) -> Array:
        """Project the output of an adjoint on the generators: where they are real, that is its real part."""
        return np.ascontiguousarray(values if self.is_complex else values.real, dtype=self.dtype)

    def to_dense(self, apply: Map) -> Array:
        """Form a self-adjoint map on generators as a real symmetric matrix."""
        matrix = np.array([flat_real(apply(unit.view(self.dtype))) for unit in np.eye(self.real_size)])
        return (matrix + matrix.T) / 2

    def lift(self, generator: Array) -> Array:
        """Return Λa. It may share memory with ``generator``."""
        matrix = self._structure.forward(generator).reshape(self.shape)
        return matrix if self.matrix_dtype.kind == "c" else matrix.real

    def gather(self, matrix: Array) -> Array:
        """Return Λ*M."""
        return self.as_generator(self._structure.adjoint(matrix.ravel()))

    def solve(self, generator: Array) -> Array:
        """Return (Λ*Λ)⁻¹a."""
        if self.multiplicity is not None:
            return generator / self.multiplicity
        if self.dense_gram is not None:
            return linalg.cho_solve(self._cholesky, flat_real(generator), check_finite=False).view(self.dtype)
        solution, solved = conjugate_gradients(self.gram, generator, np.copy, 1e-14, 10 * self.real_size)
        if not solved:
            raise ValueError(
                f"Conjugate gradients could not invert Λ*Λ: {self._structure.name} is not injective, or is "
                "badly conditioned. Use a basis that is closer to orthogonal."
            )
        return solution

    def project(self, matrix: Array) -> Array:
        """Return Λ⁺M, the generator of the structured matrix nearest to M."""
        return self.solve(self.gather(matrix))
