"""Fit one series by the fixed-point engine: for `method="fixed_point"`, and for `tau` where the proof fails.

It minimises R(Λa) + Σ μ|Ga − f|² over the generator a, where R is the rank envelope or a limit on the rank. See
Andersson and Carlsson, "Fixed-point algorithms for frequency estimation and structured low rank approximation".
"""

import math
from typing import NamedTuple

import numpy as np

from lrframe.engine.fixed_point.iteration import MAX_ITER, iterate
from lrframe.engine.problem import Problem
from lrframe.engine.solution import Solution
from lrframe.modes.certificate.claims import Claim
from lrframe.modes.certificate.proof import PROVED, UNPROVED, envelope_scale, minimises_envelope, obstacles
from lrframe.modes.estimation import estimator
from lrframe.modes.iteration import discretisation
from lrframe.modes.iteration.discretisation import Discretisation
from lrframe.modes.least_squares.refinement import DESCENT, Fit, refine, residuals
from lrframe.modes.models.base import Estimate
from lrframe.modes.models.free.model import FreeModes
from lrframe.modes.plan import Plan
from lrframe.modes.report import report
from lrframe.modes.result.fit import ModeFit
from lrframe.modes.search.esprit import column_space, signal_exponents
from lrframe.modes.search.scheduler import run
from lrframe.modes.stacks import Stack
from lrframe.penalties import FixedRank, RankEnvelope
from lrframe.protocols import Penalty
from lrframe.sampling.base import columns_at
from lrframe.sampling.grid import Grid
from lrframe.sampling.record import Record
from lrframe.support.linear import Array


class _Settings(NamedTuple):
    most_modes: int = 64  # that are worth refining as a start for the envelope's minimiser
    # That are tried to find the band of uneven data, if no rank is given:
    pilot_ranks: tuple[int, ...] = (2, 4, 6, 8, 12, 16, 24, 32)
    work: float = 4e8  # matrix entries times steps, by default: about a minute
    round: int = 25  # the fewest steps between two looks at the modes
    # Rounds without gain that end the iteration: it lingers if samples are scarce:
    patience: int = 5
    scarce_patience: int = 12


_SETTINGS = _Settings()


def _descend(record: Record, exponents: Array, *, damped: bool, steps: int) -> Fit:
    (fit,) = refine(record, exponents[None], damped=damped, tol=DESCENT.tolerance, max_iter=steps)
    if fit.misfit == np.inf:
        raise np.linalg.LinAlgError("The modes of the iteration's answer are dependent.")
    return fit


def _refined(plan: Plan, record: Record, exponents: Array) -> Fit:
    start = _descend(record, exponents, damped=plan.damped, steps=0)
    return run(record, [FreeModes.of(record, damped=plan.damped)[0].finish(start)])[0]


def _distance(record: Record, fit: Fit, other: Fit) -> float:
    """The squared distance between two models, as a share of the data's energy."""
    return float(record.misfit(residuals(record, [fit]) - residuals(record, [other]))[0] / (record.energy[0] or 1))


def _envelope_start(plan: Plan, record: Record, tau: float) -> Fit | None:
    """The best fit with as many modes as the data's Hankel matrix has singular values above ``tau``."""
    model, products = FreeModes.of(record)[0], record.sampling.box.products(record.real)
    most = min(plan.highest_rank(model.samples), model.capacity)
    for count in (min(8, most), min(_SETTINGS.most_modes, most)):
        rank = np.count_nonzero(column_space(products, record.values, record.known[:0], count, 3)[1] > tau)
        if rank < count:
            return run(record, [model.search(int(rank))])[0]
    return None


def _pilot(plan: Plan, record: Record) -> Fit:
    """A quick fit of those modes of uneven data that stand above the noise."""
    model = FreeModes.of(record, damped=plan.damped)[0]
    most = max(plan.highest_rank(model.samples) // 2, 1)
    for rank in [plan.rank] if plan.rank else sorted({min(rank, most) for rank in _SETTINGS.pilot_ranks}):
        fit = run(record, [model.search(rank)])[0]
        variance = fit.misfit / max(model.samples - plan.unknowns(fit.rank), 1)
        highest_noise_peak = 3 * variance * math.log(np.prod(model.band + 3))
        if plan.rank or fit.exact or run(record, [model.peaks([fit])])[0][0].gain < highest_noise_peak:
            break
    strong = fit.loss >= min(highest_noise_peak, fit.loss.max(initial=0) / 2)
    return fit if strong.all() else _descend(record, fit.exponents[strong], damped=plan.damped, steps=0)


def _at_points(plan: Plan, record: Record) -> tuple[Discretisation, Fit | None]:
    """A grid for uneven samples, and the quick fit that chose its step where ``fmax`` did not."""
    if plan.rank and record.band is not None:
        return discretisation.at_points(record, np.minimum(record.band, record.sampling.band), plan.rank), None
    pilot = _pilot(plan, record)
    band = np.abs(pilot.exponents.imag).max(0, initial=0) if record.band is None else record.band
    band = np.minimum(band, record.sampling.band)
    return discretisation.at_points(record, band, plan.rank or max(pilot.rank, 2)), pilot


def _weights(record: Record, setup: Discretisation) -> Array:
    return (np.ones(record.sampling.size) if record.weights is None else record.weights[0])[setup.samples]


def _problem(record: Record, setup: Discretisation, penalty: Penalty, weights: Array) -> Problem:
    measurement, data, weights = discretisation.without_known(setup, record, weights)
    return Problem(setup.structure, measurement, penalty, data, weights)


def _step_limit(plan: Plan, setup: Discretisation) -> int:
    shape = setup.products.shape
    decomposition = 1 if plan.tau is None else 1 + min(shape) / 50  # the envelope may keep most singular values
    cost = math.prod(shape) * decomposition + 4 * setup.measurement.shape[0]
    return plan.max_iter or int(np.clip(_SETTINGS.work / cost, 2 * _SETTINGS.round, 2 * MAX_ITER))


def _exponents(plan: Plan, record: Record, setup: Discretisation, solution: Solution) -> Array:
    products = setup.products
    most = plan.rank or min(min(products.shape) - 1, plan.highest_rank(int(record.observed[0])))
    generator = solution.generator.reshape(1, 1, -1)
    exponents = signal_exponents(products, generator, record.known[:0], min(solution.rank, most), 4)[0]
    if record.real and not isinstance(record.sampling, Grid):  # an alternating mode is real on the grid alone
        exponents = np.where(np.abs(exponents.imag) < np.pi, exponents, exponents.real)
    return exponents * setup.span


def _grid(stack: Stack, axes: list[Array], values: Array) -> dict[str, Array]:
    held = np.empty(1, object)
    held[0] = (axes, values * stack.scale[0])
    return {"grid": held}


def _report(plan: Plan, stack: Stack, fit: Fit, signal: Array | None = None) -> dict[str, Array]:
    """A ``signal`` stands in for the sum of the modes."""
    found = estimator.Solution.of(plan, stack, [Estimate(FreeModes.of(stack.record, plan.damped)[0], fit)])
    return report(plan, ModeFit.of(found if signal is None else found._replace(signal=signal)))


def _outcome(
    plan: Plan, stack: Stack, fit: Fit, setup: Discretisation, problem: Problem, generator: Array, signal: Array | None
) -> dict[str, Array]:
    out = _report(plan, stack, fit, signal) | {"q": np.array([round(problem.q, 12)])}
    return out | _grid(stack, setup.axes, setup.on_box(generator))


def _complete_series(plan: Plan, stack: Stack, grid: Grid) -> dict[str, Array]:
    """The convex problem of a given rank, in the user's weights. Its answer needs no refinement."""
    record = stack.record
    setup = discretisation.squarest(record, grid)
    weights = _weights(record, setup)
    weights = weights * envelope_scale(plan.norm, weights, setup.products.multiplicity)
    problem = _problem(record, setup, FixedRank(plan.rank or 0), weights)
    solution = iterate(problem, tol=plan.tol or 1e-13, max_iter=plan.max_iter or 2 * MAX_ITER)
    fit = _descend(record, _exponents(plan, record, setup, solution), damped=plan.damped, steps=0)
    if solution.converged:  # refine where the iteration could not pose the problem, or only its tolerance is at stake
        refined = _refined(plan, record, fit.exponents)
        fit = refined if not plan.damped or _distance(record, fit, refined) <= 1e-18 else fit
    fit = fit._replace(iterations=solution.iterations, converged=solution.converged)
    return _outcome(plan, stack, fit, setup, problem, solution.generator, None)


def _any_sampling(plan: Plan, stack: Stack) -> dict[str, Array]:
    """Iterate from zero in rounds, until refining the modes at the true positions leaves nothing to find."""
    record, rank, sampling = stack.record, plan.rank or 0, stack.record.sampling
    if isinstance(sampling, Grid):
        setup = discretisation.on_cells(record, sampling, rank)
    else:
        setup, _ = _at_points(plan, record)
    weights = discretisation.balanced_weights(setup, _weights(record, setup))
    problem = _problem(record, setup, FixedRank(min(rank, *setup.products.shape)), weights)
    model, limit = FreeModes.of(record, damped=plan.damped)[0], _step_limit(plan, setup)
    solution, best, steps, idle, done = None, None, 0, 0, False
    while steps < limit and not done:
        length = min(limit if plan.tol else max(_SETTINGS.round, steps // 2), limit - steps)
        solution = iterate(problem, tol=plan.tol or 1e-8, max_iter=length, start=solution)
        steps += solution.iterations
        done, exponents = solution.converged, _exponents(plan, record, setup, solution)
        try:
            fit = _refined(plan, record, exponents)
        except np.linalg.LinAlgError:
            continue
        agrees = best is not None and abs(fit.misfit - best.misfit) <= 1e-6 * best.misfit + 1e-24 * record.energy[0]
        idle = idle + 1 if best is not None and fit.misfit > best.misfit * (1 - 1 / model.samples) else 0
        best = fit if best is None or fit.misfit <= best.misfit or agrees else best
        if not done and not plan.tol:
            patience = _SETTINGS.scarce_patience if model.scarce(rank) else _SETTINGS.patience
            done = idle >= patience or (agrees and run(record, [model.settled(best, rank)])[0])
    if best is None or solution is None:
        raise np.linalg.LinAlgError("The modes of the iteration's answer are dependent.")
    fit = best._replace(iterations=steps, converged=done and best.converged)
    return _outcome(plan, stack, fit, setup, problem, solution.generator, None)


def _generator(record: Record, setup: Discretisation, fit: Fit) -> Array:
    values = fit.coefficients[len(record.known) :, 0] @ columns_at(fit.exponents, setup.positions)
    return values.real if record.real else values


def _envelope_at_points(plan: Plan, stack: Stack, tau: float) -> dict[str, Array]:
    """The envelope chooses the modes, which are then refined at the true positions."""
    record = stack.record
    setup, pilot = _at_points(plan, record)
    weights = _weights(record, setup)
    problem = _problem(record, setup, RankEnvelope(tau), weights * discretisation.envelope_factor(setup, weights))
    start = None
    if pilot and plan.method == "auto":
        start = _generator(record, setup, pilot)
        start = start if np.abs(start).max() < 1e3 else None  # a steep mode may be vast in the grid's margin
    solution = iterate(problem, tol=plan.tol or 1e-6, max_iter=_step_limit(plan, setup), start=start)
    fit = _refined(plan, record, _exponents(plan, record, setup, solution))
    fit = fit._replace(iterations=solution.iterations, converged=solution.converged and fit.converged)
    return _outcome(plan, stack, fit, setup, problem, solution.generator, None)


def _envelope_on_grid(plan: Plan, stack: Stack, grid: Grid, tau: float) -> dict[str, Array]:
    """The envelope's minimiser. The answer is the generator itself, which the modes describe."""
    record, (obstacle,) = stack.record, obstacles(plan, stack.record)
    start = None
    if plan.method == "auto" and (fit := _envelope_start(plan, record, tau)):
        start = grid.synthesise(fit.exponents[None], fit.coefficients[None, len(record.known) :], record.real)[0, 0]
        if not obstacle and minimises_envelope(plan.norm, Claim.of(record, [fit], residuals(record, [fit])), tau):
            out = _report(plan, stack, fit) | _verdict(plan, "", 0.0)
            axes = [np.arange(n) / span for n, span in zip(grid.shape, grid.span, strict=True)]
            return out | _grid(stack, axes, start.reshape(grid.shape))
    setup = discretisation.squarest(record, grid)
    weights = _weights(record, setup)
    factor = float(envelope_scale(plan.norm, weights, setup.products.multiplicity))
    problem = _problem(record, setup, RankEnvelope(tau), weights * factor)
    tol = plan.tol or (1e-13 if weights.all() else 1e-10)
    limit = _step_limit(plan, setup) if grid.ndim > 1 else plan.max_iter or 2 * MAX_ITER
    solution = iterate(problem, tol=tol, max_iter=limit, start=start)

    generator, exponents = solution.generator.reshape(1, 1, -1), _exponents(plan, record, setup, solution)
    fit = _descend(Record(grid, generator, None, record.known[:0]), exponents, damped=True, steps=20)
    rest = Record(grid, record.values - generator, record.weights, record.known)
    known = _descend(rest, exponents[:0], damped=True, steps=0).coefficients
    fit = fit._replace(
        coefficients=np.concatenate([known, fit.coefficients]),
        iterations=solution.iterations,
        converged=solution.converged,
    )
    out = _outcome(plan, stack, fit, setup, problem, generator, record.add_known(generator.copy(), known[None]))
    scale = float(stack.scale[0])
    gap = 0.0 if solution.certified else solution.gap / factor * stack.weight_scale[0] * scale * scale
    return out | _verdict(plan, obstacle, gap)


def _verdict(plan: Plan, obstacle: str, gap: float) -> dict[str, Array]:
    reason = obstacle or ("not requested" if not plan.certify else PROVED if gap == 0 else UNPROVED)
    gap = gap if reason in (PROVED, UNPROVED) else np.nan
    return {"gap": np.array([gap]), "certified": np.array([reason == PROVED]), "certificate": np.array([reason])}


def by_iteration(plan: Plan, stack: Stack) -> dict[str, Array]:
    """The result's variables for a stack of one series. ``grid`` holds the generator and the axes of its box."""
    record, sampling = stack.record, stack.record.sampling
    if plan.tau is not None:
        tau = plan.tau / float(stack.scale[0])
        if isinstance(sampling, Grid):
            return _envelope_on_grid(plan, stack, sampling, tau)
        return _envelope_at_points(plan, stack, tau)
    if plan.rank == 0:
        fit = _descend(record, np.zeros((0, sampling.ndim), complex), damped=True, steps=0)
        return _report(plan, stack, fit)
    if isinstance(sampling, Grid) and sampling.ndim == 1 and record.observed[0] == sampling.size:
        return _complete_series(plan, stack, sampling)
    return _any_sampling(plan, stack)
