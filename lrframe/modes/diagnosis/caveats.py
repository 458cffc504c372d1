"""The doubts about a fit, in words that name the remedy. Every kind of model and every option gets the same checks."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lrframe.modes.diagnosis.onset import onsets
from lrframe.modes.diagnosis.wandering import Wandering
from lrframe.modes.models.free.model import FreeModes
from lrframe.modes.plan import MAX_RANK, Plan
from lrframe.modes.result.fit import ModeFit
from lrframe.modes.search.peaks import peaks
from lrframe.noise.model import fit_noise
from lrframe.noise.samples import Samples
from lrframe.sampling.trend import trend_powers
from lrframe.support.linear import Array, power


class _Settings(NamedTuple):
    overlap: float = 2  # the variance inflation of a mode that shares half of itself with others
    cancelling: float = (
        10  # times the energy of the whole model: a mode three times its size is mostly undone by others
    )
    candidates: int = 3  # that are named on a line when no mode is found


_SETTINGS = _Settings()
Caveats = Iterator[tuple[int, str]]  # each with the row of its series


def _frequency(plan: Plan, turns: Array, digits: int = 4) -> str:
    parts = [f"{value:.{digits}g}" for value in (turns / (2 * np.pi * plan.geometry.lengths)).tolist()]
    return parts[0] if len(parts) == 1 else f"({', '.join(parts)})"


def told_apart(plan: Plan, own: Array, rival: Array) -> tuple[str, str]:
    """Two frequencies as text, with as many digits as it takes for them to differ."""
    pairs = [(_frequency(plan, own, digits), _frequency(plan, rival, digits)) for digits in range(4, 17)]
    return next((pair for pair in pairs if pair[0] != pair[1]), pairs[0])


def _rank(plan: Plan, fit: ModeFit) -> Caveats:
    """A rank that met its limit, or fell short of the one asked for."""
    limit = MAX_RANK if plan.max_rank is None else plan.max_rank
    for row, (own, cut) in enumerate(zip(fit.solution.estimates, fit.cut, strict=True)):
        if fit.criteria[row] and (cut or (0 < fit.rank == limit and not own.fit.exact)):
            top = plan.top(int(fit.stack.record.observed[row]))
            yield row, f"The rank reached max_rank={top}, so modes may be missing: raise max_rank."
        elif fit.rank < (plan.rank or 0) and (plan.banded or not own.fit.exact):
            remedy = ", or widen the band" if plan.fmin is not None else ""
            pairs = " A real sinusoid takes two." if plan.real else ""
            yield row, f"The fit has rank {fit.rank} and not {plan.rank}: lower the rank{remedy}.{pairs}"
        if fit.crowded:
            text = f"The modes in and outside the band reached the limit of {fit.crowded}, and those left out may bias"
            yield row, f"{text} the band: raise max_rank, or narrow the band."


def _near_misses(plan: Plan, fit: ModeFit, rows: Array) -> list[str]:
    """For these series, the residual's highest peaks over the noise, with their shares of the significant level."""
    record, models = fit.solution.stack.record.take(rows), [fit.solution.estimates[row].model for row in rows]
    noise = fit_noise(Samples.of(record), fit.solution.residual[rows], None, plan.noise == "white")
    count, texts = _SETTINGS.candidates if record.sampling.ndim == 1 else 1, []
    found = peaks(record, noise.flat, record.searched[None], count=count, floor=0, damped=False)
    for own, model, energy, channels in zip(found, models, noise.energy, noise.channels.tolist(), strict=True):
        needed, high = max(model.threshold(channels) / 2 * energy / model.samples, 1e-300), own.gains > 0
        each = zip(own.exponents.imag[high], own.gains[high] / needed, strict=True)
        listed = ", ".join(f"{_frequency(plan, turns)} ({share:.0%})" for turns, share in each)
        texts.append(
            listed and f" The strongest candidates, with their share of the power needed, are at frequency {listed}."
        )
    return texts


def _nothing(plan: Plan, fit: ModeFit) -> Caveats:
    """A search that found no mode."""
    estimates, record = fit.solution.estimates, fit.stack.record
    if fit.fixed or fit.exponents.any() or not fit.criteria[0]:
        return
    rows = np.flatnonzero(
        [not cut and (plan.banded or not own.fit.exact) for own, cut in zip(estimates, fit.cut, strict=True)]
    )
    model, wider = estimates[0].model, ", or widen the band" if plan.fmin is not None else ""
    if not wider and (record.band is not None or not (record.sampling.is_gridded or plan.measured)):
        wider = ", or raise fmax"
    text = f"No {model.subject} found{' in the band' * plan.banded}{' beyond the mean' * bool(fit.rank)}."
    named = len(rows) and isinstance(model, FreeModes) and not plan.banded
    for row, candidates in zip(
        rows.tolist(), _near_misses(plan, fit, rows) if named else [""] * len(rows), strict=True
    ):
        if plan.harmonics > 1 and plan.max_rank is None and plan.top(estimates[row].model.samples) < model.cycle_rank:
            yield row, f"There are too few samples to seek a signal with {plan.harmonics} harmonics: lower harmonics."
        else:
            yield row, f"{text}{candidates} To fit one pass rank= or frequencies={wider}."


def _frequencies(plan: Plan, fit: ModeFit) -> Caveats:
    """Frequencies that may be others, or noise; and what only the kind of model can tell."""
    record, limited = fit.solution.stack.record, fit.solution.plan.fmax is not None
    first = fit.solution.estimates[0]
    solved, name = first.within(record), first.model.frequency_name
    for row, own in enumerate(fit.solution.estimates):
        if alias := own.model.rival(solved, row, own, fit.solution.residual[row, None], limited):
            found, rival = told_apart(plan, alias.own, alias.rival)
            doubt = f"has an alias at {rival} that fits about as well: pass fmax=, fmin= or frequencies=."
            if not alias.searched:
                doubt = f"may be an alias of {rival}, which was not searched: raise fmax."
            yield row, f"{name} {found} {doubt}"
        if own.frail is not None and (np.abs(fit.exponents[row].imag - own.frail).max(1) < np.pi).any():
            found = _frequency(plan, own.frail)
            yield row, f"{name} {found} may be part of a broad hump of noise: see lr.plot, or pass rank=."
        yield from ((row, text) for text in own.model.remarks(solved, row, own, partial(_frequency, plan)))


def _cancels(fit: ModeFit, row: int, terms: int) -> bool:
    """Whether some mode is far larger than the whole model, so that its parameters mean little."""
    record = fit.stack.record.take(np.array([row]))
    whole, exponents = np.nan_to_num(fit.signal[row][:, record.live]), fit.exponents[row, fit.fixed :]
    energy, variance = power(whole).mean(1).sum(), np.var(whole, 1).sum()
    sizes = np.nansum(power(fit.coefficients[row, terms + fit.fixed :]), 1)
    for exponent, size in zip(exponents, sizes, strict=True):
        column = record.sampling.columns(exponent[None, None])[0, 0, record.live]
        against = variance if record.real and exponent.imag.any() else energy  # a pair cannot hold the mean
        own = size * np.array([power(column).mean(), np.var(column)])
        if exponent.any() and (own > _SETTINGS.cancelling * np.array([against, variance])).any():
            return True
    return False


def _overlaps(plan: Plan, fit: ModeFit) -> Caveats:
    """Modes that cancel each other, and a signal that starts late, on which a fit spends modes that overlap."""
    solution, fits = fit.solution, [own.fit for own in fit.solution.estimates]
    loss, strength = np.array([own.loss for own in fits]), np.array([own.strength for own in fits])
    for row in np.flatnonzero((loss > _SETTINGS.cancelling * strength).any(1)).tolist():  # no others can cancel
        if _cancels(fit, row, len(plan.powers)):
            lower = "a lower rank" if plan.harmonics == 1 else "lower harmonics"
            yield row, f"Modes cancel each other, so their values mean little: for a drift pass trend=1, else {lower}."
    starts = onsets(solution.stack.record, solution.residual, (loss > _SETTINGS.overlap * strength).sum(1) > 2)
    for row, start in enumerate((starts * plan.geometry.lengths[0]).tolist()):
        if not math.isnan(start):
            yield row, f"The signal starts late, about {start:.4g} after the origin: fit from there on."


def _omissions(plan: Plan, fit: ModeFit) -> Caveats:
    """Terms that a measurement cancels, and channels that are too short."""
    if plan.measured and len(plan.powers) < len(trend_powers(plan.trend, plan.geometry.sampling.ndim)):
        yield 0, "The measurement cancels terms of the trend, so the signal lacks them: see 'power'."
    weights = fit.stack.weights
    if (
        plan.channels > 1
        and weights is not None
        and (short := (np.isnan(fit.signal[0, :, 0]) & weights[0].any(1)).sum())
    ):
        lower = "the rank" if plan.harmonics == 1 else "harmonics"
        yield 0, f"Channels with too few samples get NaN ({short} of {plan.channels}): lower {lower}."


def _wandering(cycles: list[Wandering], plan: Plan, fit: ModeFit) -> Caveats:
    for row in dict.fromkeys(cycle.row for cycle in cycles):
        first, *others = (cycle for cycle in cycles if cycle.row == row)
        subject = f"The cycle near frequency {_frequency(plan, np.array([first.turns]))}"
        subject += f", like {len(others)} more," * bool(others)
        yield row, f"{subject} wanders or is driven by noise, so its modes and dampings mean little: use lr.decompose."


def caveats(plan: Plan, fit: ModeFit, wandering: list[Wandering]) -> Array:
    """For each series, its caveats a line each."""
    lines: list[list[str]] = [[] for _ in fit.exponents]
    for check in (_rank, _nothing, _frequencies, _overlaps, partial(_wandering, wandering), _omissions):
        for row, text in check(plan, fit):
            lines[row].append(text)
    return np.array(["\n".join(own) for own in lines])
