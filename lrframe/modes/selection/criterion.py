"""The criterion that ranks fits of any order: each is scored under the noise model of its own residual.

    criterion = deviance + Σ threshold_k · (n − 1) / (samples left after component k)

The deviance is −2 log likelihood of one channel, with the noise model's own penalty. A component's threshold is what
noise alone gains in one record of a hundred, and the factor on it makes the test Fisher's exact one in a short record.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lrframe.modes.least_squares.refinement import Fit
from lrframe.modes.models.base import Component, ModeModel
from lrframe.modes.search.scheduler import Job, Search
from lrframe.noise.model import Fitted, NoiseModel, fit_noise
from lrframe.noise.samples import Samples
from lrframe.sampling.record import Record
from lrframe.support.linear import Array, Map, power


class _Settings(NamedTuple):
    leaky: float = 2.5  # a leakage above a complete random walk's, which is 2: least squares would then hide modes
    affordable: int = 2**25  # samples times the square of the rank, up to which a fit may be whitened: 0.2 s a step
    converged: float = 0.1  # in deviance: a gain that ends a refinement
    steps: int = 25  # of a refinement at most
    settled: float = 2  # in deviance: a gain that ends the turns between the modes and the noise model
    turns: int = 3  # at most
    finest: float = 1e-12  # of a misfit: a gain that its rounding still shows
    brief: int = 16  # samples to an e-folding: about as far as the filters of the noise model reach in from an end
    evident: float = 10  # thresholds: a background that rose to so high and narrow a peak would lose more than one
    overwhelming: float = 50  # thresholds, for a line that has others close by
    narrow: tuple[float, float] = (6 * np.pi, 4)  # radians in the record, and rates of decay, from a line to zero


_SETTINGS = _Settings()


class Backgrounds:
    """The noise models of the residuals of a stack of fits. What few of them need is computed when one asks.

    Channels with weights of their own have a noise model each, and count together as one series.
    """

    def __init__(self, record: Record, fits: Sequence[Fit], residual: Array, unknowns: float, white: Array) -> None:
        self.record, self.fits, self.linked = record, fits, record.channel_weights is not None
        self.exponents = np.array([fit.exponents for fit in fits])
        if self.linked:
            residual, self.exponents = residual.swapaxes(0, 1), self.exponents.repeat(residual.shape[1], 0)
        self.samples, self.residual = Samples.of(record.by_channel), residual
        fitted = Fitted.of(self.exponents, len(record.known), self.exponents.shape[1], unknowns)
        self.noise = noise = fit_noise(self.samples, residual, fitted, white)
        self.is_white = self._each(noise.is_white, np.all)
        self.deviance, self.energy = self._each(noise.deviance, np.mean), self._each(noise.energy, np.sum)
        self.hump, self.channels = self._each(noise.hump, np.max), self._each(noise.channels, np.sum)

    def _each(self, values: Array, pool: Any) -> list[Any]:
        return (pool(values, 0, keepdims=True) if self.linked else values).tolist()

    @cached_property
    def plain(self) -> list[tuple[float, float, float]]:
        """The deviance, the energy and the independent channels of each residual, if it is taken as white."""
        white = NoiseModel.white(self.samples, self.residual) if self.noise.stages else self.noise
        parts = (white.deviance, np.mean), (white.energy, np.sum), (white.channels, np.sum)
        return list(zip(*(self._each(*part) for part in parts), strict=True))

    @cached_property
    def flat(self) -> Array:
        return self.noise.flat.swapaxes(0, 1) if self.linked else self.noise.flat

    @cached_property
    def leakage(self) -> list[float]:
        return self._each(self.noise.leakage, np.max)

    @cached_property
    def levels(self) -> list[list[float]]:
        """The energy that the residual would have if all of it were as loud as the noise at each mode."""
        return self._each(self.noise.spectrum(self.exponents, self.record.real) * self.noise.energy[:, None], np.sum)

    @cached_property
    def heights(self) -> list[list[float]]:
        """The energy of each mode over the expected periodogram of the noise there."""
        count, columns = self.exponents.shape[1], self.samples.columns(self.exponents)
        squares = power(np.array([fit.coefficients[len(fit.coefficients) - count :] for fit in self.fits]))
        energies = np.vecdot(columns, columns).real * (squares[0].T if self.linked else squares.sum(2))
        energies = np.array(self._each(energies, np.sum))
        samples = self.samples.count.mean() if self.linked else self.samples.count[:, None]
        return (energies * samples / np.maximum(self.levels, 1e-200)).tolist()

    def whitener(self, row: int) -> Map:
        return (self.noise if self.linked else self.noise.take(np.array([row]))).whiten


@dataclass(eq=False)
class Scored:
    """A fit, with the noise model of its residual: one row of ``backgrounds``."""

    fit: Fit
    residual: Array  # (C, n)
    backgrounds: Backgrounds
    row: int
    components: list[Component] = field(default_factory=list)
    thresholds: list[float] = field(default_factory=list)
    criterion: float = 0.0
    whiten: Map | None = None  # that of the generalised least squares behind the fit; None for plain least squares
    peakless: bool = False  # the whitened residual is known to have no peak that is near to significant
    removals: dict[int, list["Scored"]] = field(default_factory=dict)  # the fits tried without each component

    @property
    def rank(self) -> int:
        return self.fit.rank

    @property
    def is_white(self) -> bool:
        return self.backgrounds.is_white[self.row]

    @property
    def energy(self) -> float:
        """That of the whitened residual."""
        return self.backgrounds.energy[self.row]

    @property
    def plain_energy(self) -> float:
        return self.backgrounds.plain[self.row][1]

    @property
    def hump(self) -> float:
        return self.backgrounds.hump[self.row]

    @property
    def flat(self) -> Array:
        return self.backgrounds.flat[self.row]

    @cached_property
    def whitener(self) -> Map:
        return self.backgrounds.whitener(self.row)

    def turns(self, component: Component) -> float:
        """The size of a component's Im θ."""
        return math.hypot(*self.fit.exponents[component[0]].imag.tolist())


def lowest(candidates: Iterable[Scored]) -> Scored:
    """The least criterion. Among exact fits, the fewest modes."""
    return min(candidates, key=lambda each: (-np.inf if each.fit.exact else each.criterion, each.rank))


def _scores(record: Record, arguments: Sequence[tuple[Fit, ModeModel]], white: bool) -> list[Scored]:
    if record.channel_weights is not None and len(arguments) > 1:
        return [scored for argument in arguments for scored in _scores(record, [argument], white)]
    fits, model = [fit for fit, _ in arguments], arguments[0][1]
    residual, exponents = record.values - model.synthesise(record, fits), np.array([fit.exponents for fit in fits])
    rounding = np.maximum(record.exact_norm(exponents) ** 2, [own.rounding(fit) for fit, own in arguments])
    exact = record.misfit(residual) <= rounding
    fits = [
        fit if fit.exact == done else fit._replace(exact=done) for fit, done in zip(fits, exact.tolist(), strict=True)
    ]
    backgrounds = Backgrounds(record, fits, residual, model.exponent_unknowns, exact | white)
    return [Scored(fit, residual[row], backgrounds, row) for row, fit in enumerate(fits)]


@dataclass(frozen=True)
class Criterion:
    """Fits and scores the candidates for one series. Like the model's, its steps are generators."""

    model: ModeModel
    white: bool  # the noise is taken as white
    spare: float  # the samples that the known columns leave
    channels: float = 1.0  # that are independent. It sets the thresholds, and so must not change from fit to fit
    seen: dict[int, float] = field(default_factory=dict)  # the least value so far at each rank

    @property
    def parts(self) -> int:
        """The real numbers in a sample."""
        return 1 if self.model.real else 2

    @property
    def numbers(self) -> int:
        """Those in a channel."""
        return self.parts * self.model.samples

    @cached_property
    def threshold(self) -> float:
        """That of a component that oscillates."""
        return self.model.threshold(self.channels)

    def left(self, components: Iterable[Component]) -> float:
        """The samples that these components leave to tell the noise by."""
        return max(self.spare - sum(map(self.model.unknowns, components)), 0.5)

    def note(self, rank: int, value: float) -> None:
        self.seen[rank] = min(value, self.seen.get(rank, np.inf))

    def _is_artefact(self, scored: Scored) -> bool:
        """Whether a brief mode at one end shows only after whitening, which must guess what lies beyond that end."""
        if scored.is_white:
            return False
        exponents = scored.fit.exponents
        side = self.model.samples ** (1 / exponents.shape[1])
        rates = np.abs(exponents.real).max(1, initial=0).tolist()
        brief = [own for own in scored.components if rates[own[0]] * _SETTINGS.brief > side]
        heights = scored.backgrounds.heights[scored.row] if brief else []
        return any(max(heights[k] for k in own) < self.threshold / 4 for own in brief)  # half of a significant peak

    def _penalty(self, scored: Scored) -> float:
        """Beyond the significant level, the amplitudes of further channels and the exponents in N-D pay Occam's factor.

        So does noise of their size in the background. Modes with so many parameters would otherwise describe red noise.
        """
        if self._is_artefact(scored):
            return np.inf
        total, left = 0.0, self.spare
        for component, threshold in sorted(
            zip(scored.components, scored.thresholds, strict=True), key=lambda pair: len(pair[0])
        ):
            left -= self.model.unknowns(component)
            total += threshold * (self.model.samples - 1) / max(left, 0.5)
        ndim = scored.fit.exponents.shape[1]
        parameters = self.parts * (1 - 1 / self.channels + (ndim / self.channels if ndim > 1 else 0))
        if parameters and scored.rank:
            heights = scored.backgrounds.heights[scored.row]
            total += parameters * sum(math.log(max(2 * height / self.threshold, 1)) for height in heights)
        return total

    def score(self, fits: Iterable[Fit], whiten: Map | None = None, white: bool = False) -> Search[list[Scored]]:
        """``whiten`` is the filter that the fits were made under. ``white`` spares the search for a noise model."""
        options = (self.white or white,)
        found: list[Scored] = yield [Job(_scores, len(fit.exponents), options, (fit, self.model)) for fit in fits]
        for scored in found:
            scored.whiten, scored.components = whiten, self.model.components(scored.fit)
            scored.thresholds = self.model.thresholds(scored.fit, scored.components, self.channels)
            scored.criterion = scored.backgrounds.deviance[scored.row] + self._penalty(scored)
            self.note(scored.rank, scored.criterion)
        return found

    def can_whiten(self, scored: Scored) -> bool:
        affordable = self.model.samples * (len(scored.fit.exponents) + 2) ** 2 <= _SETTINGS.affordable
        return affordable and self.model.may_whiten and not scored.is_white

    def whitening(self, scored: Scored) -> Map | None:
        """What to refine with near this fit: its noise model, if plain least squares would do much worse."""
        leaky = self.can_whiten(scored) and scored.backgrounds.leakage[scored.row] > _SETTINGS.leaky
        return scored.whitener if leaky else None

    def tolerance(self, near: Scored, whiten: Map | None) -> float:
        """Where the deviance settles. A plain misfit is mostly the loudest noise, and must settle like the least."""
        tol = _SETTINGS.converged / self.model.samples
        if whiten is None and not near.is_white:
            tol = max(tol * min(near.energy / near.plain_energy, 1), _SETTINGS.finest)
        return tol

    def refined(self, near: Scored, starts: Iterable[Any], whiten: Map | None = None) -> Search[list[Scored]]:
        """The scored fits from these starts, under noise like that of ``near``."""
        fits = yield from self.model.refine(starts, self.tolerance(near, whiten), _SETTINGS.steps, whiten)
        return (yield from self.score(fits, whiten))

    def settle(self, scored: Scored) -> Search[Scored]:
        """Refine the modes under the noise model and the noise model under the modes, in turn."""
        for _ in range(_SETTINGS.turns):
            whiten, before = self.whitening(scored), scored
            if whiten is None and scored.whiten is None:
                break
            scored = lowest([scored, *(yield from self.refined(scored, [self.model.parameters(scored.fit)], whiten))])
            if scored.criterion >= before.criterion - _SETTINGS.settled:
                break
        return scored

    def gains(self, scored: Scored) -> list[float]:
        """Wald's estimate of the rise in deviance without each component, a cautious one since the others may move."""
        if not scored.components:
            return []
        strength, factor = scored.fit.strength.tolist(), self.left(scored.components) * self.parts
        levels = scored.backgrounds.levels[scored.row] if scored.whiten is None else [scored.fit.misfit] * len(strength)
        return [factor * sum(strength[k] / max(levels[k], 1e-200) for k in own) for own in scored.components]

    def is_overwhelming(self, scored: Scored) -> bool:
        """Whether oscillations alone leave white noise, and each gains so much that no other places could suit them."""
        turning = all(scored.turns(own) > 2 * np.pi for own in scored.components)
        return (
            scored.is_white
            and turning
            and all(gain > _SETTINGS.overwhelming * self.threshold for gain in self.gains(scored))
        )

    def doubtful(self, scored: Scored) -> list[Component]:
        """The components that are not *evident*: so strong and narrow that neither noise nor others could stand in."""
        found, isolated = [], self.model.isolated(scored.fit, scored.components)
        for component, gain, alone in zip(scored.components, self.gains(scored), isolated, strict=True):
            if alone and gain > _SETTINGS.evident * self.threshold:
                continue
            rate = np.abs(scored.fit.exponents[component[0]].real).sum()
            narrow = scored.turns(component) > _SETTINGS.narrow[0] + _SETTINGS.narrow[1] * rate
            if not (narrow and gain > _SETTINGS.overwhelming * self.threshold) or self.model.simplifies(
                scored.fit, component
            ):
                found.append(component)
        return found
