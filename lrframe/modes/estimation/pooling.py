"""Many channels that share their modes.

The exponents are fitted to a few mixtures of the channels that hold nearly all of their energy, so the search costs
the same for any number of channels. Where channels have gaps or weights of their own, the model stands in for what
they lack, and is improved in turn: the algorithm of expectation and maximisation.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.least_squares.errors import Channels
from lrframe.modes.models.base import Estimate
from lrframe.sampling.record import Record
from lrframe.support.linear import Array


class _Settings(NamedTuple):
    searches: int = 5  # at most: a new search seldom changes the modes
    imputations: int = 200  # at most, after each search: they converge linearly
    still: float = 1e-9  # a change of the exponents that ends them
    unseen: float = 1e-12  # of a column's energy: a channel that holds less of it holds only rounding
    spare_mixtures: tuple[int, int] = (10, 48)  # beyond twice the rank, and beyond the rank itself: the fewer count


_SETTINGS = _Settings()
Searcher = Callable[[Record, Estimate | None], Estimate]
Refiner = Callable[[Record, Estimate], Estimate]


class Pooled(NamedTuple):
    record: Record  # of the mixtures
    estimate: Estimate


def _mixtures(values: Array, root: Array, count: int) -> Array:
    """The ``count`` unitary mixtures of the rows with the most weighted energy, by a randomised range finder."""
    if len(values) <= count:
        return values
    weighed = values * root
    basis = np.linalg.qr(weighed @ np.random.default_rng(0).standard_normal((values.shape[1], count)))[0]
    for _ in range(2):
        basis = np.linalg.qr(weighed @ np.linalg.qr((basis.conj().T @ weighed).conj().T)[0])[0]
    return basis.conj().T @ values


def _linear(record: Record, exponents: Array, values: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Each channel's coefficients ``(C, P)``, their covariance for unit noise, and its model, in its own weights."""
    columns = np.concatenate([record.known, record.sampling.columns(exponents[None])[0]])
    root = np.ones(1) if record.weights is None else np.sqrt(record.weights[0] + 1e-12)
    size = len(columns)
    change = np.linalg.inv(np.linalg.qr((columns * root).T)[1])
    basis = change.T @ columns  # orthonormal in the common weights, which keeps the normal equations well posed
    patterns = weights[:1] if (weights == weights[0]).all() else weights
    grams = np.stack([patterns @ (row.conj() * basis).T for row in basis], 1) if size else np.zeros((1, 0, 0))
    shares, vectors = np.linalg.eigh(grams)  # of each direction, that the channel sees
    spread = 1 / np.maximum(shares, _SETTINGS.unseen)[:, None]  # what it does not see gets no value, and a huge error
    inverse, solver = (
        (vectors * own) @ vectors.mT.conj() for own in (spread, spread * (shares > _SETTINGS.unseen)[:, None])
    )
    solved = (solver @ ((values * weights) @ basis.conj().T)[..., None])[..., 0]
    model = solved @ basis
    return solved @ change.T, change @ inverse @ change.conj().T, model.real if record.real else model


def _kriged(residual: Array, seen: Array, positions: Array) -> Array:
    """On a line, the residual ``(C, n)`` kriged into its gaps as AR(1) noise. Zeros would make red noise white."""
    if positions.shape[1] > 1:
        return residual
    order, cells = np.argsort(positions[:, 0]), np.arange(len(positions))
    values, seen = residual[:, order], seen[:, order]
    pairs = seen[:, 1:] & seen[:, :-1]
    later, earlier = values[:, 1:][pairs], values[:, :-1][pairs]
    memory = np.vdot(earlier, later).real / (np.linalg.norm(earlier) * np.linalg.norm(later) + 1e-300)
    memory = np.clip(memory, 0, 1 - 1e-9)
    before = np.maximum.accumulate(np.where(seen, cells, -1), 1)
    after = np.minimum.accumulate(np.where(seen, cells, len(cells))[:, ::-1], 1)[:, ::-1]
    left = np.where((before >= 0) & ~seen, memory ** (cells - before), 0)
    right = np.where((after < len(cells)) & ~seen, memory ** (after - cells), 0)
    ends = (np.take_along_axis(values, side % len(cells), 1) for side in (before, after))
    guess = (left * (1 - right**2) * next(ends) + right * (1 - left**2) * next(ends)) / (1 - (left * right) ** 2)
    return (values + guess)[:, np.argsort(order)]


class Pool:
    """Channels ``values (C, n)`` with ``weights (C, n)``, on the sampling and known columns of ``template``."""

    def __init__(self, template: Record, values: Array, weights: Array, top: int) -> None:
        self.live = live = weights.max(1) > 0
        self.strength = weights[live].max(1, keepdims=True)
        self.data, self.own = values[live] * np.sqrt(self.strength), weights[live] / self.strength
        self.common = common = self.own.max(0)
        self.trust = np.where(common > 0, self.own / np.where(common > 0, common, 1), 1)
        self.record = replace(template, weights=None if (common == 1).all() else common[None])
        self.complete = bool((self.trust > 1 - 1e-12).all())
        few, many = _SETTINGS.spare_mixtures
        self.count = min(2 * top + few, top + many, int(np.count_nonzero(common)))

    @property
    def observed(self) -> float:
        """The share of the mixtures that is data and not model."""
        return float(self.trust[:, self.common > 0].mean())

    def _mixed(self, filled: Array) -> Record:
        return replace(self.record, values=_mixtures(filled, np.sqrt(self.common), self.count)[None])

    def _model(self, estimate: Estimate) -> Array:
        return _linear(estimate.within(self.record), estimate.fit.exponents, self.data, self.own)[2]

    def _for_search(self, previous: Estimate | None) -> Record:
        """Gaps that held the model would vouch for its modes, so only its observed share counts."""
        if self.complete:
            return self._mixed(self.data)
        if previous is None:
            centred = self.record if self.record.has_constant else self.record.with_constant()
            model = _linear(centred, np.zeros((0, centred.sampling.ndim), complex), self.data, self.own)[2]
        else:
            model = self._model(previous)
        share, sites = self.own.sum(1, keepdims=True) / self.common.sum(), self.record.sampling.sites
        return self._mixed(share * model + _kriged(self.trust * (self.data - model), self.own > 0, sites.positions))

    def _on_all_channels(self, found: Pooled, refine: Refiner) -> Pooled:
        """With mixtures on which the best fit to all the channels is the best too: they hold its patterns."""
        estimate = refine(replace(self.record, values=self.data[None]), found.estimate)
        patterns = estimate.fit.coefficients.T
        patterns = patterns.real + patterns.imag if self.record.real else patterns
        basis = np.linalg.qr(np.hstack([patterns, self.data @ found.record.values[0].conj().T]))[0]
        record = replace(self.record, values=(basis.conj().T @ self.data)[None])
        return Pooled(record, refine(record, estimate))

    def step(self, estimate: Estimate, refine: Refiner) -> Pooled:
        """One imputation, and the refinement after it."""
        model = self.data if self.complete else self._model(estimate)
        record = self._mixed(model + self.trust * (self.data - model))
        return Pooled(record, refine(record, estimate))

    def search(self, search: Searcher, refine: Refiner, previous: Estimate | None = None) -> Pooled:
        found = Pooled(record := self._for_search(previous), search(record, previous))
        if self.complete:
            return self._on_all_channels(found, refine) if len(self.data) > self.count else found
        for _ in range(_SETTINGS.searches):
            for _ in range(_SETTINGS.imputations):
                before, found = found.estimate.fit.exponents, self.step(found.estimate, refine)
                after = found.estimate.fit.exponents
                if settled := after.shape == before.shape and np.abs(after - before).max(initial=0) < _SETTINGS.still:
                    break
            last, rival = found.estimate, refine(found.record, search(self._for_search(found.estimate), found.estimate))
            found = found._replace(estimate=rival)
            if rival.mean == last.mean and rival.fit.confirms(last.fit):
                return found._replace(
                    estimate=rival._replace(fit=rival.fit._replace(converged=rival.fit.converged and bool(settled)))
                )
        return found

    def unpooled(self, estimate: Estimate) -> tuple[Channels, Array]:
        """Each channel's coefficients, and its model ``(1, C, n)``. They are NaN for one with too few samples."""
        solved, covariance, model = _linear(estimate.within(self.record), estimate.fit.exponents, self.data, self.own)
        spare = np.count_nonzero(self.own, axis=1) - solved.shape[1]
        variance = (self.own * np.abs(self.data - model) ** 2).sum(1) / np.where(spare > 0, spare, np.nan)
        scale = np.where(spare >= 0, self.strength[:, 0] ** -0.5, np.nan)
        parts = solved * scale[:, None], covariance * (variance * scale**2)[:, None, None], model * scale[:, None]
        solved, covariance, model = (with_absent(part[None], self.live, 1) for part in parts)
        return Channels(solved.mT, covariance), model


def with_absent(values: Array, live: Array | None, axis: int) -> Array:
    """The values of the ``live`` channels along an axis, with NaN for the others."""
    if live is None:
        return values
    whole = np.full((*values.shape[:axis], len(live), *values.shape[axis + 1 :]), np.nan, values.dtype)
    np.moveaxis(whole, axis, 0)[live] = np.moveaxis(values, axis, 0)
    return whole
