"""What the values are: bounded, directions, or so wild that they say nothing of the others."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lrframe.completion.settings import FEWEST, Bounds, Result
from lrframe.support.linear import Array
from lrframe.support.sentinels import sentinels


class _Settings(NamedTuple):
    wild: int = 30  # times further from the median than all the rest
    rare: float = 0.005  # of the samples: more such values are a part of the signal, as in a train of pulses
    pile: float = 0.05  # of the samples, at zero: a quantity that rests there cannot go below it
    pinnings: int = 6  # rounds, each of which cuts the excess over a bound about four times


_SETTINGS = _Settings()


def wild(values: Array, known: Array) -> Array:
    """The sentinels and lone huge values of each channel ``(C, n)``, which would set the scale for all the rest."""
    found = sentinels(np.where(known, values, np.nan))
    counts = (known & ~found).sum(1)
    if counts.max() < FEWEST:
        return found
    rows, usable = np.arange(len(values))[:, None], known & ~found
    medians = np.sort(np.where(usable, values.real, np.inf))[rows, counts[:, None] // 2]
    distances = np.where(usable, np.abs(values / 2 - medians / 2), 0)
    ordinary = np.sort(distances)[rows, -1 - np.maximum(_SETTINGS.rare * counts[:, None], 1).astype(int)]
    return found | ((distances / _SETTINGS.wild > ordinary) & (ordinary > 0) & (counts[:, None] >= FEWEST))


def rests_at_zero(values: Array) -> bool:
    return np.isrealobj(values) and values.min() == 0 and (values == 0).mean() >= _SETTINGS.pile


def within(bounds: Bounds, fill: Callable[[Array, Array], Array], start: Array, weights: Array) -> Array:
    """The fill subject to the bounds: where it passes one furthest it is pinned there, and the rest is filled again."""
    free, values = weights == 0, fill(start, weights)
    for _ in range(_SETTINGS.pinnings):
        clipped = values.clip(*bounds)
        excess = np.where(weights == 0, np.abs(values - clipped), 0)
        pins = (excess > 0) & (excess == ndimage.maximum_filter(excess, 3))
        if not pins.any():
            break
        start, weights = np.where(free, clipped, start), np.where(pins, 1.0, weights)
        values = np.where(weights == 0, fill(start, weights), start)
    return values.clip(*bounds)


def to_circle(values: Array, period: float) -> Array:
    return np.exp(2j * np.pi * (values % period) / period)


def from_circle(result: Result, observed: Array, period: float) -> Result:
    """Directions from zero up, unless some observed ones are negative. Errors become those of a wrapped normal law."""
    lowest = -period / 2 if (observed < 0).any() else 0.0

    def angle(size: Array | float) -> Array:
        uniform = np.pi**2 / 3  # the variance of an angle of which nothing is known
        return np.sqrt(-np.log1p(-np.minimum(np.square(size), -np.expm1(-uniform)))) * period / (2 * np.pi)

    turns = (np.angle(result.values) / (2 * np.pi) - lowest / period) % 1
    return result._replace(
        values=lowest + period * np.where(turns < 1, turns, 0),
        error=float(angle(result.error)),
        noise_std=float(angle(result.noise_std)),
        std=angle(result.std),
    )
