"""The rival filters of `denoise`, and the estimate of each one's error.

The estimate is Stein's, which stands for leaving out each sample in turn: the misfit, plus twice the noise that the
filter follows. That share, its degrees of freedom, is measured with a seeded random probe.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lrframe.completion import shrinkage
from lrframe.completion.candidates import Candidates, Choice
from lrframe.completion.identification import identify
from lrframe.completion.modal import fit_modes
from lrframe.completion.settings import DOUBTFUL, FEWEST
from lrframe.completion.smoothing import Smoothed, can_rival, smooth, smooth_cycles
from lrframe.completion.wandering.process import Whole
from lrframe.completion.wandering.selection import SMOOTHING
from lrframe.completion.windows import ladder
from lrframe.noise.kriging import Kriging
from lrframe.noise.white import NOISELESS, Noise, protrusions, survey
from lrframe.support.linear import Array, power

FEWEST_SMOOTHED = 30  # samples, below which the likelihood cannot tell a background from the noise


class _Settings(NamedTuple):
    probe: float = 0.2  # its size over the noise's: small enough to be linear, and large enough to cross thresholds
    # Windows: the noise's level needs less resolution than the filter:
    longest: int = 192
    longest_for_noise: int = 96
    windows: int = 4  # the longest of the ladder, since short ones filter little
    rough: int = 4  # samples of memory, within which no window finds anything smooth
    chosen: float = 2.0  # degrees of freedom for each setting of the smoother


_SETTINGS = _Settings()


class Run(NamedTuple):
    choice: Choice
    values: Array
    misfit: float
    freedom: float

    @property
    def doubt(self) -> float:
        """The filters' probes scatter, and the best of many flatters itself."""
        return 0 if self.choice.method == "modes" else 2 + 2 * math.sqrt(self.freedom)

    def risk(self, variance: float) -> float:
        return self.misfit + 2 * variance * (self.freedom + self.doubt)

    def surprise(self, count: int) -> float:
        """The summed squares of predicting each sample from the others, by generalised cross-validation."""
        left = 1 - (self.freedom + self.doubt) / count
        return self.misfit / left**2 if left > 0 else np.inf


def filtered(candidates: Candidates, choice: Choice, values: Array, noise: Noise) -> Array:
    return candidates.settings.methods[choice.method].filter(candidates, choice, values, noise)


def filters(candidates: Candidates, known: Array) -> Iterator[Choice]:
    settings = candidates.settings
    given, method = [settings.window] if settings.window else [], settings.method
    if method in ("auto", "lowrank"):
        windows = given or ladder(known.shape, int(known.sum()), _SETTINGS.longest)[-_SETTINGS.windows :]
        for structure, penalty in settings.pairs:
            yield from (Choice("lowrank", structure, penalty, w) for w in (windows if structure.has_window else [()]))
    for name, powers in (("local", range(3, 12)), ("steps", (3, 5, 7, 9))):
        if method in ("auto", name) and known.ndim == 1:
            windows = given or [(2**k,) for k in powers if 2**k <= max(known.size // 2, 8)]
            yield from (Choice(name, window=window) for window in windows)


class Contest:
    """The filters' runs on some ``values``, which are ``full`` with their gaps filled."""

    def __init__(
        self, candidates: Candidates, values: Array, full: Array, weights: Array, positions: Array | None
    ) -> None:
        self.candidates, self.values, self.full = candidates, values, full
        self.weights, self.positions = weights, positions
        self.known, self.count = weights > 0, int(np.count_nonzero(weights))
        self.seen = float((weights >= DOUBTFUL).mean())  # the share of cells that still hold their noise
        turns = np.random.default_rng(candidates.settings.seed).integers(0, 4, values.shape)
        self.probe = np.where(self.known, 1j**turns if np.iscomplexobj(values) else 1.0 - 2 * (turns % 2), 0)
        self.probe *= np.sign(values.ravel()[self.known.argmax()]) or 1  # so that the data's sign does not matter

    @cached_property
    def model(self) -> Kriging:
        return identify(self.values, self.weights, self.positions, self.candidates.sought)

    @property
    def smooths(self) -> bool:
        """Whether the smoother competes."""
        method = self.candidates.settings.method
        return method in ("smooth", "cycles") or (
            method == "auto" and self.values.ndim == 1 and self.count >= FEWEST_SMOOTHED
        )

    @property
    def is_plain(self) -> bool:
        """Whether the smoother's model leaves only white noise. It then has no use for modes, drifts or steps."""
        return self.smooths and self.model.is_sufficient

    @property
    def needs_no_rival(self) -> bool:
        """A background with a long memory may be smoother than the model's, and a window may then keep it better."""
        return self.is_plain and max(process.length for process in self.model.processes) <= _SETTINGS.rough

    def _misfit(self, estimate: Array) -> float:
        return float((self.weights * power(estimate - self.values)).sum())

    def noise(self) -> Noise:
        """A first estimate of the noise."""
        settings, bulk = self.candidates.settings, np.inf
        window = settings.window if settings.method == "lowrank" else None
        window = window or ladder(self.known.shape, self.count, _SETTINGS.longest_for_noise)[-1]
        if self.positions is None and math.prod(window) >= FEWEST and not self.needs_no_rival:
            bulk = shrinkage.hankel_variance(self.full, window) / self.seen
        return survey(self.full, self.weights >= DOUBTFUL, bulk)

    def noise_beneath(self, run: Run) -> Noise:
        """The noise in what a run leaves."""
        return survey(np.where(self.known, self.values - run.values, 0), self.weights >= DOUBTFUL, np.inf)

    def modes(self, sizes: Array | None) -> Run:
        """Weighted by the noise's sizes, the modes follow less of it."""
        fitted, freedom = fit_modes(
            self.values, self.weights if sizes is None else self.weights / sizes, self.positions
        )
        if sizes is not None:  # steady modes see the harmonic mean, and growing or fading ones nearer the geometric
            freedom *= math.sqrt(math.exp(np.log(sizes[self.known]).mean()) / np.mean(1 / sizes[self.known]))
        return Run(Choice("modes"), fitted, self._misfit(fitted), freedom)

    def run(self, choice: Choice, noise: Noise) -> Run:
        """Where the noise is not Gaussian of one size, following a sample costs what that sample may hold of it."""
        variance = max(noise.variance, NOISELESS)
        step, probe, costs = _SETTINGS.probe * math.sqrt(variance), self.probe, self.probe
        if noise.sizes is not None:
            probe = self.probe * np.sqrt(noise.sizes)
            costs = probe * np.maximum(protrusions(self.full) / (variance * noise.sizes), 1)
        estimate = filtered(self.candidates, choice, self.full, noise)
        moved = filtered(self.candidates, choice, self.full + step * probe, noise)
        followed = np.vdot(costs, moved - estimate).real / step
        freedom = float(np.clip(followed * self.known.size / self.count + 1, 1, self.count))
        return Run(choice, estimate, self._misfit(estimate), freedom)

    def _surprise(self, smoothed: Smoothed) -> float:
        """Each setting that was chosen on all the samples flatters their surprises."""
        squares = float(self.weights[self.known] @ power(smoothed.surprises))
        return squares / (1 - _SETTINGS.chosen * smoothed.chosen / self.count) ** 2

    def smoothed(self, noise: Noise, given: bool) -> tuple[Smoothed, float]:
        """The best smoother, and the summed squares of its surprises.

        The signal may grow rough where the noise grows, so it runs with the noise's sizes and without. Where steady
        cycles do not explain the record, cycles that wander compete.
        """
        method, variance = self.candidates.settings.method, noise.variance if given else None
        options = [(self.model, self.weights)] if method != "cycles" else []
        if options and noise.sizes is not None and np.ptp(noise.sizes):
            trust = self.weights / noise.sizes
            options.append((identify(self.values, trust, self.positions), trust))
        results = [smooth(model, self.values, trust, variance) for model, trust in options]
        if method == "cycles" or (method == "auto" and not self.is_plain):
            trust = self.weights if noise.sizes is None else self.weights / noise.sizes
            places = self.candidates.places(len(trust)) if self.positions is None else self.positions[:, 0]
            process = Whole(places, self.values[None], trust, SMOOTHING._replace(noise=variance))
            results += [smooth_cycles(process, self.values, trust)] if can_rival(process) or not results else []
        surprises = [self._surprise(result) for result in results]
        return results[np.argmin(surprises)], min(surprises)

    def left_over(self, run: Run) -> float:
        """The noise variance, if a run has left nothing else."""
        return run.misfit / max(self.count - run.freedom, 1)

    def sharpened(self, noise: Noise, model: Run | None) -> Noise:
        """The modes' residual replaces an estimate of the noise that it does not clearly exceed."""
        leeway = 6 / math.sqrt(self.count) + 0.6 * (1 - self.seen)  # filled cells hide some noise
        if model and model.freedom < self.count / 2 and self.left_over(model) < noise.variance * (1 + leeway):
            return noise._replace(variance=self.left_over(model))
        return noise if np.isfinite(noise.variance) else Noise(0.0)

    def bias(self, run: Run, noise: Noise) -> float:
        """The mean square of the misfit beyond the noise. An estimated noise gets two standard errors of leeway."""
        scatter = 0 if self.candidates.settings.noise_std is not None else 2 * math.sqrt(2 * self.count)
        if noise.sizes is not None:
            scatter = 2 * math.sqrt(2 * np.sum(noise.sizes[self.known] ** 2))
        return max(run.misfit - noise.variance * (self.count - run.freedom + scatter), 0) / self.count
