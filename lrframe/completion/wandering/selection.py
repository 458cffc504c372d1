"""Choose the terms of a record by forward selection on the exact likelihood, and then drop those that others replaced.

The search starts from a level, a slope, a smooth trend, a rough memory and white noise. Each round refits the model
with the most promising proposal, and keeps it if the deviance falls by more than noise would let it.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from lrframe.completion.wandering import proposals, revision
from lrframe.completion.wandering.proposals import CALENDAR, HARMONICS, PATTERN, Proposal, Search, Spectrum
from lrframe.completion.wandering.roles import TREND_RATE
from lrframe.noise.process.likelihood import Fitted, likeliest
from lrframe.noise.process.model import CYCLE, ROUGH, SLOPE, SMOOTH, STEP, WHITE, Series, Term, level_term, plain_term
from lrframe.support.linear import power


class _Settings(NamedTuple):
    # A proposal is tried if it promises this share of its threshold: the background has absorbed a part of it.
    hopeful: float = 0.5
    evident: float = 3.0  # times its threshold
    kinship: float = 2.0  # times the promise of further harmonics, which a new line must exceed to come first
    # No model is exact, so a long record makes ever smaller terms significant. So each cycle beyond the first few
    # raises all thresholds by this share of the samples: a term must then lower their variance by that share.
    free_cycles: int = 3
    toll: float = 0.002
    failures: int = 2  # of one kind in a round, after which no more of that kind are tried


_SETTINGS = _Settings()


class Wishes(NamedTuple):
    """What the caller wants of a model."""

    known: Sequence[float] = ()  # the frequencies of cycles that are there for sure
    likely: Sequence[float] = ()  # and of those that the calendar suggests
    rounds: int = 30  # of forward selection, at most
    steps: bool = True
    trend: bool = True
    smoother: bool = True  # the trend may have a second derivative, which would bend a forecast
    whole_periods: bool = False  # a period that may be a whole number of steps is taken to be one
    noise: float | None = None  # the white noise's variance, if it is known

    def scaled(self, span: float) -> "Wishes":
        return self._replace(
            known=[turns * span for turns in self.known], likely=[turns * span for turns in self.likely]
        )


# What `fill` and `denoise` wish. Few rounds are enough, since a record of many lines is one for their other methods.
SMOOTHING = Wishes(rounds=7, whole_periods=True)


def _background(series: Series, wishes: Wishes) -> tuple[Term, ...]:
    values = series.observed.values
    total = np.maximum(np.var(values, 1), 1e-12) / series.parts
    rough = np.maximum(power(np.diff(values)).mean(1) / 2 / series.parts, 1e-12)
    slow = plain_term(SLOPE, total), plain_term(SMOOTH, total / 2, 2.0, fastest=TREND_RATE)
    memory = plain_term(ROUGH, np.sqrt(rough * total), series.steps / 5)
    white = plain_term(WHITE, rough / 2)
    if wishes.noise is not None:
        white = plain_term(WHITE, np.full(len(values), wishes.noise / series.parts))._replace(is_known=True)
    return white, level_term(len(values)), *(slow if wishes.trend else ()), memory


def _proposals(search: Search, fitted: Fitted, wishes: Wishes) -> list[Proposal]:
    """The hopeful ones, best first.

    Any missing term leaves correlations, so a further memory comes after those that are evident. It comes before the
    rest, which could only patch its spectrum. A pattern comes after those, since some pattern holds any two
    lines. The calendar follows, so that it claims no cycle of a slightly different period. A doubtful step comes last,
    since a ramp with a step can pass for two periods of a pattern.
    """
    spectrum, terms = Spectrum(search, fitted), fitted.terms
    found = [*proposals.further_harmonics(spectrum, terms), *proposals.new_cycles(spectrum, terms)]
    found += [*proposals.new_memories(search, fitted), *(proposals.new_step(search, fitted) if wishes.steps else ())]
    found += [*proposals.slow_cycle(search, terms), *proposals.calendar_cycles(spectrum, terms, wishes.likely)]

    cycles = sum(term.kind == CYCLE for term in terms)
    toll = _SETTINGS.toll * fitted.innovations.size * max(cycles - _SETTINGS.free_cycles, 0)
    found = [own._replace(threshold=own.threshold + toll) for own in found]

    def turn(own: Proposal) -> tuple[int, float]:
        kind, is_evident = str(own.name[0]), own.promise > _SETTINGS.evident * own.threshold
        stage = {SMOOTH: 1, ROUGH: 1, PATTERN: 3, CALENDAR: 4}.get(kind, 0 if is_evident else 5 if kind == STEP else 2)
        return stage, own.threshold - own.promise * (_SETTINGS.kinship if kind == HARMONICS else 1)

    return sorted((own for own in found if own.promise > _SETTINGS.hopeful * own.threshold), key=turn)


def _grown(search: Search, fitted: Fitted, wishes: Wishes, failed: dict[Hashable, float]) -> Fitted | None:
    """The model with one more term, or None if no proposal passes. One that ``failed`` must promise far more."""
    failures = Counter[object]()
    for name, promise, threshold, terms in _proposals(search, fitted, wishes):
        if promise < failed.get(name, 0) or failures[name[0]] == _SETTINGS.failures:
            continue
        goal = fitted.deviance - threshold
        if (trial := likeliest(terms, search.series, goal)).deviance < goal:
            return trial
        failed[name] = promise + threshold
        failures[name[0]] += 1
    return None


def select(series: Series, wishes: Wishes) -> tuple[Fitted, bool]:
    """The model of these series, and whether it ran out of rounds or of room for lines."""
    search, failed = Search(series), dict[Hashable, float]()
    orders = [proposals.first_orders(search, turns, wishes.known) for turns in wishes.known]
    known = [proposals.with_known(search, *own) for own in zip(wishes.known, orders, strict=True)]
    fitted = likeliest((*_background(series, wishes), *known), series)
    is_crowded = True
    for _ in range(wishes.rounds):
        if (grown := _grown(search, fitted, wishes, failed)) is None:
            is_crowded = proposals.is_crowded(fitted.terms)
            break
        fitted = grown
    fitted = revision.simplified(search, fitted)
    if wishes.whole_periods and search.is_even:
        fitted = revision.with_whole_periods(search, fitted)
    if wishes.smoother:
        fitted = revision.with_smoother_trend(search, fitted)
    return revision.with_gains(search, fitted), is_crowded
