"""Whole models, each scored under the background of its own residual."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lrframe.modes.inference.order.criterion import lone_price, mode_price, overtone_shares
from lrframe.modes.least_squares.refinement import Fit
from lrframe.modes.search.moves import residuals
from lrframe.modes.search.scheduler import Job, Search
from lrframe.modes.search.stages import Explorer
from lrframe.noise.background import Background, Fitted, fit_background
from lrframe.noise.samples import Samples
from lrframe.sampling.record import Record
from lrframe.support.linear import Array, Map

_LEAKY = 2.5  # a leakage above a complete random walk's, which is 2: least squares would then hide modes
_AFFORDABLE = 2**25  # samples times the square of the rank, up to which a fit may be whitened: 0.2 s a step
_CONVERGED, _SETTLED = (0.1, 2)  # in deviance: gains that end a refinement, and its turns with the background
_STEPS, _TURNS = 25, 3  # and the limits on both
_FINEST = 1e-12  # of a misfit: a gain that its rounding still shows
_HASTY = 6  # steps of a refinement that needs the size of the residual and not its last digits
_BRIEF = 16  # samples to an e-folding: about as far as the filters of the background reach in from an end
_ALIKE = 0.5  # noise variances between two whitened residuals, which moves no parameter by a standard error
_EVIDENT = 10  # prices: a background that rose to so high and narrow a peak would lose more than one of them
_CLEARANCE = 6 * np.pi, 4  # radians in the record, and rates of decay, beyond which a line has fallen to its skirts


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


def _rung(tolerance: float) -> float:
    """The next power of four below. The scheduler stacks only refinements whose tolerances are equal."""
    return 4.0 ** math.floor(math.log(tolerance, 4))


def _borrowed(residual: Array, kin: Sequence[Model]) -> Background | None:
    """The background of one of these models, if its residual is as good as the same."""
    for model in kin:
        background = model.background.of(residual)
        change = background.innovations - model.background.innovations
        if np.vdot(change, change).real * change.size < _ALIKE * background.energy:
            return background
    return None


def _unpriced(
    record: Record, arguments: Sequence[tuple[Fit, Samples, list[Model]]], damped: bool, white: bool
) -> list[Model]:
    fits = [fit for fit, _, _ in arguments]
    rest, models = residuals(record, fits), []
    exact = record.misfit(rest) <= record.exact_norm(np.array([fit.exponents for fit in fits])) ** 2
    for (fit, samples, kin), residual, done in zip(arguments, rest, exact.tolist(), strict=True):
        background = None if white or done else _borrowed(residual, kin)
        if background is None:
            fitted = Fitted.of(record, fit.exponents, fit.rank, damped)
            background = fit_background(samples, residual, fitted, white=white or done)
        models.append(Model(fit._replace(exact=done), background, background.deviance, None, residual))
    return models


@dataclass(frozen=True)
class Judge:
    """Fits and scores the models of one series. Like the explorer's, its steps are generators."""

    explorer: Explorer
    samples: Samples
    white: bool
    spare: float  # the samples that the known columns leave
    unknowns: float  # the samples that each mode takes
    channels: float = 1.0  # that are independent. It sets the prices, and so must not change from model to model
    seen: dict[int, float] = field(default_factory=dict)  # the least criterion so far at each rank

    @property
    def parts(self) -> int:
        """The real numbers in a sample."""
        return 1 if self.explorer.real else 2

    @property
    def cycle_size(self) -> int:
        """The rank of one oscillation."""
        return 2 if self.explorer.real else 1

    @cached_property
    def cycle_price(self) -> float:
        return mode_price(self.explorer.band, self.explorer.damped, self.channels)

    @property
    def brief(self) -> Explorer:
        return replace(self.explorer, tol=_rung(1 / self.samples.count), max_iter=_HASTY)

    def groups(self, fit: Fit) -> list[list[int]]:
        """The modes that come and go together: for real data, a pair."""
        twin = self.explorer.conjugates(fit)
        return [sorted({k, int(twin[k])}) for k in range(fit.rank) if k <= twin[k]]

    def left(self, rank: Any) -> Any:
        """The samples that are left to tell the noise by."""
        return np.maximum(self.spare - self.unknowns * rank, 0.5)

    def prices(self, fit: Fit, groups: list[list[int]]) -> Array:
        """Of these groups of the fit's modes, in a long record."""
        band, damped = self.explorer.band, self.explorer.damped
        lone = np.array([len(group) < self.cycle_size for group in groups], bool)
        first, prices = np.array([group[0] for group in groups], int), np.full(len(groups), self.cycle_price)
        for k in np.flatnonzero(lone):
            prices[k] = lone_price(len(band), damped, self.channels, fit.exponents[first[k]].imag.any())
        turns = np.abs(fit.exponents[first, 0].imag)
        cycles = np.flatnonzero(~lone & (turns > 2 * np.pi))
        if len(band) == 1 and len(cycles) > 1:
            shares = overtone_shares(turns[cycles], fit.loss[first[cycles]])
            prices[cycles[shares < 1]] = mode_price(band, damped, self.channels, shares.min())
        return prices

    def _above_noise(self, model: Model, modes: Array | slice) -> Array:
        """The energy of these modes over the expected periodogram of the noise there."""
        fit, background = model.fit, model.background
        columns, coefficients = self.samples.columns(fit.exponents[modes]), fit.coefficients[-fit.rank :][modes]
        energies = np.vecdot(columns, columns).real * np.vecdot(coefficients, coefficients).real
        noise = background.level(fit.exponents[modes]) * background.energy / self.samples.count
        return energies / np.maximum(noise, 1e-200)

    def _is_artefact(self, model: Model) -> bool:
        """Whether a brief mode at one end shows only after whitening, which must guess what lies beyond that end."""
        side = self.samples.count ** (1 / len(self.explorer.band))
        brief = np.abs(model.fit.exponents.real).max(1, initial=0) * _BRIEF > side
        if model.background.white or not brief.any():
            return False
        return bool((self._above_noise(model, brief) < self.cycle_price / 4).any())  # half of a significant peak

    def _price(self, model: Model) -> float:
        """Of all its modes. Each price grows as the samples run out, by the factor that makes it Fisher's exact test.

        Beyond the significant level, the amplitudes of further channels and the exponents in N-D pay Occam's factor, as
        noise of their size would in the background. Modes with so many parameters would otherwise describe red noise.
        """
        if self._is_artefact(model):
            return np.inf
        groups = sorted(self.groups(model.fit), key=len)
        ranks = np.cumsum([len(group) for group in groups])
        price = (self.prices(model.fit, groups) * (self.samples.count - 1) / self.left(ranks)).sum()
        ndim = len(self.explorer.band)
        parameters = self.parts * (1 - 1 / self.channels + (ndim / self.channels if ndim > 1 else 0))
        if parameters and model.rank:
            excess = self._above_noise(model, slice(None)) / (self.cycle_price / 2)
            price += parameters * np.log(np.maximum(excess, 1)).sum()
        return float(price)

    def judge(self, fits: Sequence[Fit], whiten: Map | None = None, known: Sequence[Model] = ()) -> Search[list[Model]]:
        """A fit that repeats one of the ``known`` models takes over its background."""
        options = self.explorer.damped, self.white
        kin = {fit.rank: [model for model in known if model.rank == fit.rank] for fit in fits}
        found = yield [Job(_unpriced, fit.rank, options, (fit, self.samples, kin[fit.rank])) for fit in fits]
        models = [model._replace(criterion=model.criterion + self._price(model), whiten=whiten) for model in found]
        for model in models:
            if model.criterion < self.seen.get(model.rank, np.inf):
                self.seen[model.rank] = model.criterion
        return models

    def whitening(self, model: Model) -> Map | None:
        """What to refine with near this model: its background, if plain least squares would do much worse."""
        affordable = self.samples.count * (model.rank + 2) ** 2 <= _AFFORDABLE
        return model.background.whiten if affordable and model.background.leakage > _LEAKY else None

    def refine(self, near: Model, starts: Iterable[Array], whiten: Map | None = None) -> Search[list[Fit]]:
        """Until the deviance settles, under a background like that of ``near``.

        A plain misfit is mostly the loudest noise, and must settle on the scale of the quietest.
        """
        tol = _CONVERGED / self.samples.count
        if whiten is None and not near.background.white:
            tol = max(tol * min(near.background.energy / self.samples.energy(near.residual), 1), _FINEST)
        explorer = replace(self.explorer, whiten=whiten, tol=_rung(tol), max_iter=_STEPS)
        return (yield from explorer.refine(starts, final=True))

    def models(self, near: Model, starts: Iterable[Array], whiten: Map | None = None) -> Search[list[Model]]:
        return (yield from self.judge((yield from self.refine(near, starts, whiten)), whiten))

    def settle(self, model: Model) -> Search[Model]:
        """Refine the modes under the background and the background under the modes, in turn."""
        for _ in range(_TURNS):
            whiten, before = self.whitening(model), model
            if whiten is None and model.whiten is None:
                break
            model = lowest([model, *(yield from self.models(model, [model.fit.exponents], whiten))])
            if model.criterion >= before.criterion - _SETTLED:
                break
        return model

    def apart(self, exponents: Array) -> bool:
        """Whether these are narrow lines on a well observed grid, clear of each other and of the ends of the band."""
        explorer = self.explorer
        if len(explorer.band) > 1 or explorer.aliases > 1 or self.samples.source is not self.samples.sampling:
            return False
        edge = 1j * self.samples.sampling.box.nyquist  # calendar months have none of their own, but lie near a grid
        lines = np.r_[exponents[:, 0], 0, edge, -edge]
        lines = lines[np.argsort(lines.imag)]
        rates = np.abs(lines.real)
        return bool((np.diff(lines.imag) > _CLEARANCE[0] + _CLEARANCE[1] * (rates[1:] + rates[:-1])).all())

    def evident(self, model: Model) -> bool:
        """Whether the modes are all so strong and apart that neither the background nor others could stand in."""
        if not self.apart(model.fit.exponents):
            return False
        return bool((self.gains(model) * self.cycle_size > _EVIDENT * self.cycle_price).all())

    def gains(self, model: Model) -> Array:
        """Wald's estimate of the rise in deviance without each mode, a cautious one since the others may move."""
        fit = model.fit
        energy: Array | float = fit.misfit
        if model.whiten is None:
            energy = model.background.energy * model.background.level(fit.exponents)
        with np.errstate(over="ignore"):
            return fit.strength * self.left(fit.rank) * self.parts / np.maximum(energy, 1e-300)
