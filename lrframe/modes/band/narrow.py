"""A band of a nearly complete, even 1-D record: fit the DFT bins in and around it, and no others."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.band.members import members, of_band, within
from lrframe.modes.band.reading import Part, read
from lrframe.modes.least_squares.refinement import DESCENT, Fit
from lrframe.modes.models.window.basis import BINS_A_GAP, tail_basis, with_spikes, without_spikes
from lrframe.modes.models.window.bins import Run, Window, bins_of, runs
from lrframe.modes.models.window.model import WindowModes, starts_from
from lrframe.modes.models.window.poles import poles
from lrframe.modes.plan import MAX_RANK, Plan
from lrframe.modes.result.fit import ModeFit
from lrframe.modes.search.thresholds import FALSE_MEAN, chance_gain, tries
from lrframe.modes.selection.order import choose_orders
from lrframe.modes.stacks import Stack
from lrframe.noise.white import bin_variance
from lrframe.support.linear import Array


class Narrow(NamedTuple):
    margin: int = 64  # bins to either side: tails then take little from a mode
    margin_share: float = 0.2  # of the band, if that is more
    widths: float = 12  # half-widths of the broadest mode in the band, which the margin must hold for the same reason
    stays: float = 0.2  # of its half-width: a pole that moves less in a wider window is the same
    leak: float = 0.1  # standard deviations of a bin: the norm of what the basis may leave of the tails
    precisions: tuple[float, float] = (1e-13, 1e-3)  # the range of that basis' precision
    quieter: float = 10  # times less noise than was guessed: the search is then repeated with a finer basis
    bins_a_mode: int = 3  # at least: a mode takes two, and the third tells the noise
    tolerance: float = 1e-8  # of the misfit, for the last refinement: a thousandth of a standard error


NARROW = Narrow()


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


def _applies(plan: Plan, stack: Stack) -> bool:
    """Whether the DFT of the series has white noise wherever the series has, and a pole for each mode."""
    sampling, geometry = plan.geometry.sampling, plan.geometry
    if not sampling.is_grid or sampling.ndim > 1 or plan.loss != "squares":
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
    known = record.known if record.has_constant else record.with_constant().known
    places = np.zeros(len(known))
    places[len(plan.powers) : len(plan.known)] = plan.fixed[:, 0].imag / (2 * np.pi) * size / (size - 1)
    rounding = replace(record, values=values[None]).exact_norm(1j * record.sampling.nyquist[None, None], 1)[0]
    return _Source(plan, values, known, places, missing, max(float(rounding) ** 2, 1e-200))


def _ends(plan: Plan) -> tuple[float, float]:
    """Of the band, in bins."""
    size = plan.geometry.sampling.size
    low, high = (float(end[0]) * size / (size - 1) for end in plan.limits)
    return low, min(high, size / 2)


def _runs(source: _Source, margin: float) -> list[Run] | None:
    """Around the band, and around each term that was asked for by name."""
    plan, size = source.plan, source.values.shape[1]
    low, high = _ends(plan)
    named = np.abs((source.places[: len(plan.known)] + size / 2) % size - size / 2)
    return runs(
        [(low - margin, high + margin), *((at - NARROW.margin, at + NARROW.margin) for at in named)], size, plan.real
    )


def _window(source: _Source, run: Run, bins: Array, known: Array, variance: float) -> Window:
    size = source.values.shape[1]
    precision = np.clip(NARROW.leak * np.sqrt(variance) / max(np.linalg.norm(bins), 1e-100), *NARROW.precisions)
    basis = with_spikes(tail_basis(run.half, precision), source.missing, run, size)
    return Window(run, size, source.plan.real and run.mirrored, bins, bins_of(source.known[known], run), basis)


def _searched(source: _Source, run: Run, bins: Array, guess: Array) -> Part:
    """All the modes of a run. If they leave far less noise than was guessed, the tails need a finer basis."""
    plan, size = source.plan, source.values.shape[1]
    known = np.flatnonzero(np.abs((source.places - run.centre + size / 2) % size - size / 2) <= run.half)
    variance, count = max(bin_variance(bins), source.rounding), tries(plan.geometry.sampling.band, True)
    while True:
        window = _window(source, run, bins, known, variance)
        model, record = WindowModes.around(window, count, source.rounding)
        most = min(_most(plan), (window.size - len(window.basis)) // NARROW.bins_a_mode)
        fit = model.from_start(starts_from(window, guess))
        if model.variance(fit) * NARROW.quieter**2 > variance:
            fit = choose_orders(record, [replace(model, guess=fit)], [most], plan.noise == "white")[0].fit
        if model.variance(fit) * NARROW.quieter**2 > variance:
            return Part(model, fit, known, most if fit.rank >= most else 0)
        variance = model.variance(fit)
        guess = poles(bins, np.sqrt(variance / len(bins)), most)


def _guessed(source: _Source, margin: float) -> list[_Guess] | None:
    """The bins and the poles of each run."""
    found, size = _runs(source, margin), source.values.shape[1]
    if found is None or any(BINS_A_GAP * len(source.missing) > 2 * run.half for run in found):
        return None
    guesses, most = [], _most(source.plan)
    for run in found:
        bins = without_spikes(bins_of(source.values, run), source.missing, run, size)
        noise = np.sqrt(max(bin_variance(bins), source.rounding) / len(bins))
        guesses.append(_Guess(run, bins, poles(bins, noise, min(most, bins.shape[1] // NARROW.bins_a_mode))))
    return guesses


def _broad(source: _Source, guesses: list[_Guess], margin: float) -> Array:
    """The poles in the band for which the margin is too narrow, at their absolute frequency."""
    (low, high), size = _ends(source.plan), source.values.shape[1]
    found = np.concatenate([each.run.centre + each.poles[np.abs(each.poles.imag) < each.run.half] for each in guesses])
    places = np.abs((found.real + size / 2) % size - size / 2)
    chosen = (places >= low - 1) & (places <= high + 1) & (NARROW.widths * np.abs(found.imag) > 2 * margin)
    return (places + 1j * found.imag)[chosen]


def _parts(source: _Source) -> list[Part] | None:
    """A broad pole is a mode, and not a stand-in for tails, if it stays where it is when the margin doubles."""
    low, high = _ends(source.plan)
    margin = max(NARROW.margin, NARROW.margin_share * (high - low))
    guesses = _guessed(source, margin)
    if guesses and len(broad := _broad(source, guesses, margin)):
        wider = _guessed(source, 2 * margin)
        again = broad if wider is None else _broad(source, wider, margin)
        stays = (np.abs(broad[:, None] - again) < NARROW.stays * np.abs(broad.imag)[:, None]).any(1)
        if stays.any():
            guesses = _guessed(source, NARROW.widths * np.abs(broad[stays].imag).max())
    return None if guesses is None else [_searched(source, *guess) for guess in guesses]


def _finish(plan: Plan, model: WindowModes, start: Array) -> Fit:
    return model.fitted(start, plan.damped, plan.tol or NARROW.tolerance, plan.max_iter or DESCENT.max_steps)


def _focused(plan: Plan, part: Part) -> Part:
    """The modes of the band alone, refined in full."""
    window, exponents = part.model.window, part.fit.exponents
    inside = within(plan, window.cycles(exponents))
    model, start = replace(part.model, window=window.without(exponents[~inside])), exponents[inside]
    if not plan.damped:  # a decay has no undamped counterpart but the constant
        start = start[(window.cycles(start) != 0)[:, 0]]
    fit = _finish(plan, model, start)
    return part._replace(model=model, fit=fit if np.isfinite(fit.misfit) else model.from_start(start, plan.damped))


def _without_idle_mean(plan: Plan, part: Part) -> Part:
    """A band that holds frequency zero reports its constant, so the fit keeps that only if it needs it."""
    model, window = part.model, part.model.window
    if _ends(plan)[0] > 0 or len(plan.known) not in part.members:
        return part
    bare = replace(model, window=replace(window, known=window.known[:-1]))
    fit, parts = _finish(plan, bare, part.fit.exponents), 1 if plan.real else 2
    chance = chance_gain(FALSE_MEAN, plan.channels, parts) / parts * model.variance(part.fit)
    needed = not fit.misfit - part.fit.misfit <= chance or not within(plan, window.cycles(fit.exponents)).all()
    return part if needed else part._replace(model=bare, fit=fit, members=part.members[:-1])


def _extended(plan: Plan, parts: list[Part], missing: int) -> list[Part] | None:
    """With the highest peak left in the band as one more mode, if there is one."""
    low, high = (float(end[0]) for end in plan.limits)
    found = [part.model.candidate(part.fit, (low, high), plan.real and missing == 1, plan.damped) for part in parts]
    k = int(np.argmax([gain for gain, _ in found]))
    (gain, exponent), (model, fit, *_) = found[k], parts[k]
    if gain <= 0 or model.variance(fit) <= model.floor:
        return None
    start = model.paired(fit, exponent[None]) if exponent.imag.any() else np.vstack([fit.exponents, exponent])
    for steps in (plan.max_iter or DESCENT.max_steps, 0):  # a peak of noise may leave the band if it is refined
        grown = model.fitted(start, plan.damped, steps=steps)
        if np.isfinite(grown.misfit) and within(plan, model.window.cycles(grown.exponents)).all():
            return [*parts[:k], parts[k]._replace(fit=grown._replace(converged=True)), *parts[k + 1 :]]
    return None


def from_bins(plan: Plan, stack: Stack) -> ModeFit | None:
    """The fit of one series; None if the band and its margins leave too little out, or gaps too much."""
    if not _applies(plan, stack) or (parts := _parts(source := _source(plan, stack))) is None:
        return None
    parts = [_without_idle_mean(plan, _focused(plan, part)) for part in parts]
    fit = read(plan, stack, source.values, parts)
    for _ in range(plan.rank or 0):
        missing = (plan.rank or 0) + fit.fixed - members(plan, fit).sum()
        if missing <= 0 or (parts := _extended(plan, parts, missing)) is None:
            break
        fit = read(plan, stack, source.values, parts)
    return of_band(plan, stack, fit)
