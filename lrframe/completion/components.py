"""The principal components of noisy channels, and what the weak ones say of the noise."""

import math
from typing import NamedTuple

import numpy as np

from lrframe.completion import shrinkage
from lrframe.noise.white import NOISELESS, local_sizes
from lrframe.support.linear import Array, power

DEEPEST = 12  # components that get filters of their own; also the fewest whose median gives the noise
_UNEVEN = 2.0  # the range of the noise's variance within which weights gain next to nothing


class Components(NamedTuple):
    series: Array  # (rows, components)
    levels: Array  # their mean squares, with the rows weighted
    patterns: Array  # (components, channels)

    @property
    def _weak(self) -> slice:
        return slice(len(self.levels) // 2, None)

    def noise_sizes(self, known: Array) -> Array | None:
        """The local variance of the noise over its mean, on the grid of ``known``. None if it is even."""
        sizes = local_sizes(self.series[:, self._weak].reshape(*known.shape, -1), known)
        return sizes if sizes.max() > _UNEVEN * sizes.min() else None

    def bulk_variance(self) -> float:
        """That of the noise in the weighted rows."""
        absent = self.patterns.shape[1] - len(self.levels)
        return shrinkage.bulk_variance(np.pad(self.levels, (0, absent)), len(self.series))

    def unweighted(self) -> float:
        """The noise's variance over that in the weighted rows."""
        weighted = self.levels[self._weak].sum()
        return float(power(self.series[:, self._weak]).mean(0).sum() / weighted) if weighted > NOISELESS else 1.0

    def signals(self, variance: float) -> int:
        """How many stand out from the noise. The first always counts, since a filter finds what no eigenvalue shows."""
        rows, channels = len(self.series), self.patterns.shape[1]
        edge = variance * (1 + math.sqrt(channels / rows)) ** 2
        scatter = 2 * min(rows, channels) ** (-2 / 3)  # of the largest eigenvalue of noise about that edge
        return max(int(np.count_nonzero(self.levels > max(edge * (1 + scatter), NOISELESS))), 1)


def principal(matrix: Array, sizes: Array | None) -> Components:
    """Those of a matrix ``(rows, channels)``. Where the noise has these local ``sizes``, noisy rows count less."""
    scales = 1.0 if sizes is None else np.sqrt(sizes).reshape(-1, 1)
    left, singular, right = np.linalg.svd(matrix / scales, full_matrices=False)
    return Components(left * singular * scales, singular**2 / len(matrix), right)
