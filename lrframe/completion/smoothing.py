"""Kriging as a filter: the best linear one for modes over a red background, sampled at any times under white noise.

A fill needs only the sum of the background and the noise. A filter must tell them apart, which the data may hardly do.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.completion.wandering.process import Whole
from lrframe.noise.kriging import Kriging
from lrframe.noise.memory import Process
from lrframe.noise.process.model import CYCLE, Term
from lrframe.support.linear import Array

_SHIFTS = np.array([-3, -2, -1.4, -0.9, -0.45, 0, 0.45, 0.9, 1.4, 2, 3, 4.5, 6])  # of that logarithm, to average over


class _Settings(NamedTuple):
    # In deviance, which its two parameters gain from white noise in about one record of six:
    background_cost: float = 3.0
    no_background: float = -25.0  # added to the logarithm of its strength
    known_noise: float = 0.15  # the error of the logarithm of its size, within which a noise is known
    per_cycle: int = 6  # settings that a wandering cycle is worth: its three, and the search for its frequency
    faint: float = 2.0  # the logarithm of the background's steps over the noise, beyond which the likelihood is flat


_SETTINGS = _Settings()


class Smoothed(NamedTuple):
    values: Array
    variance: float  # of the noise at a weight of one
    errors: Array  # the expected squared error of each known sample
    surprises: Array  # each known sample less what the others predict
    chosen: int  # the parameters of the background, which were picked to suit the data
    spread: float  # the standard deviation of the logarithm of the noise's size
    method: str = "smooth"


def smooth(model: Kriging, values: Array, weights: Array, variance: float | None = None) -> Smoothed:
    """Filter a series by its model. The noise's variance may be given."""
    step = float(model.steps.mean())  # a shorter memory cannot be told from white noise
    processes = [Process(max(length, step), strength) for length, strength in model.processes]
    news = math.log(sum(-strength * math.expm1(-2 * step / length) for length, strength in processes))

    model = replace(model, processes=processes)

    # Faint noise under a rough background is likeliest at zero, which would claim no error. So average over the
    # strengths, taking any share of the noise in the size of a sample's surprise to be as likely as any other.
    shifts = min(0.0, _SETTINGS.faint - news) + _SHIFTS
    shift, chosen, spread = _SETTINGS.no_background - max(news, 0), 0, 0.0
    deviances, noises = model.evidence(values, weights, np.exp(np.r_[shift, shifts]), variance)
    bare, deviances = deviances[0], deviances[1:]
    if bare > deviances.min() + _SETTINGS.background_cost:
        chances = np.gradient(shifts) / np.sqrt(1 + np.exp(shifts + news)) * np.exp((deviances.min() - deviances) / 2)
        chances /= chances.sum()
        sizes = np.log(np.maximum(noises[1:], np.finfo(float).tiny)) / 2
        shift, chosen = chances @ shifts, 2 * len(set(processes))
        spread = 0.0 if variance else math.sqrt(chances @ (sizes - chances @ sizes) ** 2)
    posterior = model.scaled(math.exp(shift)).given(values, weights)
    known, variance = weights > 0, variance or posterior.noise
    errors = variance * posterior.uncertainty[known]
    return Smoothed(posterior.mean, variance, errors, posterior.left_out()[known], chosen, spread)


def _wandering(process: Whole) -> list[Term]:
    return [term for term in process.fitted.terms if term.kind == CYCLE and term.rate > 1]


def can_rival(process: Whole) -> bool:
    """Whether a process has cycles, and is sure of its noise. Leaving out samples cannot judge that.

    A wandering line that is fainter than the noise may be a chance peak, and would keep some noise as signal.
    """
    is_faint = any(term.variances.sum() < process.noise[0] for term in _wandering(process))
    is_sure = process.fitted.errors(0)[0] / 2 < _SETTINGS.known_noise
    return bool(process.cycles) and is_sure and not (is_faint or process.is_crowded)


def smooth_cycles(process: Whole, values: Array, weights: Array) -> Smoothed:
    """Filter a series by its Gaussian process of wandering cycles."""
    posterior, everything = process.posterior(values[None], weights), np.ones((1, len(process.model.owners)))
    errors = posterior.variances(everything)[0, weights > 0]
    chosen = 2 + _SETTINGS.per_cycle * len(_wandering(process))  # with the background's length and strength
    spread = process.fitted.errors(0)[0] / 2
    return Smoothed(
        posterior.means(everything)[0], posterior.noise, errors, posterior.left_out(), chosen, spread, "cycles"
    )
