"""Matrices with no structure."""

from functools import cached_property

import numpy as np
from pylops import LinearOperator

from lrframe.protocols import DenseMatrix, Structure
from lrframe.support.checks import as_dims
from lrframe.support.linear import Array, as_double, as_factors


class Matrix(Structure):
    """The matrix ``A[i, j] = a[i, j]``: the generator is the matrix itself, as in plain matrix completion.

    Parameters
    ----------
    dims : tuple of int
        The shape, (rows, columns).

    Notes
    -----
    Nothing is copied, so the matrix and its ``operator`` may share memory with the generator.

    Examples
    --------
    >>> import numpy as np, lrframe as lr
    >>> data = [[1.0, 2.0, 3.0], [2.0, 4.0, 6.0], [2.0, np.nan, 6.0]]
    >>> lr.solve(Matrix((3, 3)), "identity", "fixed_rank", data, rank=1).generator.values.round(4)
    array([[1., 2., 3.],
           [2., 4., 6.],
           [2., 4., 6.]])
    """

    _takes_complex = _is_identity = True

    def __init__(self, dims: tuple[int, int]) -> None:
        shape = as_dims(dims)
        if len(shape) != 2:
            raise ValueError(
                f"The structure 'matrix' needs a 2-D generator, got shape {shape}. Pass 2-D data or "
                "dims=(rows, columns), or use the structure 'hankel' for a series or a volume."
            )
        super().__init__(dtype=np.float64, dims=shape, dimsd=shape)

    @cached_property
    def multiplicity(self) -> Array:
        return np.ones(self.shape[1])

    def _matvec(self, x: Array) -> Array:
        return x.ravel()

    def _rmatvec(self, x: Array) -> Array:
        return x.ravel()

    def operator(self, generator: Array) -> LinearOperator:
        """Return ``generator`` as an operator."""
        matrix = as_double(generator).reshape(self.dimsd)
        return DenseMatrix(matrix, dtype=matrix.dtype)

    def adjoint_outer(self, left: Array, right: Array) -> Array:
        """Return left right* as a flat generator."""
        left, right = as_factors(left, right, self.dimsd)
        return (left @ right.conj().T).ravel()
