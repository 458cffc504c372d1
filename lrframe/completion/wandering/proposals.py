"""Terms that a model may lack, with a quick estimate of what each would gain.

The innovations of a right model are white, so their periodogram I has a mean of one. Where m of its N independent bins
have the mean Ī, a term that lifts the spectrum there lowers Whittle's deviance by about

    −2m log Ī − 2(N − m) log((N − mĪ) / (N − m)).

Adjacent bins propose a cycle that wanders, and bins at the multiples of one frequency propose a periodic pattern. The
running sum of K⁻¹y is the score of a step, and correlations at short lags propose a further memory.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lrframe.completion.wandering.roles import SKIRT, is_narrow
from lrframe.modes.search.thresholds import chance_gain
from lrframe.noise.process.likelihood import Fitted
from lrframe.noise.process.model import CYCLE, ROUGH, SMOOTH, STEP, Series, Term, cycle_term, plain_term
from lrframe.sampling.geometry import Line, place
from lrframe.sampling.periodogram import scans
from lrframe.sampling.record import Record
from lrframe.support.linear import Array, power

BIN = 2 * np.pi  # radians in the record
PATTERN, HARMONICS, CALENDAR = "pattern", "harmonics", "calendar"
REPEATS = 2.9  # the fewest of a lone line, nearly three: a slower one is a bend of the trend


class _Settings(NamedTuple):
    false_alarm: float = 0.02  # the chance that noise passes for a cycle, or for a step
    pattern_repeats: float = 1.8  # the fewest of a pattern, whose details no trend shares
    calendar_repeats: float = 1.4  # the fewest of a year, a week or a day
    calendar_tries: int = 6  # as which each of those counts, so that together they add few false alarms
    slow: float = 12.0  # repeats, up to which the smooth trend can follow a cycle
    dominant: float = 0.6  # of the slow power, that a peak must hold to be tried
    few_repeats: float = 4.0  # in which a known cycle starts with harmonics
    first_harmonics: int = 6  # all that monthly samples have
    patterns: tuple[int, ...] = (2, 3, 4, 6, 12, 24)  # the numbers of harmonics that are tried together
    widths: tuple[int, ...] = (1, 3, 8, 24, 72, 216, 648)  # of a line, in bins
    widest: float = 0.7  # of its frequency
    highest_order: int = 36  # of a harmonic
    harmonic_cost: float = 1.0  # in deviance: noise gives a harmonic 0.3, with a scatter of 1
    harmonics_gain: float = 4.0  # in deviance, beyond that, for further harmonics. Their frequencies need no search
    most_lines: int = 48  # of all the cycles: the work grows with the square of their number
    most_steps: int = 8
    step_samples: int = 50  # the fewest in which a step is sought: in fewer it is no rare event
    beside_step: int = 3  # samples on each side, at least: fewer may be outliers
    lags: int = 8  # that are tested for a further memory
    memory_gain: float = 6.0  # in deviance, for its two parameters
    faint: float = 0.3  # of the noise in its bins: the least variance with which a line starts


_SETTINGS = _Settings()


class Proposal(NamedTuple):
    name: tuple[object, ...]  # the same for proposals that need not both be tried
    promise: float  # the gain in deviance that is expected
    threshold: float  # and that is needed
    terms: tuple[Term, ...]


def lines_of(terms: tuple[Term, ...]) -> int:
    return sum(len(term.orders) for term in terms)


def is_crowded(terms: tuple[Term, ...]) -> bool:
    return lines_of(terms) >= _SETTINGS.most_lines


class Search:
    """What is the same in every round of one record's selection."""

    def __init__(self, series: Series) -> None:
        self.series, self.observed, self.count = series, series.observed, len(series.values)
        self.geometry = place([Line(self.observed.times - self.observed.times[0])], True)
        self.band = float((self.geometry.sampling.band if self.geometry.band is None else self.geometry.band)[0])
        self.is_even = self.geometry.sampling.is_gridded
        self.bins = len(self.observed.times) * series.parts / 2
        self.cycle_threshold = self.threshold(series.parts * self.band / np.pi)
        self.step_threshold = self.threshold(len(self.observed.times), series.parts)

    def threshold(self, tries: float, parts: int = 1) -> float:
        """The gain that noise seldom gives a new variance in each series, even in the best of so many tries."""
        return self.count * chance_gain(_SETTINGS.false_alarm / max(tries, 1), self.count, parts)

    @cached_property
    def slow_peak(self) -> float:
        """The frequency of a peak that holds most of the data's own slow power, about a straight line; or zero."""
        times, values = self.observed.times, self.observed.values
        turns, heights = self.periodograms(
            values - np.polynomial.polynomial.polyfit(times, values.T, 1).T @ np.vander(times, 2, True).T
        )
        heights = heights.sum(0) * (np.abs(turns) < _SETTINGS.slow * BIN)
        peak = turns[heights.argmax()]
        holds_most = heights[np.abs(turns - peak) < BIN].sum() > _SETTINGS.dominant * heights.sum()
        return float(peak) if holds_most and abs(peak) > (REPEATS - 0.2) * BIN else 0.0

    def periodograms(self, values: Array) -> tuple[Array, Array]:
        """The rising frequencies, and the periodograms of ``values (B, m)``, which are one for white real parts."""
        cells, weights = self.geometry.gather(values[:, None], None)
        record = Record(self.geometry.sampling, cells, weights, np.zeros((0, cells.shape[2])))
        scan = next(scans(record, cells, damped=False, pairs=False))
        order = np.argsort(scan.axes[0])
        return scan.axes[0][order], scan.power[:, order] / self.series.parts


class Spectrum:
    """That of a fit's innovations, and of the record as that fit expects it."""

    def __init__(self, search: Search, fitted: Fitted) -> None:
        self.search, white = search, fitted.innovations
        white = white / np.sqrt(np.maximum(power(white).mean(1, keepdims=True) / search.series.parts, 1e-300))
        self.turns, both = search.periodograms(np.vstack([white, fitted.forces]))
        self._white, self._forces = np.split(both, 2)
        self._sums = np.pad(self._white.cumsum(1), ((0, 0), (1, 0)))
        self.spacing = float(self.turns[1] - self.turns[0])
        self._free = np.ones(len(self.turns), bool)
        for term in filter(is_narrow, fitted.terms):
            lines = np.multiply(term.orders, term.turns)[:, None]
            self._free &= (np.abs(self.turns - lines) > SKIRT * term.rate + BIN / 2).all(0)

    def _places(self, turns: Array) -> Array:
        return np.rint((turns - self.turns[0]) / self.spacing).astype(int).clip(0, len(self.turns) - 1)

    def is_free(self, turns: Array) -> Array:
        """Whether these frequencies lie outside the lines of the cycles, whose chance peaks no harmonic may claim."""
        return self._free[self._places(turns)]

    def heights(self, turns: Array, width: int = 1) -> Array:
        """The mean ``(K, *turns.shape)`` of the periodogram in so many bins around these frequencies."""
        if width == 1:
            return self._white[:, self._places(turns)]
        low, high = self._places(turns - width * BIN / 2), self._places(turns + width * BIN / 2) + 1
        return (self._sums[:, high] - self._sums[:, low]) / (high - low)

    def gains(self, heights: Array, bins: int) -> Array:
        """The gain of lifting so many bins of these mean ``heights (K, ...)``, summed over the series."""
        total, heights = max(self.search.bins, bins + 1), np.maximum(heights, 1)
        rest = np.maximum(total - bins * heights, 1) / (total - bins)
        return (-2 * bins * np.log(heights) - 2 * (total - bins) * np.log(rest)).clip(0).sum(0)

    def variances(self, turns: Array, width: int = 1) -> Array:
        """Those ``(K, H)`` of lines that would explain the heights at these frequencies."""
        around = self._places(turns[:, None] + np.linspace(-1, 1, 9) * (width + 1) * BIN / 2)
        levels = self._white[:, around].sum(2) / np.maximum(self._forces[:, around].sum(2), 1e-300)
        excess = np.maximum(self.heights(turns, width) - 1, _SETTINGS.faint)
        return np.minimum(excess * width * levels / self.search.bins, 1)


def _base_frequencies(spectrum: Spectrum, low: float, high: float, spacing: float) -> Array:
    turns = np.arange(low, high + spacing / 2, spacing)
    return turns if spectrum.search.series.parts == 1 else np.r_[turns, -turns]


def _cycles(spectrum: Spectrum) -> Iterator[tuple[float, float, int, int]]:
    """For each width of a line and each number of harmonics: the best gain, its frequency, the width and the number."""
    band = spectrum.search.band
    for width in _SETTINGS.widths:
        low = BIN * max(REPEATS, width / _SETTINGS.widest)
        turns = _base_frequencies(spectrum, low, band, max(spectrum.spacing, width * BIN / 8))
        if len(turns) and 4 * width <= spectrum.search.bins:
            gains = spectrum.gains(spectrum.heights(turns, width), width)
            yield gains.max(), turns[gains.argmax()], width, 1
    for count in _SETTINGS.patterns:
        turns = _base_frequencies(spectrum, BIN * _SETTINGS.pattern_repeats, band / count, BIN / 2 / count)
        if len(turns):
            lines = np.arange(1, count + 1)[:, None] * turns
            gains = spectrum.gains(np.where(spectrum.is_free(lines), spectrum.heights(lines), 1).mean(1), count)
            yield gains.max(), turns[gains.argmax()], 1, count


def new_cycles(spectrum: Spectrum, terms: tuple[Term, ...]) -> Iterator[Proposal]:
    for gain, turns, width, count in _cycles(spectrum):
        if lines_of(terms) + count <= _SETTINGS.most_lines:
            orders = np.arange(1, count + 1)
            orders = orders[spectrum.is_free(orders * turns) | (orders == 1)]
            cycle = cycle_term(turns, width * BIN / 8, orders.tolist(), spectrum.variances(turns * orders, width))
            threshold = spectrum.search.cycle_threshold + _SETTINGS.harmonic_cost * (count - 1) * spectrum.search.count
            yield Proposal((CYCLE if count == 1 else PATTERN, round(turns / BIN / 2)), gain, threshold, (*terms, cycle))


def further_harmonics(spectrum: Spectrum, terms: tuple[Term, ...]) -> Iterator[Proposal]:
    """For each cycle, the harmonics that stand above the noise, up to the order where they cease to pay."""
    count, room = spectrum.search.count, _SETTINGS.most_lines - lines_of(terms)
    for k, term in enumerate(terms):
        if not is_narrow(term):
            continue
        top = min(int((spectrum.search.band + BIN / 2) / abs(term.turns)), _SETTINGS.highest_order)
        orders = np.array([order for order in range(2, top + 1) if order not in term.orders], int)
        orders = orders[spectrum.is_free(orders * term.turns)]
        width = 1 + int(term.rate / np.pi)
        gains = spectrum.gains(spectrum.heights(orders * term.turns, width), width)
        totals = np.cumsum(gains - _SETTINGS.harmonic_cost * count)
        chosen = np.flatnonzero(gains[: totals.argmax() + 1] > 0)[:room] if len(orders) else orders
        if len(chosen):
            variances = np.hstack([term.variances, spectrum.variances(orders[chosen] * term.turns, width)])
            wider = cycle_term(
                term.turns, term.rate, [*term.orders, *orders[chosen].tolist()], variances, term.is_known
            )
            threshold = _SETTINGS.harmonics_gain + _SETTINGS.harmonic_cost * (count * (chosen[-1] + 2) - 1)
            yield Proposal((HARMONICS, k), gains[chosen].sum(), threshold, (*terms[:k], wider, *terms[k + 1 :]))


def new_step(search: Search, fitted: Fitted) -> Iterator[Proposal]:
    """The likeliest step, unless one outlier beside it explains as much."""
    margin, times, parts = _SETTINGS.beside_step, search.observed.times, search.series.parts
    if len(times) < _SETTINGS.step_samples or sum(term.kind == STEP for term in fitted.terms) >= _SETTINGS.most_steps:
        return
    scores = power(np.cumsum(fitted.forces[:, ::-1], 1)[:, ::-1])
    information = np.maximum(np.median(scores, 1, keepdims=True) / chance_gain(0.5, 1, parts), 1e-300)
    gains = (scores / information).sum(0)
    at = margin + int(gains[margin : 1 - margin].argmax())
    if gains[at] > (power(fitted.forces) / fitted.precisions).sum(0)[at - 1 : at + 1].max():
        sizes = np.minimum(scores[:, at] / information[:, 0] ** 2, 1)
        step = plain_term(STEP, sizes, place=(times[at - 1] + times[at]) / 2)
        yield Proposal((STEP, at), gains[at], search.step_threshold, (*fitted.terms, step))


def new_memories(search: Search, fitted: Fitted) -> Iterator[Proposal]:
    """A smooth memory and a second rough one, if the innovations are correlated at short lags (Box and Pierce)."""
    white, terms = fitted.innovations, fitted.terms
    lags = range(1, min(_SETTINGS.lags, white.shape[1] // 4) + 1)
    energy = np.maximum(power(white).sum(1), 1e-300)
    squares = sum((np.vecdot(white[:, lag:], white[:, :-lag]).real / energy) ** 2 for lag in lags)
    promise = float(np.sum(squares)) * 2 * search.bins - (len(lags) - 2) * search.count
    size = 1 / fitted.precisions.mean(1)
    for kind in (SMOOTH, ROUGH):
        if len(rates := [term.rate for term in terms if term.kind == kind]) < 2:
            memory = plain_term(
                kind, size, search.series.steps / (30 if max(rates, default=0) > search.series.steps / 8 else 3)
            )
            threshold = _SETTINGS.memory_gain + 2 * (search.count - 1)
            yield Proposal((kind,), promise, threshold, (*terms, memory))


def slow_cycle(search: Search, terms: tuple[Term, ...]) -> Iterator[Proposal]:
    """A line that the trend has taken up, so that the innovations do not show it."""
    if (turns := search.slow_peak) and all(
        abs(term.turns - turns) > term.rate + BIN for term in terms if term.kind == CYCLE
    ):
        cycle = with_known(search, turns)._replace(is_known=False)
        yield Proposal((CYCLE, "slow"), search.cycle_threshold, search.cycle_threshold, (*terms, cycle))


def calendar_cycles(spectrum: Spectrum, terms: tuple[Term, ...], likely: Sequence[float]) -> Iterator[Proposal]:
    """The year, the week and the day need no search, and so less proof. The trend may hide a slow one."""
    search = spectrum.search
    for turns in likely:
        is_new = all(abs(abs(term.turns) - turns) > term.rate + BIN for term in terms if term.kind == CYCLE)
        if is_new and BIN * _SETTINGS.calendar_repeats < turns < search.band and spectrum.is_free(np.array(turns)):
            threshold = search.threshold(_SETTINGS.calendar_tries)
            is_slow = turns < _SETTINGS.slow * BIN / 2
            promise = threshold if is_slow else float(spectrum.gains(spectrum.heights(np.array(turns)), 1))
            yield Proposal((CALENDAR, turns), promise, threshold, (*terms, with_known(search, turns)))
            if len(orders := first_orders(search, turns)) > 1:
                threshold += _SETTINGS.harmonic_cost * (len(orders) - 1) * search.count
                yield Proposal(
                    (CALENDAR, turns, PATTERN), promise, threshold, (*terms, with_known(search, turns, orders))
                )


def first_orders(search: Search, turns: float, others: Sequence[float] = ()) -> list[int]:
    """The harmonics with which a known cycle starts. In a few repeats none would stand out alone."""
    top = min(_SETTINGS.first_harmonics, int((search.band + BIN / 2) / abs(turns)))
    orders = range(2, top + 1) if abs(turns) < BIN * _SETTINGS.few_repeats else ()
    return [1, *(order for order in orders if all(abs(order * turns - other) > BIN for other in others))]


def with_known(search: Search, turns: float, orders: Sequence[int] = (1,)) -> Term:
    """A cycle of this frequency, with the variances of the data's own Fourier coefficients."""
    observed = search.observed
    waves = np.diff(np.exp(-1j * turns * np.outer(orders, observed.times)))
    coefficients = np.diff(observed.values) @ waves.T / np.maximum(power(waves).sum(1), 1e-300)
    return cycle_term(turns, math.pi / 4, orders, np.clip(power(coefficients), 1e-6, 1), is_known=True)
