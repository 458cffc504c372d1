"""The routes from a stack of series to its fits: plain, robust, or with shared modes."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from lrframe.modes.band.fitting import in_band
from lrframe.modes.certificate.claims import Claim
from lrframe.modes.certificate.proof import claim_of
from lrframe.modes.harmonics.fitting import with_harmonics
from lrframe.modes.inference import ambiguity
from lrframe.modes.inference.order import mean
from lrframe.modes.inference.order.selection import Choice, choose_ranks
from lrframe.modes.iteration.fixed_point import by_iteration
from lrframe.modes.least_squares.channels import Shared, fit_shared
from lrframe.modes.least_squares.refinement import Fit, refine
from lrframe.modes.least_squares.robust import Huber, huber
from lrframe.modes.plan import Plan
from lrframe.modes.report import report, robust_noise
from lrframe.modes.screening import Stack
from lrframe.modes.search.aliases import lowest_aliases
from lrframe.modes.search.given_rank import best_modes
from lrframe.modes.search.scheduler import Search, run
from lrframe.modes.search.stages import Explorer, explorers
from lrframe.sampling.grid import Grid
from lrframe.sampling.record import Record
from lrframe.support.linear import Array

Outcome = tuple[Array, dict[str, Array]]

_ROUNDS, _SETTLED = 30, 1e-2  # of Huber's weights for shared modes: each is a whole search, so they settle loosely


def _explorers(plan: Plan, record: Record) -> list[Explorer]:
    tol, max_iter = (None, None) if plan.iterated else (plan.tol, plan.max_iter)
    return explorers(record, damped=plan.damped, tol=tol, max_iter=max_iter)


def _lowest(plan: Plan, record: Record, row: int, fit: Fit) -> Fit:
    if plan.measured:
        return _lowest_measured(plan, record, fit)
    lowest = lowest_aliases(record, row, fit.exponents, plan.geometry.lengths)
    if lowest is None:
        return fit
    (moved,) = refine(record.take(np.array([row])), lowest[None], damped=plan.damped, tol=1, max_iter=0)
    same = moved.misfit <= fit.misfit * (1 + 1e-6) + 1e-20 * record.energy[row]
    return moved._replace(iterations=fit.iterations, converged=fit.converged, mean=fit.mean) if same else fit


def _lowest_measured(plan: Plan, record: Record, fit: Fit) -> Fit:
    centred, free = mean.split(record, fit)
    moved = ambiguity.lowest(centred, free, plan.damped)
    if moved is free:
        return fit
    return _improved(plan, replace(record, whiten=None), mean.as_mode(moved) if fit.mean else moved, Explorer.finish)


def _improved(plan: Plan, record: Record, fit: Fit, step: Callable[[Explorer, Fit], Search[Fit]]) -> Fit:
    """Take a step from the fit of one series, and hold its mean constant if it is so."""
    record, free = mean.split(record, fit)
    (free,) = run(record, [step(_explorers(plan, record)[0], free)])
    return mean.as_mode(free) if fit.mean else free


def _choices(plan: Plan, record: Record, starts: Sequence[Array] = ()) -> list[Choice]:
    """The least-squares fit of each series, at the rank given or at the one that it supports."""
    searchers = _explorers(plan, record)
    if plan.measured and plan.rank and plan.damped and plan.tol is None and plan.max_iter is None:
        return [Choice(_lowest(plan, record, 0, best_modes(record, plan.rank, list(starts))), {})]
    if plan.rank is not None:
        fits = run(record, [searcher.search(plan.rank, starts) for searcher in searchers])
        return [Choice(_lowest(plan, record, row, fit), {}) for row, fit in enumerate(fits)]
    precision = plan.precision(record.weights)
    plain = record if precision is None else replace(record, weights=precision)
    choices = choose_ranks(plain, searchers, [plan.top(s.samples) for s in searchers], plan.noise == "white")
    for row, choice in enumerate(choices):
        if precision is not None:
            own = record.take(np.array([row]))
            fit = _improved(plan, own, choice.fit, lambda explorer, old: explorer.search(old.rank, [old.exponents]))
            choice = choice._replace(fit=fit, whiten=None)
        fit = _lowest(plan, replace(record, whiten=choice.whiten) if plan.measured else record, row, choice.fit)
        choices[row] = choice if fit is choice.fit else choice._replace(fit=fit, whiten=None)
    return choices


def _plain(plan: Plan, stack: Stack) -> Iterator[Outcome]:
    choices, alike = _choices(plan, stack.record), defaultdict(list)
    for row, choice in enumerate(choices):
        alike[choice.fit.rank, choice.fit.mean, choice.whiten].append(row)
    for rows in alike.values():
        part = stack.take(np.array(rows))
        yield part.rows, report(plan, part, [choices[row] for row in rows])


class _Searcher:
    """Searches one series again and again as its record changes, and remembers the last choice of rank."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def __call__(self, record: Record, starts: list[Array]) -> Fit:
        (self.choice,) = _choices(self.plan, record, starts)
        return self.choice.fit

    def refine(self, record: Record, fit: Fit) -> Fit:
        return _improved(self.plan, record, fit, Explorer.finish)


def _robust(plan: Plan, stack: Stack) -> dict[str, Array]:
    search = _Searcher(plan)
    record, fit, shares, slope = huber(stack.record, search, search.refine)
    weights = plan.geometry.spread(shares) * (1 if stack.weights is None else stack.weights)
    choices = [search.choice._replace(fit=fit)]
    out = report(plan, stack._replace(record=record, weights=weights), choices, inflation=1 / slope)
    return out | robust_noise(plan, stack, out["residual"])


def _shared(plan: Plan, stack: Stack) -> dict[str, Array]:
    given = np.ones(stack.values.shape) if stack.weights is None else stack.weights
    values = np.where(given > 0, stack.values, 0)[0, :, None] / stack.scale[0]
    values, gathered = plan.geometry.gather(values, given[0] / given.max())
    assert gathered is not None
    search, shares = _Searcher(plan), np.ones(gathered.shape)
    top = plan.top(int(stack.record.observed[0]))
    if plan.loss == "huber":
        loss = Huber(values[:, 0], gathered)
        centre = np.nanmedian(np.where(gathered > 0, values[:, 0].real, np.nan)[gathered.any(1)], axis=1, keepdims=True)
        spread = values[:, 0].copy()
        spread[gathered.any(1)] -= centre
        shares = loss.shares(spread, 3) ** 2
    for _ in range(_ROUNDS):
        found = fit_shared(stack.record, values[:, 0], gathered * shares, top, search, search.refine)
        if plan.loss != "huber":
            break
        before, shares = shares, loss.shares(np.nan_to_num(values[:, 0] - found.model[0]))
        if np.abs(shares - before).max() < _SETTLED:
            break
    weights = None if stack.weights is None and plan.loss != "huber" else given * plan.geometry.spread(shares)
    mixed = stack._replace(record=found.record, weights=weights)
    choices = [search.choice._replace(fit=found.fit)]
    claim = _shared_claim(plan, found, values[:, 0], gathered * (given.max() / stack.weight_scale[0]))
    channels, inflation = found.channels, 1 / found.observed
    out = report(plan, mixed, choices, model=found.model, channels=channels, inflation=inflation, claim=claim)
    return out | (robust_noise(plan, stack, out["residual"]) if plan.loss == "huber" else {})


def _shared_claim(plan: Plan, found: Shared, values: Array, weights: Array) -> Claim | None:
    if not isinstance(found.record.sampling, Grid):
        return None
    live = weights.any(1)
    fit = found.fit._replace(coefficients=found.channels.coefficients[0][:, live])
    claim = claim_of(plan, found.record, [fit], (values - found.model)[:, live])
    return replace(claim, weights=weights[None, live], rounding=claim.rounding * np.sqrt(weights.max()))


def _iterated(plan: Plan, stack: Stack) -> dict[str, Array]:
    if not plan.automatic:
        return by_iteration(plan, stack)
    (choice,) = _choices(plan, stack.record)
    chosen = report(replace(plan, certify=False), stack, [choice])
    return by_iteration(replace(plan, rank=choice.fit.rank), stack) | {k: chosen[k] for k in ("criterion", "caveats")}


def outcomes(plan: Plan, stack: Stack) -> list[Outcome]:
    """The rows of the batch, group by group, with the result's variables for them."""
    if plan.harmonics != 1:
        return with_harmonics(plan, stack)
    if plan.fmin is not None:
        return in_band(plan, stack, outcomes)
    alone = _iterated if plan.iterated else _shared if plan.channels > 1 else _robust if plan.loss == "huber" else None
    parts = (stack.take(np.array([row])) for row in range(len(stack.rows)))
    if alone is not None:
        return [(part.rows, alone(plan, part)) for part in parts]
    # Each series' response to a measurement, or its noise model in N-D, may hold some megabytes.
    if plan.measured or (plan.automatic and stack.record.sampling.ndim > 1):
        return [outcome for part in parts for outcome in _plain(plan, part)]
    return list(_plain(plan, stack))
