"""Matrices that are constant along their diagonals."""

from functools import cached_property

import numpy as np
from scipy import linalg

import lrframe as lr
from lrframe.structures import IndexPattern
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
        size = as_count(size, "size")
        rows = (size + 1) // 2 if rows is None else as_count(rows, "rows")
        if rows > size:
            raise ValueError(f"rows must be at most size, {size}, got {rows}.")
        super().__init__(np.add.outer(np.arange(rows), np.arange(size - rows, -1, -1)))

    @cached_property
    def coords(self) -> dict[str, Array]:
        return {"lag": np.arange(1 - self.dimsd[1], self.dimsd[0])}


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
        self._diagonals = np.subtract.outer(np.arange(n), np.arange(n)).ravel() + n - 1

    @cached_property
    def coords(self) -> dict[str, Array]:
        n = self.dimsd[0]
        return {"lag": np.r_[0:n, 1:n], "part": np.repeat(["real", "imag"], [n, n - 1])}

    def _matvec(self, x: Array) -> Array:
        n = self.dimsd[0]
        x = x.real.ravel()
        return linalg.toeplitz(x[:n] + 1j * np.append(0, x[n:])).ravel()

    def _rmatvec(self, x: Array) -> Array:
        n = self.dimsd[0]
        real, imag = (np.bincount(self._diagonals, part.ravel()) for part in (x.real, x.imag))
        return np.concatenate([real[n - 1 : n], real[n:] + real[: n - 1][::-1], imag[n:] - imag[: n - 1][::-1]])
