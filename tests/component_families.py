"""Seeded records whose trend and cycles are known, for `decompose`. Each family draws its sizes, periods and noise."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal


class Record(NamedTuple):
    times: np.ndarray
    data: np.ndarray  # (n,), or (channels, n); NaN in the gaps
    trend: np.ndarray
    cycles: list  # each like the data
    periods: list


def red(rng, size, memory, scale=1.0):
    """AR(1) noise with this standard deviation."""
    return scale * np.sqrt(1 - memory**2) * signal.lfilter([1], [1, -memory], rng.normal(size=size + 500))[500:]


def slow(rng, size, bends):
    """A smooth random curve of size one, with about so many bends."""
    curve = ndimage.gaussian_filter1d(rng.normal(size=3 * size), size / bends / 3)[size:-size]
    return (curve - curve.mean()) / curve.std()


def _start(rng):
    size = int(rng.choice([300, 480, 720]))
    return np.arange(size, dtype=float), size, rng.uniform(0.3, 0.7)


def _angle(rng, t, period):
    return 2 * np.pi * t / period + rng.uniform(0, 2 * np.pi)


def _pattern(rng, angle, count=3):
    return sum(np.cos(k * angle + rng.uniform(0, 7)) * rng.uniform(0.8, 1.2) / k**1.3 for k in range(1, count + 1))


def _line(rng, t):
    return rng.uniform(-5, 5) + rng.normal(0, 2) * t / t[-1]


def _record(t, trend, cycles, periods, noise):
    return Record(t, trend + sum(cycles) + noise, trend, cycles, periods)


def steady(rng):
    t, n, sigma = _start(rng)
    return _record(t, _line(rng, t), [_pattern(rng, _angle(rng, t, 12))], [12], rng.normal(0, sigma, n))


def growing_season(rng):
    t, n, sigma = _start(rng)
    season = (0.6 + rng.uniform(0.5, 1.5) * t / n) * _pattern(rng, _angle(rng, t, 12))
    return _record(t, _line(rng, t) + 2 * (t / n) ** 2, [season], [12], rng.normal(0, sigma, n))


def drifting_size(rng):
    t, n, sigma = _start(rng)
    season = (1.2 + 0.3 * slow(rng, n, 4)) * _pattern(rng, _angle(rng, t, 12), 2)
    return _record(t, _line(rng, t) + 0.5 * slow(rng, n, 2), [season], [12], rng.normal(0, sigma, n))


def modulated(rng):
    (t, n, sigma), period = _start(rng), rng.uniform(9, 25)
    cycle = (1.2 + 0.5 * np.sin(_angle(rng, t, n / rng.uniform(1, 3)))) * np.cos(_angle(rng, t, period))
    return _record(t, _line(rng, t), [cycle], [period], rng.normal(0, sigma, n))


def drifting_phase(rng):
    (t, n, sigma), period = _start(rng), rng.uniform(15, 35)
    cycle = 1.5 * np.cos(_angle(rng, t, period) + rng.normal(0, rng.uniform(0.04, 0.1), n).cumsum())
    return _record(t, _line(rng, t), [cycle], [period], rng.normal(0, sigma, n))


def drifting_period(rng):
    (t, n, sigma), period = _start(rng), rng.uniform(10, 30)
    drift = rng.uniform(0.5, 2) * slow(rng, n, 3)
    drift -= np.polyval(np.polyfit(t, drift, 1), t)
    return _record(t, _line(rng, t), [1.5 * np.cos(_angle(rng, t, period) + drift)], [period], rng.normal(0, sigma, n))


def resonance(rng):
    (t, n, sigma), period = _start(rng), rng.uniform(10, 25)
    pole = np.exp((-rng.uniform(0.02, 0.06) + 1j) * 2 * np.pi / period)
    cycle = signal.lfilter([1], [1, -2 * pole.real, abs(pole) ** 2], rng.normal(size=n + 1000))[1000:]
    return _record(t, _line(rng, t), [1.2 * cycle / cycle.std()], [period], rng.normal(0, sigma, n))


def two_cycles(rng):
    (t, n, sigma), period = _start(rng), rng.uniform(27, 33)
    season = (1 + 0.2 * slow(rng, n, 3)) * _pattern(rng, _angle(rng, t, 12), 2)
    cycle = np.cos(_angle(rng, t, period) + rng.normal(0, 0.06, n).cumsum())
    return _record(t, _line(rng, t) + 0.5 * slow(rng, n, 2), [season, cycle], [12, period], rng.normal(0, sigma, n))


def curved_trend(rng):
    t, n, sigma = _start(rng)
    return _record(t, 2 * slow(rng, n, 4), [_pattern(rng, _angle(rng, t, 12))], [12], rng.normal(0, sigma, n))


def saturating_trend(rng):
    t, n, sigma = _start(rng)
    trend = 5 / (1 + np.exp(-rng.uniform(8, 20) * (t / n - rng.uniform(0.3, 0.7))))
    return _record(t, trend, [_pattern(rng, _angle(rng, t, 7), 3)], [7], rng.normal(0, sigma, n))


def steps(rng):
    t, n, sigma = _start(rng)
    jumps = sum(rng.choice([-1, 1]) * rng.uniform(1, 3) * (t > rng.uniform(0.1, 0.9) * n) for _ in range(2))
    return _record(t, _line(rng, t) + jumps, [_pattern(rng, _angle(rng, t, 12), 2)], [12], rng.normal(0, sigma, n))


def walking_level(rng):
    t, n, sigma = _start(rng)
    trend = rng.normal(0, 0.08, n).cumsum()
    return _record(t, trend, [_pattern(rng, _angle(rng, t, 24))], [24], rng.normal(0, sigma, n))


def red_anomalies(rng):
    base = drifting_size(rng)
    return base._replace(data=base.data + red(rng, len(base.times), rng.uniform(0.5, 0.8), 0.5))


def short(rng):
    t = np.arange(float(rng.integers(48, 97)))
    return _record(t, _line(rng, t), [_pattern(rng, _angle(rng, t, 12), 5)], [12], rng.normal(0, 0.3, len(t)))


def gaps(rng):
    base = two_cycles(rng)
    n, hidden = len(base.times), rng.random(len(base.times)) < 0.15
    hidden[(first := rng.integers(n // 10, 3 * n // 4)) : first + n // 12] = True
    return base._replace(data=np.where(hidden, np.nan, base.data))


def uneven(rng):
    _, n, sigma = _start(rng)
    t, period = np.sort(rng.uniform(0, n, n)), rng.uniform(14, 30)
    size, trend = (np.interp(t, np.arange(n), slow(rng, n, bends)) for bends in (3, 2))
    cycle = (1.2 + 0.3 * size) * np.cos(_angle(rng, t, period))
    return _record(t, trend, [cycle], [period], rng.normal(0, sigma, n))


def channels(rng):
    (t, n, sigma), period, count = _start(rng), rng.uniform(15, 30), int(rng.integers(3, 9))
    wave = np.exp(1j * (_angle(rng, t, period) + rng.normal(0, 0.06, n).cumsum()))
    pattern = rng.uniform(0.5, 1.5, count) * np.exp(1j * rng.uniform(0, 3, count))
    trend = np.array([_line(rng, t) for _ in range(count)]) + np.outer(rng.normal(0, 0.5, count), slow(rng, n, 2))
    return _record(t, trend, [np.outer(pattern, wave).real], [period], rng.normal(0, 1.5 * sigma, (count, n)))


FAMILIES = [steady, growing_season, drifting_size, modulated, drifting_phase, resonance, two_cycles, curved_trend]
FAMILIES += [drifting_period, saturating_trend, steps, walking_level, red_anomalies, short, gaps, uneven, channels]
