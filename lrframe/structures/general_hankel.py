"""Hankel matrices of a function on any set of cells, in any dimension."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator

from lrframe.protocols import Structure
from lrframe.structures.domains import as_mask, as_points, cover_mask, cover_points
from lrframe.structures.products.banded import HankelSolver
from lrframe.structures.products.convolution import Convolution, HankelMatrix
from lrframe.structures.products.fourier import HankelProducts
from lrframe.structures.products.windows import overlay, window_matrix
from lrframe.support.checks import as_dims
from lrframe.support.linear import Array, as_float
from lrframe.support.weighted import WeightedSolver

_OBLONG = 8  # columns for each row, from which slices of the box beat an index of the entries


class GeneralHankel(Structure):
    """The matrix ``A[m, n] = a[row m + column n]``, whose rows and columns are the cells of two domains.

    It has rank K when ``a`` is a sum of K exponentials in any number of variables. Two boxes give a block
    Hankel matrix.

    Parameters
    ----------
    rows, columns : array_like of bool, or tuple of int
        The domains Ξ and Υ, each a mask or the shape of a box. Their cells are taken in C order.

    Attributes
    ----------
    rows, columns, domain : ndarray of bool
        Ξ, Υ and their sum Ω, on which the generator lives. If Ω fills its array, the generator has that shape.
        Otherwise it is flat: ``values[domain]``.

    Examples
    --------
    >>> import numpy as np
    >>> GeneralHankel((2, 2), (1, 2)) @ np.array([[0.0, 1, 2], [3, 4, 5]])
    array([[0., 1.],
           [1., 2.],
           [3., 4.],
           [4., 5.]])
    >>> GeneralHankel((1, 2), np.eye(2, dtype=bool)).domain.astype(int)
    array([[1, 1, 0],
           [0, 1, 1]])
    """

    _takes_complex = True

    def __init__(self, rows: ArrayLike, columns: ArrayLike) -> None:
        self.rows, self.columns = as_mask(rows, "rows"), as_mask(columns, "columns")
        if self.rows.ndim != self.columns.ndim:
            raise ValueError(
                f"rows and columns must have the same number of axes, got shapes {self.rows.shape} and "
                f"{self.columns.shape}."
            )
        products = self._products = HankelProducts(self.rows, self.columns)
        self.domain = products.cells.mask
        self.domain.flags.writeable = False
        dims = self.domain.shape if products.cells.full else (products.cells.size,)
        super().__init__(dtype=np.float64, dims=dims, dimsd=products.shape)

    @classmethod
    def from_mask(cls, mask: ArrayLike, rows: int | tuple[int, ...]) -> "GeneralHankel":
        """Build a structure whose ``domain`` has the shape of ``mask``, holds its cells and keeps close to them.

        Parameters
        ----------
        mask : array_like of bool
            The observed cells, such as ``~np.isnan(data)``.
        rows : int or tuple of int
            The side, or the shape, of the box Ξ.

        Examples
        --------
        >>> import numpy as np
        >>> mask = np.array([[1, 1, 0, 0], [1, 1, 1, 0], [1, 1, 1, 1]], bool)
        >>> GeneralHankel.from_mask(mask, 2).domain.astype(int)
        array([[1, 1, 1, 0],
               [1, 1, 1, 1],
               [1, 1, 1, 1]])
        """
        cells = as_mask(mask, "mask")
        window = _as_window(rows, cells.shape)
        return cls(window, cover_mask(cells, window))

    @classmethod
    def from_points(
        cls, points: ArrayLike, rows: int | tuple[int, ...], shape: int | tuple[int, ...]
    ) -> "GeneralHankel":
        """Build a structure whose ``domain`` is a box Ξ swept along some points.

        Parameters
        ----------
        points : array_like, shape (n,) or (n, d)
            Positions in cells: cell ``(i, j)`` lies at ``(i, j)``.
        rows : int or tuple of int
            The side, or the shape, of Ξ. It is centred on each point, as far as the grid allows.
        shape : int or tuple of int
            The shape of the grid, and so of ``domain``.

        Examples
        --------
        >>> GeneralHankel.from_points([[0.5, 0.5], [1.2, 2.7]], 2, (3, 4)).domain.astype(int)
        array([[1, 1, 0, 0],
               [1, 1, 1, 1],
               [0, 0, 1, 1]])
        """
        box = as_dims(shape)
        window = _as_window(rows, box)
        return cls(window, cover_points(as_points(points, box), window, box))

    @cached_property
    def multiplicity(self) -> Array:
        return self._products.multiplicity

    @cached_property
    def coords(self) -> dict[str, Array]:
        ndim = self.domain.ndim
        names = ["cell"] if ndim == 1 else [f"cell_{axis}" for axis in range(ndim)]
        indices = map(np.arange, self.dims) if self._products.cells.full else np.nonzero(self.domain)
        return dict(zip(names, indices, strict=True))

    @cached_property
    def _cells(self) -> Array:
        """The cell of the generator that each entry copies."""
        rows, columns = (np.ravel_multi_index(np.nonzero(m), self.domain.shape) for m in (self.rows, self.columns))
        entries = np.add.outer(rows, columns).ravel()
        return entries if self._products.cells.full else (np.cumsum(self.domain) - 1)[entries]

    @cached_property
    def _convolution(self) -> Convolution:
        return Convolution(self._products.rows, self._products.columns, self._products.cells)

    @cached_property
    def _is_box(self) -> bool:
        return bool(self.rows.all() and self.columns.all())

    def _matvec(self, x: Array) -> Array:
        if self._is_box and self.dimsd[1] >= _OBLONG * self.dimsd[0]:
            return window_matrix(x.reshape(self.dims), self.rows.shape).ravel()
        return x.take(self._cells)

    def _rmatvec(self, x: Array) -> Array:
        if self._is_box and self.dimsd[1] >= _OBLONG * self.dimsd[0]:
            return overlay(x.reshape(self.dimsd), self.dims, self.rows.shape).ravel()
        total = np.zeros(self.shape[1], np.result_type(x, np.float64))
        np.add.at(total, self._cells, x.ravel())
        return total

    def operator(self, generator: Array) -> LinearOperator:
        """Return the matrix of ``generator`` as an operator whose products are FFTs."""
        return HankelMatrix(as_float(generator, "generator").reshape(self.shape[1]), self._convolution)

    def adjoint_outer(self, left: Array, right: Array) -> Array:
        """Return Λ*(left right*) as a flat generator, by FFT."""
        return self._convolution.adjoint_outer(left, right)

    def weighted_solver(self, unknown: Array) -> WeightedSolver:
        """Return a solver that, for two boxes, reads the normal equations from a small table."""
        if self._is_box:
            return HankelSolver(unknown.reshape(self.dims), self.rows.shape)
        return super().weighted_solver(unknown)


def _as_window(rows: int | tuple[int, ...], shape: tuple[int, ...]) -> tuple[int, ...]:
    window = as_dims(rows) * (1 if np.iterable(rows) else len(shape))
    if len(window) != len(shape) or any(width > n for width, n in zip(window, shape, strict=True)):
        raise ValueError(f"rows must be a box that fits in the grid of shape {shape}, got {window}.")
    return window


def block_hankel(shape: tuple[int, ...], rows: int | tuple[int, ...] | None = None) -> GeneralHankel:
    """The block Hankel structure of an array, as square as it can be by default."""
    window = tuple((n + 1) // 2 for n in shape) if rows is None else _as_window(rows, shape)
    return GeneralHankel(window, tuple(n - width + 1 for n, width in zip(shape, window, strict=True)))
