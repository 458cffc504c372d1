"""A structure: a linear map from a generator to a matrix."""

import numpy as np

import lrframe as lr


class Circulant(lr.Structure):
    """The matrix ``A[i, j] = a[(i - j) % size]``. Its rank is the number of harmonics in ``a``.

    Parameters
    ----------
    size : int
        The length of the generator, which is one period.

    Examples
    --------
    >>> Circulant(2) @ np.array([1.0, 2.0])
    array([[1., 2.],
           [2., 1.]])
    """

    def __init__(self, size: int) -> None:
        super().__init__(dims=(size,), dimsd=(size, size), dtype=float)
        self.cells = np.subtract.outer(np.arange(size), np.arange(size)).ravel() % size

    def _matvec(self, a: np.ndarray) -> np.ndarray:
        return a[self.cells]

    def _rmatvec(self, matrix: np.ndarray) -> np.ndarray:
        return np.bincount(self.cells, matrix)  # the adjoint sums the copies of each cell
