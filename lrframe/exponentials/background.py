"""The one model of the noise: a smooth background, fitted to a residual by maximum likelihood.

On a complete grid the background is a smooth spectrum. Elsewhere a process with a memory, which knows the positions,
comes first, and the smooth spectrum is fitted to its innovations in the order of the samples.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from lrframe.exponentials.cosine import Spectrum, fit_spectrum, transform
from lrframe.exponentials.grid import BLOCK, Grid, columns_at
from lrframe.exponentials.memory import Filter, Memory, deviance
from lrframe.exponentials.record import Record
from lrframe.support.linear import Array

_FEWEST = 8  # samples that can tell red noise from white
_HINT = 0.5  # of its price: the gain of a spectrum in the order of the samples, from which a memory is looked for
_WHITE = Spectrum(None, 0.0)


class Fitted(NamedTuple):
    """Where a fit has taken noise out of its residual."""

    exponents: Array  # (m, d)
    parameters: Array  # (m,): in samples of one channel

    @classmethod
    def of(cls, record: Record, exponents: Array, rank: int, damped: bool) -> "Fitted":
        """The trend at zero, and then the modes ``(..., K, d)``, of which the last ``rank`` are free."""
        *lead, count, ndim = exponents.shape
        each = [len(record.known) - count + rank, 1, record.unknowns(damped)]
        return cls(
            np.concatenate([np.zeros((*lead, 1, ndim)), exponents], -2), np.repeat(each, [1, count - rank, rank])
        )


def independent_channels(residual: Array) -> float:
    """The number of channels ``(C, n)``, counting those whose noise is correlated or weak as less than one."""
    if len(residual) == 1:
        return 1.0
    covariance = residual @ residual.T.conj()
    spread = np.vdot(covariance, covariance).real / max(np.trace(covariance).real, 1e-150) ** 2
    return float(1 / np.clip(spread - 0.5 / residual.shape[1], 1 / len(residual), 1))


def _along_a_path(positions: Array) -> Array:
    """An order that keeps neighbours close: along the line, or along Morton's curve."""
    if positions.shape[1] == 1:
        return np.argsort(positions[:, 0], kind="stable")
    ndim = positions.shape[1]
    bits = min(62 // ndim, 16)
    cells, key = (positions * (2**bits - 1)).astype(np.int64), np.zeros(len(positions), np.int64)
    for bit, axis in np.ndindex(bits, ndim):
        key |= (cells[:, axis] >> bit & 1) << (bit * ndim + axis)
    return np.argsort(key, kind="stable")


class Samples:
    """The observed samples of one series, in the order and with the weights in which the background takes them."""

    def __init__(self, record: Record, row: int = 0) -> None:
        sampling = self.sampling = record.sampling
        weights = None if record.weights is None else record.weights[row]
        self.count = int(record.observed[row])
        near = None if isinstance(sampling, Grid) else sampling.near
        grid = sampling if isinstance(sampling, Grid) else near[0] if near else None
        self.rows: slice | Array = slice(None)
        if grid is not None and self.count == grid.size:
            self.shape = grid.shape
            if near:
                self.rows = np.argsort(near[1])
        else:
            self.shape = (self.count,)
            seen = np.arange(sampling.size) if weights is None else np.flatnonzero(weights)
            self.rows = seen[_along_a_path(sampling.positions[seen])]
        self.weighted = weights is not None
        self.root = np.broadcast_to(1.0, self.count) if weights is None else np.sqrt(weights[self.rows])
        self.regular = grid is not None and self.count == grid.size and (grid.ndim > 1 or not self.weighted)

    @cached_property
    def memory(self) -> Memory:
        positions = self.sampling.positions[self.rows]
        if isinstance(self.sampling, Grid):
            positions = positions * self.sampling.span
        return Memory(positions, self.root)

    def gather(self, values: Array) -> Array:
        """The observed ``values (..., cells)``, scaled to one variance."""
        return values[..., self.rows] * self.root if self.weighted else values[..., self.rows]

    def energy(self, values: Array) -> float:
        scaled = self.gather(values)
        return float(np.vdot(scaled, scaled).real)

    def scatter(self, values: Array) -> Array:
        """The inverse of `gather`, with zero at missing samples."""
        cells = np.zeros((*values.shape[:-1], self.sampling.size), values.dtype)
        cells[..., self.rows] = values / self.root
        return cells

    def columns(self, exponents: Array) -> Array:
        if isinstance(self.sampling, Grid):
            return self.gather(self.sampling.columns(exponents[None])[0])
        return self.gather(columns_at(exponents, self.sampling.positions))


@dataclass(frozen=True, eq=False)
class Background:
    """The covariance of the noise of one series, up to a factor, and how well it explains one residual."""

    samples: Samples
    memory: Filter | None
    spectrum: Spectrum
    deviance: float  # -2 log likelihood of one channel, plus the price of the background's parameters
    energy: float  # of the whitened residual
    channels: float

    @property
    def white(self) -> bool:
        return self.memory is None and self.spectrum.variance is None

    def _whitened(self, scaled: Array) -> Array:
        if self.memory is not None:
            scaled = self.memory.apply(scaled)
        if self.spectrum.variance is not None:
            scaled = transform(scaled, self.samples.shape) / np.sqrt(self.spectrum.variance)
        return scaled

    def whiten(self, values: Array) -> Array:
        """``values (..., cells)`` in a basis where the noise is white."""
        return self._whitened(self.samples.gather(values))

    def flatten(self, values: Array) -> Array:
        """The whitened values, put back at their samples: a periodogram of them has a flat background."""
        if self.white:
            return values
        white = self.whiten(values)
        if self.spectrum.variance is not None:
            white = transform(white, self.samples.shape, inverse=True)
        return self.samples.scatter(white)

    def _level(self, columns: Array) -> Array:
        norms = np.maximum(np.vecdot(columns, columns).real, 1e-300)
        if self.memory is not None:
            columns = self.memory.undo_transposed(columns)
        if self.spectrum.variance is not None:
            columns = transform(columns, self.samples.shape) * np.sqrt(self.spectrum.variance)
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
        cycles = np.array(self.samples.shape, float) / 2 if self.samples.regular else self.samples.sampling.band / 6.3
        cycles = np.minimum(cycles, self.samples.count / 2)
        columns = self.samples.columns(2j * np.pi * np.multiply.outer([0.03, 0.2, 0.7], cycles))
        white = self._whitened(columns)
        return float((self._level(columns) * np.vecdot(white, white).real / np.vecdot(columns, columns).real).max())


def _spectrum(samples: Samples, scaled: Array, used: Array, worth: float, price: float) -> Spectrum:
    coefficients = transform(scaled, samples.shape)
    power = (coefficients.real**2 + coefficients.imag**2 if np.iscomplexobj(scaled) else coefficients**2).sum(0)
    power[0] = 0  # the mean
    found = fit_spectrum(power, samples.shape, used, worth, price)
    return found if found.variance is None else found._replace(variance=found.variance / found.variance.min())


def _judged(samples: Samples, scaled: Array, memory: Filter | None, spectrum: Spectrum, channels: float) -> Background:
    parts = 2 if np.iscomplexobj(scaled) else 1
    unjudged = Background(samples, memory, spectrum, 0.0, 0.0, channels)
    white, log_determinant, price = unjudged._whitened(scaled), 0.0, spectrum.price
    if memory is not None:
        log_determinant += 2 * np.log(memory.spread).sum()
        price += _price(samples)
    if spectrum.variance is not None:
        log_determinant += np.log(spectrum.variance).sum()
    total = parts * deviance(white, unjudged._whitened(np.array(samples.root)), log_determinant) + price / channels
    return Background(samples, memory, spectrum, total, float(np.vdot(white, white).real), channels)


def _price(samples: Samples) -> float:
    """In deviance, of a red background over a white one: Schwarz's, for the two parameters that matter most."""
    return 2 * math.log(samples.count)


def _unfitted(samples: Samples, exponents: Array, parameters: Array) -> Array:
    """One for each cosine coefficient, but zero for the mean's and, on a line, the nearest to each fitted parameter."""
    used = np.ones(samples.count)
    used[0] = 0
    if samples.sampling.ndim > 1:
        return used
    turns, nyquist = np.abs(exponents[:, 0].imag), samples.sampling.nyquist[0]
    if nyquist < np.inf:
        turns = np.abs((turns + nyquist) % (2 * nyquist) - nyquist)
    places = np.sort(np.repeat(turns / np.pi, np.rint(parameters).astype(int)))
    places = places[places < samples.count]
    if not len(places):
        return used
    # Those that crowd each other spread out to both sides.
    steps = np.arange(len(places))
    cells = np.rint(optimize.isotonic_regression(places - steps).x.clip(0, samples.count - len(places)) + steps)
    used[cells.astype(int).clip(0, samples.count - 1)] = 0
    return used


def fit_background(samples: Samples, residual: Array, fitted: Fitted | None, *, white: bool) -> Background:
    """The likeliest background of ``residual (C, cells)``, allowing for the price of its parameters."""
    scaled = samples.gather(residual)
    channels = independent_channels(scaled)
    if white or samples.count < _FEWEST:
        return _judged(samples, scaled, None, _WHITE, channels)
    worth, price = channels * (2 if np.iscomplexobj(scaled) else 1), _price(samples)
    used = _unfitted(samples, *(fitted or (np.zeros((0, 1)), np.zeros(0))))
    if samples.regular:
        return _judged(samples, scaled, None, _spectrum(samples, scaled, used, worth, price), channels)
    options = [_judged(samples, scaled, None, _WHITE, channels)]
    if _spectrum(samples, scaled, used, worth, _HINT * price).variance is not None:
        for memory in (None, samples.memory.fit(scaled)):
            rest = _spectrum(samples, scaled if memory is None else memory.apply(scaled), used, worth, price)
            options.append(_judged(samples, scaled, memory, rest, channels))
    return min(options, key=lambda option: option.deviance)
