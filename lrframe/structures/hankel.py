"""Hankel matrices of a sequence."""

from functools import cached_property

import numpy as np
from pylops import LinearOperator

from lrframe.protocols import DenseMatrix, Structure
from lrframe.structures.products.banded import HankelSolver
from lrframe.structures.products.convolution import Convolution, HankelMatrix
from lrframe.structures.products.fourier import Domain
from lrframe.structures.products.windows import overlay, window_gram, window_matrix
from lrframe.support.checks import whole
from lrframe.support.linear import Array, as_factors, as_float
from lrframe.support.weighted import WeightedSolver

_THIN = 16  # a side up to which the matrix is no larger than a block of columns, and faster than its FFTs


class Hankel(Structure):
    """The matrix ``A[i, j] = a[i + j]``. It has rank K when ``a`` is a sum of K exponentials.

    Parameters
    ----------
    size : int
        The length of the generator.
    rows : int, optional
        The number of rows. The default, ``(size + 1) // 2``, makes the matrix as square as it can be.

    Examples
    --------
    >>> import numpy as np
    >>> Hankel(4) @ np.arange(4.0)
    array([[0., 1., 2.],
           [1., 2., 3.]])
    """

    _takes_complex = True

    def __init__(self, size: int, rows: int | None = None) -> None:
        size = whole("size", size, 1)
        rows = (size + 1) // 2 if rows is None else whole("rows", rows, 1)
        if rows > size:
            raise ValueError(f"rows must be at most size, {size}, got {rows}.")
        super().__init__(dtype=np.float64, dims=(size,), dimsd=(rows, size - rows + 1))

    @cached_property
    def multiplicity(self) -> Array:
        ramp = np.arange(1.0, self.dims[0] + 1)
        return np.minimum(np.minimum(ramp, ramp[::-1]), min(self.dimsd))

    @cached_property
    def _convolution(self) -> Convolution:
        return Convolution(*(Domain(np.ones(n, bool)) for n in (*self.dimsd, *self.dims)))

    def _matvec(self, x: Array) -> Array:
        return window_matrix(x.reshape(self.dims), self.dimsd[:1]).ravel()

    def _rmatvec(self, x: Array) -> Array:
        return overlay(x.reshape(self.dimsd), self.dims, self.dimsd[:1])

    def operator(self, generator: Array) -> LinearOperator:
        """Return the matrix of ``generator`` as an operator whose products are FFTs, unless the matrix is thin."""
        values = as_float(generator, "generator").reshape(self.dims)
        if min(self.dimsd) <= _THIN:
            return DenseMatrix(Hankel._matvec(self, values).reshape(self.dimsd), dtype=values.dtype)
        return HankelMatrix(values, self._convolution)

    def adjoint_outer(self, left: Array, right: Array) -> Array:
        """Return Λ*(left right*) as a flat generator, by FFT unless the matrix is thin."""
        if min(self.dimsd) <= _THIN:
            left, right = as_factors(left, right, self.dimsd)
            return Hankel._rmatvec(self, left @ right.conj().T)
        return self._convolution.adjoint_outer(left, right)

    def row_gram(self, generator: Array) -> Array:
        """Return AA* by a recurrence along its diagonals."""
        return window_gram(generator.reshape(self.dims), self.dimsd[:1])

    def weighted_solver(self, unknown: Array) -> WeightedSolver:
        """Return a solver by banded Cholesky."""
        return HankelSolver(unknown.reshape(self.dims), self.dimsd[:1])
