"""Smooth curves for the variance of Gaussian numbers, over frequency or along a record, by maximum likelihood.

A curve is ``(1 + (x/knee)²)^-α + w``. It is monotone and has three parameters, so it cannot imitate a peak. The numbers
are summed in a few dozen bins, and one matrix product then scores a whole table of curves.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from lrframe.support.linear import Array

_PER_OCTAVE = 6  # bins, within which a curve is taken as constant
_SLOPES = (0.25, 0.5, 0.75, 1, 1.5, 2, 3, 6)  # α: 1/2 is 1/f noise, 1 a random walk, and 6 a low-pass filter
_FLOORS = (0, *3.0 ** np.arange(1, -30, -1))  # w: down to the rounding of single precision
_ROUNDS = 3  # at most, in which the curves of a product are fitted in turn
_SIMPLEST = 2  # parameters of a curve: its knee and its slope
_TRACE = 1e-9  # of a number, or of the sum of squares: what an empty bin holds, so that its level is defined


class Profile(NamedTuple):
    variance: Array | None = None  # of each number, up to a factor; None if all are alike
    price: float = 0.0  # of its parameters, in deviance
    hump: float = 1.0  # the most by which it exceeds its falling curves


class Curve(NamedTuple):
    """One way for the variance to change."""

    bins: Array  # of each number, from `log_bins`
    rising: bool = False  # with ``knee/x`` in place of ``x/knee``


def log_bins(places: Array) -> Array:
    """The bins of places in (0, 1], counted down from 1."""
    return (-_PER_OCTAVE * np.log2(places)).astype(np.intp)


@lru_cache(maxsize=32)
def _table(octaves: int, rising: bool) -> tuple[Array, Array, Array]:
    """The inverses and logarithms ``(curves, bins)`` of all the curves that differ on so many octaves, and their sizes.

    The size counts a curve's parameters. A slope steeper than a random walk's counts too: it can follow slow cycles.
    """
    places = np.sin(np.pi / 2 * 2.0 ** (-(np.arange(octaves * _PER_OCTAVE) + 0.5) / _PER_OCTAVE))
    knees = 2.0 ** (1 - np.arange(2 * octaves + 5) / 2)
    ratios = knees[: len(knees) // 2, None] / places if rising else places / knees[:, None]
    bare = ((1 + ratios**2) ** -np.array(_SLOPES)[:, None, None]).reshape(-1, len(places))
    least, most, floors = bare.min(1, keepdims=True), bare.max(1, keepdims=True), np.array(_FLOORS)
    seen = (floors > 0.1 * least) & (floors < 10 * most)  # other floors look like none, or hide the rest
    seen[:, 0] = least[:, 0] > floors[-1]
    row, floor = np.nonzero(seen)
    curves = bare[row] + floors[floor, None]
    return 1 / curves, np.log(curves), _SIMPLEST + (floor > 0) + (np.repeat(_SLOPES, len(ratios))[row] > 1)


def gain(sums: Array, counts: Array, inverse: Array, logarithm: Array) -> Array:
    """What variances on the bins, at their best scale, take off the deviance of one variance for all."""
    return -counts.sum() * np.log(inverse @ sums / sums.sum()) - logarithm @ counts


class _Factor(NamedTuple):
    net: float  # its gain less its price
    price: float
    values: Array  # on the bins


def _most_gain(sums: Array, counts: Array, rising: bool) -> float:
    """The gain of the best of all monotone variances, which no curve can exceed."""
    weights = np.maximum(counts, _TRACE)
    levels = optimize.isotonic_regression(sums / weights, weights=weights, increasing=not rising).x
    levels = np.maximum(levels / sums.sum(), _TRACE**2)
    return float(gain(sums, counts, 1 / levels, np.log(levels)))


def _option(squares: Array, curve: Curve, used: Array, worth: float, price: float) -> _Factor | None:
    """The likeliest curve of this kind, if it earns its price."""
    sums, counts = np.bincount(curve.bins, squares), np.bincount(curve.bins, used)
    if worth * _most_gain(sums, counts, curve.rising) <= _SIMPLEST * price:
        return None
    factor = _likeliest(sums, counts, curve.rising, worth, price)
    return factor if factor.net > 0 else None


def _likeliest(sums: Array, counts: Array, rising: bool, worth: float, price: float) -> _Factor:
    inverse, logarithm, sizes = _table(-(-len(sums) // _PER_OCTAVE), rising)
    inverse, logarithm = inverse[:, : len(sums)], logarithm[:, : len(sums)]
    prices = price * sizes
    nets = worth * gain(sums, counts, inverse, logarithm) - prices
    best = nets.argmax()
    return _Factor(float(nets[best]), float(prices[best]), 1 / inverse[best])


def best_curves(squares: Array, curves: Sequence[Curve], used: Array, worth: float, price: float) -> Profile:
    """The product of the ``curves`` that earn ``price`` for each parameter. A number is ``worth`` so many real ones."""
    factors: dict[int, _Factor] = {}

    def values(k: int) -> Array:
        return factors[k].values[curves[k].bins]

    while len(factors) < len(curves):
        tried = {k: _option(squares, c, used, worth, price) for k, c in enumerate(curves) if k not in factors}
        options = {k: factor for k, factor in tried.items() if factor is not None}
        if not options:
            break
        best = max(options, key=lambda k: options[k].net)
        factors[best] = options[best]
        squares = squares / values(best)
    if not factors:
        return Profile()
    steady = 1  # factors in a row that are the best for what the others leave, as the last one to come is
    for k in list(factors) * _ROUNDS:
        if steady == len(factors):
            break
        squares, before = squares * values(k), factors[k]
        sums, counts = np.bincount(curves[k].bins, squares), np.bincount(curves[k].bins, used)
        factors[k] = _likeliest(sums, counts, curves[k].rising, worth, price)
        squares = squares / values(k)
        steady = steady + 1 if np.array_equal(factors[k].values, before.values) else 1
    hump = np.inf if any(curves[k].rising for k in factors) else 1.0
    return Profile(np.prod([values(k) for k in factors], axis=0), sum(f.price for f in factors.values()), hump)
