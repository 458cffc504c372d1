"""Put traces at any positions on a regular grid.

Each frequency slice u minimises log det(TT* + εI) + |Gu − f|²/variance, where T is its trajectory matrix and G
interpolates it at the traces. This is the reweighting of ``lrframe.solve``, run on many slices at once.
"""

from collections.abc import Callable

import numpy as np
from scipy import spatial

from lrframe.measurements import Interpolation
from lrframe_seismic.patches import Box, Job, Shape
from lrframe_seismic.slices import live, through_slices
from lrframe_seismic.trajectory import Trajectory

_MARGIN = 1  # cells added around a patch, so that it can use the traces just outside it
_ORDER = {1: 8, 2: 6}  # of the interpolation, by the number of axes; cubic for more
_STEPS, _GRADIENT_STEPS = 6, 10
_ENTRIES = 2**17  # of the matrices in one batch of slices
_RIDGE = 0.3  # ε over the median eigenvalue
_STIFFNESS = 4.0  # the cost of a unit of noise on the grid, over that of a unit of misfit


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
    solver = _Solver(points[seen], shape, window)
    batch = max(2 * _ENTRIES // solver.structure.shape[0], 1)

    def work(slices: np.ndarray) -> np.ndarray:
        return np.concatenate([solver(slices[k : k + batch]) for k in range(0, len(slices), batch)])

    result = through_slices(traces[:, seen], length, work).reshape(-1, *shape)
    return result[:, *(slice(_MARGIN, -_MARGIN),) * len(shape)]


class _Solver:
    def __init__(self, points: np.ndarray, shape: Shape, window: Shape) -> None:
        self.structure = Trajectory(shape, window)
        self.sampling = Interpolation(shape, points, _ORDER.get(len(shape), 4)).matrix
        self.coverage = self.sampling.power(2).sum(0)
        cells, count = np.indices(shape).reshape(len(shape), -1).T, min(2 * len(shape), len(points))
        distances, self.nearest = spatial.KDTree(points).query(cells, list(range(1, count + 1)))
        self.shares = 1 / (distances**2 + 1e-6)
        self.shares /= self.shares.sum(1, keepdims=True)

    def __call__(self, data: np.ndarray) -> np.ndarray:
        """Flat slices on the grid from slices at the traces, starting from the mean of the nearest traces."""
        scale = np.abs(data).max(1, keepdims=True).clip(1e-150)
        data = data / scale
        slices = (data[:, self.nearest] * self.shares).sum(-1)
        for _ in range(_STEPS):
            slices = self._step(slices, data)
        return slices * scale

    def _step(self, slices: np.ndarray, data: np.ndarray) -> np.ndarray:
        structure, sampling = self.structure, self.sampling
        forward = structure._windows(slices)
        gram = forward @ forward.conj().mT
        levels, vectors = np.linalg.eigh(gram + gram[:, ::-1, ::-1].conj())  # the backward half mirrors the forward
        size = levels.shape[1]
        ridge = _RIDGE * np.maximum(levels[:, (size - 1) // 2], 1e-6 * levels[:, -1] + 1e-30)[:, None]
        gains = _STIFFNESS * ridge / (levels.clip(0) + ridge) / size
        weight = (vectors * gains[:, None]) @ vectors.conj().mT

        def normal(u: np.ndarray) -> np.ndarray:
            return structure._overlay(weight @ structure._windows(u)) + (sampling.T @ (sampling @ u.T)).T

        diagonal = gains.mean(1, keepdims=True) * structure.multiplicity / 2 + self.coverage
        return _conjugate_gradients(normal, (sampling.T @ data.T).T, slices, diagonal)


def _conjugate_gradients(
    normal: Callable[[np.ndarray], np.ndarray], target: np.ndarray, start: np.ndarray, diagonal: np.ndarray
) -> np.ndarray:
    """A fixed number of preconditioned steps on each row."""

    def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.vecdot(a, b).real[:, None]

    solution, residual = start.copy(), target - normal(start)
    direction = residual / diagonal
    size = dot(residual, direction)
    for _ in range(_GRADIENT_STEPS):
        image = normal(direction)
        step = size / (dot(direction, image) + 1e-100)
        solution += step * direction
        residual -= step * image
        scaled = residual / diagonal
        size, last = dot(residual, scaled), size
        direction = scaled + size / (last + 1e-100) * direction
    return solution
