"""The frequencies that a measurement makes look alike, as decimation and averages do."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from lrframe.sampling.indirect import Indirect
from lrframe.support.linear import Array

_PADDING = 8  # bins a cycle in the record: an alias between two of them loses 1 % of its coherence
_CANDIDATES = 8  # of the highest peaks, and again of the slowest among the high ones
_HIGH = 0.5  # of the highest peak: decimation gives many of one height
_FOLDED = 0.85  # the coherence of an alias that only uneven steps tell apart: calendar months leave 0.95
_PROBE = 0.3  # cycles a sample: under the Nyquist rate, with an alias that is clear of an average's first null
_SLACK = 0.9  # on the count of the samples, for intervals that the ends of the grid cut short


class Aliases(NamedTuple):
    """Of one mode, each along one axis."""

    exponents: Array  # (m, d)
    coherence: Array  # (m,): the squared cosine between the measured columns
    amplitude: Array  # (m,): that gives data of the same size, over the mode's own


def _peak_shifts(overlap: Array, turn: float, nyquist: float) -> Array:
    """The changes of Im θ at the peaks of a line's spectrum, but for the one at zero."""
    length = fft.next_fast_len(_PADDING * len(overlap))
    height = np.abs(fft.fft(overlap * np.hanning(len(overlap) + 2)[1:-1], length))
    shifts = 2 * nyquist * fft.fftfreq(length)
    peaks = np.flatnonzero((height >= np.roll(height, 1)) & (height > np.roll(height, -1)) & (abs(shifts) > np.pi))
    highest = peaks[np.argsort(-height[peaks])]
    high = peaks[height[peaks] > _HIGH * height[peaks].max(initial=0)]
    slowest = high[np.argsort(np.abs(_wrapped(turn + shifts[high], nyquist)))]
    return shifts[np.union1d(highest[:_CANDIDATES], slowest[:_CANDIDATES])]


def _wrapped(turns: Array, nyquist: Array | float) -> Array:
    return (turns + nyquist) % (2 * nyquist) - nyquist


def aliases_of(sampling: Indirect, exponent: Array, weights: Array | float = 1.0) -> Aliases:
    """Candidates from the peaks of ⟨Gψ, μGφ⟩ over the waves ψ, for the mode φ with this ``exponent (d,)``."""
    grid = sampling.box
    column = grid.columns(exponent[None, None])[0, 0]
    image = sampling.image(column)
    overlap = (sampling.back_image(weights * image) * column.conj()).reshape(grid.shape)
    moves = []
    for axis, unit in enumerate(np.eye(grid.ndim)):
        line = np.moveaxis(overlap, axis, 0).reshape(grid.shape[axis], -1).sum(1)
        moves.append(np.outer(_peak_shifts(line, exponent[axis].imag, grid.nyquist[axis]), unit))
    exponents = exponent.real + 1j * _wrapped(exponent.imag + np.concatenate(moves), grid.nyquist)
    if not len(exponents):
        return Aliases(exponents, np.zeros(0), np.zeros(0))
    images = np.array([sampling.columns(each[None])[0] for each in exponents])
    tiny = np.sqrt(np.finfo(float).tiny)
    own, energies = (np.maximum(np.vecdot(g, weights * g).real, tiny) for g in (image, images))
    return Aliases(exponents, np.abs(np.vecdot(images, weights * image)) ** 2 / own / energies, np.sqrt(own / energies))


def unaliased_band(sampling: Indirect) -> Array:
    """The largest |Im θ| on each axis before the measurement folds the frequencies back: the data's Nyquist rate.

    A band must leave a bin for each sample. Samples in bursts have closer aliases, but the data can tell those apart.
    """
    grid = sampling.box
    rate = 2 * grid.nyquist * sampling.size / grid.size
    if (_SLACK * rate > grid.nyquist).all():
        return grid.band
    found = aliases_of(sampling, 1j * _PROBE * rate)
    shifts = np.abs(_wrapped(found.exponents.imag - _PROBE * rate, grid.nyquist))
    folds = (found.coherence[:, None] > _FOLDED) & (shifts > np.maximum(_SLACK * rate, np.pi))
    return np.minimum(np.where(folds, shifts / 2, np.inf).min(0, initial=np.inf), grid.band)
