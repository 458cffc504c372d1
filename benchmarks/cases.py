"""Seeded problems with known answers, for the comparisons with other tools."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from common import signals


class Draw(NamedTuple):
    data: np.ndarray
    signal: np.ndarray
    exponents: np.ndarray  # (rank, axes), per sample
    x: np.ndarray  # (samples, axes)
    noise: float


@dataclass(frozen=True)
class Case:
    """``modes`` is "paper", "spread" (at least four cycles a record apart), "close" (pairs half a cycle apart) or
    "damped" (spread, and falling by e to e^10 over the record)."""

    shape: tuple[int, ...]
    rank: int = 4
    modes: str = "spread"
    real: bool = False
    snr: float = 10
    missing: float = 0
    uneven: bool = False
    steady: bool = False  # every tool may assume that there is no damping
    batch: int = 1

    def __str__(self):
        words = [
            f"{self.batch} series of " * (self.batch > 1) + " x ".join(f"{n:,}" for n in self.shape),
            "real" if self.real else "complex",
            f"rank {self.rank}",
            f"{self.modes} modes",
            f"{self.snr} dB",
        ]
        return ", ".join(words + [f"{self.missing:.0%} missing"] * (self.missing > 0) + ["uneven"] * self.uneven)

    def exponents(self, rng):
        count, size = self.rank // (1 + self.real), np.array(self.shape)
        if self.modes == "paper":
            return 2j * np.pi * signals.FREQUENCIES[:, None] / 256
        low = 0.02 if self.real else -0.48
        slots = np.stack([rng.choice(np.arange(low, 0.48, 5 / n), count, replace=False) for n in size], 1)
        frequencies = slots + rng.uniform(-0.5, 0.5, slots.shape) / size
        if self.modes == "close":
            frequencies[1::2] = frequencies[::2] + 0.5 / size
        return 2j * np.pi * frequencies - (self.modes == "damped") * rng.uniform(1, 10, slots.shape) / size

    def draw(self, seed):
        rng = np.random.default_rng(seed)
        exponents, x = self.exponents(rng), np.indices(self.shape, float).reshape(len(self.shape), -1).T
        if self.uneven:
            x = np.sort(rng.uniform(0, self.shape, x.shape), 0)
        signal = sum(rng.uniform(0.5, 1.5) * np.exp(x @ e + 2j * np.pi * rng.random()) for e in exponents)
        signal = (signal.real if self.real else signal).reshape(self.shape)
        data = signals.noisy(signal, self.snr, rng)
        if self.missing:  # half in one gap, half at random
            start, length = rng.integers(data.size // 4, data.size // 2), int(data.size * self.missing / 2)
            data.flat[start : start + length] = np.nan
            data[rng.random(self.shape) < self.missing / (2 - self.missing)] = np.nan
        exponents = np.concatenate([exponents, exponents.conj()]) if self.real else exponents
        return Draw(data, signal, exponents, x, signals.noise_std(signal, self.snr))


def best_signal(draw, exponents):
    """The least-squares fit with these exponents."""
    phases = draw.x @ exponents.T
    columns, seen = np.exp(phases - phases.real.max(0)), ~np.isnan(draw.data).ravel()
    signal = columns @ np.linalg.lstsq(columns[seen], draw.data.ravel()[seen])[0]
    return (signal.real if np.isrealobj(draw.data) else signal).reshape(draw.data.shape)


def squared_errors(draw, exponents, signal):
    """Of the frequencies, in cycles a record with a missed mode as one cycle, and of the signal against the noise."""
    frequency = np.nan
    if exponents is not None:
        apart = (draw.exponents[:, None] - exponents).imag / (2 * np.pi) * draw.data.shape
        cost = np.minimum((apart**2).mean(2), 1)
        matched = cost[linear_sum_assignment(cost)]
        frequency = (matched.sum() + len(cost) - len(matched)) / len(cost)
    signal = best_signal(draw, exponents) if signal is None else signal
    return frequency, np.mean(np.abs(signal - draw.signal) ** 2) / draw.noise**2
