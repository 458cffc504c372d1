"""What is fitted: a stack of series on one sampling, and the limits set on their modes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lrframe.sampling.base import Sampling
from lrframe.support.linear import EPS, Array, Map

_SUMMING = 8  # roundings that solving for a model and summing it can add
MARGIN = 4  # times the rounding: a residual this small is an exact fit


@dataclass(frozen=True)
class Record:
    """Series that share positions and known columns.

    ``values`` is ``(B, C, n)``: the C channels of a series share its modes. ``weights`` is ``(B, n)``, zero at
    missing samples, or None where all are one. ``known`` is ``(p, n)``: the trend and the fixed frequencies.
    A record of one series serves any number of exponent sets at once. Through a measurement, ``known`` holds
    the columns as they are measured.

    Real data are fitted by complex exponentials that come in exact conjugate pairs, or are real on the sampling.
    """

    sampling: Sampling
    values: Array
    weights: Array | None
    known: Array
    band: Array | None = None  # the largest |Im θ| allowed on each axis, where there is a limit
    whiten: Map | None = None  # for generalised least squares on one series: it takes the place of the weights
    floor: Array | None = None  # the least |Im θ| on each axis at which a search starts a mode, if there is one
    channel_weights: Array | None = None  # (C, n), of one series whose channels differ; `weights` has their largest

    @property
    def real(self) -> bool:
        return self.values.dtype.kind != "c"

    @cached_property
    def memo(self) -> dict[str, Any]:
        """A store for what follows from the positions and the weights alone."""
        return {}

    @cached_property
    def by_channel(self) -> "Record":
        """With each channel as a series, if the channels have weights of their own."""
        if self.channel_weights is None:
            return self
        return replace(self, values=self.values.swapaxes(0, 1), weights=self.channel_weights, channel_weights=None)

    @property
    def searched(self) -> Array:
        """The largest |Im θ| at which to look for modes, on each axis."""
        return self.sampling.band if self.band is None else np.minimum(self.sampling.band, self.band)

    @cached_property
    def energy(self) -> Array:
        return self.misfit(self.values)

    @cached_property
    def observed(self) -> Array:
        """The number of samples in each series."""
        if self.weights is None:
            return np.full(len(self.values), self.sampling.size)
        return np.count_nonzero(self.weights, axis=1)

    @cached_property
    def live(self) -> slice | Array:
        """The samples that some series observes."""
        return slice(None) if self.weights is None or self.weights.all() else np.flatnonzero(self.weights.any(0))

    @cached_property
    def has_constant(self) -> bool:
        """Whether a known column holds the mean, or a measurement cancels it."""
        constant = self.sampling.constant
        return bool(not constant.any() or self.sampling.hidden(self.known - constant).any())

    def with_constant(self) -> "Record":
        return replace(self, known=np.vstack([self.known, self.sampling.constant]))

    def unknowns(self, damped: bool) -> float:
        return mode_size(self.sampling.ndim, damped, self.values.shape[1])

    def take(self, series: Array) -> "Record":
        if len(self.values) == 1:
            return self
        weights = None if self.weights is None else self.weights[series]
        return replace(self, values=self.values[series], weights=weights)

    def on_grid(self, values: Array) -> "Record | None":
        """A record of these values on the even grid that holds the samples or runs close to them, if there is one."""
        if self.sampling.is_grid:
            return self if values is self.values else replace(self, values=values)
        if self.sampling.near is None:
            return None
        grid, cells = self.sampling.near

        def moved(array: Array) -> Array:
            box = np.zeros((*array.shape[:-1], grid.size), array.dtype)
            box[..., cells] = array
            return box

        weights = np.ones((len(self.values), len(cells))) if self.weights is None else self.weights
        return Record(grid, moved(values), moved(weights), moved(self.known), self.band)

    def weigh(self, values: Array) -> Array:
        if self.channel_weights is not None:
            return values * self.channel_weights
        return values if self.weights is None else values * self.weights[:, None]

    def misfit(self, residual: Array) -> Array:
        return np.vecdot(residual, self.weigh(residual)).real.sum(1)

    def model(self, exponents: Array, coefficients: Array) -> Array:
        """The model ``(B, C, n)``, from coefficients ``(B, p + K, C)`` of the known and the anchored columns."""
        known = len(self.known)
        total = self.sampling.synthesise(exponents, coefficients[:, known:], self.real)
        return self.add_known(total, coefficients[:, :known])

    def residual(self, exponents: Array, coefficients: Array) -> Array:
        model = self.model(exponents, coefficients)
        return np.subtract(self.values, model, out=model)

    def add_known(self, total: Array, coefficients: Array) -> Array:
        if len(self.known):
            part = (coefficients.real if self.real and np.isrealobj(self.known) else coefficients).mT @ self.known
            total += part.real if self.real else part
        return total

    @cached_property
    def variation(self) -> Array:
        """The energy of each series about the means of its channels."""
        total = self.sampling.size if self.weights is None else self.weigh(np.ones((1, 1, 1))).sum(2)
        return self.misfit(self.values - (self.weigh(self.values).sum(2) / total)[..., None])

    def rounding(self, exponents: Array) -> Array:
        """How far rounding can move the model, in the weighted norm."""
        return self.mode_rounding(exponents) + _SUMMING * self.offset_rounding

    def mode_rounding(self, exponents: Array) -> Array:
        """The part of that which is due to the variation. Phases of many radians lose digits."""
        turns = np.abs(exponents.imag).sum(-1).max(-1, initial=0)
        return EPS * np.sqrt(self.variation) * (_SUMMING + turns)

    @property
    def offset_rounding(self) -> Array:
        """The weighted norm of one rounding of each sample, which an offset sets if it is large."""
        return EPS * np.sqrt(self.energy)

    def exact_norm(self, exponents: Array, margin: float = MARGIN) -> Array:
        """The weighted norm of a residual that is rounding alone.

        The ``margin`` is that of the modes. It would let a large offset pass off the signal as rounding.
        """
        return margin * self.mode_rounding(exponents) + MARGIN * self.offset_rounding


def mode_size(ndim: int, damped: bool, channels: int) -> float:
    """The samples of each channel that a free mode takes. A complex sample holds two real numbers."""
    return 1 + ndim * (1 if damped else 0.5) / channels
