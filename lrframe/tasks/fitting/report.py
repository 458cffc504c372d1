"""Fits as the arrays of the result, in the user's units."""

import numpy as np

from lrframe.exponentials.modes import singular_values, tabulate
from lrframe.exponentials.refinement import Fit
from lrframe.exponentials.trend import to_powers
from lrframe.fourier import Array
from lrframe.labelled.status import OK, UNCONVERGED
from lrframe.tasks.fitting.plan import Plan
from lrframe.tasks.fitting.proof import verdicts
from lrframe.tasks.fitting.screening import Stack


def report(plan: Plan, stack: Stack, fits: list[Fit], model: Array | None = None) -> dict[str, Array]:
    """The result's variables for fits of one rank. ``model`` stands in for the sum of their modes."""
    record, geometry = stack.record, plan.geometry
    exponents, coefficients = np.array([f.exponents for f in fits]), np.array([f.coefficients for f in fits])
    count, rank, terms = len(fits), fits[0].rank, len(plan.powers)
    scale = stack.scale[:, None, None]
    model = record.model(exponents, coefficients) if model is None else model
    out = verdicts(plan, record, fits, model)

    modes = tabulate(record, exponents, coefficients[:, terms:], 0)
    spare = np.where(modes.used, 1, np.nan)[..., None]
    out["frequency"] = modes.exponents.imag / (2 * np.pi * geometry.lengths) * spare
    out["damping"] = 0.0 - modes.exponents.real / geometry.lengths * spare
    out["amplitude"] = np.abs(modes.amplitudes) * scale * spare
    out["phase"] = np.angle(modes.amplitudes) * spare
    if terms:
        trend = to_powers(plan.powers, geometry.lengths) @ coefficients[:, :terms] * scale
        out["trend"] = trend.real if plan.real else trend
    out["singular_values"] = singular_values(record.sampling.box, exponents, coefficients[:, terms:]) * scale[:, 0]
    out["tau"] = out["singular_values"][:, -1] if rank and plan.tau is None else np.full(count, plan.tau or np.nan)

    out["fitted"] = geometry.spread(model) * scale
    out["residual"] = stack.values - out["fitted"]
    squares = (np.abs(out["residual"] / scale) ** 2).sum(1)
    weights = np.ones((1, squares.shape[1])) if stack.weights is None else stack.weights
    squares = squares if stack.weights is None else np.where(weights > 0, squares, 0) * weights
    samples = np.count_nonzero(weights, axis=1)
    freedom = samples - plan.unknowns(rank)
    out["noise_std"] = np.sqrt(squares.sum(1) * samples / weights.sum(1) / np.where(freedom > 0, freedom, np.nan))
    out["noise_std"] *= stack.scale
    if plan.norm == "frobenius":
        squares = squares * geometry.spread(record.sampling.box.products(plan.real).multiplicity)
    with np.errstate(over="ignore"):
        out["misfit"] = squares.sum(1) * stack.scale * stack.scale
        out["gap"] = np.minimum(out["gap"] * stack.weight_scale * stack.scale * stack.scale, out["misfit"])

    out["rank"] = np.full(count, rank)
    out["iterations"] = np.array([fit.iterations for fit in fits])
    out["converged"] = np.array([fit.converged for fit in fits])
    out["status"] = np.where(out["converged"], OK, UNCONVERGED)
    return out
