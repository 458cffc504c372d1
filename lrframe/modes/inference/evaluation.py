"""The documented model at any positions, from a table of modes in the user's units."""

import numpy as np

from lrframe.sampling.grid import BLOCK
from lrframe.support.linear import Array


def mode_values(exponents: Array, offsets: Array) -> Array:
    """``exp(exponents · offsets)`` as ``(..., K, m)``. Spare rows of the table, which are NaN, give NaN."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.exp(exponents @ offsets.T)


def monomials(powers: Array, offsets: Array) -> Array:
    return (offsets ** powers[:, None]).prod(2)


def evaluate(exponents: Array, amplitudes: Array, trend: Array, *, offsets: Array, powers: Array) -> Array:
    """The sum ``(..., m)`` of modes ``(..., K, d)`` and ``(..., K)`` and of a trend ``(..., terms)``."""
    exponents, amplitudes = np.nan_to_num(exponents), np.nan_to_num(amplitudes)
    lead = np.broadcast_shapes(exponents.shape[:-2], amplitudes.shape[:-1], trend.shape[:-1])
    total = np.empty((*lead, len(offsets)), complex)
    step = max(1, BLOCK // max(exponents[..., 0].size, 1))
    for start in range(0, len(offsets), step):
        here = offsets[start : start + step]
        with np.errstate(over="ignore", invalid="ignore"):
            modes = (amplitudes[..., None, :] @ mode_values(exponents, here))[..., 0, :]
        total[..., start : start + step] = modes + trend @ monomials(powers, here)
    return total


def growth(exponents: Array, offsets: Array, extent: Array) -> float:
    """The most e-foldings by which a mode at ``offsets`` exceeds its largest size within the record."""
    rates = np.nan_to_num(exponents.real).reshape(-1, len(extent))
    outside = offsets[((offsets < 0) | (offsets > extent)).any(1)]
    step = max(1, BLOCK // max(len(outside), 1))
    parts = (rates[k : k + step] for k in range(0, len(rates), step))
    return max((((r @ outside.T).max(1, initial=-np.inf) - np.maximum(r, 0) @ extent).max() for r in parts), default=0)
