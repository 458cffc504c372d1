"""Fill a line by its modes, and by kriging what they leave: the model that judges gaps which no trial can imitate.

The record is a level, perhaps a slope, the modes that `fit` finds, and `fit`'s memory: white noise plus one or two
Ornstein-Uhlenbeck processes. So it holds the mean and linear interpolation as limits. The precision matrix of the
processes is banded, so everything takes linear time.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from lrframe.noise.envelope import envelope
from lrframe.noise.filters import Chain
from lrframe.noise.memory import Process
from lrframe.support.linear import EPS, Array, power

VAGUE = 100.0  # the prior variance of a coefficient, for data of size one: it bounds what the samples cannot tell
HEAVIEST = 1e3  # times the typical weight: such a sample is as good as exact, and more would cost digits
_LEAST_NEWS = 1e-9  # the share of a process that is new at the next sample, however close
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
    hides_phase: bool = False  # the gaps recur at a phase that is never observed
    is_sufficient: bool = False  # it leaves white Gaussian noise, of which no other method can make much
    is_complete: bool = False  # the same holds, but it took the full search, whose modes need not be steady

    def given(self, values: Array, weights: Array) -> "Posterior":
        return Posterior(self, np.where(weights > 0, values, 0), weights.clip(max=HEAVIEST))

    def scaled(self, factor: float) -> "Kriging":
        """With processes that are so many times as strong."""
        return replace(self, processes=[Process(length, strength * factor) for length, strength in self.processes])

    def evidence(self, values: Array, weights: Array, factors: Array, noise: float | None) -> tuple[Array, Array]:
        """`Posterior.deviance`, but for a constant, and `Posterior.noise` of the models `scaled` by these factors.

        One process needs no posterior for that: its chain whitens the samples for all the factors at once.
        """
        if len(set(self.processes)) > 1:
            posteriors = [self.scaled(factor).given(values, weights) for factor in factors]
            return np.array([own.deviance(noise) for own in posteriors]), np.array([own.noise for own in posteriors])
        (length, strength), known = self.processes[0], weights > 0
        root, places = np.sqrt(weights[known].clip(max=HEAVIEST)), np.r_[0, self.steps.cumsum()][known]
        steps = np.tile(np.diff(places, prepend=-np.inf) / length, (len(factors), 1))
        chain = Chain.of(steps, root[None], 2 * strength * factors)
        rows = np.vstack([values, self.columns.T])[:, known] * root
        white = chain.apply(np.broadcast_to(rows, (len(factors), *rows.shape)))
        products = white[:, 1:].conj() @ white.mT
        levels, vectors = np.linalg.eigh(products[..., 1:])
        usable, parts = levels > EPS * levels.shape[1] * levels[:, -1:], vectors.mT.conj() @ products[..., :1]
        coefficients = vectors @ (parts * (usable / np.where(usable, levels, 1))[..., None])
        misfit = power(white[:, :1] - coefficients.mT @ white[:, 1:]).sum((1, 2))
        noises = misfit / np.maximum(len(root) - usable.sum(1), 1)
        ridge, levels = np.maximum(noises / VAGUE, np.finfo(float).tiny)[:, None], levels.clip(EPS * levels[:, -1:])
        misfit = np.maximum(
            misfit + (power(parts[..., 0]) * (usable / levels - 1 / (levels + ridge))).sum(1), ridge[:, 0]
        )
        log_det = (np.log(levels + ridge) - np.log(ridge)).sum(1) + 2 * np.log(chain.spread).sum(1)
        fit = misfit / noise if noise else len(root) * np.log(misfit)
        return (fit + log_det) * (2 if np.iscomplexobj(values) else 1), noises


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
        ridge = max(self.noise / VAGUE, np.finfo(float).tiny)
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

    @cached_property
    def envelope(self) -> Array:
        """The local size of the noise's variance, over its mean."""
        return envelope(self._surprises(), self._weights > 0)

    def freedom(self, gaps: Array) -> float:
        """The number of independent Gaussian errors whose mean square would scatter as that in these gaps does."""
        probes = np.where(gaps[:, None], np.random.default_rng(0).choice([-1.0, 1.0], (len(gaps), _PROBES)), 0)
        images = probes + self._smoothed(probes) + self._spread @ (self._spread.conj().T @ probes)
        overlap = power(images[gaps]).sum() / _PROBES / (1 + self.uncertainty[gaps]).sum() ** 2
        squares = (self._surprises() / self.envelope)[self._weights > 0]
        tails = (squares**2).mean() / max(squares.mean() ** 2, np.finfo(float).tiny) - 3
        return float(1 / (overlap + max(tails, 0) / (2 * gaps.sum())))
