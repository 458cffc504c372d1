"""Which modes of a fit belong to the band, and the fit of those alone."""

from typing import NamedTuple

import numpy as np

from lrframe.modes.plan import Plan
from lrframe.modes.result.fit import ModeFit
from lrframe.modes.stacks import Stack
from lrframe.sampling.base import partners
from lrframe.support.linear import Array, power


class _Settings(NamedTuple):
    errors: float = 4  # standard errors by which a mode on the band's edge may seem to lie outside it,
    furthest: float = 0.25  # but by no more than this many cycles in the record
    rounding: float = 1e-7  # cycles in the record, by which exact data leave a frequency open


_SETTINGS = _Settings()


def within(plan: Plan, cycles: Array, errors: Array | float = np.inf) -> Array:
    """Which frequencies ``(K, d)`` lie in the band or, for all their standard errors say, on its edge."""
    low, high = plan.limits
    slack = np.minimum(_SETTINGS.errors * np.nan_to_num(errors, posinf=_SETTINGS.furthest), _SETTINGS.furthest)
    slack = np.where(cycles == 0, 0, slack + _SETTINGS.rounding)
    return np.all((np.abs(cycles) >= low - slack) & (np.abs(cycles) <= high + slack), 1)


def members(plan: Plan, fit: ModeFit) -> Array:
    """Which of one series' modes are in the band, or were asked for by their frequency."""
    turns, period = fit.exponents[0].imag, 2 * fit.stack.record.sampling.nyquist
    turns = turns - np.where(period < np.inf, period, 0) * np.rint(turns / period)
    inside = within(plan, turns / (2 * np.pi), fit.errors.exponents[0].imag / (2 * np.pi))
    inside[: fit.fixed] = True
    return inside | inside[partners(fit.exponents[0])] if plan.real else inside


def signal_of(plan: Plan, fit: ModeFit, modes: Array) -> Array:
    """The sum ``(1, C, cells)`` of some modes."""
    coefficients = fit.coefficients[:, len(plan.powers) :][:, modes]
    total = plan.geometry.sampling.synthesise(fit.exponents[:, modes], np.nan_to_num(coefficients), plan.real)
    return np.where(np.isnan(fit.coefficients.sum(1))[..., None], np.nan, total)


def _strongest(plan: Plan, fit: ModeFit, inside: Array, room: int) -> Array:
    """Those of the modes ``inside`` for which a rank leaves room, in order of the energy of their envelopes."""
    exponents, kept = fit.exponents[0], np.arange(len(inside)) < fit.fixed
    twin = partners(exponents) if plan.real else np.arange(len(inside))
    rates = np.maximum(2 * np.abs(exponents.real), 1e-300)
    energies = np.nansum(power(fit.coefficients[0, len(plan.powers) :]), 1) * (-np.expm1(-rates) / rates).prod(1)
    sizes = np.where(twin == np.arange(len(twin)), 1, 2)
    for k in np.argsort(-energies * sizes, kind="stable").tolist():
        if inside[k] and not kept[k] and sizes[k] <= room:
            kept[[k, twin[k]]], room = True, room - sizes[k]
    return kept


def of_band(plan: Plan, stack: Stack, fit: ModeFit) -> ModeFit:
    """The band's part of one series' fit. The residual then holds all that is not reported."""
    inside, terms = members(plan, fit), len(plan.powers)
    kept = _strongest(plan, fit, inside, plan.top(int(stack.record.observed[0])))
    ratio, errors = fit.stack.scale[0] / stack.scale[0], fit.errors
    coefficients = fit.coefficients[:, np.r_[np.ones(terms, bool), kept]] * ratio
    trend = coefficients[:, :terms].mT @ plan.known[:terms]
    signal = signal_of(plan, fit, kept) * ratio + (trend.real if plan.real else trend)
    each = {name: getattr(errors, name)[:, kept] for name in ("exponents", "size", "angle")}
    rank = int(kept.sum()) - fit.fixed
    return fit._replace(
        stack=stack,
        exponents=fit.exponents[:, kept],
        coefficients=coefficients,
        errors=errors._replace(**each, trend=errors.trend * ratio, taken=np.zeros(1)),
        signal=signal,
        rank=rank,
        unknowns=0,
        criteria=[{rank: 0.0} if plan.automatic else {}],
        cut=[bool(kept.sum() < inside.sum())],
    )
