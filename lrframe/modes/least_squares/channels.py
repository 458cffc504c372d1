"""Many series that share their modes.

The exponents are fitted to a few mixtures of the channels that hold nearly all of their energy, so the search costs
the same for any number of channels. Where channels have gaps or weights of their own, the model stands in for what
they lack, and is improved in turn.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.inference.uncertainty import Channels
from lrframe.modes.least_squares.refinement import Fit
from lrframe.sampling.grid import columns_at
from lrframe.sampling.record import Record
from lrframe.support.linear import Array

_SEARCHES, _IMPUTATIONS = 5, 200  # at most: imputation converges linearly, and a new search seldom changes the modes
_STILL = 1e-9  # a change of the exponents that ends the imputation


class Shared(NamedTuple):
    record: Record  # of the mixtures
    fit: Fit
    channels: Channels  # NaN for a channel with too few samples
    model: Array  # (1, C, n)
    observed: float  # the share of the mixtures that is data and not model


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
    columns = np.concatenate([record.known, columns_at(exponents, record.sampling.positions)])
    root = np.ones(1) if record.weights is None else np.sqrt(record.weights[0] + 1e-12)
    size = len(columns)
    change = np.linalg.inv(np.linalg.qr((columns * root).T)[1])
    basis = change.T @ columns  # orthonormal in the common weights, which keeps the normal equations well posed
    patterns = weights[:1] if (weights == weights[0]).all() else weights
    grams = np.stack([patterns @ (row.conj() * basis).T for row in basis], 1) if size else np.zeros((1, 0, 0))
    inverse = np.linalg.pinv(grams, rtol=1e-12, hermitian=True)
    solved = (inverse @ ((values * weights) @ basis.conj().T)[..., None])[..., 0]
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


def _on_all_channels(mixed: Record, data: Array, fit: Fit, refine: Callable[[Record, Fit], Fit]) -> tuple[Record, Fit]:
    """Mixtures on which the best fit to all the channels is the best too: they hold its patterns across these."""
    fit = refine(replace(mixed, values=data[None]), fit)
    patterns = fit.coefficients.T
    patterns = patterns.real + patterns.imag if mixed.real else patterns
    basis = np.linalg.qr(np.hstack([patterns, data @ mixed.values[0].conj().T]))[0]
    record = replace(mixed, values=(basis.conj().T @ data)[None])
    return record, refine(record, fit)


def fit_shared(
    template: Record,
    values: Array,
    weights: Array,
    top: int,
    search: Callable[[Record, list[Array]], Fit],
    refine: Callable[[Record, Fit], Fit],
) -> Shared:
    """Fit ``values (C, n)`` with ``weights (C, n)``, on the sampling and known columns of ``template``."""
    live = weights.any(1)
    strength = weights[live].max(1, keepdims=True)
    data, own = values[live] * np.sqrt(strength), weights[live] / strength
    common = own.max(0)
    trust = np.where(common > 0, own / np.where(common > 0, common, 1), 1)
    record = replace(template, weights=None if (common == 1).all() else common[None])
    complete = bool((trust > 1 - 1e-12).all())
    count = min(2 * top + 10, 48 + top, int(np.count_nonzero(common)))

    def mixed(filled: Array) -> Record:
        return replace(record, values=_mixtures(filled, np.sqrt(common), count)[None])

    def observed(model: Array) -> Record:
        """For a search. Gaps that held the model would vouch for its modes, so only its observed share counts."""
        if complete:
            return mixed(data)
        share = own.sum(1, keepdims=True) / common.sum()
        return mixed(share * model + _kriged(trust * (data - model), own > 0, record.sampling.positions))

    nothing = np.zeros((0, record.sampling.ndim), complex)
    model = _linear(record, nothing, data, own)[2]
    if not len(record.known):
        model = model + (data * own).sum(1, keepdims=True) / own.sum(1, keepdims=True)
    fit = search(record := observed(model), [])
    record, fit = _on_all_channels(record, data, fit, refine) if complete and len(data) > count else (record, fit)
    for _ in range(0 if complete else _SEARCHES):
        for _ in range(_IMPUTATIONS):
            model = _linear(record, fit.exponents, data, own)[2]
            before, fit = fit, refine(record := mixed(model + trust * (data - model)), fit)
            if settled := fit.rank == before.rank and np.abs(fit.exponents - before.exponents).max(initial=0) < _STILL:
                break
        before, fit = fit, refine(record, search(observed(model), [fit.exponents]))
        if fit.confirms(before):
            fit = fit._replace(converged=fit.converged and bool(settled))
            break

    solved, covariance, model = _linear(record, fit.exponents, data, own)
    spare = np.count_nonzero(own, axis=1) - solved.shape[1]
    variance = (own * np.abs(data - model) ** 2).sum(1) / np.where(spare > 0, spare, np.nan)
    scale = np.where(spare >= 0, strength[:, 0] ** -0.5, np.nan)

    def restored(part: Array) -> Array:
        whole = np.full((len(values), *part.shape[1:]), np.nan, part.dtype)
        whole[live] = part
        return whole[None]

    covariance = covariance * (variance * scale**2)[:, None, None]
    channels = Channels(restored(solved * scale[:, None]).mT, restored(covariance))
    return Shared(record, fit, channels, restored(model * scale[:, None]), float(trust[:, common > 0].mean()))
