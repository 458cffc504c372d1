"""The periodogram of a series, and the noise that its modes were judged against, on a scale that people can read."""

from typing import NamedTuple

import numpy as np

from lrframe.modes.search.thresholds import cycle_threshold, tries
from lrframe.noise.model import Fitted, fit_noise, independent_channels
from lrframe.noise.samples import Samples
from lrframe.sampling.geometry import Geometry
from lrframe.sampling.periodogram import scans
from lrframe.sampling.record import Record
from lrframe.support.linear import Array


class _Settings(NamedTuple):
    rounding: float = 1e-12  # must not cut the bin at the edge of the band
    probes: tuple[int, int] = (16, 96)  # the fewest and the most frequencies at which the smooth background is computed
    work: int = 2**22  # cells to transform for it, once for each of those frequencies: a fraction of a second


_SETTINGS = _Settings()


class Spectrum(NamedTuple):
    """Each curve is the amplitude of the sinusoid that would give its power, as the RMS over the channels."""

    frequency: Array  # rising, in cycles per unit; positive for real data
    data: Array
    residual: Array
    background: Array  # what the noise gives on average
    threshold: Array  # what a peak must reach to count as a mode


def spectrum(
    geometry: Geometry, model: Array, residual: Array, weights: Array, modes: Array, *, fmax: Array | None, white: bool
) -> Spectrum:
    """The spectrum about the mean of ``model + residual``, on one axis. These and the weights are ``(C, n)``.

    ``modes`` holds the model's exponents in the user's units; for real data, one of each pair.
    """
    length, damped = geometry.lengths[0], not len(modes) or bool(modes.real.any())
    band = geometry.band if fmax is None else 2 * np.pi * fmax * length
    values, rest, common = _on_common_weights(model, residual, weights)
    channels = len(values)
    size = max(np.abs(values).max(), np.abs(rest).max()) or 1.0  # powers of the values as given can overflow
    values, totals = geometry.gather(_condensed(values / size)[None], common[None])
    rest, _ = geometry.gather(_condensed(rest / size)[None], common[None])
    assert totals is not None
    totals = totals / totals.max()
    nothing = np.zeros((0, geometry.sampling.size))
    record = Record(geometry.sampling, values, None if (totals == 1).all() else totals, nothing, band)

    turns, power = _periodogram(record, values)
    _, left = _periodogram(record, rest)
    if record.real:
        modes = np.concatenate([modes, modes[modes.imag != 0].conj()])
    background = _background(
        record, rest, turns, Fitted.of(length * modes[None, :, None], 0, len(modes), record.unknowns(damped)), white
    )
    independent = float(independent_channels(Samples.of(record).gather(rest))[0])
    threshold = background * cycle_threshold(tries(record.searched, damped), independent) / 2
    gain = size / np.sqrt(totals.sum() * channels)
    if record.real:
        gain *= 2  # half of a cosine lies at the negative frequency
    curves = (gain * np.sqrt(curve) for curve in (power, left, background, threshold))
    return Spectrum(turns / (2 * np.pi * length), *curves)


def _on_common_weights(model: Array, residual: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The values and residuals of the live channels about their means, and the one row of weights that they share.

    As in the fit, the model stands in for what a channel lacks, and a channel counts as much as its largest weight.
    """
    live = weights.any(1)
    strength = weights[live].max(1, keepdims=True)
    own = weights[live] / strength
    common = own.max(0)
    rest = np.where(own > 0, residual[live], 0) * own / np.where(common > 0, common, 1)
    values = np.where(common > 0, model[live], 0) + rest
    values = values - np.average(values, 1, common, keepdims=True)
    rest = rest - np.average(rest, 1, common, keepdims=True)
    share = np.sqrt(strength / strength.mean())
    return values * share, rest * share, common


def _condensed(values: Array) -> Array:
    """No more rows than samples, with the same power at every frequency."""
    return np.linalg.qr(values).R if len(values) > values.shape[1] else values


def _periodogram(record: Record, values: Array) -> tuple[Array, Array]:
    """The rising frequencies of the band, in radians per record, and the power at each."""
    (scan,) = scans(record, values, damped=False, pairs=False)
    turns = scan.axes[0]
    order = np.argsort(turns)
    order = order[turns[order] != 0]  # the mean is gone
    speeds = np.abs(turns[order])
    order = order[speeds <= max(record.searched[0] * (1 + _SETTINGS.rounding), speeds.min())]
    return turns[order], scan.power[0, order]


def _background(record: Record, residual: Array, turns: Array, fitted: Fitted, white: bool) -> Array:
    count = np.clip(_SETTINGS.work // record.sampling.size, *_SETTINGS.probes)
    probes = np.geomspace(np.abs(turns).min(), np.abs(turns).max(), count)
    if not record.real:
        probes = probes[::-2]  # each serves twice
        probes = np.concatenate([-probes, probes[::-1]])
    noise = fit_noise(Samples.of(record), residual, fitted, white)
    variance = noise.energy[0] / max(record.observed[0] - fitted.parameters.sum(), 1)
    levels = variance * noise.spectrum(1j * probes[None, :, None])[0]
    logs = np.log(np.maximum(levels, np.finfo(float).tiny))
    return np.exp(np.interp(np.arcsinh(turns), np.arcsinh(probes), logs))
