"""Whole models, each under the background of its own residual, and the moves from one to the next."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from lrframe.exponentials.background import Background, Fitted, fit_background
from lrframe.exponentials.samples import Samples
from lrframe.exponentials.criterion import chance_gain, lone_price, mode_price
from lrframe.exponentials.moves import residuals
from lrframe.exponentials.periodogram import Peaks, peaks, scans
from lrframe.exponentials.record import Record, partners
from lrframe.exponentials.refinement import Fit
from lrframe.exponentials.scheduler import Job, Search
from lrframe.exponentials.search import Explorer
from lrframe.support.linear import Array, Map

_LEAKY = 2.5  # a leakage above a complete random walk's, which is 2: least squares would then hide modes
_AFFORDABLE = 2**27  # samples times the square of the rank, up to which a fit may be whitened: seconds for a step
_NEGLIGIBLE = 0.1  # in deviance: a refinement that gains less has settled
_SHORT = 64  # samples, below which no test can tell that a residual is noise
_HUMP = 2  # times the monotone background: a band so high may be a row of modes
_ROUGH = 2  # standard errors by which the variance of a periodogram may exceed that of noise
_ROUGHEST_NOISE = 0.05  # or this share, which the steps of the background leave in a long record
_ECHO = 0.3  # an autocorrelation that a misfit of the background does not leave; three repeats give 2/3
_BRIEF = 16  # samples to an e-folding, which the filters of the background reach in from an end
_NEAR_MISS = 0.1  # the chance of a peak that is too low for a mode, but may be one of many


class Model(NamedTuple):
    fit: Fit
    background: Background
    criterion: float  # the deviance of the residual under its background, plus the price of the modes
    whiten: Map | None  # that of the generalised least squares behind the fit; None for plain least squares
    residual: Array  # (C, n)

    @property
    def rank(self) -> int:
        return self.fit.rank


def lowest(models: Iterable[Model]) -> Model:
    """The least criterion. Among exact fits, the fewest modes."""
    return min(models, key=lambda model: (-np.inf if model.fit.exact else model.criterion, model.rank))


def _backgrounds(
    record: Record, arguments: Sequence[tuple[Fit, Samples]], damped: bool, white: bool
) -> list[tuple[Background, bool, Array]]:
    fits = [fit for fit, _ in arguments]
    rest = residuals(record, fits)
    exact = record.misfit(rest) <= (4 * record.rounding(np.array([fit.exponents for fit in fits]))) ** 2
    return [
        (
            fit_background(samples, own, Fitted.of(record, fit.exponents, fit.rank, damped), white=white or done),
            done,
            own,
        )
        for (fit, samples), own, done in zip(arguments, rest, exact.tolist(), strict=True)
    ]


def _flat_peaks(
    record: Record, arguments: Sequence[tuple[Model, Array]], count: int, floor: float, damped: bool
) -> list[Peaks]:
    flat = np.array([model.background.flat for model, _ in arguments])
    return peaks(record, flat, np.array([band for _, band in arguments]), count=count, floor=floor, damped=damped)


class _Texture(NamedTuple):
    """Of a whitened residual's periodogram, over its mean."""

    variance: float
    highest: float
    echo: float  # on a line of cells, the highest autocorrelation


def _textures(record: Record, models: Sequence[Model]) -> list[_Texture]:
    flat = np.array([model.background.flat for model in models])
    (scan,) = scans(record, flat, damped=False, coarse=True)
    power, echo = scan.power.reshape(len(models), -1), np.zeros(len(models))
    power /= np.maximum(power.mean(1, keepdims=True), 1e-300)
    if record.gridded and record.sampling.ndim == 1:
        echo = np.abs((fft.irfft if record.real else fft.ifft)(power)[:, 2:-1]).max(1)
    return list(map(_Texture, (power * power).mean(1) - 1, power.max(1), echo))


@dataclass(frozen=True)
class Judge:
    """Fits and scores the models of one series. Like the explorer's, its steps are generators."""

    explorer: Explorer
    samples: Samples
    white: bool
    spare: float  # the samples that the known columns leave
    unknowns: float  # the samples that each mode takes
    seen: dict[int, float] = field(default_factory=dict)  # the least criterion so far at each rank

    def groups(self, fit: Fit) -> list[list[int]]:
        """The modes that come and go together: for real data, a pair."""
        twin = partners(fit.exponents) if self.explorer.real else np.arange(fit.rank)
        return [sorted({k, int(twin[k])}) for k in range(fit.rank) if k <= twin[k]]

    def left(self, rank: Any) -> Any:
        """The samples that are left to tell the noise by."""
        return np.maximum(self.spare - self.unknowns * rank, 0.5)

    def prices(self, groups: list[list[int]], channels: float) -> Array:
        """Of these groups of modes, in a long record."""
        explorer = self.explorer
        lone = [explorer.real and len(group) == 1 for group in groups]
        return np.where(lone, lone_price(len(explorer.band), explorer.damped, channels), self.cycle_price(channels))

    def cycle_price(self, channels: float) -> float:
        return mode_price(self.explorer.band, self.explorer.damped, channels)

    def _total_price(self, fit: Fit, channels: float) -> float:
        """Each price grows as the samples run out, by the factor that makes it Fisher's exact test."""
        groups = sorted(self.groups(fit), key=len)
        ranks = np.cumsum([len(group) for group in groups])
        return float((self.prices(groups, channels) * (self.samples.count - 1) / self.left(ranks)).sum())

    def _is_artefact(self, fit: Fit, background: Background) -> bool:
        """Whether a brief mode at one end shows only after whitening, which must guess what lies beyond that end."""
        brief = np.abs(fit.exponents.real).max(1, initial=0) * _BRIEF > self.samples.count ** (1 / len(self.explorer.band))
        if background.white or not brief.any():
            return False
        columns, coefficients = self.samples.columns(fit.exponents[brief]), fit.coefficients[-fit.rank :][brief]
        energies = np.vecdot(columns, columns).real * np.vecdot(coefficients, coefficients).real
        noise = background.level(fit.exponents[brief]) * background.energy / self.samples.count
        return bool((energies < noise * self.cycle_price(background.channels) / 4).any())

    def judge(self, fits: Sequence[Fit], whiten: Map | None = None) -> Search[list[Model]]:
        options = self.explorer.damped, self.white
        found = yield [Job(_backgrounds, fit.rank, options, (fit, self.samples)) for fit in fits]
        models = []
        for fit, (background, exact, residual) in zip(fits, found, strict=True):
            criterion = background.deviance + self._total_price(fit, background.channels)
            if self._is_artefact(fit, background):
                criterion = np.inf
            elif criterion < self.seen.get(fit.rank, np.inf):
                self.seen[fit.rank] = criterion
            models.append(Model(fit._replace(exact=exact), background, criterion, whiten, residual))
        return models

    def whitening(self, model: Model) -> Map | None:
        """What to refine with near this model: its background, if plain least squares would do much worse."""
        affordable = self.samples.count * (model.rank + 2) ** 2 <= _AFFORDABLE
        return model.background.whiten if affordable and model.background.leakage > _LEAKY else None

    def refine(self, starts: Iterable[Array], whiten: Map | None = None) -> Search[list[Fit]]:
        if whiten is None:
            return (yield from self.explorer.refine(starts))
        tol = _NEGLIGIBLE / self.samples.count
        return (yield from replace(self.explorer, whiten=whiten, tol=tol, max_iter=25).refine(starts, final=True))

    def models(self, starts: Iterable[Array], whiten: Map | None = None) -> Search[list[Model]]:
        return (yield from self.judge((yield from self.refine(starts, whiten)), whiten))

    def settle(self, model: Model) -> Search[Model]:
        """Refine the modes under the background and the background under the modes, in turn."""
        for _ in range(3):
            whiten, before = self.whitening(model), model
            if whiten is None and model.whiten is None:
                break
            model = lowest([model, *(yield from self.models([model.fit.exponents], whiten))])
            if model.criterion > before.criterion - 20 * _NEGLIGIBLE:
                break
        return model

    def plain_peaks(self, model: Model, count: int, floor: float) -> Search[Peaks]:
        return (yield from self.explorer.peaks([model.fit], count, floor))[0]

    def flat_peaks(self, model: Model, count: int, floor: float) -> Search[Peaks]:
        """The peaks that stand highest above the background."""
        explorer = self.explorer
        return (yield [Job(_flat_peaks, 0, (count, floor, explorer.damped), (model, explorer.band))])[0]

    def is_noise(self, model: Model) -> Search[bool]:
        """Whether the residual's periodogram scatters about a background without humps, as that of noise does."""
        background, count, explorer = model.background, self.samples.count, self.explorer
        if count < _SHORT or background.hump > _HUMP:
            return False
        (texture,) = yield [Job(_textures, 0, (), model)]
        bins, channels = count / 2 if explorer.real else count, background.channels
        rough = texture.variance * channels > 1 + max(_ROUGH * 2 / math.sqrt(bins), _ROUGHEST_NOISE)
        tries = np.prod(np.maximum(explorer.band / np.pi, 1))
        peaked = texture.highest > chance_gain(_NEAR_MISS / tries, channels) / 2
        repeats = texture.echo > max(math.sqrt(2 * math.log(count / _NEAR_MISS) / count), _ECHO)
        return not (rough or peaked or repeats)

    def white_gain(self, model: Model, larger: Model) -> float:
        """The fall in deviance from one model to the other, if the noise were white."""
        before, after = (max(self.samples.energy(each.residual), 1e-300) for each in (model, larger))
        return self.samples.count * (1 if self.explorer.real else 2) * math.log(before / after)

    def gains(self, model: Model) -> Array:
        """Wald's estimate of the rise in deviance without each mode, a cautious one since the others may move."""
        fit = model.fit
        energy: Array | float = fit.misfit
        if model.whiten is None:
            energy = model.background.energy * model.background.level(fit.exponents)
        with np.errstate(over="ignore"):
            return fit.strength * self.left(fit.rank) * (1 if self.explorer.real else 2) / np.maximum(energy, 1e-300)
