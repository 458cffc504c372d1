"""A smooth spectrum for noise on a box of cells, fitted by Whittle's likelihood in the cosine basis.

Cosines, unlike the Fourier basis, do not join the two ends of a record. They are the exact eigenvectors of a random
walk, and the first of them is the mean, which so stays out of the fit.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from lrframe.support.linear import Array

_PER_OCTAVE = 6  # bins of frequency, within which the spectrum is taken as constant
_SLOPES = (0.25, 0.5, 0.75, 1, 1.5, 2, 3, 6)  # α: 1/2 is 1/f noise, 1 a random walk, and 6 a low-pass filter
_FLOORS = (0, *3.0 ** np.arange(1, -30, -1))  # w: down to the rounding of single precision
_BAND = 16  # the fewest coefficients in a band, which fix its level to a third
_HUMP = 4  # bands, or two thirds of an octave: a narrower hump is a cycle, and a wider one is noise
_BAND_PRICE = 3  # in deviance. Chance gives each band 1


class Spectrum(NamedTuple):
    variance: Array | None  # of each cosine coefficient, up to a factor; None for white noise
    price: float  # of its parameters, in deviance
    hump: float = 1.0  # the most by which a band exceeds the monotone spectrum


def transform(values: Array, shape: tuple[int, ...], inverse: bool = False) -> Array:
    """The orthonormal cosine transform of flattened boxes ``(..., n)``."""
    if len(shape) == 1:
        return (fft.idct if inverse else fft.dct)(values, norm="ortho")
    boxes, axes = values.reshape(*values.shape[:-1], *shape), range(-len(shape), 0)
    return (fft.idctn if inverse else fft.dctn)(boxes, axes=axes, norm="ortho").reshape(values.shape)


@lru_cache(maxsize=4)
def _binnings(shape: tuple[int, ...]) -> list[Array]:
    """The bin of each coefficient, counted down from the Nyquist rate: by its distance from zero, and on each axis."""
    axes = np.meshgrid(*(np.arange(n) / n for n in shape), indexing="ij", sparse=True)
    frequencies = [np.sqrt(sum(f * f for f in axes) / len(shape))]
    lowest = [1 / (max(shape) * math.sqrt(len(shape)))]
    if len(shape) > 1:
        frequencies += axes
        lowest += [0.5 / n for n in shape]
    bins = (-_PER_OCTAVE * np.log2(np.maximum(f, low)) for f, low in zip(frequencies, lowest, strict=True))
    return [np.broadcast_to(b.astype(np.intp), shape).ravel() for b in bins]


@lru_cache(maxsize=32)
def _monotone_shapes(octaves: int) -> tuple[Array, Array]:
    """The inverses and the logarithms ``(shapes, bins)`` of ``(1 + (f/knee)²)^-α + w``."""
    frequency = np.sin(np.pi / 2 * 2.0 ** (-(np.arange(octaves * _PER_OCTAVE) + 0.5) / _PER_OCTAVE))
    knees = 2.0 ** (1 - np.arange(2 * octaves + 5) / 2)
    reds = ((1 + (frequency / knees[:, None]) ** 2) ** -np.array(_SLOPES)[:, None, None]).reshape(-1, len(frequency))
    floors = np.array(_FLOORS)
    seen = (floors > 0.1 * reds[:, :1]) & (floors < 10 * reds[:, -1:])  # other floors look like none, or hide the rest
    seen[:, 0] = reds[:, 0] > floors[-1]
    red, floor = np.nonzero(seen)
    shapes = reds[red] + floors[floor, None]
    return 1 / shapes, np.log(shapes)


def _gain(power: Array, counts: Array, inverse: Array, logarithm: Array) -> Array:
    """What a spectrum on the bins, at its best scale, takes off the deviance of white noise."""
    return -counts.sum() * np.log(inverse @ power / power.sum()) - logarithm @ counts


def _binned(bins: Array, power: Array, used: Array) -> tuple[Array, Array]:
    length = -(-(int(bins[0]) + 1) // _PER_OCTAVE) * _PER_OCTAVE
    return np.bincount(bins, power, length), np.bincount(bins, used, length)


def _monotone(power: Array, counts: Array) -> tuple[float, Array]:
    """The gain and the values of the likeliest spectrum that falls with frequency."""
    inverse, logarithm = _monotone_shapes(len(power) // _PER_OCTAVE)
    gains = _gain(power, counts, inverse, logarithm)
    best = gains.argmax()
    return float(gains[best]), 1 / inverse[best]


def _humps(power: Array, counts: Array) -> tuple[float, Array, int]:
    """The gain, the values and the number of bands of a spectrum that follows the power, but for its narrow peaks."""
    band, filled, bands = np.zeros(len(power), int), 0.0, 0
    for k, count in enumerate(counts.tolist()):
        band[k], filled = bands, filled + count
        if filled >= _BAND:
            filled, bands = 0.0, bands + 1
    if bands <= _HUMP:
        return 0.0, np.ones(len(power)), bands
    band = np.minimum(band, bands - 1)
    local = np.bincount(band, power) / np.bincount(band, counts)
    local = np.maximum(local, _FLOORS[-1] * local.max())
    values = np.minimum(local, 1.5 * ndimage.grey_opening(local, _HUMP, mode="mirror"))[band]
    return float(_gain(power, counts, 1 / values, np.log(values))), values, bands


def fit_spectrum(power: Array, shape: tuple[int, ...], used: Array, worth: float, price: float) -> Spectrum:
    """The spectrum of the squared coefficients ``(n,)``, with the factors that earn their price.

    ``used`` is zero for those that a fit has emptied: were they counted, the spectrum could sink without end wherever
    modes are dense. A coefficient is ``worth`` so many real numbers. The factors are monotone, in the distance from
    zero or along one axis, and cost ``price`` each. The last may have broad humps, such as a band-pass filter leaves.
    """
    spectrum, left = Spectrum(None, 0.0), list(_binnings(shape))
    if not (power.any() and used.any()):
        return spectrum

    def extended(values: Array, cost: float) -> Spectrum:
        return Spectrum(values if spectrum.variance is None else values * spectrum.variance, spectrum.price + cost)

    while left:
        options = [_monotone(*_binned(bins, power, used)) for bins in left]
        best = max(range(len(left)), key=lambda k: options[k][0])
        if worth * options[best][0] <= price:
            break
        values = options[best][1][left.pop(best)]
        spectrum, power = extended(values, price), power / values

    bins = _binnings(shape)[0]
    sums, counts = _binned(bins, power, used)
    gain, values, bands = _humps(sums, counts)
    if worth * gain > (cost := price + _BAND_PRICE * bands):
        spectrum = extended(values[bins], cost)._replace(hump=float(values.max() * counts.sum() / sums.sum()))
    return spectrum
