"""How the size of the noise changes along a record."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lrframe.support.linear import Array


class _Settings(NamedTuple):
    fewest: int = 16  # samples in a neighbourhood, which fix a variance to a third
    # Samples of the overall variance, added to each neighbourhood: they bridge gaps and silent stretches:
    prior: float = 2.0
    margin: float = 3.0  # standard errors by which a changing size must predict the squares better than a constant one


_SETTINGS = _Settings()


def _sums(values: Array, side: int) -> Array:
    """Sums under a triangular kernel of height one, two boxes of this side wide."""
    for _ in range(2):
        values = ndimage.uniform_filter(values, side, mode="constant")
    return values * side**values.ndim


def envelope(squares: Array, known: Array) -> Array:
    """The local mean of the ``squares`` of white noise over their overall mean, at every cell.

    The neighbourhood is the one that best predicts each square from the others. Noise of one size gives ones.
    """
    best, least = np.ones(known.shape), 0.0
    if not squares[known].any():
        return best
    squares = np.where(known, squares / squares[known].mean(), 0)
    side = math.ceil((_SETTINGS.fewest / known.mean()) ** (1 / known.ndim)) | 1
    while 4 * side <= max(known.shape):
        sums, counts = (
            _sums(squares, side).clip(0) + _SETTINGS.prior,
            _sums(known.astype(float), side) + _SETTINGS.prior,
        )
        others = ((sums - squares).clip(_SETTINGS.prior) / (counts - 1))[known]
        losses = np.log(others) + squares[known] / others - squares[known]  # deviance, less that of a constant size
        loss = losses.sum()
        if loss < least and loss < -_SETTINGS.margin * losses.std() * math.sqrt(len(losses)):
            best, least = sums / counts, loss
        side = 2 * side + 1
    return best
