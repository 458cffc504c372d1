"""Variable projection for modes whose exponents are whole multiples of a few fundamentals, on one axis."""

from typing import NamedTuple

import numpy as np

from lrframe.modes.least_squares.projection import Projection, project
from lrframe.modes.least_squares.refinement import DESCENT, quadratic, reach_at
from lrframe.sampling.base import MAX_GROWTH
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


class Joint(NamedTuple):
    """The projections of one series for S sets of exponents. Channels with weights of their own get a row each."""

    misfit: Array  # (S,)
    each: Projection  # with S·R rows
    rows: int  # R

    @classmethod
    def of(cls, record: Record, exponents: Array) -> "Joint":
        apart, count = record.by_channel, len(exponents)
        rows = len(apart.values)
        each = project(apart.take(np.tile(np.arange(rows), count)), exponents.repeat(rows, 0))
        return cls(each.misfit.reshape(count, rows).sum(1), each, rows)

    def _places(self, sets: Array) -> Array:
        return (np.arange(len(self.misfit))[sets, None] * self.rows + np.arange(self.rows)).ravel()

    def summed(self, values: Array) -> Array:
        return values.reshape(len(self.misfit), self.rows, *values.shape[1:]).sum(1)

    @property
    def coefficients(self) -> Array:
        count, (_, size, channels) = len(self.misfit), self.each.coefficients.shape
        grouped = self.each.coefficients.reshape(count, self.rows, size, channels)
        return grouped.swapaxes(1, 2).reshape(count, size, self.rows * channels)

    def importance(self) -> tuple[Array, Array]:
        loss, strength = self.each.importance()
        return self.summed(loss), self.summed(strength)

    def take(self, sets: Array) -> "Joint":
        return Joint(self.misfit[sets], self.each.take(self._places(sets)), self.rows)

    def put(self, sets: Array, other: "Joint") -> None:
        self.misfit[sets] = other.misfit
        self.each.put(self._places(sets), other.each)


class TiedModes:
    """The `Landscape` of one series' fundamentals that start at ``starts (B, K)``, with |Im θ| held within ``band``."""

    def __init__(self, record: Record, starts: Array, present: Array, band: tuple[float, float], damped: bool) -> None:
        self.record, self.present, self.real = record, present, record.real
        self.count, self.highest = present.shape
        self.tie, self.curved = tie_matrix(present, self.real), record.whiten is None
        decay = DESCENT.max_decay * record.sampling.span[0] / self.highest if damped else 0
        self.low = np.repeat([-decay, band[0]], self.count)
        self.high = np.repeat([min(MAX_GROWTH / self.highest, decay), band[1]], self.count)
        self.start = self._clip(np.concatenate([starts.real, starts.imag], 1))
        self.rounding = record.rounding(tied_exponents(starts, present, self.real))

    def fundamentals(self, points: Array) -> Array:
        return points[:, : self.count] + 1j * points[:, self.count :]

    def _signs(self, points: Array) -> Array:
        """The side of zero on which each frequency is held. For real data it is always the positive one."""
        turns = np.arange(2 * self.count) >= self.count
        return np.where((points < 0) & turns & (not self.real), -1, 1)

    def _clip(self, points: Array) -> Array:
        signs = self._signs(points)
        return signs * np.clip(signs * points, self.low, self.high)

    def at(self, points: Array, rows: Array) -> Joint:
        return Joint.of(self.record, tied_exponents(self.fundamentals(points), self.present, self.real))

    def quadratic(self, state: Joint, newton: Array) -> tuple[Array, Array]:
        gradient, hessian = map(state.summed, quadratic(state.each, 1, newton.repeat(state.rows)))
        return gradient @ self.tie, self.tie.T @ hessian @ self.tie

    def reach(self, points: Array) -> Array:
        return np.tile(reach_at(self.highest * points[:, : self.count]) / self.highest, 2)

    def free(self, points: Array, downhill: Array, rows: Array) -> Array:
        signs = self._signs(points)
        size, outward = signs * points, signs * downhill
        return ~(((size <= self.low) & (outward <= 0)) | ((size >= self.high) & (outward >= 0)))

    def symmetric(self, step: Array, rows: Array) -> Array:
        return step

    def moved(self, state: Joint, points: Array, move: Array, rows: Array) -> Array:
        return self._clip(points + move)
