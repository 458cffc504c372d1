"""The size of the white noise in a record, before any filter has run.

Medians ignore jumps and bursts of signal, but they measure only Gaussian noise of one size: of whole counts, or of
noise that is large in places, they see the quiet part. Mean squares measure any noise, and some signal with it. So the
medians stand unless every kind of mean square, each blind to another kind of signal, finds more.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal, special

from lrframe.noise.envelope import envelope
from lrframe.support.linear import Array, power

NOISELESS = 1e-24  # a variance at the rounding of data of size one
ORDER = 4  # of the differences between neighbouring bins, at which they show the noise and not the flanks of modes


class _Settings(NamedTuple):
    chi_median: float = 0.4549  # of the square of a standard normal number
    median_scatter: int = 7  # the relative variance of a median of squares, times their number
    enough: int = 400  # differences, which give the noise to a few per cent
    # Of the differences: the first spreads a jump least, and the fourth removes smooth signals:
    orders: tuple[int, int] = (1, 4)
    frames: tuple[int, int] = (32, 128)  # the lengths of short-time spectra
    slope: int = 9  # steps whose median is the local slope, which a jump does not move
    events: int = 4  # so few outlying samples may be signal, and do not count as noise
    margin: float = 5.0  # over the root of the count: about twice the relative scatter of the medians
    protruding: float = 0.75  # the mean protrusion of Gaussian noise over its variance
    leeway: float = 2.0  # on the estimates that uneven noise or a steep signal may lower
    side: int = 64  # of the Loewner matrix that looks between crowded modes: its decomposition takes a millisecond
    smallest: int = 6  # singular values of that matrix, which modes leave to the noise
    # Noise gives a k-th smallest singular value above this many standard deviations, times k over the side:
    ladder: float = 2.5
    channels: int = 4  # the loudest, which stand for all


_SETTINGS = _Settings()


class Noise(NamedTuple):
    """The mean variance. Noise that is not Gaussian of one size has ``sizes``: the local variance over the mean."""

    variance: float
    sizes: Array | None = None

    def within(self, box: tuple[slice, ...]) -> "Noise":
        """The noise in a part of the record."""
        if self.sizes is None:
            return self
        share = float(self.sizes[box].mean() / self.sizes.mean())
        return Noise(self.variance * share, self.sizes[box] / share)

    def rescaled(self, box: tuple[slice, ...], part: "Noise") -> "Noise":
        """The noise of the same shape that has this size in a part of the record."""
        share = 1.0 if self.sizes is None else float(self.sizes[box].mean() / self.sizes.mean())
        return self._replace(variance=part.variance / share)


def _differences(values: Array, known: Array, orders: tuple[int, ...]) -> Iterator[Array]:
    """For each axis and order, the squared differences that span no gap, scaled to the noise's variance."""
    least = max(8, min(known.sum() // 3, _SETTINGS.enough))  # gaps may leave too few whole differences to trust
    for axis in range(values.ndim):
        lines, seen = np.moveaxis(values, axis, -1), np.moveaxis(known, axis, -1)
        for order in orders:
            if lines.shape[-1] > order and (whole := sliding_window_view(seen, order + 1, -1).all(-1)).sum() >= least:
                yield power(np.diff(lines, order)[whole]) / special.comb(2 * order, order)


def _spectra(values: Array, known: Array) -> Iterator[Array]:
    """The short-time spectra of a series, scaled so that their median is the noise's variance."""
    for size in _SETTINGS.frames if values.ndim == 1 else ():
        if 2 * size <= len(values):
            taper = signal.windows.blackmanharris(size)
            spectra = fft.fft(sliding_window_view(values, size)[:: size // 2] * taper)
            yield power(spectra) / math.log(2) / (taper @ taper) / known.mean()


def rough_variance(values: Array, known: Array) -> float:
    """The least of a few robust estimates of the noise variance, each of which some signals would inflate."""
    chi = _SETTINGS.chi_median if np.isrealobj(values) else math.log(2)
    estimates = [(np.median(squares) / chi, len(squares)) for squares in _differences(values, known, _SETTINGS.orders)]
    estimates += [(np.median(levels), known.sum()) for levels in _spectra(values, known)]
    # Each is raised by its own scatter for the choice, so that the least is not just the luckiest.
    return float(
        min(estimates, key=lambda e: e[0] * (1 + math.sqrt(_SETTINGS.median_scatter / e[1])), default=(np.inf,))[0]
    )


def _protrusions(values: Array, axis: int) -> Array:
    if np.iscomplexobj(values):
        return _protrusions(values.real, axis) + _protrusions(values.imag, axis)
    lines, squares = np.moveaxis(values, axis, 0), np.zeros(values.shape)
    steps = np.diff(lines[1:-1], axis=0)
    if values.ndim == 1:  # a slope hides the noise; in N-D some axis is gentler
        steps = steps - ndimage.median_filter(steps, _SETTINGS.slope, mode="nearest")
    turns = np.minimum(steps[:-1] ** 2, steps[1:] ** 2) * (steps[:-1] * steps[1:] < 0)
    np.moveaxis(squares, axis, 0)[2:-2] = np.minimum(turns, (np.diff(lines, 4, axis=0) / 6) ** 2)
    return squares


def protrusions(values: Array) -> Array:
    """The square by which each sample stands out from both its neighbours, and from the cubic through four.

    Jumps, ramps and smooth peaks have none, whereas white noise of any distribution has most of its variance. They are
    taken along the axis where they are least, since a thin line is not noise.
    """
    along = (_protrusions(values, axis) for axis, length in enumerate(values.shape) if length > 4)
    return min(along, key=np.sum, default=np.zeros(values.shape))


def _unrepeated(values: Array, known: Array) -> float:
    """Half the mean square of the change over the lag at which a series best repeats itself."""
    if values.ndim > 1:
        return np.inf
    values, seen, lags = np.where(known, values, 0), known.astype(float), slice(len(values), 3 * len(values) // 2)
    pairs, squares = signal.correlate(seen, seen, method="fft"), signal.correlate(power(values), seen, method="fft")
    changes = (squares + squares[::-1]) / 2 - signal.correlate(values, values, method="fft").real
    enough = np.flatnonzero(pairs[lags] > known.sum() / 4)
    if not enough.size:
        return np.inf
    lag = 1 + enough[(changes[lags][enough] / pairs[lags][enough]).argmin()]
    return float(power(values[lag:] - values[:-lag])[known[lag:] & known[:-lag]].mean() / 2)


def local_sizes(channels: Array, known: Array) -> Array:
    """The local variance of the noise over its mean, from the second differences of ``channels (*grid, C)``."""
    axis = int(np.argmax(known.shape))
    lines, seen = np.moveaxis(channels, axis, 0), np.moveaxis(known, axis, 0)
    squares = np.zeros(seen.shape)
    squares[1:-1] = power(np.diff(lines, 2, axis=0)).mean(-1)
    sizes = np.zeros(seen.shape)
    for first in (1, 2, 3):  # neighbours share their noise, so each would seem to predict the other's square
        apart = np.zeros_like(seen)
        apart[first:-1:3] = seen[first:-1:3]
        first_pass = envelope(squares, apart)  # it is drawn towards the mean, which matters in the quietest parts
        sizes += first_pass * envelope(squares / first_pass, apart) if np.ptp(first_pass) else first_pass
    return np.moveaxis(sizes / sizes[seen].mean(), 0, axis)


def survey(values: Array, known: Array, bulk: float) -> Noise:
    """The noise in values whose gaps are filled. ``bulk`` is its variance by the spectrum of a Hankel matrix."""
    scatter = 1 / math.sqrt(known.sum())
    rough = rough_variance(values, known)
    typical = rough if rough * (1 + 4 * scatter) < bulk else bulk
    protrusion = np.sort(protrusions(values)[known])[: -_SETTINGS.events].sum() / known.sum()
    limit = max(typical * (1 + _SETTINGS.margin * scatter), NOISELESS)
    if protrusion / _SETTINGS.protruding <= limit:
        return Noise(typical)
    means = [squares.mean() for squares in _differences(values, known, _SETTINGS.orders)]
    floors = [np.median(levels, axis=1).mean() for levels in _spectra(values, known)]
    bounds = [
        _SETTINGS.leeway * bound
        for bound in (protrusion / _SETTINGS.protruding, bulk, _unrepeated(values, known), *floors)
    ]
    variance = float(min(means + bounds))
    return Noise(variance, local_sizes(values[..., None], known)) if variance > limit else Noise(typical)


def extended(noise: Noise, values: Array, known: Array, box: tuple[slice, ...]) -> Noise:
    """The noise of a large record, from that of the piece in a ``box``. It may be larger or smaller elsewhere."""
    squares = protrusions(values)
    here, overall = squares[box][known[box]].mean(), squares[known].mean()
    if noise.sizes is None and max(here, overall) <= _SETTINGS.leeway * min(here, overall) + NOISELESS:
        return noise
    found = survey(values, known, np.inf)
    return noise if found.sizes is None and noise.sizes is None else found


def _between_modes(bins: Array) -> float:
    """About a bound on one channel's variance. It holds even where every bin is on the flank of a mode."""
    side = min(_SETTINGS.side, len(bins) // 2)
    middle = bins[len(bins) // 2 - side :][: 2 * side]
    steps = 2 * (np.arange(side)[:, None] - np.arange(side)) - 1
    singular = np.linalg.svd((middle[::2, None] - middle[1::2]) / steps, compute_uv=False)
    return float(singular[-_SETTINGS.smallest] * side / (_SETTINGS.ladder * _SETTINGS.smallest)) ** 2


def bin_variance(bins: Array) -> float:
    """That of one of a run of DFT ``bins (C, M)``, summed over the channels."""
    gain = np.sum(np.diff(np.eye(ORDER + 1), ORDER) ** 2)
    variances = np.median(np.abs(np.diff(bins, ORDER)) ** 2, 1) / gain / np.log(2)
    loudest = np.argsort(-variances)[: _SETTINGS.channels]
    between, seen = sum(_between_modes(bins[row]) for row in loudest), variances[loudest].sum()
    return float(variances.sum() * (between / seen if between < seen else 1))  # modes raise either guess
