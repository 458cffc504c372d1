"""The arrays of a result, in the user's units. Each has the series along its first axis."""

from typing import Any

import numpy as np

from lrframe.modes.estimation.robust import Huber
from lrframe.modes.plan import Plan
from lrframe.modes.result.fit import ModeFit
from lrframe.modes.result.table import by_series, singular_values, tabulate
from lrframe.modes.stacks import Stack
from lrframe.sampling.measured import block_weights
from lrframe.sampling.trend import to_powers
from lrframe.support.linear import Array
from lrframe.support.status import OK, UNCONVERGED

_LEAST_FREEDOM = 4  # degrees, for Student's t: with two its variance is infinite


def variables(plan: Plan, fit: ModeFit) -> dict[str, Array]:
    """All but the certificate and the caveats."""
    record, count = fit.stack.record, len(fit.exponents)
    out = _of_modes(plan, fit) | of_samples(plan, fit)
    if fit.noise_std is not None:
        out["noise_std"] = fit.noise_std
    out["tau"] = out["singular_values"][:, -1] if fit.rank and plan.tau is None else np.full(count, plan.tau or np.nan)
    out["criterion"] = np.full((count, 1 + max(max(curve, default=-1) for curve in fit.criteria)), np.nan)
    for row, curve in zip(out["criterion"], fit.criteria, strict=True):
        row[list(curve)] = list(curve.values())
    out["fmax"] = np.tile(record.searched / (2 * np.pi * plan.geometry.lengths), (count, 1))
    if plan.measured:
        out["grid_weight"] = block_weights(record.sampling, record.weights)[None]  # type: ignore[arg-type]
    for name in ("iterations", "converged"):
        out[name] = np.array([getattr(own.fit, name) for own in fit.solution.estimates])
    return out | {"rank": np.full(count, fit.rank), "status": np.where(out["converged"], OK, UNCONVERGED)}


def _of_modes(plan: Plan, fit: ModeFit) -> dict[str, Array]:
    """The modes, the trend and their errors."""
    record, errors, terms, first = fit.stack.record, fit.errors, len(plan.powers), fit.solution.estimates[0]
    lengths, scale = plan.geometry.lengths, fit.stack.scale[:, None, None] / plan.geometry.gain
    series, out = first.model.series(first.fit), {}
    modes = tabulate(
        record, fit.exponents, fit.coefficients[:, terms:], fit.exponents.shape[1] if series else fit.fixed
    )
    if series:
        modes, out["harmonic"], bases = by_series(modes, *series)
        out["fundamental"] = bases / (2 * np.pi * lengths[0])
    spare, rows = np.where(modes.used, 1, np.nan)[..., None], (np.arange(len(scale))[:, None], modes.source)
    amplitude = np.abs(modes.amplitudes) * scale * spare
    trend = to_powers(plan.powers, lengths) @ fit.coefficients[:, :terms] * scale
    free = fit.exponents[:, fit.fixed :], fit.coefficients[:, terms + fit.fixed :]
    return out | {
        "frequency": modes.exponents.imag / (2 * np.pi * lengths) * spare,
        "frequency_std": errors.exponents.imag[rows] / (2 * np.pi * lengths) * spare,
        "damping": 0.0 - modes.exponents.real / lengths * spare,
        "damping_std": errors.exponents.real[rows] / lengths * spare,
        "amplitude": amplitude,
        "amplitude_std": np.where(amplitude > 0, errors.size[rows], np.nan) * amplitude,
        "phase": np.angle(modes.amplitudes) * spare,
        "phase_std": errors.angle[rows] * spare,
        "fixed": (modes.source < fit.fixed) & modes.used,
        "trend": trend.real if plan.real else trend,
        "trend_std": errors.trend * scale,
        "singular_values": singular_values(record.sampling.box, *free) * scale[:, 0],
    }


def of_samples(plan: Plan, fit: ModeFit) -> dict[str, Array]:
    """The fitted values, the residual and the levels of the noise."""
    stack, unknowns, taken = fit.stack, fit.unknowns / plan.geometry.parts, fit.errors.taken
    geometry, scale = plan.geometry, stack.scale[:, None, None]
    fitted = geometry.spread(fit.signal) * scale
    residual = stack.values - fitted
    squares = np.abs(residual / scale) ** 2
    seen, weights = np.broadcast_to(True, squares.shape), stack.weights
    if (shares := fit.solution.shares) is not None:
        weights = shares if weights is None else weights * shares
    samples, mean_weight, channels = np.full(len(fitted), squares[0].size), 1.0, np.full(len(fitted), plan.channels)
    if weights is not None:
        seen = (weights > 0) & ~np.isnan(fitted)
        squares = np.where(seen, squares, 0) * weights
        samples, channels = seen.sum((1, 2)), seen.any(2).sum(1)
        mean_weight = (weights * seen).sum((1, 2)) / np.maximum(samples, 1)
    spare = samples - unknowns * channels
    noise = np.sqrt(squares.sum((1, 2)) / (np.where(spare > 0, spare, np.nan) * mean_weight)) * stack.scale
    scatter = _new_sample_std(squares, seen, mean_weight, unknowns, taken) * stack.scale[:, None]
    if plan.norm == "frobenius":
        squares = squares * geometry.spread(plan.multiplicity)
    with np.errstate(over="ignore"):
        misfit = squares.sum((1, 2)) * stack.scale * stack.scale
    weight = np.broadcast_to(1.0, fitted.shape) if weights is None else weights
    noises = _robust_noise(stack, residual) if plan.loss == "huber" else {"noise_std": noise, "new_sample_std": scatter}
    return {"fitted": fitted, "residual": residual, "weight": weight, "misfit": misfit} | noises


def _new_sample_std(squares: Array, seen: Array, mean_weight: Any, unknowns: float, taken: Array) -> Array:
    """For each channel ``(B, C)``: the residual's variance, with what the fit took out and Student's allowance."""
    samples = seen.sum(2)
    spare = np.where(samples > unknowns, samples - unknowns, np.nan)
    variance = squares.sum(2) / np.reshape(mean_weight, (-1, 1)) * (1 + taken[:, None] / spare) / np.maximum(samples, 1)
    freedom = np.maximum(spare * max(unknowns, 1) / np.maximum(taken[:, None], max(unknowns, 1)), _LEAST_FREEDOM)
    return np.sqrt(variance * freedom / (freedom - 2))


def _robust_noise(stack: Stack, residual: Array) -> dict[str, Array]:
    """The levels of the noise from the median residual, which outliers do not move."""
    weights = np.ones(residual.shape) if stack.weights is None else stack.weights
    seen = (weights > 0) & ~np.isnan(residual)
    loss = Huber(stack.values[seen][None], weights[seen][None] / weights[seen].mean())
    own = np.where(seen, weights / weights[seen].mean(), 0)[0]
    scatter = Huber(stack.values[0], own).scale(np.where(seen, residual, 0)[0]).T
    return {"noise_std": loss.scale(residual[seen][None])[0], "new_sample_std": np.where(seen.any(2), scatter, np.nan)}
