"""Lower a penalty over the unknown cells of a generator, with the others held.

Each step weighs the rows of the matrix by the penalty's slopes, W = U diag(slopes) U*, and asks the structure for the
least-squares answer. That needs AA* alone, and never raises a penalty that is concave in the σ². Weights on one side
only are slow near an exact low rank, where `descent` weighs both.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lrframe.engine.reweighting.weights import is_steep, slopes
from lrframe.protocols import Penalty
from lrframe.support.linear import Array, power
from lrframe.support.weighted import WeightedSolver

_RANGE = 1e-11  # the least eigenvalue of AA*, or weight, that counts beside the largest: above their rounding
_TINY = 1e-30  # stands in for the eigenvalues of a matrix of zeros


class Rows(Protocol):
    """What the steps use of a structure."""

    @property
    def dimsd(self) -> tuple[int, ...]: ...
    def row_gram(self, generator: Array) -> Array: ...
    def weighted_solver(self, unknown: Array) -> WeightedSolver: ...


@dataclass(frozen=True)
class Reweighting:
    """A penalty, and how it meets the singular values."""

    penalty: Penalty
    ridge: float  # a slope that is infinite at zero is taken at √(σ² + ridge·median σ²)
    unit: float | None = None  # the generator's, in the penalty's. With None that sees multiples of the median σ

    def _weight(self, gram: Array, smoothing: float) -> tuple[Array, float, float]:
        """Return W for this AA*, scaled to a norm of one, and the weight and the size of the median eigenvalue."""
        levels, vectors = np.linalg.eigh(gram)
        middle = (len(levels) - 1) // 2
        median = max(levels[middle], _RANGE * levels[-1], _TINY)
        values = np.sqrt(levels[::-1].clip(0) + smoothing * median) * (self.unit or median**-0.5)
        found = slopes(self.penalty, values)[::-1]
        if not found.any():  # the penalty is flat here
            return np.zeros_like(gram), 0.0, median
        found = (found / found.max()).clip(_RANGE**1.5)
        return (vectors * found) @ vectors.conj().T, found[middle], median

    def fill(
        self,
        structure: Rows,
        solver: WeightedSolver,
        start: Array,
        unknown: Array,
        trust: Array,
        steps: int,
        tol: float,
    ) -> Array:
        """Return the generator after some steps. ``solver`` is the structure's, for these ``unknown`` cells.

        Each of those is tied to its ``start`` by a ``trust`` below one. The steps end when the mean square of a move
        is under ``tol`` times that of the noise, which the median eigenvalue measures.
        """
        generator, anchors = np.array(start, order="C"), start[unknown]
        rows, columns = structure.dimsd
        smoothing = self.ridge if is_steep(self.penalty, rows) else _RANGE
        odds = rows * trust / (1 - trust)
        for _ in range(steps):
            weight, typical, median = self._weight(structure.row_gram(generator), smoothing)
            if not typical:
                break
            values = solver(weight, generator, odds * typical, anchors)
            change = power(values - generator[unknown]).mean()
            generator[unknown] = values
            if change < tol * median / columns:
                break
        return generator
