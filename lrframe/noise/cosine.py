"""A smooth spectrum for noise on a box of cells, fitted by Whittle's likelihood in the cosine basis.

Cosines, unlike the Fourier basis, do not join the two ends of a record. They are the exact eigenvectors of a random
walk, and the first of them is the mean, which so stays out of the fit.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from lrframe.noise.profiles import Curve, Profile, best_curves, gain, log_bins
from lrframe.support.linear import Array

# A hump is noise if it is some bands wide: about half an octave, or a tenth of the Nyquist rate if that is less.
# A narrower one is a cycle.
_HUMP, _PER_OCTAVE, _PER_NYQUIST = 4, 6, 24
_BAND = 16  # the fewest coefficients in a band, which fix its level to a third
_SCATTER = 4  # standard errors by which a band may stand out of its hump
_BAND_PRICE = 2  # in deviance, as Akaike has it


def transform(values: Array, shape: tuple[int, ...], inverse: bool = False) -> Array:
    """The orthonormal cosine transform of flattened boxes ``(..., n)``."""
    if len(shape) == 1:
        return (fft.idct if inverse else fft.dct)(values, norm="ortho")
    boxes, axes = values.reshape(*values.shape[:-1], *shape), range(-len(shape), 0)
    return (fft.idctn if inverse else fft.dctn)(boxes, axes=axes, norm="ortho").reshape(values.shape)


@lru_cache(maxsize=4)
def _binning(shape: tuple[int, ...]) -> tuple[list[Curve], Array]:
    """The curves, and each coefficient's band, counted down from the Nyquist rate."""
    # Noise may fall with the distance from zero or along any one axis; on a line it may rise too.
    axes = np.meshgrid(*(np.arange(n) / n for n in shape), indexing="ij", sparse=True)
    distance = np.maximum(np.sqrt(sum(f * f for f in axes) / len(shape)), 1 / (max(shape) * math.sqrt(len(shape))))
    curves = [Curve(log_bins(distance.ravel()))]
    if len(shape) == 1:
        curves.append(curves[0]._replace(rising=True))
    else:
        for frequency, size in zip(axes, shape, strict=True):
            curves.append(Curve(np.broadcast_to(log_bins(np.maximum(frequency, 0.5 / size)), shape).ravel()))
    bands = _PER_NYQUIST * (1 - distance) - _PER_OCTAVE * np.log2(distance)
    return curves, bands.astype(np.intp).ravel()


def _merged(counts: Array) -> Array:
    """The number of each band, once the thin ones have joined their neighbours."""
    numbers, filled, full = np.zeros(len(counts), int), 0.0, 0
    for k, count in enumerate(counts.tolist()):
        numbers[k], filled = full, filled + count
        if filled >= _BAND:
            filled, full = 0.0, full + 1
    return np.minimum(numbers, max(full - 1, 0))


def _humps(power: Array, bands: Array, used: Array, worth: float, price: float) -> Profile | None:
    """A profile that follows the power but for its narrow peaks, if it earns its price."""
    counts = np.bincount(bands, used)
    numbers = _merged(counts)
    sums, counts = np.bincount(numbers, np.bincount(bands, power)), np.bincount(numbers, counts)
    if len(sums) <= _HUMP:
        return None
    local = np.maximum(sums / counts, 1e-14 * sums.sum() / counts.sum())
    broad = ndimage.grey_opening(local, _HUMP, mode="mirror")
    values = np.minimum(local, broad * (1 + _SCATTER * np.sqrt(2 / (worth * counts))))
    cost = 2 * price + _BAND_PRICE * len(sums)
    if worth * gain(sums, counts, 1 / values, np.log(values)) <= cost:
        return None
    return Profile(values[numbers][bands], cost, float(values.max() * counts.sum() / sums.sum()))


def fit_spectrum(
    power: Array, shape: tuple[int, ...], used: Array, worth: float, price: float, may_rise: bool
) -> Profile:
    """The variance of the cosine coefficients, from their squares ``(n,)``: smooth curves, and then broad humps.

    ``used`` is zero for those that a fit has emptied. Were they counted, the spectrum could sink without end wherever
    modes are dense. A coefficient is ``worth`` so many real numbers, and a parameter costs ``price``.
    """
    if not (power.any() and used.any()):
        return Profile()
    curves, bands = _binning(shape)
    smooth = best_curves(power, [curve for curve in curves if may_rise or not curve.rising], used, worth, price)
    humps = _humps(power if smooth.variance is None else power / smooth.variance, bands, used, worth, price)
    if humps is None or smooth.variance is None:
        return humps or smooth
    return Profile(smooth.variance * humps.variance, smooth.price + humps.price, smooth.hump * humps.hump)
