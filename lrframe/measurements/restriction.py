"""Observe some cells of the generator."""

import math

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator

from lrframe.support.checks import as_dims, unitless
from lrframe.support.linear import Array, scatter_add


class Restriction(LinearOperator):
    """The data are ``a.ravel()[cells]``.

    Parameters
    ----------
    dims : int or tuple of int
        The shape of the generator.
    cells : array_like of int or bool
        Flat indices counted from 0, in any order and with repeats allowed; or a mask of shape ``dims``.

    Examples
    --------
    >>> import numpy as np
    >>> Restriction(4, [3, 0, 3]) @ np.array([5.0, 6.0, 7.0, 8.0])
    array([8., 5., 8.])
    """

    _takes_complex = True

    def __init__(self, dims: int | tuple[int, ...], cells: ArrayLike) -> None:
        dims, chosen = as_dims(dims), np.asarray(unitless("cells", cells, "indices"))
        size = math.prod(dims)
        if chosen.dtype.kind == "b":
            if chosen.shape != dims:
                raise ValueError(f"A mask must have the generator's shape, {dims}, got {chosen.shape}.")
            chosen = np.flatnonzero(chosen)
        if chosen.size == 0:
            raise ValueError("cells selects nothing. Observe at least one cell.")
        if chosen.ndim != 1 or chosen.dtype.kind not in "iu":
            raise ValueError(
                f"cells must be a list of integers or a mask, got shape {chosen.shape}, dtype {chosen.dtype}."
            )
        if chosen.min() < 0 or chosen.max() >= size:
            raise ValueError(
                f"cells must lie from 0 to {size - 1}, as the generator has size {size}, but they run from "
                f"{chosen.min()} to {chosen.max()}."
            )
        super().__init__(dtype=np.float64, dims=dims, dimsd=chosen.shape)
        self._cells = chosen.astype(np.intp)

    def _matvec(self, x: Array) -> Array:
        return x.ravel()[self._cells]

    def _rmatvec(self, x: Array) -> Array:
        return scatter_add(self._cells, x.ravel(), self.shape[1])
