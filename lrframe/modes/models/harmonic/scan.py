"""The periodogram of a whole harmonic series: what a fundamental, its overtones and a mean gain at each frequency.

The columns are successive powers of one wave, so their Gram matrix G is Toeplitz, and its entries are the transform of
the weights at multiples of the frequency. With the transform b of the residual there, the gain is b*G⁻¹b, and
Levinson's recursion gives it for all the frequencies of a block at once. On a long record that nearly fills its grid,
and through a measurement, G is taken as diagonal: the gain is then a sum over the ordinary periodogram.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lrframe.sampling.periodogram import scans, summits
from lrframe.sampling.points import Points
from lrframe.sampling.record import Record
from lrframe.support.linear import Array, power
from lrframe.support.work import require_search


class _Settings(NamedTuple):
    block: int = 2**13  # frequencies at a time, whose recursion then stays in cache
    ridge: float = 5e-3  # of the Gram matrix's diagonal: above the error of the transforms, so that it stays positive
    coarsest: int = 4  # bins in half a cycle a record. With one for each harmonic, the highest loses at most a fifth
    offset: float = 0.382  # of a bin: keeps the bins off the simple fractions of a sampling rate, where G is singular


_SETTINGS = _Settings()


def _gains(window: Array, sums: Array) -> Array:
    """``b*G⁻¹b`` summed over the channels, for ``G[j, k] = window[j - k]`` and ``b = sums (m, C, bins)``."""
    error = window[0].real * (1 + _SETTINGS.ridge)
    predictor = np.zeros(window.shape, window.dtype)
    predictor[0] = 1
    total = power(sums[0]).sum(0) / error
    for k in range(1, len(window)):
        reflection = -(predictor[:k] * window[k:0:-1]).sum(0) / error
        size = power(reflection)
        reflection[size >= 1] = size[size >= 1] = 0
        predictor[1 : k + 1] += reflection * predictor[k - 1 :: -1].conj()
        error = np.maximum(error * (1 - size), _SETTINGS.ridge * window[0].real)
        total += power((predictor[: k + 1, None] * sums[k::-1]).sum(0)).sum(0) / error
    return total


class _Transforms:
    """Sums over the samples against each multiple of the frequencies in a block, which has ``2·half + 1`` bins."""

    def __init__(self, positions: Array, multiples: int, spacing: float, half: int) -> None:
        self.positions, self.spacing = positions[:, 0], spacing
        band, endless = np.array([(half - 0.5) * spacing]), np.array([np.inf])
        self.points = [Points(k * positions, band, endless) for k in range(1, multiples + 1)]
        self.bins = 2 * half + 1

    def __call__(self, values: Array, centre: float, multiples: int) -> Array:
        """From ``values (C, n)``, the sums ``(1 + multiples, C, bins)``. The first is at frequency zero."""
        sums = np.empty((1 + multiples, len(values), self.bins), np.complex64)
        sums[0] = values.sum(1, keepdims=True)
        turn = np.exp(-1j * centre * self.positions)
        for k, points in enumerate(self.points[:multiples], 1):
            values = values * turn
            sums[k] = points.spectrum(values[None], slice(None), 0.0, self.spacing)[0][0]
        return sums


def _exact(
    record: Record, residual: Array, harmonics: int, first: float, spacing: float, bins: int
) -> Iterator[tuple[Array, Array]]:
    """Blocks of frequencies, with their gains."""
    apart, live = record.by_channel, np.arange(record.sampling.size)[record.live]
    parts = []
    for row, values in enumerate(residual.reshape(len(apart.values), -1, residual.shape[1])):
        weights = np.ones((1, len(live))) if apart.weights is None else apart.weights[None, row, live]
        values = values[:, live] - np.average(values[:, live], 1, weights[0], keepdims=True)
        if len(values) > len(live):  # as many rows as samples have the same power at every frequency
            values = np.linalg.qr(values).R
        parts.append((weights / weights.sum(), values * weights / np.sqrt(weights.sum())))
    size = max(np.abs(values).sum(1).max() for _, values in parts) or 1.0  # so that single precision holds them
    multiples, half = 2 * harmonics if record.real else harmonics, min(bins, max(_SETTINGS.block, len(live) // 2)) // 2
    transform = _Transforms(record.sampling.positions[live], multiples, spacing, half)
    steps = spacing * (np.arange(transform.bins) - half)
    centres = first - steps[0] + spacing * np.arange(0, bins, transform.bins)
    for centre in centres if record.real else np.r_[centres, -centres]:
        gains = np.zeros(transform.bins)
        for weights, values in parts:
            sums = transform(values / size, centre, harmonics)
            sums = np.concatenate([sums[:0:-1].conj(), sums]) if record.real else sums
            gains += _gains(transform(weights, centre, multiples)[:, 0], sums)
        yield centre + steps, gains * size**2


def _summed(
    record: Record, residual: Array, harmonics: int, first: float, spacing: float, bins: int
) -> Iterator[tuple[Array, Array]]:
    ((_, (gains,), (axis,)),) = scans(record, residual[None], damped=False)
    period = 2 * (len(axis) - 1) if record.real else len(axis)
    for sign in (1,) if record.real else (1, -1):
        turns, total = sign * (first + spacing * np.arange(bins)), np.zeros(bins)
        for order in range(1, harmonics + 1):
            cells = np.rint(order * turns / axis[1]).astype(int) % period
            total += 2 * gains[np.minimum(cells, period - cells)] if record.real else gains[cells]
        yield turns, total


def strongest(
    record: Record, residual: Array, harmonics: int, band: tuple[float, float], count: int, floor: float, summed: bool
) -> tuple[Array, float]:
    """Im θ of at most ``count`` fundamentals that gain most from a ``residual (C, n)``, and the gain of the best.

    All gain at least ``floor`` of that.
    """
    low, high = band
    spacing = min(np.pi / max(harmonics, _SETTINGS.coarsest), (high - low) / _SETTINGS.coarsest)
    bins = math.ceil((high - low) / spacing)
    require_search(bins * harmonics)
    places, heights, blocks = [], [], _summed if summed else _exact
    for turns, gains in blocks(record, residual, harmonics, low + spacing * _SETTINGS.offset, spacing, bins):
        gains[np.abs(turns) > high] = -1
        cells, tops = summits(np.r_[-1, gains, -1][None], count, floor)
        places.append(turns[cells[tops > 0] - 1])
        heights.append(tops[tops > 0])
    height = np.concatenate(heights)
    best, most = np.argsort(-height)[:count], float(height.max(initial=0))
    return np.concatenate(places)[best[height[best] >= floor * most]], most
