"""Which terms of a model make the trend, which the anomaly, and which each cycle.

A memory belongs to the trend if it lasts for a good part of the record. A line is a cycle if it is narrow beside its
frequency, and otherwise a hump in the anomaly's spectrum. Lines at one frequency, or at its low multiples, are one cycle.
"""

import math
from typing import NamedTuple

import numpy as np

from lrframe.noise.process.likelihood import Fitted
from lrframe.noise.process.model import CYCLE, EXPONENTIALS, GAIN, RATE, TURNS, Model, Term
from lrframe.support.linear import Array

TREND, ANOMALY, FIRST_CYCLE = 0, 1, 2
TREND_RATE = 16.0  # e-foldings in the record: a memory that fades more slowly belongs to the trend


class _Settings(NamedTuple):
    narrow: float = 0.25  # a cycle's half-width over its frequency: a broader line has lost its phase within one period
    overtones: int = 4  # beyond this order a stronger line is a cycle of its own, as the day is beside the week
    agreement: float = 3.0  # standard errors, within which a frequency is a multiple of another
    rare: float = 0.02  # of the fundamental: a wider tolerance would be met by chance


_SETTINGS = _Settings()


class Cycle(NamedTuple):
    """A cycle's fundamental, in radians and e-foldings for each unit of time."""

    turns: float
    turns_std: float
    rate: float
    rate_std: float

    def scaled(self, span: float) -> "Cycle":
        return Cycle(*(value / span for value in self))


class Roles(NamedTuple):
    cycles: list[Cycle]
    of_terms: Array  # (K, terms): TREND, ANOMALY, or FIRST_CYCLE plus the number of a cycle
    leads: Array  # (terms,): whether a term's first harmonic is its cycle's fundamental


def is_narrow(term: Term) -> bool:
    return term.kind == CYCLE and (term.is_known or term.rate < _SETTINGS.narrow * abs(term.turns))


def _cycle(fitted: Fitted, model: Model, k: int) -> Cycle:
    """The frequency's error allows for a phase that wanders at a constant amplitude, which adds c to its variance."""
    term, errors = fitted.terms[k], np.sqrt(fitted.covariances[0].diagonal()[model.firsts[k] :])
    return Cycle(
        term.turns,
        0.0 if term.is_known else math.sqrt(errors[TURNS] ** 2 + term.rate),
        term.rate,
        term.rate * errors[RATE],
    )


def _order(term: Term, own: Cycle, base_term: Term, base: Cycle) -> int:
    """Which harmonic of the base a line is, or zero if it is none."""
    order = round(own.turns / base.turns)
    if order < 1 or term.is_known:
        return 0
    miss, width = abs(own.turns - order * base.turns), own.rate + base.rate
    if order == 1:
        return int(miss < width + math.pi)
    error = _SETTINGS.agreement * math.hypot(own.turns_std, order * base.turns_std)
    is_weaker = term.variances.sum() < base_term.variances.sum() and order <= 2 * max(base_term.orders)
    is_near = miss < min(error + 1, _SETTINGS.rare * abs(base.turns) + 1)
    return order if is_near and (order <= _SETTINGS.overtones or is_weaker) else 0


def assign(fitted: Fitted, model: Model) -> Roles:
    terms = fitted.terms
    roles, leads = np.full((len(model.parameters), len(terms)), TREND), np.zeros(len(terms), bool)
    for k, term in enumerate(terms):
        if term.kind == CYCLE or term.kind in EXPONENTIALS:
            is_slow = (term.parameters[:, RATE] <= math.log(TREND_RATE) + 1e-9) & (term.kind != CYCLE)
            roles[:, k] = np.where(is_slow, TREND, ANOMALY)
    cycles = [k for k, term in enumerate(terms) if term.kind == CYCLE]
    lines = {k: _cycle(fitted, model, k) for k in cycles if is_narrow(terms[k])}
    bases: list[int] = []
    for k in sorted(lines, key=lambda k: (not terms[k].is_known, abs(lines[k].turns))):
        orders = [_order(terms[k], lines[k], terms[base], lines[base]) for base in bases]
        if not any(orders):
            bases.append(k)
            orders.append(1)
        order, place = min((order, place) for place, order in enumerate(orders) if order)
        roles[:, k], leads[k] = FIRST_CYCLE + place, order == 1
    for k, term in enumerate(terms):
        if term.kind == GAIN:
            owner = min(cycles, key=lambda own: abs(terms[own].turns - term.pattern[0][0]))
            roles[:, k], leads[k] = roles[:, owner], leads[owner]
    return Roles([lines[k] for k in bases], roles, leads)
