"""Fill a line by its modes, and by kriging what they leave: the model that judges gaps which no trial can imitate.

The record is a level, perhaps a slope, the modes that `fit` finds, and `fit`'s memory: white noise plus one or two
Ornstein-Uhlenbeck processes. So it holds the mean and linear interpolation as limits. The precision matrix of the
processes is banded, so everything takes linear time.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from lrframe.completion.envelope import envelope
from lrframe.completion.modal import Modes, find_modes
from lrframe.completion.recurrence import harmonics, hidden_cycle
from lrframe.modes.inference.noise.memory import Memory, Process
from lrframe.support.linear import Array, power

LONG_GAP = 16  # a gap of one part in so many of a record gets few trials, and rests on the slow cycles
# Across such a gap a cycle that repeats only a few times can pass for red noise, or for an alias. So the best few
# are tried too, each at a price in deviance that grows with the frequencies below it.
_CYCLES, _MODE_PRICE = (1, 2, 3), 13.0
_SIGNIFICANT = 3.0  # standard errors, within which a damping is taken as zero: its error would grow across a gap
_SLOPE_PRICE = 1.5  # times log n, in deviance: more than Schwarz's, since a line takes that much from a random walk
_VAGUE = 100.0  # the prior variance of a coefficient, for data of size one: it bounds what the samples cannot tell
_STRONGEST = 2.0**26  # a process over the white noise: beyond it the smoother's residuals are lost in rounding
_HEAVIEST = 1e3  # times the typical weight: such a sample is as good as exact, and more would cost digits
_LEAST_NEWS = 1e-9  # the share of a process that is new at the next sample, however close
_HIDDEN = 2.0  # the expected amplitude of a cycle, over the scatter of the part of it that is seen
_FAINT = 1e-8  # the least singular value of harmonics on a part of their cycle that is not rounding
_PROBES = 8  # random vectors, which give the norm of a covariance to a quarter


def _news(steps: Array, length: float) -> Array:
    """The share of a process that is new after each step."""
    return (-np.expm1(-2 * steps / length)).clip(_LEAST_NEWS)


def _precision(steps: Array, processes: list[Process], weights: Array) -> Array:
    """The lower band of the posterior precision of two processes, whose values alternate along it."""
    band = np.zeros((3, len(weights), 2))
    for k, (length, strength) in enumerate(processes):
        news = _news(steps, length)
        band[0, 0, k] = 1 / strength
        band[0, 1:, k] = 1 / (strength * news)
        band[0, :-1, k] += (1 - news) / (strength * news)
        band[2, :-1, k] = -np.sqrt(1 - news) / (strength * news)
    band[0] += weights[:, None]
    band[1, :, 0] = weights
    return band.reshape(3, -1)


def _blocks(factor: Array) -> Array:
    """The three entries of each 2 x 2 pivot block, from a Cholesky factor."""
    first, second, between = factor[0, ::2], factor[0, 1::2], factor[1, ::2]
    return np.array([first**2, first * between, between**2 + second**2])


@dataclass(frozen=True)
class Kriging:
    """The model of one series: ``columns (n, p)`` with free coefficients, and two processes."""

    steps: Array
    columns: Array
    processes: list[Process]
    hides_phase: bool  # the gaps recur at a phase that is never observed

    @classmethod
    def fit(cls, values: Array, weights: Array, positions: Array | None) -> Self:
        """``positions (n, 1)`` run from 0 to 1 at most, and None means an even grid."""
        places = np.arange(len(values), dtype=float) if positions is None else positions[:, 0] - positions[0, 0]
        weights = weights.clip(max=_HEAVIEST)
        known, ramp = weights > 0, 2 * places / places[-1] - 1
        cycle = hidden_cycle(known) if positions is None else 0.0
        season, estimate = _season(values, weights, cycle)
        root, options = np.sqrt(weights[known]), []
        memory, price = Memory(places[known, None], root), math.log(known.sum())
        has_long_gap = np.diff(np.r_[0, places[known], places[-1]]).max() > places[-1] / LONG_GAP
        for cycles in (None, *_CYCLES) if has_long_gap else (None,):
            modes = find_modes(values - estimate, weights, positions, cycles)
            waves = _mode_columns(modes, places, known, np.isrealobj(values))
            cost = (_MODE_PRICE + 2 * np.log1p(np.abs(modes.frequency) * places[-1])).sum()
            for trend, slope_cost in ((np.ones((len(places), 1)), 0.0), (np.vander(ramp, 2), _SLOPE_PRICE * price)):
                columns = np.hstack([trend, waves, season])
                design, data = columns[known] * root[:, None], values[known] * root
                residual = data - design @ np.linalg.lstsq(design, data)[0]
                processes, deviance = memory.processes(residual[None], price)
                options.append((deviance + cost + slope_cost, columns, processes))
        _, columns, processes = min(options, key=lambda option: option[0])
        if len(processes) == 1:
            processes = [Process(processes[0].length, processes[0].strength / 2)] * 2
        excess = max(max(process.strength for process in processes) / _STRONGEST, 1)
        processes = [Process(process.length, process.strength / excess) for process in processes]
        model = cls(np.diff(places), columns, processes, cycle > 0)
        # Of a hidden cycle, keep as many harmonics as the samples give evidence for.
        rivals = [replace(model, columns=columns[:, :-count]) for count in range(2, season.shape[1], 2)]
        return min([model, *rivals], key=lambda rival: rival.given(values, weights).deviance()) if rivals else model

    def given(self, values: Array, weights: Array) -> "Posterior":
        return Posterior(self, np.where(weights > 0, values, 0), weights.clip(max=_HEAVIEST))


def _season(values: Array, weights: Array, cycle: float) -> tuple[Array, Array]:
    """The harmonics of a hidden cycle, scaled so that the vague prior suits what is seen of it; and that part."""
    if not cycle:
        return np.zeros((len(values), 0)), np.zeros(len(values))
    columns, root = harmonics(len(values), cycle), np.sqrt(weights)
    design = np.column_stack([columns, np.vander(np.linspace(-1, 1, len(values)), 2)])
    seen = np.where(weights > 0, columns @ np.linalg.lstsq(design * root[:, None], values * root, _FAINT)[0][:-2], 0)
    return columns * _HIDDEN * seen[weights > 0].std() / math.sqrt(_VAGUE), seen


def _mode_columns(modes: Modes, places: Array, known: Array, real: bool) -> Array:
    """Each mode, with its derivatives in frequency and damping, so that their errors count.

    A mode that grows away from the samples is held at the size that it has reached.
    """
    columns, ramp = [], places / places[-1] - 0.5
    inside = places.clip(places[known][0], places[known][-1])
    for frequency, damping, scatter, phase in zip(*modes, strict=True):
        damped = abs(damping) > _SIGNIFICANT * scatter or not frequency
        decay = np.minimum(-damping * places, -damping * inside) if damped else np.zeros(len(places))
        wave = np.exp(decay - decay.max() + 1j * (2 * np.pi * frequency * places + phase))
        drift = ramp * wave
        if not real:
            columns += [wave, drift]
        elif frequency:
            columns += [wave.real, wave.imag, drift.imag, *([drift.real] if damped else [])]
        else:
            columns += [wave.real, drift.real]
    return np.reshape(columns, (len(columns), len(places))).T


class Posterior:
    """What some samples say of all the cells, under a model."""

    def __init__(self, model: Kriging, values: Array, weights: Array) -> None:
        self._model, self._weights = model, weights
        self._band = _precision(model.steps, model.processes, weights)
        self._factor = linalg.cholesky_banded(self._band, lower=True, check_finite=False)
        both = np.column_stack([values, model.columns])
        rest = both - self._smoothed(both * weights[:, None])  # what the processes do not explain
        products = (both * weights[:, None]).conj().T @ rest
        gram, force = products[1:, 1:], products[1:, 0]
        levels, vectors = np.linalg.eigh(gram)
        usable = levels > np.finfo(float).eps * len(levels) * levels[-1]
        parts, spare = vectors.conj().T @ force, max(np.count_nonzero(weights) - usable.sum(), 1)
        coefficients = vectors[:, usable] @ (parts[usable] / levels[usable])
        misfit = np.vdot((values - model.columns @ coefficients) * weights, rest[:, 0] - rest[:, 1:] @ coefficients)
        self.noise = abs(misfit) / spare  # the variance of the white noise
        ridge = max(self.noise / _VAGUE, np.finfo(float).tiny)
        levels = levels.clip(np.finfo(float).eps * levels[-1]) + ridge
        self._misfit = max(products[0, 0].real - (power(parts) / levels).sum(), ridge)
        self._log_det = (np.log(levels) - math.log(ridge)).sum()
        self._spread = rest[:, 1:] @ (vectors / np.sqrt(levels))  # of the fill, for each independent coefficient
        self._residual = rest[:, 0] - self._spread @ (parts / np.sqrt(levels))
        self.mean: Array = values - self._residual

    def deviance(self, noise: float | None = None) -> float:
        """-2 log likelihood of the samples, but for a constant, at this variance of the white noise or at the best."""
        log_det = self._log_det + 2 * np.log(self._factor[0]).sum()
        for length, strength in self._model.processes:
            log_det += len(self._weights) * math.log(strength) + np.log(_news(self._model.steps, length)).sum()
        fit = self._misfit / noise if noise else np.count_nonzero(self._weights) * math.log(self._misfit)
        return float(fit + log_det) * (2 if np.iscomplexobj(self.mean) else 1)

    def _smoothed(self, forces: Array) -> Array:
        """The posterior covariance of the sum of the processes, times these columns."""
        parts = np.ascontiguousarray(forces).view(float).repeat(2, axis=0)
        solved = linalg.cho_solve_banded((self._factor, True), parts, check_finite=False)
        return np.ascontiguousarray(solved[::2] + solved[1::2]).view(forces.dtype)

    @cached_property
    def uncertainty(self) -> Array:
        """The variance of ``mean``, over that of the white noise. Two sweeps give each cell's marginal precision."""
        backwards = _precision(self._model.steps[::-1], self._model.processes, self._weights[::-1])
        behind = _blocks(linalg.cholesky_banded(backwards, lower=True, check_finite=False))[:, ::-1]
        a, b, c = _blocks(self._factor) + behind - [self._band[0, ::2], self._band[1, ::2], self._band[0, 1::2]]
        return ((a + c - 2 * b) / (a * c - b**2)).clip(0) + power(self._spread).sum(1)

    @property
    def variance(self) -> Array:
        """That of a new sample of typical weight about ``mean``."""
        return self.noise * (1 + self.uncertainty)

    def left_out(self) -> Array:
        """Each sample less what the others predict."""
        return self._residual / (1 - self._weights * self.uncertainty).clip(_LEAST_NEWS)

    def _surprises(self) -> Array:
        """The squares of those, over their variances; but for a common factor."""
        return self._weights * (self._residual.conj() * self.left_out()).real

    def envelope(self) -> Array:
        """The local size of the noise's variance, over its mean."""
        return envelope(self._surprises(), self._weights > 0)

    def freedom(self, gaps: Array) -> float:
        """The number of independent Gaussian errors whose mean square would scatter as that in these gaps does."""
        probes = np.where(gaps[:, None], np.random.default_rng(0).choice([-1.0, 1.0], (len(gaps), _PROBES)), 0)
        images = probes + self._smoothed(probes) + self._spread @ (self._spread.conj().T @ probes)
        overlap = power(images[gaps]).sum() / _PROBES / (1 + self.uncertainty[gaps]).sum() ** 2
        squares = (self._surprises() / self.envelope())[self._weights > 0]
        tails = (squares**2).mean() / max(squares.mean() ** 2, np.finfo(float).tiny) - 3
        return float(1 / (overlap + max(tails, 0) / (2 * gaps.sum())))
