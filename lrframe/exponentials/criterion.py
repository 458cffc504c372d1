"""What a mode must pay to enter a fit: the fall in deviance that noise alone gives in one record of a hundred."""

import numpy as np
from scipy import special

from lrframe.exponentials.background import independent_channels
from lrframe.exponentials.record import Record
from lrframe.support.linear import Array

FALSE_ALARM = 0.01
_BETWEEN_BINS = 4  # independent tries for each bin of an axis, for the freedom to lie between the bins
_DAMPINGS = 6  # and for each of those, for the freedom to decay
_DECAYS = 48  # tries for a mode that is real alone: its rates of decay and of growth, at zero and at the Nyquist rate


def chance_gain(chance: float, channels: float, parts: int = 2) -> float:
    """The fall in one channel's deviance that noise exceeds with this chance, for ``parts`` real coefficients."""
    return float(2 * special.gammainccinv(channels * parts / 2, chance) / channels)


def mode_price(band: Array, damped: bool, channels: float) -> float:
    """For a complex mode, or a real pair, searched up to ``band (d,)``."""
    tries = np.prod(np.maximum(band / np.pi, 1) * _BETWEEN_BINS * (_DAMPINGS if damped else 1))
    return chance_gain(FALSE_ALARM / tries, channels)


def lone_price(ndim: int, damped: bool, channels: float) -> float:
    """For a mode that is real alone."""
    return chance_gain(FALSE_ALARM / (_DECAYS if damped else 2) ** ndim, channels, parts=1)


def significance(record: Record, residual: Array, damped: bool = True) -> float:
    """The factor over the expected periodogram of ``residual (1, C, n)`` that a peak must reach to be a mode."""
    scaled = residual[0] if record.weights is None else (residual * np.sqrt(record.weights))[0][:, record.live]
    return mode_price(record.searched, damped, independent_channels(scaled)) / 2
