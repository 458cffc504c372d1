"""Whether the certificate applies to a fit, and its gap where it does."""

from functools import reduce

import numpy as np

from lrframe.engine.dual import optimality_gap
from lrframe.exponentials.record import EPS, Record
from lrframe.exponentials.refinement import Fit
from lrframe.fourier import Array
from lrframe.tasks.fitting.plan import Plan

PROVED, UNPROVED = "global optimum", "not proved: see gap"


def obstacles(plan: Plan, record: Record) -> list[str]:
    """For each series, why the problem is not the convex one that the proof needs; empty where it is."""
    count = len(record.values)
    if len(record.known):
        return ["no proof with a trend"] * count
    if not plan.damped:
        return ["no proof if undamped"] * count
    return ["" if n == record.sampling.size else "no proof with gaps" for n in record.observed]


def _taper(shape: tuple[int, ...]) -> Array:
    """Scales whose squares convolve to nearly flat multiplicities. The arcsine law would have the power -1/4."""
    return reduce(np.multiply.outer, [(np.arange(1, n + 1) * np.arange(n, 0, -1.0)) ** -0.2 for n in shape]).ravel()


def gaps(norm: str, record: Record, fits: list[Fit], residual: Array, tau: Array | None = None) -> Array:
    """The gap of each fit of one rank, in the record's units: zero where it is the global optimum to rounding."""
    grid, products = record.sampling, record.sampling.products(record.real)
    exponents, amplitudes = (np.array([f.exponents for f in fits]), np.array([f.coefficients[:, 0] for f in fits]))
    misfit = np.array([fit.misfit for fit in fits])
    weights = np.ones(residual[:, 0].shape) if record.weights is None else record.weights
    rounding = record.rounding(exponents)
    tolerance = 1e-9 * misfit + 2 * np.sqrt(misfit) * rounding + (4 * rounding) ** 2
    left, right = (half.columns(exponents) for half in grid.halves)
    plain = np.ones(products.shape[0]), np.ones(products.shape[1])
    if tau is not None:
        weights = weights * envelope_scale(norm, weights, products.multiplicity)[:, None]
        tolerance = tolerance * weights.max(1)
        return optimality_gap(products, left, amplitudes, right, residual[:, 0], weights, tolerance, plain, tau)
    if not exponents.shape[1]:
        return np.zeros(len(fits))

    # Modes that cancel are known less well than their sum suggests.
    slack = 2 * EPS * np.sqrt(misfit * weights.sum(1)) * np.abs(amplitudes).sum(1)
    tapered = _taper(grid.window[0]), _taper(grid.window[1])
    gap = misfit.copy()
    for scales in [plain, tapered] if norm == "frobenius" else [tapered] + [plain] * (record.weights is not None):
        rows = np.flatnonzero(gap > tolerance)
        if len(rows):
            pick = slice(None) if len(rows) == len(gap) else rows
            parts = (left[pick], amplitudes[pick], right[pick], residual[pick, 0], weights[pick], tolerance[pick])
            gap[rows] = np.fmin(gap[rows], optimality_gap(products, *parts, scales) + slack[rows])
    return np.where(gap <= tolerance, 0, gap)


def envelope_scale(norm: str, weights: Array, multiplicity: Array) -> Array:
    """The factor that makes the least μ/β over each series' samples 1, or in the Frobenius norm 2."""
    least = np.where(weights > 0, weights / multiplicity, np.inf).min(-1)
    return (2 if norm == "frobenius" else 1) / least
