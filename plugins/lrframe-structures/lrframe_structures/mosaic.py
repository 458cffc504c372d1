"""Block matrices whose blocks are Hankel."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lrframe.structures import IndexPattern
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
        firsts = self._lengths.cumsum().reshape(self._lengths.shape) - self._lengths
        blocks = [
            [firsts[j, i] + np.add.outer(np.arange(height), np.arange(width)) for j, width in enumerate(widths)]
            for i, height in enumerate(heights)
        ]
        super().__init__(np.block(blocks))

    @cached_property
    def coords(self) -> dict[str, Array]:
        lengths = self._lengths.ravel()
        experiment, signal = np.indices(self._lengths.shape).reshape(2, -1).repeat(lengths, axis=1)
        return {"experiment": experiment, "signal": signal, "step": np.concatenate([np.arange(n) for n in lengths])}
