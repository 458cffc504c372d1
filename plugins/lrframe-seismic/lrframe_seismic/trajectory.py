"""The trajectory matrix of a frequency slice, and its registration."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import lrframe as lr


class Trajectory(lr.Structure):
    """The forward-backward block Hankel matrix of a frequency slice, registered as ``"fx_trajectory"``.

    Its columns are the windows of the slice, followed by the same windows reversed and conjugated. A plane wave
    of constant amplitude has rank one, and one that grows or decays across the slice has rank two. So it holds
    twice the evidence of a Hankel matrix for plane waves. It is linear over the reals only.

    Parameters
    ----------
    dims : int or sequence of int
        The shape of the slice.
    window : int or sequence of int, optional
        The shape of the window. The default is half of each axis.

    Examples
    --------
    >>> import numpy as np
    >>> from lrframe_seismic import Trajectory
    >>> x, y = np.ogrid[:8, :6]
    >>> structure = Trajectory((8, 6), window=(4, 3))
    >>> matrix = structure.matvec(np.exp(0.5j * x - 0.9j * y).ravel()).reshape(structure.dimsd)
    >>> matrix.shape, int(np.linalg.matrix_rank(matrix))
    ((12, 40), 1)
    """

    def __init__(self, dims: int | Sequence[int], window: int | Sequence[int] | None = None) -> None:
        shape = np.atleast_1d(dims)
        sides = (shape + 1) // 2 if window is None else np.asarray(window)
        sides = np.full(shape.shape, sides) if sides.ndim == 0 else sides
        if shape.dtype.kind not in "iu" or shape.ndim != 1 or (shape < 1).any():
            raise ValueError(f"dims must be positive whole numbers, got {dims!r}.")
        if sides.dtype.kind not in "iu" or sides.shape != shape.shape or ((sides < 1) | (sides > shape)).any():
            raise ValueError(f"window must be a box of whole numbers that fits in dims={dims!r}, got {window!r}.")
        box, size = tuple(sides.tolist()), math.prod(shape.tolist())
        self._cells = sliding_window_view(np.arange(size).reshape(shape), box).reshape(-1, math.prod(box)).T.copy()
        rows, places = self._cells.shape
        super().__init__(dtype=np.complex128, dims=tuple(shape.tolist()), dimsd=(rows, 2 * places), clinear=False)

    @cached_property
    def multiplicity(self) -> np.ndarray:
        return 2.0 * np.bincount(self._cells.ravel())

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        forward = np.asarray(x, complex).take(self._cells)
        return np.concatenate([forward, forward[::-1].conj()], axis=1).ravel()

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        halves = np.asarray(x, complex).reshape(len(self._cells), 2, -1)
        total = np.zeros(self.shape[1], complex)
        np.add.at(total, self._cells.ravel(), (halves[:, 0] + halves[::-1, 1].conj()).ravel())
        return total


@lr.hookimpl
def lrframe_structures() -> dict[str, Callable[..., lr.Structure]]:
    return {"fx_trajectory": Trajectory}
