"""Whether a residual looks like noise: a row of modes leaves a periodogram that is rough, or a record that repeats."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from lrframe.modes.inference.order.criterion import chance_gain
from lrframe.modes.inference.order.judging import Judge, Model
from lrframe.modes.search.periodogram import scans
from lrframe.modes.search.scheduler import Job, Search
from lrframe.sampling.indirect import Indirect
from lrframe.sampling.record import Record

_SHORT = 64  # samples, below which none of these tests has any power
_HUMP = 2  # times a falling spectrum: a band so high may be a row of modes
_CHANCE = 0.1  # of a peak, or an echo, that is too low to be significant but may be one of many
_ROUGH = 2  # standard errors by which the variance of the periodogram may exceed that of noise
_STEPS, _ECHO = 0.05, 0.3  # the variance and the autocorrelation that the misfit of a background can leave


class _Texture(NamedTuple):
    """Of a whitened residual's periodogram, over its mean."""

    variance: float
    highest: float
    echo: float  # on a line of cells, the highest autocorrelation: three repeats give 2/3


def _textures(record: Record, models: Sequence[Model]) -> list[_Texture]:
    flat = np.array([model.background.flat for model in models])
    (scan,) = scans(record, flat, damped=False, coarse=True)
    power, echo = scan.power.reshape(len(models), -1), np.zeros(len(models))
    if isinstance(record.sampling, Indirect):  # beyond the band lie only aliases
        turns = np.stack(np.meshgrid(*scan.axes, indexing="ij"), -1)
        power = power[:, (np.abs(turns) <= record.searched).all(-1).ravel()]
    power /= np.maximum(power.mean(1, keepdims=True), 1e-300)
    if record.gridded and record.sampling.ndim == 1:
        echo = np.abs((fft.irfft if record.real else fft.ifft)(power)[:, 2:-1]).max(1)
    return list(map(_Texture, (power * power).mean(1) - 1, power.max(1), echo))


def is_noise(judge: Judge, model: Model) -> Search[bool]:
    count, channels = judge.samples.count, model.background.channels
    if count < _SHORT or model.background.hump > _HUMP:
        return False
    (texture,) = yield [Job(_textures, 0, (), model)]
    scatter = 2 / math.sqrt(count / judge.cycle_size)  # of the variance of so many exponential numbers
    rough = texture.variance > 1 / channels + max(_ROUGH * scatter / channels, _STEPS)
    tries = np.prod(np.maximum(judge.explorer.band / np.pi, 1))
    peaked = texture.highest > chance_gain(_CHANCE / tries, judge.channels) / 2
    repeats = texture.echo > max(math.sqrt(2 * math.log(count / _CHANCE) / count), _ECHO)
    return not (rough or peaked or repeats)
