"""Whether the certificate applies to a fit, and its gap where it does."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lrframe.engine.certificate.bound import BLUR, optimality_gap
from lrframe.modes.certificate.claims import Claim, scales_on
from lrframe.modes.certificate.complement import hankel_complement
from lrframe.modes.estimation.estimator import Solution
from lrframe.modes.least_squares.refinement import Fit
from lrframe.modes.plan import Plan
from lrframe.sampling.record import MARGIN, Record
from lrframe.support.linear import EPS, Array, power
from lrframe.support.memory import expect_temporaries

PROVED, UNPROVED, GAPS = "global optimum", "not proved: see gap", "no proof with gaps"
EMPTY, WHITENED = "no modes to prove", "no proof if whitened"
_OPEN = 1e-9  # the share of the misfit that a proof leaves open
_TEMPORARIES = 16  # arrays the size of the residual: about half of what a proof holds at a low rank


def obstacles(plan: Plan, record: Record) -> list[str]:
    """For each series, why no proof applies to the whole grid; empty where one does."""
    count, envelope = len(record.values), plan.tau is not None
    for present, reason in (
        (plan.measured, "through a measurement"),
        (envelope and len(plan.powers), "with a trend"),
        (envelope and len(plan.fixed), "with fixed frequencies"),
        (plan.loss != "squares", "with a robust loss"),
        (not record.sampling.is_grid, "with uneven samples"),
    ):
        if present:
            return [f"no proof {reason}"] * count
    return ["" if n == record.sampling.size else GAPS for n in record.observed]


def _misfit(claim: Claim) -> tuple[Array, Array]:
    """That of each fit, and the gain by a competitor that counts as none."""
    misfit = (claim.weights * power(claim.residual)).sum((1, 2))
    size, (modes, offset) = np.sqrt(misfit), MARGIN * claim.rounding.T
    blur = size * modes + np.minimum(size * MARGIN * offset, BLUR * misfit)
    return misfit, np.where(size <= modes + offset, misfit, 0) + _OPEN * misfit + blur


def _bound(claim: Claim, strength: float, tolerance: Array, tau: Array | None = None) -> Array:
    """The gaps that one taper proves. They are infinite where it cannot prove anything."""
    products, count = claim.products, len(claim.exponents)
    left = partial(claim.modes_on, products.rows)
    symmetric = not claim.known and np.array_equal(products.rows.mask, products.columns.mask)
    right = left if symmetric else partial(claim.terms_on if claim.known else claim.modes_on, products.columns)
    row_scale = scales_on(products.rows, strength)
    scales = row_scale, row_scale if symmetric else scales_on(products.columns, strength)
    space, values = hankel_complement(products, (left, right), claim.amplitudes, scales)
    weights, residual = claim.weights.reshape(count, -1), claim.residual.reshape(count, -1)
    convexity, complete = np.ones(count), bool(weights.all())
    if tau is None:
        convexity = space.solve(weights).min(1, where=weights > 0, initial=np.inf)
    if not complete:
        convexity *= 1 - claim.leak(strength, space.counts)
    gap, rows = np.full(count, np.inf), np.arange(count)
    if convexity.min() <= 0:
        return gap
    force = residual * (weights / convexity[:, None])
    if claim.known or claim.amplitudes.shape[1] > 1 or not complete:  # one FFT shows where no proof can succeed
        rows = np.flatnonzero(space.norm_floor(force) < values[:, -1])
    if len(rows):
        own, misfit = slice(None) if len(rows) == count else rows, np.vecdot(residual, force).real
        price, limit = (None, values.shape[1]) if tau is None else (tau**2, min(products.shape))
        allowed = tolerance / convexity
        gap[own] = optimality_gap(space.take(rows), values[own], force[own], misfit[own], allowed[own], limit, price)
    return convexity * gap


def _has_room(claim: Claim) -> bool:
    rows, columns = claim.products.shape
    return claim.exponents.shape[1] < rows and claim.exponents.shape[1] + claim.known < columns


def _tapers(norm: str, claim: Claim) -> tuple[float, ...]:
    """The strengths worth trying, best first. A taper raises the leak of a gap, and suits flat weights."""
    if not claim.weights.all():
        return 0.5, 1.0, 0.0
    return (0.0, 1.0) if norm == "frobenius" else (1.0, 0.0) if np.ptp(claim.weights) else (1.0,)


def gaps(norm: str, claim: Claim) -> Array:
    """The gap of each fit, in the record's units: zero where it is the global optimum to rounding."""
    misfit, tolerance = _misfit(claim)
    # Modes that cancel are known less well than their sum suggests.
    slack = 2 * EPS * np.sqrt(misfit * claim.weights.sum(2).max(1)) * np.linalg.norm(claim.amplitudes, axis=1).sum(1)
    expect_temporaries(_TEMPORARIES * claim.residual.nbytes)
    gap = misfit.copy() if claim.exponents.shape[1] else np.zeros(len(misfit))
    for strength in _tapers(norm, claim) if _has_room(claim) else ():
        if len(rows := np.flatnonzero(gap > tolerance)):
            gap[rows] = np.fmin(gap[rows], _bound(claim.take(rows), strength, tolerance[rows]) + slack[rows])
    return np.where(gap <= tolerance, 0, gap)


def minimises_envelope(norm: str, claim: Claim, tau: float) -> bool:
    """Whether one fit, with no known terms and no gaps, minimises the misfit plus the rank envelope."""
    if not _has_room(claim):
        return False
    scaled = replace(
        claim, weights=claim.weights * envelope_scale(norm, claim.weights[0, 0], claim.products.multiplicity)
    )
    tolerance = _misfit(claim)[1] * scaled.weights.max()
    return bool(_bound(scaled, 0.0, tolerance, np.array([tau])) <= tolerance)


def envelope_scale(norm: str, weights: Array, multiplicity: Array) -> Array:
    """The factor that makes the least μ/β over each series' samples 1, or in the Frobenius norm 2."""
    least = np.where(weights > 0, weights / multiplicity, np.inf).min(-1)
    return (2 if norm == "frobenius" else 1) / least


def _claim(solution: Solution) -> Claim:
    """It is about the true channels. A mean that is held constant is a known term, as a trend of degree zero is."""
    plan, stack, fits = solution.plan, solution.stack, [own.fit for own in solution.estimates]
    if solution.channels is None:
        claim = Claim.of(stack.record, fits, solution.residual)
    else:
        values, weights = stack.channels(plan)
        weights = weights * ((1 if stack.weights is None else stack.weights.max()) / stack.weight_scale[0])
        live = weights.any(1)
        fit = fits[0]._replace(coefficients=solution.channels.coefficients[0][:, live])
        claim = Claim.of(stack.record, [fit], (values - solution.signal)[:, live])
        claim = replace(claim, weights=weights[None, live], rounding=claim.rounding * np.sqrt(weights.max()))
    powers = np.zeros((1, claim.grid.ndim), int) if solution.estimates[0].mean else plan.powers
    return replace(claim, powers=powers, fixed=plan.fixed)


def _provable(plan: Plan, claim: Claim) -> Iterator[tuple[Array, Claim]]:
    """The complete series together, and each of those whose gaps are at the ends or are few, with its own claim."""
    complete = claim.weights.all((1, 2))
    if complete.any():
        yield np.flatnonzero(complete), claim.take(np.flatnonzero(complete))
    for row in np.flatnonzero(~complete & claim.has_few_holes())[:, None] if plan.certify and plan.tau is None else ():
        if (own := claim.take(row).cropped(plan.damped)).may_be_proved():
            yield row, own


def verdicts(plan: Plan, solution: Solution) -> dict[str, Array]:
    """``convex``, ``q``, ``gap`` (in the record's units), ``certified`` and ``certificate``."""
    record, first, fits = solution.stack.record, solution.estimates[0], [own.fit for own in solution.estimates]
    count, obstacle = len(fits), "in a band" if plan.banded else first.model.proof_obstacle
    reasons = np.array([f"no proof {obstacle}"] * count if obstacle else obstacles(plan, record), object)
    q, gap = np.full((2, count), np.nan)
    convex, possible = np.zeros(count, bool), (reasons == "") | (reasons == GAPS)
    claim = _claim(solution) if record.sampling.is_grid and not obstacle else None
    if claim is not None:
        multiplicity, weights = plan.multiplicity, np.ones((1, 1)) if record.weights is None else record.weights
        steepest = (weights / multiplicity).max(1) * envelope_scale(plan.norm, weights, multiplicity)
        q[:] = np.maximum(2, steepest).round(12)
    if first.whiten is not None and not obstacle:
        reasons[:] = WHITENED
    elif claim is not None and possible.any():
        reasons[:] = GAPS
        for rows, own in _provable(plan, claim):
            convex[rows], reasons[rows] = own.weights.all(), "not requested"
            if plan.certify and plan.tau is None:
                gap[rows] = _gaps(plan, own, [fits[row] for row in rows])
                reasons[rows] = np.where(gap[rows] == 0, PROVED, UNPROVED)
        if not claim.exponents.shape[1]:  # such a fit says nothing of any mode, unless nothing is left
            idle = np.array([not fit.exact for fit in fits])
            convex[idle], gap[idle], reasons[idle] = False, np.nan, EMPTY
    return {"convex": convex, "q": q, "gap": gap, "certified": gap == 0, "certificate": reasons}


def _gaps(plan: Plan, claim: Claim, fits: list[Fit]) -> Array:
    if plan.rank is not None and fits[0].rank != plan.rank:  # the competitors have more modes than the fit
        return np.where([fit.exact for fit in fits], 0, _misfit(claim)[0])
    return gaps(plan.norm, claim if plan.damped else claim.mirrored())
