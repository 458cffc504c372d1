"""Denoise one series: run rival filters, and keep the one whose estimated error is least.

The estimate is Stein's, which stands for leaving out each sample in turn: the misfit, plus twice the noise that the
filter follows. That share, its degrees of freedom, is measured with a seeded random probe.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.completion import shrinkage
from lrframe.completion.candidates import Scene
from lrframe.completion.filling import RIDGE
from lrframe.completion.settings import Result, Settings
from lrframe.completion.tiles import sample_box
from lrframe.completion.windows import Shape, ladder, power
from lrframe.support.linear import Array

Filter = Callable[[Array, float], Array]
_SAMPLE = 2**14
_FEWEST = 8


class _Run(NamedTuple):
    method: str
    window: Shape
    values: Array
    misfit: float
    freedom: float


def _filter(method: str, window: Shape) -> Filter:
    if method == "hankel":
        return lambda values, variance: shrinkage.hankel_filter(values, window, variance)
    work = shrinkage.local_filter if method == "local" else shrinkage.step_filter
    size = max(4, window[0] // 4 * 4)
    return lambda values, variance: work(values, size, variance)


def _filters(known: Array, settings: Settings) -> Iterator[tuple[str, Shape]]:
    method, count = settings.method, known.size
    if settings.window:
        yield "hankel" if method == "auto" else method, settings.window
        return
    if method in ("auto", "hankel"):
        yield from (("hankel", w) for w in ladder(known.shape, int(known.sum()), 192)[-4:])
    if method in ("auto", "local") and known.ndim == 1:
        yield from (("local", (2**k,)) for k in range(3, 12) if 2**k <= max(count // 2, 8))
    if method in ("auto", "steps") and known.ndim == 1:
        yield from (("steps", (2**k,)) for k in (3, 5, 7, 9) if 2**k <= max(count // 2, 8))


def _completed(scene: Scene, values: Array, weights: Array) -> Array:
    """The values with gaps filled, and doubtful samples drawn towards what their neighbours say."""
    known = weights > 0
    if weights.min() >= 0.7:
        return values
    windows = scene.windows("logdet", known)
    window = windows[min(len(windows) * 2 // 3, 4)]
    return scene.filler("logdet", window, RIDGE)(scene.linear(values, known), weights, False)


class _Contest:
    def __init__(self, values: Array, full: Array, weights: Array, settings: Settings) -> None:
        self.values, self.full, self.weights, self.settings = values, full, weights, settings
        self.known, self.count = weights > 0, int(np.count_nonzero(weights))
        self.seen = float((weights >= 0.7).mean())  # the share of cells that still hold their noise
        rng = np.random.default_rng(settings.seed)
        turns = rng.integers(0, 4, values.shape)
        self.probe = self.known * (1j**turns if np.iscomplexobj(values) else 1.0 - 2 * (turns % 2))
        self.probe *= np.sign(values.ravel()[self.known.argmax()]) or 1  # so that the data's sign does not matter

    def misfit(self, estimate: Array) -> float:
        return float((self.weights * power(estimate - self.values)).sum())

    def modes(self, positions: Array | None) -> _Run:
        fitted, freedom = self.settings.model(self.values, self.weights, positions)
        return _Run("modes", (), fitted, self.misfit(fitted), freedom)

    def run(self, method: str, window: Shape, variance: float) -> _Run:
        work, step = _filter(method, window), 0.2 * math.sqrt(variance)
        estimate = work(self.full, variance)
        followed = np.vdot(self.probe, work(self.full + step * self.probe, variance) - estimate).real / step
        freedom = float(np.clip(followed * self.known.size / self.count + 1, 1, self.count))
        return _Run(method, window, estimate, self.misfit(estimate), freedom)

    def variance(self, model: _Run | None, even: bool) -> float:
        """A first estimate of the noise: the least of several, since each takes some signals for noise."""
        windows = ladder(self.known.shape, self.count, 96)
        window = self.settings.window if self.settings.method in ("auto", "hankel") else None
        variance = np.inf
        if even and (math.prod(window or windows[-1]) >= 8):
            variance = shrinkage.hankel_variance(self.full, window or windows[-1]) / self.seen
        rough = shrinkage.rough_variance(self.full, self.weights >= 0.7)
        variance = rough if rough * (1 + 4 / math.sqrt(self.count)) < variance else variance
        if model is not None and model.freedom < self.count / 2:
            left = model.misfit / (self.count - model.freedom)
            leeway = 6 / math.sqrt(self.count) + 0.6 * (1 - self.seen)  # filled cells hide some noise
            variance = left if left < variance * (1 + leeway) else variance
        return float(variance) if np.isfinite(variance) else 0.0


def denoise_cells(scene: Scene, values: Array, weights: Array, positions: Array | None, settings: Settings) -> Result:
    """One channel, with a mean of zero, a size of one and typical weights of one."""
    known, untouched = weights > 0, Result(values, "none")
    if known.sum() < _FEWEST:
        return untouched
    scattered = positions is not None and positions.shape[1] > 1
    full = values if scattered else np.where(weights < 0.7, _completed(scene, values, weights), values)
    box = sample_box(known, _SAMPLE, (16,) * known.ndim, np.random.default_rng(settings.seed))
    if scattered or (
        settings.window and any(2 * w > n for w, n in zip(settings.window, known[box].shape, strict=True))
    ):
        box = (slice(None),)
    contest, runs = _Contest(values[box], full[box], weights[box], settings), []
    if settings.method == "modes" or (settings.method == "auto" and not settings.window):
        runs.append(contest.modes(None if positions is None else positions[box]))
    if settings.noise_std is not None:
        variance = settings.noise_std**2
    elif scattered:
        variance = runs[0].misfit / max(contest.count - runs[0].freedom, 1)
    else:
        variance = contest.variance(runs[0] if runs else None, positions is None)
    if variance < 1e-24 and settings.method != "modes":
        return untouched._replace(error=math.sqrt(variance), noise_std=math.sqrt(variance))
    if settings.method != "modes" and not scattered:
        runs += [contest.run(method, window, variance) for method, window in _filters(contest.known, settings)]

    def risk(run: _Run) -> float:  # the filters' probes scatter, and the best of many flatters itself
        doubt = 0 if run.method == "modes" else 2 + 2 * math.sqrt(run.freedom)
        return run.misfit + 2 * variance * (run.freedom + doubt)

    best = min(runs, key=risk)
    if settings.method == "auto" and not settings.window and risk(best) > 2 * variance * contest.count:
        return untouched._replace(values=full, error=math.sqrt(variance), noise_std=math.sqrt(variance))
    if best.method == "modes" and settings.noise_std is None:  # the winner's residual is the sharper estimate
        variance = best.misfit / max(contest.count - best.freedom, 1)
    # A filter that suits the signal errs by the noise that it follows. Any misfit beyond the noise is bias.
    scatter = 0 if settings.noise_std is not None else 2 * math.sqrt(2 * contest.count)
    bias = max(best.misfit - variance * (contest.count - best.freedom + scatter), 0)
    error, estimate = math.sqrt((variance * best.freedom + bias) / contest.count), best.values
    if contest.values.shape != values.shape:
        if best.method == "modes":
            whole = _Contest(values, full, weights, settings).modes(positions)
            if whole.misfit / known.sum() < best.misfit / contest.count + 0.05 * variance or len(runs) == 1:
                error = math.sqrt((variance * whole.freedom / known.sum()) + bias / contest.count)
                return Result(whole.values, "modes", (), error, noise_std=math.sqrt(variance))
            best = min(runs[1:], key=risk)
            error = math.sqrt(variance * best.freedom / contest.count)
        estimate = _filter(best.method, best.window)(full, variance)
    return Result(estimate, best.method, best.window, error, noise_std=math.sqrt(variance))


def denoise_channels(
    scene: Scene, full: Array, weights: Array, positions: Array | None, settings: Settings, deepest: int = 12
) -> Result:
    """Channels ``(*grid, C)`` with their gaps filled: denoise the series of each principal component."""
    channels, shape = full.shape[-1], full.shape[:-1]
    matrix, trust = full.reshape(-1, channels), weights.max(-1).clip(max=1)
    rows, seen = len(matrix), np.count_nonzero(weights) / weights.size
    left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    series, levels = left * sizes, sizes**2 / rows
    variance = None if settings.noise_std is None else settings.noise_std**2
    last = int(np.count_nonzero(levels > 1e-24)) - 1
    if variance is None and len(sizes) < 12:  # the weakest component has the least signal to mistake for noise
        weakest = denoise_cells(
            scene, series[:, last].reshape(shape) / math.sqrt(levels[last]), trust, positions, settings
        )
        variance = float(np.nan_to_num(weakest.noise_std) ** 2 * levels[last] / seen)
    elif variance is None:
        variance = shrinkage.bulk_variance(np.pad(levels, (0, channels - len(levels))), rows) / seen
    factors = shrinkage.gains(np.pad(levels, (0, channels - len(levels))), rows, variance)[: len(sizes)]
    edge = variance * (1 + math.sqrt(channels / rows)) ** 2 * (1 + 2 * min(rows, channels) ** (-2 / 3))
    kept = int(np.count_nonzero(levels > max(edge, 1e-30)))  # the largest eigenvalue of noise scatters about the edge
    squares, lead = 0.0, Result(full, "hankel")
    series[:, kept:] = 0
    for k in range(kept):
        size = math.sqrt(levels[k])
        if k >= deepest or size < 1e-12:
            series[:, k] *= factors[k]
            squares += variance * factors[k] * (rows + channels)
            continue
        own = replace(settings, noise_std=math.sqrt(variance) / size)
        result = denoise_cells(scene, series[:, k].reshape(shape) / size, trust, positions, own)
        lead = result if k == 0 else lead
        series[:, k] = result.values.ravel() * size
        # The pattern across the channels is noisy too.
        energy, spent = float(power(series[:, k]).sum()), variance * (channels - kept)
        factor = max(1 - spent / energy, 0) if energy else 0
        series[:, k] *= factor
        squares += rows * np.nan_to_num(result.error * size) ** 2 + factor * spent
    error = math.sqrt((squares + variance * channels) / matrix.size)
    return Result((series @ right).reshape(full.shape), lead.method, lead.window, error, noise_std=math.sqrt(variance))
