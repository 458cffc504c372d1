"""Smooth variances of Gaussian numbers, over frequency or along a record, for a batch of series.

The numbers are the cosine coefficients of a residual, or its samples. With squares P_k and variances S_k, Whittle's
deviance at the best common scale is

    n log(Σ P_k / S_k) + Σ log S_k.

A *curve* is S = (1 + (x/knee)²)^-α + floor. It is monotone and has three parameters, so it cannot imitate a peak. The
squares are summed in a few dozen logarithmic bins, and two matrix products then score a table of some thousand curves
for all the series. A spectrum is a product of curves, and of broad humps, each of which must lower the deviance by
more than the penalty for its parameters.

Cosines, unlike the Fourier basis, do not join the two ends of a record. They are the exact eigenvectors of a random
walk, and the first of them is the mean, which so stays out of the fit.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lrframe.noise.samples import rows_of
from lrframe.support.linear import Array


class _Settings(NamedTuple):
    per_octave: int = 6  # bins, within which a curve is taken as constant
    slopes: tuple[float, ...] = (0.25, 0.5, 0.75, 1, 1.5, 2, 3, 6)  # α: 1/2 is 1/f noise, 1 a random walk, 6 a filter
    floors: tuple[float, ...] = (0, *3.0 ** np.arange(1, -30, -1))  # down to the rounding of single precision
    backfits: int = 2  # rounds, in which each curve of a product is fitted again to what the others leave
    least_rise: float = 1.5  # of a spectrum with frequency, that counts as a hump
    hump_bands: int = 4  # the least width of a hump that counts as noise. A narrower one is a cycle
    per_nyquist: int = 24  # bands of equal width, beside the logarithmic ones: a hump is half an octave, or less
    band_size: int = 16  # the fewest coefficients in a band, which fix its level to a third
    band_scatter: float = 4  # standard errors by which a band may stand out of its hump
    band_penalty: float = 2  # in deviance, as in Akaike's criterion


_SETTINGS = _Settings()


class Profile(NamedTuple):
    """The variances of each series' numbers, up to a factor."""

    variance: Array  # (B, m)
    penalty: Array  # (B,): for its parameters, in deviance. Zero where all the variances are alike
    hump: Array  # (B,): the most by which it exceeds its falling curves


class _Table(NamedTuple):
    inverse: Array  # (bins, curves)
    logarithm: Array
    parameters: Array  # (curves,): a slope steeper than a random walk's counts too, since it can follow slow cycles

    def gains(self, sums: Array, counts: Array) -> Array:
        """What each curve ``(B, curves)`` takes off the deviance of one variance for all."""
        gains = (sums / np.maximum(sums.sum(1, keepdims=True), 1e-300) + 1e-300) @ self.inverse
        np.log(gains, out=gains)
        gains *= -counts.sum(1, keepdims=True)
        gains -= counts @ self.logarithm
        return gains


@lru_cache(maxsize=32)
def _table(octaves: int, rising: bool, sparse: bool) -> _Table:
    """All the curves that differ on so many octaves. A ``sparse`` tenth of them shows whether any may be worth it."""
    places = np.sin(np.pi / 2 * 2.0 ** (-(np.arange(octaves * _SETTINGS.per_octave) + 0.5) / _SETTINGS.per_octave))
    knees, slopes = 2.0 ** (1 - np.arange(2 * octaves + 5) / 2), np.array(_SETTINGS.slopes)
    knees, floors = knees[: len(knees) // 2] if rising else knees, np.array(_SETTINGS.floors)
    if sparse:
        knees, slopes, floors = knees[::3], slopes[[0, 3, 6]], floors[::2]
    ratios = knees[:, None] / places if rising else places / knees[:, None]
    bare = ((1 + ratios**2) ** -slopes[:, None, None]).reshape(-1, len(places))
    least, most = bare.min(1, keepdims=True), bare.max(1, keepdims=True)
    distinct = (floors > 0.1 * least) & (floors < 10 * most)  # other floors look like none, or hide the rest
    distinct[:, 0] = least[:, 0] > floors[-1]
    row, floor = np.nonzero(distinct)
    curves = np.ascontiguousarray((bare[row] + floors[floor, None]).T)
    return _Table(1 / curves, np.log(curves), 2 + (floor > 0) + (np.repeat(slopes, len(ratios))[row] > 1))


def _binned(values: Array, bins: Array, size: int) -> Array:
    """The sums ``(B, size)`` of ``values (B, m)`` in their bins."""
    flat = bins + size * np.arange(len(values))[:, None]
    return np.bincount(flat.ravel(), values.ravel(), size * len(values)).reshape(-1, size)


def _spread(values: Array, bins: Array) -> Array:
    """From the bins back to the numbers."""
    return values[:, bins[0]] if len(bins) == 1 else np.take_along_axis(values, bins, 1)


class Curve(NamedTuple):
    """One way for the variance to change."""

    bins: Array  # (B, m), counted down from the largest x
    octaves: int
    rising: bool = False  # with knee/x in place of x/knee
    allowed: Array = np.ones(1, bool)  # (B,)


class Numbers(NamedTuple):
    """What a profile is fitted to."""

    squares: Array  # (B, m)
    used: Array  # (B, m): zero for the padding, and for numbers that a fit has emptied
    worth: Array  # (B,): the real numbers that each stands for
    penalty: Array  # (B,): for each parameter

    def take(self, rows: Array) -> "Numbers":
        return self if len(rows) == len(self.squares) else Numbers(*(field[rows] for field in self))


def _likeliest(numbers: Numbers, curve: Curve, rows: Array) -> tuple[Array, Array]:
    """For these series, the best curve's gain less its penalty, and its place in the table."""
    squares, used, worth, penalty = numbers.take(rows)
    bins, size = rows_of(curve.bins, rows), curve.octaves * _SETTINGS.per_octave
    sums, counts = _binned(squares, bins, size), _binned(used, bins, size)
    nets, best = np.full(len(rows), -np.inf), np.zeros(len(rows), int)
    hopeful = worth * _table(curve.octaves, curve.rising, True).gains(sums, counts).max(1) > 1.2 * penalty
    if hopeful.any():
        table = _table(curve.octaves, curve.rising, False)
        each = table.gains(sums[hopeful], counts[hopeful])
        each -= (penalty / worth)[hopeful, None] * table.parameters
        best[hopeful], nets[hopeful] = each.argmax(1), each.max(1) * worth[hopeful]
    return nets, best


def _values(curve: Curve, rows: Array, places: Array) -> Array:
    return _spread(1 / _table(curve.octaves, curve.rising, False).inverse.T[places], rows_of(curve.bins, rows))


def best_curves(numbers: Numbers, curves: Sequence[Curve]) -> Profile:
    """The product of the curves that are worth their penalty, by forward selection and backfitting."""
    batch, rest = len(numbers.squares), numbers._replace(squares=numbers.squares.copy())
    chosen, variance = np.full((len(curves), batch), -1), np.ones(numbers.squares.shape)

    def multiply(k: int, rows: Array, exponent: int) -> None:
        factor = _values(curves[k], rows, chosen[k, rows]) ** exponent
        variance[rows] *= factor
        rest.squares[rows] /= factor

    active = np.ones(batch, bool)
    for _ in curves:
        nets, places = np.full(chosen.shape, -np.inf), np.zeros(chosen.shape, int)
        for k, curve in enumerate(curves):
            if len(rows := np.flatnonzero(active & (chosen[k] < 0) & curve.allowed)):
                nets[k, rows], places[k, rows] = _likeliest(rest, curve, rows)
        best, active = nets.argmax(0), nets.max(0) > 0
        if not active.any():
            break
        for k in set(best[active].tolist()):
            rows = np.flatnonzero(active & (best == k))
            chosen[k, rows] = places[k, rows]
            multiply(k, rows, 1)
    if (several := (chosen >= 0).sum(0) > 1).any():
        for k in list(range(len(curves))) * _SETTINGS.backfits:
            if len(rows := np.flatnonzero(several & (chosen[k] >= 0))):
                multiply(k, rows, -1)
                net, place = _likeliest(rest, curves[k], rows)
                chosen[k, rows] = np.where(net > -np.inf, place, chosen[k, rows])
                multiply(k, rows, 1)
    return _profile(numbers, curves, chosen, variance)


def _profile(numbers: Numbers, curves: Sequence[Curve], chosen: Array, variance: Array) -> Profile:
    """That of the curves at the ``chosen`` places in their tables."""
    parameters, hump = np.zeros(len(variance)), np.ones(len(variance))
    for curve, places in zip(curves, chosen, strict=True):
        if len(rows := np.flatnonzero(places >= 0)):
            parameters[rows] += _table(curve.octaves, curve.rising, False).parameters[places[rows]]
            hump[rows] = _rise(variance[rows], numbers.used[rows]) if curve.rising else hump[rows]
    return Profile(variance, parameters * numbers.penalty, hump)


def _rise(variance: Array, used: Array) -> Array:
    """The most by which a spectrum rises with frequency. A rising curve may only mend the shape of a falling one."""
    rise = (used * variance / np.minimum.accumulate(np.where(used > 0, variance, np.inf), 1)).max(1)
    return np.where(rise > _SETTINGS.least_rise, rise, 1)


def _log_bins(places: Array) -> Array:
    """The bins of places in (0, 1], counted down from 1."""
    return (-_SETTINGS.per_octave * np.log2(places)).astype(np.intp)


def _octaves(size: int) -> int:
    return int(math.log2(size)) + 1


@lru_cache(maxsize=128)
def _short_binning(shape: tuple[int, ...]) -> Array:
    return _binning(shape)


def _binning(shape: tuple[int, ...]) -> Array:
    """For each cosine of a box: its band, its bin by the distance from zero and, in N-D, its bin on each axis."""
    axes = np.meshgrid(*(np.arange(n) / n for n in shape), indexing="ij", sparse=True)
    distance = np.maximum(np.sqrt(sum(f * f for f in axes) / len(shape)), 1 / (max(shape) * math.sqrt(len(shape))))
    bands = (_SETTINGS.per_nyquist * (1 - distance) - _SETTINGS.per_octave * np.log2(distance)).astype(np.intp).ravel()
    merged, filled, full = np.zeros(bands.max() + 1, np.intp), 0, 0
    for band, count in enumerate(np.bincount(bands).tolist()):  # thin bands join their neighbours
        merged[band], filled = full, filled + count
        if filled >= _SETTINGS.band_size:
            filled, full = 0, full + 1
    rows = [np.minimum(merged, max(full - 1, 0))[bands], _log_bins(distance.ravel())]
    for frequency, size in zip(axes, shape, strict=True) if len(shape) > 1 else ():
        rows.append(np.broadcast_to(_log_bins(np.maximum(frequency, 0.5 / size)), shape).ravel())
    return np.array(rows)


@lru_cache(maxsize=2)
def _long_binning(shape: tuple[int, ...]) -> Array:
    return _binning(shape)


def _binning_of(shape: tuple[int, ...]) -> Array:
    return (_short_binning if math.prod(shape) <= 2**12 else _long_binning)(shape)


def _padded(make: Callable[[int], Array], count: Array, width: int) -> Array:
    """The arrays ``make(count) (L, count)`` of each series as ``(L, B, width)``."""
    if len(count) == 1 and count[0] == width:
        return make(width)[:, None]
    sizes, where = np.unique(count, return_inverse=True)
    parts = [make(size) for size in sizes.tolist()]
    table = np.zeros((len(parts[0]), len(sizes), width), np.intp)
    for k, part in enumerate(parts):
        table[:, k, : part.shape[1]] = part
    return table[:, where]


def _humps(numbers: Numbers, bands: Array) -> Profile:
    """A profile that follows the squares but for their narrow peaks: a morphological opening of the bands' levels."""
    last = bands.max(1, keepdims=True)
    size, width = int(last.max()) + 1, _SETTINGS.hump_bands
    sums, counts = _binned(numbers.squares, bands, size), _binned(numbers.used, bands, size)
    total, count = np.maximum(sums.sum(1, keepdims=True), 1e-300), np.maximum(counts.sum(1, keepdims=True), 1)
    local = np.maximum(sums / total * count / np.maximum(counts, 1), 1e-14)
    penalty = 2 * numbers.penalty + _SETTINGS.band_penalty * (last[:, 0] + 1)
    if (-numbers.worth * np.vecdot(counts, np.log(local)) <= penalty).all():  # even with a level for each band
        return Profile(np.ones((1, 1)), 0 * penalty, np.ones(len(penalty)))
    mirrored = np.abs(last - np.abs(last - np.abs(np.arange(-width, size + width)))).clip(max=last)
    broad = ndimage.grey_opening(_spread(local, mirrored), (1, width))[:, width:-width]
    scatter = np.sqrt(2 / (numbers.worth[:, None] * np.maximum(counts, 1)))
    values = np.minimum(local, broad * (1 + _SETTINGS.band_scatter * scatter))
    gain = -count[:, 0] * np.log((sums / total / values).sum(1) + 1e-300) - np.vecdot(counts, np.log(values))
    kept = (numbers.worth * gain > penalty) & (last[:, 0] >= width)
    values = np.where(kept[:, None], values, 1)
    return Profile(_spread(values, bands) if kept.any() else np.ones((1, 1)), penalty * kept, values.max(1))


def fit_spectrum(numbers: Numbers, count: Array, shape: tuple[int, ...] | None, cells: int, may_rise: Array) -> Profile:
    """The variances of the cosine coefficients of boxes of this ``shape``, or else of lines of ``count`` samples.

    Noise may fall with the distance from zero or along any one axis, and on a line it may rise too. Coefficients that
    a fit has emptied are not ``used``: were they counted, the spectrum could sink without end wherever modes are dense.
    """
    if shape is None:
        bands, bins = _padded(lambda size: _binning_of((size,)), count, numbers.squares.shape[1])
        curves = [Curve(bins, _octaves(cells)), Curve(bins, _octaves(cells), True, may_rise)]
    else:
        bands, *each = _binning_of(shape)[:, None]
        curves = [Curve(bins, int(bins.max()) // _SETTINGS.per_octave + 1) for bins in each]
    smooth = best_curves(numbers, curves)
    humps = _humps(numbers._replace(squares=numbers.squares / smooth.variance), bands)
    return Profile(smooth.variance * humps.variance, smooth.penalty + humps.penalty, smooth.hump * humps.hump)


def _from_either_end(count: int) -> Array:
    bins = _binning_of((count,))[1, 1:]
    return np.array([np.r_[bins, 0], np.r_[0, bins[::-1]]])


def fit_envelope(numbers: Numbers, count: Array, cells: int) -> Profile:
    """The variances of samples along a line, which may grow towards either end."""
    both = _padded(_from_either_end, count, numbers.squares.shape[1])
    return best_curves(numbers, [Curve(bins, _octaves(cells)) for bins in both])
