"""The Hankel matrix of a window that slides over a box, formed directly: faster than by FFT for a small window."""

import math

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from lrframe.support.linear import Array, Shape

_FEW_ENTRIES = 40_000  # up to which a matrix product beats the recurrence along the diagonals
_LONG_ROW = 256  # entries, from which a loop over the rows costs nothing


def places(shape: Shape, window: Shape) -> Shape:
    """The number of places that the window takes along each axis."""
    return tuple(n - w + 1 for n, w in zip(shape, window, strict=True))


def window_matrix(values: Array, window: Shape) -> Array:
    """The Hankel matrix, with a column for each place of the window."""
    view = as_strided(values, window + places(values.shape, window), values.strides * 2, writeable=False)
    return np.array(view, order="C").reshape(math.prod(window), -1)


def window_gram(values: Array, window: Shape) -> Array:
    """AA* for that matrix A."""
    size = math.prod(window)
    if values.ndim > 1 or values.size * size < _FEW_ENTRIES:
        matrix = window_matrix(values, window)
        return matrix @ matrix.conj().T
    # Along a diagonal, each entry is the last one with one product taken out and one put in.
    count = len(values) - size + 1
    padded = np.concatenate([values, np.zeros(size)])
    ahead = sliding_window_view(padded.conj(), size)
    changes = values[count:, None] * ahead[count : len(values)] - values[: size - 1, None] * ahead[: size - 1]
    diagonals = np.vstack([np.correlate(values, values[:count]).conj(), changes]).cumsum(0)
    upper = np.triu(as_strided(diagonals, (size, size), ((size - 1) * diagonals.itemsize, diagonals.itemsize)))
    return upper + np.triu(upper, 1).conj().T


def overlay(matrix: Array, shape: Shape, window: Shape) -> Array:
    """The adjoint of `window_matrix`: each cell gets the sum of the entries that copy it."""
    other, dtype = places(shape, window), np.result_type(matrix, np.float64)
    if matrix.shape[1] < min(len(matrix), _LONG_ROW):
        matrix, window, other = matrix.T, other, window
    if len(shape) == 1 and other[0] < _LONG_ROW:
        # Read back with rows one cell shorter, row i is shifted by i and antidiagonals become columns.
        padded = np.zeros((len(matrix), shape[0] + 1), dtype)
        padded[:, : other[0]] = matrix
        return padded.ravel()[: len(matrix) * shape[0]].reshape(-1, *shape).sum(axis=0)
    total = np.zeros(shape, dtype)
    for corner, row in zip(np.ndindex(window), matrix, strict=True):
        total[tuple(slice(c, c + n) for c, n in zip(corner, other, strict=True))] += row.reshape(other)
    return total
