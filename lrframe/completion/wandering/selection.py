"""Choose the terms of a record by forward selection on the exact likelihood, and then drop those that others replaced.

The search starts from a level, a slope, a smooth trend, a rough memory and white noise. Each round refits the model with
the most promising proposal, and keeps it if the deviance falls by more than noise would let it.
"""

from collections import Counter
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from lrframe.completion.wandering import proposals, revision
from lrframe.completion.wandering.proposals import PATTERN, Proposal, Search, Spectrum
from lrframe.completion.wandering.roles import TREND_RATE
from lrframe.noise.process.likelihood import Fitted, likeliest
from lrframe.noise.process.model import ROUGH, SLOPE, SMOOTH, WHITE, Series, Term, level_term, plain_term
from lrframe.support.linear import power


class _Settings(NamedTuple):
    rounds: int = 40  # at most
    # A proposal is tried if it promises this share of its threshold: the background has absorbed a part of it.
    hopeful: float = 0.5
    failures: int = 2  # of one kind in a round, after which no more of that kind are tried


_SETTINGS = _Settings()


class Wishes(NamedTuple):
    """What the caller wants of a model."""

    known: list[float]  # the frequencies of cycles that are there for sure
    steps: bool = True
    trend: bool = True
    whole_periods: bool = False  # a period that may be a whole number of steps is taken to be one
    noise: float | None = None  # the white noise's variance, if it is known

    def scaled(self, span: float) -> "Wishes":
        return self._replace(known=[turns * span for turns in self.known])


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


def _proposals(search: Search, fitted: Fitted, steps: bool) -> list[Proposal]:
    """The hopeful ones, best first.

    A pattern comes after any line that is significant alone, since some pattern holds any two lines. A further memory
    comes last, since any missing term leaves correlations.
    """
    spectrum, terms = Spectrum(search, fitted), fitted.terms
    found = [*proposals.further_harmonics(spectrum, terms), *proposals.new_cycles(spectrum, terms)]
    found += proposals.new_step(search, fitted) if steps else ()
    found.sort(key=lambda own: (own.name[0] == PATTERN or own.promise < own.threshold, own.threshold - own.promise))
    found += proposals.new_memories(search, fitted)
    return [own for own in found if own.promise > _SETTINGS.hopeful * own.threshold]


def _grown(search: Search, fitted: Fitted, steps: bool, failed: dict[Hashable, float]) -> Fitted | None:
    """The model with one more term, or None if no proposal passes. One that ``failed`` must promise far more."""
    failures = Counter[object]()
    for name, promise, threshold, terms in _proposals(search, fitted, steps):
        if promise < failed.get(name, 0) or failures[name[0]] == _SETTINGS.failures:
            continue
        goal = fitted.deviance - threshold
        if (trial := likeliest(terms, search.series, goal)).deviance < goal:
            return trial
        failed[name] = promise + threshold
        failures[name[0]] += 1
    return None


def select(series: Series, wishes: Wishes) -> tuple[Fitted, bool]:
    """The model of these series, and whether it ran out of room for lines."""
    search, failed = Search(series), dict[Hashable, float]()
    known = (proposals.with_known(search, turns) for turns in wishes.known)
    fitted = likeliest((*_background(series, wishes), *known), series)
    for _ in range(_SETTINGS.rounds):
        if (grown := _grown(search, fitted, wishes.steps, failed)) is None:
            break
        fitted = grown
    is_crowded, fitted = proposals.is_crowded(fitted.terms), revision.simplified(search, fitted)
    if wishes.whole_periods and search.is_even:
        fitted = revision.with_whole_periods(search, fitted)
    return revision.with_gains(search, revision.with_smoother_trend(search, fitted)), is_crowded
