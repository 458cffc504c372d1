"""Variable projection for modes whose exponents are whole multiples of a few fundamentals, on one axis."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrframe.modes.least_squares.projection import Projection, project
from lrframe.modes.least_squares.refinement import DECAY, GROWTH, quadratic, reach_at
from lrframe.sampling.record import Record
from lrframe.support.linear import Array


def multiples(present: Array) -> Array:
    """The matrix ``(M, K)`` from K fundamentals to their harmonics that are ``present (K, H)``."""
    owner, order = np.nonzero(present)
    return (order + 1.0)[:, None] * (owner[:, None] == np.arange(len(present)))


def tied_exponents(fundamentals: Array, present: Array, real: bool) -> Array:
    """The exponents ``(..., ·, 1)`` of the harmonics of ``fundamentals (..., K)``, and then of any conjugates."""
    owner, order = np.nonzero(present)
    exponents = fundamentals[..., owner] * (order + 1)
    return (np.concatenate([exponents, exponents.conj()], -1) if real else exponents)[..., None]


def tie_matrix(present: Array, real: bool) -> Array:
    """`tied_exponents` as a matrix, between vectors of the real parts and then the imaginary."""
    each = multiples(present)
    rates, turns = (np.vstack([each, each]), np.vstack([each, -each])) if real else (each, each)
    return np.block([[rates, 0 * turns], [0 * rates, turns]])


class Projections(NamedTuple):
    """One for each of the records that share the exponents, and their total misfit."""

    misfit: Array
    each: list[Projection]

    @classmethod
    def of(cls, records: Sequence[Record], exponents: Array) -> "Projections":
        each = [project(record, exponents) for record in records]
        return cls(np.sum([state.misfit for state in each], 0), each)

    def take(self, rows: Array) -> "Projections":
        return Projections(self.misfit[rows], [state.take(rows) for state in self.each])

    def put(self, rows: Array, other: "Projections") -> None:
        self.misfit[rows] = other.misfit
        for state, new in zip(self.each, other.each, strict=True):
            state.put(rows, new)


class TiedModes:
    """The `Landscape` of fundamentals that start at ``starts (B, K)``, with the size of Im θ held within ``band``.

    Each of the ``records`` is one series, with weights and amplitudes of its own.
    """

    def __init__(
        self, records: Sequence[Record], starts: Array, present: Array, band: tuple[float, float], damped: bool
    ) -> None:
        self.records, self.present, self.real = records, present, records[0].real
        self.count, self.highest = present.shape
        self.tie, self.curved = tie_matrix(present, self.real), all(record.whiten is None for record in records)
        decay = DECAY * records[0].sampling.span[0] / self.highest if damped else 0
        self.low = np.repeat([-decay, band[0]], self.count)
        self.high = np.repeat([min(GROWTH / self.highest, decay), band[1]], self.count)
        self.start = self._clip(np.concatenate([starts.real, starts.imag], 1))
        exponents = tied_exponents(starts, present, self.real)
        self.rounding = np.linalg.norm([record.rounding(exponents) for record in records], axis=0)

    def fundamentals(self, points: Array) -> Array:
        return points[:, : self.count] + 1j * points[:, self.count :]

    def _signs(self, points: Array) -> Array:
        """The side of zero on which each frequency is held. For real data it is always the positive one."""
        turns = np.arange(2 * self.count) >= self.count
        return np.where((points < 0) & turns & (not self.real), -1, 1)

    def _clip(self, points: Array) -> Array:
        signs = self._signs(points)
        return signs * np.clip(signs * points, self.low, self.high)

    def at(self, points: Array, rows: Array) -> Projections:
        return Projections.of(self.records, tied_exponents(self.fundamentals(points), self.present, self.real))

    def quadratic(self, state: Projections, newton: Array) -> tuple[Array, Array]:
        gradient, hessian = map(sum, zip(*(quadratic(each, 1, newton) for each in state.each), strict=True))
        return gradient @ self.tie, self.tie.T @ hessian @ self.tie

    def reach(self, points: Array) -> Array:
        return np.tile(reach_at(self.highest * points[:, : self.count]) / self.highest, 2)

    def free(self, points: Array, downhill: Array, rows: Array) -> Array:
        signs = self._signs(points)
        size, outward = signs * points, signs * downhill
        return ~(((size <= self.low) & (outward <= 0)) | ((size >= self.high) & (outward >= 0)))

    def symmetric(self, step: Array, rows: Array) -> Array:
        return step

    def moved(self, state: Projections, points: Array, move: Array, rows: Array) -> Array:
        return self._clip(points + move)
