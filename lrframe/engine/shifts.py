"""Find out whether a structure is shift-invariant: whether entry (i, j) copies the cell at row i + column j.

A sum of K exponentials then has a matrix of rank K. Nothing need be declared. The positions are read off the first
row and column of the matrix of a ramp, and a random plane wave tests them all at once.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from pylops import LinearOperator

from lrframe.engine.products import structure_map
from lrframe.protocols import offers_products
from lrframe.support.linear import Array, Map, norm


class Shifts(NamedTuple):
    """The positions ``(axes, n)`` of the rows and of the columns in the generator, each counted from 0."""

    rows: Array
    columns: Array

    @property
    def axes(self) -> tuple[int, ...]:
        """The axes along which both move. The others hold channels."""
        return tuple(np.flatnonzero(self.rows.any(1) & self.columns.any(1)).tolist())

    def admit_only_modes(self, rank: int) -> bool:
        """Return whether the matrices of this rank are just the sums of exponentials, shared by any channels.

        That is Kronecker's theorem. It needs one axis, and windows without holes that are longer than the rank.
        """
        if len(self.axes) != 1:
            return False
        plain, stacked = sorted(self, key=lambda side: np.count_nonzero(side.any(1)))
        whole = all(side.shape[1] == np.prod(side.max(1) + 1) for side in self)
        return whole and plain.any(1).sum() == 1 and min(plain.max(), stacked[self.axes[0]].max()) >= rank

    def tapers(self) -> tuple[Array, Array]:
        """Return scales for the rows and the columns that make the multiplicities nearly flat."""
        return taper(self.rows[list(self.axes)]), taper(self.columns[list(self.axes)])


def taper(positions: Array) -> Array:
    """Return scales whose squares convolve to a nearly flat sum. The arcsine law would have the power -1/4."""
    return (((positions + 1.0) * (positions.max(1, keepdims=True) + 1.0 - positions)) ** -0.2).prod(0)


def find_shifts(structure: LinearOperator) -> Shifts | None:
    """Return the positions of the rows and columns, or None if the structure is of another kind."""
    if structure.shape[0] == structure.shape[1]:  # no cell is repeated
        return None
    lift = structure_map(structure)
    if not lift.clinear or lift.needs_complex:
        return None

    def products(generator: Array) -> tuple[Map, Map]:
        if offers_products(structure):
            operator = structure.operator(generator.reshape(structure.dims))
            return operator._matmat, operator._rmatmat
        matrix = lift.forward(generator).reshape(structure.dimsd)
        return matrix.__matmul__, matrix.T.__matmul__

    cells = np.indices(structure.dims, dtype=float).reshape(len(structure.dims), -1)
    rows, columns = _positions(products, cells, structure.dimsd)
    rng = np.random.default_rng(6)
    turns, probe = rng.uniform(1, 2, len(cells)), rng.standard_normal(len(columns.T))
    found = products(np.cos(turns @ cells))[0](probe[:, None])[:, 0]
    expected = (np.exp(1j * turns @ rows) * (np.exp(1j * turns @ columns) @ probe)).real
    if not norm(found - expected) <= 1e-8 * math.sqrt(math.prod(structure.dimsd)):
        return None
    return Shifts(rows - rows.min(1, keepdims=True), columns - columns.min(1, keepdims=True))


def _positions(
    products: Callable[[Array], tuple[Map, Map]], cells: Array, shape: tuple[int, int]
) -> tuple[Array, Array]:
    rows, columns = [], []
    for ramp in cells:
        times, adjoint_times = products(ramp)
        rows.append(times(np.eye(shape[1], 1))[:, 0].real)
        columns.append(adjoint_times(np.eye(shape[0], 1))[:, 0].real - rows[-1][0])
    return np.rint(rows), np.rint(columns)


def shift_axes(structure: LinearOperator) -> tuple[int, ...]:
    """Return the generator's axes along which the structure is shift-invariant."""
    shifts = find_shifts(structure)
    return () if shifts is None else shifts.axes
