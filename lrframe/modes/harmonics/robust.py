"""Huber's loss for a harmonic fit: least squares on data whose outliers are clipped about the model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.harmonics.series import Series
from lrframe.modes.harmonics.solution import Solution, finished, solve
from lrframe.modes.least_squares.robust import FIRST_REACH, Huber, mean_slope
from lrframe.modes.plan import Plan
from lrframe.sampling.record import Record
from lrframe.support.linear import Array

_SEARCHES, _CLIPPINGS = 4, 300  # at most: the clipping converges linearly, and a new search seldom changes the modes
_STILL = 1e-5  # a change of the weights that ends the clipping
_BETTER = 1e-3  # of the misfit: a new search that gains less has found the same minimum


class Robust(NamedTuple):
    solution: Solution  # of the clipped data
    shares: list[Array]  # for each part (C, n): the part of its weight that each sample keeps
    slope: float  # the mean derivative of the clipped residual


def _loss(part: Record) -> Huber:
    return Huber(part.values[0], np.broadcast_to(1.0 if part.weights is None else part.weights, part.values.shape[1:]))


def _median(part: Record) -> Array:
    seen = part.values[..., part.live]
    centre = np.median(seen.real, 2, keepdims=True)
    return centre if part.real else centre + 1j * np.median(seen.imag, 2, keepdims=True)


def _clipped(series: Series, losses: list[Huber], models: list[Array], reach: float) -> tuple[list[Array], list[Array]]:
    """The clipped values of each part, and the shares of their residuals that are kept."""
    residuals = [part.values - model for part, model in zip(series.parts, models, strict=True)]
    shares = [loss.shares(rest[0], reach) for loss, rest in zip(losses, residuals, strict=True)]
    return [model + share * rest for model, share, rest in zip(models, shares, residuals, strict=True)], shares


def _settled(plan: Plan, series: Series, losses: list[Huber], solution: Solution) -> tuple[Solution, list[Array]]:
    shares, still = [np.zeros(1)] * len(losses), False
    for _ in range(_CLIPPINGS):
        before = shares
        values, shares = _clipped(series, losses, solution.series.models(solution.tones), 1)
        clipped = solution.series.with_values(values)
        solution = solution._replace(series=clipped, found=finished(plan, clipped, solution.found))
        change = max(np.abs(new - old).max() for new, old in zip(shares, before, strict=True))
        if still := bool(change < _STILL or solution.tones.misfit <= clipped.floor(solution.tones)):
            break
    tones = solution.tones._replace(converged=solution.tones.converged and still)
    return solution._replace(found=solution.found._replace(tones=tones)), shares


def solve_robustly(plan: Plan, series: Series) -> Robust:
    losses = [_loss(part) for part in series.parts]
    values, _ = _clipped(series, losses, [_median(part) for part in series.parts], FIRST_REACH)
    rival = solve(plan, series.with_values(values))
    for _ in range(_SEARCHES):
        solution, shares = _settled(plan, series, losses, rival)
        parts = (replace(own, values=new.values) for own, new in zip(series.parts, solution.series.parts, strict=True))
        rival = solve(plan, replace(series, parts=tuple(parts)))
        if rival.rank == solution.rank and rival.tones.misfit >= solution.tones.misfit * (1 - _BETTER):
            solution = solution._replace(criterion=rival.criterion, cut=rival.cut)
            break
    kept = np.concatenate([share[:, part.live].ravel() for share, part in zip(shares, series.parts, strict=True)])
    return Robust(solution, shares, mean_slope(kept, series.real))
