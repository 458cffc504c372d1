"""What a mode must pay to enter a fit: the fall in deviance that noise alone gives in one record of a hundred."""

import numpy as np
from scipy import special

from lrframe.noise.background import independent_channels
from lrframe.sampling.record import Record
from lrframe.support.linear import Array

FALSE_ALARM = 0.01
_BETWEEN_BINS = 4  # independent tries for each bin of an axis, for the freedom to lie between the bins
_DAMPINGS = 6  # and for each of those, for the freedom to decay
_IN_TUNE = 1.0  # radians in the record: twice the standard error of a mode that barely pays
_DECAYS = 48  # tries for a mode that is real alone: its rates of decay and of growth
_ALTERNATION = 10  # times as many at the Nyquist rate: a false cycle there is as bad as at any other frequency


def chance_gain(chance: float, channels: float, parts: int = 2) -> float:
    """The fall in one channel's deviance that noise exceeds with this chance, for ``parts`` real coefficients."""
    return float(2 * special.gammainccinv(channels * parts / 2, chance) / channels)


def mode_price(band: Array, damped: bool, channels: float, share: float = 1.0) -> float:
    """For a complex mode, or a real pair, searched in this ``share`` of the frequencies up to ``band (d,)``."""
    tries = share * np.prod(np.maximum(band / np.pi, 1) * _BETWEEN_BINS * (_DAMPINGS if damped else 1))
    return chance_gain(FALSE_ALARM / tries, channels)


def overtone_shares(turns: Array, strengths: Array) -> Array:
    """For cycles at ``turns (m,)`` on a line, the share of the band in which each had to be sought.

    An overtone of a fundamental that is in the fit could lie in few places. The strongest cycle fixes the fundamental
    best, and must be one of its multiples.
    """
    shares, strongest = np.ones(len(turns)), strengths.argmax()
    fundamental = turns[strongest] / max(round(turns[strongest] / turns.min()), 1)
    if abs(fundamental - turns.min()) < _IN_TUNE and fundamental > 4 * _IN_TUNE:
        in_tune = np.abs(turns - fundamental * np.rint(turns / fundamental)) < _IN_TUNE
        shares[in_tune & (turns > 1.5 * fundamental)] = 2 * _IN_TUNE / fundamental
    return shares


def lone_price(ndim: int, damped: bool, channels: float, alternating: bool) -> float:
    """For a mode that is real alone: at frequency zero, or ``alternating`` at the Nyquist rate."""
    tries = (_DECAYS if damped else 1) ** ndim * (_ALTERNATION if alternating else 1)
    return chance_gain(FALSE_ALARM / tries, channels, parts=1)


def significance(record: Record, residual: Array, damped: bool = True) -> float:
    """The factor over the expected periodogram of ``residual (1, C, n)`` that a peak must reach to be a mode."""
    scaled = residual[0] if record.weights is None else (residual * np.sqrt(record.weights))[0][:, record.live]
    return mode_price(record.searched, damped, independent_channels(scaled)) / 2
