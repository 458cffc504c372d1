"""Fits as the arrays of the result, in the user's units."""

from dataclasses import replace
from typing import Any

import numpy as np

from lrframe.modes.certificate.claims import Claim
from lrframe.modes.certificate.proof import claim_of, verdicts
from lrframe.modes.inference.caveats import caveats
from lrframe.modes.inference.order import mean
from lrframe.modes.inference.order.selection import Choice
from lrframe.modes.inference.table import mode_variables, singular_values, tabulate
from lrframe.modes.inference.uncertainty import Channels, standard_errors
from lrframe.modes.least_squares.robust import Huber
from lrframe.modes.plan import Plan
from lrframe.modes.screening import Stack
from lrframe.sampling.grid import Grid
from lrframe.sampling.indirect import Indirect
from lrframe.sampling.measured import block_weights
from lrframe.sampling.trend import to_powers
from lrframe.support.linear import Array
from lrframe.support.status import OK, UNCONVERGED

_LEAST_FREEDOM = 4  # degrees, for Student's t: with two its variance is infinite


def report(
    plan: Plan,
    stack: Stack,
    choices: list[Choice],
    *,
    model: Array | None = None,
    channels: Channels | None = None,
    inflation: float = 1.0,
    claim: Claim | None = None,
) -> dict[str, Array]:
    """The result's variables for fits of one rank and kind. ``model`` stands in for the sum of their modes.

    Where the record holds only mixtures of the channels, the ``claim`` is about the channels themselves.
    """
    fits = [choice.fit for choice in choices]
    record, count, rank = stack.record, len(fits), fits[0].rank
    exponents, coefficients = np.array([f.exponents for f in fits]), np.array([f.coefficients for f in fits])
    own = record.model(exponents, coefficients)
    residual = record.values - own
    if claim is None and isinstance(record.sampling, Grid):
        claim = claim_of(plan, record, fits, residual)
    out = verdicts(plan, record, fits, claim, whitened=choices[0].whiten is not None)
    out |= _modes(plan, stack, choices[0], exponents, coefficients, residual, channels, inflation)
    out["tau"] = out["singular_values"][:, -1] if rank and plan.tau is None else np.full(count, plan.tau or np.nan)
    unknowns = plan.unknowns(rank - 1) + 1 if fits[0].mean else plan.unknowns(rank)
    model = own if model is None else model
    out |= sample_variables(plan, stack, model, unknowns / plan.geometry.parts, out.pop("taken"))
    out |= {"criterion": _curves(choices), "caveats": caveats(plan, record, choices, own)}
    out["fmax"] = np.tile(record.searched / (2 * np.pi * plan.geometry.lengths), (count, 1))
    with np.errstate(over="ignore"):
        out["gap"] = np.minimum(out["gap"] * stack.weight_scale * stack.scale * stack.scale, out["misfit"])
    if isinstance(record.sampling, Indirect):
        out["grid_weight"] = block_weights(record.sampling, record.weights)[None]
    out |= {name: np.array([getattr(fit, name) for fit in fits]) for name in ("rank", "iterations", "converged")}
    out["status"] = np.where(out["converged"], OK, UNCONVERGED)
    return out


def _curves(choices: list[Choice]) -> Array:
    curves = np.full((len(choices), 1 + max(max(c.criterion, default=-1) for c in choices)), np.nan)
    for curve, choice in zip(curves, choices, strict=True):
        curve[list(choice.criterion)] = list(choice.criterion.values())
    return curves


def _modes(
    plan: Plan,
    stack: Stack,
    kind: Choice,
    free: Array,
    coefficients: Array,
    residual: Array,
    channels: Channels | None,
    inflation: float,
) -> dict[str, Array]:
    record, lengths, scale = stack.record, plan.geometry.lengths, stack.scale[:, None, None] / plan.geometry.gain
    terms, fixed = len(plan.powers), len(plan.fixed)
    exponents = np.concatenate([np.tile(plan.fixed, (len(free), 1, 1)), free], 1) if fixed else free
    coefficients = channels.coefficients if channels else coefficients
    conversion = to_powers(plan.powers, lengths)
    solved, fit = mean.split(record, kind.fit)
    errors = standard_errors(
        replace(solved, whiten=kind.whiten) if kind.whiten and not channels else solved,
        exponents,
        residual,
        rank=fit.rank,
        damped=plan.damped,
        white=plan.noise == "white",
        to_powers=conversion,
        precision=plan.precision(record.weights),
        channels=channels,
        inflation=inflation,
    )
    modes = tabulate(record, exponents, coefficients[:, terms:], fixed)
    return mode_variables(plan, stack, modes, coefficients[:, :terms], errors) | {
        "taken": errors.taken,
        "singular_values": singular_values(record.sampling.box, free, coefficients[:, terms + fixed :]) * scale[:, 0],
    }


def sample_variables(plan: Plan, stack: Stack, model: Array, unknowns: float, taken: Array) -> dict[str, Array]:
    geometry, scale = plan.geometry, stack.scale[:, None, None]
    fitted = geometry.spread(model) * scale
    residual = stack.values - fitted
    squares = np.abs(residual / scale) ** 2
    seen = np.broadcast_to(True, squares.shape)
    samples, mean_weight, channels = np.full(len(model), squares[0].size), 1.0, np.full(len(model), plan.channels)
    if stack.weights is not None:
        seen = (stack.weights > 0) & ~np.isnan(fitted)
        squares = np.where(seen, squares, 0) * stack.weights
        samples, channels = seen.sum((1, 2)), seen.any(2).sum(1)
        mean_weight = (stack.weights * seen).sum((1, 2)) / np.maximum(samples, 1)
    spare = samples - unknowns * channels
    noise = np.sqrt(squares.sum((1, 2)) / (np.where(spare > 0, spare, np.nan) * mean_weight)) * stack.scale
    scatter = _new_sample_std(squares, seen, mean_weight, unknowns, taken) * stack.scale[:, None]
    if plan.norm == "frobenius":
        squares = squares * geometry.spread(plan.multiplicity)
    with np.errstate(over="ignore"):
        misfit = squares.sum((1, 2)) * stack.scale * stack.scale
    weight = np.broadcast_to(1.0, fitted.shape) if stack.weights is None else stack.weights
    noises = {"noise_std": noise, "new_sample_std": scatter}
    return {"fitted": fitted, "residual": residual, "weight": weight, "misfit": misfit} | noises


def _new_sample_std(squares: Array, seen: Array, mean_weight: Any, unknowns: float, taken: Array) -> Array:
    """For each channel ``(B, C)``: the residual's variance, with what the fit took out and Student's allowance."""
    samples = seen.sum(2)
    spare = np.where(samples > unknowns, samples - unknowns, np.nan)
    variance = squares.sum(2) / np.reshape(mean_weight, (-1, 1)) * (1 + taken[:, None] / spare) / np.maximum(samples, 1)
    freedom = np.maximum(spare * max(unknowns, 1) / np.maximum(taken[:, None], max(unknowns, 1)), _LEAST_FREEDOM)
    return np.sqrt(variance * freedom / (freedom - 2))


def robust_noise(plan: Plan, stack: Stack, residual: Array) -> dict[str, Array]:
    """The levels of the noise from the median residual, which outliers do not move."""
    weights = np.ones(residual.shape) if stack.weights is None else stack.weights
    seen = (weights > 0) & ~np.isnan(residual)
    loss = Huber(stack.values[seen][None], weights[seen][None] / weights[seen].mean())
    own = np.where(seen, weights / weights[seen].mean(), 0)[0]
    scatter = Huber(stack.values[0], own).scale(np.where(seen, residual, 0)[0]).T
    return {"noise_std": loss.scale(residual[seen][None])[0], "new_sample_std": np.where(seen.any(2), scatter, np.nan)}
