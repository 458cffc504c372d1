"""Matrices that are constant along their diagonals."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pylops import LinearOperator

import lrframe as lr
from lrframe.structures import Hankel, IndexPattern
from lrframe_structures.checks import Array, as_count


class Toeplitz(IndexPattern):
    """The matrix whose entry (i, j) is the generator at lag i − j. Lags run from 1 − columns to rows − 1.

    Parameters
    ----------
    size : int
        The length of the generator: rows + columns − 1.
    rows : int, optional
        The default makes the matrix as square as it can be.

    Examples
    --------
    >>> import numpy as np
    >>> Toeplitz(4) @ np.arange(4.0)
    array([[2., 1., 0.],
           [3., 2., 1.]])
    """

    def __init__(self, size: int, rows: int | None = None) -> None:
        self._hankel = Hankel(size, rows)  # the same matrix with its columns in reverse order
        # IndexPattern's own constructor would need an array of the matrix's size.
        super(IndexPattern, self).__init__(dtype=np.float64, dims=self._hankel.dims, dimsd=self._hankel.dimsd)

    @cached_property
    def multiplicity(self) -> Array:
        return self._hankel.multiplicity

    @cached_property
    def coords(self) -> dict[str, Array]:
        return {"lag": np.arange(1 - self.dimsd[1], self.dimsd[0])}

    def _matvec(self, x: Array) -> Array:
        return sliding_window_view(x.reshape(self.dims), self.dimsd[1])[:, ::-1].flatten()

    def _rmatvec(self, x: Array) -> Array:
        return self._hankel.rmatvec(x.reshape(self.dimsd)[:, ::-1].ravel())

    def operator(self, generator: Array) -> LinearOperator:
        """Return the matrix of ``generator`` as an operator whose products are FFTs."""
        return _ReversedColumns(self._hankel.operator(generator))

    def adjoint_outer(self, left: Array, right: Array) -> Array:
        """Return Λ*(left right*) as a flat generator, by FFT."""
        return self._hankel.adjoint_outer(left, right[::-1])


class _ReversedColumns(LinearOperator):
    """A matrix with its columns in reverse order."""

    def __init__(self, matrix: LinearOperator) -> None:
        super().__init__(dtype=matrix.dtype, shape=matrix.shape)
        self._matrix = matrix

    def _matvec(self, x: Array) -> Array:
        return self._matrix.matvec(x[::-1])

    def _rmatvec(self, x: Array) -> Array:
        return self._matrix.rmatvec(x)[::-1]

    def _matmat(self, block: Array, pool: Any = None) -> Array:
        return self._matrix.matmat(block[::-1])

    def _rmatmat(self, block: Array, pool: Any = None) -> Array:
        return self._matrix.rmatmat(block)[::-1]


class HermitianToeplitz(lr.Structure):
    """The Hermitian Toeplitz matrix with first column r. It is linear over the reals only.

    Parameters
    ----------
    size : int
        The length of the generator: 2n − 1 for an n × n matrix. The generator is real, and holds the real parts
        of ``r[0:]`` and then the imaginary parts of ``r[1:]``.

    Examples
    --------
    >>> import numpy as np
    >>> HermitianToeplitz(3) @ np.array([5.0, 1.0, 2.0])
    array([[5.+0.j, 1.-2.j],
           [1.+2.j, 5.+0.j]])
    """

    def __init__(self, size: int) -> None:
        size = as_count(size, "size")
        if size % 2 == 0:
            raise ValueError(f"size must be odd, 2n − 1 for an n × n Hermitian Toeplitz matrix, got {size}.")
        n = (size + 1) // 2
        super().__init__(dtype=np.complex128, dims=(size,), dimsd=(n, n), clinear=False)
        self._toeplitz = Toeplitz(size)

    @cached_property
    def multiplicity(self) -> Array:
        n = self.dimsd[0]
        pairs = 2.0 * np.arange(n - 1, 0, -1)
        return np.concatenate([[n], pairs, pairs])

    @cached_property
    def coords(self) -> dict[str, Array]:
        n = self.dimsd[0]
        return {"lag": np.r_[0:n, 1:n], "part": np.repeat(["real", "imag"], [n, n - 1])}

    def _to_lags(self, generator: Array) -> Array:
        """The values at all lags, from 1 − n to n − 1."""
        n = self.dimsd[0]
        parts = np.real(generator).reshape(self.dims)
        column = parts[:n] + 1j * np.append(0, parts[n:])
        return np.concatenate([column[:0:-1].conj(), column])

    def _from_lags(self, sums: Array) -> Array:
        """The adjoint of ``_to_lags``."""
        n = self.dimsd[0]
        folded = sums[n:] + sums[: n - 1][::-1].conj()
        return np.concatenate([sums[n - 1 : n].real, folded.real, folded.imag])

    def _matvec(self, x: Array) -> Array:
        return self._toeplitz._matvec(self._to_lags(x))

    def _rmatvec(self, x: Array) -> Array:
        return self._from_lags(self._toeplitz._rmatvec(x))

    def operator(self, generator: Array) -> LinearOperator:
        """Return the matrix of ``generator`` as an operator whose products are FFTs."""
        return self._toeplitz.operator(self._to_lags(generator))

    def adjoint_outer(self, left: Array, right: Array) -> Array:
        """Return Λ*(left right*) as a flat generator, by FFT."""
        return self._from_lags(self._toeplitz.adjoint_outer(left, right))
