"""What every sampling offers: the samples of exponentials, their sums and their products.

Positions u fill the unit cube, so the exponent θ of a mode exp(θ·u) counts e-foldings (Re θ) and radians (Im θ) in the
record. A mode's *column* is its samples, divided by its largest value in the cube, so that none can overflow.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from lrframe.support.linear import Array

MAX_GROWTH = 400.0  # e-foldings over the record: the amplitude at the origin must stay a normal float
BLOCK = 2**18  # complex numbers in one working block: small enough to stay in cache


def anchor(exponents: Array) -> Array:
    """The corner of the unit cube where each mode is largest. Columns equal 1 there, so none can overflow."""
    return (exponents.real > 0).astype(float)


def columns_at(exponents: Array, positions: Array) -> Array:
    """Anchored exponentials ``(..., K, n)`` from exponents ``(..., K, d)`` and positions ``(n, d)``."""
    phase = exponents @ positions.T
    phase -= (exponents * anchor(exponents)).sum(-1, keepdims=True)
    return np.exp(phase, out=phase)


def partners(exponents: Array) -> Array:
    """For real data, the index ``(..., K)`` of each mode's conjugate. A mode that is real alone is its own."""
    own = np.arange(exponents.shape[-2])
    match = (exponents[..., None, :] == exponents[..., None, :, :].conj()).all(-1) & (own[:, None] != own)
    return np.where(match.any(-1), match.argmax(-1), own) if len(own) else np.zeros(exponents.shape[:-1], int)


class Sampling(ABC):
    """How n samples see a signal on the unit cube of d dimensions."""

    size: int
    ndim: int
    span: Array  # (d,): about the number of steps along each axis
    band: Array  # (d,): the largest |Im θ| that is searched
    nyquist: Array  # (d,): half the period of Im θ, or infinity on an axis whose positions lie on no lattice
    positions: Array  # (n, d)
    near: Any = None  # an even grid that runs close to the samples, and the cell of each
    is_grid = False  # the samples are the cells of `box`
    is_measured = False  # the samples are the output of a linear operator

    @property
    @abstractmethod
    def box(self) -> Any:
        """The even `Grid` on which a Hankel matrix of the modes is defined."""

    @abstractmethod
    def synthesise(self, exponents: Array, coefficients: Array, real: bool) -> Array:
        """The sums ``(B, C, n)`` of the columns of ``exponents (B, K, d)``, with ``coefficients (B, K, C)``."""

    @abstractmethod
    def gram(self, exponents: Array, weights: Array | None = None) -> Array:
        """The Gram matrices ``(B, K, K)`` of the columns, under ``weights (B, n)``."""

    @property
    def is_gridded(self) -> bool:
        """Whether the samples lie on an even grid, or close to one."""
        return self.is_grid or self.near is not None

    @property
    def sites(self) -> "Sampling":
        """Where the noise of the samples lies."""
        return self

    @property
    def signal_positions(self) -> Array:
        """The positions ``(m, d)`` at which the signal must be known to give the samples."""
        return self.positions

    @property
    def centres(self) -> Array | None:
        """The position ``(n, d)`` that each sample stands for; None if they do not each see one part of the signal."""
        return self.positions

    def image(self, signals: Array) -> Array:
        """The samples ``(..., n)`` of signals ``(..., m)`` at those positions."""
        return signals

    def columns(self, exponents: Array) -> Array:
        """The columns ``(..., K, n)`` of ``exponents (..., K, d)``."""
        return columns_at(exponents, self.positions)

    @cached_property
    def constant(self) -> Array:
        """The samples of a signal that is one everywhere."""
        return np.ones(self.size)

    def hidden(self, images: Array) -> Array:
        """Which of these samples ``(..., n)``, of signals no larger than one, are rounding alone."""
        return np.logical_not(images.any(-1))

    @cached_property
    def path(self) -> Array:
        """An order of the samples that keeps neighbours close: along the line, or along Morton's curve."""
        if self.ndim == 1:
            return np.argsort(self.positions[:, 0], kind="stable")
        bits = min(62 // self.ndim, 16)
        cells, key = (self.positions * (2**bits - 1)).astype(np.int64), np.zeros(self.size, np.int64)
        for bit, axis in np.ndindex(bits, self.ndim):
            key |= (cells[:, axis] >> bit & 1) << (bit * self.ndim + axis)
        return np.argsort(key, kind="stable")
