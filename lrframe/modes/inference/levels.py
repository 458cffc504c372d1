"""How strong the noise is where each mode lies, for the standard errors."""

from typing import NamedTuple

import numpy as np

from lrframe.modes.search.periodogram import Scan, scans
from lrframe.noise.background import Fitted, fit_background
from lrframe.noise.samples import Samples
from lrframe.sampling.record import Record
from lrframe.support.linear import Array

_NARROWEST, _WIDEST = 12, 64  # bins in the neighbourhood of a mode, which is otherwise a twelfth of all
_STANDS_OUT = 3.5  # standard errors by which the power in a neighbourhood must exceed the background to count
_FEWEST_BINS = 4  # that a level in red noise is taken to rest on


class Noise(NamedTuple):
    """For each series, the noise at frequency zero and then at each mode. Variances are summed over the channels."""

    variance: Array  # (B,): of a sample of weight one, if the noise were white
    colour: Array  # (B, 1 + K): the factor on that variance here, with Student's allowance for its own error
    taken: Array  # (B,): the samples' worth of noise that the fit has taken out of the residual


def expected_power(record: Record, residual: Array, exponents: Array, fitted: Fitted | None, white: bool) -> Array:
    """The periodogram that the background of one residual ``(1, C, n)`` gives on average at ``exponents (m, d)``."""
    background = fit_background(Samples(record), residual[0], fitted, white=white)
    spare = background.samples.count - (0 if fitted is None else fitted.parameters.sum())
    return background.energy / max(spare, 1) * background.level(exponents)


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
    total = min(max(record.sampling.size / 12, _NARROWEST), _WIDEST)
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
    return np.where(excess > 1 + _STANDS_OUT / np.sqrt(bins), excess, 1), bins


def noise_levels(record: Record, residual: Array, exponents: Array, *, rank: int, damped: bool, white: bool) -> Noise:
    """The noise around ``exponents (B, K, d)``, of which the last ``rank`` are free.

    It is the background's, or the residual's own where that stands out of the background, as around a cycle that
    wanders.
    """
    probes, parameters = Fitted.of(record, exponents, rank, damped)
    spare, colour = np.broadcast_to(record.observed - parameters.sum(), len(probes)), np.ones(probes.shape[:2])
    variance = record.misfit(residual) / np.where(spare > 0, spare, np.nan)
    if white or record.sampling.size < 2 * _NARROWEST:
        return Noise(variance, colour, colour @ parameters)

    flat = residual
    for row in np.flatnonzero(variance > 0).tolist():
        background = fit_background(Samples(record, row), residual[row], Fitted(probes[row], parameters), white=False)
        if not background.white:
            flat = flat.copy() if flat is residual else flat
            flat[row] = background.flat
            colour[row] = background.level(probes[row]) * background.energy / spare[row] / variance[row]
    excess, local_bins = _excess(record, flat, probes, parameters, spare)
    bins = np.maximum(spare[:, None] / np.maximum(colour, 1) / (2 if record.real else 1), _FEWEST_BINS)
    bins = np.where(excess > 1, np.minimum(bins, np.maximum(local_bins, 2)), bins)
    colour = colour * excess
    return Noise(variance, np.where(colour == 1, 1, colour * bins / (bins - 1)), colour @ parameters)
