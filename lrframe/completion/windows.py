"""The Hankel matrix of a window that slides over a grid, and the windows that are worth trying."""

import math

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from lrframe.support.linear import Array

Shape = tuple[int, ...]


def power(values: Array) -> Array:
    return values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2


def patches(values: Array, window: Shape) -> Array:
    """The Hankel matrix: one row for each place of the window."""
    places = tuple(n - w + 1 for n, w in zip(values.shape, window, strict=True))
    return as_strided(values, places + window, values.strides * 2, writeable=False).reshape(-1, math.prod(window))


def covariance(values: Array, window: Shape) -> Array:
    """The mean of ``outer(row, conj(row))`` over the rows of the Hankel matrix."""
    size = math.prod(window)
    if values.ndim > 1 or values.size * size < 40_000:
        rows = np.ascontiguousarray(patches(values, window))
        return rows.T @ rows.conj() / len(rows)
    # Along a diagonal, each entry is the last one with one product taken out and one put in.
    count = len(values) - size + 1
    padded = np.concatenate([values, np.zeros(size)])
    ahead = sliding_window_view(padded.conj(), size)
    changes = values[count:, None] * ahead[count : len(values)] - values[: size - 1, None] * ahead[: size - 1]
    diagonals = np.vstack([np.correlate(values, values[:count]).conj(), changes]).cumsum(0)
    upper = np.triu(as_strided(diagonals, (size, size), ((size - 1) * diagonals.itemsize, diagonals.itemsize)))
    return (upper + np.triu(upper, 1).conj().T) / count


def ladder(shape: Shape, observed: int, largest: int = 384) -> list[Shape]:
    """Windows of growing size, for which the observed samples can still estimate a covariance."""
    if len(shape) == 1:
        top = max(2, min(observed // 3, largest))
        return [*((w,) for w in (3, 6, 12, 24, 48, 96, 192, 384) if 1.3 * w <= top), (top,)]
    windows: list[Shape] = []
    for side in (2, 3, 5, 7, 10, 14, 20, 32):
        window = tuple(min(side, max(2, int(0.4 * n + 0.5)), n) for n in shape)
        small = math.prod(window) <= min(observed / 4, 128)
        if window not in windows and (small or not windows):
            windows.append(window)
    return windows
