"""Split the channels of one series into a trend, cycles and an anomaly, by conditioning their Gaussian process."""

from typing import NamedTuple

import numpy as np

from lrframe.completion import caveats
from lrframe.completion.mixtures import mixtures
from lrframe.completion.wandering.process import identify_process
from lrframe.completion.wandering.roles import ANOMALY, FIRST_CYCLE, TREND, Cycle
from lrframe.completion.wandering.selection import Wishes
from lrframe.support.linear import Array, power

_OUTLIER = 7.0  # standard deviations of the white noise, which even heavy tails seldom reach


class Components(NamedTuple):
    """The trend, the anomaly, and then the cycles in falling order of their variance."""

    means: Array  # (2 + cycles, C, n)
    variances: Array
    fundamentals: Array  # (cycles, C, n): their analytic signals
    cycles: list[Cycle]
    shares: Array  # (cycles,): of the data's variance
    noise: Array  # (C,): the white noise's variance at a weight of one
    caveats: list[str]


def _share(part: Array, data: Array, known: Array) -> float:
    """The covariance of a part ``(C, n)`` with the data at the ``known`` cells, over their variance.

    The shares of parts that sum to the data sum to one. An estimate is shrunk, so its own variance would be too small.
    """
    centred = np.where(known, data - np.mean(data, -1, where=known, keepdims=True), 0)
    return max(float(np.vdot(centred, part).real / (power(centred).sum() or np.inf)), 0.0)


def decomposed(places: Array, full: Array, weights: Array, wishes: Wishes, most: int) -> Components:
    """Those of channels ``(n, C)`` of size one. The anomaly takes the weakest cycles beyond the ``most``."""
    if not full.any():  # every channel is constant
        zeros = np.zeros((FIRST_CYCLE, *full.T.shape))
        return Components(zeros, zeros, zeros[:0], [], np.zeros(0), zeros[0, :, 0], [])
    mixed, seen = mixtures(full, weights), weights.T > 0
    process = identify_process(places, mixed.values, mixed.weights, wishes)
    count, doubts = len(process.cycles), [caveats.CROWDED] if process.is_crowded else []
    each = np.eye(FIRST_CYCLE + count)

    parts = process.read(mixed.values, mixed.weights, each, False).means
    shares = np.array([_share(mixed.to_channels(own), full.T, seen) for own in parts.swapaxes(0, 1)[FIRST_CYCLE:]])
    surprises = power(mixed.values - parts.sum(1)) * mixed.weights / process.noise[:, None]
    if surprises.max() > _OUTLIER**2:
        doubts.append(caveats.OUTLIERS)
    del parts

    is_given = np.array([cycle.turns_std == 0 for cycle in process.cycles], bool)
    kept = np.lexsort((-shares, ~is_given))[:most]
    kept = kept[np.argsort(-shares[kept], kind="stable")]
    sums = each[[*range(FIRST_CYCLE), *(FIRST_CYCLE + kept)]]
    sums[ANOMALY] += 1 - sums.sum(0)
    if count > most:
        doubts.append(caveats.MORE_CYCLES.format(count - most))

    reading = process.read(mixed.values, mixed.weights, sums, True)
    variances = mixed.errors(reading.means, reading.variances)
    variances[TREND] += 2 * mixed.rest[:, None] / mixed.weights.sum()  # the level and the slope that the rest may hide
    return Components(
        mixed.to_channels(reading.means),
        variances,
        mixed.to_channels(reading.fundamentals[:, kept]),
        [process.cycles[k] for k in kept],
        shares[kept],
        process.noise @ power(mixed.patterns) + mixed.rest,
        doubts,
    )
