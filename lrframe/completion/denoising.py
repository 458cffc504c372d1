"""Denoise one series: measure its noise, run rival filters, and keep the one whose estimated error is least."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.completion import caveats
from lrframe.completion.candidates import Candidates, Choice
from lrframe.completion.components import DEEPEST, principal
from lrframe.completion.contest import FEWEST_SMOOTHED, Contest, Run, filtered, filters
from lrframe.completion.cycles import FEWEST_SEARCHED
from lrframe.completion.settings import DOUBTFUL, FEWEST, RIDGE, Result
from lrframe.completion.smoothing import Smoothed
from lrframe.completion.tiles import SAMPLE, Box, sample_box, tiled
from lrframe.completion.windows import fits_twice
from lrframe.engine.reweighting.weights import gains
from lrframe.noise.white import NOISELESS, Noise, extended
from lrframe.support.linear import Array, power

_VAGUE = math.log(2) / 1.5  # the spread of the noise's logarithm at which a factor of two is no longer rare


class _Settings(NamedTuple):
    # Times the first estimate of the variance: a smoother that finds more takes exact signal for noise:
    beyond: int = 100
    hidden: int = 10  # the same for the residual of the modes, whose own ripples around a jump would pass for noise
    bare: float = 3.0  # degrees of freedom, below which a smoother has found a level or a slope and nothing else


_SETTINGS = _Settings()


def _completed(candidates: Candidates, values: Array, weights: Array) -> Array:
    """The values with gaps filled, and doubtful samples drawn towards what their neighbours say."""
    if weights.min() >= DOUBTFUL:
        return values
    known, windows = weights > 0, candidates.windows("lowrank", weights > 0)
    choice = Choice("lowrank", *candidates.settings.gap_parts, windows[min(len(windows) * 2 // 3, 4)], RIDGE)
    return np.where(
        weights < DOUBTFUL, candidates.fill(choice, candidates.linear(values, known), weights, False), values
    )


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
    return _denoised(candidates, values, weights, positions, None)[0]


def _denoised(
    candidates: Candidates, values: Array, weights: Array, positions: Array | None, sizes: Array | None
) -> tuple[Result, Array | None]:
    """The result, and the local sizes of noise that is not Gaussian of one size. ``sizes`` go with a given noise."""
    known, settings = weights > 0, candidates.settings
    if known.sum() < FEWEST:
        return Result(values, "none"), None
    scattered = positions is not None and positions.shape[1] > 1
    full = values if scattered else _completed(candidates, values, weights)
    box = _piece(candidates, known, scattered)
    whole = piece = Contest(candidates, values, full, weights, positions)
    if values[box].shape != values.shape:
        piece = Contest(candidates, values[box], full[box], weights[box], None if positions is None else positions[box])
    if settings.noise_std is not None:
        noise = Noise(settings.noise_std**2, sizes)
    else:
        noise = Noise(np.inf) if scattered else piece.noise()
        if piece is not whole:
            noise = extended(noise, full, weights >= DOUBTFUL, box)
    if scattered:
        run = whole.modes(noise.sizes)
        variance = whole.left_over(run) if settings.noise_std is None else noise.variance
        return _result(run.choice, run.values, _squared_error(whole, run, Noise(variance)), variance), None
    return _winner(whole, piece, box, noise), noise.sizes


def _squared_error(contest: Contest, run: Run, noise: Noise) -> float:
    return noise.variance * run.freedom / contest.count + contest.bias(run, noise)


def _modes_and_noise(piece: Contest, noise: Noise, is_whole: bool) -> tuple[list[Run], Noise]:
    """The run of the modes, if they compete, and the noise as their residual shows it."""
    settings = piece.candidates.settings
    runs = [piece.modes(noise.sizes)] if settings.method in ("auto", "modes") and not piece.is_plain else []
    if settings.noise_std is not None:
        return runs, noise
    if runs and is_whole and noise.sizes is None:  # strong cycles can hide that the noise is uneven
        beneath = piece.noise_beneath(runs[0])
        if beneath.sizes is not None and beneath.variance < _SETTINGS.hidden * noise.variance:
            runs, noise = [piece.modes(beneath.sizes)], beneath
    return runs, piece.sharpened(noise, runs[0] if runs else None)


def _winner(whole: Contest, piece: Contest, box: Box, overall: Noise) -> Result:
    """Let the filters compete on a piece, and apply the best to the whole."""
    settings = piece.candidates.settings
    given, auto = settings.noise_std is not None, settings.method == "auto"
    runs, noise = _modes_and_noise(piece, overall.within(box), piece is whole)
    overall = noise if piece is whole else overall
    if noise.variance < NOISELESS and settings.method != "modes" and not settings.own_parts:
        return _result(Choice("none"), whole.values, noise.variance, noise.variance)
    choices = list(filters(piece.candidates, piece.known))
    if piece.is_plain:  # at most one window, of middling length
        choices = [] if piece.needs_no_rival else choices[1:2]
    guests = piece.candidates.guests("denoise", piece.values, piece.weights)
    choices += [own[0] for name in guests for own in piece.candidates.choices(name, piece.values, piece.weights)]
    runs += [piece.run(choice, noise) for choice in choices]
    runs.sort(key=lambda run: run.risk(noise.variance))
    if piece.smooths:
        smoothed, surprise = piece.smoothed(noise, given)
        # The smoother holds the modes, and spends less on those that are undamped.
        wins = not runs or runs[0].choice.method == "modes" or surprise < runs[0].surprise(piece.count)
        if wins and (not auto or smoothed.variance < _SETTINGS.beyond * noise.variance):
            return _smoothed(whole, piece, smoothed, overall)
    best = runs[0]
    if auto and best.risk(noise.variance) > 2 * noise.variance * piece.count:
        variance = overall.rescaled(box, noise).variance
        return _result(Choice("none"), whole.full, variance, variance)
    if best.choice.method == "modes" and not given:  # the winner's residual is the sharper estimate
        noise = noise._replace(variance=piece.left_over(best))
    if piece is whole:
        return _result(best.choice, best.values, _squared_error(piece, best, noise), noise.variance)
    return _on_whole(whole, piece, runs, noise, overall.rescaled(box, noise))


def _smoothed(whole: Contest, piece: Contest, smoothed: Smoothed, noise: Noise) -> Result:
    """The result of the smoother that won on a piece. A large record is smoothed tile by tile."""
    values, parts, given = smoothed.values, [smoothed], whole.candidates.settings.noise_std is not None

    def work(box: Box) -> Array:
        if np.count_nonzero(whole.weights[box]) < FEWEST_SMOOTHED:
            return whole.full[box]
        positions = None if whole.positions is None else whole.positions[box]
        tile = Contest(whole.candidates, whole.values[box], whole.full[box], whole.weights[box], positions)
        parts.append(tile.smoothed(noise.within(box), given)[0])
        return parts[-1].values

    if piece is not whole:
        values = tiled(work, whole.values, SAMPLE, (FEWEST_SMOOTHED,))
    squared_error = float(np.concatenate([part.errors for part in parts]).mean())
    result = _result(Choice(smoothed.method), values, squared_error, float(np.mean([part.variance for part in parts])))
    is_bare = smoothed.errors.sum() < _SETTINGS.bare * smoothed.variance and piece.count >= FEWEST_SEARCHED
    if is_bare and not piece.is_plain:  # in counts and spikes, a cycle must be strong to be seen
        return result._replace(caveats=caveats.NOTHING)
    return result._replace(caveats=caveats.UNSURE) if smoothed.spread > _VAGUE else result


def _on_whole(whole: Contest, piece: Contest, runs: list[Run], noise: Noise, overall: Noise) -> Result:
    """Apply the best of the ``runs`` on a piece to the whole. Modes give way to the next, unless they fit as well."""
    best, variance = runs[0], overall.variance
    bias = piece.bias(best, noise)
    if best.choice.method == "modes":
        run = whole.modes(overall.sizes)
        if (
            len(runs) == 1
            or run.misfit / whole.count - variance < best.misfit / piece.count - noise.variance + 0.05 * variance
        ):
            return _result(run.choice, run.values, variance * run.freedom / whole.count + bias, variance)
        best, bias = runs[1], 0.0
    estimate = filtered(whole.candidates, best.choice, whole.full, overall)
    return _result(best.choice, estimate, variance * best.freedom / piece.count + bias, variance)


def denoise_channels(candidates: Candidates, full: Array, weights: Array, positions: Array | None) -> Result:
    """Channels ``(*grid, C)`` with their gaps filled: denoise the series of each principal component."""
    settings, channels = candidates.settings, full.shape[-1]
    matrix, trust = full.reshape(-1, channels), weights.max(-1).clip(max=1)
    rows, seen = len(matrix), np.count_nonzero(weights) / weights.size

    def component(series: Array, noise: Noise | None) -> tuple[Result, Array | None]:
        size = math.sqrt(power(series).mean())
        own = replace(
            settings,
            level=0.0,
            unit=settings.unit * size,
            noise_std=math.sqrt(noise.variance) / size if noise else None,
        )
        rivals, sizes = replace(candidates, settings=own), noise.sizes if noise else None
        result, sizes = _denoised(rivals, series.reshape(trust.shape) / size, trust, positions, sizes)
        values, error = result.values.ravel() * size, result.error * size
        return result._replace(values=values, error=error, noise_std=result.noise_std * size), sizes

    parts = principal(matrix, None)
    if settings.noise_std is not None:
        noise = Noise(settings.noise_std**2)
        even = noise.variance
    elif len(parts.levels) < DEEPEST:  # the weakest component has the least signal to mistake for noise
        weakest, sizes = component(parts.series[:, int((parts.levels > NOISELESS).sum()) - 1], None)
        noise = Noise(float(np.nan_to_num(weakest.noise_std) ** 2 / seen), sizes)
        parts = parts if sizes is None else principal(matrix, sizes)
        even = noise.variance
    else:
        sizes = parts.noise_sizes(trust > 0) if positions is None or positions.shape[1] == 1 else None
        parts = parts if sizes is None else principal(matrix, sizes)
        even = parts.bulk_variance() / seen
        noise = Noise(even if sizes is None else even * parts.unweighted(), sizes)
    first = candidates.low_rank(Choice("lowrank", *settings.pairs[0]))
    penalty, unit = first.shrinker(matrix.shape, max(even, NOISELESS**2))
    factors = gains(penalty, np.sqrt(parts.levels * rows) * unit)
    series, kept, variance = parts.series, parts.signals(even), noise.variance
    squares, results = variance * channels, []
    series[:, kept:] = 0
    series[:, DEEPEST:kept] *= factors[DEEPEST:kept]
    squares += variance * factors[DEEPEST:kept].sum() * (rows + channels)
    for k in range(min(kept, DEEPEST)):
        results.append(component(series[:, k], noise)[0])
        # The pattern across the channels is noisy too.
        energy, spent = float(power(results[k].values).sum()), variance * (channels - kept)
        factor = max(1 - spent / energy, 0) if energy else 0
        series[:, k] = results[k].values * factor
        squares += rows * np.nan_to_num(results[k].error) ** 2 + factor * spent
    values = (series @ parts.patterns).reshape(full.shape)
    return results[0]._replace(values=values, error=math.sqrt(squares / matrix.size), noise_std=math.sqrt(variance))
