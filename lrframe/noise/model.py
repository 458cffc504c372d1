"""The one model of the noise: a smooth background, fitted to each residual of a batch by maximum likelihood.

It is a chain of up to three filters that make the residual white:

1. off a complete grid, a memory, which knows the positions of the samples;
2. a smooth spectrum, of what is left, in the order of the samples;
3. on a line, an envelope, for noise that grows towards either end.

Each is there only if it lowers the deviance by more than log n for each parameter, as in Schwarz's criterion.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import signal

from lrframe.noise.filters import Autoregression, Envelope, Filter, OneByOne, Spectral, deviance
from lrframe.noise.memory import fit_clouds, fit_line
from lrframe.noise.samples import Samples, cosines, rows_of
from lrframe.noise.spectra import Numbers, Profile, fit_envelope, fit_spectrum
from lrframe.sampling.base import BLOCK, partners
from lrframe.support.linear import Array, power


class _Settings(NamedTuple):
    fewest: int = 8  # samples that can tell red noise from white
    hint: float = 0.5  # of the penalty: the gain of a spectrum along the samples, from which a memory is looked for
    further: float = 1 / 3  # of the penalty, for what follows a first memory: red noise seldom has one time scale
    quietest: float = 1e-4  # of the mean variance: a stretch that is quieter still is mostly rounded to one value
    mild: float = 3.5  # parameters: a spectrum with more is steeper than a random walk's, or has a hump
    tapered: float = 0.4  # of a record, when it is read for such a spectrum
    steady: float = 0.6  # of a line, covered: among bursts a few modes empty the lowest cosines, as a filter would
    probes: tuple[float, ...] = (0.03, 0.2, 0.7)  # of the highest frequency: where the leakage is measured


_SETTINGS = _Settings()


class Fitted(NamedTuple):
    """Where a fit has taken noise out of its residual."""

    exponents: Array  # (B, m, d)
    parameters: Array  # (m,): in samples of one channel

    @classmethod
    def of(cls, exponents: Array, terms: int, free: int, each: float) -> "Fitted":
        """The trend's ``terms`` at zero, and then the modes. The last ``free`` take ``each``, and the others one."""
        batch, count, ndim = exponents.shape
        places = np.concatenate([np.zeros((batch, 1, ndim)), exponents], 1)
        return cls(places, np.repeat([terms, 1, each], [1, count - free, free]))


def independent_channels(residual: Array) -> Array:
    """The number of channels in ``(B, C, n)``, counting those whose noise is correlated or weak as less than one."""
    batch, channels, _ = residual.shape
    if channels == 1:
        return np.ones(batch)
    covariance, count = residual @ residual.mT.conj(), np.maximum(np.count_nonzero(residual.any(1), axis=1), 1)
    spread = power(covariance).sum((1, 2)) / np.maximum(np.trace(covariance, 0, 1, 2).real, 1e-150) ** 2
    return 1 / np.clip(spread - 0.5 / count, 1 / channels, 1)


class _Stage(NamedTuple):
    rows: Array  # the series that have this filter
    filter: Filter

    def within(self, places: Array) -> "_Stage":
        """For the series that have a new place, which is negative for the others."""
        own = np.flatnonzero(places[self.rows] >= 0)
        return _Stage(places[self.rows[own]], self.filter if len(own) == len(self.rows) else self.filter.take(own))


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The covariance of each series' noise, up to a factor, and the residual that it was fitted to."""

    samples: Samples
    whitened: Array  # (B, C + 1, m): the residual's channels, and then the constant
    penalty: Array  # (B,): for the filters' parameters, in deviance
    hump: Array  # (B,): the most by which the spectrum exceeds one that falls with frequency
    log_determinant: Array  # (B,)
    stages: tuple[_Stage, ...] = ()

    @classmethod
    def white(cls, samples: Samples, residual: Array) -> "NoiseModel":
        scaled, batch = samples.gather(residual), len(residual)
        both = np.empty((batch, scaled.shape[1] + 1, samples.width), scaled.dtype)
        both[:, :-1], both[:, -1] = scaled, samples.constant
        return cls(samples, both, np.zeros(batch), np.ones(batch), np.zeros(batch))

    @property
    def is_white(self) -> Array:
        return self.penalty == 0

    @property
    def innovations(self) -> Array:
        return self.whitened[:, :-1]

    @cached_property
    def flat(self) -> Array:
        """The whitened residual, put back at its samples: its periodogram has a flat background."""
        return self.samples.scatter(self.innovations)

    @cached_property
    def channels(self) -> Array:
        return independent_channels(self.innovations)

    @property
    def worth(self) -> Array:
        """The real numbers that one sample of all the channels is worth."""
        return self.channels * self._parts

    @property
    def _parts(self) -> int:
        return 2 if np.iscomplexobj(self.whitened) else 1

    @cached_property
    def energy(self) -> Array:
        return np.vecdot(self.innovations, self.innovations).real.sum(1)

    @cached_property
    def deviance(self) -> Array:
        """-2 log likelihood of one channel, plus its share of the penalty."""
        own = deviance(self.innovations, self.whitened[:, -1], self.log_determinant, self.samples.count)
        return self._parts * own + self.penalty / self.channels

    def then(self, rows: Array, stage: Filter, penalty: Array, hump: Array | float = 1.0) -> "NoiseModel":
        """With a further filter for these series."""
        fields = [array.copy() for array in (self.whitened, self.penalty, self.hump, self.log_determinant)]
        fields[0][rows] = stage.apply(self.whitened[rows])
        fields[1][rows] += penalty
        fields[2][rows] *= hump
        fields[3][rows] += 2 * np.log(stage.spread).sum(1)
        return NoiseModel(self.samples, fields[0], fields[1], fields[2], fields[3], (*self.stages, _Stage(rows, stage)))

    def or_likelier(self, other: "NoiseModel", rows: Array) -> "NoiseModel":
        """With the other's model for those of these series for which it has the lower deviance."""
        wins = np.zeros(len(self.penalty), bool)
        wins[rows] = other.deviance[rows] < self.deviance[rows]
        if wins.all() or not wins.any():
            return other if wins.any() else self
        places = np.arange(len(wins))
        stages = [stage.within(np.where(wins, -1, places)) for stage in self.stages]
        stages += [stage.within(np.where(wins, places, -1)) for stage in other.stages]
        whitened = np.where(wins[:, None, None], other.whitened, self.whitened)
        penalty, hump = np.where(wins, other.penalty, self.penalty), np.where(wins, other.hump, self.hump)
        log_determinant = np.where(wins, other.log_determinant, self.log_determinant)
        return NoiseModel(
            self.samples, whitened, penalty, hump, log_determinant, tuple(s for s in stages if len(s.rows))
        )

    def take(self, rows: Array) -> "NoiseModel":
        if len(rows) == len(self.penalty):
            return self
        places = np.full(len(self.penalty), -1)
        places[rows] = np.arange(len(rows))
        stages = tuple(own for stage in self.stages if len((own := stage.within(places)).rows))
        fields = (array[rows] for array in (self.whitened, self.penalty, self.hump, self.log_determinant))
        return replace(NoiseModel(self.samples.take(rows), *fields), stages=stages)  # type: ignore[arg-type]

    def _norms(self, name: str, values: Array) -> Array:
        """The squared norms ``(B, L)`` of what the method of this name makes of ``values (B or 1, L, m)``."""
        batch = len(self.penalty)
        last, norms = np.full(batch, -1), np.vecdot(values, values).real * np.ones((batch, 1))
        for k, (rows, _) in enumerate(self.stages):
            last[rows] = k
        owned = False
        for k, (rows, stage) in enumerate(self.stages):
            if isinstance(stage, Spectral) and len(ends := np.flatnonzero(last[rows] == k)):
                norms[rows[ends]] = stage.take(ends).norms(rows_of(values, rows[ends]), -2 if name == "apply" else 2)
                rows, stage = rows[rest := np.flatnonzero(last[rows] > k)], stage.take(rest)
            if len(rows):
                values, owned = values if owned else np.array(np.broadcast_to(values, (batch, *values.shape[1:]))), True
                values[rows] = passed = getattr(stage, name)(values[rows])
                norms[rows] = np.vecdot(passed, passed).real
        return norms

    def whiten(self, values: Array) -> Array:
        """Filter ``values (S·B, L, cells)`` so that the noise in them is white. The series come round S times."""
        batch, (count, lines, cells) = len(self.penalty), values.shape
        grouped = values.reshape(count // batch, batch, lines, cells).swapaxes(0, 1)
        white = self.samples.gather(grouped.reshape(batch, count // batch * lines, cells))
        for rows, stage in self.stages:
            if len(rows) == batch:
                white = stage.apply(white)
            else:
                white = white.copy()
                white[rows] = stage.apply(white[rows])
        white = white.reshape(batch, count // batch, lines, self.samples.width).swapaxes(0, 1)
        return white.reshape(count, lines, self.samples.width)

    def spectrum(self, exponents: Array, paired: bool = False) -> Array:
        """The expected periodogram ``(B, K)`` at each mode, over the variance of the whitened noise.

        It holds what leaks in through the gaps and the ends. Exponents that are ``paired``, as those of real data are,
        need only real arithmetic.
        """
        if not self.stages:
            return np.ones((len(self.penalty), exponents.shape[1]))
        norms, variances = np.zeros((2, len(self.penalty), exponents.shape[1]))
        step = max(BLOCK // self.samples.sites.size, 1)
        for start in range(0, exponents.shape[1], step):
            part = slice(start, start + step)
            columns = self.samples.columns(exponents[:, part], hartley=paired)
            norms[:, part], variances[:, part] = (
                np.vecdot(columns, columns).real,
                self._norms("undo_transposed", columns),
            )
        if paired:
            twin = np.arange(len(norms))[:, None], partners(exponents)
            norms, variances = (norms + norms[twin]) / 2, (variances + variances[twin]) / 2
        return np.where(self.is_white[:, None], 1, variances / np.maximum(norms, 1e-300))

    @cached_property
    def leakage(self) -> Array:
        """The variance of an amplitude by least squares over the least possible, at its worst among a few probes.

        Gaps and the record's ends let strong noise leak to the frequencies where the noise is weak.
        """
        if not self.stages:
            return np.ones(len(self.penalty))
        highest = np.minimum(self.samples.source.band, np.pi * self.samples.count[:, None])
        columns = self.samples.columns(1j * np.array(_SETTINGS.probes)[:, None] * highest[:, None])
        both = self._norms("undo_transposed", columns) * self._norms("apply", columns)
        return (both / np.maximum(np.vecdot(columns, columns).real, 1e-150) ** 2).max(1)


class _Search(NamedTuple):
    """The steps that add a filter to the model of some series, where it is worth its penalty."""

    samples: Samples
    used: Array  # (B, m): the cosine coefficients that hold noise
    penalty: Array  # (B,): of a parameter

    def spectrum(self, model: NoiseModel, rows: Array, share: float = 1.0, taper: Array | None = None) -> Profile:
        samples, values, worth = self.samples, model.innovations[rows], model.worth[rows]
        if taper is not None:
            values, worth = values * taper, worth * np.mean(taper**2) ** 2 / np.mean(taper**4)
        count = rows_of(samples.count, rows)
        squares = power(cosines(values, count, samples.shape)).sum(1)
        squares[:, 0] = 0  # the mean
        steady = (rows_of(samples.cover, rows) > _SETTINGS.steady) & (samples.sites.ndim == 1)
        numbers = Numbers(squares, self.used[rows], worth, share * self.penalty[rows])
        return fit_spectrum(numbers, count, samples.shape, samples.sites.size, steady)

    def _spread(self, variance: Array, rows: Array) -> Array:
        """Standard deviations from one up, and one in the padding."""
        present = rows_of(self.samples.root, rows) > 0
        return np.sqrt(np.where(present, variance / np.where(present, variance, np.inf).min(1, keepdims=True), 1))

    def with_spectrum(self, model: NoiseModel, rows: Array, share: float = 1.0) -> NoiseModel:
        found = self.spectrum(model, rows, share)
        if not (kept := found.penalty > 0).any():
            return model
        rows = rows[kept]
        stage = Spectral(
            self._spread(found.variance[kept], rows), rows_of(self.samples.count, rows), self.samples.shape
        )
        return model.then(rows, stage, found.penalty[kept], found.hump[kept])

    def with_steep_spectrum(self, model: NoiseModel, rows: Array) -> NoiseModel:
        """Read through a taper, which keeps the ends from leaking, and applied as an autoregression."""
        found = self.spectrum(model, rows, taper=_taper(self.samples.width))
        if not (kept := found.penalty > 0).any():
            return model
        filters = [Autoregression.of(variance / variance.min()) for variance in found.variance[kept]]
        return model.then(rows[kept], OneByOne(filters, self.samples.width), found.penalty[kept], found.hump[kept])

    def with_memory(self, model: NoiseModel, rows: Array) -> NoiseModel:
        samples, scaled, first = self.samples.take(rows), model.innovations[rows], 2 * self.penalty[rows]
        if samples.sites.ndim > 1:
            return model.then(rows, fit_clouds(samples, scaled), first)
        steps = samples.steps * samples.sites.span[0] if samples.sites.is_grid else samples.steps
        second = _SETTINGS.further * first
        filters = fit_line(scaled, steps, samples.root, second / model.worth[rows]).filters(steps, samples.root)
        for (own, stage), penalty in zip(filters, (first, second), strict=False):
            model = model.then(rows[own], stage, penalty[own])
        return model

    def with_envelope(self, model: NoiseModel, rows: Array) -> NoiseModel:
        samples, squares = self.samples, power(model.innovations[rows]).sum(1)
        present = np.broadcast_to(rows_of(samples.root, rows) > 0, squares.shape)
        numbers = Numbers(squares, 1.0 * present, model.worth[rows], self.penalty[rows])
        found = fit_envelope(numbers, rows_of(samples.count, rows), samples.sites.size)
        if not (kept := found.penalty > 0).any():
            return model
        variance = found.variance[kept]
        variance = np.maximum(variance, _SETTINGS.quietest * variance.mean(1, keepdims=True, where=present[kept]))
        return model.then(rows[kept], Envelope(self._spread(variance, rows[kept])), found.penalty[kept])

    def stationary(self, plain: NoiseModel, rows: Array) -> NoiseModel:
        """The likeliest model without an envelope."""
        coloured = self.with_spectrum(plain, rows)
        if self.samples.regular:
            steep = np.flatnonzero(coloured.penalty > _SETTINGS.mild * self.penalty)
            if len(steep) and self.samples.sites.ndim == 1:
                return coloured.or_likelier(self.with_steep_spectrum(plain, steep), steep)
            return coloured
        hinted = ~coloured.is_white
        if len(rest := rows[~hinted[rows]]):
            hinted[rest] = self.spectrum(plain, rest, _SETTINGS.hint).penalty > 0
        if not len(rows := np.flatnonzero(hinted)):
            return plain
        remembering = self.with_spectrum(self.with_memory(plain, rows), rows, _SETTINGS.further)
        return plain.or_likelier(coloured, rows).or_likelier(remembering, rows)


@lru_cache(maxsize=4)
def _taper(size: int) -> Array:
    return signal.windows.tukey(size, _SETTINGS.tapered)


def _unfitted(samples: Samples, fitted: Fitted | None, batch: int) -> Array:
    """One for each cosine coefficient, but zero for the mean's and, on a line, the nearest to each fitted parameter."""
    count, used = samples.count[:, None], np.zeros((batch, samples.width + 1))
    used[:, 1:-1] = np.arange(1, samples.width) < count
    if fitted is not None and samples.sites.ndim == 1 and (repeats := np.rint(fitted.parameters).astype(int)).any():
        places = np.sort(np.repeat(samples.places(fitted.exponents), repeats, 1), 1)
        steps = np.arange(places.shape[1])
        inside = (places < count) & (steps < count)
        starts = np.where(inside, places - steps, 2 * samples.width)
        # Those that crowd each other spread out to both sides.
        starts = (np.maximum.accumulate(starts, 1) + np.minimum.accumulate(starts[:, ::-1], 1)[:, ::-1]) / 2
        cells = np.rint(starts.clip(0, count - inside.sum(1, keepdims=True))).astype(int) + steps
        used[np.arange(batch)[:, None], np.where(inside, cells, -1)] = 0
    return used[:, :-1]


def fit_noise(samples: Samples, residual: Array, fitted: Fitted | None, white: Array | bool = False) -> NoiseModel:
    """The likeliest model of each ``residual (B, C, cells)``. That of the series marked ``white`` is not sought."""
    plain, batch = NoiseModel.white(samples, residual), len(residual)
    rows = np.flatnonzero((samples.count >= _SETTINGS.fewest) & (plain.energy > 0) & np.logical_not(white))
    if not len(rows):
        return plain
    search = _Search(samples, _unfitted(samples, fitted, batch), np.log(samples.count) * np.ones(batch))
    stationary = search.stationary(plain, rows)
    if samples.sites.ndim > 1:
        return stationary
    best = search.with_envelope(stationary, rows)
    # Where a few loud samples have misled the spectrum, the envelope must come first.
    if len(rows := np.flatnonzero((best.penalty > stationary.penalty) & ~stationary.is_white)):
        best = best.or_likelier(search.with_spectrum(search.with_envelope(plain, rows), rows), rows)
    return best
