"""Filters that remove white noise of a known size, and estimates of that size."""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal, special

from lrframe.structures.products.windows import places, window_gram
from lrframe.support.linear import Array, Shape, power

_SPECTRAL_CUT = 2.5  # the power, over the noise's, below which a bin of a smoothed spectrum is dropped
_HAAR_CUT = 7.0  # the same for a Haar coefficient, which is not smoothed
_CHI_MEDIAN = 0.4549  # of the square of a standard normal number
_MEDIAN_SCATTER = 7  # the relative variance of a median of squares, times their number
_ENOUGH = 400  # differences, which give the noise to a few per cent


@lru_cache(64)
def _bulk_median(ratio: float) -> float:
    """The median of the Marchenko-Pastur law: that of the eigenvalues of the covariance of unit noise."""
    angles = (np.arange(400) + 0.5) * np.pi / 400
    levels = 1 + ratio - 2 * math.sqrt(ratio) * np.cos(angles)
    density = np.sin(angles) ** 2 / levels
    return float(np.interp(0.5, (density.cumsum() - density / 2) / density.sum(), levels))


def bulk_variance(levels: Array, rows: int) -> float:
    """The noise variance, from the eigenvalues of a covariance over so many rows."""
    count, long = sorted((len(levels), rows))
    levels = np.sort(levels)[-count:].clip(0) * rows / long
    variance = float(np.median(levels)) / _bulk_median(count / long)
    signals = min(int((levels > variance * (1 + math.sqrt(count / long)) ** 2).sum()), count - 1)
    rest = float(np.median(levels[: count - signals])) * long / (long - signals)
    return rest / _bulk_median((count - signals) / (long - signals))


def hankel_variance(values: Array, window: Shape) -> float:
    columns = math.prod(places(values.shape, window))
    return bulk_variance(np.linalg.eigvalsh(window_gram(values, window)) / columns, columns)


def _taper(size: int) -> Array:
    return np.sin(np.pi * (np.arange(size) + 0.5) / size)


def local_filter(values: Array, size: int, variance: float) -> Array:
    """Shrink the spectra of overlapping pieces of a series, whose frequencies may thus drift."""
    hop, taper, real = size // 4, _taper(size), np.isrealobj(values)
    padded = np.pad(values, (size, size + -len(values) % hop), "symmetric")
    spectra = (fft.rfft if real else fft.fft)(sliding_window_view(padded, size)[::hop] * taper)
    levels = power(spectra) / (variance * size / 2)
    levels[1:-1] = (levels[:-2] + 2 * levels[1:-1] + levels[2:]) / 4
    spectra *= 1 - (_SPECTRAL_CUT / levels.clip(_SPECTRAL_CUT)) ** 2
    pieces = ((fft.irfft if real else fft.ifft)(spectra, size) * taper).reshape(len(spectra), 4, hop)
    total = np.zeros((len(spectra) + 3, hop), values.dtype)
    for k in range(4):
        total[k : k + len(spectra)] += pieces[:, k]
    return total.ravel()[size : size + len(values)] / 2


def step_filter(values: Array, size: int, variance: float) -> Array:
    """Shrink the undecimated Haar coefficients of a series, up to a length of ``size``. Jumps stay sharp."""
    smooth, details = np.pad(values, size, "symmetric"), []
    for level in range(size.bit_length() - 1):
        shifted = np.roll(smooth, 2**level)
        smooth, detail = (smooth + shifted) / 2, (smooth - shifted) / 2
        levels = power(detail) * 2 ** (level + 1) / variance
        details.append(detail * (1 - (_HAAR_CUT / levels.clip(_HAAR_CUT)) ** 2))
    for level, detail in reversed(list(enumerate(details))):
        smooth = (smooth + detail + np.roll(smooth - detail, -(2**level))) / 2
    return smooth[size:-size]


def rough_variance(values: Array, known: Array) -> float:
    """The least of a few robust estimates of the noise variance, each of which some signals would inflate."""
    chi, estimates = _CHI_MEDIAN if np.isrealobj(values) else math.log(2), []
    least = max(8, min(known.sum() // 3, _ENOUGH))  # gaps may leave too few whole differences to trust
    for axis in range(values.ndim):
        lines, seen = np.moveaxis(values, axis, -1), np.moveaxis(known, axis, -1)
        for order in (1, 4):
            if lines.shape[-1] > order and (whole := sliding_window_view(seen, order + 1, -1).all(-1)).sum() >= least:
                squares = power(np.diff(lines, order)[whole])
                estimates.append(
                    (np.median(squares) / chi / special.comb(2 * order, order), _MEDIAN_SCATTER / len(squares))
                )
    for size in (32, 128) if values.ndim == 1 else ():
        if 2 * size <= len(values):
            taper = signal.windows.blackmanharris(size)
            spectra = fft.fft(sliding_window_view(values, size)[:: size // 2] * taper)
            level = np.median(power(spectra)) / math.log(2) / (taper @ taper) / known.mean()
            estimates.append((level, _MEDIAN_SCATTER / known.sum()))
    # Each is raised by its own scatter for the choice, so that the least is not just the luckiest.
    return float(min(estimates, key=lambda e: e[0] * (1 + math.sqrt(e[1])), default=(np.inf,))[0])
