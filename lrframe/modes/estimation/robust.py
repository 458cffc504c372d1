"""Huber's loss: squares for ordinary residuals, and absolute values for outliers.

A residual r beyond the corner c keeps the share c/|r| of its weight. The modes are refined by iteratively reweighted
least squares. They are searched for, and their errors are read, on *clipped* data, in which each outlier has moved to
the corner: plain least squares on those has the same minimum, and its residual is Huber's score ψ(r). The errors are
then those of least squares over the mean of ψ′.

The linear case is that of statsmodels' robust linear model, RLM, whose documentation refers to Huber, "Robust
Statistics" (1981).
"""

from typing import NamedTuple

import numpy as np

from lrframe.modes.estimation.channels import Direct
from lrframe.modes.estimation.estimator import Solution
from lrframe.modes.models.base import Estimate
from lrframe.modes.search.scheduler import run
from lrframe.modes.stacks import Stack, restacked
from lrframe.support.linear import Array, power


class _Settings(NamedTuple):
    # In standard deviations of Gaussian noise, for complex data and for real:
    median: tuple[float, float] = (0.8326, 0.6745)  # the median size
    corner: tuple[float, float] = (1.062, 1.345)  # where the loss turns linear, for 95 % efficiency
    first_reach: float = 3  # corners from the median, at which the data are clipped for the first search
    spike: float = 0.99  # of a mode's energy, in one sample
    searches: int = 6  # at most: a new search seldom changes the modes
    reweightings: int = 100  # at most, after each search: the weights converge linearly
    still: float = 1e-4  # a change of the weights that ends them, which is far below their scatter


_SETTINGS = _Settings()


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
        return median / _SETTINGS.median[self.real]

    def shares(self, residual: Array, reach: float = 1.0) -> Array:
        """The part of its weight that each sample keeps."""
        corner = np.clip(reach * _SETTINGS.corner[self.real] * self.scale(residual), 1e-15, 1e300)
        return corner / np.maximum(np.abs(residual) * self.root, corner)


def _without_spikes(found: Solution) -> Estimate:
    """Without the brief components that live on one sample, alone or together: they have fitted an outlier."""
    (estimate,), record = found.estimates, found.stack.record
    model, fit = estimate.model, estimate.fit
    brief = np.abs(fit.exponents.real).max(1, initial=0) > record.sampling.span.min() / 2
    if not brief.any():
        return estimate
    columns = record.sampling.columns(fit.exponents[None])[0][:, record.live]
    together = power(fit.coefficients[-len(brief) :][brief].T @ columns[brief]).sum(0)
    squares = np.vstack([power(columns), together])
    spikes = squares.max(1) > _SETTINGS.spike * squares.sum(1)
    gone = spikes[:-1] | (brief & spikes[-1])
    start = model.parameters(fit, [own for own in model.components(fit) if not gone[own[0]]])
    fits = run(estimate.within(record), [model.refine([start], 1, 0)])[0] if gone.any() else []
    return estimate._replace(fit=fits[0]) if fits else estimate


def _centres(values: Array, seen: Array) -> Array:
    centres = _medians(values.real, seen)
    return centres if np.isrealobj(values) else centres + 1j * _medians(values.imag, seen)


def with_huber(method: Direct, stack: Stack) -> Solution:
    """The fit of one series."""
    plan, scale = method.estimator.plan, stack.scale[0]
    weights = np.ones(stack.values.shape[1:]) if stack.weights is None else stack.weights[0]
    values = np.where(weights > 0, stack.values[0], 0) / scale
    loss = Huber(values, weights / weights.max())

    def left_by(found: Solution) -> Array:
        return np.nan_to_num(values - plan.geometry.spread(found.signal)[0] * (found.stack.scale[0] / scale))

    def clipped(residual: Array, shares: Array) -> Stack:
        return restacked(plan, stack, (values - residual + shares * residual)[None] * scale, stack.weights)

    residual = values - _centres(values, loss.seen)
    found = method.search(clipped(residual, loss.shares(residual, _SETTINGS.first_reach)), None)
    for _ in range(_SETTINGS.searches):
        shares = np.full(weights.shape, np.inf)
        for _ in range(_SETTINGS.reweightings):
            before, shares = shares, loss.shares(left_by(found))
            if settled := np.abs(shares - before).max() < _SETTINGS.still:
                break
            found = method.step(restacked(plan, stack, stack.values, (weights * shares)[None]), _without_spikes(found))
            if settled := found.estimates[0].fit.exact:
                break
        shares = loss.shares(residual := left_by(found))
        (last,) = method.step(own := clipped(residual, shares), found.estimates[0]).estimates
        found = method.search(own, last)
        (estimate,) = found.estimates
        if estimate.mean == last.mean and estimate.fit.confirms(last.fit):
            break
    estimate = estimate._replace(fit=estimate.fit._replace(converged=estimate.fit.converged and bool(settled)))
    kept = shares[loss.seen]
    slope = float(np.mean(np.where(kept < 1, 0 if loss.real else kept / 2, 1)))  # the mean of ψ′
    reported = found.stack._replace(values=stack.values)
    return found._replace(shares=shares[None], stack=reported, estimates=[estimate], inflation=found.inflation / slope)
