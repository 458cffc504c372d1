"""Observe the generator's means over intervals."""

from functools import reduce
from typing import Any

import numpy as np
from pylops import LinearOperator
from scipy import sparse

from lrframe.support.checks import as_dims, unitless
from lrframe.support.linear import Array


class Average(LinearOperator):
    """Each datum is ``a[start:stop].mean()``, or on several axes the mean of such a box.

    By the name ``"average"`` and with ``grid=``, `lrframe.fit` and `lrframe.solve` read the intervals from the data's
    labels, or take ``bounds=`` in the grid's labels.

    Parameters
    ----------
    dims : int or tuple of int
        The shape of the generator.
    bounds : array_like of int, or a list of one for each axis
        ``(m, 2)`` starts and stops, counted in cells, which may overlap or leave gaps; or the ``m + 1`` edges of
        intervals that touch.

    Examples
    --------
    >>> import numpy as np
    >>> Average(5, [0, 2, 5]) @ np.arange(5.0)
    array([0.5, 3. ])
    """

    _takes_complex = True

    def __init__(self, dims: int | tuple[int, ...], bounds: Any) -> None:
        dims = as_dims(dims)
        each = [bounds] if len(dims) == 1 else list(bounds)
        if len(each) != len(dims):
            raise ValueError(f"bounds must list the intervals of each of the {len(dims)} axes, but has {len(each)}.")
        each = [unitless("bounds", own, "cells, or give grid= labels with a unit") for own in each]
        factors = [_means(size, as_pairs(np.asarray(own))) for size, own in zip(dims, each, strict=True)]
        super().__init__(dtype=np.float64, dims=dims, dimsd=tuple(factor.shape[0] for factor in factors))
        self._matrix = sparse.csr_array(reduce(sparse.kron, factors))
        self._transpose = self._matrix.T

    def _matvec(self, x: Array) -> Array:
        return self._matrix @ x.ravel()

    def _rmatvec(self, x: Array) -> Array:
        return self._transpose @ x.ravel()


def as_pairs(bounds: Array) -> Array:
    """Starts and stops ``(m, 2)``, from these or from edges."""
    pairs = np.stack([bounds[:-1], bounds[1:]], 1) if bounds.ndim == 1 else bounds
    if pairs.shape[1:] != (2,) or not len(pairs):
        raise ValueError(f"bounds has shape {bounds.shape}. Pass (m, 2) starts and stops, or m + 1 edges.")
    return pairs


def _means(size: int, pairs: Array) -> sparse.csr_array:
    if pairs.dtype.kind not in "iu":
        raise TypeError(f"bounds counts cells, but holds {pairs.dtype} values. Pass integers, or labels with grid=.")
    starts, stops = pairs.astype(np.intp).T
    if (wrong := (starts < 0) | (stops <= starts) | (stops > size)).any():
        raise ValueError(f"bounds must have 0 <= start < stop <= {size}, but one is {pairs[wrong][0].tolist()}.")
    counts = stops - starts
    ends = np.cumsum(counts)
    cells = np.arange(ends[-1]) + np.repeat(stops - ends, counts)
    return sparse.csr_array((np.repeat(1 / counts, counts), cells, np.r_[0, ends]), shape=(len(pairs), size))
