"""Huber's loss: squares for ordinary residuals, and absolute values for outliers."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.least_squares.refinement import Fit
from lrframe.modes.search.moves import residuals
from lrframe.sampling.grid import columns_at
from lrframe.sampling.record import Record
from lrframe.support.linear import Array

_SPIKE = 0.99  # of a mode's energy, in one sample
FIRST_REACH = 3  # corners from the median, at which the data are clipped for the first search
_SEARCHES, _REWEIGHTINGS = 6, 100  # at most: the weights converge linearly, and a new search seldom changes the modes
_STILL = 1e-6  # a change of the weights that ends the reweighting
# In standard deviations of Gaussian noise, for real data and for complex:
_MEDIAN = {True: 0.6745, False: 0.8326}  # the median size
_CORNER = {True: 1.345, False: 1.062}  # where the loss turns linear, for 95 % efficiency


class Robust(NamedTuple):
    record: Record  # with each outlier moved to the edge of the ordinary residuals: least squares on it gives the fit
    fit: Fit
    shares: Array  # (1, C, n): the part of its weight that each sample keeps
    slope: float  # the mean derivative of the clipped residual


def _medians(sizes: Array, among: Array) -> Array:
    """``(C, 1)``, and zero for a row that has none ``among``."""
    ordered, count = np.sort(np.where(among, sizes, np.inf), 1), np.count_nonzero(among, axis=1)[:, None]
    middle = np.take_along_axis(ordered, np.hstack([np.maximum(count - 1, 0) // 2, count // 2]), 1)
    return np.where(count > 0, middle.mean(1, keepdims=True), 0)


class Huber:
    """Huber's weights for the residuals of ``values (C, n)``, each row at its own scale."""

    def __init__(self, values: Array, weights: Array) -> None:
        self.root, self.seen, self.real = np.sqrt(weights), weights > 0, np.isrealobj(values)
        self.varied = self.seen.copy()  # the samples that differ from the commonest value
        for own, seen, varied in zip(values, self.seen, self.varied, strict=True):
            distinct, counts = np.unique(own[seen], return_counts=True)
            if counts.max(initial=0) > 1:
                varied &= own != distinct[counts.argmax()]

    def scale(self, residual: Array) -> Array:
        """The noise's standard deviation ``(C, 1)``, from the median residual.

        Where most samples have one value, as with rain or counts, a constant fits these exactly and the median falls
        to zero. The other samples then give the scale, in proportion to their share of the variance.
        """
        sizes = np.abs(residual) * self.root
        median = _medians(sizes, self.seen)
        if (self.varied != self.seen).any():
            share = self.varied.sum(1, keepdims=True) / np.maximum(self.seen.sum(1, keepdims=True), 1)
            median = np.maximum(median, _medians(sizes, self.varied) * np.sqrt(share))
        return median / _MEDIAN[self.real]

    def shares(self, residual: Array, reach: float = 1.0) -> Array:
        """The part of its weight that each sample keeps."""
        corner = np.clip(reach * _CORNER[self.real] * self.scale(residual), 1e-15, 1e300)
        return corner / np.maximum(np.abs(residual) * self.root, corner)


def mean_slope(shares: Array, real: bool) -> float:
    """The mean derivative of the clipped residual, at samples that keep these shares of their weights."""
    return float(np.mean(np.where(shares < 1, 0 if real else shares / 2, 1)))


def _clipped(record: Record, model: Array, shares: Array) -> Record:
    return replace(record, values=model + shares * (record.values - model))


def _without_spikes(record: Record, fit: Fit) -> Fit:
    """Without the modes that live on one sample, at an end: they have fitted an outlier."""
    if np.abs(fit.exponents.real).max(initial=0) < record.sampling.span.min() / 2:  # none is brief
        return fit
    squares = np.abs(columns_at(fit.exponents, record.sampling.positions[record.live])) ** 2
    keep = squares.max(1) <= _SPIKE * squares.sum(1)
    return fit._replace(exponents=fit.exponents[keep], loss=fit.loss[keep], strength=fit.strength[keep])


def huber(record: Record, search: Callable[[Record, list[Array]], Fit], refine: Callable[[Record, Fit], Fit]) -> Robust:
    """Fit one series of one channel. ``search(record, starts)`` finds the least-squares modes of a record."""
    weights = np.ones((1, record.sampling.size)) if record.weights is None else record.weights
    loss, seen = Huber(record.values[0], weights), record.values[..., record.live]
    centre = np.median(seen.real) + (0 if record.real else 1j * np.median(seen.imag))
    fit = search(_clipped(record, centre, loss.shares(record.values[0] - centre, FIRST_REACH)), [])
    for _ in range(_SEARCHES):
        shares = np.ones(weights.shape)
        for step in range(_REWEIGHTINGS):  # iteratively reweighted least squares
            before, shares = shares, loss.shares(residuals(record, [fit])[0])
            if settled := step > 0 and np.abs(shares - before).max() < _STILL:
                break
            fit = refine(replace(record, weights=weights * shares), _without_spikes(record, fit))
            if settled := fit.exact:
                break
        residual = residuals(record, [fit])
        shares = loss.shares(residual[0])
        clipped = _clipped(record, record.values - residual, shares)
        misfit = float(clipped.misfit(shares * residual)[0])
        rival = search(clipped, [fit.exponents])
        if rival.confirms(fit._replace(misfit=misfit)):
            break
        fit = rival
    slope = mean_slope(shares[..., record.live], record.real)
    return Robust(clipped, rival._replace(converged=rival.converged and bool(settled)), shares[None], slope)
