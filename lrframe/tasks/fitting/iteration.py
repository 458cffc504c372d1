"""Fit one series by the fixed-point engine: for `method="fixed_point"`, and for `tau` where the proof fails."""

import numpy as np
from pylops import FunctionOperator, LinearOperator

from lrframe.engine.fixed_point import MAX_ITER, iterate
from lrframe.engine.problem import Problem
from lrframe.exponentials.esprit import column_space, signal_exponents
from lrframe.exponentials.record import Record
from lrframe.exponentials.refinement import Fit, refine
from lrframe.exponentials.scheduler import run
from lrframe.exponentials.search import explorers, residuals
from lrframe.fourier import Array
from lrframe.measurements import Identity
from lrframe.memory import require
from lrframe.penalties import FixedRank, RankEnvelope
from lrframe.structures import Hankel
from lrframe.tasks.fitting.plan import Plan
from lrframe.tasks.fitting.proof import PROVED, UNPROVED, envelope_scale, gaps, obstacles
from lrframe.tasks.fitting.report import report
from lrframe.tasks.fitting.screening import Stack

_MATRICES = 32  # that the iteration holds at once, most of them for the acceleration
_MOST_MODES = 64  # that are worth refining as a start for the envelope's minimiser


def _without_known(measurement: LinearOperator, record: Record, weights: Array) -> tuple[LinearOperator, Array]:
    """The measurement and the data, weighted, with the span of the known columns projected out of both."""
    root, known = np.sqrt(weights), record.known
    basis = np.linalg.qr(((known.real + known.imag if record.real else known) * root).T)[0]

    def clean(values: Array) -> Array:
        return values - basis @ (basis.conj().T @ values)

    operator = FunctionOperator(
        lambda a: clean(root * measurement.matvec(a)),
        lambda f: measurement.rmatvec(root * clean(f)),
        *measurement.shape,
        dtype=record.values.dtype,
    )
    return operator, clean(root * record.values[0, 0])


def _settle(record: Record, exponents: Array, *, damped: bool, steps: int) -> Fit:
    (fit,) = refine(record, exponents[None], damped=damped, tol=1e-13, max_iter=steps)
    if fit.misfit == np.inf:
        raise np.linalg.LinAlgError("The modes of the iteration's answer are dependent.")
    return fit


def _polished(plan: Plan, record: Record, fit: Fit) -> Fit:
    """Refine the iteration's modes where it could not pose the problem, or where only its tolerance is at stake."""
    (explorer,) = explorers(record, damped=plan.damped, tol=None, max_iter=None)
    (refined,) = run(record, [explorer.finish(fit)])
    moved = record.misfit(residuals(record, [fit]) - residuals(record, [refined]))[0]
    return refined if not plan.damped or moved <= 1e-18 * record.energy[0] else fit


def _envelope_start(plan: Plan, record: Record, tau: float) -> Fit | None:
    """The best fit with as many modes as the data's Hankel matrix has singular values above ``tau``."""
    (explorer,) = explorers(record, damped=True, tol=None, max_iter=None)
    products, most = (
        record.sampling.products(record.real),
        min(plan.highest_rank(explorer.samples), explorer.capacity),
    )
    for count in (min(8, most), min(_MOST_MODES, most)):
        rank = np.count_nonzero(column_space(products, record.values, record.known[:0], count, 3)[1] > tau)
        if rank < count:
            return run(record, [explorer.search(int(rank))])[0]
    return None


def by_iteration(plan: Plan, stack: Stack) -> dict[str, Array]:
    """The result's variables for a stack of one series."""
    record, scale = stack.record, float(stack.scale[0])
    grid, (obstacle,) = record.sampling, obstacles(plan, record)
    tau = None if plan.tau is None else plan.tau / scale
    start = None
    if tau is not None and plan.method == "auto" and (fit := _envelope_start(plan, record, tau)):
        if not obstacle and gaps(plan.norm, record, [fit], residuals(record, [fit]), np.array([tau]))[0] == 0:
            return report(plan, stack, [fit]) | _verdict(plan, "", 0.0)
        free = fit.coefficients[None, len(record.known) :]
        start = grid.combine(*grid.factors(fit.exponents[None]), free, record.real)[0, 0]
    if plan.rank == 0:
        return report(plan, stack, [_settle(record, np.zeros((0, grid.ndim), complex), damped=True, steps=0)])

    products = grid.products(record.real)
    require(
        _MATRICES * products.shape[0] * products.shape[1] * record.values.itemsize,
        f"The fixed-point iteration on a {products.shape[0]} x {products.shape[1]} matrix",
        "Pass rank= with method='auto', which forms no matrix, or fit a shorter record.",
    )
    structure, measurement, data = (Hankel(grid.size, grid.window[0][0]), Identity(grid.size), record.values[0, 0])
    weights = np.ones(grid.size) if record.weights is None else record.weights[0]
    factor = float(envelope_scale(plan.norm, weights, products.multiplicity))
    weights = weights * factor
    if len(record.known):
        (measurement, data), weights = _without_known(measurement, record, weights), np.ones(len(weights))
    problem = Problem(
        structure, measurement, FixedRank(plan.rank or 0) if tau is None else RankEnvelope(tau), data, weights
    )
    solution = iterate(problem, tol=plan.tol or 1e-13, max_iter=plan.max_iter or 2 * MAX_ITER, start=start)

    generator = solution.generator.reshape(1, 1, -1)
    rank = min(solution.rank, plan.rank or (min(products.shape) - 1))
    exponents = signal_exponents(products, generator, record.known[:0], rank, 4)[0] * grid.span
    model = None
    if tau is None:
        fit = _settle(record, exponents, damped=plan.damped, steps=0)
        if solution.converged:
            fit = _polished(plan, record, fit)
    else:  # the answer is the generator itself, which the modes describe
        fit = _settle(Record(grid, generator, None, record.known[:0]), exponents, damped=True, steps=20)
        rest = Record(grid, record.values - generator, record.weights, record.known)
        known = _settle(rest, exponents[:0], damped=True, steps=0).coefficients
        fit = fit._replace(coefficients=np.concatenate([known, fit.coefficients]))
        model = record.add_known(generator.copy(), known[None])
    fit = fit._replace(iterations=solution.iterations, converged=solution.converged)
    out = report(plan, stack, [fit], model) | {"q": np.array([round(problem.q, 12)])}
    if tau is not None:
        gap = 0.0 if solution.certified else solution.gap / factor * stack.weight_scale[0] * scale * scale
        out |= _verdict(plan, obstacle, gap)
    return out


def _verdict(plan: Plan, obstacle: str, gap: float) -> dict[str, Array]:
    reason = obstacle or ("not requested" if not plan.certify else PROVED if gap == 0 else UNPROVED)
    gap = gap if reason in (PROVED, UNPROVED) else np.nan
    return {"gap": np.array([gap]), "certified": np.array([reason == PROVED]), "certificate": np.array([reason])}
