"""Filters that remove white noise of a known size, and that size from the eigenvalues of a covariance."""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from lrframe.structures.products.windows import places, window_gram
from lrframe.support.linear import Array, Shape, power

_SPECTRAL_CUT = 2.5  # the power, over the noise's, below which a bin of a smoothed spectrum is dropped
_HAAR_CUT = 7.0  # the same for a Haar coefficient, which is not smoothed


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


def local_filter(values: Array, size: int, variance: Array | float) -> Array:
    """Shrink the spectra of overlapping pieces of a series, whose frequencies may thus drift."""
    hop, taper, real = size // 4, _taper(size), np.isrealobj(values)

    def frames(series: Array) -> Array:
        return sliding_window_view(np.pad(series, (size, size + -len(series) % hop), "symmetric"), size)[::hop]

    spectra = (fft.rfft if real else fft.fft)(frames(values) * taper)
    noise = (frames(variance) @ taper**2)[:, None] if isinstance(variance, np.ndarray) else variance * size / 2
    levels = power(spectra) / noise
    levels[1:-1] = (levels[:-2] + 2 * levels[1:-1] + levels[2:]) / 4
    spectra *= 1 - (_SPECTRAL_CUT / levels.clip(_SPECTRAL_CUT)) ** 2
    pieces = ((fft.irfft if real else fft.ifft)(spectra, size) * taper).reshape(len(spectra), 4, hop)
    total = np.zeros((len(spectra) + 3, hop), values.dtype)
    for k in range(4):
        total[k : k + len(spectra)] += pieces[:, k]
    return total.ravel()[size : size + len(values)] / 2


def step_filter(values: Array, size: int, variance: Array | float) -> Array:
    """Shrink the undecimated Haar coefficients of a series, up to a length of ``size``. Jumps stay sharp."""
    smooth, details = np.pad(values, size, "symmetric"), []
    noise = np.pad(variance, size, "symmetric") if isinstance(variance, np.ndarray) else variance
    for level in range(size.bit_length() - 1):
        shifted = np.roll(smooth, 2**level)
        smooth, detail = (smooth + shifted) / 2, (smooth - shifted) / 2
        if isinstance(noise, np.ndarray):
            noise = (noise + np.roll(noise, 2**level)) / 2
        levels = power(detail) * 2 ** (level + 1) / noise
        details.append(detail * (1 - (_HAAR_CUT / levels.clip(_HAAR_CUT)) ** 2))
    for level, detail in reversed(list(enumerate(details))):
        smooth = (smooth + detail + np.roll(smooth - detail, -(2**level))) / 2
    return smooth[size:-size]
