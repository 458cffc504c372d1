"""Denoise one series: run rival filters, and keep the one whose estimated error is least.

The estimate is Stein's, which stands for leaving out each sample in turn: the misfit, plus twice the noise that the
filter follows. That share, its degrees of freedom, is measured with a seeded random probe.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.completion import shrinkage
from lrframe.completion.candidates import Candidates, Choice
from lrframe.completion.modal import fit_modes
from lrframe.completion.settings import DOUBTFUL, FEWEST, RIDGE, Result
from lrframe.completion.tiles import SAMPLE, Box, sample_box
from lrframe.completion.windows import fits_twice, ladder
from lrframe.engine.reweighting.weights import gains
from lrframe.support.linear import Array, power

_PROBE = 0.2  # its size over the noise's: small enough to be linear, and large enough to cross thresholds
_NOISELESS = 1e-24  # a variance at the rounding of data of size one
_LONGEST, _LONGEST_FOR_NOISE = 192, 96  # windows: the noise's level needs less resolution than the filter
_WINDOWS = 4  # the longest of the ladder, since short ones filter little
_DEEPEST = 12  # principal components that get filters of their own; also the fewest whose median gives the noise


class _Run(NamedTuple):
    choice: Choice
    values: Array
    misfit: float
    freedom: float

    def risk(self, variance: float) -> float:
        """The filters' probes scatter, and the best of many flatters itself."""
        doubt = 0 if self.choice.method == "modes" else 2 + 2 * math.sqrt(self.freedom)
        return self.misfit + 2 * variance * (self.freedom + doubt)


def _filtered(candidates: Candidates, choice: Choice, values: Array, variance: float) -> Array:
    if choice.method == "lowrank":
        return candidates.low_rank(choice).filter(values, variance)
    work = shrinkage.local_filter if choice.method == "local" else shrinkage.step_filter
    return work(values, max(4, choice.window[0] // 4 * 4), variance)


def _filters(candidates: Candidates, known: Array) -> Iterator[Choice]:
    settings = candidates.settings
    given, method = [settings.window] if settings.window else [], settings.method
    if method in ("auto", "lowrank"):
        windows = given or ladder(known.shape, int(known.sum()), _LONGEST)[-_WINDOWS:]
        for structure, penalty in settings.pairs:
            yield from (Choice("lowrank", structure, penalty, w) for w in (windows if structure.has_window else [()]))
    for name, powers in (("local", range(3, 12)), ("steps", (3, 5, 7, 9))):
        if method in ("auto", name) and known.ndim == 1:
            windows = given or [(2**k,) for k in powers if 2**k <= max(known.size // 2, 8)]
            yield from (Choice(name, window=window) for window in windows)


def _completed(candidates: Candidates, values: Array, weights: Array) -> Array:
    """The values with gaps filled, and doubtful samples drawn towards what their neighbours say."""
    if weights.min() >= DOUBTFUL:
        return values
    known, windows = weights > 0, candidates.windows("lowrank", weights > 0)
    choice = Choice("lowrank", *candidates.settings.gap_parts, windows[min(len(windows) * 2 // 3, 4)], RIDGE)
    return np.where(
        weights < DOUBTFUL, candidates.fill(choice, candidates.linear(values, known), weights, False), values
    )


class _Trials:
    """The filters' runs on some ``values``, which are ``full`` with their gaps filled."""

    def __init__(self, candidates: Candidates, values: Array, full: Array, weights: Array) -> None:
        self.candidates, self.values, self.full, self.weights = candidates, values, full, weights
        self.known, self.count = weights > 0, int(np.count_nonzero(weights))
        self.seen = float((weights >= DOUBTFUL).mean())  # the share of cells that still hold their noise
        turns = np.random.default_rng(candidates.settings.seed).integers(0, 4, values.shape)
        self.probe = np.where(self.known, 1j**turns if np.iscomplexobj(values) else 1.0 - 2 * (turns % 2), 0)
        self.probe *= np.sign(values.ravel()[self.known.argmax()]) or 1  # so that the data's sign does not matter

    def _misfit(self, estimate: Array) -> float:
        return float((self.weights * power(estimate - self.values)).sum())

    def modes(self, positions: Array | None) -> _Run:
        fitted, freedom = fit_modes(self.values, self.weights, positions)
        return _Run(Choice("modes"), fitted, self._misfit(fitted), freedom)

    def run(self, choice: Choice, variance: float) -> _Run:
        step = _PROBE * math.sqrt(variance)
        estimate = _filtered(self.candidates, choice, self.full, variance)
        moved = _filtered(self.candidates, choice, self.full + step * self.probe, variance)
        followed = np.vdot(self.probe, moved - estimate).real / step
        freedom = float(np.clip(followed * self.known.size / self.count + 1, 1, self.count))
        return _Run(choice, estimate, self._misfit(estimate), freedom)

    def left_over(self, run: _Run) -> float:
        """The noise variance, if a run has left nothing else."""
        return run.misfit / max(self.count - run.freedom, 1)

    def variance(self, model: _Run | None, even: bool) -> float:
        """A first estimate of the noise: the least of several, since each takes some signals for noise."""
        settings, variance, scatter = self.candidates.settings, np.inf, 1 / math.sqrt(self.count)
        window = settings.window if settings.method == "lowrank" else None
        window = window or ladder(self.known.shape, self.count, _LONGEST_FOR_NOISE)[-1]
        if even and math.prod(window) >= FEWEST:
            variance = shrinkage.hankel_variance(self.full, window) / self.seen
        rough = shrinkage.rough_variance(self.full, self.weights >= DOUBTFUL)
        if rough * (1 + 4 * scatter) < variance:
            variance = rough
        leeway = 6 * scatter + 0.6 * (1 - self.seen)  # filled cells hide some noise
        if model and model.freedom < self.count / 2 and self.left_over(model) < variance * (1 + leeway):
            variance = self.left_over(model)
        return float(variance) if np.isfinite(variance) else 0.0

    def bias(self, run: _Run, variance: float) -> float:
        """The mean square of the misfit beyond the noise. An estimated noise gets two standard errors of leeway."""
        scatter = 0 if self.candidates.settings.noise_std is not None else 2 * math.sqrt(2 * self.count)
        return max(run.misfit - variance * (self.count - run.freedom + scatter), 0) / self.count


def _piece(candidates: Candidates, known: Array, scattered: bool) -> Box:
    """The piece on which the filters compete."""
    settings = candidates.settings
    box = sample_box(known, SAMPLE, (16,) * known.ndim, np.random.default_rng(settings.seed))
    whole = scattered or settings.is_whole or not fits_twice(settings.window, known[box].shape)
    return (slice(None),) if whole else box


def _result(choice: Choice, values: Array, squared_error: float, variance: float) -> Result:
    result = Result(values, choice.method, choice.window, math.sqrt(squared_error), noise_std=math.sqrt(variance))
    if choice.structure and choice.penalty:
        method = "hankel" if choice.structure.is_called("hankel") else choice.method
        return result._replace(method=method, structure=choice.structure.label, penalty=choice.penalty.label)
    return result


def denoise_cells(candidates: Candidates, values: Array, weights: Array, positions: Array | None) -> Result:
    """One channel, with a mean of zero, a size of one and typical weights of one."""
    known, settings = weights > 0, candidates.settings
    if known.sum() < FEWEST:
        return Result(values, "none")
    scattered = positions is not None and positions.shape[1] > 1
    full = values if scattered else _completed(candidates, values, weights)
    box = _piece(candidates, known, scattered)
    trials, runs = _Trials(candidates, values[box], full[box], weights[box]), []
    if settings.method in ("auto", "modes"):
        runs.append(trials.modes(None if positions is None else positions[box]))
    if settings.noise_std is not None:
        variance = settings.noise_std**2
    else:
        variance = (
            trials.left_over(runs[0]) if scattered else trials.variance(runs[0] if runs else None, positions is None)
        )
    if variance < _NOISELESS and settings.method != "modes" and not settings.own_parts:
        return _result(Choice("none"), values, variance, variance)
    if not scattered:
        runs += [trials.run(choice, max(variance, _NOISELESS)) for choice in _filters(candidates, trials.known)]
    runs.sort(key=lambda run: run.risk(variance))
    best = runs[0]
    if settings.method == "auto" and best.risk(variance) > 2 * variance * trials.count:
        return _result(Choice("none"), full, variance, variance)
    if best.choice.method == "modes" and settings.noise_std is None:  # the winner's residual is the sharper estimate
        variance = trials.left_over(best)
    if trials.values.shape != values.shape:
        return _on_whole(_Trials(candidates, values, full, weights), positions, trials, runs, variance)
    return _result(
        best.choice, best.values, variance * best.freedom / trials.count + trials.bias(best, variance), variance
    )


def _on_whole(whole: _Trials, positions: Array | None, piece: _Trials, runs: list[_Run], variance: float) -> Result:
    """Apply the best of the ``runs`` on a piece to the whole. Modes give way to the next, unless they fit as well."""
    best, bias = runs[0], piece.bias(runs[0], variance)
    if best.choice.method == "modes":
        run = whole.modes(positions)
        if len(runs) == 1 or run.misfit / whole.count < best.misfit / piece.count + 0.05 * variance:
            return _result(run.choice, run.values, variance * run.freedom / whole.count + bias, variance)
        best, bias = runs[1], 0.0
    estimate = _filtered(whole.candidates, best.choice, whole.full, max(variance, _NOISELESS))
    return _result(best.choice, estimate, variance * best.freedom / piece.count + bias, variance)


def denoise_channels(candidates: Candidates, full: Array, weights: Array, positions: Array | None) -> Result:
    """Channels ``(*grid, C)`` with their gaps filled: denoise the series of each principal component."""
    settings, channels, shape = candidates.settings, full.shape[-1], full.shape[:-1]
    matrix, trust = full.reshape(-1, channels), weights.max(-1).clip(max=1)
    rows, seen = len(matrix), np.count_nonzero(weights) / weights.size
    left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    series, levels = left * sizes, sizes**2 / rows

    def component(k: int, variance: float | None) -> Result:
        size = math.sqrt(levels[k])
        own = replace(settings, unit=settings.unit * size, noise_std=variance and math.sqrt(variance) / size)
        result = denoise_cells(replace(candidates, settings=own), series[:, k].reshape(shape) / size, trust, positions)
        return result._replace(
            values=result.values.ravel() * size, error=result.error * size, noise_std=result.noise_std * size
        )

    if settings.noise_std is not None:
        variance = settings.noise_std**2
    elif len(sizes) < _DEEPEST:  # the weakest component has the least signal to mistake for noise
        variance = float(np.nan_to_num(component(int((levels > _NOISELESS).sum()) - 1, None).noise_std) ** 2 / seen)
    else:
        variance = shrinkage.bulk_variance(np.pad(levels, (0, channels - len(levels))), rows) / seen
    first = candidates.low_rank(Choice("lowrank", *settings.pairs[0]))
    penalty, unit = first.shrinker(matrix.shape, max(variance, _NOISELESS**2))
    factors = gains(penalty, sizes * unit)
    edge = variance * (1 + math.sqrt(channels / rows)) ** 2 * (1 + 2 * min(rows, channels) ** (-2 / 3))
    kept = int(
        np.count_nonzero(levels > max(edge, _NOISELESS))
    )  # the largest eigenvalue of noise scatters about the edge
    squares, lead = variance * channels, Result(full, "hankel")
    series[:, kept:] = 0
    series[:, _DEEPEST:kept] *= factors[_DEEPEST:kept]
    squares += variance * factors[_DEEPEST:kept].sum() * (rows + channels)
    for k in range(min(kept, _DEEPEST)):
        result = component(k, variance)
        lead = result if k == 0 else lead
        # The pattern across the channels is noisy too.
        energy, spent = float(power(result.values).sum()), variance * (channels - kept)
        factor = max(1 - spent / energy, 0) if energy else 0
        series[:, k] = result.values * factor
        squares += rows * np.nan_to_num(result.error) ** 2 + factor * spent
    values = (series @ right).reshape(full.shape)
    return lead._replace(values=values, error=math.sqrt(squares / matrix.size), noise_std=math.sqrt(variance))
