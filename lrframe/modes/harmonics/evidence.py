"""Whether some harmonics gain more than the noise would give them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from lrframe.modes.harmonics.series import Series, Tones
from lrframe.noise.background import Background, Fitted, fit_background
from lrframe.noise.samples import Samples


class Noise(NamedTuple):
    """The background of each part of a series, from the residual of a fit."""

    backgrounds: list[Background]

    @classmethod
    def of(cls, series: Series, tones: Tones) -> "Noise":
        exponents = np.concatenate([np.zeros((1, 1)), series.exponents(tones)])
        fitted = Fitted(exponents, np.r_[len(series.parts[0].known), np.ones(len(exponents) - 1)])
        pairs = zip(series.parts, series.residuals(tones), strict=True)
        return cls([fit_background(Samples(part), rest[0], fitted, white=series.white) for part, rest in pairs])

    @property
    def white(self) -> bool:
        return all(background.white for background in self.backgrounds)

    @property
    def independence(self) -> float:
        """The share of the channels that count, where their noise is correlated."""
        return sum(b.channels for b in self.backgrounds) / sum(len(b.innovations) for b in self.backgrounds)

    @property
    def deviance(self) -> float:
        """-2 log likelihood of all the channels."""
        return sum(b.deviance * len(b.innovations) for b in self.backgrounds)

    def whitened(self, series: Series) -> Series:
        """The series for generalised least squares in this noise."""
        pairs = zip(series.parts, self.backgrounds, strict=True)
        return replace(series, parts=tuple(replace(part, whiten=None if b.white else b.whiten) for part, b in pairs))


def chance_ratio(chance: float, parameters: float, spare: float) -> float:
    """The factor by which noise lowers a misfit with this chance, given so many more real parameters: an F test."""
    return 1 / max(float(special.betaincinv(max(spare, 1) / 2, parameters / 2, chance)), np.finfo(float).tiny)
