"""Tests of what a fit has left: whether it looks like noise, and whether the noise model has taken a cycle.

A row of modes leaves a periodogram that is rough, or a record that repeats. A cycle whose phase wanders leaves a line
that is too broad for any one mode to be significant, but too narrow to be noise.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from lrframe.modes.search.scheduler import Job, Search
from lrframe.modes.search.thresholds import chance_gain
from lrframe.modes.selection.criterion import Criterion, Scored
from lrframe.sampling.periodogram import scans
from lrframe.sampling.record import Record
from lrframe.support.linear import Array


class _Texture(NamedTuple):
    short: int = 64  # samples, below which none of these tests has any power
    long: int = 4000  # samples, above which each of a row of 32 modes is significant alone, even beside as much noise
    hump: float = 2  # times a falling spectrum: a band so high may be a row of modes
    chance: float = 0.02  # of a peak, or an echo, that is too low to be significant but may be one of many
    rough: float = 3  # standard errors by which the variance of the periodogram may exceed that of noise
    steps: float = 0.05  # the variance that the misfit of a noise model can add to the periodogram's
    echo: float = 0.3  # and the autocorrelation that it can leave. Three repeats give 2/3


class _Lines(NamedTuple):
    # Ratios of frequency. A line that is a quarter of its frequency wide has a fifth of its height on the flanks.
    core: float = 1.09
    flank: tuple[float, float] = (1.2, 1.45)
    height: float = 3  # of the core over both flanks
    chance: float = 1e-5  # that noise gives one core such a height; a record has some tens
    notable: float = 0.1  # of the variance, between the flanks: the sidelobes of a running mean hold less
    dominant: float = 0.45  # of it: such a line is a cycle, however few its bins
    fewest_cycles: int = 8  # below which the core is a single bin


_TEXTURE, _LINES = _Texture(), _Lines()


def _look_like_noise(record: Record, arguments: Sequence[tuple[Scored, Criterion]]) -> list[bool]:
    (scan,) = scans(record, np.array([scored.flat for scored, _ in arguments]), damped=False, coarse=True)
    power, sampling = scan.power.reshape(len(arguments), -1), record.sampling
    if sampling.is_measured:  # beyond the band lie only aliases
        turns = np.stack(np.meshgrid(*scan.axes, indexing="ij"), -1)
        power = power[:, (np.abs(turns) <= record.searched).all(-1).ravel()]
    power /= np.maximum(power.mean(1, keepdims=True), 1e-300)
    count = np.array([criterion.model.samples for _, criterion in arguments])
    channels = np.array([scored.backgrounds.channels[scored.row] for scored, _ in arguments])
    scatter = 2 / np.sqrt(count / (2 if record.real else 1))  # of the variance of so many exponential numbers
    odd = (power * power).mean(1) - 1 > 1 / channels + np.maximum(_TEXTURE.rough * scatter / channels, _TEXTURE.steps)
    chance = _TEXTURE.chance / float(np.maximum(record.searched / np.pi, 1).prod())
    odd |= 2 * power.max(1) > [chance_gain(chance, criterion.channels) for _, criterion in arguments]
    if sampling.is_gridded and sampling.ndim == 1:
        echo = np.abs((fft.irfft if record.real else fft.ifft)(power)[:, 2:-1]).max(1)
        odd |= echo > np.maximum(np.sqrt(2 * np.log(count / _TEXTURE.chance) / count), _TEXTURE.echo)
    towering = power.max(1) > [criterion.threshold for _, criterion in arguments]  # twice the significant level
    long = (count > _TEXTURE.long) & [criterion.model.is_well_observed for _, criterion in arguments]
    return (~np.where(long, towering, odd)).tolist()


def is_noise(criterion: Criterion, scored: Scored) -> Search[bool]:
    """Whether the whitened residual is smooth, has no high peak and does not repeat.

    Red noise hides no row of modes, even where the criterion takes all noise as white.
    """
    if criterion.model.samples < _TEXTURE.short or scored.hump > _TEXTURE.hump:
        return False
    if scored.peakless and criterion.model.samples > _TEXTURE.long:
        return True
    (found,) = yield [Job(_look_like_noise, 0, (), (scored, criterion))]
    if found or not criterion.white:
        return found
    coloured = replace(criterion, white=False, seen={})
    (scored,) = yield from coloured.score([scored.fit])
    return not scored.is_white and (yield from is_noise(coloured, scored))


def _peaks_of_lines(turns: Array, power: Array, total: Array, density: Array) -> Array:
    """The highest peak in the highest narrow line of each periodogram ``(B, bins)`` at rising ``turns``; or zero."""
    found, lowest, highest = (
        np.zeros(len(power)),
        2 * np.pi * _LINES.fewest_cycles,
        turns[-1] / _LINES.flank[0] / _LINES.core,
    )
    if highest <= lowest:
        return found
    centres = np.exp(np.arange(np.log(lowest), np.log(highest), np.log(_LINES.core) / 2))
    above = np.array([_LINES.core, *_LINES.flank])
    edges = np.searchsorted(turns, np.outer(np.concatenate([1 / above[::-1], above]), centres))
    widths = np.maximum(edges[1::2] - edges[::2], 1)
    sums = np.concatenate([np.zeros((len(power), 1)), power.cumsum(1)], 1)[:, edges]
    below, core, above = ((sums[:, 1::2] - sums[:, ::2]) / widths).swapaxes(0, 1)
    height, share = core / np.maximum(np.maximum(below, above), 1e-300), (sums[:, 4] - sums[:, 1]) / total[:, None]
    lines = (height > _LINES.height) & (share > _LINES.notable)
    for row in np.flatnonzero(lines.any(1)):
        numbers = 2 * widths * (turns[1] - turns[0]) * density[row]
        significant = special.fdtrc(numbers[1], numbers[0] + numbers[2], height[row]) < _LINES.chance
        if (own := lines[row] & (significant | (share[row] > _LINES.dominant))).any():
            start, stop = edges[2:4, np.where(own, core[row], 0).argmax()]
            found[row] = turns[start + power[row, start:stop].argmax()]
    return found


def _wandering_lines(record: Record, arguments: Sequence[Scored]) -> list[float]:
    """Regular gaps copy red noise into narrow lines. With gaps the noise model, which knows them, must have a hump."""
    sampling, found = record.sampling, np.zeros(len(arguments))
    if sampling.ndim > 1 or not sampling.is_gridded:
        return found.tolist()
    (scan,) = scans(record, np.array([scored.residual for scored in arguments]), damped=False)
    (turns,), coverage = scan.axes, record.observed / sampling.box.size * np.ones(len(found))
    total = np.maximum(scan.power.sum(1), 1e-300)
    for sign in (1,) if record.real else (1, -1):
        cells = np.flatnonzero((sign * turns > 0) & (np.abs(turns) <= record.searched[0]))
        cells = cells[np.argsort(np.abs(turns[cells]))]
        if len(cells) > 1:
            peaks = _peaks_of_lines(np.abs(turns[cells]), scan.power[:, cells], total, coverage / (2 * np.pi))
            found = np.where(peaks > 0, sign * peaks, found)
    return (found * ((coverage == 1) | np.array([scored.hump > 1 for scored in arguments]))).tolist()


def with_wandering_line(criterion: Criterion, current: Scored, top: int) -> Search[Scored]:
    """With a mode at the peak of a narrow line that the noise model has taken, if the fit has none there."""
    if current.is_white or current.rank + criterion.model.cycle_rank > top:
        return current
    (peak,) = yield [Job(_wandering_lines, 0, (), current)]

    def on_line(scored: Scored) -> bool:
        ratios = scored.fit.exponents[:, 0].imag / peak
        return bool(((ratios > 1 / _LINES.flank[0]) & (ratios < _LINES.flank[0])).any())

    if not peak or on_line(current) or (start := criterion.model.with_line(current.fit, peak)) is None:
        return current
    return next(filter(on_line, (yield from criterion.refined(current, [start]))), current)
