"""What a mode must gain to enter a fit: the fall in deviance that noise alone gives in one record of a hundred.

In white noise, p real coefficients in each of C channels lower the deviance by a χ² variable of pC degrees of freedom.
A search makes many such tries, so each must pass the quantile at FALSE_ALARM / tries (Bonferroni's bound). Deviances
are per channel.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

FALSE_ALARM = 0.01
FALSE_MEAN = 0.003  # the chance that noise passes for a mean: three standard errors


class Tries(NamedTuple):
    """The independent tries that a search makes."""

    between_bins: int = 4  # for each bin of an axis, for the freedom to lie between the bins
    dampings: int = 6  # and for each of those, for the freedom to decay
    decays: int = 48  # for a mode that is real alone: its rates of decay and of growth
    alternation: int = 10  # times as many at the Nyquist rate: a false cycle there is as bad as at any other frequency


TRIES = Tries()


@lru_cache(maxsize=1024)
def chance_gain(chance: float, channels: float, parts: int = 2) -> float:
    """The fall in one channel's deviance that noise exceeds with this chance, for ``parts`` real coefficients."""
    return float(2 * special.gammainccinv(channels * parts / 2, chance) / channels)


def chance_ratio(chance: float, parameters: float, spare: float) -> float:
    """The factor by which noise lowers a misfit with this chance, given so many more real parameters: an F test."""
    return 1 / max(float(special.betaincinv(max(spare, 1) / 2, parameters / 2, chance)), np.finfo(float).tiny)


def tries(band: np.ndarray, damped: bool) -> float:
    """Those of a search for one mode at the frequencies up to ``band (d,)``."""
    return float((np.maximum(band / np.pi, 1) * TRIES.between_bins * (TRIES.dampings if damped else 1)).prod())


def cycle_threshold(count: float, channels: float) -> float:
    """For a complex mode, or a real pair, that is the best of so many tries."""
    return chance_gain(FALSE_ALARM / count, channels)


def lone_threshold(ndim: int, damped: bool, channels: float, alternating: bool) -> float:
    """For a mode that is real alone: at frequency zero, or ``alternating`` at the Nyquist rate."""
    count = (TRIES.decays if damped else 1) ** ndim * (TRIES.alternation if alternating else 1)
    return chance_gain(FALSE_ALARM / count, channels, parts=1)
