"""Fill a grid by minimising log det(H*H + εI) over the missing cells, H being the Hankel matrix of a window.

Each step weighs the rows of H by W = (H*H + εI)⁻¹ and solves the least-squares problem that results.
"""

import math
from dataclasses import dataclass

import numpy as np

from lrframe.completion.tiles import Box, tiled
from lrframe.completion.windows import Shape, covariance, power
from lrframe.structures.products.banded import Systems
from lrframe.support.linear import Array

_TILE = 2**16
_DOUBTFUL = 0.7  # a sample with less than this share of the typical weight may move while the gaps are filled


@dataclass(frozen=True)
class Reweighting:
    """ε is ``ridge`` times the median eigenvalue of H*H. ``joint`` says that the last axis holds channels."""

    window: Shape
    ridge: float
    systems: Systems
    joint: bool = False

    def __call__(self, start: Array, weights: Array, final: bool) -> Array:
        """Improve the cells of ``start`` whose weight is zero, or low. The typical weight is one."""

        def work(box: Box) -> Array:
            return self._tile(np.array(start[box]), weights[box], 30 if final else 8, 1e-3 if final else 1e-2)

        return tiled(work, start, _TILE, tuple(4 * w for w in self.window))

    def _weight(self, values: Array) -> tuple[Array, float]:
        """W, and the median eigenvalue."""
        matrix = covariance(values, self.window)
        if not self.joint:  # a record read backwards and conjugated has the same spectrum
            matrix = (matrix + matrix[::-1, ::-1].conj()) / 2
        levels, vectors = np.linalg.eigh(matrix)
        floor = max(levels[(len(levels) - 1) // 2], 1e-11 * levels[-1], 1e-30)
        weight = (vectors / (np.maximum(levels, 0) + self.ridge * floor)) @ vectors.conj().T
        sides = self.window[:-1] if self.joint else self.window
        if math.prod(sides) == max(sides) > 2:  # each window's level is free, so long gaps do not sag to the mean
            channels = self.window[-1] if self.joint else 1
            sums = weight.reshape(len(weight), -1, channels).sum(1)
            totals = sums.reshape(-1, channels, channels).sum(0)
            weight -= (1 - 1e-9) * sums @ np.linalg.solve(totals, sums.conj().T)
        return weight, floor

    def _tile(self, values: Array, weights: Array, steps: int, tolerance: float) -> Array:
        unknown = weights < _DOUBTFUL
        if not unknown.any() or np.count_nonzero(weights) < 3:
            return values
        system = self.systems(unknown, self.window)
        around, given, trust = system.surroundings(values), values[unknown], weights[unknown]
        stiffness = math.prod(self.window) * trust / (1 - trust) / (1 + self.ridge) if trust.any() else None
        current = given
        for _ in range(steps):
            weight, floor = self._weight(values)
            ties = None if stiffness is None else (stiffness / floor, given)
            current, last = system.solve(weight, around, current, ties), current
            values[unknown] = current
            if power(current - last).mean() < tolerance * floor:
                break
        return values
