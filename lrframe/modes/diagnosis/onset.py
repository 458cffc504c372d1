"""Find a signal that starts late. Modes hold from the first sample on, so they cannot describe one."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lrframe.sampling.record import Record
from lrframe.support.linear import Array, power


class _Settings(NamedTuple):
    quiet: int = 8  # the fewest samples on either side of an onset
    per_octave: int = 8  # places at which an onset is sought
    near: int = 3  # of those places, to either side: the jump must show within a quarter of the quiet stretch
    jump: float = 3  # in variance
    brief: float = 0.02  # of the samples: a shorter delay matters only to a fast signal, which makes the steps jump too
    deviance: float = 20  # that chance does not give a jump, even in noise with heavy tails
    silent: float = 1e-8  # of the later variance: such a stretch holds one value
    rounded: float = 0.1  # of the residual's variance: the noise that rounding may hide in such a stretch


_SETTINGS = _Settings()


@lru_cache(maxsize=16)
def _edges(size: int) -> Array:
    places = np.geomspace(_SETTINGS.quiet, size, _SETTINGS.per_octave * (size // _SETTINGS.quiet).bit_length())
    return np.unique(np.r_[0, places.round()]).astype(int)


class _Stretches:
    """Sums over the stretches of each series between ``edges``, which grow geometrically."""

    def __init__(self, size: int, weights: Array | None) -> None:
        self.edges, self.weights = _edges(size), weights
        self.counts = self.edges[None] if weights is None else self.running(1.0 * (weights > 0))[:, 0]
        self.totals = self.counts if weights is None else self.running(weights)[:, 0]

    def running(self, terms: Array) -> Array:
        sums = np.add.reduceat(terms, self.edges[:-1], axis=2).cumsum(2)
        return np.concatenate([np.zeros((*sums.shape[:2], 1)), sums], 2)

    def sums(self, values: Array) -> Array:
        return self.running(values if self.weights is None else values * self.weights)

    def squares(self, values: Array) -> Array:
        return self.sums(power(values)).sum(1)

    def count(self, start: Array, stop: Array) -> Array:
        return self.counts[:, stop] - self.counts[:, start]


def _steps(values: Array, weights: Array | None) -> Array:
    """From the last sample that was observed."""
    if weights is not None:
        seen = weights > 0
        last = np.maximum.accumulate(np.where(seen, np.arange(values.shape[2]), seen.argmax(2, keepdims=True)), 2)
        values = np.take_along_axis(values, last, 2)
    return np.diff(values, prepend=values[..., :1])


def _independent(count: Array, squared_steps: Array, variance: Array) -> Array:
    """What a stretch is worth in independent samples. The steps of white noise have twice its variance."""
    return np.clip(squared_steps / (2 * variance), 2, count)


def onsets(record: Record, residual: Array, overlapping: Array) -> Array:
    """For each series on a line, the position at which a quiet stretch ends abruptly; or NaN.

    One growing mode may explain that. So the residual must be larger than the quiet data, or the fit must have spent
    ``overlapping`` modes. Red noise is quiet over any short stretch, which therefore counts as few samples.
    """
    sampling, found = record.sampling, np.full(len(residual), np.nan)
    if sampling.ndim > 1 or sampling.size < 4 * _SETTINGS.quiet or (positions := sampling.centres) is None:
        return found
    order = slice(None) if sampling.is_grid else np.argsort(positions[:, 0])
    weights = None if record.weights is None else record.weights[:, None, order]
    first = np.zeros((len(found), 1, 1), int) if weights is None else (weights > 0).argmax(2, keepdims=True)
    values = record.values[..., order]
    values = values - np.take_along_axis(values, first, 2)  # or an offset would cost the variances their digits
    parts = _Stretches(sampling.size, weights)
    sums, squares = parts.sums(values), parts.squares(values)

    def variance(start: Array, stop: Array) -> Array:
        level = (np.abs(sums[..., stop] - sums[..., start]) ** 2).sum(1)
        scatter = squares[:, stop] - squares[:, start] - level / (parts.totals[:, stop] - parts.totals[:, start])
        return scatter / (parts.count(start, stop) - 1)

    edges, at = parts.edges, np.arange(1, len(parts.edges) - 1)
    start, end = 0 * at, np.minimum(np.searchsorted(edges, 2 * edges[at]), len(edges) - 1)
    back = np.minimum(
        np.maximum(at - _SETTINGS.near, 0), np.searchsorted(edges, edges[at] - _SETTINGS.quiet, "right") - 1
    )
    ahead = np.minimum(
        np.maximum(at + _SETTINGS.near, np.searchsorted(edges, edges[at] + _SETTINGS.quiet)), len(edges) - 1
    )
    early, late = parts.count(start, at), parts.count(at, end)
    with np.errstate(all="ignore"):
        after = variance(at, end)
        before = variance(start, at)
        jumps = (after > _SETTINGS.jump * before) & (variance(at, ahead) > _SETTINGS.jump * variance(back, at))
        jumps &= np.minimum(early, late) >= _SETTINGS.quiet
        if not jumps.any():
            return found
        misfit = parts.squares(residual[..., order])
        unfitted = np.maximum(misfit[:, at] / early, (misfit[:, end] - misfit[:, at]) / late) > 2 * before
        silent = before <= _SETTINGS.silent * after
        before = np.where(
            silent, _SETTINGS.silent * after + _SETTINGS.rounded * misfit[:, -1:] / parts.counts[:, -1:], before
        )
        steps = parts.squares(_steps(values, weights))
        rougher = (steps[:, end] - steps[:, at]) / late > _SETTINGS.jump * _SETTINGS.jump * steps[:, at] / early
        jumps &= (after > _SETTINGS.jump * before) & (rougher | (early > _SETTINGS.brief * parts.counts[:, -1:]))
        early = np.where(silent, early, _independent(early, steps[:, at], before))
        late = _independent(late, steps[:, end] - steps[:, at], after)
        pooled = (early * before + late * after) / (early + late)
        deviance = early * np.log(pooled / before) + late * np.log(pooled / after)
    deviance = np.where(jumps & (unfitted | overlapping[:, None]), deviance, 0)
    for row in np.flatnonzero(deviance.max(1) > _SETTINGS.deviance).tolist():
        found[row] = positions[order][edges[at[deviance[row].argmax()]], 0]
    return found
