"""Matrices whose entries are copies of the generator's cells."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lrframe.protocols import Structure
from lrframe.support.linear import Array, scatter_add


class IndexPattern(Structure):
    """The matrix ``A[i, j] = a[indices[i, j]]``: Toeplitz, circulant, symmetric, Sylvester and the like.

    Parameters
    ----------
    indices : array_like of int, shape (rows, columns)
        The cell that each entry copies, or -1 for an entry that is always zero. Every cell from 0 to the
        largest must appear.

    Examples
    --------
    >>> import numpy as np
    >>> IndexPattern([[0, 1, -1], [-1, 0, 1]]) @ np.array([5.0, 7.0])
    array([[5., 7., 0.],
           [0., 5., 7.]])
    """

    _takes_complex = True

    def __init__(self, indices: ArrayLike) -> None:
        pattern = np.asarray(indices)
        if pattern.ndim != 2 or pattern.size == 0 or pattern.dtype.kind not in "iu":
            raise ValueError(
                f"indices must be a matrix of integers, got shape {pattern.shape} and dtype {pattern.dtype}."
            )
        if pattern.min() < -1 or pattern.max() < 0:
            raise ValueError("indices must be cells counted from 0, or -1 for a zero entry, and not all -1.")
        size = int(pattern.max()) + 1
        super().__init__(dtype=np.float64, dims=(size,), dimsd=pattern.shape)
        self._cells = pattern.astype(np.intp).ravel() % (size + 1)  # -1 reads an extra cell that holds zero
        unused = np.flatnonzero(self.multiplicity == 0)
        if unused.size:
            raise ValueError(f"Cell {unused[0]} appears nowhere in indices. Number the cells without gaps.")

    @cached_property
    def multiplicity(self) -> Array:
        return self._rmatvec(np.ones(self._cells.size))

    def _matvec(self, x: Array) -> Array:
        return np.append(x, 0)[self._cells]

    def _rmatvec(self, x: Array) -> Array:
        return scatter_add(self._cells, x.ravel(), self.dims[0] + 1)[:-1]
