"""The level of the noise at each mode's frequency, from the smoothed periodogram of the residual."""

from typing import NamedTuple

import numpy as np

from lrframe.exponentials.periodogram import neighbourhood, scans, smoothed
from lrframe.exponentials.record import Record
from lrframe.support.linear import Array


class Noise(NamedTuple):
    """For each series, the noise at frequency zero and then at each mode. Variances are summed over the channels."""

    variance: Array  # (B,): of a sample of weight one, if the noise were white
    level: Array  # (B, 1 + K): the variance that white noise would need, to be as strong here
    bins: Array  # (B, 1 + K): the number of independent periodogram values behind each level


def freedom(record: Record, rank: int, damped: bool) -> Array:
    """The samples that each channel has left after the fit. A complex sample holds two real numbers."""
    exponents = rank * record.sampling.ndim * (1 if damped else 0.5)
    return record.observed - len(record.known) - rank - exponents / record.values.shape[1]


def noise_levels(record: Record, residual: Array, exponents: Array, *, rank: int, damped: bool, white: bool) -> Noise:
    """The noise around ``exponents (B, K, d)``, of which the last ``rank`` are free.

    A level is the local one if the spectrum is not flat, or stands out there. Otherwise it is the overall variance,
    which is known far better.
    """
    batch, count, ndim = exponents.shape
    spare = np.broadcast_to(freedom(record, rank, damped), batch)
    variance = record.misfit(residual) / np.where(spare > 0, spare, np.nan)
    overall = np.maximum(spare, 1e-3)[:, None] / (1 + record.real)
    if white or record.sampling.size < 24:
        return Noise(variance, np.tile(variance[:, None], count + 1), np.tile(overall, count + 1))

    (scan,) = scans(record, residual, damped=False, coarse=True)
    smooth = smoothed(record, scan)
    probes = np.concatenate([np.zeros((batch, 1, ndim)), exponents.imag], 1)
    period = np.where(record.sampling.nyquist < np.inf, 2 * record.sampling.nyquist, 1e300)
    probes = probes - period * np.round(probes / period)
    seen = probes * np.where(probes[..., -1:] < 0, -1, 1) if record.real else probes
    cells = [
        np.rint((seen[..., a] - bins[0]) / (bins[1] - bins[0])).astype(int) % len(bins)
        for a, bins in enumerate(scan.axes)
    ]
    local = smooth[(np.arange(batch)[:, None], *cells)]

    # The fit has taken a bin's worth of power out of the residual for each of its parameters.
    taken = np.repeat([len(record.known) - count + rank, 1, 1 + ndim * (1 if damped else 0.5)], [1, count - rank, rank])
    sides = neighbourhood(record, probes)
    reach, total = np.pi * sides, sides.prod(2)
    share = np.ones(total.shape)
    share[:, 1:] = np.minimum(1, reach[:, 1:] / (np.abs(exponents.real) + 1)).prod(2)
    near = (np.abs(probes[:, :, None] - probes[:, None]) < reach[:, :, None]).all(3)
    left = np.maximum(total - (near * (taken * share)[:, None]).sum(2), total / 4)
    local = local * total / left
    if record.real:  # a window across zero meets its own mirror image
        left = left * (0.5 + 0.5 * np.minimum(np.abs(probes) / reach, 1).max(2))

    flat, box = smooth.reshape(batch, -1), neighbourhood(record) ** ndim
    with np.errstate(all="ignore"):
        roughness = box * (np.vecdot(flat, flat) * flat.shape[1] / flat.sum(1) ** 2 - 1)  # about 1 in white noise
        rough = roughness > 1 + 3 * np.sqrt(4 / 3 / np.maximum(overall[:, 0] / box, 1))
        coloured = rough[:, None] | (local / variance[:, None] > 1 + 3.5 / np.sqrt(left))
    level, bins = np.where(coloured, local, variance[:, None]), np.where(coloured, np.minimum(left, overall), overall)
    return Noise(variance, level, bins)
