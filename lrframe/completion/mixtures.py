"""Channels as a few series that one process can model: their principal components, each channel measured by its noise.

The noise of the components is then independent, so that each can be modelled alone, with the cycles' frequencies and
widths in common. The components that do not stand out from the noise count as noise.
"""

from typing import NamedTuple

import numpy as np

from lrframe.completion.components import DEEPEST, principal
from lrframe.noise.white import NOISELESS, rough_variance
from lrframe.support.linear import Array, power

_QUIETEST = 1e-4  # of a channel's variance: no channel counts as less noisy, or it alone would set the components


class Mixtures(NamedTuple):
    values: Array  # (K, n), each of size one
    weights: Array  # (n,)
    patterns: Array  # (K, C): the channels are Σ_k values_k · patterns_k, and a rest
    rest: Array  # (C,): the variance of that

    def to_channels(self, values: Array) -> Array:
        """From ``(K, ..., n)`` to ``(..., C, n)``."""
        return np.moveaxis(np.tensordot(self.patterns, values, (0, 0)), 0, -2)

    def errors(self, means: Array, variances: Array) -> Array:
        """The squared errors ``(..., C, n)`` of `to_channels`. The rest also makes the patterns uncertain."""
        squares = np.moveaxis(np.tensordot(power(self.patterns), variances, (0, 0)), 0, -2)
        if self.rest.any():
            squares += power(means).sum(0)[..., None, :] * self.rest[:, None] / self.weights.sum()
        return squares


def mixtures(full: Array, weights: Array) -> Mixtures:
    """Those of channels ``(n, C)`` about their means, whose gaps are filled."""
    if full.shape[1] == 1 or not full.any():
        return Mixtures(full.T[:1], weights[:, 0], np.ones((1, full.shape[1])), np.zeros(full.shape[1]))
    typical = np.array([np.median(own[own > 0]) for own in weights.T])
    trust = (weights / typical).mean(1)
    trust, seen = trust / np.median(trust[trust > 0]), trust > 0
    variances = np.var(full[seen], 0)
    noises = np.array([rough_variance(channel, own > 0) for channel, own in zip(full.T, weights.T, strict=True)])
    sizes = np.sqrt(np.clip(noises, _QUIETEST * variances, variances) + NOISELESS**2)
    parts = principal(full[seen] / sizes, None)
    kept = min(
        parts.signals(1.0) + 1, DEEPEST, max(int(np.count_nonzero(parts.levels > NOISELESS * parts.levels[0])), 1)
    )
    scales = np.sqrt(parts.levels[:kept, None])
    values = np.zeros((kept, len(full)), full.dtype)
    values[:, seen] = parts.series[:, :kept].T / scales
    rest = parts.levels[kept:] @ power(parts.patterns[kept:]) * sizes**2
    return Mixtures(values, trust, parts.patterns[:kept] * scales * sizes, rest)
