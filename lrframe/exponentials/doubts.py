"""Signs that a fit may mislead, although it is the best: aliases, modes that cancel, near misses."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from lrframe.exponentials.background import fit_background, independent_channels
from lrframe.exponentials.criterion import FALSE_ALARM, chance_gain, significance
from lrframe.exponentials.grid import Grid, columns_at
from lrframe.exponentials.moves import residuals
from lrframe.exponentials.periodogram import peaks, summits
from lrframe.exponentials.points import Points
from lrframe.exponentials.record import Record, partners
from lrframe.exponentials.refinement import Fit, refine
from lrframe.exponentials.samples import Samples
from lrframe.support.linear import Array

_CANCELLING = 10  # times the energy of the whole model: a mode three times its size is mostly undone by others
_WINDOW = 0.5  # of the spectral window's main peak: a lower one gives an alias under a quarter of the mode's gain
_BEYOND = 64  # times a default fmax, to which aliases are sought: enough for one night in a hundred
_CYCLES = 2**14  # in the record, which bound the work of that search
_MODES, _RIVALS = 4, 6  # the strongest modes that are checked, and the aliases that are tried for each


def cancels(record: Record, fit: Fit, model: Array) -> bool:
    """Whether some mode is far larger than the ``model (C, n)``, so that its parameters mean little."""
    if not (fit.loss > _CANCELLING * fit.strength).any():  # only modes that overlap can cancel
        return False
    whole = model[:, record.live]
    centred = np.var(whole, axis=1).sum()
    sizes = (np.abs(fit.coefficients[len(record.known) :]) ** 2).sum(1)
    twin = partners(fit.exponents) if record.real else np.arange(fit.rank)
    for k in np.flatnonzero(fit.loss > _CANCELLING * fit.strength).tolist():
        column = columns_at(fit.exponents[k : k + 1], record.sampling.positions[record.live])[0]
        energy = sizes[k] * np.mean(np.abs(column) ** 2)
        # A mode that does not oscillate may hold the mean, which the others cannot.
        against = centred if twin[k] != k else np.mean(np.abs(whole) ** 2, axis=1).sum()
        if energy > _CANCELLING * against or (
            sizes[k] * np.var(column) > _CANCELLING * centred and np.ptp(column.real)
        ):
            return True
    return False


class Alias(NamedTuple):
    found: float  # Im θ of the mode
    rival: float


def _window_peaks(record: Record, weights: Array, wide: bool) -> Array:
    """The shifts of Im θ that change a wave little on these samples of a line."""
    sampling = record.sampling
    if isinstance(sampling, Grid):
        length = 2 * fft.next_fast_len(2 * sampling.size, real=True)
        window, shifts = fft.rfft(weights, length), 2 * np.pi * sampling.span[0] * fft.rfftfreq(length)
    else:
        reach = 2 * sampling.band
        if wide:
            reach = np.maximum(np.minimum(_BEYOND * sampling.band, 2 * np.pi * _CYCLES), sampling.band)
        reach = np.minimum(reach, sampling.nyquist)
        points = Points(sampling.positions, reach, sampling.nyquist)
        spacing = np.pi / 2 if reach[0] <= 2 * np.pi * _CYCLES else np.pi
        window, (shifts,) = points.spectrum(weights[None, None], slice(None), 0.0, spacing)
    height = np.abs(window.ravel()) / weights.sum()
    cells, heights = summits(np.r_[0, height, 0][None], _RIVALS + 1, _WINDOW)
    return shifts[cells[(heights > _WINDOW) & (cells > 1)] - 1]


def _swapped(fit: Fit, mode: int, turns: Array, real: bool) -> Array:
    """Starts in which one mode, and its conjugate, has each of these frequencies."""
    starts = np.tile(fit.exponents, (len(turns), 1, 1))
    starts[:, mode, 0] = fit.exponents[mode, 0].real + 1j * turns
    if real:
        starts[:, partners(fit.exponents)[mode]] = starts[:, mode].conj()
    return starts


def alias(record: Record, fit: Fit, *, damped: bool, limited: bool) -> Alias | None:
    """Another frequency for a mode on a line, which the data cannot reject. ``limited`` keeps it within the band.

    Samples close to an even grid count as on it: an alias beyond its Nyquist rate must then fit clearly better.
    """
    sampling, count = record.sampling, int(record.observed[0])
    if sampling.ndim > 1 or (isinstance(sampling, Grid) and count > 0.75 * sampling.size):
        return None
    weights = np.ones(sampling.size) if record.weights is None else record.weights[0]
    turns, free = fit.exponents[:, 0].imag, replace(record, band=record.band if limited else None)
    waves = np.flatnonzero((turns > np.pi) & (partners(fit.exponents) != np.arange(fit.rank)))
    waves = waves if record.real else np.flatnonzero(np.abs(turns) > np.pi)
    if not len(waves) or fit.exact:
        return None
    shifts = _window_peaks(record, weights, wide=not limited)
    if not len(shifts):
        return None
    channels = independent_channels(Samples(record).gather(residuals(record, [fit])[0]))
    spare = max(count - len(record.known) - 2 * fit.rank, 1) * channels * (1 if record.real else 2)
    margin = chance_gain(FALSE_ALARM, 1) * fit.misfit / spare
    nyquist = sampling.nyquist[0]
    for mode in waves[np.argsort(-fit.loss[waves])][:_MODES].tolist():
        rivals = turns[mode] + np.r_[shifts, -shifts]
        if nyquist < np.inf:
            rivals = (rivals + nyquist) % (2 * nyquist) - nyquist
        rivals = np.abs(rivals) if record.real else rivals
        rivals = rivals[np.abs(rivals) <= record.searched[0]] if limited else rivals
        if not len(rivals):
            continue
        starts = _swapped(fit, mode, rivals, record.real)
        for other in sorted(refine(free, starts, damped=damped, tol=0.1 / count, max_iter=3), key=lambda f: f.misfit):
            rival = float(other.exponents[mode, 0].imag)
            excess, beyond = other.misfit - fit.misfit, abs(rival) > record.searched[0]
            apart = abs(abs(rival) - turns[mode] if record.real else rival - turns[mode]) > np.pi
            tied = abs(excess) < 1e-9 * fit.misfit  # an exact alias, of which the lowest is reported
            gridded = beyond and record.gridded
            if apart and not tied and excess < (-2 * margin if gridded else margin):
                return Alias(float(turns[mode]), abs(rival) if record.real else rival)
    return None


def near_misses(record: Record, fit: Fit, *, damped: bool, white: bool, count: int) -> tuple[Array, Array]:
    """The residual's highest peaks over the background: Im θ ``(m, d)``, and their shares of the significant level."""
    residual = residuals(record, [fit])
    flat = fit_background(Samples(record), residual[0], None, white=white).flat[None]
    (found,) = peaks(record, flat, record.searched[None], count=count, floor=0, damped=False)
    needed = significance(record, flat, damped) * record.misfit(flat)[0] / record.observed[0]
    high = found.gains > 0
    return found.exponents.imag[high], found.gains[high] / max(needed, 1e-300)
