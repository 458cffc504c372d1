"""Observe every cell of the generator."""

import numpy as np
from pylops import LinearOperator

from lrframe.support.checks import as_dims
from lrframe.support.linear import Array


class Identity(LinearOperator):
    """The data are the generator itself. Mark missing samples with NaN.

    Parameters
    ----------
    dims : int or tuple of int
        The shape of the generator.

    Examples
    --------
    >>> import numpy as np
    >>> Identity(2) @ np.array([1.0, 2j])
    array([1.+0.j, 0.+2.j])
    """

    _takes_complex = _is_identity = True

    def __init__(self, dims: int | tuple[int, ...]) -> None:
        super().__init__(dtype=np.float64, dims=as_dims(dims), dimsd=as_dims(dims))

    def _matvec(self, x: Array) -> Array:
        return x.flatten()

    def _rmatvec(self, x: Array) -> Array:
        return x.flatten()
