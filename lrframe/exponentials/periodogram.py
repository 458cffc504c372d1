"""Where one more mode would help most: peaks of the residual's periodogram, at several dampings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from lrframe.exponentials.grid import Grid
from lrframe.exponentials.record import Record
from lrframe.fourier import Array


class Peaks(NamedTuple):
    """Candidate modes, best first. For real data each of ``exponents`` stands for a conjugate pair."""

    exponents: Array  # (m, d)
    gains: Array  # (m,): about what the misfit would lose, for each unit of rank
    lone: Array  # (·, d): for real data, the candidates that are real alone
    gain: float  # the most that any candidate offers


class Scan(NamedTuple):
    """The periodogram through one exponential window."""

    rate: float  # Re θ on the first axis
    power: Array  # (B, *bins)
    axes: list[Array]  # Im θ of the bins on each axis


def _power(spectrum: Array) -> Array:
    power = np.abs(spectrum)
    power *= power
    return power[:, 0] if power.shape[1] == 1 else power.sum(1)


def _scan_grid(record: Record, grid: Grid, weighed: Array, damped: bool) -> Iterator[Scan]:
    weights = np.ones((1, 1)) * grid.size if record.weights is None else record.weights.sum(1, keepdims=True)
    fine = 4 if grid.size * 4**grid.ndim <= 2**13 else 2 if grid.ndim <= 3 else 1
    windows = [(0.0, weighed.reshape(*weighed.shape[:2], *grid.shape), weights[:, 0], fine)]
    rate = 6.0
    while damped and grid.ndim == 1 and rate < 2 * grid.size:
        length = max(int(3 * grid.size / rate), 2)
        taper = np.exp(np.arange(length) * (-rate / grid.span[0]))
        for sign, part, shape in ((-1, slice(length), taper), (1, slice(-length, None), taper[::-1])):
            norm = (np.ones((1, length)) if record.weights is None else record.weights[:, part]) @ shape**2
            if sign * rate < 400:
                windows.append((sign * rate, weighed[..., part] * shape, norm, 2))
        rate *= 4
    for rate, values, norm, fine in windows:
        lengths = [2 * fft.next_fast_len(-(-fine * n // 2), real=True) for n in values.shape[2:]]
        power = _power((fft.rfftn if record.real else fft.fftn)(values, lengths))
        power /= np.maximum(norm, 1e-300).reshape(-1, *[1] * grid.ndim)
        axes = [fft.fftfreq(n, 1 / (2 * np.pi * span)) for n, span in zip(lengths, grid.span, strict=True)]
        if record.real:
            axes[-1] = np.abs(axes[-1][: power.shape[-1]])
        yield Scan(rate, power, axes)


def _summits(power: Array, count: int) -> tuple[Array, Array]:
    """The flat indices and heights ``(B, count)`` of the highest local maxima."""
    flat = power.reshape(len(power), -1)
    if count == 1:
        return flat.argmax(1)[:, None], flat.max(1)[:, None]
    top = np.ones(power.shape, bool)
    for axis in range(1, power.ndim):
        top &= (power >= np.roll(power, 1, axis)) & (power > np.roll(power, -1, axis))
    flat = np.where(top.reshape(flat.shape), flat, -1)
    index = np.argpartition(-flat, min(count, flat.shape[1]) - 1, axis=1)[:, :count]
    return index, np.take_along_axis(flat, index, 1)


def peaks(record: Record, residual: Array, band: Array, *, count: int, damped: bool) -> list[Peaks]:
    """The ``count`` best candidates for each residual ``(B, C, n)``, within ``band (B, d)``."""
    sampling = record.sampling
    batch, ndim = len(residual), sampling.ndim
    found, gains, lone, lone_gains = [], [], [], []
    for rate, power, axes in _scan_grid(record, sampling, record.weigh(residual), damped):
        for axis, bins in enumerate(axes):
            if (band[:, axis] < sampling.nyquist[axis]).any():
                outside = np.abs(bins) > band[:, axis, None] * (1 + 1e-12)
                np.moveaxis(power, axis + 1, 1)[outside] = -1
        if record.real:  # bins that are their own conjugates
            own = [
                np.flatnonzero((b == 0) | (np.abs(b) > top * (1 - 1e-12)))
                for b, top in zip(axes, sampling.nyquist, strict=True)
            ]
            for corner in np.ndindex(*map(len, own)):
                index = [own[axis][k] for axis, k in enumerate(corner)]
                exponent = 1j * sampling.nyquist * [axes[axis][k] != 0 for axis, k in enumerate(index)]
                exponent[0] += rate or -0.5 * damped  # off zero, where a trend may already stand
                lone.append(exponent)
                lone_gains.append(power[(slice(None), *index)].copy())
                power[(slice(None), *index)] = -1
        flat, height = _summits(power, count)
        cells = np.unravel_index(flat, power.shape[1:])
        exponents = 1j * np.stack([bins[cell] for bins, cell in zip(axes, cells, strict=True)], -1)
        exponents[..., 0] += rate
        found.append(exponents)
        gains.append(height)
    heights = np.concatenate(gains, 1)
    order = np.argsort(-heights, 1, kind="stable")[:, :count]
    heights = np.take_along_axis(heights, order, 1)
    best = np.take_along_axis(np.concatenate(found, 1), order[..., None], 1)
    most, alone = heights[:, 0], np.zeros((batch, 0, ndim), complex)
    if record.real:
        table = np.stack(lone_gains, 1)
        most, alone = (
            np.maximum(most, table.max(1)),
            np.array(lone)[np.argsort(-table, 1, kind="stable")[:, : count + 1]],
        )
    return list(map(Peaks, best, heights, alone, most.tolist()))
