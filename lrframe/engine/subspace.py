"""The space of structured matrices: Λ, its adjoint, and its pseudo-inverse."""

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from lrframe.support.linear import Array, LinearMap, Map, flat_real, noise, norm, probe_diagonal

DENSE_LIMIT = 2100  # real unknowns up to which an operator on generators is formed as a matrix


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
        complex_matrices = structure.check_adjoint(is_complex)
        self.matrix_dtype = np.dtype(complex if complex_matrices else float)
        self.multiplicity = self._find_multiplicity()
        self.dense_gram: Array | None = None
        self.condition = 1.0
        if self.multiplicity is not None:
            injective = bool(np.all(self.multiplicity > 0))
        elif self.real_size <= DENSE_LIMIT:
            injective = self._factorise()
        else:
            x = noise(np.random.default_rng(2), self.size, is_complex)
            injective = norm(self.solve(self._gram(x)) - x) <= 1e-8 * norm(x)
        if not injective:
            raise ValueError(
                f"Different generators give the same matrix, or nearly so: {structure.name} is not "
                "injective. Remove the cells that it does not use or that depend on the others."
            )

    def _find_multiplicity(self) -> Array | None:
        declared = getattr(self._structure.operator, "multiplicity", None)
        if declared is None:
            return probe_diagonal(self._gram, self.size, self.is_complex)
        declared = np.array(declared, dtype=float).ravel()
        if declared.size != self.size or probe_diagonal(self._gram, self.size, self.is_complex, declared) is None:
            raise ValueError(
                f"The multiplicity of {self._structure.name} is not the diagonal of Λ*Λ, or Λ*Λ is not "
                "diagonal. Correct it, or leave it out and it will be computed."
            )
        return declared

    def _factorise(self) -> bool:
        gram = self.dense_gram = self.to_dense(self._gram)
        if not np.all(gram.diagonal() > 0):
            return False
        lengths = np.sqrt(gram.diagonal())
        values = linalg.eigvalsh(gram / lengths / lengths[:, None])
        if values[0] <= 1e-13 * values[-1]:
            return False
        self.condition = values[-1] / values[0]
        self._cholesky = linalg.cho_factor(gram)
        return True

    def _gram(self, generator: Array) -> Array:
        return self.gather(self.lift(generator))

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
        gram = LinearOperator(
            (self.real_size, self.real_size), lambda x: flat_real(self._gram(x.view(self.dtype))), dtype=float
        )
        solution, failed = cg(gram, flat_real(generator), rtol=1e-14)
        if failed:
            raise ValueError(
                f"Conjugate gradients could not invert Λ*Λ: {self._structure.name} is not injective, or is "
                "badly conditioned. Use a basis that is closer to orthogonal."
            )
        return solution.view(self.dtype)

    def project(self, matrix: Array) -> Array:
        """Return Λ⁺M, the generator of the structured matrix nearest to M."""
        return self.solve(self.gather(matrix))
