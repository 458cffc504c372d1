"""Which terms of a model make the trend, which the anomaly, and which each cycle.

A memory belongs to the trend if it lasts for a good part of the record. A line is a cycle if it is narrow beside its
frequency, and otherwise a hump in the anomaly's spectrum. A line with its sidebands and its low
multiples is one cycle.
"""

import math
from typing import NamedTuple

import numpy as np

from lrframe.noise.process.likelihood import Fitted
from lrframe.noise.process.model import CYCLE, EXPONENTIALS, GAIN, RATE, TURNS, Term
from lrframe.support.linear import Array

TREND, ANOMALY, FIRST_CYCLE = 0, 1, 2
TREND_RATE = 16.0  # e-foldings in the record: a memory that fades more slowly belongs to the trend
SKIRT = 5.0  # half-widths, beyond which a line has a twenty-fifth of its height


class _Settings(NamedTuple):
    narrow: float = 0.25  # a cycle's half-width over its frequency: a broader line has lost its phase within one period
    overtones: int = 4  # beyond this order a stronger line is a cycle of its own, as the day is beside the week
    sidebands: float = (
        16 * math.pi
    )  # from their carrier, at most: a size that swings over eight times is a cycle itself
    outweighs: float = 30.0  # times the variance of a fundamental, beyond which no line is its overtone
    weak: float = 0.25  # of a line's variance: a shoulder has less
    broadened: float = 3.0  # times the width that is expected of a harmonic, which no harmonic exceeds
    wanders: float = 0.2  # e-foldings in the record, which a steady cycle does not reach
    drift: float = (
        16.0  # half-widths: the lines at the ends of a drift are narrow, since each holds for a part of the record
    )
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


def _cycle(fitted: Fitted, k: int) -> Cycle:
    """The frequency's error allows for a phase that wanders at a constant amplitude, which adds c to its variance.

    In channels, a travelling wave makes two series with one phase. The model counts them as two witnesses of it.
    """
    term, errors, witnesses = fitted.terms[k], fitted.errors(k), min(len(fitted.covariances), 2)
    variance = 0.0 if term.is_known else witnesses * ((term.held or errors[TURNS]) ** 2 + term.rate)
    return Cycle(term.turns, math.sqrt(variance), term.rate, term.rate * errors[RATE])


def _carrier(k: int, terms: tuple[Term, ...], lines: dict[int, Cycle], stronger: list[int]) -> int:
    """The stronger line of which line k is a part, or else k itself.

    A part overlaps that line, or is one of two sidebands. Or it is a weak shoulder, since real lines differ in shape.
    Or both wander and lie close, as the two ends of a period that drifts do.
    """
    own = lines[k]
    for base in stronger:
        centre, offset = lines[base], own.turns - lines[base].turns
        widths = own.rate + centre.rate
        is_weak = terms[k].variances.sum() < _SETTINGS.weak * terms[base].variances.sum()
        is_shoulder = is_weak and abs(offset) < min(SKIRT * widths, abs(centre.turns) / 3)
        is_mirrored = any(abs(other.turns - centre.turns + offset) < math.pi for other in lines.values())
        is_drift = min(own.rate, centre.rate) > _SETTINGS.wanders and abs(offset) < min(
            _SETTINGS.drift * widths, _SETTINGS.sidebands, abs(centre.turns) / 4
        )
        if (
            abs(offset) < widths + math.pi
            or is_shoulder
            or is_drift
            or (is_mirrored and abs(offset) < _SETTINGS.sidebands)
        ):
            return base
    return k


def _order(term: Term, own: Cycle, base_term: Term, base: Cycle) -> int:
    """Which overtone of the base a line is, or zero if it is none."""
    order = round(own.turns / base.turns)
    error = _SETTINGS.agreement * math.hypot(own.turns_std, order * base.turns_std)
    is_near = abs(own.turns - order * base.turns) < min(error, _SETTINGS.rare * abs(base.turns)) + 1
    if (
        own.rate < _SETTINGS.broadened * order**2 * base.rate
    ):  # a wandering phase broadens harmonics as their order squared
        is_near |= abs(own.turns - order * base.turns) < own.rate
    ratio = term.variances.sum() / base_term.variances.sum()
    is_weak_and_reached = ratio < 1 and order <= 2 * max(base_term.orders)
    is_kin = ratio < _SETTINGS.outweighs if order <= _SETTINGS.overtones else is_weak_and_reached
    return order if order > 1 and is_near and is_kin else 0


def overtone(fitted: Fitted, k: int, base: int) -> int:
    """The same for two terms of a fit."""
    terms = fitted.terms[k], fitted.terms[base]
    return _order(terms[0], _cycle(fitted, k), terms[1], _cycle(fitted, base)) if all(map(is_narrow, terms)) else 0


def _families(terms: tuple[Term, ...], lines: dict[int, Cycle]) -> dict[int, tuple[int, bool]]:
    """For each line, the one that is its cycle's fundamental, and whether it lies at that frequency."""
    carriers: dict[int, int] = {}
    for k in sorted(lines, key=lambda k: (not terms[k].is_known, -terms[k].variances[:, 0].sum())):
        carriers[k] = k if terms[k].is_known else _carrier(k, terms, lines, list(dict.fromkeys(carriers.values())))
    bases: dict[int, int] = {}
    for k in sorted(set(carriers.values()), key=lambda k: abs(lines[k].turns)):
        below = [] if terms[k].is_known else list(dict.fromkeys(bases.values()))
        bases[k] = next((base for base in below[::-1] if _order(terms[k], lines[k], terms[base], lines[base])), k)
    return {k: (bases[carrier], bases[carrier] == carrier) for k, carrier in carriers.items()}


def _together(terms: tuple[Term, ...], lines: dict[int, Cycle], parts: list[int], base: int) -> Cycle:
    """The fundamental that these lines make: their scatter adds to its width, and to the error of its centre."""
    if terms[base].is_known or len(parts) == 1:
        return lines[base]
    sizes, each = [terms[k].variances[:, 0].sum() for k in parts], np.array([lines[k] for k in parts])
    mean = Cycle(*np.average(each, 0, sizes))
    scatter = float(np.average(np.abs(each[:, 0] - mean.turns), 0, sizes))
    return Cycle(
        mean.turns, math.hypot(mean.turns_std, scatter / 3), mean.rate + scatter, math.hypot(mean.rate_std, scatter / 3)
    )


def assign(fitted: Fitted) -> Roles:
    terms = fitted.terms
    roles, leads = np.full((len(fitted.covariances), len(terms)), TREND), np.zeros(len(terms), bool)
    for k, term in enumerate(terms):
        if term.kind == CYCLE or term.kind in EXPONENTIALS:
            is_slow = (term.parameters[:, RATE] <= math.log(TREND_RATE) + 1e-9) & (term.kind != CYCLE)
            roles[:, k] = np.where(is_slow, TREND, ANOMALY)
    cycles = [k for k, term in enumerate(terms) if term.kind == CYCLE]
    lines = {k: _cycle(fitted, k) for k in cycles if is_narrow(terms[k])}
    families = _families(terms, lines)
    bases = sorted({base for base, _ in families.values()})
    for k, (base, is_lead) in families.items():
        roles[:, k], leads[k] = FIRST_CYCLE + bases.index(base), is_lead
    for k, term in enumerate(terms):
        if term.kind == GAIN:
            owner = min(cycles, key=lambda own: abs(terms[own].turns - term.pattern[0][0]))
            roles[:, k], leads[k] = roles[:, owner], leads[owner]
    return Roles(
        [_together(terms, lines, [k for k in lines if families[k] == (base, True)], base) for base in bases],
        roles,
        leads,
    )
