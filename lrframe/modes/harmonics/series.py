"""One series as a harmonic fit takes it, and the least-squares fit of any fundamentals to it."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lrframe.modes.least_squares.refinement import descend
from lrframe.modes.least_squares.tied import Projections, TiedModes, tied_exponents
from lrframe.sampling.record import Record
from lrframe.support.linear import Array

COINCIDENT = 1.0  # radians in the record: waves closer than this share over 90 % of their energy
_EXACT = 1e3  # times the rounding of the model: misfits below this differ by chance, and not by merit


class Tones(NamedTuple):
    """Fundamentals with their overtones, at or on the way to a local minimum of the misfit."""

    fundamentals: Array  # (K,)
    present: Array  # (K, H): the harmonics that are fitted
    misfit: float
    iterations: int = 0
    converged: bool = True


@dataclass(frozen=True)
class Series:
    """``parts`` holds a record for each group of channels that have the same weights."""

    parts: tuple[Record, ...]
    harmonics: int
    band: tuple[float, float]  # the least and the largest |Im θ| of a fundamental
    damped: bool
    white: bool
    held: Array  # the exponents of the known terms: zero for a trend

    @property
    def real(self) -> bool:
        return self.parts[0].real

    @property
    def channels(self) -> int:
        return sum(part.values.shape[1] for part in self.parts)

    @cached_property
    def numbers(self) -> int:
        """The real numbers in the data."""
        return sum(int(part.observed[0]) * part.values.shape[1] for part in self.parts) * (1 if self.real else 2)

    def spare(self, present: Array) -> int:
        """The real numbers that a fit with these harmonics leaves to the noise."""
        linear = len(self.parts[0].known) * (1 if self.real else 2) + 2 * int(present.sum())
        return self.numbers - linear * self.channels - len(present) * (2 if self.damped else 1)

    def floor(self, tones: Tones) -> float:
        """The misfit below which a fit is exact."""
        rounding = [part.exact_norm(self.exponents(tones)[None], _EXACT)[0] for part in self.parts]
        return max(float(np.linalg.norm(rounding)) ** 2, np.finfo(float).tiny)

    def with_values(self, values: list[Array]) -> "Series":
        return replace(self, parts=tuple(replace(p, values=v) for p, v in zip(self.parts, values, strict=True)))

    def lowest(self, exponents: Array) -> Array:
        """The exponents of least frequency that give the same waves on these samples."""
        turns, nyquist = exponents.imag, self.parts[0].sampling.nyquist[0]
        if nyquist < np.inf:
            turns = turns - 2 * nyquist * np.rint(turns / (2 * nyquist))
        return exponents.real + 1j * (np.abs(turns) if self.real else turns)

    def coincide(self, first: Array, second: Array) -> Array:
        """Whether the samples can hardly tell these waves apart."""
        apart = np.abs(self.lowest(first - second))
        if self.real:
            apart = np.minimum(apart, np.abs(self.lowest(first - second.conj())))
        return apart < COINCIDENT

    def distinct(self, fundamentals: Array) -> Array:
        """The harmonics ``(K, H)`` to fit: not the overtones that fall on a known term or on a lower harmonic."""
        waves = np.outer(np.arange(1, self.harmonics + 1), fundamentals).ravel()
        lower = np.tril(self.coincide(waves[:, None], waves), -1)
        repeated = np.count_nonzero(np.hstack([lower, self.coincide(waves[:, None], self.held)]), axis=1) > 0
        repeated[: len(fundamentals)] = False
        return ~repeated.reshape(self.harmonics, -1).T

    def exponents(self, tones: Tones) -> Array:
        return tied_exponents(tones.fundamentals, tones.present, self.real)

    def projections(self, tones: Tones) -> Projections:
        return Projections.of(self.parts, self.exponents(tones)[None])

    def at(self, fundamentals: Array, present: Array | None = None) -> Tones:
        """The fit of the amplitudes alone."""
        tones = Tones(fundamentals, self.distinct(fundamentals) if present is None else present, np.inf)
        return tones._replace(misfit=float(self.projections(tones).misfit[0]))

    def models(self, tones: Tones) -> list[Array]:
        """That of each part, ``(1, C, n)``."""
        exponents, states = self.exponents(tones)[None], self.projections(tones).each
        return [part.model(exponents, state.coefficients) for part, state in zip(self.parts, states, strict=True)]

    def residuals(self, tones: Tones) -> list[Array]:
        return [part.values - model for part, model in zip(self.parts, self.models(tones), strict=True)]

    def refine(self, starts: Array, tol: float, steps: int) -> list[Tones]:
        """Descend from each of the ``starts (B, K)``. The fits come best first, without those that are degenerate."""
        alike, fits = defaultdict(list), []
        for start in starts:
            alike[self.distinct(start).tobytes()].append(start)
        for group in alike.values():
            present = self.distinct(group[0])
            land = TiedModes(self.parts, np.array(group), present, self.band, self.damped)
            points, state, iterations, converged = descend(land, tol, steps)
            ends = zip(land.fundamentals(points), state.misfit.tolist(), iterations, converged, strict=True)
            fits += [Tones(end, present, misfit, int(count), bool(done)) for end, misfit, count, done in ends]
        return sorted((fit for fit in fits if np.isfinite(fit.misfit)), key=lambda fit: fit.misfit)
