"""Block matrices whose blocks are Hankel."""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pylops import LinearOperator

from lrframe.structures import Hankel, IndexPattern
from lrframe_structures.checks import Array, as_counts


class MosaicHankel(IndexPattern):
    """A grid of Hankel blocks: a row of blocks for each signal, and a column of blocks for each experiment.

    Block (i, j) is the Hankel matrix of a series of ``rows[i] + columns[j] − 1`` samples. The generator holds these
    series end to end: all signals of the first experiment, then all of the second, and so on.

    Parameters
    ----------
    rows, columns : int or sequence of int
        The heights and the widths of the blocks.

    Examples
    --------
    >>> import numpy as np
    >>> MosaicHankel((2, 1), 3) @ np.array([1.0, 2.0, 3.0, 4.0, 7.0, 8.0, 9.0])
    array([[1., 2., 3.],
           [2., 3., 4.],
           [7., 8., 9.]])
    """

    def __init__(self, rows: int | Sequence[int], columns: int | Sequence[int]) -> None:
        heights, widths = as_counts(rows, "rows"), as_counts(columns, "columns")
        self._lengths = np.add.outer(widths, heights) - 1
        self._heights, self._widths = heights, widths
        size = int(self._lengths.sum())
        # IndexPattern's own constructor would need an array of the matrix's size.
        super(IndexPattern, self).__init__(dtype=np.float64, dims=(size,), dimsd=(sum(heights), sum(widths)))

    @cached_property
    def _blocks(self) -> list[Hankel]:
        """The structure of each series, in the generator's order."""
        pairs = list(itertools.product(self._widths, self._heights))
        distinct = {(width, height): Hankel(height + width - 1, height) for width, height in set(pairs)}
        return [distinct[pair] for pair in pairs]

    @cached_property
    def _pattern(self) -> IndexPattern:
        """The same map entry by entry, built when a whole matrix is first needed."""
        firsts = self._lengths.cumsum().reshape(self._lengths.shape) - self._lengths
        blocks = [
            [firsts[j, i] + np.add.outer(np.arange(height), np.arange(width)) for j, width in enumerate(self._widths)]
            for i, height in enumerate(self._heights)
        ]
        return IndexPattern(np.block(blocks))

    @cached_property
    def multiplicity(self) -> Array:
        return np.concatenate([block.multiplicity for block in self._blocks])

    @cached_property
    def coords(self) -> dict[str, Array]:
        lengths = self._lengths.ravel()
        experiment, signal = np.indices(self._lengths.shape).reshape(2, -1).repeat(lengths, axis=1)
        return {"experiment": experiment, "signal": signal, "step": np.concatenate([np.arange(n) for n in lengths])}

    def _matvec(self, x: Array) -> Array:
        return self._pattern.matvec(x.ravel())

    def _rmatvec(self, x: Array) -> Array:
        return self._pattern.rmatvec(x.ravel())

    def operator(self, generator: Array) -> LinearOperator:
        """Return the matrix of ``generator`` as an operator whose products are FFTs."""
        series = _split(np.reshape(generator, self.dims), self._lengths.ravel())
        blocks = [block.operator(values) for block, values in zip(self._blocks, series, strict=True)]
        return _BlockMatrix(blocks, self._heights, self._widths)

    def adjoint_outer(self, left: Array, right: Array) -> Array:
        """Return Λ*(left right*) as a flat generator, by FFT."""
        factors = itertools.product(_split(right, self._widths), _split(left, self._heights))
        return np.concatenate([block.adjoint_outer(u, v) for block, (v, u) in zip(self._blocks, factors, strict=True)])


class _BlockMatrix(LinearOperator):
    """A grid of operators, given one column of the grid after another."""

    def __init__(self, blocks: list[LinearOperator], heights: tuple[int, ...], widths: tuple[int, ...]) -> None:
        super().__init__(dtype=blocks[0].dtype, shape=(sum(heights), sum(widths)))
        self._heights, self._widths = heights, widths
        self._rows = [blocks[i :: len(heights)] for i in range(len(heights))]

    def _matmat(self, block: Array, pool: Any = None) -> Array:
        parts = _split(block, self._widths)
        return np.vstack([sum(a.matmat(x) for a, x in zip(row, parts, strict=True)) for row in self._rows])

    def _rmatmat(self, block: Array, pool: Any = None) -> Array:
        parts, columns = _split(block, self._heights), zip(*self._rows, strict=True)
        return np.vstack([sum(a.rmatmat(x) for a, x in zip(column, parts, strict=True)) for column in columns])

    def _matvec(self, x: Array) -> Array:
        return self._matmat(x.reshape(-1, 1))[:, 0]

    def _rmatvec(self, x: Array) -> Array:
        return self._rmatmat(x.reshape(-1, 1))[:, 0]


def _split(array: Array, lengths: Sequence[int] | Array) -> list[Array]:
    return np.split(array, np.cumsum(lengths)[:-1])
