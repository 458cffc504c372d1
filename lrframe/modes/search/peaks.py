"""Where further modes would help most: the peaks of a residual's periodogram.

`peaks` gives the highest, at several dampings. `pick_peaks` gives all that are not the sidelobes of others, and
`towering` those of them that stand so far above the bins around them that no smooth noise can have made them.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from lrframe.sampling.gains import equalised
from lrframe.sampling.grid import Grid
from lrframe.sampling.periodogram import scans, summits
from lrframe.sampling.record import Record
from lrframe.support.linear import Array, power

LONE_RATE = -0.5  # Re θ at which a lone real mode starts: off zero, where a trend may already stand


class _Settings(NamedTuple):
    sidelobe: float = 0.12  # of a peak's power: well above its first sidelobe, 0.047
    faint: float = 0.003  # of a peak's power: the lowest peak to try where sidelobes can be told by their shape
    block: int = 16  # bins, whose median is the noise beneath a peak
    tower: float = 20  # times that median, beyond the 2 log n that chance gives and the median's own scatter
    slow: float = 12  # cycles in the record: below this, red noise may rise as a random walk's does


_SETTINGS = _Settings()


class Peaks(NamedTuple):
    """Candidate modes, best first. For real data each of ``exponents`` stands for a conjugate pair."""

    exponents: Array  # (m, d)
    gains: Array  # (m,): about what the misfit would lose, for each unit of rank
    lone: Array  # (·, d): for real data, the candidates that are real alone
    gain: float  # the most that any candidate offers
    lone_gain: float  # and the most that a lone one does


def _mask(spectrum: Array, axes: list[Array], band: Array, floor: Array | None) -> None:
    """Rule out the bins above ``band (B, d)``, and those below ``floor (d,)`` by more than a quarter of a cycle."""
    for axis, bins in enumerate(axes):
        along = np.moveaxis(spectrum, axis + 1, 1)
        if band[:, axis].min() < max(bins.max(), -bins.min()):
            along[np.broadcast_to(np.abs(bins) > band[:, axis, None] * (1 + 1e-12), along.shape[:2])] = -1
        if floor is not None:
            along[:, np.abs(bins) < floor[axis] - np.pi / 2] = -1


def _self_conjugate(bins: Array, nyquist: float) -> list[tuple[int, float]]:
    """The places of zero and of the Nyquist rate on an axis, each with that Im θ. They lie at an end or midway."""
    places = [(k, abs(bins.item(k))) for k in sorted({0, len(bins) // 2, len(bins) - 1})]
    return [(k, nyquist if turn else 0.0) for k, turn in places if not turn or abs(turn / nyquist - 1) < 1e-12]


def peaks(
    record: Record, residual: Array, band: Array, *, count: int, floor: float, damped: bool, fitted: Array | None = None
) -> list[Peaks]:
    """The ``count`` best candidates for each residual ``(B, C, n)``, within ``band (B, d)``.

    One that gains less than ``floor`` of the best is marked by a negative gain.
    """
    sampling = record.sampling
    batch, ndim = len(residual), sampling.ndim
    found, gains, lone, lone_gains = [], [], [], []
    for rate, spectrum, axes in scans(record, residual, damped, fitted=fitted):
        _mask(spectrum, axes, band, record.floor)
        if record.real:  # bins that are their own conjugates
            own = [_self_conjugate(bins, top) for bins, top in zip(axes, sampling.nyquist.tolist(), strict=True)]
            for corner in itertools.product(*own):
                index, turns = zip(*corner, strict=True)
                exponent = [1j * turn for turn in turns]
                if damped:
                    exponent[0] += rate or LONE_RATE
                lone.append(exponent)
                lone_gains.append(spectrum[(slice(None), *index)].copy())
                spectrum[(slice(None), *index)] = -1
            if ndim > 1:  # where the last frequency is zero, each pair is there twice
                spectrum[:, axes[0] < 0, ..., 0] = -1
        flat, height = summits(spectrum, count, floor)
        exponents = np.empty((*flat.shape, ndim), complex)
        for axis, cells in enumerate(np.unravel_index(flat, spectrum.shape[1:]) if ndim > 1 else [flat]):
            exponents[..., axis] = (0 if axis else rate) + 1j * axes[axis][cells]
        found.append(exponents)
        gains.append(height)
    heights = np.concatenate(gains, 1)
    order = np.argsort(-heights, 1, kind="stable")[:, :count]
    heights = np.take_along_axis(heights, order, 1)
    heights[heights < floor * heights[:, :1]] = -1
    best = np.take_along_axis(np.concatenate(found, 1), order[..., None], 1)
    most_alone, alone = np.zeros(batch), np.zeros((batch, 0, ndim), complex)
    if record.real:
        table = np.stack(lone_gains, 1)
        most_alone, alone = table.max(1), np.array(lone)[np.argsort(-table, 1, kind="stable")[:, : count + 1]]
    most = np.maximum(heights[:, 0], most_alone) if record.real else heights[:, 0]
    return list(map(Peaks, best, heights, alone, most.tolist(), most_alone.tolist()))


def _offsets(grid: Grid, residual: Array, exponents: Array) -> Array:
    """From each peak ``(B, m, d)`` of a residual ``(B, C, n)`` to the exponent of the mode that makes it.

    Half a cycle a record to either side of θ, the spectrum of a lone mode at θ + δ is ``c/(δ ∓ iπ)`` with one c.
    """
    half, batch = 1j * np.pi * grid.span / grid.shape, len(exponents)
    probes = exponents[:, None, None] + np.multiply.outer([1, -1], np.diag(half))[:, :, None]
    sums = grid.correlate(residual, *grid.factors(probes.reshape(batch, -1, grid.ndim).conj()))
    above, below = sums.reshape(batch, residual.shape[1], 2, grid.ndim, -1).transpose(2, 0, 4, 3, 1)
    return half * np.vecdot(above - below, above + below) / (np.vecdot(above - below, above - below).real + 1e-300)


def pick_peaks(record: Record, residual: Array, band: Array, count: int, damped: bool) -> list[Peaks]:
    """Up to ``count`` modes for each residual ``(B, C, n)``, strongest first."""
    grid = record.sampling
    if record.weights is not None or not grid.is_grid:
        candidates = peaks(record, residual, band, count=count, floor=_SETTINGS.sidelobe, damped=False)
        highs = ((p, p.gains > _SETTINGS.sidelobe * p.gain) for p in candidates)
        return [p._replace(exponents=p.exponents[high], gains=p.gains[high]) for p, high in highs]
    picked = []
    candidates = peaks(record, residual, band, count=4 * count, floor=_SETTINGS.faint, damped=False)
    noise = record.misfit(residual) / grid.size * (np.log(grid.size) + 3)  # the highest peak that chance gives
    for own, found, least in zip(residual, candidates, noise, strict=True):
        high = found.gains > min(max(_SETTINGS.faint * found.gain, least), _SETTINGS.sidelobe * found.gain)
        exponents, gains = found.exponents[high], found.gains[high]
        if high.any():
            offsets = _offsets(grid.box, own[None], exponents[None])[0]
            centred = (np.abs(offsets.imag) < 2 + np.abs(offsets.real) / 2).all(1)  # a sidelobe points at its mode
            offsets *= centred[:, None]
            tails = 4 * (4 + offsets.real**2) / ((exponents.imag[:, None] - exponents.imag) ** 2 + 1e-100)
            keep = gains >= (gains * np.minimum(tails.min(2), _SETTINGS.sidelobe)).max(1)
            keep &= centred | (gains > _SETTINGS.sidelobe * found.gain)
            exponents, gains = (exponents + (offsets if damped else 1j * offsets.imag))[keep], gains[keep]
        picked.append(found._replace(exponents=exponents[:count], gains=gains[:count]))
    return picked


def _noise_floor(gains: Array, turns: Array, real: bool) -> Array:
    """At each bin, the highest median of its own block of bins and of the two beside it."""
    fine, size = max(round(2 * np.pi / turns[1]), 1), _SETTINGS.block
    count = gains.shape[1] // (fine * size)
    medians = np.partition(gains[:, : count * fine * size : fine].reshape(-1, count, size), size // 2)[..., size // 2]
    beside = np.arange(count) + np.array([[-1], [0], [1]])
    floor = medians[:, beside.clip(0, count - 1) if real else beside % count].max(1)
    rise = np.maximum(2 * np.pi * _SETTINGS.slow / np.maximum(np.abs(turns), 1), 1) ** 2
    return floor[:, np.minimum(np.arange(len(turns)) // (fine * size), count - 1)] * rise


def _alias_share(record: Record) -> Array:
    """For each series, the height of the highest false peak that its gaps and weights give a mode, over the mode's."""
    if record.weights is None:
        return np.zeros(1)
    window = power(fft.rfft(record.weights - record.weights.mean(1, keepdims=True), 2 * record.sampling.size))
    return window.max(1) / record.weights.sum(1) ** 2


def towering(record: Record, residual: Array, count: int, damped: bool) -> list[tuple[Array, float]]:
    """Up to ``count`` exponents ``(m,)`` for each residual, strongest first, on a line that is nearly an even grid.

    With them comes about the energy that lies beneath the peaks.
    """
    band, lowest = record.searched[None], record.floor
    gridded = equalised(replace(record, values=residual)) if record.sampling.is_measured else record.on_grid(residual)
    assert gridded is not None
    grid = gridded.sampling.box
    ((_, gains, (turns,)),) = scans(gridded, gridded.values, damped=False)
    floor = _noise_floor(gains, turns, record.real)
    beneath = (floor.mean(1) / math.log(2) * gridded.observed).tolist()
    floor *= _SETTINGS.tower + 2 * math.log(grid.size)
    _mask(gains, [turns], band, lowest)
    floor = np.maximum(floor, 2 * _alias_share(gridded)[:, None] * gains.max(1, keepdims=True))
    high = (gains > floor) & (np.abs(turns) < grid.nyquist[0] - 3 * np.pi if record.real else True)
    if not high.any():
        return [(np.zeros(0, complex), own) for own in beneath]
    cells, heights = summits(np.where(high, gains, 0), 4 * count, 0)
    width = max(int((heights > 0).sum(1).max()), 1)
    places, heights = turns[cells[:, :width]], heights[:, :width]
    offsets = _offsets(grid, gridded.weigh(gridded.values), 1j * places[..., None])[..., 0]
    centred = np.abs(offsets.imag) < 2 + np.abs(offsets.real) / 2  # a sidelobe points away, at its mode
    offsets = offsets * centred
    tails = 4 * (4 + offsets.real[:, None] ** 2) / ((places[:, :, None] - places[:, None]) ** 2 + 1e-100)
    keep = (heights > 0) & (heights >= (heights[:, None] * np.minimum(tails, 1)).max(2))
    exponents = 1j * places + (offsets if damped else 1j * offsets.imag)
    return [(own[chosen][:count], energy) for own, chosen, energy in zip(exponents, keep, beneath, strict=True)]
