"""Seeded records with known answers for `fill` and `denoise`, the rivals of those, and the rules that judge them.

``record = build("rain", 3)`` rebuilds one run, ``judge("fill", record)`` scores it, and ``pooled(verdicts)`` sums up a
family. `fill` is judged against the hidden measurements, and `denoise` against the signal without its white noise.
"""

import time
import warnings
import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, optimize, signal

import lrframe as lr

FAMILIES, PLAIN = {}, set()
LENGTHS, NOISES = (300, 700, 2000), (0.1, 0.3, 1.0)  # the noise is for a signal of size one
MAX_RATIO = 1.15  # of the pooled error to the best rival's
CLAIM_FACTOR, MIN_HONEST = 2, 0.95  # this share of the runs claim their error to within this factor, or warn


class Record(NamedTuple):
    times: np.ndarray
    signal: np.ndarray
    measured: np.ndarray
    hidden: np.ndarray  # what `fill` must restore
    gappy: bool  # the gaps belong to the family, so that `denoise` meets them too
    periods: tuple
    settings: dict


class Draw:
    """The random choices of one run. The seed steps through the lengths and noise levels."""

    def __init__(self, name, seed, n=None, noise=None):
        self.rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
        self.n, self.noise = n or LENGTHS[seed % 3], noise or NOISES[(seed + seed // 3) % 3]
        self.t = np.arange(self.n, dtype=float)
        self.periods = []

    def white(self):
        return self.rng.standard_normal(self.n)

    def red(self, memory):
        """An AR(1) process of size one, whose correlation falls to 1/e in so many samples."""
        pole = np.exp(-1 / memory)
        shocks = self.white()
        shocks[1:] *= np.sqrt(1 - pole**2)
        return signal.lfilter([1], [1, -pole], shocks)

    def wave(self, period):
        self.periods.append(period)
        return np.sqrt(2) * np.cos(2 * np.pi * (self.t / period + self.rng.random()))

    def season(self, period=None):
        """A cycle with its first overtone."""
        period = period or self.n / self.rng.uniform(4, 20)
        return 0.93 * self.wave(period) + 0.37 * self.wave(period / 2)

    def outages(self, share=0.15, longest=12):
        """Short gaps, of which most are very short."""
        hidden = np.zeros(self.n, bool)
        while hidden.mean() < share:
            start = self.rng.integers(1, self.n - longest - 1)
            hidden[start : start + int(longest ** self.rng.random())] = True
        return hidden

    def stretch(self, start, share):
        return (self.t >= start * self.n) & (self.t < (start + share) * self.n)

    def record(self, truth, measured=None, hidden=None):
        measured = truth + self.noise * self.white() if measured is None else measured
        gaps, settings = self.outages() if hidden is None else hidden, {"n": self.n, "noise": self.noise}
        return Record(self.t, truth, measured.astype(float), gaps, hidden is not None, tuple(self.periods), settings)


def build(name, seed, **fixed):
    """One record of a family. The keywords ``n`` and ``noise`` fix what the seed would choose."""
    return FAMILIES[name](Draw(name, seed, **fixed))


def family(function):
    FAMILIES[function.__name__] = function
    return function


def plain(function):
    """A family that deserves no warning."""
    PLAIN.add(function.__name__)
    return family(function)


@plain
def seasonal(d):
    return d.record(10 + d.season())


@plain
def tides(d):
    sizes = {12.42: 0.8, 12.0: 0.35, 23.93: 0.4, 25.82: 0.25}
    return d.record(sum(size * d.wave(period) for period, size in sizes.items()) + 0.2 * d.red(60))


@plain
def weather(d):
    return d.record(d.season() + 0.6 * d.red(d.rng.uniform(3, 12)))


@plain
def scattered_half(d):
    return d.record(d.season() + 0.3 * d.red(10), hidden=d.rng.random(d.n) < 0.5)


@family
def missing_year(d):
    return d.record(d.season(d.n / 3) + 0.25 * d.red(5), hidden=d.stretch(d.rng.uniform(0.25, 0.4), 1 / 3))


@family
def long_gap(d):
    return d.record(d.season() + 0.5 * d.red(15), hidden=d.stretch(d.rng.uniform(0.2, 0.6), d.rng.uniform(0.1, 0.25)))


@family
def end_gaps(d):
    return d.record(d.season() + 0.4 * d.red(10), hidden=~d.stretch(d.rng.uniform(0, 0.1), 0.8))


@family
def trend_end_gap(d):
    return d.record(6 * d.t / d.n + 0.5 * d.season() + 0.2 * d.red(10), hidden=d.stretch(d.rng.uniform(0.8, 0.9), 1))


@family
def unseen_phase(d):
    """An optical sensor, blind each night or winter."""
    period = d.rng.choice([12, 24, 52])
    hidden = (d.t + d.rng.integers(period)) % period < period * d.rng.uniform(0.25, 0.45)
    return d.record(d.season(period) + 0.3 * d.red(20), hidden=hidden)


@family
def poisson_counts(d):
    rate = np.exp(0.5 * d.season() + 0.2 * d.red(20)) / d.noise
    return d.record(rate, d.rng.poisson(rate))


@family
def rare_counts(d):
    rate = 0.06 / np.sqrt(d.noise) * np.exp(0.8 * d.wave(d.n / d.rng.uniform(3, 8)))
    return d.record(rate, d.rng.poisson(rate))


@family
def adc_counts(d):
    """Whole counts, with noise of less than one."""
    truth = d.rng.uniform(1.5, 4) * d.wave(d.n / d.rng.uniform(2, 6)) + d.rng.random()
    return d.record(truth, np.round(truth + (0.2 + 0.3 * d.noise) * d.white()))


@family
def adc_drift(d):
    """A thermometer that mostly repeats its last reading."""
    truth = 20 + d.rng.random() + 1.5 * d.red(d.n / 2)
    return d.record(truth, np.round(truth + (0.2 + 0.2 * d.noise) * d.white()))


@family
def rain(d):
    """Dry most of the time, and measured with an error in proportion."""
    truth = 5 * (d.red(d.rng.uniform(2, 8)) + 0.3 * d.wave(d.n / 3) - 0.6).clip(0) ** 1.5
    shape = 1 / (0.15 + 0.5 * d.noise) ** 2
    return d.record(truth, truth * d.rng.gamma(shape, 1 / shape, d.n))


@family
def sunshine(d):
    """Zero at night, and dimmed by clouds in the day."""
    d.periods += [24, 12, 8]
    truth = np.sin(2 * np.pi * d.t / 24).clip(0) / (1 + np.exp(-1 - d.red(30)))
    return d.record(truth, truth * (1 + 0.3 * d.noise * d.white()))


@family
def humidity(d):
    """A percentage that often saturates."""
    truth = 100 / (1 + np.exp(-2 - d.season(24) - 1.2 * d.red(30)))
    return d.record(truth, truth + 0.4 * d.noise * np.sqrt(truth * (100 - truth)) * d.white())


@plain
def trend_and_season(d):
    return d.record(300 + 10 * d.t / d.n + 5 * (d.t / d.n) ** 2 + d.season() + 0.15 * d.red(10))


@family
def growing_noise(d):
    truth = d.season()
    return d.record(truth, truth + d.noise * np.geomspace(0.15, 2.5, d.n) * d.white())


@family
def noisy_spell(d):
    truth = d.season() + 0.3 * d.red(30)
    spell = d.stretch(d.rng.uniform(0, 0.7), d.rng.uniform(0.1, 0.3))
    return d.record(truth, truth + d.noise * np.where(spell, 2, 0.2) * d.white())


@family
def river_flow(d):
    truth = np.exp(0.6 * d.season() + 0.5 * d.red(15))
    return d.record(truth, truth * np.exp(0.3 * d.noise * d.white() - (0.3 * d.noise) ** 2 / 2))


@family
def random_walk(d):
    return d.record(0.15 * d.white().cumsum())


@family
def red_noise(d):
    return d.record(d.red(d.rng.uniform(5, 30)))


@plain
def white_noise(d):
    return d.record(np.full(d.n, 5.0))


@family
def steps(d):
    jumps = np.zeros(d.n)
    jumps[d.rng.choice(d.n, 6, replace=False)] = d.rng.choice([-1, 1], 6) * d.rng.uniform(1, 3, 6)
    return d.record(jumps.cumsum())


@plain
def ring_down(d):
    modes = [size * d.wave(d.rng.uniform(6, 40)) * np.exp(-d.t / d.n * d.rng.uniform(2, 6)) for size in (3, 1.5)]
    return d.record(sum(modes))


@plain
def chirp(d):
    return d.record(np.sqrt(2) * np.sin(2 * np.pi * (0.01 * d.t + d.rng.uniform(0.02, 0.06) * d.t**2 / d.n)))


@plain
def uneven_times(d):
    d.t = np.sort(d.rng.uniform(0, d.n, d.n))
    return d.record(d.season())


@family
def uneven_walk(d):
    intervals = d.rng.exponential(1, d.n) + 0.01
    d.t = intervals.cumsum()
    return d.record(0.15 * (np.sqrt(intervals) * d.white()).cumsum() + 0.5 * d.season())


def _precision(times, memory, strength):
    """The inverse covariance of an AR(1) process at these times, as its lower bands, and its log determinant."""
    poles = np.exp(-np.diff(times) / memory)
    inverse = 1 / -np.expm1(-2 * np.diff(times) / memory)
    diagonal = np.r_[1, inverse] + np.r_[poles**2 * inverse, 0]
    bands = np.array([diagonal, np.r_[-poles * inverse, 0]]) / strength
    return bands, np.log(inverse).sum() - len(times) * np.log(strength)


def harmonics_and_ar1(times, values, known, periods):
    """A constant, the true periods and an AR(1) process, under white noise. Restricted likelihood sets the last two."""
    angles = 2 * np.pi * times[:, None] / np.array(periods)
    design = np.column_stack([np.ones(len(times)), np.cos(angles), np.sin(angles)])
    table = np.column_stack([design, values - values[known].mean()])[known]

    def fitted(logs):
        bands, log_det = _precision(times[known], *np.exp(logs))
        bands[0] += 1
        factor = linalg.cholesky_banded(bands, lower=True)
        gram = table.T @ (table - linalg.cho_solve_banded((factor, True), table))
        normal = gram[:-1, :-1] + 1e-9 * np.eye(design.shape[1])
        slopes = np.linalg.solve(normal, gram[:-1, -1])
        misfit = max(gram[-1, -1] - gram[-1, :-1] @ slopes, 1e-300)
        cost = (len(table) - len(slopes)) * np.log(misfit) + 2 * np.log(factor[0]).sum() - log_det
        return cost + np.linalg.slogdet(normal)[1], slopes

    starts = [(memory, strength) for memory in (0.5, 2, 4, 6) for strength in (-6, -2, 1, 4)]
    start = min(starts, key=lambda logs: fitted(logs)[0])
    options = {"xatol": 0.05, "fatol": 0.02, "initial_simplex": start + np.array([[0, 0], [1, 0], [0, 1]])}
    limits = [(0, 10), (-10, 12)]  # a memory of under one sample cannot be told from the white noise
    logs = optimize.minimize(lambda p: fitted(p)[0], start, method="Nelder-Mead", bounds=limits, options=options).x
    regular = design @ fitted(logs)[1] + values[known].mean()
    bands = _precision(times, *np.exp(logs))[0]
    bands[0] += known
    return regular + linalg.solveh_banded(bands, np.where(known, values - regular, 0), lower=True)


def rivals(record, known):
    """Each rival's estimate at all times. Linear interpolation leaves the known samples as they are."""
    times, values = record.times, np.where(known, record.measured, 0)
    return {
        "linear": np.interp(times, times[known], values[known]),
        "mean": np.full(len(times), values[known].mean()),
        "AR(1)": harmonics_and_ar1(times, values, known, record.periods),
    }


class Verdict(NamedTuple):
    error: float
    claimed: float
    rivals: dict
    warnings: tuple
    method: str
    seconds: float

    @property
    def honest(self):
        return bool(self.warnings) or self.error / CLAIM_FACTOR <= self.claimed <= self.error * CLAIM_FACTOR


def judge(task, record):
    """Run "fill" or "denoise" with no options, beside the rivals."""
    known = ~record.hidden if task == "fill" or record.gappy else np.ones(len(record.times), bool)
    scored, truth = (record.hidden, record.measured) if task == "fill" else (known, record.signal)
    data = pd.Series(np.where(known, record.measured, np.nan), record.times)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lr.FitWarning)
        warnings.simplefilter("error", RuntimeWarning)
        start = time.process_time()
        result = getattr(lr, task)(data)
        seconds = time.process_time() - start

    def error(estimate):
        return float(np.sqrt(np.mean((np.asarray(estimate) - truth)[scored] ** 2)))

    errors = {name: error(estimate) for name, estimate in rivals(record, known).items()}
    said = tuple(str(warning.message) for warning in caught if issubclass(warning.category, lr.FitWarning))
    return Verdict(error(result), result.attrs[f"{task}_error"], errors, said, result.attrs[f"{task}_method"], seconds)


class Score(NamedTuple):
    rival: str  # the best over all the runs
    ratio: float  # of the pooled errors
    worst: float  # the largest ratio in one run
    honest: float
    warned: float


def pooled(verdicts):
    """The score of one family. Each run counts in units of its middle rival's error, so that noisy ones do not rule."""
    units = np.array([np.median(list(v.rivals.values())) for v in verdicts])
    own = np.array([v.error for v in verdicts]) / units
    others = {name: np.array([v.rivals[name] for v in verdicts]) / units for name in verdicts[0].rivals}
    best = min(others, key=lambda name: np.linalg.norm(others[name]))
    ratio, worst = np.linalg.norm(own) / np.linalg.norm(others[best]), (own / others[best]).max()
    honest, warned = np.mean([(v.honest, bool(v.warnings)) for v in verdicts], axis=0)
    return Score(best, float(ratio), float(worst), float(honest), float(warned))
