"""Revise the terms that forward selection has found: drop, shorten or exchange each, where the likelihood agrees."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lrframe.completion.wandering.proposals import BIN, REPEATS, Search
from lrframe.completion.wandering.roles import TREND_RATE, is_narrow, overtone
from lrframe.noise.process.likelihood import Fitted, deviance_of, likeliest
from lrframe.noise.process.model import (
    CYCLE,
    GAIN,
    ROUGH,
    SIZE,
    SMOOTH,
    SMOOTHER,
    STEP,
    TURNS,
    Model,
    Term,
    cycle_term,
    plain_term,
)
from lrframe.noise.process.posterior import Posterior
from lrframe.support.linear import power


class _Settings(NamedTuple):
    secure: float = (
        6.0  # times the loss that chance explains: a change that costs more before any refit is not refitted
    )
    divisors: tuple[int, ...] = (2, 3)  # by which a pattern's period may be too long
    bends: float = 6.0  # repeats in the record, below which a lone line may be the bends of a very smooth trend
    longest_memory: float = 64.0  # e-foldings in the record: samples of a random walk seldom look more forgetful
    walk: float = 5.0  # the deviance that such a sample gains from being taken for a memory
    joined: float = 8.0  # the deviance that a harmonic seldom gains from a frequency and a width of its own
    whole: float = 2.5  # standard errors, within which a period may be a whole number of steps
    bent: float = 30.0  # the deviance that a trend must lose by being straight, for a smoother one to be tried
    wanders: float = 6.0  # the deviance that a cycle must lose by being steady, for a gain to be tried
    coherent: float = 0.6  # of a cycle's power, that its mean pattern must hold for a gain to be tried
    fastest_gain: float = 32.0  # e-foldings in the record: a faster one would stand in for other lines
    exchange: float = 1.0  # the gain in deviance for which a term takes the place of a similar one


_SETTINGS = _Settings()
Terms = tuple[Term, ...]


def _replaced(terms: Terms, k: int, *new: Term) -> Terms:
    return *terms[:k], *new, *terms[k + 1 :]


def _smoother(terms: Terms, rate: float | None = None) -> Terms:
    """With a smoother trend in place of the smooth one. It starts at this rate, and else at the trend's own."""
    for k, term in enumerate(terms):
        if term.kind == SMOOTH and term.fastest == TREND_RATE:
            sizes = np.exp(term.parameters[:, SIZE]).clip(max=1) if rate is None else np.ones(len(term.parameters))
            return _replaced(terms, k, plain_term(SMOOTHER, sizes, rate or 2 * term.rate + 1, fastest=TREND_RATE))
    return terms


def _joined(fitted: Fitted, k: int) -> Iterator[Terms]:
    """Models in which cycle k has become harmonics of a slower one."""
    own = fitted.terms[k]
    for place, base in enumerate(fitted.terms):
        orders = [overtone(fitted, k, place) * order for order in own.orders]
        if orders[0] and not set(orders) & set(base.orders):
            variances = np.hstack([base.variances, own.variances])
            turns = base.turns if base.is_known or base.variances.sum() > own.variances.sum() else own.turns / orders[0]
            both = cycle_term(turns, base.rate, [*base.orders, *orders], variances, base.is_known)
            yield _replaced(_replaced(fitted.terms, place, both), k)


def _simpler(search: Search, fitted: Fitted, k: int) -> Iterator[tuple[Terms, float, bool]]:
    """Models in which term k is gone or simpler, the loss that chance would explain, and whether they need a refit."""
    terms, term = fitted.terms, fitted.terms[k]
    if term.kind == ROUGH and TREND_RATE < term.rate < min(_SETTINGS.longest_memory, search.series.steps / 4):
        walk = plain_term(ROUGH, np.exp(term.parameters[:, SIZE]) * term.rate / 2, 1.0, fastest=TREND_RATE / 4)
        yield _replaced(terms, k, walk), _SETTINGS.walk * search.count, False
    if term.kind == STEP:
        yield _replaced(terms, k), search.step_threshold, False
    if term.kind != CYCLE or term.is_known:
        return
    yield _replaced(terms, k), search.cycle_threshold, False
    if abs(term.turns) < _SETTINGS.bends * BIN and len(term.orders) == 1:
        yield (
            _smoother(_replaced(terms, k), abs(term.turns) / 2),
            search.cycle_threshold if abs(term.turns) > REPEATS * BIN else math.inf,
            True,
        )
    yield from ((own, _SETTINGS.joined, True) for own in _joined(fitted, k))
    for divisor in _SETTINGS.divisors:
        if divisor in term.orders:
            kept = np.flatnonzero(np.array(term.orders) % divisor == 0)
            orders = [term.orders[own] // divisor for own in kept]
            shorter = cycle_term(term.turns * divisor, term.rate, orders, term.variances[:, kept])
            yield _replaced(terms, k, shorter), search.threshold(len(term.orders)), False


def simplified(search: Search, fitted: Fitted) -> Fitted:
    """Without what is not significant beside the terms that came later, and with a random walk where one may be."""
    for k in reversed(range(len(fitted.terms))):
        for terms, loss, is_rough in _simpler(search, fitted, k):
            if is_rough or deviance_of(terms, search.series) < fitted.deviance + _SETTINGS.secure * loss:
                trial = likeliest(terms, search.series, fitted.deviance + loss)
                if trial.deviance < fitted.deviance + loss:
                    fitted = trial
                    break
    return fitted


def with_whole_periods(search: Search, fitted: Fitted) -> Fitted:
    """Seasons and weeks last whole numbers of samples. Knowing that, a forecast does not drift out of phase."""
    series = search.series
    for k in range(len(fitted.terms)):
        if (term := fitted.terms[k]).kind == CYCLE and not term.is_known:
            turns = BIN * series.steps / (round(BIN * series.steps / term.turns) or 1)
            if abs(turns - term.turns) < _SETTINGS.whole * fitted.errors(k)[TURNS] and is_narrow(term):
                whole = cycle_term(turns, term.rate, term.orders, term.variances, is_known=True)
                trial = likeliest(_replaced(fitted.terms, k, whole), series)
                fitted = trial if trial.deviance < fitted.deviance + _SETTINGS.whole**2 else fitted
    return fitted


def _better(search: Search, fitted: Fitted, terms: Terms) -> Fitted:
    goal = fitted.deviance - _SETTINGS.exchange
    return trial if (trial := likeliest(terms, search.series, goal)).deviance < goal else fitted


def with_smoother_trend(search: Search, fitted: Fitted) -> Fitted:
    terms = _smoother(fitted.terms)
    straight = tuple(term for term in fitted.terms if term.kind != SMOOTH or term.fastest != TREND_RATE)
    if terms is fitted.terms or deviance_of(straight, search.series) < fitted.deviance + _SETTINGS.bent:
        return fitted
    return _better(search, fitted, terms)


def with_gains(search: Search, fitted: Fitted) -> Fitted:
    """A cycle often changes in size and not in shape. One gain then does the work of all its wandering coefficients.

    The gain's pattern comes from the data, so it could stand in for the whole cycle. So the cycle's sizes are held.
    """
    for k in range(len(fitted.terms) if search.count == 1 else 0):
        if not is_narrow(term := fitted.terms[k]):
            continue
        steady = cycle_term(term.turns, term.rate / 1e3, term.orders, term.variances, term.is_known)
        if deviance_of(_replaced(fitted.terms, k, steady), search.series) < fitted.deviance + _SETTINGS.wanders:
            continue
        each = Posterior(Model(fitted.terms, search.series), search.observed).amplitudes(k)
        if power(amplitudes := each.mean(0)).sum() < _SETTINGS.coherent * power(each).mean(0).sum():
            continue
        pattern = tuple(zip(np.multiply(term.orders, term.turns).tolist(), amplitudes.tolist(), strict=True))
        size = min(term.rate * term.variances.sum() / max(power(amplitudes).sum(), 1e-300), 1)
        gain = plain_term(
            GAIN,
            np.array([size]),
            3 + term.rate,
            pattern=pattern,
            fastest=min(abs(term.turns) / 4, _SETTINGS.fastest_gain),
        )
        calmer = cycle_term(term.turns, term.rate / math.e**2, term.orders, term.variances, term.is_known)
        held = calmer._replace(held=fitted.errors(k)[TURNS])
        fitted = _better(search, fitted, (*_replaced(fitted.terms, k, held), gain))
    return fitted
