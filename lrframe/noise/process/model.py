"""The terms of a record, and the covariance that their parameters give.

Time runs from −1/2 to 1/2 over the observed samples, so rates count e-foldings, and frequencies radians, in the record.

    level, slope, step    a · h(s) h(t)
    rough                 a · exp(−c|τ|)
    smooth                a · (2 exp(−c|τ|) − exp(−2c|τ|)),  which has a derivative
    smoother              a · (5 exp(−c|τ|) − 4 exp(−2c|τ|) + exp(−3c|τ|)) / 2,  which has two
    cycle                 Σ_k a_k · exp(−c|τ|) cos(kωτ),     or exp(ikωτ) for complex data
    gain                  smooth, times a fixed periodic pattern: it scales all the harmonics of a cycle alike

A cycle is a mode that noise keeps driving. Its line has the half-width c, and at c = 0 it is the steady mode of `fit`.
Several series may have the same terms. They then share each cycle's c and ω, and all else is their own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lrframe.noise.process.covariance import Covariance
from lrframe.support.linear import Array

WHITE, LEVEL, SLOPE, STEP, CYCLE, GAIN = "white", "level", "slope", "step", "cycle", "gain"
ROUGH, SMOOTH, SMOOTHER = "rough", "smooth", "smoother"
# The factors on a term's variance and on its rate, for each of its exponentials:
EXPONENTIALS: dict[str, list[tuple[float, float]]] = {
    ROUGH: [(1, 1)],
    SMOOTH: [(2, 1), (-1, 2)],
    SMOOTHER: [(2.5, 1), (-2, 2), (0.5, 3)],
    GAIN: [(2, 1), (-1, 2)],
}
SIZE, RATE, TURNS, HARMONICS = 0, 1, 2, slice(3, None)  # the places of a term's parameters


class _Settings(NamedTuple):
    level: float = 100.0  # its prior variance, for data of size one: vague, and no threat to the digits
    least_noise: float = 1e-11  # of the data's variance: the factorisation loses what is smaller
    variances: tuple[float, float] = (1e-14, 1e3)
    slowest: float = 0.25  # e-foldings in the record: a longer memory is a random walk, or its integral
    fastest: float = 1.2  # e-foldings in a step: a shorter memory is white noise
    steadiest: float = 1e-9  # e-foldings in the record, of a cycle
    broadest: float = 0.5  # a cycle's half-width over its frequency, beyond which its spectrum has no peak
    falloff: float = 2.0  # the harmonics' variances are expected to fall as the order to this power, as a sawtooth's do
    scatter: float = 2.5  # of their logarithms about that law
    # The deviance falls by this for each e-folding of a variance or a damping. That prior keeps an unproved term at the
    # edge of what the data allow, where the likelihood alone would take it to be exactly zero.
    barrier: float = 0.2
    rate_barrier: float = 0.6  # more for the damping of a free cycle, since its frequency takes up a part of the wander


_SETTINGS = _Settings()


@dataclass(frozen=True)
class Series:
    """K series at the same rising times, each of size one. Zero weights mark the cells that are not observed."""

    times: Array  # (n,)
    values: Array  # (K, n)
    weights: Array  # (n,), typically one
    steps: float  # typical steps in the record

    @property
    def parts(self) -> int:
        """The real numbers in a sample. Each is a row of the covariance."""
        return 2 if np.iscomplexobj(self.values) else 1

    @cached_property
    def observed(self) -> "Series":
        known = self.weights > 0
        return (
            self if known.all() else Series(self.times[known], self.values[:, known], self.weights[known], self.steps)
        )

    @cached_property
    def rows(self) -> Array:
        """The values as real numbers ``(K, parts · n)``."""
        return np.ascontiguousarray(self.values).view(float)


class Term(NamedTuple):
    """``parameters (K, p)`` are log a, log c, ω and the departures of log a_k from their law, as far as it has them."""

    kind: str
    parameters: Array
    orders: tuple[int, ...] = ()  # of a cycle's harmonics
    place: float = 0.0  # the time of a step
    is_known: bool = False  # a cycle's frequency is fixed, or another term's variance
    fastest: float = math.inf  # a limit on c
    held: float | None = None  # of a cycle whose c alone is still free: the error that its ω had
    pattern: tuple[tuple[float, complex], ...] = ()  # of a gain: the frequency and the amplitude of each harmonic

    @property
    def rate(self) -> float:
        return float(np.exp(self.parameters[:, RATE].mean()))

    @property
    def turns(self) -> float:
        return float(self.parameters[0, TURNS])

    @property
    def variances(self) -> Array:
        """Those ``(K, H)`` of a cycle's harmonics."""
        logs = self.parameters[:, SIZE, None] + self.parameters[:, HARMONICS]
        return np.exp(logs) * np.array(self.orders, float) ** -_SETTINGS.falloff


def plain_term(kind: str, variances: Array, rate: float | None = None, **facts: Any) -> Term:
    """Any term but a cycle, with these variances ``(K,)``."""
    logs = [np.log(np.maximum(variances, _SETTINGS.variances[0]))]
    logs += [] if rate is None else [np.full(len(variances), math.log(rate))]
    return Term(kind, np.column_stack(logs), **facts)


def level_term(count: int) -> Term:
    return plain_term(LEVEL, np.full(count, _SETTINGS.level))._replace(is_known=True)


def cycle_term(turns: float, rate: float, orders: Sequence[int], variances: Array, is_known: bool = False) -> Term:
    """The cycle whose harmonics of these orders have ``variances (K, H)``."""
    logs = np.log(np.maximum(variances, _SETTINGS.variances[0]) * np.array(orders, float) ** _SETTINGS.falloff)
    size = logs.mean(1, keepdims=True)
    shared = np.tile([math.log(rate), turns], (len(logs), 1))
    return Term(CYCLE, np.hstack([size, shared, logs - size]), tuple(orders), is_known=is_known)


class Limits(NamedTuple):
    """What is known of each parameter before the data are seen. The prior adds precision·θ² − barrier·θ."""

    low: Array
    high: Array
    barrier: Array
    precision: Array
    stride: Array  # the change over which the deviance is about quadratic
    is_shared: Array


def _limits(term: Term, steps: float) -> list[tuple[float, ...]]:
    low, high = np.log(_SETTINGS.variances)
    barrier = _SETTINGS.barrier
    if term.is_known and term.kind != CYCLE:
        size = max(term.parameters[0, SIZE], math.log(_SETTINGS.least_noise))
        return [(size, size, 0, 0, 1, False)]
    found: list[tuple[float, ...]] = [
        (math.log(_SETTINGS.least_noise) if term.kind == WHITE else low, high, barrier, 0, 1, False)
    ]
    if term.kind in EXPONENTIALS:
        fastest = max(min(term.fastest, _SETTINGS.fastest * steps), _SETTINGS.slowest)
        found.append((math.log(_SETTINGS.slowest), math.log(fastest), 0, 0, 0.7, False))
    if term.kind == CYCLE:
        turns, top = term.turns, max(term.orders)
        broadest = min(_SETTINGS.broadest * abs(turns), term.fastest)
        reach = 0 if term.is_known else abs(turns) / 4
        found.append(
            (
                math.log(_SETTINGS.steadiest),
                math.log(broadest),
                barrier if term.is_known else _SETTINGS.rate_barrier,
                0,
                1,
                True,
            )
        )
        found.append((turns - reach, turns + reach, 0, 0, max(1 / math.sqrt(top), term.rate / 2), True))
        found += [(low, -low, 0, _SETTINGS.scatter**-2, 1, False)] * len(term.orders)
    if term.held is not None:
        found = [
            row if k == RATE else (own, own, 0, 0, 1, True)
            for k, (row, own) in enumerate(zip(found, term.parameters[0], strict=True))
        ]
    return found


def _coefficients(term: Term, parts: int) -> list[tuple[float, float, int, int]]:
    """For each coefficient, the factors on its term's variance and rate, its harmonic, and its quarter turns."""
    if term.kind == CYCLE:
        return [(k**-_SETTINGS.falloff, 1, k, quarter) for k in term.orders for quarter in (0, 1)]
    factors = [] if term.kind == WHITE else EXPONENTIALS.get(term.kind, [(1, 0)])
    return [
        (share, rate, 0, quarter) for share, rate in factors for quarter in range(1 if term.kind == GAIN else parts)
    ]


class Model:
    """Terms, of which the first is the white noise, as maps from one series' parameters θ to its J coefficients.

    The logarithms of their variances and rates are linear in θ, and so are their frequencies.
    """

    def __init__(self, terms: Sequence[Term], series: Series) -> None:
        self.terms, self.parts = tuple(terms), series.parts
        self.parameters = np.hstack([term.parameters for term in terms])
        self.firsts = np.cumsum([0, *(term.parameters.shape[1] for term in terms)])
        self.limits = Limits(*np.array([row for term in terms for row in _limits(term, series.steps)]).T)
        rows = [(k, *row) for k, term in enumerate(terms) for row in _coefficients(term, self.parts)]
        owners, self._shares, self._factors, orders, quarters = np.array(rows, float).T
        self.owners, self.orders, self.quarters = (own.astype(int) for own in (owners, orders, quarters))
        self.to_variance, self.to_rate, self.to_turns = np.zeros((3, len(rows), self.firsts[-1]))
        for j, (k, _, factor, order, _) in enumerate(rows):
            first = self.firsts[k]
            self.to_variance[j, first + SIZE] = 1
            if factor:
                self.to_rate[j, first + RATE] = 1
            if order:
                self.to_turns[j, first + TURNS] = order
                self.to_variance[j, first + HARMONICS.start + terms[k].orders.index(order)] = 1

    def with_parameters(self, parameters: Array) -> tuple[Term, ...]:
        each = zip(self.terms, np.split(parameters, self.firsts[1:-1], 1), strict=True)
        return tuple(term._replace(parameters=own) for term, own in each)

    def waves(self, parameters: Array, times: Array) -> Array:
        """The complex columns ``(n, J)``. Real data see their real parts."""
        waves, first = np.ones((len(times), len(self.owners)), complex), (self.orders > 0) & (self.quarters == 0)
        turning = np.flatnonzero(first)
        waves[:, turning] = waves[:, turning + 1] = np.exp(1j * times[:, None] * (self.to_turns[first] @ parameters))
        for k, term in enumerate(self.terms):
            if term.kind == GAIN:
                turns, amplitudes = np.array(term.pattern).T
                waves[:, self.owners == k] = (np.exp(1j * times[:, None] * turns.real) @ amplitudes)[:, None]
            elif term.kind in (SLOPE, STEP):
                waves[:, self.owners == k] = (times if term.kind == SLOPE else times >= term.place)[:, None]
        waves[:, self.quarters == 1] *= 1j
        return waves

    def as_rows(self, waves: Array) -> Array:
        """Complex columns ``(n, J)`` at the rows of the covariance."""
        return (
            waves.real.copy() if self.parts == 1 else np.stack([waves.real, waves.imag], 1).reshape(2 * len(waves), -1)
        )

    def covariance(self, parameters: Array, series: Series, waves: Array) -> Covariance:
        variances = self._shares * np.exp(self.to_variance @ parameters)
        rates = self._factors * np.exp(self.to_rate @ parameters)
        weights = (series.weights / np.exp(parameters[SIZE])).repeat(self.parts)
        return Covariance(series.times.repeat(self.parts), self.as_rows(waves), variances, rates, weights)
