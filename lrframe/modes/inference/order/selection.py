"""Choose the number of modes: the model of least criterion that a search finds.

1. **Climb**, a mode at a time, for as long as the criterion falls. A long record starts with a **stride** to all its
   evident modes.
2. **Leap**, if the residual does not look like noise. Many modes of like strength are each other's noise, so that none
   pays alone. After a leap that lands lower, climb again.
3. **Release** the slow modes that are red noise, and **prune** those that no longer pay.
4. **Rearrange** by ESPRIT, which may place close or damped modes better than the peaks did.
5. **Mark** the line of a cycle that wanders, if it has no mode.
6. **Finish** by least squares, within the limit on the rank, and judge the mean.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.inference.order import mean
from lrframe.modes.inference.order.growing import climb, leaps, stride
from lrframe.modes.inference.order.judging import Judge, Model, lowest
from lrframe.modes.inference.order.pruning import DOUBTFUL, cut, frail, prune, release
from lrframe.modes.inference.order.texture import is_noise
from lrframe.modes.inference.order.wandering import mark_line
from lrframe.modes.least_squares.refinement import Fit
from lrframe.modes.search.scheduler import Search, run
from lrframe.modes.search.stages import Explorer
from lrframe.noise.background import independent_channels
from lrframe.noise.samples import Samples
from lrframe.sampling.record import Record
from lrframe.support.linear import Array, Map

MAX_RANK = 64  # unless the user sets another
_BETTER = 1  # in deviance: a smaller gain is no reason to search on
_MORE_CHANNELS = 1.5  # times as many independent ones: worth another search at their lower prices


class Choice(NamedTuple):
    fit: Fit
    criterion: dict[int, float]  # by rank, less that of the fit
    whiten: Map | None = None  # of the generalised least squares behind the fit, where plain least squares failed
    cut: bool = False  # more modes would pay for themselves than the limit allows
    frail: Array | None = None  # Im θ of a mode that may be no more than part of a hump in the noise


def _land(judge: Judge, model: Model, rough: list[Model]) -> Search[Model]:
    """The best of the leaps, refined and pruned, if it is then better. It may hold one mode too many."""
    new = [leap for leap in rough if leap.rank > model.rank or leap.criterion < model.criterion]
    landing = lowest(new or [model])
    if landing is model or (not landing.fit.exact and landing.criterion > model.criterion + judge.cycle_price):
        return model
    landing = yield from prune(judge, lowest([landing, *(yield from judge.models(landing, [landing.fit.exponents]))]))
    return landing if landing.fit.exact or landing.criterion < model.criterion - _BETTER else model


def _rearrange(judge: Judge, model: Model) -> Search[Model]:
    """Decays have no peaks of their own, so that a pair may stand in for one: ESPRIT then tries one mode less too."""
    decays = judge.explorer.real and not model.fit.exponents.imag.any(1).all()
    for rank in (model.rank - 1, model.rank) if decays else (model.rank,):
        for rival in (yield from judge.judge((yield from judge.explorer.subspace(rank)), known=[model])):
            if rival.criterion < model.criterion - _BETTER:
                return (yield from prune(judge, (yield from judge.settle(rival))))
    return model


def _search(judge: Judge, model: Model, limit: int) -> Search[Model]:
    """The search goes past the limit, to learn whether that cuts anything off."""
    most = max(int((judge.spare - 1) / judge.unknowns), 0)
    top = min(limit + 2, most)
    reach = max(top, min(MAX_RANK, most, (judge.samples.count + 2) // 3))
    model = yield from stride(judge, model, top)
    while True:
        model = yield from climb(judge, model, top)
        if model.fit.exact or model.rank > limit or (yield from is_noise(judge, model)):
            break
        landing = yield from _land(judge, model, (yield from leaps(judge, model, reach)))
        if landing is model:
            break
        model = landing
    if model.fit.exact:
        fit = yield from judge.explorer.finish(model.fit)
        return (yield from prune(judge, model._replace(fit=fit._replace(exact=True), whiten=None)))
    if judge.evident(model):
        return (yield from mark_line(judge, model, top))
    released = yield from release(judge, model)
    if released is not model:
        model = yield from climb(judge, released, top)
    model = yield from prune(judge, model)
    return (yield from mark_line(judge, (yield from _rearrange(judge, model)), top))


def _searches(judge: Judge, limit: int) -> Search[tuple[Judge, Model]]:
    """Strong modes make channels alike. Once they are fitted, more channels are independent, and fainter modes pay."""
    (model,) = yield from judge.judge([(yield from judge.explorer.empty())])
    searched = False
    while not model.fit.exact:
        channels = min(model.background.channels, independent_channels(judge.samples.gather(model.residual)))
        if searched and channels < _MORE_CHANNELS * judge.channels:
            break
        if channels > 1:
            judge = replace(judge, channels=channels, seen={})
            (model,) = yield from judge.judge([model.fit], model.whiten)
        model, searched = (yield from _search(judge, model, limit)), True
    return judge, model


def _same_cycles(fit: Fit, other: Fit) -> bool:
    """Whether no oscillation has moved by half a bin, or half its line's width."""
    if fit.rank != other.rank:
        return False
    moved = np.abs(fit.exponents - other.exponents) > np.pi + np.abs(fit.exponents.real)
    return not moved[fit.exponents.imag.any(1)].any()


def _finish(judge: Judge, model: Model, limit: int) -> Search[Model]:
    """Refine in full by plain least squares, unless leakage makes that lose a cycle or leaves one faint."""
    model = yield from cut(judge, model, limit)
    fit = yield from judge.explorer.finish(model.fit)
    if model.background.white or fit.exact:
        return model._replace(fit=fit, whiten=None)
    (plain,) = yield from judge.judge([fit], known=[model])
    if _same_cycles(model.fit, fit):
        cycles, gains = [group for group in judge.groups(fit) if fit.exponents[group].imag.any()], judge.gains(plain)
        faint = any(gains[group].sum() < DOUBTFUL * judge.cycle_price for group in cycles)
        if not faint or plain.criterion < model.criterion + judge.cycle_price * len(cycles):
            return plain
    whiten = model.background.whiten
    fits = yield from judge.refine(model, [model.fit.exponents], whiten)
    return (yield from judge.judge(fits, whiten))[0] if fits else plain


def _choice(judge: Judge, found: Model, model: Model, fit: Fit, doubt: Array | None) -> Choice:
    """The answer ``fit``, which is the ``model`` with its mean judged, and that a part of what the search ``found``."""
    least = judge.seen.get(model.rank, min(judge.seen.values(), default=0))
    curve = {rank + fit.mean: value - least for rank, value in judge.seen.items() if value > least}
    return Choice(fit, curve | {fit.rank: 0.0}, model.whiten, model.rank < found.rank and not model.fit.exact, doubt)


def choose_ranks(record: Record, explorers: Sequence[Explorer], limits: Sequence[int], white: bool) -> list[Choice]:
    """For each series, the fit of at most ``limits`` modes that the data support."""
    constant = mean.lacks_constant(record)
    centred = mean.with_constant(record) if constant else record
    judges = [
        Judge(each, Samples(record, row), white, each.samples - len(centred.known), record.unknowns(each.damped))
        for row, each in enumerate(explorers)
    ]
    judges, found = map(list, zip(*run(centred, list(map(_searches, judges, limits))), strict=True))
    doubts = run(centred, list(map(frail, judges, found)))
    models = run(centred, list(map(_finish, judges, found, limits)))
    fits = [model.fit for model in models]
    if constant:
        for row, bare in enumerate(run(record, list(map(mean.unless_needed, judges, models, limits)))):
            if bare is None and models[row].rank == limits[row]:  # the mean takes the place of the weakest mode
                shorter = _finish(judges[row], models[row], limits[row] - 1)
                (models[row],) = run(centred.take(np.array([row])), [shorter])
            fits[row] = bare or mean.held(judges[row], models[row])
    return list(map(_choice, judges, found, models, fits, doubts))
