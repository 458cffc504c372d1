"""The periodogram of a whole harmonic series: what a fundamental, its overtones and a mean gain at each frequency.

The columns are successive powers of one wave, so their Gram matrix is Toeplitz, and its entries are the transform of
the weights at multiples of the frequency. Levinson's recursion then solves all the frequencies of a block at once.
"""

import math

import numpy as np

from lrframe.modes.harmonics.series import Series
from lrframe.modes.search.periodogram import summits
from lrframe.sampling.points import Points
from lrframe.support.linear import Array, power
from lrframe.support.work import require_search

_BLOCK = 2**13  # frequencies at a time, whose recursion then stays in cache
_RIDGE = 5e-3  # of the Gram matrix's diagonal: above the error of the transforms, so that it stays positive
_COARSEST = 4  # bins in half a cycle a record. With one for each harmonic, the highest loses at most a fifth
_OFFSET = 0.382  # of a bin: keeps the bins off the simple fractions of a sampling rate, where the columns are dependent


def _gains(window: Array, sums: Array) -> Array:
    """``b*G⁻¹b`` summed over the channels, for ``G[j, k] = window[j - k]`` and ``b = sums (m, C, bins)``."""
    error = window[0].real * (1 + _RIDGE)
    predictor = np.zeros(window.shape, window.dtype)
    predictor[0] = 1
    total = power(sums[0]).sum(0) / error
    for k in range(1, len(window)):
        reflection = -(predictor[:k] * window[k:0:-1]).sum(0) / error
        size = power(reflection)
        reflection[size >= 1] = size[size >= 1] = 0
        predictor[1 : k + 1] += reflection * predictor[k - 1 :: -1].conj()
        error = np.maximum(error * (1 - size), _RIDGE * window[0].real)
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


def _centred(series: Series, residuals: list[Array], live: Array) -> list[tuple[Array, Array]]:
    """For each part its weights ``(1, n)`` and its weighted residual about the mean, at a size near one."""
    found = []
    for part, (residual,) in zip(series.parts, residuals, strict=True):
        weights = np.ones((1, len(live))) if part.weights is None else part.weights[:, live]
        values = residual[:, live] - np.average(residual[:, live], 1, weights[0], keepdims=True)
        if len(values) > len(live):  # as many rows as samples have the same power at every frequency
            values = np.linalg.qr(values).R
        found.append((weights / weights.sum(), values * weights / np.sqrt(weights.sum())))
    size = max(np.abs(values).sum(1).max() for _, values in found) or 1.0
    return [(weights, values / size) for weights, values in found]


def strongest(series: Series, residuals: list[Array], count: int, floor: float) -> Array:
    """Im θ of at most ``count`` fundamentals that gain most from the residuals, and ``floor`` of the best at least."""
    harmonics, (low, high) = series.harmonics, series.band
    spacing = min(np.pi / max(harmonics, _COARSEST), (high - low) / _COARSEST)
    bins = math.ceil((high - low) / spacing)
    require_search(bins * harmonics)
    sampling = series.parts[0].sampling
    live = np.unique(np.concatenate([np.arange(sampling.size)[part.live] for part in series.parts]))
    parts = _centred(series, residuals, live)
    multiples = 2 * harmonics if series.real else harmonics
    transform = _Transforms(sampling.positions[live], multiples, spacing, min(bins, max(_BLOCK, len(live) // 2)) // 2)
    steps = spacing * (np.arange(transform.bins) - transform.bins // 2)

    turns, heights = [], []
    centres = low - steps[0] + spacing * (_OFFSET + np.arange(0, bins, transform.bins))
    for centre in centres if series.real else np.r_[centres, -centres]:
        gains = np.zeros(transform.bins)
        for weights, values in parts:
            sums = transform(values, centre, harmonics)
            sums = np.concatenate([sums[:0:-1].conj(), sums]) if series.real else sums
            gains += _gains(transform(weights, centre, multiples)[:, 0], sums)
        gains[np.abs(centre + steps) > high] = -1
        cells, tops = summits(np.r_[-1, gains, -1][None], count, floor)
        turns.append(centre + steps[cells[tops > 0] - 1])
        heights.append(tops[tops > 0])
    height = np.concatenate(heights)
    best = np.argsort(-height)[:count]
    return np.concatenate(turns)[best[height[best] >= floor * height.max(initial=0)]]
