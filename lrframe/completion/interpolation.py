"""Linear interpolation and its kin: the start of the reweighting, and the rival that it must beat."""

import numpy as np
from scipy import ndimage, spatial

from lrframe.completion.parts import Workspace
from lrframe.structures.products.banded import HankelSolver
from lrframe.support.linear import Array

_STEPS = 300  # of conjugate gradients, which carry a value only one cell a step


def neighbours(known: Array) -> tuple[Array, Array]:
    """The nearest known index at or before each cell of the last axis (or -1), and at or after it (or n)."""
    index = np.arange(known.shape[-1])
    before = np.maximum.accumulate(np.where(known, index, -1), -1)
    return before, np.minimum.accumulate(np.where(known, index, len(index))[..., ::-1], -1)[..., ::-1]


def along(values: Array, known: Array, positions: Array | None = None) -> Array:
    """Straight lines along the last axis, level beyond the ends. Zero where nothing is known."""
    positions = np.arange(known.shape[-1], dtype=float) if positions is None else positions
    result = np.zeros(values.shape, values.dtype)
    for row in np.ndindex(known.shape[:-1]):
        if (seen := known[row]).any():
            result[row] = np.interp(positions, positions[seen], values[row][seen])
    return result


def harmonic(values: Array, known: Array, workspace: Workspace) -> Array:
    """Each unknown cell is the mean of its neighbours, which in 1-D is linear interpolation."""
    if known.ndim == 1 or known.all():
        return along(values, known)
    solver = workspace.solver("harmonic", ~known, lambda cells: HankelSolver(cells, (2,) * known.ndim, _STEPS))
    corners = np.arange(2**known.ndim)
    weight = known.ndim * np.eye(len(corners)) - (np.bitwise_count(corners ^ corners[:, None]) == 1)
    result = values.copy()
    if not solver.banded:
        result = values[tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))]
    result[~known] = solver(weight.astype(values.dtype), result, 0.0, 0.0)
    return result


def nearby(values: Array, known: Array, positions: Array) -> Array:
    """At scattered points ``(n, d)``, the mean of the nearest known values by inverse square distance."""
    count = min(2 * positions.shape[1] + 2, int(known.sum()))
    distances, nearest = spatial.KDTree(positions[known]).query(positions[~known], list(range(1, count + 1)))
    shares = 1 / (distances**2 + 1e-24)
    result = values.copy()
    result[~known] = (shares * values[known][nearest]).sum(1) / shares.sum(1)
    return result
