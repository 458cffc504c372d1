"""Find fundamentals: the peaks of the harmonic periodogram and their relatives, ranked by the whole harmonic fit."""

from typing import NamedTuple

import numpy as np

from lrframe.modes.harmonics.evidence import Noise, chance_ratio
from lrframe.modes.harmonics.scan import strongest
from lrframe.modes.harmonics.series import COINCIDENT, Series, Tones
from lrframe.modes.least_squares.refinement import TOLERANCE
from lrframe.modes.search.periodogram import peaks
from lrframe.support.linear import Array

_CANDIDATES = 16  # peaks of the scan that are refined
_FLOOR = 0.7  # of the highest peak: a lower one cannot overtake it, since the scan loses under a fifth between bins
_DAMPED_PEAKS = 3  # of the plain periodogram through decaying windows, each of which may be any harmonic
_ROUGH, _ROUGH_STEPS = 1e-4, {False: 4, True: 8}  # tolerance and steps, undamped and damped, that can rank candidates
_FINALISTS, _FINAL_STEPS = 3, 60  # the best of those go on to their minima
_CONTENDS = 0.8  # of the best candidate's gain, for a finalist
_TIED = 1e-9  # of the misfit: its rounding
_LONGER = 1e-3  # the chance that noise passes for the harmonics that make a period longer, over all its multiples
_BROAD, _LADDER = np.pi, 16  # the decay from which lines blur, and the starts then tried, half a line's width apart
_SWEEPS = 3  # at most, in which each fundamental is sought again beside the others
_BETTER = 1e-3  # of the misfit: a new search that gains less has found the same minimum


class Found(NamedTuple):
    """A fit, and for each of its fundamentals the other exponents ``(m,)`` that were tried in its place."""

    tones: Tones
    rivals: list[Array]


def within(series: Series, exponents: Array) -> Array:
    """Which fundamentals lie in the band, or can move into it."""
    size = np.abs(exponents.imag)
    return (size > series.band[0] - COINCIDENT) & (size < series.band[1] + COINCIDENT)


def _beside(others: Array, candidates: Array) -> Array:
    return np.column_stack([np.tile(others, (len(candidates), 1)), candidates])


def _candidates(series: Series, residuals: list[Array]) -> Array:
    found = 1j * strongest(series, residuals, _CANDIDATES, _FLOOR)
    if not series.damped:
        return found
    loudest = int(np.argmax([part.misfit(rest)[0] for part, rest in zip(series.parts, residuals, strict=True)]))
    part = series.parts[loudest]
    (lines,) = peaks(part, residuals[loudest], part.searched[None], count=_DAMPED_PEAKS, floor=0, damped=True)
    fractions = (lines.exponents[(lines.gains > 0) & (lines.exponents[:, 0].real != 0)] / _orders(series)).ravel()
    starts = np.r_[fractions, _ladder(series, lines.exponents[0, 0].real)]
    return np.r_[found, starts[within(series, starts)]]


def _ladder(series: Series, rate: float) -> Array:
    """Starts at the lowest frequencies, where the harmonics of a signal that decays at this rate merge in one peak."""
    if abs(rate) < _BROAD:
        return np.zeros(0, complex)
    turns = abs(rate) / 2 * np.arange(1, _LADDER + 1)
    return rate / 2 + 1j * (turns if series.real else np.r_[turns, -turns])


def _orders(series: Series) -> Array:
    return np.arange(1, series.harmonics + 1)


def _relatives(series: Series, fundamental: complex, tried: Array) -> Array:
    """The multiples and fractions of a fundamental that share some of its harmonics, and have not been tried."""
    orders = _orders(series)[1:]
    relatives = series.lowest(fundamental * np.r_[orders, 1 / orders, 2 / 3, 3 / 2])
    new = (np.abs(relatives[:, None] - tried) > COINCIDENT / series.harmonics).all(1)
    return relatives[new & within(series, relatives)]


def _best(series: Series, fits: list[Tones]) -> Tones:
    """Of some that fit exactly alike, the one whose last fundamental is slowest."""
    limit = fits[0].misfit * (1 + _TIED) + series.floor(fits[0])
    return min((fit for fit in fits if fit.misfit <= limit), key=lambda fit: abs(fit.fundamentals[-1].imag))


def settled(series: Series, starts: Array) -> list[Tones]:
    """The minima from ``starts (B, K)``, best first."""
    return series.refine(starts, TOLERANCE, _FINAL_STEPS)


def _slowest_alike(series: Series, tones: Tones) -> Tones:
    """In a cycle of a whole number of samples, other harmonics can serve as the last fundamental. Take the slowest."""
    own, orders = tones.fundamentals[-1], _orders(series)
    slower = own.real + series.lowest(1j * own.imag * orders)
    slower = slower[(np.abs(slower.imag) < abs(own.imag) - COINCIDENT) & within(series, slower)]
    slower = slower[series.coincide(1j * np.outer(slower.imag, orders), np.array(1j * own.imag)).any(1)]
    limit = max(tones.misfit, series.floor(tones)) * chance_ratio(_LONGER, 1, series.spare(tones.present))
    alike = [fit for fit in settled(series, _beside(tones.fundamentals[:-1], slower)) if fit.misfit <= limit]
    return min(alike, key=lambda fit: abs(fit.fundamentals[-1].imag), default=tones)


def true_multiple(series: Series, tones: Tones, index: int, noise: Noise, chance: float = _LONGER) -> int:
    """The largest k for which a fundamental's harmonics are noise, but for the multiples of k."""
    judged, share, orders = noise.whitened(series), noise.independence, _orders(series)
    whole = max(judged.at(tones.fundamentals, tones.present).misfit, series.floor(tones))
    if whole == np.inf:  # whitening has made the columns dependent
        judged, whole = series, max(tones.misfit, series.floor(tones))
    for k in orders[:0:-1][tones.present[index, :0:-1]].tolist():
        present = tones.present.copy()
        present[index] &= orders % k == 0
        parameters = 2 * series.channels * int(tones.present.sum() - present.sum())
        allowed = chance_ratio(chance / (series.harmonics - 1), share * parameters, share * series.spare(tones.present))
        if judged.at(tones.fundamentals, present).misfit / allowed <= whole:
            return k
    return 1


def _shortest_period(series: Series, tones: Tones, index: int) -> Tones:
    """A fraction of a frequency holds its harmonics too, and fits as well unless the extra ones are judged."""
    multiple = true_multiple(series, tones, index, Noise.of(series, tones))
    start = tones.fundamentals.copy()
    start[index] *= multiple
    start = series.lowest(start)
    if multiple == 1 or not within(series, start)[index]:
        return tones
    return next(iter(settled(series, start[None])), tones)


def with_another(series: Series, found: Found, residuals: list[Array] | None = None) -> Found | None:
    """The best fit with one more fundamental, if there is any. It is sought in ``residuals``, or in the fit's own."""
    others, steps = found.tones.fundamentals, _ROUGH_STEPS[series.damped]
    candidates = _candidates(series, residuals or series.residuals(found.tones))
    fits = series.refine(_beside(others, candidates), _ROUGH, steps)
    if not fits:
        return None
    relatives = _relatives(series, fits[0].fundamentals[-1], np.array([fit.fundamentals[-1] for fit in fits]))
    fits = sorted(fits + series.refine(_beside(others, relatives), _ROUGH, steps), key=lambda fit: fit.misfit)
    before = series.at(others, found.tones.present).misfit
    limit = fits[0].misfit + (1 - _CONTENDS) * abs(before - fits[0].misfit)
    finalists = settled(series, np.array([fit.fundamentals for fit in fits[:_FINALISTS] if fit.misfit <= limit]))
    tones = _shortest_period(series, _slowest_alike(series, _best(series, finalists or fits)), len(others))
    return Found(tones, [*found.rivals, np.array([fit.fundamentals[-1] for fit in fits])])


def without(series: Series, found: Found, index: int) -> Found:
    rivals = found.rivals[:index] + found.rivals[index + 1 :]
    return Found(series.at(np.delete(found.tones.fundamentals, index)), rivals)


def _regrouped(series: Series, found: Found) -> Found:
    """One fundamental may have taken lines of several signals. Try the overtones of the last but one in its place."""
    best = found
    for overtone in series.lowest(found.tones.fundamentals[-2] * _orders(series)[1:]):
        start = np.r_[found.tones.fundamentals[:-2], overtone]
        for tones in settled(series, start[None]) if within(series, start).all() else []:
            new = with_another(series, Found(tones, found.rivals[:-1]))
            if new and new.tones.misfit < best.tones.misfit * (1 - _BETTER):
                best = new
    return best


def revised(series: Series, found: Found) -> Found:
    """Seek each fundamental again beside the others, which may have misled its search, while that helps."""
    count = len(found.rivals)
    if count < 2:
        return found
    if found.tones.misfit > series.floor(found.tones) and not _leads(series, found.tones, count - 2):
        found = _regrouped(series, found)
    for _ in range(_SWEEPS):
        before = found.tones.misfit
        for _ in range(count):  # each in turn goes from the front to the back
            new = with_another(series, without(series, found, 0))
            turned = Found(series.at(np.roll(found.tones.fundamentals, -1)), found.rivals[1:] + found.rivals[:1])
            found = new if new and new.tones.misfit <= found.tones.misfit * (1 + _BETTER) else turned
        if found.tones.misfit >= before * (1 - _BETTER) - series.floor(found.tones):
            break
    for index in range(count):
        found = found._replace(tones=_shortest_period(series, found.tones, index))
    return found


def _leads(series: Series, tones: Tones, index: int) -> bool:
    """Whether a fundamental is stronger than each of its overtones."""
    first, count = len(series.parts[0].known) + int(tones.present[:index].sum()), int(tones.present[index].sum())
    sizes = [np.abs(state.coefficients[0, first : first + count]) for state in series.projections(tones).each]
    return bool(np.linalg.norm(np.hstack(sizes), axis=1).argmax() == 0)


def nothing(series: Series) -> Found:
    return Found(series.at(np.zeros(0, complex)), [])


def best_of(series: Series, count: int) -> Found:
    """The fit of ``count`` fundamentals, or of fewer if they are exact."""
    found = nothing(series)
    for _ in range(count):
        if found.tones.misfit <= series.floor(found.tones) or (new := with_another(series, found)) is None:
            break
        found = revised(series, new)
    return found
