"""The least-squares problem in the unknown cells: minimise tr(A* W A) for the Hankel matrix A of a window."""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from lrframe.structures.products.windows import overlay, window_matrix
from lrframe.support.gradients import conjugate_gradients
from lrframe.support.linear import Array, Shape
from lrframe.support.memory import require
from lrframe.support.weighted import DROP, STEPS, banded_solution

_WIDEST = 160  # in N-D, a wider band costs more than conjugate gradients
_CHEAP = 3e7  # multiplications, for which any band is factorised
_LONG = 20_000  # products, from which a line is better correlated as a whole
_GATHER_SHARE = 0.5  # of the Hankel matrix's entries: a product with it costs as much as gathering so many
_EDGE_ROWS = 2048  # gathered at once, which bounds the memory


@lru_cache(32)
def _steps(window: Shape) -> tuple[Array, Array]:
    """Every step ``(D, d)`` between two cells of a window, and the place of each ``W[p, q]`` in a table ``(p, D)``."""
    reach = tuple(2 * w - 1 for w in window)
    steps = np.indices(reach).reshape(len(window), -1).T - (np.array(window) - 1)
    cells = np.arange(len(steps)).reshape(reach)[tuple(map(slice, window))].ravel()
    places = cells - cells[:, None] + len(steps) // 2 + (len(steps) + 1) * np.arange(len(cells))[:, None]
    return steps, places.ravel()


class HankelSolver:
    """A structure's ``weighted_solver``. It keeps the pattern of the normal equations, which serves every W.

    The entry for cells j and j + step sums ``W[p, p + step]`` over the places p that j takes in some window. Only
    cells near an edge miss any, so a small table, by kind of cell and by step, holds every entry.
    """

    def __init__(self, unknown: Array, window: Shape, limit: int = STEPS) -> None:
        self._unknown, self._window, self._limit = unknown, window, limit
        self.cells = np.nonzero(unknown)
        steps, self._places = _steps(window)
        self._width, count = len(steps) + 1, len(self.cells[0])  # the table's last column is zero
        self._ranges, self._kinds = [], np.zeros(count, int)
        for n, w, cells in zip(unknown.shape, window, self.cells, strict=True):
            codes = np.maximum(cells - (n - w), 0) * (w + 1) + np.minimum(cells + 1, w)
            used, kinds = np.unique(codes, return_inverse=True)
            low, high = np.divmod(used[:, None], w + 1)
            self._ranges.append(((low <= np.arange(w)) & (np.arange(w) < high)).astype(float))
            self._kinds = self._kinds * len(used) + kinds

        self._padded = tuple(n + 2 * w - 2 for n, w in zip(unknown.shape, window, strict=True))
        self._inner = tuple(slice(w - 1, w - 1 + n) for n, w in zip(unknown.shape, window, strict=True))
        self._flat = np.ravel_multi_index([c + w - 1 for c, w in zip(self.cells, window, strict=True)], self._padded)
        self._jumps = steps @ np.cumprod((1, *self._padded[:0:-1]))[::-1]
        band = int((np.searchsorted(self._flat, self._flat + self._jumps[-1], "right") - np.arange(count)).max())
        self.banded = unknown.ndim == 1 or band <= _WIDEST or count * band**2 < _CHEAP
        self._long = unknown.ndim == 1 and count * len(steps) > _LONG
        entries = count * (band if self._long else len(steps)) + math.prod(map(len, self._ranges)) * len(steps)
        require(48 * entries, f"Filling with a window of {window}", "Pass a smaller window.")
        self._dense = not self.banded and count * len(steps) > _GATHER_SHARE * unknown.size * math.prod(window)
        self._near = self._flat if self._long or self._dense else self._flat[:, None] + self._jumps
        self._index = self._band(band) if self.banded else self._sparse()

    def _band(self, band: int) -> Array:
        """Where the table holds each entry of the band, by rows from the diagonal on."""
        middle, top = len(self._jumps) // 2, self._jumps[-1] + 1
        columns = np.full(top + 1, self._width - 1)
        columns[self._jumps[middle:]] = np.arange(middle, len(self._jumps))
        later = sliding_window_view(np.concatenate([self._flat, np.full(band - 1, self._flat[-1] + top)]), band)
        return columns.take(later - self._flat[:, None], mode="clip") + self._width * self._kinds[:, None]

    def _sparse(self) -> Array:
        numbers = np.full(math.prod(self._padded), -1, np.int32)
        numbers[self._flat] = np.arange(len(self._flat))
        reach = tuple(2 * w - 1 for w in self._window)
        neighbours = sliding_window_view(numbers.reshape(self._padded), reach)[self.cells].reshape(len(self._flat), -1)
        linked = neighbours >= 0
        counts, found = np.count_nonzero(linked, axis=1), np.flatnonzero(linked)
        self._pattern = neighbours.take(found), np.r_[0, counts.cumsum()].astype(np.int32)
        return found + np.repeat(self._width * self._kinds - len(self._jumps) * np.arange(len(counts)), counts)

    def _table(self, weight: Array) -> Array:
        table = np.zeros(len(weight) * self._width, weight.dtype)
        table[self._places] = weight.ravel()
        table, before = table.view(float), 1
        for ranges in self._ranges:
            table = ranges @ table.reshape(before, ranges.shape[1], -1)
            before *= len(ranges)
        return table.reshape(before, -1).view(weight.dtype)

    def _pull(self, weight: Array, table: Array, generator: Array) -> Array:
        """Minus half the gradient in the unknown cells."""
        if self._dense:
            matrix = window_matrix(generator.reshape(self._unknown.shape), self._window)
            return -overlay(weight @ matrix, self._unknown.shape, self._window)[self.cells]
        around = np.zeros(self._padded, generator.dtype)
        around[self._inner] = generator.reshape(self._unknown.shape)
        if not self._long:
            return -np.einsum("ij,ij->i", table[self._kinds, :-1], around.take(self._near))
        cells, common = self.cells[0], self._kinds[len(self._kinds) // 2]
        pull = np.correlate(around, table[common, :-1].conj())[cells]
        edge = np.flatnonzero(self._kinds != common)
        for rows in np.array_split(edge, len(edge) // _EDGE_ROWS + 1):
            near = sliding_window_view(around, self._width - 1)[cells[rows]]
            pull[rows] = np.einsum("ij,ij->i", table[self._kinds[rows], :-1], near)
        return -pull

    def __call__(self, weight: Array, generator: Array, stiffness: Array | float, anchors: Array | float) -> Array:
        table, current = self._table(weight), generator.reshape(self._unknown.shape)[self.cells]
        force = self._pull(weight, table, generator) + stiffness * (anchors - current)
        entries = table.take(self._index)
        if self.banded:
            return current + banded_solution(entries, force, stiffness)
        matrix = sparse.csr_array((entries, *self._pattern), shape=(len(force), len(force)))
        diagonal = table[self._kinds, len(self._jumps) // 2].real + stiffness

        def apply(x: Array) -> Array:
            return matrix @ x + stiffness * x

        return current + conjugate_gradients(apply, force, lambda r: r / diagonal, DROP, self._limit)[0]
