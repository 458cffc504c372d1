"""Most records are a few steady cycles over red noise. Find those quickly, and know whether they are all there is.

All the series of a batch go through the same rounds. Each round fits a line and the cycles so far by generalised least
squares, under the noise model's memory, and adds the highest significant peak of what is left. A cycle brings its
derivative in frequency, so nothing is refined. When no peak is left, the innovations must be white by the test of Box
and Pierce, and have Gaussian tails.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from lrframe.modes.search.thresholds import FALSE_ALARM, chance_gain, cycle_threshold, tries
from lrframe.noise.memory import Process, fit_line
from lrframe.noise.samples import Samples
from lrframe.sampling.grid import grid_of
from lrframe.sampling.record import Record
from lrframe.support.linear import EPS, Array, power

FEWEST_SEARCHED = 100  # samples, below which the tests of whiteness have little power


class _Settings(NamedTuple):
    most_cycles: int = 5  # more are the work of the full search
    padding: int = 8  # of the periodogram, whose peak is then within what a derivative corrects
    overtones: tuple[int, ...] = (2, 3, 4)  # of the first cycle: they could lie in few places, and so need less
    apart: float = 2  # bins: a nearer peak is the side of a cycle that is not steady
    lags: tuple[int, ...] = (3, 16, 96)  # up to each of which the correlations are tested together
    chance: float = 0.0005  # with which noise fails each test. The coarse lattice of memories doubles it
    around: int = 16  # bins on each side of a peak, whose median is the noise under it
    towering: float = 60  # times that median, which noise of any smooth spectrum does not reach
    heavy: float = 4  # standard errors of the kurtosis, beyond which there are jumps, spikes or loud spells


_SETTINGS = _Settings()


class Steady(NamedTuple):
    frequencies: list[float]
    phases: list[float]
    has_slope: bool
    processes: list[Process]


def _next_cycles(flat: Array, found: Array) -> Array:
    """The frequency of the highest significant peak, or NaN, in whitened values ``(B, n)``, zero in the gaps."""
    size, rows = flat.shape[1], np.arange(len(flat))[:, None]
    length = fft.next_fast_len(_SETTINGS.padding * size, real=True)
    gains = power((fft.rfft if np.isrealobj(flat) else fft.fft)(flat, length))
    gains *= 2 / np.maximum(power(flat).sum(1, keepdims=True), 1e-300)
    significant = gains > cycle_threshold(tries(np.array([np.pi * size]), False), 1)
    if found.shape[1]:
        bins = np.rint(found[:, :1] * _SETTINGS.overtones * length).astype(int)
        bins[np.abs(bins) >= length // 2] = 0
        significant[rows, bins] |= (bins != 0) & (gains[rows, bins] > chance_gain(FALSE_ALARM / bins.shape[1], 1))
    peaks = (gains * significant).argmax(1)
    before, top, after = gains[rows, (peaks[:, None] + [-1, 0, 1]) % gains.shape[1]].T
    shift = np.clip((after - before) / np.maximum(2 * (2 * top - before - after), EPS * top + 1e-300), -1, 1)
    return np.where(significant.any(1), ((peaks + shift) / length + 0.5) % 1 - 0.5, np.nan)


def _have_towering_peaks(residual: Array) -> Array:
    """Whether the highest peak is a cycle whatever the memory, which then need not be sought before it is out."""
    spectrum, size, rows = power(fft.fft(residual)), residual.shape[1], np.arange(len(residual))[:, None]
    peaks = spectrum.argmax(1)
    around = spectrum[rows, (peaks[:, None] + np.arange(-_SETTINGS.around, _SETTINGS.around + 1)) % size]
    fast = np.minimum(peaks, size - peaks) > _SETTINGS.around  # red noise is steep below that
    return fast & (spectrum.max(1) > _SETTINGS.towering * np.median(around, 1))


def _are_white(flat: Array, known: Array) -> Array:
    count, parts, length = known.sum(1), 1 if np.isrealobj(flat) else 2, fft.next_fast_len(2 * flat.shape[1])
    squares, (kurtosis, scatter) = power(flat), (3, 24) if parts == 1 else (2, 4)
    light = count * (squares**2).sum(1) / squares.sum(1) ** 2 <= kurtosis + _SETTINGS.heavy * np.sqrt(scatter / count)
    lags = np.minimum(_SETTINGS.lags, count[:, None] // 4)
    products, pairs = (fft.ifft(power(fft.fft(series, length)))[:, : lags.max() + 1] for series in (flat, known))
    terms = power(products[:, 1:] / products[:, :1].real * count[:, None]) / pairs.real[:, 1:].clip(1)
    statistics = parts * np.take_along_axis(terms.cumsum(1), lags - 1, 1)
    return light & (special.chdtrc(parts * lags, statistics) > _SETTINGS.chance).all(1)


def leaves_noise(flat: Array, known: Array) -> bool:
    """Whether whitened values, zero in the gaps, are enough to test, and hold no cycle and nothing else but noise."""
    if known.sum() < FEWEST_SEARCHED or not power(flat).mean() > EPS:
        return False
    return bool(np.isnan(_next_cycles(flat[None], np.zeros((1, 0))))[0] and _are_white(flat[None], known[None])[0])


def _regression(rows: Array) -> tuple[Array, Array, Array]:
    """Of the first of the ``rows (B, 1 + p, m)`` on the others: the residual, the coefficients and their variances."""
    gram = rows[:, 1:].conj() @ rows.mT
    ridge = EPS * gram.shape[1] * np.abs(gram[..., 1:]).max((1, 2), keepdims=True) * np.eye(gram.shape[1])
    inverse = np.linalg.inv(gram[..., 1:] + ridge)
    coefficients = (inverse @ gram[..., :1]).mT
    return rows[:, :1] - coefficients @ rows[:, 1:], coefficients[:, 0], inverse.diagonal(0, 1, 2).real


class _Round:
    """The whitened regression of the first of the ``rows (B, 1 + p, n)`` of each series on the others."""

    def __init__(self, samples: Samples, rows: Array) -> None:
        self.samples, self.count = samples, samples.count * np.ones(len(rows))
        scaled = samples.gather(rows)
        residual = _regression(scaled)[0]
        self.remembering = np.flatnonzero(~_have_towering_peaks(samples.scatter(residual)[:, 0]))
        self.filters = []
        if len(own := self.remembering):
            part = samples.take(own)
            steps = part.steps * samples.sites.span[0]
            self.memory = fit_line(residual[own], steps, part.root, np.log(self.count[own]))
            self.filters = [(own[some], chain) for some, chain in self.memory.filters(steps, part.root)]
        white = self.whitened(scaled)
        self.innovations, coefficients, variances = _regression(white)
        energy = power(self.innovations).sum((1, 2))
        self.is_noisy = energy > EPS * power(white[:, 0]).sum(1)
        self.has_slope = power(coefficients[:, 1]) * self.count > np.log(self.count) * variances[:, 1] * energy
        self.flat = samples.scatter(self.innovations * samples.root[:, None])[:, 0]

    def whitened(self, scaled: Array) -> Array:
        white = scaled.copy()
        for rows, chain in self.filters:
            white[rows] = chain.apply(white[rows])
        return white


def steady_cycles(values: Array, weights: Array) -> list[Steady | None]:
    """For each series ``(B, n)`` on an even grid, its cycles, if they and a memory leave white Gaussian noise."""
    size, known, results = values.shape[1], weights > 0, dict[int, Steady]()
    cells, active = np.arange(size), np.flatnonzero(known.sum(1) >= FEWEST_SEARCHED)
    ramp, (found, phases) = cells / size - 0.5, np.zeros((2, len(active), 0))
    rows = np.stack(np.broadcast_arrays(values[active], 1, ramp), 1)
    while len(active) and found.shape[1] <= _SETTINGS.most_cycles:
        now = _Round(Samples(Record(grid_of((size,)), rows, weights[active], np.zeros((0, size)))), rows)
        frequencies = _next_cycles(now.flat, found)
        ended = np.flatnonzero((np.isnan(frequencies) & now.is_noisy)[now.remembering])
        if len(own := now.remembering[ended]):
            for place, k in np.column_stack([ended, own])[_are_white(now.flat[own], known[active[own]])].tolist():
                cycles = found[k].tolist(), phases[k].tolist()
                results[active[k]] = Steady(*cycles, bool(now.has_slope[k]), now.memory.processes(place))
        taken = np.column_stack([np.zeros(len(found)), np.full(len(found), 0.5), np.abs(found)])
        go = now.is_noisy & (np.abs(taken - np.abs(frequencies)[:, None]).min(1) * size >= _SETTINGS.apart)
        if not go.any():
            break
        waves = np.exp(2j * np.pi * np.where(go, frequencies, 0)[:, None, None] * cells)
        phase = -np.angle(np.vecdot(now.innovations, now.whitened(now.samples.gather(waves))))[go]
        waves = waves[go] * np.exp(1j * phase[..., None])  # so that one derivative is enough
        columns = [waves, ramp * waves] if np.iscomplexobj(values) else [waves.real, waves.imag, ramp * waves.imag]
        rows, active = np.concatenate([rows[go], *columns], 1), active[go]
        found, phases = np.column_stack([found[go], frequencies[go]]), np.hstack([phases[go], phase])
    return [results.get(row) for row in range(len(values))]
