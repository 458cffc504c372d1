"""Where one more mode would help most: peaks of the residual's periodogram, at several dampings."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lrframe.modes.search.gains import Gains
from lrframe.modes.search.windows import REACH, power_of, rates, windows
from lrframe.sampling.indirect import Indirect
from lrframe.sampling.points import Points
from lrframe.sampling.record import Record
from lrframe.support.linear import Array

LONE_RATE = -0.5  # Re θ at which a lone real mode starts: off zero, where a trend may already stand
_FINE_BINS = 2**17  # up to which uneven samples get a periodogram of twice the resolution


class Peaks(NamedTuple):
    """Candidate modes, best first. For real data each of ``exponents`` stands for a conjugate pair."""

    exponents: Array  # (m, d)
    gains: Array  # (m,): about what the misfit would lose, for each unit of rank
    lone: Array  # (·, d): for real data, the candidates that are real alone
    gain: float  # the most that any candidate offers
    lone_gain: float  # and the most that a lone one does


class Scan(NamedTuple):
    """The periodogram through one exponential window."""

    rate: float  # Re θ on the first axis
    power: Array  # (B, *bins)
    axes: list[Array]  # Im θ of the bins on each axis


def _scaled(record: Record, spectrum: Array, rows: Any, taper: Array) -> Array:
    """The power ``(B, *bins)`` as the gain in misfit: over the weighted norm of the window."""
    power = power_of(spectrum)
    norm = np.vdot(taper, taper) if record.weights is None else record.weights[:, rows] @ taper**2
    power /= np.maximum(norm, 1e-300).reshape(-1, *[1] * record.sampling.ndim)
    return power


def _scan_points(record: Record, points: Points, residual: Array, damped: bool) -> Iterator[Scan]:
    weighed, first = record.weigh(residual), points.positions[:, 0]
    for rate in rates(points.ndim, damped, min(points.size, 4 * points.band[0])):
        if rate:
            depth = abs(rate) * (first if rate < 0 else 1 - first)
            rows: Any = np.flatnonzero(depth < REACH)
            taper, spacing = np.exp(-depth[rows]), np.pi * abs(rate) / REACH
        else:
            rows, taper = slice(None), np.ones(points.size)
            spacing = np.pi / 2 if np.prod(points.band * 4 / np.pi) <= _FINE_BINS else np.pi
        if len(taper) > 1:
            spectrum, axes = points.spectrum(weighed[..., rows] * taper, rows, rate, spacing)
            power = _scaled(record, spectrum, rows, taper)
            del spectrum
            yield Scan(rate, power, axes)


def scans(
    record: Record, residual: Array, damped: bool, coarse: bool = False, fitted: Array | None = None
) -> Iterator[Scan]:
    """The plain periodogram and, if ``damped``, those through windows that decay from either end.

    ``fitted (B, K, d)`` holds the exponents that left the residual. Only a measurement makes use of them.
    """
    if isinstance(record.sampling, Indirect):
        gains = Gains(record, record.sampling, residual, fitted, damped)
        return (Scan(w.rate, gains.through(w), w.axes) for w in windows(gains.grid, record.real, damped, coarse))
    if gridded := record.on_grid(residual):
        weighed, each = gridded.weigh(gridded.values), windows(gridded.sampling.box, gridded.real, damped, coarse)
        return (Scan(w.rate, _scaled(gridded, w.spectrum(weighed), w.rows, w.taper), w.axes) for w in each)
    assert isinstance(record.sampling, Points)
    return _scan_points(record, record.sampling, residual, damped)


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


def _mask(power: Array, axes: list[Array], band: Array, floor: Array | None) -> None:
    """Rule out the bins above ``band (B, d)``, and those below ``floor (d,)`` by more than a quarter of a cycle."""
    for axis, bins in enumerate(axes):
        along = np.moveaxis(power, axis + 1, 1)
        if band[:, axis].min() < max(bins.max(), -bins.min()):
            along[np.abs(bins) > band[:, axis, None] * (1 + 1e-12)] = -1
        if floor is not None:
            along[:, np.abs(bins) < floor[axis] - np.pi / 2] = -1


def peaks(
    record: Record, residual: Array, band: Array, *, count: int, floor: float, damped: bool, fitted: Array | None = None
) -> list[Peaks]:
    """The ``count`` best candidates for each residual ``(B, C, n)``, within ``band (B, d)``.

    One that gains less than ``floor`` of the best is marked by a negative gain.
    """
    sampling = record.sampling
    batch, ndim = len(residual), sampling.ndim
    found, gains, lone, lone_gains = [], [], [], []
    for rate, power, axes in scans(record, residual, damped, fitted=fitted):
        _mask(power, axes, band, record.floor)
        if record.real:  # bins that are their own conjugates
            own = [
                np.flatnonzero((b == 0) | (np.abs(np.abs(b) / top - 1) < 1e-12))
                for b, top in zip(axes, sampling.nyquist, strict=True)
            ]
            for corner in np.ndindex(*map(len, own)):
                index = [own[axis][k] for axis, k in enumerate(corner)]
                exponent = 1j * np.where([axes[axis][k] != 0 for axis, k in enumerate(index)], sampling.nyquist, 0)
                if damped:
                    exponent[0] += rate or LONE_RATE
                lone.append(exponent)
                lone_gains.append(power[(slice(None), *index)].copy())
                power[(slice(None), *index)] = -1
            if ndim > 1:  # where the last frequency is zero, each pair is there twice
                power[:, axes[0] < 0, ..., 0] = -1
        flat, height = summits(power, count, floor)
        cells = np.unravel_index(flat, power.shape[1:])
        exponents = 1j * np.stack([bins[cell] for bins, cell in zip(axes, cells, strict=True)], -1)
        exponents[..., 0] += rate
        found.append(exponents)
        gains.append(height)
    heights = np.concatenate(gains, 1)
    order = np.argsort(-heights, 1, kind="stable")[:, :count]
    heights = np.take_along_axis(heights, order, 1)
    heights[heights < floor * heights[:, :1]] = -1
    best = np.take_along_axis(np.concatenate(found, 1), order[..., None], 1)
    most_alone, alone = np.zeros(batch), np.zeros((batch, 0, ndim), complex)
    if record.real:
        table = np.stack(lone_gains, 1)
        most_alone, alone = table.max(1), np.array(lone)[np.argsort(-table, 1, kind="stable")[:, : count + 1]]
    most = np.maximum(heights[:, 0], most_alone) if record.real else heights[:, 0]
    return list(map(Peaks, best, heights, alone, most.tolist(), most_alone.tolist()))
