"""Signs that a fit may mislead, although it is the best: aliases, modes that cancel, near misses."""

from dataclasses import replace

import numpy as np
from scipy import fft

from lrframe.modes.inference.order.criterion import FALSE_ALARM, chance_gain, significance
from lrframe.modes.least_squares.refinement import Fit, refine
from lrframe.modes.search.moves import residuals
from lrframe.modes.search.periodogram import peaks, summits
from lrframe.noise.background import fit_background, independent_channels
from lrframe.noise.samples import Samples
from lrframe.sampling.grid import Grid, columns_at
from lrframe.sampling.indirect import Indirect
from lrframe.sampling.points import Points
from lrframe.sampling.record import Record, partners
from lrframe.support.linear import Array

_CANCELLING = 10  # times the energy of the whole model: a mode three times its size is mostly undone by others
_WINDOW = 0.5  # of the spectral window's main peak: a lower one gives an alias under a quarter of the mode's gain
_BEYOND = 64  # times a default fmax, to which aliases are sought: enough for one night in a hundred
_CYCLES = 2**14  # in the record, which bound the work of that search
FEW_GAPS = 0.75  # of a grid, observed: its window then has no second peak
_STEPS, _TIED = 3, 1e-9  # of refinement for an alias, which starts next to its minimum; and the misfit's rounding
STRONGEST, _RIVALS = 4, 6  # the strongest modes that are checked, and the aliases that are tried for each


def cancels(record: Record, fit: Fit, model: Array) -> bool:
    """Whether some mode is far larger than the ``model (C, n)``, so that its parameters mean little."""
    overlapping = np.flatnonzero(fit.loss > _CANCELLING * fit.strength)  # no others can cancel
    if not len(overlapping):
        return False
    whole, exponents = model[:, record.live], fit.exponents[overlapping]
    energy, variance = np.mean(np.abs(whole) ** 2, 1).sum(), np.var(whole, 1).sum()
    sizes = (np.abs(fit.coefficients[len(record.known) :][overlapping]) ** 2).sum(1)
    for exponent, size in zip(exponents, sizes, strict=True):
        if isinstance(record.sampling, Indirect):
            column = record.sampling.columns(exponent[None])[0, record.live]
        else:
            column = columns_at(exponent[None], record.sampling.positions[record.live])[0]
        # A pair cannot hold the mean, so all of it counts against the variance.
        against = variance if record.real and exponent.imag.any() else energy
        own_energy, own_variance = size * np.mean(np.abs(column) ** 2), size * np.var(column)
        if own_energy > _CANCELLING * against or own_variance > _CANCELLING * variance:
            return True
    return False


def window_peaks(record: Record, weights: Array, wide: bool) -> Array:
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


def _shifted(record: Record, fit: Fit, mode: int, shifts: Array) -> Array:
    """Starts in which one mode, and its conjugate, has moved up or down by each shift, within the record's band."""
    turns, nyquist = fit.exponents[mode, 0].imag + np.r_[shifts, -shifts], record.sampling.nyquist[0]
    if nyquist < np.inf:
        turns = (turns + nyquist) % (2 * nyquist) - nyquist
    if record.band is not None:
        turns = turns[np.abs(turns) <= record.band[0]]
    starts = np.tile(fit.exponents, (len(turns), 1, 1))
    starts[:, mode, 0] = fit.exponents[mode, 0].real + 1j * turns
    if record.real:
        starts[:, partners(fit.exponents)[mode]] = starts[:, mode].conj()
    return starts


def _strongest_cycles(fit: Fit, real: bool) -> list[int]:
    turns = fit.exponents[:, 0].imag
    cycles = np.abs(turns) > np.pi
    if real:
        cycles &= (turns > 0) & (partners(fit.exponents) != np.arange(fit.rank))
    return [k for k in np.argsort(-fit.loss).tolist() if cycles[k]][:STRONGEST]


def _margin(record: Record, fit: Fit) -> float:
    """The rise in misfit by which the data reject a frequency."""
    channels = independent_channels(Samples(record).gather(residuals(record, [fit])[0]))
    spare = max(record.observed[0] - len(record.known) - record.unknowns(True) * fit.rank, 1)
    return chance_gain(FALSE_ALARM, 1) * fit.misfit / (spare * channels * (1 if record.real else 2))


def alias(record: Record, fit: Fit, *, damped: bool, limited: bool) -> tuple[float, float] | None:
    """Im θ of a mode on a line, and of a rival that the data cannot reject. ``limited`` keeps that within the band.

    Samples close to an even grid count as on it: an alias beyond its Nyquist rate must then fit clearly better.
    """
    sampling, count = record.sampling, int(record.observed[0])
    if sampling.ndim > 1 or fit.exact or (isinstance(sampling, Grid) and count > FEW_GAPS * sampling.size):
        return None
    cycles = _strongest_cycles(fit, record.real)
    weights = np.ones(sampling.size) if record.weights is None else record.weights[0]
    if not cycles or not len(shifts := window_peaks(record, weights, wide=not limited)):
        return None
    margin, free = _margin(record, fit), record if limited else replace(record, band=None)
    for mode in cycles:
        starts, own = _shifted(free, fit, mode, shifts), float(fit.exponents[mode, 0].imag)
        others = refine(free, starts, damped=damped, tol=1 / count, max_iter=_STEPS) if len(starts) else []
        for other in sorted(others, key=lambda other: other.misfit):
            rival, excess = float(other.exponents[mode, 0].imag), other.misfit - fit.misfit
            rival = abs(rival) if record.real else rival
            tied = abs(excess) < _TIED * fit.misfit  # an exact alias, of which the lowest is reported
            allowed = -2 * margin if record.gridded and abs(rival) > record.searched[0] else margin
            if abs(rival - own) > np.pi and not tied and excess < allowed:
                return own, rival
    return None


def near_misses(record: Record, fit: Fit, *, damped: bool, white: bool, count: int) -> tuple[Array, Array]:
    """The residual's highest peaks over the background: Im θ ``(m, d)``, and their shares of the significant level."""
    residual = residuals(record, [fit])
    flat = fit_background(Samples(record), residual[0], None, white=white).flat[None]
    (found,) = peaks(record, flat, record.searched[None], count=count, floor=0, damped=False)
    needed = significance(record, flat, damped) * record.misfit(flat)[0] / record.observed[0]
    high = found.gains > 0
    return found.exponents.imag[high], found.gains[high] / max(needed, 1e-300)
