"""The best linear filter for cycles over a red background, sampled at any times under white noise.

The background is an AR(1) process, whose inverse covariance is tridiagonal. Its memory, its strength and the noise's
come from the likelihood, which assumes nothing of the noise but its variance.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize
from scipy.linalg import lapack

from lrframe.support.linear import Array, power

# Logarithms of the background's memory, in samples, and of its variance over the noise's.
_LIMITS = ((0.0, 11.0), (-10.0, 14.0))  # a memory of under one sample cannot be told from white noise
_STARTS = [(memory, strength) for memory in (1.0, 4.0) for strength in (-6.0, -2.0, 1.0, 5.0)]
_NO_BACKGROUND = np.array([0.0, -20.0])
_BACKGROUND_COST = 3.0  # in deviance, which its two parameters gain from white noise in about one record of six
_MOVED = 1.0  # a change in either logarithm after which the cycles are fitted again
_SHIFTS = np.array([-3, -2, -1.4, -0.9, -0.45, 0, 0.45, 0.9, 1.4, 2, 3, 4.5, 6])  # of the strength, to average over
_MOST_CYCLES = 10  # more are the work of the low-rank filter
_SAMPLES_PER_CYCLE = 15  # the fewest, which are five for each of its parameters
_CYCLE_COST = 7.0  # in deviance, beyond 2 log n: the highest peak of noise gains more in one record of twenty
_PROMISING = 0.7  # the share of its cost that a cycle must gain to stay on trial
_PADDING = 4  # of the periodogram, whose peak is then near enough for Newton's method
_NEWTON_STEPS, _SETTLED = 3, 0.1  # the most, and the move, in half-widths of a peak, after which the next is slight
_FINER = 4  # cells for each mean step, on which the periodogram of uneven samples is taken
_NEAREST = 1e-6  # the least step, in mean steps, which keeps the covariance invertible
_RIDGE = 1e-10  # on the normal equations, relative to their diagonal: gaps can make two cycles alike


class Smoothed(NamedTuple):
    values: Array
    variance: float  # of the noise at a weight of one
    errors: Array  # the expected squared error of each known sample
    surprises: Array  # each known sample less what the others predict
    chosen: int  # the frequencies and parameters of the background that were picked to suit the data
    spread: float  # the standard deviation of the logarithm of the noise's size


class _Covariance:
    """That of the background and the noise together, over the noise's variance."""

    def __init__(self, steps: Array, weights: Array, logs: Array) -> None:
        memory, strength = np.exp(logs)
        poles = np.exp(-steps / memory)
        inverse = 1 / (strength * (1 - poles**2))
        self.weights, self.off = weights[:, None], -poles * inverse
        self.diagonal = weights.copy()
        self.diagonal[0] += 1 / strength
        self.diagonal[1:] += inverse
        self.diagonal[:-1] -= poles * self.off
        self.pivots, self.lower, _ = lapack.dpttrf(self.diagonal, self.off)
        self.log_det = float(np.log(self.pivots[1:] / inverse).sum() + math.log(self.pivots[0] * strength))

    def solve(self, columns: Array) -> Array:
        """The inverse times the columns: the weighted part of each that the background does not take."""
        background = lapack.dpttrs(self.pivots, self.lower, self.weights * columns)[0]
        return self.weights * (columns - background)

    def doubts(self) -> Array:
        """The variance of the background at each sample, given them all."""
        backward = lapack.dpttrf(self.diagonal[::-1], self.off[::-1])[0][::-1]
        return 1 / (self.pivots + backward - self.diagonal)


class _Model(NamedTuple):
    deviance: float
    logs: Array
    frequencies: Array
    residual: Array  # what the cycles leave


def _design(times: Array, frequencies: Array) -> Array:
    angles = times[:, None] * frequencies
    return np.column_stack([np.ones(len(times)), np.cos(angles), np.sin(angles)])


def _drifts(times: Array, design: Array, sizes: Array) -> Array:
    """The derivative of each cycle, of these fitted sizes, by its frequency."""
    (cosines, sines), (even, odd) = np.split(design[:, 1:], 2, axis=1), np.split(sizes[1:], 2)
    return (cosines * odd - sines * even) * times[:, None]


def _steadied(normal: Array) -> Array:
    return normal + np.diag(_RIDGE * np.abs(normal.diagonal()) + np.finfo(float).eps)


class _Record:
    """Known samples ``(n, parts)``, of which complex ones have two real parts. The noise's variance may be given."""

    def __init__(self, times: Array, parts: Array, weights: Array, variance: float | None) -> None:
        self.times, self.parts, self.weights, self.given = times, parts, weights, variance
        self.steps = np.diff(times).clip(_NEAREST)

    def covariance(self, logs: Array) -> _Covariance:
        return _Covariance(self.steps, self.weights, logs)

    def deviance(self, misfit: float, log_det: float, count: int) -> float:
        width = self.parts.shape[1]
        if self.given is None:
            return width * (count * math.log(max(misfit, np.finfo(float).tiny)) + log_det)
        return width * (misfit / self.given + log_det)

    def tuned(self, frequencies: Array, residual: Array, starts: list) -> _Model:
        """The likeliest background for this residual."""

        def deviance(logs: Array) -> float:
            covariance = self.covariance(logs)
            misfit = float(np.vdot(residual, covariance.solve(residual)))
            return self.deviance(misfit, covariance.log_det, len(residual))

        start = np.array(min(starts, key=deviance))
        simplex = start + np.array([[0, 0], [1, 0], [0, 1]]) * np.where(start > 2, -1, 1)
        options = {"initial_simplex": simplex, "xatol": 0.4, "fatol": 0.3}
        found = optimize.minimize(deviance, start, method="Nelder-Mead", bounds=_LIMITS, options=options)
        bare = deviance(_NO_BACKGROUND) - _BACKGROUND_COST
        return _Model(
            *min((found.fun, found.x), (bare, _NO_BACKGROUND), key=lambda pair: pair[0]), frequencies, residual
        )

    def peak(self, residual: Array, logs: Array) -> float:
        """The frequency that stands highest above the spectrum of this background and the noise."""
        offsets = self.times - self.times[0]
        finer = _FINER if (offsets % 1).any() else 1
        cells = np.rint(offsets * finer).astype(int)
        size = fft.next_fast_len(_PADDING * (int(cells[-1]) + 1), True)
        solved = self.covariance(logs).solve(residual)
        powers = sum(power(fft.rfft(np.bincount(cells, part), size)) for part in solved.T)
        bins = np.arange(_PADDING, size // (2 * finer))
        frequencies = 2 * np.pi * finer * bins / size
        pole, strength = math.exp(-math.exp(-logs[0])), math.exp(logs[1])
        spectrum = 1 / self.weights.mean() + strength * (1 - pole**2) / (1 + pole**2 - 2 * pole * np.cos(frequencies))
        return float(frequencies[(np.asarray(powers)[bins] * spectrum).argmax()])

    def regress(self, covariance: _Covariance, design: Array) -> Array:
        solved = covariance.solve(design)
        return np.linalg.solve(_steadied(design.T @ solved), solved.T @ self.parts)

    def refined(self, frequencies: Array, logs: Array) -> tuple[Array, Array]:
        """The frequencies after a few Gauss-Newton steps, and what their cycles leave."""
        covariance, reach = self.covariance(logs), np.pi / np.ptp(self.times)
        for _ in range(_NEWTON_STEPS):
            design = _design(self.times, frequencies)
            slopes = self.regress(covariance, design)
            normal, pull = np.zeros((len(frequencies),) * 2), np.zeros(len(frequencies))
            for part, sizes in zip(self.parts.T, slopes.T, strict=True):
                columns = np.column_stack([design, _drifts(self.times, design, sizes)])
                solved = covariance.solve(columns)
                inverse = np.linalg.inv(_steadied(columns.T @ solved))[len(sizes) :]
                own = np.linalg.inv(inverse[:, len(sizes) :])
                normal += own
                pull += own @ inverse @ (solved.T @ part)
            moves = np.linalg.solve(normal, pull).clip(-reach, reach)
            frequencies = frequencies + moves
            if np.abs(moves).max() < _SETTLED * reach:
                break
        design = _design(self.times, frequencies)
        return frequencies, self.parts - design @ self.regress(covariance, design)

    def grown(self, model: _Model, logs: Array) -> _Model:
        """The model with one more cycle, which is sought against the background of these logarithms."""
        frequencies = np.append(model.frequencies, self.peak(model.residual, logs))
        return self.tuned(*self.refined(frequencies, logs), [model.logs.clip(*np.transpose(_LIMITS)), *_STARTS])

    def polished(self, model: _Model) -> _Model:
        again = self.tuned(*self.refined(model.frequencies, model.logs), [model.logs.clip(*np.transpose(_LIMITS))])
        return again if again.deviance < model.deviance else model

    def search(self) -> _Model:
        """Add cycles while they pay. One that does not is kept on trial, since the next may have hidden it."""
        count = len(self.times)
        best = model = self.tuned(np.empty(0), self.parts - np.average(self.parts, 0, self.weights), _STARTS)
        cost = 2 * math.log(count) + _CYCLE_COST * self.parts.shape[1]
        for _ in range(min(_MOST_CYCLES, count // _SAMPLES_PER_CYCLE)):
            last, model = model, self.grown(model, model.logs)
            if last.deviance - model.deviance < cost and last.logs is not _NO_BACKGROUND:  # it may hold a slow cycle
                model = min(model, self.grown(last, _NO_BACKGROUND), key=lambda rival: rival.deviance)
            if np.abs(model.logs - last.logs).max() > _MOVED:
                model = self.polished(model)
            added = len(model.frequencies) - len(best.frequencies)
            gain = (best.deviance - model.deviance) / (added * cost)
            if gain > 1:
                best = model
            elif added > 1 or gain < _PROMISING:
                break
        return best

    def noise(self, logs: Array, design: Array) -> tuple[float, float]:
        """The restricted deviance, and the noise's variance that goes with it."""
        covariance = self.covariance(logs)
        solved = covariance.solve(design)
        normal = _steadied(design.T @ solved)
        residual = self.parts - design @ np.linalg.solve(normal, solved.T @ self.parts)
        misfit, count = float(np.vdot(residual, covariance.solve(residual))), len(design) - design.shape[1]
        return self.deviance(misfit, covariance.log_det + np.linalg.slogdet(normal)[1], count), misfit / count

    def settled(self, logs: Array, design: Array) -> tuple[Array, float, float]:
        """The logarithms, the noise's variance and its spread, averaged over the strengths that the data allow.

        Faint noise under a rough background is likeliest at zero, which would claim no error. Before the data, any
        share of the noise in the size of a sample's surprise is taken to be as likely as any other.
        """
        if logs is _NO_BACKGROUND:
            return logs, self.given or self.noise(logs, design)[1], 0.0
        renewed = math.log(-math.expm1(-2 * math.exp(-logs[0])))  # the share of the background that is new at each step
        strengths = min(logs[1], 2 - renewed) + _SHIFTS
        strengths = np.unique(np.append(strengths, logs[1]))
        deviances, variances = np.array([self.noise(np.array([logs[0], s]), design) for s in strengths]).T
        prior = np.gradient(strengths) / np.sqrt(1 + np.exp(strengths + renewed))
        chances = prior * np.exp((deviances.min() - deviances) / 2)
        chances /= chances.sum()
        logs = np.array([logs[0], chances @ strengths])
        if self.given is not None:
            return logs, self.given, 0.0
        sizes = np.log(variances.clip(np.finfo(float).tiny)) / 2
        return logs, self.noise(logs, design)[1], math.sqrt(chances @ (sizes - chances @ sizes) ** 2)


def smooth(values: Array, weights: Array, positions: Array | None, variance: float | None = None) -> Smoothed:
    """Filter a series on an even grid, or at ascending ``positions (n, 1)``. The noise's variance may be given."""
    known, count = weights > 0, len(values)
    times = np.arange(count, dtype=float) if positions is None else positions[:, 0] * (count - 1) / np.ptp(positions)
    times = times - times[count // 2]
    units = np.array([1, 1j]) if np.iscomplexobj(values) else np.ones(1)
    record = _Record(times[known], (values[known, None] * units.conj()).real, weights[known], variance)
    model = record.search()
    frequencies = record.refined(model.frequencies, model.logs)[0] if model.frequencies.size else model.frequencies
    design = _design(record.times, frequencies)
    logs, variance, spread = record.settled(model.logs, design)
    covariance, trust = record.covariance(logs), record.weights
    slopes = record.regress(covariance, design)
    residual = record.parts - design @ slopes
    noise = covariance.solve(residual) / trust[:, None]
    background = np.interp(times, record.times, (residual - noise) @ units)

    columns = np.column_stack([design, _drifts(record.times, design, slopes[:, 0])])
    solved = covariance.solve(columns)
    of_cycles = (solved @ np.linalg.inv(_steadied(columns.T @ solved)) * solved).sum(1) / trust**2
    doubts = covariance.doubts() + of_cycles
    surprises = noise @ units / (1 - trust * doubts).clip(np.finfo(float).eps)
    estimate = _design(times, frequencies) @ slopes @ units + background
    chosen = len(frequencies) + (0 if logs is _NO_BACKGROUND else len(logs))
    return Smoothed(estimate, variance, variance * doubts, surprises, chosen, spread)
