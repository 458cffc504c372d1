"""What a structure, a penalty and an estimator must offer. A measurement is any ``pylops.LinearOperator``."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
from pylops import LinearOperator, MatrixMult

from lrframe.support.linear import Array, LinearMap, as_factors, as_float, probe_diagonal
from lrframe.support.memory import require
from lrframe.support.weighted import GeneralSolver, WeightedSolver

_PRODUCTS = ("operator", "adjoint_outer")
_SHORTCUTS = (*_PRODUCTS, "row_gram", "weighted_solver")
_MANY_ENTRIES = 2**18  # from which the multiplicity is sought without the matrix


class Structure(LinearOperator):
    """A one-to-one linear map Λ from a generator to a matrix.

    Call ``super().__init__(dims=..., dimsd=..., dtype=...)`` with the shapes of the generator and of the
    matrix, and write ``_matvec`` and ``_rmatvec`` on flat arrays in C order. The rest is optional.

    Notes
    -----
    A structure of real dtype is applied to the real and imaginary parts of a complex generator in turn.
    Pass ``clinear=False`` for a map that is linear over the reals only. Its adjoint is then the one for
    the inner product Re<x, y>, and its generator is real if that adjoint returns real values.

    A structure that overrides both ``operator`` and ``adjoint_outer`` can be solved without forming its matrix.
    ``row_gram`` and ``weighted_solver`` are the steps of `fill` and `denoise`.
    A subclass that redefines ``_matvec`` or ``_rmatvec`` is another map, so it does not inherit these four: it
    has the defaults, unless it overrides them too.

    Examples
    --------
    >>> import numpy as np, lrframe as lr
    >>> class Diagonal(lr.Structure):
    ...     def __init__(self, size):
    ...         super().__init__(dims=(size,), dimsd=(size, size))
    ...     def _matvec(self, a):
    ...         return np.diag(a).ravel()
    ...     def _rmatvec(self, matrix):
    ...         return matrix.reshape(self.dimsd).diagonal()
    >>> lr.solve(Diagonal(3), "identity", "rank_envelope", [3.0, 0.1, 2.0], tau=1).generator.values.round(6)
    array([3., 0., 2.])
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in _SHORTCUTS:
            if not _is_current(cls, name) and getattr(cls, name) is not getattr(Structure, name):
                setattr(cls, name, getattr(Structure, name))

    @cached_property
    def multiplicity(self) -> Array | None:
        """The diagonal of Λ*Λ as a flat array, or None if Λ*Λ is not diagonal."""
        if math.prod(self.dimsd) > _MANY_ENTRIES and offers_products(self) and _copies_cells(self):
            return np.rint(np.ravel(self.adjoint_outer(*(np.ones((n, 1)) for n in self.dimsd))).real)
        require(
            32.0 * math.prod(self.dimsd),
            f"Working out the multiplicity of {type(self).__name__} from its matrix",
            "Give the structure a multiplicity and the methods operator and adjoint_outer, or use fewer rows.",
        )
        lift = LinearMap(self, "structure")
        return probe_diagonal(lambda a: lift.adjoint(lift.forward(a)), lift.size, lift.needs_complex)

    @cached_property
    def coords(self) -> dict[str, Array]:
        """The generator's coordinates by name: one for each axis, or any number for a 1-D generator."""
        names = ["cell"] if len(self.dims) == 1 else [f"cell_{axis}" for axis in range(len(self.dims))]
        return {name: np.arange(n) for name, n in zip(names, self.dims, strict=True)}

    def operator(self, generator: Array) -> LinearOperator:
        """Return the matrix Λa as an operator. Override this where products need not form the matrix."""
        matrix = LinearMap(self, "structure").forward(as_float(generator, "generator").ravel())
        return DenseMatrix(matrix.reshape(self.dimsd), dtype=matrix.dtype)

    def adjoint_outer(self, left: Array, right: Array) -> Array:
        """Return Λ*(left right*) as a flat generator. Override this where it need not form the matrix.

        Parameters
        ----------
        left, right : ndarray, shapes (rows, k) and (columns, k)
            Real or complex factors of the matrix ``left @ right.conj().T``. k may be 0.

        Examples
        --------
        >>> import numpy as np, lrframe as lr
        >>> lr.structures.IndexPattern([[0, 1], [1, 2]]).adjoint_outer(np.ones((2, 1)), np.ones((2, 1)))
        array([1., 2., 1.])
        """
        left, right = as_factors(left, right, self.dimsd)
        return LinearMap(self, "structure").adjoint((left @ right.conj().T).ravel())

    def row_gram(self, generator: Array) -> Array:
        """Return AA* for the matrix A = Λa. Override this where it need not form A."""
        matrix = LinearMap(self, "structure").forward(generator.ravel()).reshape(self.dimsd)
        return matrix @ matrix.conj().T

    def weighted_solver(self, unknown: Array) -> WeightedSolver:
        """Return a solver for the cells in the mask ``unknown``. Override this where their equations have a pattern.

        ``solver(W, generator, stiffness, anchors)`` returns the values of those cells, in C order, that minimise
        ``tr(A*WA) + Σ stiffness·|cell − anchor|²``, with the other cells as in ``generator``. W is Hermitian and not
        negative, and the last two are numbers or have a value for each unknown cell. The default is banded
        Cholesky where the entries are copies of cells, and otherwise a few steps of conjugate gradients.

        Examples
        --------
        >>> import numpy as np, lrframe as lr
        >>> solver = lr.structures.IndexPattern([[0, 1], [1, 2]]).weighted_solver(np.array([False, True, False]))
        >>> solver(np.array([[1.0, -1.0], [-1.0, 1.0]]), np.array([1.0, 0.0, 5.0]), 0.0, 0.0).round(6)
        array([3.])
        """
        return GeneralSolver(LinearMap(self, "structure"), unknown)


def offers_products(structure: LinearOperator) -> bool:
    """Whether a structure has its own ``operator`` and ``adjoint_outer``, written for its own map."""
    cls = type(structure)
    return issubclass(cls, Structure) and all(
        getattr(cls, name) is not getattr(Structure, name) and _is_current(cls, name) for name in _PRODUCTS
    )


def _copies_cells(structure: Structure) -> bool:
    """Whether each entry is a copy of one cell, or zero: then, on a few rows and columns, Λ(a²) is Λ(a) squared."""
    rng = np.random.default_rng(0)
    cells = 1 + rng.random(tuple(structure.dims))
    plain, squared = structure.operator(cells), structure.operator(cells**2)
    for size, product in zip(structure.dimsd, ("_rmatmat", "_matmat"), strict=True):
        picks = np.equal.outer(np.arange(size), [0, size - 1, rng.integers(size)]).astype(float)
        if not np.allclose(getattr(plain, product)(picks) ** 2, getattr(squared, product)(picks), 0, 1e-9):
            return False
    return True


def _is_current(cls: type, name: str) -> bool:
    """Whether a method is defined no further up the class's ancestry than ``_matvec`` and ``_rmatvec``."""
    nearest = next(base for base in cls.__mro__ if vars(base).keys() & {name, "_matvec", "_rmatvec"})
    return name in vars(nearest)


class DenseMatrix(MatrixMult):
    """An explicit matrix that multiplies a block of columns at once."""

    def _matmat(self, block: Array, pool: Any = None) -> Array:
        return self.A @ block

    def _rmatmat(self, block: Array, pool: Any = None) -> Array:
        return (block.conj().T @ self.A).conj().T


class SpectralFilter(LinearOperator):
    """X -> U diag(gains) U* X on matrices of shape ``dims``, or X -> X U diag(gains) U* if they are tall."""

    def __init__(self, vectors: Array, gains: Array, dims: tuple[int, int]) -> None:
        super().__init__(dtype=vectors.dtype, dims=dims, dimsd=dims)
        kept = gains != 0
        self._scaled = vectors[:, kept] * gains[kept]
        self._adjoint_vectors = vectors[:, kept].conj().T

    def _matvec(self, x: Array) -> Array:
        matrix = x.reshape(self.dims)
        if matrix.shape[0] > matrix.shape[1]:
            return ((matrix @ self._scaled) @ self._adjoint_vectors).ravel()
        return (self._scaled @ (self._adjoint_vectors @ matrix)).ravel()

    def _rmatvec(self, x: Array) -> Array:
        return self._matvec(x)


class Penalty(ABC):
    """A function p of a matrix's singular values. Write ``value`` and ``shrink``; the rest is optional.

    Attributes
    ----------
    concavity : float
        The least c that makes p + c‖·‖² convex: 0 for a convex penalty. The default, infinity, means
        that no problem with this penalty is called convex.

    Notes
    -----
    A subclass of a built-in penalty that redefines ``value`` or ``shrink`` is another penalty. It does not inherit
    ``rank_problem`` and ``concavity``, on which the tangent solver and the certificate rest, unless it states them
    itself. It inherits ``slope`` only if both methods still give its parent's values, as when they merely keep a log.

    Examples
    --------
    >>> import numpy as np, lrframe as lr
    >>> class Nuclear(lr.Penalty):
    ...     concavity = 0.0
    ...     def value(self, s):
    ...         return s.sum()
    ...     def shrink(self, s, weight):
    ...         return np.maximum(s - 0.5 / weight, 0)
    >>> int(lr.solve("hankel", "identity", Nuclear(), np.ones(9)).convex)
    1
    """

    concavity: float = math.inf

    @abstractmethod
    def value(self, s: Array) -> float:
        """Return p(s), for singular values in descending order."""

    @abstractmethod
    def shrink(self, s: Array, weight: float) -> Array:
        """Return the x that minimises p(x) + weight·‖x − s‖², for singular values in descending order."""

    def slope(self, s: Array) -> Array | None:
        """Return the derivative of p with respect to each σ², if p is increasing and concave in the σ².

        Reweighting needs this. It may be infinite at σ = 0. With the default, None, p cannot be reweighted.
        """
        return None

    def threshold(self, s: Array) -> float:
        """Return the τ that ``shrink`` uses on ``s``, for the result to report; NaN if there is none."""
        return math.nan

    def rank_problem(self) -> tuple[float, float] | None:
        """Return (τ, K) if the penalty stands in for τ²·rank subject to rank ≤ K; K may be infinite.

        The certificate is about that problem. With the default, None, nothing is certified.
        """
        return None

    def spectral_filter(self, vectors: Array, s: Array, weight: float, dims: tuple[int, int]) -> LinearOperator:
        """Return the linear operator that acts as ``shrink`` on a matrix with these singular values.

        Parameters
        ----------
        vectors : ndarray
            Leading singular vectors on the matrix's shorter side (the left, if it is square), as columns.
        s : ndarray
            The singular values, in descending order.
        weight : float
            As for ``shrink``.
        dims : tuple of int
            The shape of the matrix.
        """
        gains = np.divide(self.shrink(s.copy(), weight), s, out=np.zeros(s.size), where=s > 0)
        return SpectralFilter(vectors, gains[: vectors.shape[1]], dims)


class Estimator(ABC):
    """A method of `fill`, `denoise` and `forecast` for one series on a line. Write ``estimate``; the rest is optional.

    A registered estimator can be asked for by ``method=``, and competes with the others in the default call. The tasks
    measure its errors themselves, by hiding samples from it or by perturbing them.

    Attributes
    ----------
    tasks : tuple of str
        Those of "fill", "denoise" and "forecast" that it serves. The default is all three.

    Examples
    --------
    >>> import numpy as np, lrframe as lr
    >>> class Median(lr.Estimator):
    ...     def estimate(self, values, weights, positions, setting):
    ...         return np.full(len(values), np.median(values[weights > 0]))
    >>> @lr.hookimpl
    ... def lrframe_estimators():
    ...     return {"median": Median}
    >>> lr.register(lrframe_estimators)
    >>> lr.fill([1.0, 2.0, np.nan, 9.0], method="median")
    array([1., 2., 2., 9.])
    >>> lr.unregister(lrframe_estimators)
    """

    tasks: tuple[str, ...] = ("fill", "denoise", "forecast")

    def settings(self, values: Array, weights: Array, positions: Array) -> Iterable[Hashable]:
        """Return the settings that are worth trying on this series, or none to stay out. The default is one, None.

        The arguments are those of `estimate`.
        """
        return [None]

    @abstractmethod
    def estimate(self, values: Array, weights: Array, positions: Array, setting: Any) -> Array:
        """Return the signal at every position, observed or not.

        Parameters
        ----------
        values : ndarray, shape (n,)
            The samples in the data's units, real or complex. They are NaN in the gaps and in the future.
        weights : ndarray, shape (n,)
            Relative inverse variances, which are typically one, and zero wherever the value is NaN.
        positions : ndarray, shape (n,)
            These rise, by one at each step of an even axis, and by about one on an uneven axis.
        setting : object
            One of the `settings`.
        """
