"""The windows that are worth trying."""

import math
from typing import NamedTuple

from lrframe.support.linear import Shape

MOST_CELLS = 128  # of a window in N-D, whose normal equations are not banded


class _Settings(NamedTuple):
    # On a line: the error changes little within a factor of two:
    lengths: tuple[int, ...] = (3, 6, 12, 24, 48, 96, 192, 384)
    sides: tuple[int, ...] = (2, 3, 5, 7, 10, 14, 20, 32)  # in N-D: in 2-D the cells double likewise
    apart: float = 1.3  # the least ratio of two lengths that are both tried


_SETTINGS = _Settings()


def ladder(shape: Shape, observed: int, largest: int = _SETTINGS.lengths[-1]) -> list[Shape]:
    """Windows of growing size, up to a third or, in N-D, a quarter of the samples that estimate their covariance."""
    if len(shape) == 1:
        top = max(2, min(observed // 3, largest))
        return [*((w,) for w in _SETTINGS.lengths if _SETTINGS.apart * w <= top), (top,)]
    windows: list[Shape] = []
    for side in _SETTINGS.sides:
        window = tuple(min(side, max(2, round(2 * n / 5)), n) for n in shape)
        small = math.prod(window) <= min(observed / 4, MOST_CELLS)
        if window not in windows and (small or not windows):
            windows.append(window)
    return windows


def fits_twice(window: Shape | None, shape: Shape) -> bool:
    """Whether a grid of this shape holds two such windows along each axis. Further axes are channels."""
    return all(2 * w <= n for w, n in zip(window or (), shape, strict=False))
