"""The span of any given matrices."""

import numpy as np
from numpy.typing import ArrayLike

from lrframe.protocols import Structure
from lrframe.support.linear import Array, as_float


class Basis(Structure):
    """The matrix ``A = Σ a[k] · matrices[k]``.

    Parameters
    ----------
    matrices : array_like, shape (size, rows, columns)
        Linearly independent matrices, real or complex. They need not be orthogonal.

    Examples
    --------
    >>> import numpy as np
    >>> Basis([np.eye(2), np.ones((2, 2))]) @ np.array([1.0, 2.0])
    array([[3., 2.],
           [2., 3.]])
    """

    def __init__(self, matrices: ArrayLike) -> None:
        stack = as_float(matrices, "matrices")
        if stack.ndim != 3 or stack.size == 0:
            raise ValueError(f"matrices must have shape (size, rows, columns), got {stack.shape}.")
        if not np.isfinite(stack).all():
            raise ValueError("matrices must be finite, but they hold NaN or infinity.")
        super().__init__(dtype=stack.dtype, dims=stack.shape[:1], dimsd=stack.shape[1:])
        self._stack = stack.reshape(len(stack), -1)

    def _matvec(self, x: Array) -> Array:
        return x.ravel() @ self._stack

    def _rmatvec(self, x: Array) -> Array:
        return (self._stack @ x.ravel().conj()).conj()
