"""Whether the certificate applies to a fit, and its gap where it does."""

from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import ndimage

from lrframe.engine.certificate.bound import optimality_gap
from lrframe.engine.shifts import taper
from lrframe.modes.least_squares.refinement import Fit
from lrframe.modes.low_rank.complement import hankel_complement
from lrframe.modes.plan import Plan
from lrframe.modes.sampling.grid import Grid, anchor, grid_of
from lrframe.modes.sampling.record import Record
from lrframe.structures.domains import factor_domain
from lrframe.structures.products.fourier import HankelProducts
from lrframe.support.linear import EPS, Array

PROVED, UNPROVED, GAPS = "global optimum", "not proved: see gap", "no proof with gaps"
EMPTY, MEAN, WHITENED = "no modes to prove", "no proof with a constant mean", "no proof if whitened"


def obstacles(plan: Plan, record: Record) -> list[str]:
    """For each series, why the problem is not the convex one on the whole grid; empty where it is."""
    count = len(record.values)
    for present, reason in (
        (plan.measured, "through a measurement"),
        (len(plan.powers), "with a trend"),
        (len(plan.fixed), "with fixed frequencies"),
        (not plan.damped, "if undamped"),
        (plan.loss != "squares", "with a robust loss"),
        (plan.channels > 1, "with shared modes"),
        (not isinstance(record.sampling, Grid), "with uneven samples"),
    ):
        if present:
            return [f"no proof {reason}"] * count
    return ["" if n == record.sampling.size else GAPS for n in record.observed]


def own_domain(record: Record, row: int) -> HankelProducts | None:
    """A Hankel structure on exactly the observed cells of a series, if they form a region without holes."""
    grid = record.sampling.box
    if grid.ndim == 1 or record.weights is None:
        return None
    mask = record.weights[row].reshape(grid.shape) > 0
    masks = factor_domain(mask) if (ndimage.binary_fill_holes(mask) == mask).all() else None
    return None if masks is None else HankelProducts(*masks, real=record.real)


def _taper(mask: Array) -> Array:
    along = [taper(np.arange(n)[None]) for n in mask.shape]
    return reduce(np.multiply.outer, along)[mask]


def gaps(
    norm: str,
    record: Record,
    fits: list[Fit],
    residual: Array,
    tau: Array | None = None,
    domain: HankelProducts | None = None,
) -> Array:
    """The gap of each fit of one rank, in the record's units: zero where it is the global optimum to rounding."""
    grid = record.sampling.box
    products = domain or grid.products(record.real)
    exponents, amplitudes = np.array([f.exponents for f in fits]), np.array([f.coefficients[:, 0] for f in fits])
    misfit, residual = np.array([fit.misfit for fit in fits]), residual[:, 0]
    weights = np.ones(residual.shape) if record.weights is None else record.weights
    rounding = record.rounding(exponents)
    tolerance = 1e-9 * misfit + 2 * np.sqrt(misfit) * rounding + (4 * rounding) ** 2
    # Modes that cancel are known less well than their sum suggests.
    slack = 2 * EPS * np.sqrt(misfit * weights.sum(1)) * np.abs(amplitudes).sum(1)
    sides = products.rows, products.columns
    if domain is not None:
        cells = np.flatnonzero(weights[0])
        near, far = grid.positions[cells].min(0), grid.positions[cells].max(0)
        amplitudes = amplitudes * np.exp((exponents * np.where(anchor(exponents), far - 1, near)).sum(2))
        residual, weights = residual[:, cells], weights[:, cells]

    def bound(rows: Any, tapered: bool, weights: Array, tolerance: Array) -> Array:
        def factor(mask: Array) -> Array:
            columns = grid_of(mask.shape, tuple(grid.span)).columns(exponents[rows])
            return columns if domain is None else columns[..., mask.ravel()]

        left = partial(factor, sides[0].mask)
        right = left if np.array_equal(sides[0].mask, sides[1].mask) else partial(factor, sides[1].mask)
        scales = [_taper(side.mask) if tapered else np.ones(side.size) for side in sides]
        space, values = hankel_complement(products, (left, right), amplitudes[rows], (scales[0], scales[1]))
        convexity = (weights[rows] / space.multiplicity).min(1) if tau is None else np.ones(len(values))
        force = residual[rows] * (weights[rows] / convexity[:, None])
        own_misfit = np.vecdot(residual[rows], force).real
        price, limit = (None, values.shape[1]) if tau is None else (tau**2, min(products.shape))
        return convexity * optimality_gap(space, values, force, own_misfit, tolerance[rows] / convexity, limit, price)

    if exponents.shape[1] >= min(products.shape):
        return np.where(misfit <= tolerance, 0, misfit) if tau is None else np.full(len(fits), np.inf)
    if tau is not None:
        weights = weights * envelope_scale(norm, weights, products.multiplicity)[:, None]
        tolerance = tolerance * weights.max(1)
        return np.where(bound(slice(None), False, weights, tolerance) <= tolerance, 0, np.inf)
    gap = misfit.copy() if exponents.shape[1] else np.zeros(len(fits))
    for tapered in (False, True) if norm == "frobenius" else (True,) if record.weights is None else (True, False):
        if len(rows := np.flatnonzero(gap > tolerance)):
            found = bound(slice(None) if len(rows) == len(gap) else rows, tapered, weights, tolerance)
            gap[rows] = np.fmin(gap[rows], found + slack[rows])
    return np.where(gap <= tolerance, 0, gap)


def envelope_scale(norm: str, weights: Array, multiplicity: Array) -> Array:
    """The factor that makes the least μ/β over each series' samples 1, or in the Frobenius norm 2."""
    least = np.where(weights > 0, weights / multiplicity, np.inf).min(-1)
    return (2 if norm == "frobenius" else 1) / least


def verdicts(plan: Plan, record: Record, fits: list[Fit], model: Array, whitened: bool) -> dict[str, Array]:
    """``convex``, ``q``, ``gap`` (in the record's units), ``certified`` and ``certificate`` for fits of one rank."""
    count = len(fits)
    reasons, q, gap = np.array(obstacles(plan, record), object), np.full(count, np.nan), np.full(count, np.nan)
    if whitened:
        reasons[:] = WHITENED
    elif fits[0].mean or not fits[0].rank:  # such a fit is the optimum among all modes only if nothing is left
        reasons[np.isin(reasons, ("", GAPS)) & [not fit.exact for fit in fits]] = MEAN if fits[0].mean else EMPTY
    if isinstance(record.sampling, Grid):
        multiplicity = plan.multiplicity
        weights = np.ones((1, len(multiplicity))) if record.weights is None else record.weights
        steepest = (weights / multiplicity).max(1) * envelope_scale(plan.norm, weights, multiplicity)
        q[:] = np.maximum(2, steepest).round(12)
    groups: list[tuple[Array, HankelProducts | None]] = [(np.flatnonzero(reasons == ""), None)]
    if plan.certify and plan.tau is None:
        domains = ((row, own_domain(record, row)) for row in np.flatnonzero(reasons == GAPS).tolist())
        groups += [(np.array([row]), domain) for row, domain in domains if domain]
    convex = np.zeros(count, bool)
    for rows, domain in groups:
        convex[rows], reasons[rows] = True, "not requested"
        if len(rows) and plan.certify and plan.tau is None:
            chosen = [fits[row] for row in rows]
            part, fitted = (record, model) if len(rows) == count else (record.take(rows), model[rows])
            if plan.rank is None or fits[0].rank == plan.rank:
                gap[rows] = gaps(plan.norm, part, chosen, part.values - fitted, domain=domain)
            else:
                gap[rows] = [0 if fit.exact else fit.misfit for fit in chosen]
            reasons[rows] = np.where(gap[rows] == 0, PROVED, UNPROVED)
    return {"convex": convex, "q": q, "gap": gap, "certified": gap == 0, "certificate": reasons}
