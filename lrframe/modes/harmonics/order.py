"""Choose the number of fundamentals: add one for as long as it stands out from a smooth background of noise."""

from typing import NamedTuple

import numpy as np

from lrframe.modes.harmonics.evidence import Noise, chance_ratio
from lrframe.modes.harmonics.search import Found, nothing, revised, settled, with_another, without
from lrframe.modes.harmonics.series import Series, Tones
from lrframe.modes.inference.order.criterion import FALSE_ALARM

_BETWEEN_BINS = 4  # independent tries in a cycle a record, for each harmonic: the highest sets the width of a peak
_DAMPINGS = 6  # and for each of those, for the freedom to decay
REPEATS = 4 * np.pi  # two cycles in the record: the harmonics of a slower wave can follow any drift
_UNREPEATED = 2  # times the price, for such a wave, since it can stand in for the noise's own background


class Order(NamedTuple):
    found: Found
    criterion: dict[int, float]  # by the number of fundamentals
    cut: bool = False  # one more would pay for itself than the limit allows


class _Model(NamedTuple):
    found: Found
    noise: Noise
    exact: bool

    @classmethod
    def of(cls, series: Series, found: Found, before: Noise | None = None) -> "_Model":
        """The noise is read from the residual of generalised least squares, in the noise ``before``."""
        exact = series.at(found.tones.fundamentals).misfit <= series.floor(found.tones)
        return cls(found, Noise.of(before.whitened(series) if before and not exact else series, found.tones), exact)


def _price(series: Series, tones: Tones, index: int, noise: Noise) -> float:
    """The fall in deviance that noise gives one more fundamental, somewhere in the band, in one record of a hundred."""
    cycles = (series.band[1] - series.band[0]) / (2 * np.pi) * (1 if series.real else 2)
    tries = max(cycles, 1) * _BETWEEN_BINS * series.harmonics * (_DAMPINGS if series.damped else 1)
    parameters, share = 2 * series.harmonics * series.channels, noise.independence
    ratio = chance_ratio(FALSE_ALARM / tries, share * parameters, share * series.spare(tones.present))
    factor = _UNREPEATED if abs(tones.fundamentals[index].imag) < REPEATS else 1
    return factor * series.numbers * float(np.log(ratio))


def _excess(series: Series, fewer: _Model, more: _Model, index: int = -1) -> float:
    """By how much the criterion of a model exceeds that of one without the fundamental ``index``."""
    price = _price(series, more.found.tones, index, more.noise)
    if fewer.exact or more.exact:
        return price if fewer.exact else -price
    return more.noise.deviance - fewer.noise.deviance + price


def _grown(series: Series, model: _Model) -> _Model | None:
    """With the likeliest new fundamental. Strong lines pass for red noise until they are fitted, so both are tried."""
    options = []
    if new := with_another(series, model.found):
        options.append(_Model.of(series, new))
    flat = [background.flat[None] for background in model.noise.backgrounds]
    if not model.noise.white and (new := with_another(model.noise.whitened(series), model.found, flat)):
        options.append(_Model.of(series, new, model.noise))
    return min(options, key=lambda option: -np.inf if option.exact else option.noise.deviance, default=None)


def _revised(series: Series, model: _Model) -> _Model:
    if len(model.found.rivals) < 2:
        return model
    judged = series if model.exact else model.noise.whitened(series)
    found = model.found._replace(tones=judged.at(model.found.tones.fundamentals))
    return _Model.of(series, revised(judged, found), model.noise)


def _pruned(series: Series, model: _Model) -> _Model:
    """Without the fundamentals that later ones have made needless."""
    for index in reversed(range(len(model.found.rivals) - 1)):
        fewer = without(series, model.found, index)
        for tones in settled(model.noise.whitened(series), fewer.tones.fundamentals[None]):
            rival = _Model.of(series, fewer._replace(tones=tones), model.noise)
            model = rival if _excess(series, rival, model, index) > 0 else model
    return model


def choose(series: Series, limit: int) -> Order:
    """The fit of at most ``limit`` fundamentals that the data support."""
    model, criterion, cut = _Model.of(series, nothing(series)), {0: 0.0}, False
    while not model.exact:
        count = len(model.found.rivals)
        if series.spare(np.ones((count + 1, series.harmonics), bool)) <= 0 or not (more := _grown(series, model)):
            break
        excess = _excess(series, model, more)
        criterion[count + 1] = criterion[count] + excess
        if excess >= 0 or (cut := count == limit):
            break
        model = _revised(series, more)
    found = _pruned(series, model).found
    least = criterion[len(found.rivals)]
    curve = {count: value - least for count, value in criterion.items() if value > least and count <= limit}
    return Order(found, curve | {len(found.rivals): 0.0}, cut)
