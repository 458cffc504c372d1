"""Huber's loss: squares for ordinary residuals, and absolute values for outliers."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.exponentials.moves import residuals
from lrframe.exponentials.record import Record
from lrframe.exponentials.refinement import Fit
from lrframe.support.linear import Array


class Robust(NamedTuple):
    record: Record  # with each outlier moved to the edge of the ordinary residuals: least squares on it gives the fit
    fit: Fit
    shares: Array  # (1, C, n): the part of its weight that each sample keeps
    slope: float  # the mean derivative of the clipped residual


def huber_shares(residual: Array, weights: Array, reach: float = 1.0) -> Array:
    """Weights ``(C, n)`` for 95 % efficiency in Gaussian noise, whose scale is read from each row's median residual."""
    size = np.abs(residual) * np.sqrt(weights)
    ordered = np.sort(np.where(weights > 0, size, np.inf), 1)
    count = np.count_nonzero(weights, axis=1)[:, None]
    median = np.take_along_axis(ordered, np.hstack([np.maximum(count - 1, 0) // 2, count // 2]), 1).mean(
        1, keepdims=True
    )
    corner = np.clip(reach * median * (1.345 / 0.6745 if np.isrealobj(residual) else 1.502 / 1.1774), 1e-15, 1e300)
    return corner / np.maximum(size, corner)


def _clipped(record: Record, model: Array, shares: Array) -> Record:
    return replace(record, values=model + shares * (record.values - model))


def huber(record: Record, search: Callable[[Record, list[Array]], Fit], refine: Callable[[Record, Fit], Fit]) -> Robust:
    """Fit one series of one channel. ``search(record, starts)`` finds the least-squares modes of a record."""
    weights = np.ones((1, record.sampling.size)) if record.weights is None else record.weights
    seen = record.values[..., record.live]
    centre = np.median(seen.real) + (0 if record.real else 1j * np.median(seen.imag))
    fit = search(_clipped(record, centre, huber_shares(record.values[0] - centre, weights, 3)), [])
    for _ in range(6):
        shares = np.ones(weights.shape)
        for step in range(100):  # iteratively reweighted least squares
            before, shares = shares, huber_shares(residuals(record, [fit])[0], weights)
            if settled := step > 0 and np.abs(shares - before).max() < 1e-6:
                break
            fit = refine(replace(record, weights=weights * shares), fit)
            if settled := fit.exact:
                break
        residual = residuals(record, [fit])
        shares = huber_shares(residual[0], weights)
        clipped = _clipped(record, record.values - residual, shares)
        misfit = float(clipped.misfit(shares * residual)[0])
        rival = search(clipped, [fit.exponents])
        if rival.rank == fit.rank and (rival.exact or rival.misfit > misfit * (1 - 1e-3)):
            break
        fit = rival
    kept = shares[..., record.live]
    slope = np.mean(np.where(kept < 1, 0 if record.real else kept / 2, 1))
    return Robust(clipped, rival._replace(converged=rival.converged and bool(settled)), shares[None], float(slope))
