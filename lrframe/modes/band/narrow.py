"""A band of a nearly complete, even 1-D record: fit the DFT bins in and around it, and no others."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.band.colour import confirmed
from lrframe.modes.band.first_noise import noise_variance, quiet_differences
from lrframe.modes.band.gaps import BINS_A_GAP, with_spikes, without_spikes
from lrframe.modes.band.poles import poles
from lrframe.modes.band.reading import Part, read
from lrframe.modes.band.search import Seeker, starts_from
from lrframe.modes.band.table import Found, limits, ranks, reported, within
from lrframe.modes.band.tails import tail_basis
from lrframe.modes.band.window import Run, Window, bins_of, runs
from lrframe.modes.inference.order import mean
from lrframe.modes.inference.order.criterion import chance_gain, mode_price
from lrframe.modes.inference.order.selection import MAX_RANK
from lrframe.modes.least_squares.refinement import MAX_STEPS, Fit, refine
from lrframe.modes.plan import Plan
from lrframe.modes.screening import Stack
from lrframe.noise.background import independent_channels
from lrframe.sampling.grid import Grid
from lrframe.support.linear import Array

_MARGIN, _MARGIN_SHARE = 64, 0.2  # bins to either side, or this share of the band: tails then take little from a mode
_WIDTHS = 12  # half-widths of the broadest mode in the band, which the margin must hold for the same reason
_STAYS = 0.2  # of its half-width: a pole that moves less in a wider window is the same
_LEAK = 0.1  # standard deviations of a bin: the norm of what the basis may leave of the tails
_PRECISIONS = 1e-13, 1e-3  # the range of that basis' precision
_QUIETER = 10  # times less noise than was guessed: the search is then repeated with a finer basis
_BINS_A_MODE = 3  # at least: a mode takes two, and the third tells the noise
_FALSE_MEAN = 0.003  # three standard errors: the chance that noise alone gives a mean
_TOLERANCE = 1e-8  # of the misfit, for the last refinement: a thousandth of a standard error


class _Source(NamedTuple):
    """One series, with all that is fitted beside its modes."""

    plan: Plan
    values: Array  # (C, n), at a size near one
    known: Array  # (p, n): the plan's, and a constant if they lack one
    places: Array  # (p,): the frequency of each, in bins
    missing: Array  # the cells without a sample, whose values are zero
    rounding: float  # the variance of a bin, summed over the channels, below which all is rounding


class _Guess(NamedTuple):
    run: Run
    bins: Array
    poles: Array


def _most(plan: Plan) -> int:
    """The modes that a window may have: the band's, more for its margins, and as many again for false starts."""
    return 2 * (plan.top(plan.geometry.sampling.size) + MAX_RANK)


def applies(plan: Plan, stack: Stack) -> bool:
    """Whether the DFT of the series has white noise wherever the series has, and a pole for each mode."""
    sampling, geometry = plan.geometry.sampling, plan.geometry
    if not isinstance(sampling, Grid) or sampling.ndim > 1 or plan.loss != "squares":
        return False
    if geometry.cells is not None and np.bincount(geometry.cells).max() > 1:
        return False
    weights = stack.weights
    return weights is None or bool((weights == weights.max() * weights.any(1, keepdims=True)).all())


def _source(plan: Plan, stack: Stack) -> _Source:
    size, record = plan.geometry.sampling.size, stack.record
    values = stack.values if stack.weights is None else np.where(stack.weights > 0, stack.values, 0)
    values = plan.geometry.gather(values / stack.scale[0], None)[0][0]
    missing = np.zeros(0, int) if record.weights is None else np.flatnonzero(record.weights[0] == 0)
    known = mean.with_constant(record).known if mean.lacks_constant(record) else record.known
    places = np.zeros(len(known))
    places[len(plan.powers) : len(plan.known)] = plan.fixed[:, 0].imag / (2 * np.pi) * size / (size - 1)
    rounding = replace(record, values=values[None]).exact_norm(1j * record.sampling.nyquist[None, None], 1)[0]
    return _Source(plan, values, known, places, missing, max(float(rounding) ** 2, 1e-200))


def _ends(plan: Plan) -> tuple[float, float]:
    """Of the band, in bins."""
    size = plan.geometry.sampling.size
    low, high = (float(end[0]) * size / (size - 1) for end in limits(plan))
    return low, min(high, size / 2)


def _runs(source: _Source, margin: float) -> list[Run] | None:
    """Around the band, and around each term that was asked for by name."""
    plan, size = source.plan, source.values.shape[1]
    low, high = _ends(plan)
    named = np.abs((source.places[: len(plan.known)] + size / 2) % size - size / 2)
    return runs([(low - margin, high + margin), *((at - _MARGIN, at + _MARGIN) for at in named)], size, plan.real)


def _seeker(source: _Source, run: Run, bins: Array, members: Array, variance: float) -> Seeker:
    plan, size = source.plan, source.values.shape[1]
    precision = np.clip(_LEAK * np.sqrt(variance) / max(np.linalg.norm(bins), 1e-100), *_PRECISIONS)
    basis = with_spikes(tail_basis(run.half, precision), source.missing, run, size)
    window = Window(run, size, plan.real and run.mirrored, bins, bins_of(source.known[members], run), basis)
    channels = 1.0 if len(bins) == 1 else independent_channels(quiet_differences(bins))
    price = mode_price(plan.geometry.sampling.band, True, channels) / 2  # as without a band, whose choice adds no mode
    most = min(_most(plan), (window.size - len(basis)) // _BINS_A_MODE)
    return Seeker(window, price, source.rounding, plan.noise == "white", most)


def _searched(source: _Source, run: Run, bins: Array, guess: Array) -> Part:
    """All the modes of a run."""
    size = source.values.shape[1]
    members = np.flatnonzero(np.abs((source.places - run.centre + size / 2) % size - size / 2) <= run.half)
    variance = max(noise_variance(bins), source.rounding)
    while True:
        seeker = _seeker(source, run, bins, members, variance)
        fit = seeker.first(starts_from(seeker.window, guess))
        if seeker.variance(fit) * _QUIETER**2 > variance:
            fit = seeker.search(fit)
        if seeker.variance(fit) * _QUIETER**2 > variance:
            return Part(seeker, fit, members, fit.rank >= seeker.most)
        variance = seeker.variance(fit)
        guess = poles(bins, np.sqrt(variance / len(bins)), seeker.most)


def _guessed(source: _Source, margin: float) -> list[_Guess] | None:
    """The bins and the poles of each run."""
    found, size = _runs(source, margin), source.values.shape[1]
    if found is None or any(BINS_A_GAP * len(source.missing) > 2 * run.half for run in found):
        return None
    guesses, most = [], _most(source.plan)
    for run in found:
        bins = without_spikes(bins_of(source.values, run), source.missing, run, size)
        noise = np.sqrt(max(noise_variance(bins), source.rounding) / len(bins))
        guesses.append(_Guess(run, bins, poles(bins, noise, min(most, bins.shape[1] // _BINS_A_MODE))))
    return guesses


def _broad(source: _Source, guesses: list[_Guess], margin: float) -> Array:
    """The poles in the band for which the margin is too narrow, at their absolute frequency."""
    (low, high), size = _ends(source.plan), source.values.shape[1]
    found = np.concatenate([each.run.centre + each.poles[np.abs(each.poles.imag) < each.run.half] for each in guesses])
    places = np.abs((found.real + size / 2) % size - size / 2)
    chosen = (places >= low - 1) & (places <= high + 1) & (_WIDTHS * np.abs(found.imag) > 2 * margin)
    return (places + 1j * found.imag)[chosen]


def _parts(source: _Source) -> list[Part] | None:
    """A broad pole is a mode, and not a stand-in for tails, if it stays where it is when the margin doubles."""
    low, high = _ends(source.plan)
    margin = max(_MARGIN, _MARGIN_SHARE * (high - low))
    guesses = _guessed(source, margin)
    if guesses and len(broad := _broad(source, guesses, margin)):
        wider = _guessed(source, 2 * margin)
        again = broad if wider is None else _broad(source, wider, margin)
        stays = (np.abs(broad[:, None] - again) < _STAYS * np.abs(broad.imag)[:, None]).any(1)
        if stays.any():
            guesses = _guessed(source, _WIDTHS * np.abs(broad[stays].imag).max())
    return None if guesses is None else [_searched(source, *guess) for guess in guesses]


def _finish(plan: Plan, seeker: Seeker, start: Array) -> Fit:
    tol, steps = plan.tol or _TOLERANCE, plan.max_iter or MAX_STEPS
    return refine(seeker.window.record, start[None], damped=plan.damped, tol=tol, max_iter=steps)[0]


def _focused(plan: Plan, part: Part) -> Part:
    """The modes of the band alone, refined in full."""
    window, exponents = part.seeker.window, part.fit.exponents
    inside = within(plan, window.cycles(exponents))
    start = exponents[inside & confirmed(part.seeker, part.fit)] if inside.any() else exponents[inside]
    seeker = replace(part.seeker, window=window.without(exponents[~inside]))
    if not plan.damped:  # a decay has no undamped counterpart but the constant
        start = start[(window.cycles(start) != 0)[:, 0]]
    fit = _finish(plan, seeker, start)
    return part._replace(seeker=seeker, fit=fit if np.isfinite(fit.misfit) else seeker.first(start, plan.damped))


def _without_idle_mean(plan: Plan, part: Part) -> Part:
    """A band that holds frequency zero reports its constant, so the fit keeps that only if it needs it."""
    seeker, window = part.seeker, part.seeker.window
    if _ends(plan)[0] > 0 or len(plan.known) not in part.members:
        return part
    bare = replace(seeker, window=replace(window, known=window.known[:-1]))
    fit = _finish(plan, bare, part.fit.exponents)
    parts = 1 if plan.real else 2
    chance = chance_gain(_FALSE_MEAN, plan.channels, parts) / parts * seeker.variance(part.fit)
    needed = not fit.misfit - part.fit.misfit <= chance or not within(plan, window.cycles(fit.exponents)).all()
    return part if needed else part._replace(seeker=bare, fit=fit, members=part.members[:-1])


def _extended(plan: Plan, parts: list[Part], missing: int) -> list[Part] | None:
    """With the highest peak left in the band as one more mode, if there is one."""
    low, high = (float(end[0]) for end in limits(plan))
    alone = plan.real and missing == 1
    found = [part.seeker.candidate(part.fit, (low, high), alone, plan.damped) for part in parts]
    k = int(np.argmax([gain for gain, _ in found]))
    (gain, exponent), (seeker, fit, *_) = found[k], parts[k]
    if gain <= 0 or seeker.variance(fit) <= seeker.floor:
        return None
    for steps in (plan.max_iter or MAX_STEPS, 0):  # a peak of noise may leave the band if it is refined
        grown = seeker.with_mode(fit, exponent, plan.damped, steps)
        if np.isfinite(grown.misfit) and within(plan, seeker.window.cycles(grown.exponents)).all():
            return [*parts[:k], parts[k]._replace(fit=grown._replace(converged=True)), *parts[k + 1 :]]
    return None


def from_bins(plan: Plan, stack: Stack) -> Found | None:
    """The modes of one series; None if the band and its margins leave too little out, or gaps too much."""
    parts = _parts(_source(plan, stack))
    if parts is None:
        return None
    parts = [_without_idle_mean(plan, _focused(plan, part)) for part in parts]
    found = read(plan, parts, stack.scale[0])
    for _ in range(plan.rank or 0):
        missing = (plan.rank or 0) - ranks(plan, found.table)[reported(plan, found.table)].sum()
        if missing <= 0 or (parts := _extended(plan, parts, missing)) is None:
            break
        found = read(plan, parts, stack.scale[0])
    return found
