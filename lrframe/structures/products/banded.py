"""The least-squares problem in the unknown cells: minimise Σ conj(row) · W · row over the rows of a Hankel matrix."""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, sparse

from lrframe.support.gradients import conjugate_gradients
from lrframe.support.linear import Array, Shape
from lrframe.support.memory import require

_WIDEST = 160  # in N-D, a wider band costs more than conjugate gradients


@lru_cache(32)
def _steps(window: Shape) -> tuple[Array, Array]:
    """Every step ``(D, d)`` between two cells of a window, and the place of each ``W[p, q]`` in a table ``(p, D)``."""
    reach = tuple(2 * w - 1 for w in window)
    steps = np.indices(reach).reshape(len(window), -1).T - (np.array(window) - 1)
    cells = np.arange(len(steps)).reshape(reach)[tuple(map(slice, window))].ravel()
    places = cells - cells[:, None] + len(steps) // 2 + (len(steps) + 1) * np.arange(len(cells))[:, None]
    return steps, places.ravel()


class System:
    """The pattern of the normal equations, which serves every W and all data with the same unknown cells.

    The entry for cells j and j + step sums ``W[p, p + step]`` over the places p that j takes in some window. Only
    cells near an edge miss any, so a small table, by kind of cell and by step, holds every entry.
    """

    def __init__(self, unknown: Array, window: Shape) -> None:
        self.unknown, self.window = unknown, window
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
        self.banded = unknown.ndim == 1 or band <= _WIDEST or count * band**2 < 3e7
        self._long = unknown.ndim == 1 and count * len(steps) > 20_000
        entries = count * (band if self._long else len(steps)) + math.prod(map(len, self._ranges)) * len(steps)
        require(48 * entries, f"Filling with a window of {window}", "Pass a smaller window.")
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
        neighbours = numbers[self._flat[:, None] + self._jumps]
        rows, steps = np.nonzero(neighbours >= 0)
        self._pattern = neighbours[rows, steps], np.searchsorted(rows, np.arange(len(self._flat) + 1)).astype(np.int32)
        return self._width * self._kinds[rows] + steps

    def _table(self, weight: Array) -> Array:
        table = np.zeros(len(weight) * self._width, weight.dtype)
        table[self._places] = weight.ravel()
        table, before = table.view(float), 1
        for ranges in self._ranges:
            table = ranges @ table.reshape(before, ranges.shape[1], -1)
            before *= len(ranges)
        return table.reshape(before, -1).view(weight.dtype)

    def surroundings(self, values: Array) -> Array:
        """The known values around the unknown cells, in the form that `solve` takes."""
        padded = np.zeros(self._padded, values.dtype)
        padded[self._inner] = np.where(self.unknown, 0, values)
        return padded if self._long else padded.ravel()[self._flat[:, None] + self._jumps]

    def _pull(self, table: Array, around: Array) -> Array:
        if not self._long:
            return -np.einsum("ij,ij->i", table[self._kinds, :-1], around)
        cells, common = self.cells[0], self._kinds[len(self._kinds) // 2]
        pull = np.correlate(around, table[common, :-1].conj())[cells]
        edge = np.flatnonzero(self._kinds != common)
        for rows in np.array_split(edge, len(edge) // 2048 + 1):
            near = sliding_window_view(around, self._width - 1)[cells[rows]]
            pull[rows] = np.einsum("ij,ij->i", table[self._kinds[rows], :-1], near)
        return -pull

    def solve(
        self, weight: Array, around: Array, start: Array, ties: tuple[Array, Array] | None = None, steps: int = 40
    ) -> Array:
        """The unknown cells. ``ties = (stiffness, values)`` adds ``Σ stiffness · |cell - value|²`` to the cost."""
        table = self._table(weight)
        pull, entries = self._pull(table, around), table.take(self._index)
        stiffness = 0.0 if ties is None else ties[0]
        if ties is not None:
            pull += stiffness * ties[1]
        if self.banded:  # rows of the upper triangle are columns of the conjugate's lower one
            entries[:, 0] = entries[:, 0] * (1 + 1e-13) + stiffness
            solver = linalg.get_lapack_funcs("pbsv", (entries, pull))
            _, solution, failed = solver(entries.T, pull.conj(), lower=1, overwrite_ab=1)
            return start if failed else solution.conj()
        matrix = sparse.csr_array((entries, *self._pattern), shape=(len(pull), len(pull)))
        diagonal = table[self._kinds, len(self._jumps) // 2].real + stiffness

        def apply(x: Array) -> Array:
            return matrix @ x + stiffness * x

        return start + conjugate_gradients(apply, pull - apply(start), lambda r: r / diagonal, 1e-3, steps)[0]


class Systems:
    """Remembers the last few systems, since the series of a batch often share their gaps."""

    def __init__(self) -> None:
        self._recent: dict[tuple[Shape, Shape, bytes], System] = {}

    def __call__(self, unknown: Array, window: Shape) -> System:
        if unknown.size > 20_000:
            return System(unknown, window)
        key = (unknown.shape, window, unknown.tobytes())
        if key not in self._recent:
            self._recent = dict(list(self._recent.items())[-1:]) | {key: System(unknown, window)}
        return self._recent[key]
