"""Add modes to a model: one at a time from the peaks of its residual, or many at once."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lrframe.modes.inference.order.judging import Judge, Model, lowest
from lrframe.modes.inference.order.texture import is_noise
from lrframe.modes.least_squares.refinement import Fit
from lrframe.modes.search.moves import LONG
from lrframe.modes.search.peak_picking import pick_peaks
from lrframe.modes.search.periodogram import Peaks, peaks
from lrframe.modes.search.scheduler import Job, Search
from lrframe.modes.search.stages import best
from lrframe.noise.background import Background
from lrframe.sampling.record import Record
from lrframe.support.linear import Array, Map

_RIVAL = 0.6  # of the highest peak: a lower one may lie between bins, or be the mode of which the highest is an alias
_FAINT = 0.2  # of the highest peak: a lone mode that seems to gain less is not tried
_PATIENCE = 3  # steps in a row that may fail to pay
_STRONG = 1.5  # prices: a gain that no peak of white noise has
_NEAR_MISS = 6  # in deviance: noise comes this close to paying for a mode in about one record of five


def _whitened_peaks(record: Record, arguments: Sequence[tuple[Model, Array]], count: int, damped: bool) -> list[Peaks]:
    flat = np.array([model.background.flat for model, _ in arguments])
    bands = np.array([band for _, band in arguments])
    fitted = arguments[0][0].fit.exponents[None] if len(arguments) == 1 else None  # a measured series comes alone
    return peaks(record, flat, bands, count=count, floor=_RIVAL, damped=damped, fitted=fitted)


def _plain_peaks(judge: Judge, model: Model) -> Search[Peaks]:
    return (yield from judge.explorer.peaks([model.fit], judge.explorer.aliases, _RIVAL))[0]


def _judged(judge: Judge, model: Model, fits: list[Fit], whiten: Map | None, known: list[Model]) -> Search[list[Model]]:
    """These successors of a model. White noise stays white without a peak that is far from paying."""
    if judge.white or not model.background.white:
        return (yield from judge.judge(fits, whiten, known))
    rivals = yield from replace(judge, white=True).judge(fits, whiten)
    hopeful = [rival.fit for rival in rivals if rival.criterion < model.criterion + _NEAR_MISS]
    closer = {rival.rank: rival for rival in (yield from judge.judge(hopeful, whiten))}
    return [closer.get(rival.rank, rival) for rival in rivals]


def _grow(
    judge: Judge, model: Model, found: Sequence[Peaks], whiten: Map | None, top: int, known: list[Model]
) -> Search[list[Model]]:
    """The models with one more of these peaks: the best pair, and the best lone mode."""
    explorer, leaders = judge.explorer, []
    lones = [int(each.lone_gain > _FAINT * each.gain) for each in found]
    starts = (s for each, lone in zip(found, lones, strict=True) for s in explorer.additions(model.fit, each, lone))
    fits = yield from judge.refine(model, (start for start in starts if len(start) <= top), whiten)
    for rank in sorted({fit.rank for fit in fits}):
        leader = best(fit for fit in fits if fit.rank == rank)
        leaders.append(best([leader, *(yield from judge.refine(model, explorer.regroupings(leader), whiten))]))
    return (yield from _judged(judge, model, leaders, whiten, known))


def _is_clear(judge: Judge, model: Model, rivals: list[Model]) -> bool:
    """Whether a rival is better by a whole price, so that no other need be sought."""
    return any(rival.fit.exact or rival.criterion < model.criterion - judge.cycle_price for rival in rivals)


def _is_broad(judge: Judge, model: Model, found: Peaks) -> bool:
    """Whether the background's colour holds more of the power than the plain path could take out at a profit.

    Only on a well observed grid does the highest peak say how much that is.
    """
    background, numbers = model.background, judge.parts * judge.samples.count
    if background.white or judge.explorer.aliases > 1:
        return False
    plain = Background(judge.samples, judge.samples.gather(model.residual))
    colour = -math.expm1((background.deviance - plain.deviance) / numbers)
    price = -math.expm1(-judge.cycle_price / numbers)
    peak = judge.cycle_size * found.gain / plain.energy
    return (1 + _PATIENCE) * (peak - price) < colour


def _plain_path(judge: Judge, model: Model, found: Peaks, top: int) -> Search[list[Model]]:
    """Add peak after peak while each nearly pays, or would in white noise: the next mode may be its noise."""
    samples, last, rivals = judge.samples, model, []
    for _ in range(1 + _PATIENCE):
        grown = yield from _grow(judge, last, [found], None, top, [])
        rivals += grown
        if not grown or _is_clear(judge, model, grown):
            break
        rival = min(grown, key=lambda rival: rival.fit.misfit)
        fall = max(samples.energy(last.residual), 1e-300) / max(samples.energy(rival.residual), 1e-300)
        strong = judge.parts * samples.count * math.log(fall) > _STRONG * judge.cycle_price
        if not (strong or 0 <= rival.criterion - model.criterion < _NEAR_MISS / judge.channels):
            break
        last, found = rival, (yield from _plain_peaks(judge, rival))
    return rivals


def _whitened_path(
    judge: Judge, model: Model, others: list[Peaks], top: int, known: list[Model]
) -> Search[list[Model]]:
    """Add the peak that stands highest over the background or, if the fit is whitened, one of the ``others``."""
    if model.background.white:
        return []
    explorer, whiten = judge.explorer, judge.whitening(model)
    found = yield [Job(_whitened_peaks, 0, (explorer.aliases, explorer.damped), (model, explorer.band))]
    return (yield from _grow(judge, model, found if whiten is None else found + others, whiten, top, known))


def climb(judge: Judge, model: Model, top: int) -> Search[Model]:
    """Add modes, up to rank ``top``, for as long as the criterion falls.

    The plain path finds combs and harmonics, and the whitened one weak modes in red noise. A path that makes a clear
    gain is followed without trying the other.
    """
    while not model.fit.exact:
        found = yield from _plain_peaks(judge, model)
        rivals = [] if _is_broad(judge, model, found) else (yield from _plain_path(judge, model, found, top))
        if _is_clear(judge, model, rivals):
            model = lowest(rivals)
            continue
        model = yield from judge.settle(model)
        rivals += yield from _whitened_path(judge, model, [found], top, rivals)
        if not rivals or (rival := lowest([model, (yield from judge.settle(lowest(rivals)))])) is model:
            break
        while _is_clear(judge, model, [rival]) and not rival.fit.exact:
            model, rivals = rival, (yield from _whitened_path(judge, rival, [], top, []))
            rival = lowest([model, *rivals])
        model = rival
    return model


def _picked_peaks(record: Record, arguments: Sequence[tuple[Model, Array]], count: int, damped: bool) -> list[Peaks]:
    flat = np.array([model.background.flat for model, _ in arguments])
    return pick_peaks(record, flat, np.array([band for _, band in arguments]), count, damped)


def stride(judge: Judge, model: Model, top: int) -> Search[Model]:
    """On a long record, add at once the peaks that tower over the background, if every mode then proves evident."""
    explorer, room = judge.explorer, (top - model.rank) // judge.cycle_size
    if judge.samples.count < LONG or room < 1 or not judge.apart(model.fit.exponents):
        return model
    (found,) = yield [Job(_picked_peaks, 0, (room, explorer.damped), (model, explorer.band))]
    variance = model.background.energy / judge.samples.count
    new = found.exponents[2 * found.gains > _STRONG * judge.cycle_price * variance]
    start = np.concatenate([model.fit.exponents, new, new.conj()] if explorer.real else [model.fit.exponents, new])
    if not 1 < len(new) < room or not judge.apart(start):
        return model
    for rival in (yield from judge.models(model, [start])):
        if _is_clear(judge, model, [rival]) and judge.evident(rival):
            return rival
    return model


def _trimmed(judge: Judge, fit: Fit) -> Search[Model]:
    """The model without, all at once, the modes that would not pay half their price even in white noise."""
    groups, gains = judge.groups(fit), fit.loss * judge.left(fit.rank) * judge.parts
    hurdles = judge.prices(fit, groups) * fit.misfit / 2
    weak = [k for group, hurdle in zip(groups, hurdles, strict=True) if gains[group].sum() < hurdle for k in group]
    if weak and not fit.exact:
        fit = next(iter((yield from judge.brief.refine([np.delete(fit.exponents, weak, 0)], final=True))), fit)
    return (yield from judge.judge([fit]))[0]


def leaps(judge: Judge, model: Model, top: int) -> Search[list[Model]]:
    """Rough models with twice as many peaks each time until the residual is noise; else also ESPRIT's."""
    explorer, fit, count, models = judge.brief, model.fit, 2, []
    while (room := (top - fit.rank) // judge.cycle_size) > 0:
        found = (yield from explorer.pick_peaks(fit, min(count, room))).exponents
        start = np.concatenate([fit.exponents, found, found.conj()] if explorer.real else [fit.exponents, found])
        fits = yield from explorer.refine([start], final=True)
        if not len(found) or not fits:
            break
        fit, count = fits[0], 2 * count
        models.append((yield from _trimmed(judge, fit)))
        if fit.exact or (yield from is_noise(judge, models[-1])):
            return models
    if explorer.coverage == 1:
        for fit in (yield from explorer.subspace(min(top, explorer.capacity), final=True)):
            models.append((yield from _trimmed(judge, fit)))
    return models
