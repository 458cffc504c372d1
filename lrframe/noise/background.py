"""The one model of the noise: a smooth background, fitted to a residual by maximum likelihood.

It is a chain of up to three filters that make the residual white. Each is there only if it earns its price.

1. Off a complete grid, a memory, which knows the positions of the samples.
2. A smooth spectrum, of what is left, in the order of the samples.
3. On a line, an envelope, for noise that grows towards either end.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, signal

from lrframe.noise.autoregression import Autoregression
from lrframe.noise.cosine import fit_spectrum, transform
from lrframe.noise.filters import Filter, deviance
from lrframe.noise.profiles import Curve, Profile, best_curves, log_bins
from lrframe.noise.samples import Samples
from lrframe.sampling.grid import BLOCK
from lrframe.sampling.record import Record
from lrframe.support.linear import Array, power

_FEWEST = 8  # samples that can tell red noise from white
_HINT = 0.5  # of its price: the gain of a spectrum in the order of the samples, from which a memory is looked for
_QUIETEST = 1e-4  # of the mean variance: a stretch that is quieter still is mostly rounded to one value
_FURTHER = 1 / 3  # of its price, for what follows a first memory: red noise seldom has one time scale alone
_MILD = 3.5  # parameters: a spectrum with more is steeper than a random walk's, or has a hump
_TAPERED = 0.4  # of a record, when it is read for such a spectrum
_STEADY = 0.6  # of a line, covered: among bursts a few modes empty the lowest coefficients, like a high-pass filter
_PROBES = (0.03, 0.2, 0.7)  # of the highest frequency: where the leakage is measured


class Fitted(NamedTuple):
    """Where a fit has taken noise out of its residual."""

    exponents: Array  # (m, d)
    parameters: Array  # (m,): in samples of one channel

    @classmethod
    def of(cls, record: Record, exponents: Array, rank: int, damped: bool) -> "Fitted":
        """The trend at zero, and then the modes ``(..., K, d)``, of which the last ``rank`` are free."""
        *lead, count, ndim = exponents.shape
        each = [len(record.known) - count + rank, 1, record.unknowns(damped)]
        places = np.concatenate([np.zeros((*lead, 1, ndim)), exponents], -2)
        return cls(places, np.repeat(each, [1, count - rank, rank]))


class _Scaling(NamedTuple):
    """A filter that scales each sample or, given the shape of their box, each cosine."""

    spread: Array
    shape: tuple[int, ...] | None = None

    def _times(self, values: Array, factors: Array) -> Array:
        if self.shape is None:
            return values * factors
        return transform(transform(values, self.shape) * factors, self.shape, inverse=True)

    def apply(self, values: Array) -> Array:
        return self._times(values, 1 / self.spread)

    def undo_transposed(self, values: Array) -> Array:
        return self._times(values, self.spread)


@dataclass(frozen=True, eq=False)
class Background:
    """The covariance of the noise of one series, up to a factor, and the residual that it was fitted to."""

    samples: Samples
    innovations: Array  # (C, n): the whitened residual
    filters: tuple[Filter, ...] = ()
    price: float = 0.0  # of the filters' parameters, in deviance
    hump: float = 1.0  # the most by which the spectrum exceeds one that falls with frequency

    @property
    def white(self) -> bool:
        return not self.filters

    @cached_property
    def channels(self) -> float:
        return independent_channels(self.innovations)

    @cached_property
    def energy(self) -> float:
        return float(np.vdot(self.innovations, self.innovations).real)

    @cached_property
    def deviance(self) -> float:
        """-2 log likelihood of one channel, plus its share of the price."""
        log_determinant = 2 * sum(np.log(stage.spread).sum() for stage in self.filters)
        parts = 2 if np.iscomplexobj(self.innovations) else 1
        constant = self._whitened(self.samples.constant)
        return parts * float(deviance(self.innovations, constant, log_determinant)) + self.price / self.channels

    def then(self, stage: Filter, price: float, hump: float = 1.0) -> "Background":
        white, filters = stage.apply(self.innovations), (*self.filters, stage)
        return replace(self, innovations=white, filters=filters, price=self.price + price, hump=self.hump * hump)

    def of(self, residual: Array) -> "Background":
        """The same covariance, for another ``residual (C, cells)``."""
        return replace(self, innovations=self.whiten(residual))

    def _whitened(self, scaled: Array) -> Array:
        for stage in self.filters:
            scaled = stage.apply(scaled)
        return scaled

    def whiten(self, values: Array) -> Array:
        """The observed ``values (..., cells)``, filtered so that the noise in them is white."""
        return self._whitened(self.samples.gather(values))

    @property
    def flat(self) -> Array:
        """The whitened residual, put back at its samples: its periodogram has a flat background."""
        return self.samples.scatter(self.innovations)

    def _level(self, columns: Array) -> Array:
        norms = np.maximum(np.vecdot(columns, columns).real, 1e-300)
        for stage in self.filters:
            columns = stage.undo_transposed(columns)
        return np.vecdot(columns, columns).real / norms

    def level(self, exponents: Array) -> Array:
        """The expected periodogram at ``exponents (m, d)`` under this sampling, over the whitened noise's variance."""
        if self.white or not len(exponents):
            return np.ones(len(exponents))
        step = max(BLOCK // self.samples.sampling.size, 1)
        parts = (self.samples.columns(exponents[k : k + step]) for k in range(0, len(exponents), step))
        return np.concatenate([self._level(part) for part in parts])

    @cached_property
    def leakage(self) -> float:
        """The variance of an amplitude by least squares over the least possible, at its worst among a few probes.

        Gaps and the record's ends let strong noise leak to the frequencies where the noise is weak.
        """
        if self.white:
            return 1.0
        highest = np.minimum(self.samples.source.band, np.pi * self.samples.count)
        columns = self.samples.columns(1j * np.multiply.outer(_PROBES, highest))
        white = self._whitened(columns)
        return float((self._level(columns) * np.vecdot(white, white).real / np.vecdot(columns, columns).real).max())


def independent_channels(residual: Array) -> float:
    """The number of channels ``(C, n)``, counting those whose noise is correlated or weak as less than one."""
    if len(residual) == 1:
        return 1.0
    covariance = residual @ residual.T.conj()
    spread = np.vdot(covariance, covariance).real / max(np.trace(covariance).real, 1e-150) ** 2
    return float(1 / np.clip(spread - 0.5 / residual.shape[1], 1 / len(residual), 1))


def _worth(background: Background) -> float:
    """The real numbers that one sample of all the channels is worth."""
    return background.channels * (2 if np.iscomplexobj(background.innovations) else 1)


def _spectrum(background: Background, values: Array, used: Array, worth: float, price: float) -> Profile:
    squares = power(transform(values, background.samples.shape)).sum(0)
    squares[0] = 0  # the mean
    samples = background.samples
    steady = samples.sampling.ndim == 1 and samples.cover > _STEADY
    found = fit_spectrum(squares, samples.shape, used, worth, price, may_rise=steady)
    return found if found.variance is None else found._replace(variance=found.variance / found.variance.min())


def _with_spectrum(background: Background, used: Array, price: float) -> Background:
    found = _spectrum(background, background.innovations, used, _worth(background), price)
    if found.variance is None:
        return background
    return background.then(_Scaling(np.sqrt(found.variance), background.samples.shape), found.price, found.hump)


def _with_steep_spectrum(background: Background, used: Array, price: float) -> Background:
    """Read through a taper, which keeps the ends from leaking, and applied as an autoregression."""
    taper = signal.windows.tukey(background.samples.count, _TAPERED)
    efficiency = np.mean(taper**2) ** 2 / np.mean(taper**4)
    found = _spectrum(background, background.innovations * taper, used, efficiency * _worth(background), price)
    if found.variance is None:
        return background
    return background.then(Autoregression.of(found.variance), found.price, found.hump)


@lru_cache(maxsize=4)
def _from_either_end(count: int) -> list[Curve]:
    bins = log_bins(np.arange(1, count + 1) / count)
    return [Curve(bins), Curve(bins[::-1].copy())]


def _with_envelope(background: Background, price: float) -> Background:
    count, squares = background.samples.count, power(background.innovations).sum(0)
    found = best_curves(squares, _from_either_end(count), np.ones(count), _worth(background), price)
    if found.variance is None:
        return background
    variance = np.maximum(found.variance, _QUIETEST * found.variance.mean())
    return background.then(_Scaling(np.sqrt(variance / variance.min())), found.price)


def _unfitted(samples: Samples, fitted: Fitted | None) -> Array:
    """One for each cosine coefficient, but zero for the mean's and, on a line, the nearest to each fitted parameter."""
    used = np.ones(samples.count)
    used[0] = 0
    if fitted is None or samples.sampling.ndim > 1:
        return used
    places = np.sort(np.repeat(samples.places(fitted.exponents), np.rint(fitted.parameters).astype(int)))
    places = places[places < samples.count][: samples.count]
    if len(places):  # those that crowd each other spread out to both sides
        steps = np.arange(len(places))
        starts = optimize.isotonic_regression(places - steps).x.clip(0, samples.count - len(places))
        used[np.rint(starts).astype(int) + steps] = 0
    return used


def _likeliest(options: list[Background]) -> Background:
    return options[0] if len(options) == 1 else min(options, key=lambda option: option.deviance)


def fit_background(samples: Samples, residual: Array, fitted: Fitted | None, *, white: bool) -> Background:
    """The likeliest background of ``residual (C, cells)``, allowing for the price of its parameters."""
    scaled = samples.gather(residual)
    plain = Background(samples, scaled)
    if white or samples.count < _FEWEST or not plain.energy > 0:
        return plain
    used, price = _unfitted(samples, fitted), math.log(samples.count)  # Schwarz's, for each parameter
    coloured = _with_spectrum(plain, used, price)
    options = [coloured]
    if samples.regular:
        if samples.sampling.ndim == 1 and coloured.price > _MILD * price:
            options.append(_with_steep_spectrum(plain, used, price))
    elif not (coloured.white and _with_spectrum(plain, used, _HINT * price).white):
        memory, further = samples.memory(residual), _FURTHER * price
        first, *others = memory.fit(scaled, 2 * further / _worth(plain))
        remembering = plain.then(first, 2 * price)
        for stage in others:
            remembering = remembering.then(stage, 2 * further)
        options = [plain, coloured, _with_spectrum(remembering, used, further)]
    best = _likeliest(options)
    enveloped = _with_envelope(best, price) if samples.sampling.ndim == 1 else best
    if enveloped is best or best.white:
        return enveloped
    # Where a few loud samples have misled the spectrum, the envelope must come first.
    return _likeliest([enveloped, _with_spectrum(_with_envelope(plain, price), used, price)])
