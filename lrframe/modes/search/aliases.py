"""Where gaps or a straight track leave several frequencies that fit alike, move to the lowest."""

import numpy as np

from lrframe.sampling.grid import Grid
from lrframe.sampling.record import Record
from lrframe.support.linear import Array


def _lattice_basis(steps: Array) -> Array:
    """Rows that generate the same lattice as the integer rows of ``steps``, by Euclid's algorithm on each axis."""
    basis = []
    for axis in range(steps.shape[1]):
        while len(live := np.flatnonzero(steps[:, axis])):
            pivot = steps[live[np.abs(steps[live, axis]).argmin()]].copy()
            steps = steps - np.outer(steps[:, axis] // pivot[axis], pivot)
            if not steps[:, axis].any():
                basis.append(pivot)
                break
            steps = np.vstack([steps, pivot])
    return np.array(basis).reshape(-1, steps.shape[1])


def _grid_shifts(grid: Grid, seen: Array) -> Array | None:
    """The changes of Im θ, within one period of the grid, that alter no mode on the observed cells."""
    box = seen.reshape(grid.shape)
    if all((np.moveaxis(box, a, 0)[1:] & np.moveaxis(box, a, 0)[:-1]).any() for a in range(grid.ndim)):
        return None
    cells = np.argwhere(box)
    basis = _lattice_basis(cells - cells[0])
    count = round(abs(np.linalg.det(basis))) if len(basis) == grid.ndim else 1
    if count == 1:
        return None
    sizes = np.abs(basis.diagonal())
    return 2 * grid.nyquist * (np.indices(tuple(sizes)).reshape(grid.ndim, -1).T @ np.linalg.inv(basis).T)


def lowest_aliases(record: Record, row: int, exponents: Array, lengths: Array) -> Array | None:
    """The exponents of least frequency that agree with these on the samples of a series; None if there is no choice."""
    sampling = record.sampling
    gridded = isinstance(sampling, Grid)
    if not len(exponents) or (record.weights is None if gridded else sampling.ndim == 1):
        return None
    seen = np.ones(sampling.size, bool) if record.weights is None else record.weights[row] > 0
    if sampling.ndim > 1:
        centred = sampling.positions[seen] - sampling.positions[seen].mean(0)
        _, spread, directions = np.linalg.svd(centred, full_matrices=False)
        if (flat := spread < 1e-9 * spread[0]).any():
            blind = directions[flat] / lengths  # in the user's units, which "lowest" refers to
            rates = exponents / lengths
            return (rates - rates @ np.linalg.pinv(blind) @ blind) * lengths
    shifts = _grid_shifts(sampling, seen) if isinstance(sampling, Grid) else None
    if shifts is None:
        return None
    sign = np.where(exponents.imag @ np.pi ** np.arange(sampling.ndim) < 0, -1, 1)[:, None]  # keeps pairs conjugate
    options = ((sign * exponents.imag)[:, None] + shifts + sampling.nyquist) % (2 * sampling.nyquist) - sampling.nyquist
    lowest = options[np.arange(len(options)), np.linalg.norm(options / lengths, axis=2).argmin(1)]
    return exponents.real + 1j * sign * np.where(np.abs(lowest) < 1e-13 * sampling.nyquist, 0, lowest)
