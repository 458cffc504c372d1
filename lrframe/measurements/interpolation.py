"""Observe the generator between its cells."""

import itertools

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator
from scipy import sparse

from lrframe.structures.domains import as_mask, as_points
from lrframe.support.checks import whole
from lrframe.support.linear import Array
from lrframe.support.memory import require


class Interpolation(LinearOperator):
    """The data are the generator's values at any points, by Lagrange interpolation along each axis.

    Parameters
    ----------
    domain : int, tuple of int or array_like of bool
        The shape of the generator, or the mask of its cells: the ``domain`` of a `GeneralHankel`.
    points : array_like, shape (n,) or (n, d)
        Positions in cells: cell ``(i, j)`` lies at ``(i, j)``. They may repeat, and may lie on the edge.
    order : int
        The number of cells used along each axis: 1 is the nearest cell, 2 is linear and 4 is cubic.

    Attributes
    ----------
    matrix : scipy.sparse.csr_array
        The weights. Each row sums to one.

    Notes
    -----
    Polynomials of degree below ``order`` in each variable are reproduced exactly. Near an edge the stencil moves
    inwards. Where the domain is too narrow to hold it, its order drops.

    Examples
    --------
    >>> import numpy as np
    >>> Interpolation(5, [0.5, 4, 0.5]) @ np.arange(5.0) ** 2
    array([ 0.25, 16.  ,  0.25])
    """

    _takes_complex = True

    def __init__(self, domain: ArrayLike, points: ArrayLike, order: int = 4) -> None:
        mask, order = as_mask(domain, "domain"), whole("order", order, 1)
        positions = as_points(points, mask.shape)
        require(
            48 * len(positions) * np.prod(np.minimum(order, mask.shape), dtype=float),
            f"Interpolation of order {order} at {len(positions):,} points",
            "Lower the order, or use fewer points.",
        )
        dims = mask.shape if mask.all() else (int(mask.sum()),)
        super().__init__(dtype=np.float64, dims=dims, dimsd=(len(positions),))
        self.matrix = _assemble(mask, positions, order)
        self._transposed = self.matrix.T

    def _matvec(self, x: Array) -> Array:
        return _times(self.matrix, x)

    def _rmatvec(self, x: Array) -> Array:
        return _times(self._transposed, x)


def _times(matrix: sparse.sparray, x: Array) -> Array:
    if not np.iscomplexobj(x):
        return matrix @ x.ravel()
    # As two real columns: a complex vector would have the whole matrix converted at each call.
    return (matrix @ np.ascontiguousarray(x, complex).view(float).reshape(-1, 2)).view(complex).ravel()


def _stencils(shape: tuple[int, ...], points: Array, order: int, shift: tuple[int, ...]) -> tuple[Array, Array]:
    """The flat cells and the weights ``(n, order**d)`` of stencils that lie ``shift`` cells off centre."""
    cells, weights = np.zeros((len(points), 1), np.intp), np.ones((len(points), 1))
    for size, x, offset in zip(shape, points.T, shift, strict=True):
        nodes = np.arange(min(order, size))
        first = np.clip(np.floor(x + 1 - len(nodes) / 2) + offset, 0, size - len(nodes)).astype(np.intp)
        basis = np.ones((len(x), len(nodes)))
        for node, other in itertools.permutations(nodes, 2):
            basis[:, node] *= (x - first - other) / (node - other)
        cells = (cells[:, :, None] * size + (first[:, None] + nodes)[:, None]).reshape(len(x), -1)
        weights = (weights[:, :, None] * basis[:, None]).reshape(len(x), -1)
    return cells, weights


def _assemble(mask: Array, points: Array, order: int) -> sparse.csr_array:
    """Give each point the widest stencil that the mask holds, and of those the most central."""
    inside, number = mask.ravel(), np.cumsum(mask) - 1
    cells, weights = _stencils(mask.shape, points, min(order, 2), (0,) * mask.ndim)
    outside = np.flatnonzero((~inside[cells] & (weights != 0)).any(1))
    if outside.size:
        raise ValueError(
            f"{outside.size} of the points lie outside the mask, the first at {points[outside[0]].tolist()}. The "
            "cells around each point must belong to the domain: enlarge it, or drop those points."
        )
    pending, parts = np.arange(len(points)), []
    for width in range(order, 0, -1):
        reach = (width - 1) // 2
        shifts = itertools.product(range(-reach, reach + 1), repeat=mask.ndim)
        for shift in sorted(shifts, key=lambda shift: sum(k * k for k in shift)):
            if not pending.size:
                break
            cells, weights = _stencils(mask.shape, points[pending], width, shift)
            fits = (inside[cells] | (weights == 0)).all(1)
            used = fits[:, None] & (weights != 0)
            parts.append((weights[used], np.repeat(pending, used.sum(1)), number[cells[used]]))
            pending = pending[~fits]
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=(len(points), number[-1] + 1))
