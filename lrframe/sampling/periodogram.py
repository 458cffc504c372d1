"""The periodogram of a residual r on any sampling: what the misfit would lose to one more mode φ.

For weights w that gain is |S|²/N, with S = Σ w r conj(φ) and N = Σ w |φ|². A real oscillation is φ with its conjugate.
Gaps that recur at twice its frequency, as they do where its peaks are missing, make the two overlap by
ρ = Σ w conj(φ)²/N. Least squares then gives each of them

    (|S|² − Re(conj(ρ) S²)) / (N (1 − |ρ|²)),

which is the periodogram of Lomb and Scargle, as `scipy.signal.lombscargle` documents it. Damped modes are sought
through exponential windows.
"""

from collections.abc import Iterator
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from lrframe.sampling.base import Sampling
from lrframe.sampling.gains import Gains
from lrframe.sampling.indirect import Indirect
from lrframe.sampling.points import Points
from lrframe.sampling.record import Record
from lrframe.sampling.windows import REACH, power_of, rates, windows
from lrframe.support.linear import Array, power


class _Settings(NamedTuple):
    fine_bins: int = 2**17  # up to which uneven samples get a periodogram of twice the resolution
    least_overlap: float = 0.3  # |ρ|: chance gives less on a few dozen samples, and it hardly changes a gain
    most_overlap: float = 0.98  # beyond it a pair is one real mode to these samples, and its gain is mostly error
    edge: float = 4 * np.pi  # two cycles in the record: nearer to zero or the Nyquist rate any pair overlaps


_SETTINGS = _Settings()


class Scan(NamedTuple):
    """The periodogram through one exponential window."""

    rate: float  # Re θ on the first axis
    power: Array  # (B, *bins), summed over the channels
    axes: list[Array]  # Im θ of the bins on each axis


class _Request(NamedTuple):
    damped: bool
    coarse: bool
    fitted: Array | None
    pairs: bool


def scans(
    record: Record, residual: Array, damped: bool, coarse: bool = False, fitted: Array | None = None, pairs: bool = True
) -> Iterator[Scan]:
    """The plain periodogram of ``residual (B, C, n)`` and, if ``damped``, those through windows from either end.

    A ``coarse`` one serves to judge the noise, and not to find modes. ``fitted (B, K, d)`` holds the exponents that
    left the residual. Only a measurement makes use of them. Without ``pairs`` the overlap is not allowed for.
    """
    return _scans(
        record.sampling, record, residual, _Request(damped, coarse, fitted, pairs and record.real and not coarse)
    )


@singledispatch
def _scans(sampling: Sampling, record: Record, residual: Array, request: _Request) -> Iterator[Scan]:
    """On a grid, or on the one that runs close to the samples."""
    gridded = record.on_grid(residual)
    assert gridded is not None
    weighed = gridded.weigh(gridded.values)
    for window in windows(sampling.box, gridded.real, request.damped, request.coarse):
        spectrum = window.spectrum(weighed)
        gains = _gains(gridded, spectrum, window.rows, window.taper)
        if request.pairs and not window.rate and gridded.weights is not None and sampling.ndim == 1:
            length = window.lengths[0]
            doubled = fft.fft(gridded.weights, length)[:, 2 * np.arange(length // 2 + 1) % length]
            _allow_for_overlap(gains, spectrum, doubled, window.axes[0], sampling.box.nyquist[0])
        yield Scan(window.rate, gains, window.axes)


@_scans.register
def _(sampling: Indirect, record: Record, residual: Array, request: _Request) -> Iterator[Scan]:
    gains = Gains(record, sampling, residual, request.fitted, request.damped)
    return (
        Scan(w.rate, gains.through(w), w.axes) for w in windows(gains.grid, record.real, request.damped, request.coarse)
    )


@_scans.register
def _(sampling: Points, record: Record, residual: Array, request: _Request) -> Iterator[Scan]:
    if sampling.near is not None:
        yield from _scans.dispatch(Sampling)(sampling, record, residual, request)
        return
    weighed, first = record.weigh(residual), sampling.positions[:, 0]
    for rate in rates(sampling.ndim, request.damped, min(sampling.size, 4 * sampling.band[0])):
        if rate:
            depth = abs(rate) * (first if rate < 0 else 1 - first)
            rows: Any = np.flatnonzero(depth < REACH)
            taper, spacing = np.exp(-depth[rows]), np.pi * abs(rate) / REACH
        else:
            rows, taper = slice(None), np.ones(sampling.size)
            spacing = np.pi / 2 if np.prod(sampling.band * 4 / np.pi) <= _SETTINGS.fine_bins else np.pi
        if len(taper) < 2:
            continue
        spectrum, axes = sampling.spectrum(weighed[..., rows] * taper, rows, rate, spacing)
        gains = _gains(record, spectrum, rows, taper)
        if request.pairs and not rate and sampling.ndim == 1:
            weights = taper[None] if record.weights is None else record.weights
            doubled = sampling.doubled.spectrum(weights[:, None], rows, rate, spacing)[0][:, 0]
            _allow_for_overlap(gains, spectrum, doubled, axes[0], sampling.nyquist[0])
        del spectrum
        yield Scan(rate, gains, axes)


def _gains(record: Record, spectrum: Array, rows: Any, taper: Array) -> Array:
    gains = power_of(spectrum)
    norm = np.vdot(taper, taper) if record.weights is None else record.weights[:, rows] @ taper**2
    gains /= np.maximum(norm, 1e-300).reshape(-1, *[1] * record.sampling.ndim)
    return gains


def _allow_for_overlap(gains: Array, spectrum: Array, doubled: Array, turns: Array, nyquist: float) -> None:
    """Correct the gains in place. ``doubled`` is the spectrum of the weights at twice each frequency."""
    overlap = np.broadcast_to(doubled / doubled[:, :1].real, gains.shape)
    inside = (turns > _SETTINGS.edge) & (turns < nyquist - _SETTINGS.edge)
    series, bins = np.nonzero((power(overlap) > _SETTINGS.least_overlap**2) & inside)
    overlap, sums = overlap[series, bins], spectrum[series, :, bins]
    aligned = (overlap.conj() * (sums * sums).sum(1)).real / np.maximum(power(sums).sum(1), 1e-300)
    factors = (1 - aligned) / np.maximum(1 - power(overlap), 1e-300)
    gains[series, bins] *= np.where(np.abs(overlap) < _SETTINGS.most_overlap, factors, 1)


def summits(power: Array, count: int, floor: float) -> tuple[Array, Array]:
    """The flat indices and heights ``(B, count)`` of the highest local maxima above ``floor`` of the highest."""
    flat = power.reshape(len(power), -1)
    if count == 1:
        index = flat.argmax(1)[:, None]
        return index, flat[np.arange(len(flat))[:, None], index]
    series, where = np.divmod(np.flatnonzero(flat > floor * flat.max(1, keepdims=True)), flat.shape[1])
    height, top, stride = flat[series, where], np.ones(len(where), bool), 1
    for size in power.shape[:0:-1]:
        along = where // stride % size
        top &= height >= flat[series, where + ((along - 1) % size - along) * stride]
        top &= height > flat[series, where + ((along + 1) % size - along) * stride]
        stride *= size
    order = np.flatnonzero(top)[np.lexsort((-height[top], series[top]))]
    place = np.arange(len(order)) - np.searchsorted(series[order], series[order])
    order, place = order[place < count], place[place < count]
    index, heights = np.zeros((len(flat), count), int), np.full((len(flat), count), -1.0)
    index[series[order], place], heights[series[order], place] = where[order], height[order]
    return index, heights
