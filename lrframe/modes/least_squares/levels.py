"""How strong the noise is where each mode lies, for the standard errors.

It is the noise model's spectrum, or the residual's own power where that stands out of it, as around a cycle that
wanders. A level that rests on ν bins is raised by ν/(ν − 1), which is Student's allowance for its own error.
"""

from typing import NamedTuple

import numpy as np

from lrframe.noise.model import Fitted, fit_noise
from lrframe.noise.samples import Samples
from lrframe.sampling.periodogram import Scan, scans
from lrframe.sampling.record import Record
from lrframe.support.linear import Array


class _Settings(NamedTuple):
    narrowest: int = 12  # bins in the neighbourhood of a mode, which is otherwise a twelfth of all
    widest: int = 64
    stands_out: float = 3.5  # standard errors by which the power there must exceed the background to count
    fewest_bins: int = 4  # that a level in red noise is taken to rest on


_SETTINGS = _Settings()


class Levels(NamedTuple):
    """For each series, the noise at frequency zero and then at each mode. Variances are summed over the channels."""

    variance: Array  # (B,): of a sample of weight one, if the noise were white
    colour: Array  # (B, 1 + K): the factor on that variance here, with Student's allowance for its own error
    taken: Array  # (B,): the samples' worth of noise that the fit has taken out of the residual


def _local_power(record: Record, scan: Scan, probes: Array, reach: float) -> Array:
    """The mean of the periodogram within ``reach`` of each of the ``probes (B, m, d)``."""
    batch, _, ndim = probes.shape
    halves = [round(reach / (bins[1] - bins[0])) for bins in scan.axes]
    steps = np.indices([2 * half + 1 for half in halves]).reshape(ndim, -1).T - halves
    near = probes[:, :, None] + steps * [bins[1] - bins[0] for bins in scan.axes]
    period = np.where(record.sampling.nyquist < np.inf, 2 * record.sampling.nyquist, 1e300)
    near -= period * np.round(near / period)
    if record.real:
        near *= np.where(near[..., -1:] < 0, -1, 1)
    cells = [
        np.rint((near[..., a] - bins[0]) / (bins[1] - bins[0])).astype(int) % len(bins)
        for a, bins in enumerate(scan.axes)
    ]
    return scan.power[(np.arange(batch)[:, None, None], *cells)].mean(2)


def _excess(record: Record, flat: Array, probes: Array, parameters: Array, spare: Array) -> tuple[Array, Array]:
    """How far the whitened residual's power near each probe exceeds its mean, and the bins that say so."""
    ndim = record.sampling.ndim
    total = min(max(record.sampling.size / 12, _SETTINGS.narrowest), _SETTINGS.widest)
    reach = np.pi * total ** (1 / ndim)
    (scan,) = scans(record, flat, damped=False, coarse=True)
    turns = probes.imag
    share = np.minimum(1, reach / (np.abs(probes.real) + 1)).prod(2)  # of a damped mode's line, in a neighbourhood
    near = (np.abs(turns[:, :, None] - turns[:, None]) < reach).all(3)
    bins = np.maximum(total - (near * (parameters * share)[:, None]).sum(2), total / 4)
    with np.errstate(all="ignore"):
        excess = _local_power(record, scan, turns, reach) * total / bins * (spare / record.misfit(flat))[:, None]
    if record.real:  # a neighbourhood across zero meets its own mirror image
        bins = bins * (0.5 + 0.5 * np.minimum(np.abs(turns) / reach, 1).max(2))
    return np.where(excess > 1 + _SETTINGS.stands_out / np.sqrt(bins), excess, 1), bins


def noise_levels(
    record: Record, residual: Array, fitted: Fitted, white: bool, found_white: Array | bool = False
) -> Levels:
    """The noise at each place where a fit has taken some out of this ``residual (B, C, n)``.

    ``white`` takes it as the same everywhere. The series that were ``found_white`` need only the check of local power.
    """
    probes, parameters = fitted
    spare, colour = np.broadcast_to(record.observed - parameters.sum(), len(probes)), np.ones(probes.shape[:2])
    variance = record.misfit(residual) / np.where(spare > 0, spare, np.nan)
    if white or record.sampling.size < 2 * _SETTINGS.narrowest:
        return Levels(variance, colour, colour @ parameters)

    noise, flat = fit_noise(Samples.of(record), residual, fitted, ~(variance > 0) | found_white), residual
    if len(rows := np.flatnonzero(~noise.is_white)):
        flat, coloured = noise.flat, noise.take(rows)
        level = coloured.spectrum(probes[rows], record.real)
        colour[rows] = level * (coloured.energy / spare[rows] / variance[rows])[:, None]
    excess, local_bins = _excess(record, flat, probes, parameters, spare)
    bins = np.maximum(spare[:, None] / np.maximum(colour, 1) / (2 if record.real else 1), _SETTINGS.fewest_bins)
    bins = np.where(excess > 1, np.minimum(bins, np.maximum(local_bins, 2)), bins)
    colour = colour * excess
    return Levels(variance, np.where(colour == 1, 1, colour * bins / (bins - 1)), colour @ parameters)
