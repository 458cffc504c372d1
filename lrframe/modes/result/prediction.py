"""The documented model at any positions, and its standard error, from a table of modes in the user's units.

The sampling gives the correlations between the parameters. Their sizes are set to those in the table, which allow
for coloured noise, a robust loss and other channels.
"""

from typing import NamedTuple

import numpy as np

from lrframe.sampling.base import BLOCK
from lrframe.support.linear import Array

_NO_SINE = 1e-7  # of its cosine: the sine of a mode that does not oscillate is rounding alone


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


class Table(NamedTuple):
    """The model of one series, in the user's units."""

    exponents: Array  # (K, d)
    amplitudes: Array  # (K,)
    exponent_std: Array  # (K, d): of the damping in the real part, and of 2π times the frequency in the imaginary
    amplitude_std: Array  # (K,)
    trend_std: Array  # (terms,)
    harmonic: Array  # (K,): the multiple of its fundamental's exponent that each mode has, or 0 if it has none
    fundamental: Array  # (K,): the frequency of that fundamental


def _ties(table: Table) -> tuple[Array, Array]:
    """The modes as multiples ``(G, K)`` of some independent exponents, and the errors ``(G, d)`` of these."""
    own, multiples = np.arange(len(table.harmonic)), np.maximum(table.harmonic, 1)
    same = (table.fundamental[:, None] == table.fundamental) | (own[:, None] == own)
    first = ~np.tril(same, -1).any(1)
    return same[first] * multiples, (table.exponent_std / multiples[:, None])[first]


def _jacobian(table: Table, powers: Array, offsets: Array, real: bool, peaks: Array) -> Array:
    """Derivatives ``(parameters, 1 or 2, m)``: the linear parameters, then the exponents that are free."""
    exponents, amplitudes = table.exponents, table.amplitudes
    units = mode_values(exponents, offsets) * (np.exp(1j * np.angle(amplitudes)) / peaks)[:, None]
    slopes = (units * (np.abs(amplitudes) * peaks)[:, None])[:, None] * offsets.T
    trend = monomials(powers, offsets)
    spread = table.exponent_std
    if table.harmonic.any():
        ties, spread = _ties(table)
        slopes = np.tensordot(ties, slopes, 1)
    free = slopes[spread.real > 0], 1j * slopes[spread.imag > 0]
    stacked = np.concatenate([units, trend, 1j * units, 1j * trend, *free])
    return stacked.real[:, None] if real else np.stack([stacked.real, stacked.imag], 1)


def prediction_std(table: Table, weights: Array, samples: Array, offsets: Array, powers: Array, real: bool) -> Array:
    """The standard error at ``offsets (m, d)`` of a model fitted at ``samples (n, d)`` with ``weights (n,)``."""
    used = ~np.isnan(table.amplitudes)
    table = Table._make(column if name == "trend_std" else column[used] for name, column in table._asdict().items())
    peaks = np.exp(np.maximum(table.exponents.real, 0) @ samples.max(0))  # growing modes in units of their largest
    sizes = np.concatenate([table.amplitude_std * peaks, table.trend_std / (1 if real else np.sqrt(2))])
    spread = _ties(table)[1] if table.harmonic.any() else table.exponent_std
    spreads = np.concatenate([part[part > 0] for part in (spread.real, spread.imag)])
    if not len(sizes) or np.isnan(sizes).any():
        return np.full(len(offsets), np.nan if len(sizes) else 0.0)
    linear = 2 * len(sizes)
    step = max(BLOCK // (linear + len(spreads)), 256)
    triangle = np.zeros((0, linear + len(spreads)))
    for k in range(0, len(samples), step):
        block = _jacobian(table, powers, samples[k : k + step], real, peaks) * np.sqrt(weights[k : k + step])
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block.reshape(len(block), -1).T]), mode="r"))

    def root(columns: Array) -> Array:
        """A square root of the inverse Gram matrix. Parameters that a real model does not have get no error."""
        norms = np.linalg.norm(columns, axis=0)
        scale = np.where(norms > 0, 1 / np.where(norms > 0, norms, 1), 0)
        return scale[:, None] * np.linalg.pinv(columns * scale, rtol=1e-13)

    if real:
        norms = np.linalg.norm(triangle[:, :linear], axis=0).reshape(2, -1)
        triangle[:, len(sizes) + np.flatnonzero(norms[1] <= _NO_SINE * norms[0])] = 0
    own = root(triangle[:, :linear])
    regression = own @ triangle[:, linear:]
    moves = root(triangle[:, linear:] - triangle[:, :linear] @ regression)
    moves *= (spreads / np.maximum(np.linalg.norm(moves, axis=1), 1e-300))[:, None]
    carried = -regression @ moves
    rest = np.maximum(sizes**2 - (carried[: len(sizes)] ** 2).sum(1), 0)
    own *= np.tile(np.sqrt(rest / np.maximum((own[: len(sizes)] ** 2).sum(1), 1e-300)), 2)[:, None]
    errors = np.block([[own, carried], [np.zeros((len(moves), own.shape[1])), moves]])
    with np.errstate(all="ignore"):
        blocks = (_jacobian(table, powers, offsets[k : k + step], real, peaks) for k in range(0, len(offsets), step))
        sums = [np.linalg.norm(np.tensordot(errors, block, (0, 0)), axis=(0, 1)) for block in blocks]
    return np.concatenate([np.zeros(0), *sums])
