"""The least-squares fit of fundamentals θ_k, each with the harmonics hθ_k for h = 1 … H, to one series.

A start is an array ``(K,)`` of fundamentals. An overtone that the samples cannot tell from a known term, or from a
lower harmonic, is left out.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.least_squares.errors import Errors, Reading, standard_errors
from lrframe.modes.least_squares.refinement import Fit, descend, fits_of, residuals
from lrframe.modes.least_squares.tied import Joint, TiedModes, tie_matrix, tied_exponents
from lrframe.modes.models.base import Component, ModeModel
from lrframe.modes.search.scheduler import Search, at_once
from lrframe.noise.model import Fitted, NoiseModel, fit_noise
from lrframe.noise.samples import Samples
from lrframe.sampling.base import BLOCK
from lrframe.sampling.record import Record
from lrframe.support.linear import Array, Map


class SeriesSettings(NamedTuple):
    coincident: float = 1.0  # radians in the record: waves closer than this share over 90 % of their energy
    exact: float = 1e3  # times the rounding of the modes: misfits below this differ by chance, and not by merit
    slowest: float = np.pi  # half a cycle in the record: the harmonics of a slower wave are only a polynomial
    repeats: float = 4 * np.pi  # two cycles in the record: the harmonics of a slower wave can follow any drift


SERIES = SeriesSettings()


class Ties(NamedTuple):
    fundamentals: Array  # (K,)
    present: Array  # (K, H): the harmonics that are fitted
    rank: int


@dataclass(frozen=True)
class Series(ModeModel):
    record: Record  # of this series alone
    harmonics: int
    band: tuple[float, float]  # the least and the largest |Im θ| of a fundamental
    white: bool
    held: Array  # the exponents of the known terms: zero for a trend

    @property
    def orders(self) -> Array:
        return np.arange(1, self.harmonics + 1)

    @property
    def channels(self) -> int:
        return int(self.record.values.shape[1])

    def spare(self, present: Array) -> int:
        """The real numbers that a fit with these harmonics leaves to the noise."""
        apart, parts = self.record.by_channel, 1 if self.real else 2
        linear = len(self.record.known) * parts + 2 * int(present.sum())
        numbers = int(apart.observed.sum()) * apart.values.shape[1] * parts
        return numbers - linear * self.channels - len(present) * (2 if self.damped else 1)

    def rounding(self, fit: Fit) -> float:
        """The misfit below which a fit is exact."""
        return max(float(self.record.exact_norm(fit.exponents[None], SERIES.exact)[0]) ** 2, np.finfo(float).tiny)

    def lowest(self, exponents: Array) -> Array:
        """The exponents of least frequency that give the same waves on these samples."""
        turns, nyquist = exponents.imag, self.record.sampling.nyquist[0]
        if nyquist < np.inf:
            turns = turns - 2 * nyquist * np.rint(turns / (2 * nyquist))
        return exponents.real + 1j * (np.abs(turns) if self.real else turns)

    def coincide(self, first: Array, second: Array) -> Array:
        """Whether the samples can hardly tell these waves apart."""
        apart = np.abs(self.lowest(first - second))
        if self.real:
            apart = np.minimum(apart, np.abs(self.lowest(first - second.conj())))
        return apart < SERIES.coincident

    def within(self, fundamentals: Array) -> Array:
        """Which lie in the band, or can move into it."""
        size = np.abs(fundamentals.imag)
        return (size > self.band[0] - SERIES.coincident) & (size < self.band[1] + SERIES.coincident)

    def distinct(self, fundamentals: Array) -> Array:
        """The harmonics ``(K, H)`` to fit."""
        waves = np.outer(self.orders, fundamentals).ravel()
        lower = np.tril(self.coincide(waves[:, None], waves), -1)
        repeated = np.count_nonzero(np.hstack([lower, self.coincide(waves[:, None], self.held)]), axis=1) > 0
        repeated[: len(fundamentals)] = False
        return ~repeated.reshape(self.harmonics, -1).T

    def whitened(self, whiten: Map | None) -> "Series":
        return self if whiten is None else replace(self, record=replace(self.record, whiten=whiten))

    def _fits(self, fundamentals: Array, present: Array, state: Joint, *course: Array | float) -> list[Fit]:
        fits = fits_of(self.record, tied_exponents(fundamentals, present, self.real), state, *course)  # type: ignore[arg-type]
        ties = (Ties(own, present, self.cycle_rank * len(own)) for own in fundamentals)
        plain = self.record.whiten is None
        return [
            fit._replace(ties=tie, exact=plain and fit.misfit <= self.rounding(fit))
            for fit, tie in zip(fits, ties, strict=True)
        ]

    def at(self, fundamentals: Array, present: Array | None = None) -> Fit:
        """The fit of the amplitudes alone."""
        present = self.distinct(fundamentals) if present is None else present
        state = Joint.of(self.record, tied_exponents(fundamentals[None], present, self.real))
        return self._fits(fundamentals[None], present, state, np.zeros(1, int), np.ones(1, bool), np.inf)[0]

    def descend(self, starts: Iterable[Array], tol: float, steps: int) -> list[Fit]:
        """The fits come best first, without those that are degenerate."""
        alike, fits = defaultdict(list), []
        for start in starts:
            alike[self.distinct(start).tobytes()].append(start)
        for group in alike.values():
            present = self.distinct(group[0])
            if not present.size:
                fits.append(self.at(group[0]))
                continue
            columns = 4 * int(present.sum())
            step = max(
                BLOCK // (columns * (columns + self.record.sampling.size // 8) * len(self.record.by_channel.values)), 1
            )
            for first in range(0, len(group), step):
                land = TiedModes(self.record, np.array(group[first : first + step]), present, self.band, self.damped)
                points, state, iterations, converged = descend(land, tol, steps)
                fits += self._fits(land.fundamentals(points), present, state, iterations, converged, tol)
        return sorted((fit for fit in fits if np.isfinite(fit.misfit)), key=lambda fit: fit.misfit)

    def left_by(self, fit: Fit) -> Array:
        """The residual ``(C, n)``."""
        return residuals(self.record, [fit])[0]

    def noise(self, fit: Fit) -> tuple[Map | None, float]:
        """The filter that whitens the fit's residual, if that needs one; and the share of independent channels."""
        apart = self.record.by_channel
        fitted = Fitted.of(fit.exponents[None].repeat(len(apart.values), 0), len(apart.known), 0, 1)
        model: NoiseModel = fit_noise(
            Samples.of(apart), self.left_by(fit).reshape(apart.values.shape), fitted, self.white
        )
        return None if model.is_white.all() else model.whiten, float(model.channels.sum()) / self.channels

    def refine(self, starts: Iterable[Array], tol: float, steps: int, whiten: Map | None = None) -> Search[list[Fit]]:
        return at_once(self.whitened(whiten).descend(starts, tol, steps))

    def components(self, fit: Fit) -> list[Component]:
        owner = np.tile(np.nonzero(fit.ties.present)[0], self.cycle_rank)
        return [np.flatnonzero(owner == k).tolist() for k in range(len(fit.ties.fundamentals))]

    def parameters(self, fit: Fit | None, keep: Sequence[Component] | None = None) -> Array:
        if fit is None:
            return np.zeros(0, complex)
        return fit.ties.fundamentals if keep is None else fit.exponents[[component[0] for component in keep], 0]

    def unknowns(self, component: Component | None = None) -> float:
        """An overtone takes an amplitude, and no exponent."""
        amplitudes = self.cycle_rank * self.harmonics if component is None else len(component)
        return amplitudes + self.cycle_rank * (self.record.unknowns(self.damped) - 1)

    def errors(self, record: Record, fit: Fit, exponents: Array, residual: Array, reading: Reading) -> Errors:
        tie = tie_matrix(fit.ties.present, self.real)
        return standard_errors(record, exponents, len(fit.exponents), residual, reading, tie)

    def series(self, fit: Fit) -> tuple[Array, Array]:
        owner, order = (np.tile(index, self.cycle_rank) for index in np.nonzero(fit.ties.present))
        return order + 1, fit.ties.fundamentals.imag[owner]
