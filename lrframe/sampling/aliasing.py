"""The frequencies that a measurement makes look alike, as decimation and averages do."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from lrframe.sampling.indirect import Indirect
from lrframe.support.linear import Array


class _Settings(NamedTuple):
    padding: int = 8  # bins a cycle in the record: an alias between two of them loses 1 % of its coherence
    candidates: int = 8  # of the highest peaks, and again of the slowest among the high ones
    high: float = 0.5  # of the highest peak: decimation gives many of one height
    folded: float = 0.85  # the coherence of an alias that only uneven steps tell apart: calendar months leave 0.95
    # Cycles a sample: under the Nyquist rate, with an alias that is clear of an average's first null:
    probe: float = 0.3
    slack: float = 0.9  # on the count of the samples, for intervals that the ends of the grid cut short


_SETTINGS = _Settings()


class Aliases(NamedTuple):
    """Of one mode, each along one axis."""

    exponents: Array  # (m, d)
    coherence: Array  # (m,): the squared cosine between the measured columns
    amplitude: Array  # (m,): that gives data of the same size, over the mode's own


def _peak_shifts(overlap: Array, turn: float, nyquist: float) -> Array:
    """The changes of Im θ at the peaks of a line's spectrum, but for the one at zero."""
    length = fft.next_fast_len(_SETTINGS.padding * len(overlap))
    height = np.abs(fft.fft(overlap * np.hanning(len(overlap) + 2)[1:-1], length))
    shifts = 2 * nyquist * fft.fftfreq(length)
    peaks = np.flatnonzero((height >= np.roll(height, 1)) & (height > np.roll(height, -1)) & (abs(shifts) > np.pi))
    highest = peaks[np.argsort(-height[peaks])]
    high = peaks[height[peaks] > _SETTINGS.high * height[peaks].max(initial=0)]
    slowest = high[np.argsort(np.abs(_wrapped(turn + shifts[high], nyquist)))]
    return shifts[np.union1d(highest[: _SETTINGS.candidates], slowest[: _SETTINGS.candidates])]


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
    if (_SETTINGS.slack * rate > grid.nyquist).all():
        return grid.band
    found = aliases_of(sampling, 1j * _SETTINGS.probe * rate)
    shifts = np.abs(_wrapped(found.exponents.imag - _SETTINGS.probe * rate, grid.nyquist))
    folds = (found.coherence[:, None] > _SETTINGS.folded) & (shifts > np.maximum(_SETTINGS.slack * rate, np.pi))
    return np.minimum(np.where(folds, shifts / 2, np.inf).min(0, initial=np.inf), grid.band)
