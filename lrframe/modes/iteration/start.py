"""The best sum of exponentials for a problem of the engine, as its start at a given rank."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from lrframe.engine.problem import Problem
from lrframe.modes.estimation.pooling import Pool
from lrframe.modes.least_squares.refinement import polish, refine
from lrframe.modes.models.base import Estimate
from lrframe.modes.models.free.model import FreeModes
from lrframe.modes.search.scheduler import run
from lrframe.sampling.grid import Grid, grid_of
from lrframe.sampling.indirect import Indirect
from lrframe.sampling.record import Record
from lrframe.support.linear import EPS, Array

_OVERFLOW = 1 / EPS  # times the data: beside such a value in a gap, the data are lost in the matrix's rounding


class Modal(NamedTuple):
    """A sum of exponentials, and the relative length of the Newton step from it."""

    generator: Array
    step: float


def modal_start(problem: Problem, axes: tuple[int, ...], rank: int) -> Modal | None:
    """The flat generator, in multiples of ``problem.unit``, of the best sum of at most ``rank`` exponentials.

    The modes run along ``axes`` of the generator. Its other axes are channels, which share the modes. The answer
    is None where the search fails. Unless G*μG is diagonal, it is also None for several channels, and for a complex
    unknown whose measurement is only real-linear.
    """
    dims = tuple(problem.structure.dims)
    along = sorted(axis % len(dims) for axis in axes if dims[axis] > 1)
    if not along:
        return None
    if rank == 0 or not problem.target.any():
        return Modal(np.zeros(problem.space.size, problem.space.dtype), 0.0)
    grid = grid_of(tuple(dims[axis] for axis in along))
    with np.errstate(all="ignore"):
        try:
            if problem.diagonal is None:
                found = _through_operator(problem, grid, rank)
            else:
                found = _on_grid(problem, problem.diagonal, along, grid, rank)
        except np.linalg.LinAlgError:
            return None
        if found is None or not np.isfinite(found.generator * problem.unit).all():
            return None
    return Modal(np.ascontiguousarray(found.generator, problem.space.dtype), found.step)


def _record(sampling: Grid | Indirect, values: Array, weights: Array) -> Record:
    """Series ``(B, C, n)`` without a trend, with weights ``(B, n)`` of at most one."""
    return Record(sampling, values, None if (weights == 1).all() else weights, np.zeros((0, sampling.size)))


def _search(rank: int, record: Record, previous: Estimate | None = None) -> Estimate:
    (model,) = FreeModes.of(record)
    return Estimate(model, run(record, [model.search(rank, [previous.fit.exponents] if previous else [])])[0])


def _step(record: Record, estimate: Estimate) -> Estimate:
    """One step towards the minimum. More would be wasted, since the model in the channels' gaps moves next."""
    return estimate._replace(fit=refine(record, estimate.fit.exponents[None], damped=True, tol=EPS, max_iter=1)[0])


def _stationary(record: Record, exponents: Array) -> Modal | None:
    """The unknowns ``(B, C, cells)`` at the stationary point near these exponents, which all the series share."""
    exponents, state, gain = polish(record, exponents)
    if not np.isfinite(state.misfit).all():
        return None
    shared = np.tile(exponents, (len(record.values), 1, 1))
    step = math.sqrt(gain / record.energy.sum())
    return Modal(record.sampling.box.synthesise(shared, state.coefficients, record.real), step)


def _through_operator(problem: Problem, grid: Grid, rank: int) -> Modal | None:
    real = not problem.space.is_complex
    if grid.size != problem.space.size or not (real or problem.operator.clinear):
        return None
    sampling = Indirect(grid, problem.operator, real)
    weights = np.repeat(problem.weights / problem.weights.max(), 2 if sampling.paired else 1)
    values = sampling.samples(problem.observed)
    size = np.abs(np.sqrt(weights) * values).max()
    record = _record(sampling, values[None, None] / size, weights[None])
    unknown = _stationary(record, _search(rank, record).fit.exponents)
    if unknown is None or not np.abs(unknown.generator).max() < _OVERFLOW:
        return None
    return Modal(unknown.generator.ravel() * (size / sampling.gain), unknown.step)


def _on_grid(problem: Problem, diagonal: Array, along: list[int], grid: Grid, rank: int) -> Modal | None:
    cells = np.arange(problem.space.size).reshape(problem.structure.dims)
    cells = np.moveaxis(cells, along, range(-len(along), 0)).reshape(-1, grid.size)
    cells = cells[diagonal[cells].any(1)]
    weights = diagonal[cells]
    values = problem.target[cells] / np.where(weights > 0, weights, np.inf)

    # A channel's level of weight goes into its values, so that channels with the same gaps share their weights.
    strength = weights.max(1, keepdims=True)
    weights = weights / strength
    factor = np.sqrt(strength / strength.max())
    factor /= np.abs(np.sqrt(weights) * values * factor).max()
    scaled = values * factor
    record = _record(grid, scaled[:, None], weights)
    if len(scaled) == 1:
        fit = _search(rank, record).fit
    else:
        fit = Pool(record, scaled, weights, rank).search(partial(_search, rank), _step).estimate.fit
    model = _stationary(record, fit.exponents)
    if model is None or not np.abs(model.generator).max() < _OVERFLOW:
        return None
    generator = np.zeros(problem.space.size, problem.space.dtype)
    generator[cells] = model.generator.reshape(values.shape) / factor
    return Modal(generator, model.step)
