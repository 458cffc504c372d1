"""Take modes out of a model: those that no longer pay, slow ones together, or all beyond a limit."""

from dataclasses import replace

import numpy as np

from lrframe.modes.inference.order.judging import Judge, Model, lowest
from lrframe.modes.search.scheduler import Search
from lrframe.support.linear import Array

DOUBTFUL = 3  # prices: a mode that seems to gain more is beyond doubt, unless it overlaps others
_TANGLED = 100  # the variance inflation of modes that overlap, and can stand in for any other
_TRIALS = 6  # removals that may fail before the pruning stops
_APART = 1.3  # the ratio of frequencies at which a group of slow modes ends


def _as_lone(judge: Judge, model: Model, group: list[int]) -> Array | None:
    """The mode that is real alone, if a pair is close to one: at frequency zero, or at the Nyquist rate."""
    mode, nyquist = model.fit.exponents[group[:1]], judge.explorer.nyquist
    turns = np.round(mode.imag / nyquist)
    axis = turns * np.where(nyquist < np.inf, nyquist, 0)
    if len(group) == 1 or (np.abs(mode.imag - axis) > np.pi + np.abs(mode.real)).any():
        return None
    return mode.real + 1j * np.where(turns % 2, nyquist, 0)


def _without(judge: Judge, model: Model, group: list[int]) -> Search[list[Model]]:
    """The model without these modes and, for a pair that hardly oscillates, with a lone mode in its place."""
    starts, lone = [np.delete(model.fit.exponents, group, 0)], _as_lone(judge, model, group)
    if lone is not None:
        starts.append(np.concatenate([starts[0], lone]))
    return (yield from judge.models(model, starts, model.whiten))


def _doubtful(judge: Judge, model: Model) -> list[list[int]]:
    """The groups of modes that are worth trying to remove, weakest first."""
    fit, groups = model.fit, judge.groups(model.fit)
    slow = [group for group in groups if _as_lone(judge, model, group) is not None]
    if fit.exact:
        return slow
    gains, limit = judge.gains(model), DOUBTFUL
    if (fit.loss > _TANGLED * fit.strength).any():
        limit *= _TANGLED
    ratios = sorted((gains[g].sum() / price, g) for g, price in zip(groups, judge.prices(fit, groups), strict=True))
    weak = [group for ratio, group in ratios if ratio < limit][:_TRIALS]
    return weak + [group for group in slow if group not in weak]


def prune(judge: Judge, model: Model) -> Search[Model]:
    """Take out modes while the criterion falls."""
    while model.rank:
        for group in _doubtful(judge, model):
            rival = lowest([model, *(yield from _without(judge, model, group))])
            if rival is not model:
                model = yield from judge.settle(rival)
                break
        else:
            break
    return model


def release(judge: Judge, model: Model) -> Search[Model]:
    """Hand the slowest modes back to the background together: each alone pays, once the others have made it white."""
    exponents = model.fit.exponents
    turns = np.linalg.norm(exponents.imag, axis=1)
    cycles = np.unique(turns[turns > 0])
    if judge.white or model.fit.exact or not len(cycles):
        return model
    limits = cycles[np.r_[cycles[1:] > _APART * cycles[:-1], True]]
    choices = [keep for limit in limits for keep in (turns > limit, (turns > limit) | (turns == 0))]
    starts = {keep.tobytes(): exponents[keep] for keep in choices if (~keep).sum() > 2}
    fits = yield from replace(judge.brief, max_iter=1).refine(starts.values(), final=True)
    if not fits:
        return model
    return lowest([model, (yield from judge.settle(lowest((yield from judge.judge(fits)))))])


def cut(judge: Judge, model: Model, rank: int) -> Search[Model]:
    """The model with no more than ``rank`` modes: the strongest."""
    if model.rank <= rank:
        return model
    kept: list[int] = []
    for group in sorted(judge.groups(model.fit), key=lambda group: -model.fit.loss[group].sum()):
        if len(kept) + len(group) <= rank:
            kept += group
    for start in (model.fit.exponents[kept], model.fit.exponents[:0]):
        for smaller in (yield from judge.models(model, [start], model.whiten)):
            return smaller
    raise np.linalg.LinAlgError("The known columns are dependent on these samples.")


def frail(judge: Judge, model: Model) -> Search[Array | None]:
    """Im θ of a cycle that pays under twice its price where the background has a hump, whose shape is a guess."""
    if model.background.white:
        return None
    cycles = [group for group in _doubtful(judge, model) if model.fit.exponents[group].imag.any()]
    for group in cycles[:2]:
        for rival in (yield from _without(judge, model, group)):
            humped = max(rival.background.hump, model.background.hump) > 1
            if humped and rival.criterion < model.criterion + judge.cycle_price:
                turns = model.fit.exponents[group].imag
                return turns[turns[:, 0].argmax()]
    return None
