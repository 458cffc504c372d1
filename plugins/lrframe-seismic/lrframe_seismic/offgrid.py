"""Put traces at any positions on a regular grid.

Each frequency slice u minimises a multiple of log det(TT* + εI), plus |Gu − f|², where T is its trajectory matrix and
G interpolates it at the traces. ε stands for the noise, and is estimated again after each step of ``lrframe.solve``.
"""

import math

import numpy as np
from scipy import spatial

import lrframe as lr
from lrframe.measurements import Interpolation
from lrframe.penalties import LogDet
from lrframe_seismic.patches import Box, Job, Shape
from lrframe_seismic.slices import live, through_slices
from lrframe_seismic.trajectory import Trajectory

_MARGIN = 1  # cells added around a patch, so that it can use the traces just outside it
_ORDER = {1: 8, 2: 6}  # of the interpolation, by the number of axes; cubic for more
_RIDGE = 0.3  # ε over the median eigenvalue of TT*
_CLEANEST = 1e-8  # the least median that is believed, over the largest eigenvalue
_STIFFNESS = 2.0  # the cost of a unit of noise on the grid, over that of a unit of misfit
_PASSES = 6  # after which only data without noise still gain
_FALL = 1.2  # where ε falls by less it has reached the noise, which further passes would only fit
_TOL = 0.5  # so loose that a pass is usually one step, as ε changes more than a second step would
_SILENT = 1e-10  # of the strongest slice's energy: what a weaker slice adds is below the error of the others


def regrid_job(traces: np.ndarray, points: np.ndarray, length: int, window: Shape, box: Box) -> Job:
    """``points`` are the positions of the traces, counted in cells of the whole grid."""
    shape = tuple(side.stop - side.start + 2 * _MARGIN for side in box)
    local = points - [side.start - _MARGIN for side in box]
    near = np.flatnonzero(((local >= 0) & (local <= np.subtract(shape, 1))).all(1))
    return _regrid_patch, (traces[:, near], local[near], shape, length, window)


def _regrid_patch(
    traces: np.ndarray, points: np.ndarray, shape: Shape, length: int, window: Shape
) -> np.ndarray | None:
    seen = live(traces)
    if not seen.any():
        return None
    structure, sampling = Trajectory(shape, window), Interpolation(shape, points[seen], _ORDER.get(len(shape), 4))

    def work(data: np.ndarray) -> np.ndarray:
        slices, energy = _nearest_mean(data, points[seen], shape), np.vecdot(data, data).real
        for k in np.flatnonzero(energy > _SILENT * energy.max()):
            slices[k] = _regrid_slice(structure, sampling, data[k], slices[k])
        return slices

    result = through_slices(traces[:, seen], length, work).reshape(-1, *shape)
    return result[:, *(slice(_MARGIN, -_MARGIN),) * len(shape)]


def _nearest_mean(data: np.ndarray, points: np.ndarray, shape: Shape) -> np.ndarray:
    """Flat slices on the grid from slices at the traces, by inverse-distance weighting."""
    cells, count = np.indices(shape).reshape(len(shape), -1).T, min(2 * len(shape), len(points))
    distances, nearest = spatial.KDTree(points).query(cells, list(range(1, count + 1)))
    shares = 1 / (distances**2 + 1e-6)
    return (data[:, nearest] * shares).sum(-1) / shares.sum(1)


def _regrid_slice(structure: Trajectory, sampling: Interpolation, data: np.ndarray, start: np.ndarray) -> np.ndarray:
    estimate, last = start, math.inf
    for _ in range(_PASSES):
        matrix = structure.matvec(estimate).reshape(structure.dimsd)
        levels = np.linalg.eigvalsh(matrix @ matrix.conj().T)
        epsilon = _RIDGE * max(levels[(len(levels) - 1) // 2], _CLEANEST * levels[-1])
        if not 0 < epsilon < last / _FALL:
            break
        penalty = LogDet(_STIFFNESS * epsilon / len(levels), epsilon)
        penalty.concavity = math.inf  # spares the test of convexity, which costs more than the step
        result = lr.solve(structure, sampling, penalty, data, method="reweighted", tol=_TOL, start=estimate)
        estimate, last = result["generator"].values.ravel(), epsilon
    return estimate
