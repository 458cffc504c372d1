"""Most records are a few steady cycles over red noise. Find those quickly, and know whether they are all there is."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from lrframe.modes.inference.order.criterion import FALSE_ALARM, chance_gain, mode_price
from lrframe.noise.memory import Memory, Process, Remembered
from lrframe.support.linear import Array, power

FEWEST_SEARCHED = 100  # samples, below which the tests of whiteness have little power
_MOST_CYCLES = 5  # more are the work of the full search
_PADDING = 8  # of the periodogram, whose peak is then within what a derivative corrects
_OVERTONES = np.arange(2, 5)  # of the first cycle: they could lie in few places, and so pay less
_APART = 2  # bins: a nearer peak is the side of a cycle that is not steady
_LAGS = (3, 16, 96)  # up to each of which the correlations are tested together
_CHANCE = 0.003  # with which noise fails each test
_AROUND = 16  # bins on each side of a peak, whose median is the noise under it
_TOWERING = 60.0  # times that median, which noise of any smooth spectrum does not reach
_NO_MEMORY = Remembered([], 0.0, [])
_HEAVY = 4.0  # standard errors of the kurtosis, beyond which there are jumps, spikes or loud spells


class Steady(NamedTuple):
    frequencies: list[float]
    phases: list[float]
    has_slope: bool
    processes: list[Process]


def _next_cycle(flat: Array, found: list[float]) -> float | None:
    """The frequency of the highest peak that pays its price, in whitened values that are zero in the gaps."""
    real, length = np.isrealobj(flat), fft.next_fast_len(_PADDING * len(flat), real=True)
    gains = 2 * power((fft.rfft if real else fft.fft)(flat, length)) / power(flat).sum()
    prices = np.full(len(gains), mode_price(np.array([np.pi * len(flat)]), False, 1))
    for frequency in found[:1]:
        bins = np.rint(frequency * _OVERTONES * length).astype(int)
        prices[bins[np.abs(bins) < length // 2]] = chance_gain(FALSE_ALARM / len(_OVERTONES), 1)
    peak = int(np.where(gains > prices, gains, 0).argmax())
    if gains[peak] <= prices[peak]:
        return None
    before, top, after = gains.take([peak - 1, peak, peak + 1], mode="wrap")
    shift = np.clip((after - before) / max(2 * (2 * top - before - after), np.finfo(float).eps * top), -1, 1)
    return float(((peak + shift) / length + 0.5) % 1 - 0.5)


def _has_towering_peak(residual: Array, known: Array) -> bool:
    """Whether the highest peak is a cycle whatever the memory, which then need not be sought before it is out."""
    flat = np.zeros(len(known), residual.dtype)
    flat[known] = residual
    spectrum = power(fft.fft(flat))
    peak = int(spectrum.argmax())
    if min(peak, len(flat) - peak) <= _AROUND:  # red noise is steep here
        return False
    around = spectrum.take(np.arange(peak - _AROUND, peak + _AROUND + 1), mode="wrap")
    return bool(spectrum[peak] > _TOWERING * np.median(around))


def _is_white(flat: Array, known: Array) -> bool:
    """Whether the values are uncorrelated, by the test of Box and Pierce, and their tails Gaussian."""
    count, parts, length = int(known.sum()), 1 if np.isrealobj(flat) else 2, fft.next_fast_len(2 * len(flat))
    squares = power(flat[known]) / power(flat[known]).mean()
    kurtosis, scatter = (3, 24) if parts == 1 else (2, 4)
    if (squares**2).mean() > kurtosis + _HEAVY * math.sqrt(scatter / count):
        return False
    products, pairs = (fft.ifft(power(fft.fft(series, length))) for series in (flat, known))
    lags = np.minimum(_LAGS, count // 4)
    terms = power(products[1 : lags[-1] + 1] / products[0].real * count) / pairs.real[1 : lags[-1] + 1].clip(1)
    return bool((special.chdtrc(parts * lags, parts * terms.cumsum()[lags - 1]) > _CHANCE).all())


def leaves_noise(flat: Array, known: Array) -> bool:
    """Whether whitened values, zero in the gaps, are enough to test, and hold no cycle and nothing else but noise."""
    if known.sum() < FEWEST_SEARCHED or not power(flat).mean() > np.finfo(float).eps:
        return False
    return _next_cycle(flat, []) is None and _is_white(flat, known)


def steady_cycles(values: Array, weights: Array) -> Steady | None:
    """On an even grid, the cycles, if they and a memory leave white Gaussian noise."""
    known, cells = weights > 0, np.flatnonzero(weights)
    found: list[float] = []
    phases: list[float] = []
    root, ramp, price = np.sqrt(weights[known]), cells / len(values) - 0.5, math.log(len(cells))
    memory = Memory(1.0 * cells[:, None], root)
    columns, flat = [root, root * ramp], np.zeros_like(values)
    while len(cells) >= FEWEST_SEARCHED and len(found) <= _MOST_CYCLES:
        design, data = np.column_stack(columns), values[known] * root
        residual = data - design @ np.linalg.lstsq(design, data)[0]
        is_obvious = not found and _has_towering_peak(residual, known)
        remembered = _NO_MEMORY if is_obvious else memory.likeliest(residual[None], price)
        white = remembered.whiten(np.vstack([data, design.T]))
        inverse = np.linalg.pinv(white[1:].conj() @ white[1:].T, hermitian=True)
        coefficients = inverse @ (white[1:].conj() @ white[0])
        flat[known] = white[0] - coefficients @ white[1:]
        if not power(flat).mean() > np.finfo(float).eps * power(white[0]).mean():
            return None
        frequency = _next_cycle(flat, found)
        if frequency is None:
            slope = power(coefficients[1]) / inverse[1, 1].real / power(flat[known]).mean()
            is_all = not is_obvious and _is_white(flat, known)
            return Steady(found, phases, slope > price, remembered.processes) if is_all else None
        if min(abs(abs(frequency) - abs(other)) for other in (0, 0.5, *found)) * len(values) < _APART:
            return None
        found.append(frequency)
        wave = root * np.exp(2j * np.pi * frequency * cells)
        phases.append(-float(np.angle(remembered.whiten(wave) @ flat[known].conj())))
        wave *= np.exp(1j * phases[-1])  # so that one derivative is enough
        columns += [wave, ramp * wave] if np.iscomplexobj(values) else [wave.real, wave.imag, ramp * wave.imag]
    return None
