"""The harmonic fit of one series by least squares: at the rank given or at the one that it supports, with its mean."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.harmonics.evidence import chance_ratio
from lrframe.modes.harmonics.order import Order, choose
from lrframe.modes.harmonics.search import Found, best_of
from lrframe.modes.harmonics.series import Series, Tones
from lrframe.modes.inference.order.mean import lacks_constant, with_constant
from lrframe.modes.least_squares.refinement import MAX_STEPS, TOLERANCE
from lrframe.modes.plan import Plan

_FALSE_MEAN = 0.003  # the chance that noise passes for a mean: three standard errors


class Solution(NamedTuple):
    series: Series  # with a constant as its last known column, if ``mean``
    found: Found
    mean: bool
    criterion: dict[int, float]  # by rank, less that of the fit
    cut: bool = False

    @property
    def tones(self) -> Tones:
        return self.found.tones

    @property
    def rank(self) -> int:
        return len(self.tones.fundamentals) * (2 if self.series.real else 1) + self.mean


def _with_mean(series: Series) -> Series:
    return replace(series, parts=tuple(map(with_constant, series.parts)), held=np.r_[series.held, 0])


def mean_matters(series: Series, tones: Tones) -> bool:
    """Whether a series has no constant, and one would gain more than noise gives."""
    if not lacks_constant(series.parts[0]):
        return False
    centred = _with_mean(series)
    parameters = series.channels * (1 if series.real else 2)
    allowed = chance_ratio(_FALSE_MEAN, parameters, centred.spare(tones.present))
    with_it = max(centred.at(tones.fundamentals, tones.present).misfit, series.floor(tones))
    return series.at(tones.fundamentals, tones.present).misfit / allowed > with_it


def finished(plan: Plan, series: Series, found: Found) -> Found:
    """At the minimum of plain least squares, within the user's limits."""
    if not len(found.tones.fundamentals):
        return found._replace(tones=series.at(found.tones.fundamentals))
    ends = series.refine(found.tones.fundamentals[None], plan.tol or TOLERANCE, plan.max_iter or MAX_STEPS)
    if not ends:
        raise np.linalg.LinAlgError("The harmonics are not independent.")
    return found._replace(tones=ends[0]._replace(iterations=ends[0].iterations + found.tones.iterations))


def _chosen(series: Series, order: Order, mean: bool) -> Solution:
    each = 2 if series.real else 1
    criterion = {each * count + mean: value for count, value in order.criterion.items()}
    return Solution(series, order.found, mean, criterion, order.cut)


def _automatic(plan: Plan, series: Series) -> Solution:
    """The search takes the mean as known, so that no offset can change the modes."""
    top, each = plan.top(max(int(part.observed[0]) for part in series.parts)), 2 if series.real else 1
    if not top or not lacks_constant(series.parts[0]):
        return _chosen(series, choose(series, top // each), mean=False)
    centred = _with_mean(series)
    order = choose(centred, top // each)
    if not mean_matters(series, order.found.tones):
        return _chosen(series, order, mean=False)
    if each * len(order.found.rivals) == top:  # the mean takes the place of the weakest fundamental
        order = choose(centred, (top - 1) // each)
    solution = _chosen(centred, order, mean=True)
    return solution._replace(criterion={rank: value for rank, value in solution.criterion.items() if rank <= top})


def solve(plan: Plan, series: Series) -> Solution:
    if not np.isfinite(series.at(np.zeros(0, complex)).misfit):
        raise np.linalg.LinAlgError("The known terms are not independent.")
    if plan.rank is None:
        solution = _automatic(plan, series)
    else:
        count, mean = divmod(plan.rank, 2 if series.real else 1)
        series = _with_mean(series) if mean else series
        solution = Solution(series, best_of(series, count), bool(mean), {})
    return solution._replace(found=finished(plan, solution.series, solution.found))
