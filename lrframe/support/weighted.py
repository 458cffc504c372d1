"""Minimise tr(A* W A) + Σ stiffness·|cell − anchor|² over some cells of a generator, whose matrix is A."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from lrframe.support.gradients import conjugate_gradients
from lrframe.support.linear import Array, LinearMap, Map, copied_cells, scatter_add

# (W, generator, stiffness, anchors) -> the values of the unknown cells
WeightedSolver = Callable[[Array, Array, Array | float, Array | float], Array]

DROP, STEPS = 1e-3, 40  # of conjugate gradients: the next reweighting corrects what they leave
_JITTER = 1e-13  # on the diagonal, relative: it keeps a Cholesky factorisation clear of rounding
_MOST_PAIRS = 2**23  # of unknown entries in one column, whose indices then take 200 MB
_PAIR_COST = 100  # of summing a weight into the band, in multiplications


def banded_solution(band: Array, force: Array, stiffness: Array | float) -> Array:
    """Solve a system given by its rows from the diagonal on, which are overwritten. A singular one gives zero."""
    band[:, 0] = band[:, 0] * (1 + _JITTER) + stiffness
    solver = linalg.get_lapack_funcs("pbsv", (band, force))
    # Rows of the upper triangle are columns of the conjugate's lower one.
    _, solution, failed = solver(band.T, force.conj(), lower=1, overwrite_ab=1)
    return np.zeros_like(force) if failed else solution.conj()


class GeneralSolver:
    """For any structure: banded Cholesky where its entries copy cells and that is cheap, else conjugate gradients."""

    def __init__(self, lift: LinearMap, unknown: Array) -> None:
        self._lift, self._unknown, self._shape = lift, unknown.ravel(), tuple(lift.operator.dimsd)
        self._count, self._width = int(unknown.sum()), 0
        if lift.clinear and (cells := copied_cells(lift.forward, lift.size, False)) is not None:
            numbers = np.append(np.where(self._unknown, self._unknown.cumsum() - 1, -1), -1)
            self._find_band(numbers[cells].reshape(self._shape))

    def _find_band(self, numbers: Array) -> None:
        """Two unknown entries of a column, in rows p and q, add ``W[p, q]`` to the normal matrix."""
        columns, rows = np.nonzero(numbers.T >= 0)
        counts = np.bincount(columns)
        pairs = int(counts @ counts)
        if not 0 < pairs <= _MOST_PAIRS:
            return
        cells, partners = numbers[rows, columns], counts[columns]
        first = np.repeat(np.arange(len(rows)), partners)
        shifts = (counts.cumsum() - counts)[columns] - partners.cumsum() + partners
        second = np.arange(pairs) + np.repeat(shifts, partners)
        upper = cells[second] >= cells[first]
        first, second = first[upper], second[upper]
        steps = cells[second] - cells[first]
        width = int(steps.max()) + 1
        if _PAIR_COST * len(steps) + self._count * width**2 < STEPS * self._shape[0] ** 2 * self._shape[1]:
            self._width, self._slots = width, cells[first] * width + steps
            self._entries = rows[first] * self._shape[0] + rows[second]

    def _gradient(self, weight: Array, generator: Array) -> Array:
        matrix = weight @ self._lift.forward(generator.ravel()).reshape(self._shape)
        gradient = self._lift.adjoint(matrix.ravel())[self._unknown]
        return gradient if np.iscomplexobj(generator) else gradient.real

    def _normal(self, weight: Array, stiffness: Array | float, dtype: np.dtype) -> Map:
        def apply(move: Array) -> Array:
            whole = np.zeros(self._lift.size, dtype)
            whole[self._unknown] = move
            return self._gradient(weight, whole) + stiffness * move

        return apply

    def __call__(self, weight: Array, generator: Array, stiffness: Array | float, anchors: Array | float) -> Array:
        current = generator.ravel()[self._unknown]
        force = stiffness * (anchors - current) - self._gradient(weight, generator)
        if self._width:
            band = scatter_add(self._slots, weight.take(self._entries), self._count * self._width)
            return current + banded_solution(band.reshape(self._count, self._width), force, stiffness)
        normal = self._normal(weight, stiffness, generator.dtype)
        return current + conjugate_gradients(normal, force, np.copy, DROP, STEPS)[0]
