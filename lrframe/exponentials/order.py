"""Choose the number of modes: the model of least criterion that a search finds.

The search climbs, a mode at a time, for as long as the criterion falls. Many modes of like strength are each other's
noise, so that none pays for itself alone. If the residual does not look like noise, the search therefore leaps, by
many modes at once, and climbs again from there. Last it takes out the modes that no longer pay, and judges the mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lrframe.exponentials import mean
from lrframe.exponentials.samples import Samples
from lrframe.exponentials.judging import Judge, Model, lowest
from lrframe.exponentials.periodogram import Peaks
from lrframe.exponentials.record import Record
from lrframe.exponentials.refinement import Fit
from lrframe.exponentials.scheduler import Search, run
from lrframe.exponentials.search import Explorer, best
from lrframe.support.linear import Array, Map

MAX_RANK = 64  # unless the user sets another
_RIVAL = (
    0.6  # of the highest peak: a lower one may be higher than its bin shows, or be the mode of which that is an alias
)
_PATIENCE = 3  # steps in a row that may fail to pay
_STRONG = 1.5  # prices: a gain in white noise that no peak of white noise has
_BETTER = 1  # in deviance: a smaller gain is no reason to search on
_APART = 1.3  # the ratio of frequencies at which a group of slow modes ends
_NEAR_MISS = 6  # in deviance: noise comes this close to paying for a mode in about one record of five
_BRIEF = 6  # steps of refinement in a leap, which needs the size of the residual and not its last digits
_DOUBTFUL = 3.0  # prices: a mode that seems to gain more is not tried for removal, unless it overlaps others
_TANGLED = 100  # the variance inflation of modes that overlap, and can stand in for any other
_TRIALS = 6  # removals that may fail before the pruning stops


class Choice(NamedTuple):
    fit: Fit
    criterion: dict[int, float]  # by rank, less that of the fit
    whiten: Map | None = None  # of the generalised least squares behind the fit, where plain least squares failed
    cut: bool = False  # more modes would pay for themselves than the limit allows
    frail: Array | None = None  # Im θ of a mode that may be no more than part of a hump in the noise


@dataclass(frozen=True)
class _Chooser:
    judge: Judge
    top: int  # the highest rank to climb to
    reach: int  # and to leap to

    def grow(self, model: Model, found: Sequence[Peaks], whiten: Map | None) -> Search[list[Model]]:
        """The models with one more of these peaks: the best pair, and the best lone mode."""
        judge, explorer = self.judge, self.judge.explorer
        starts = (start for peaks in found for start in explorer.additions(model.fit, peaks))
        fits = yield from judge.refine((start for start in starts if len(start) <= self.top), whiten)
        leaders = []
        for rank in sorted({fit.rank for fit in fits}):
            leader = best(fit for fit in fits if fit.rank == rank)
            leaders.append(best([leader, *(yield from judge.refine(explorer.regroupings(leader), whiten))]))
        return (yield from judge.judge(leaders, whiten))

    def step(self, model: Model) -> Search[Model]:
        """Add the highest peaks of the residual; unless that is a clear gain, try the highest over the background."""
        judge, count = self.judge, self.judge.explorer.aliases
        found = yield from judge.plain_peaks(model, count, _RIVAL)
        clear = model.criterion - judge.cycle_price(model.background.channels)
        rivals = yield from self.persist(model, found, clear)
        if any(rival.fit.exact or rival.criterion < clear for rival in rivals):
            return lowest(rivals)
        model = yield from judge.settle(model)
        if not model.background.white:
            whiten, flat = judge.whitening(model), (yield from judge.flat_peaks(model, count, _RIVAL))
            rivals += yield from self.grow(model, [flat] if whiten is None else [flat, found], whiten)
        return lowest([model, (yield from judge.settle(lowest(rivals)))]) if rivals else model

    def persist(self, model: Model, found: Peaks, clear: float) -> Search[list[Model]]:
        """Add peak after peak while each nearly pays, or would in white noise: the next may be its noise."""
        judge, last, rivals = self.judge, model, []
        while grown := (yield from self.grow(last, [found], None)):
            rivals += grown
            rival = min(grown, key=lambda rival: rival.fit.misfit)
            strong = judge.white_gain(last, rival) > _STRONG * judge.cycle_price(rival.background.channels)
            near = model.criterion <= rival.criterion < model.criterion + _NEAR_MISS
            done = any(each.fit.exact or each.criterion < clear for each in grown)
            if done or not (strong or near) or rival.rank - model.rank > _PATIENCE * (2 if judge.explorer.real else 1):
                break
            last, found = rival, (yield from judge.plain_peaks(rival, judge.explorer.aliases, _RIVAL))
        return rivals

    def climb(self, model: Model) -> Search[Model]:
        """Step for as long as the criterion falls."""
        while not model.fit.exact:
            rank, model = model.rank, (yield from self.step(model))
            if model.rank == rank:
                break
        return model

    def trim(self, fit: Fit) -> Search[Model]:
        """The model without, all at once, the modes that would not pay half their price even in white noise."""
        judge = self.judge
        gains = fit.loss * judge.left(fit.rank) * (1 if judge.explorer.real else 2)
        groups = judge.groups(fit)
        prices = judge.prices(groups, 1) * fit.misfit
        weak = [k for group, price in zip(groups, prices, strict=True) if gains[group].sum() < price / 2 for k in group]
        if weak and not fit.exact:
            fit = next(iter((yield from self.hasty.refine([np.delete(fit.exponents, weak, 0)], final=True))), fit)
        return (yield from judge.judge([fit]))[0]

    @property
    def hasty(self) -> Explorer:
        return replace(self.judge.explorer, tol=1 / self.judge.samples.count, max_iter=_BRIEF)

    def leap(self, model: Model) -> Search[list[Model]]:
        """Take the peaks of the plain residual in ever larger numbers, or ESPRIT's modes at the highest rank."""
        explorer, fit, models = self.hasty, model.fit, []
        size, count = 2 if explorer.real else 1, 2
        while (room := (self.reach - fit.rank) // size) > 0:
            found = (yield from explorer.crop(fit, min(count, room))).exponents
            start = np.concatenate([fit.exponents, found, found.conj()] if explorer.real else [fit.exponents, found])
            fits = yield from explorer.refine([start], final=True)
            if not len(found) or not fits:
                break
            fit, count = fits[0], 2 * count
            models.append((yield from self.trim(fit)))
            if fit.exact or (yield from self.judge.is_noise(models[-1])):
                return models
        if explorer.coverage == 1:
            for fit in (yield from explorer.subspace(min(self.reach, explorer.capacity), final=True)):
                models.append((yield from self.trim(fit)))
        return models

    def as_lone(self, model: Model, group: list[int]) -> Array | None:
        """The mode that is real alone, to which a pair is close: near frequency zero, or the Nyquist rate."""
        mode, nyquist = model.fit.exponents[group[:1]], self.judge.explorer.nyquist
        axis = np.round(mode.imag / nyquist) * np.where(nyquist < np.inf, nyquist, 0)
        if len(group) == 1 or (np.abs(mode.imag - axis) > np.pi + np.abs(mode.real)).any():
            return None
        return mode.real + 1j * np.where(np.round(mode.imag / nyquist) % 2, nyquist, 0)

    def without(self, model: Model, group: list[int]) -> Search[list[Model]]:
        """The model without these modes and, for a pair that hardly oscillates, with a lone mode in its place."""
        starts, lone = [np.delete(model.fit.exponents, group, 0)], self.as_lone(model, group)
        if lone is not None:
            starts.append(np.concatenate([starts[0], lone]))
        return (yield from self.judge.models(starts, model.whiten))

    def doubtful(self, model: Model) -> list[list[int]]:
        """The groups of modes that are worth trying to remove, weakest first."""
        judge, fit = self.judge, model.fit
        groups = judge.groups(fit)
        slow = [group for group in groups if self.as_lone(model, group) is not None]
        if fit.exact:
            return slow
        gains, prices = judge.gains(model), judge.prices(groups, model.background.channels)
        ratios = sorted((gains[group].sum() / price, group) for group, price in zip(groups, prices, strict=True))
        tangled = (fit.loss > _TANGLED * fit.strength).any()
        weak = [group for ratio, group in ratios if ratio < _DOUBTFUL * (_TANGLED if tangled else 1)][:_TRIALS]
        return weak + [group for group in slow if group not in weak]

    def prune(self, model: Model) -> Search[Model]:
        """Take out modes while the criterion falls."""
        while model.rank:
            for group in self.doubtful(model):
                rival = lowest([model, *(yield from self.without(model, group))])
                if rival is not model:
                    model = yield from self.judge.settle(rival)
                    break
            else:
                break
        return model

    def land(self, model: Model, leaps: list[Model]) -> Search[Model]:
        """The best of the leaps, refined and pruned, if it is better than the model. It may hold one mode too many."""
        judge, larger = self.judge, [leap for leap in leaps if leap.rank > model.rank or leap.criterion < model.criterion]
        if not larger:
            return model
        landing = lowest(larger)
        if not landing.fit.exact and landing.criterion > model.criterion + judge.cycle_price(model.background.channels):
            return model
        landing = yield from self.prune(lowest([landing, *(yield from judge.models([landing.fit.exponents]))]))
        return landing if landing.fit.exact or landing.criterion < model.criterion - _BETTER else model

    def release(self, model: Model) -> Search[Model]:
        """Hand the slowest modes back to the background together. Each alone pays, once the others have made it white."""
        exponents = model.fit.exponents
        turns = np.linalg.norm(exponents.imag, axis=1)
        cycles = np.unique(turns[turns > 0])
        limits = cycles[np.r_[cycles[1:] > _APART * cycles[:-1], True][: len(cycles)]]
        choices = [(turns > limit) | (decays & (turns == 0)) for limit in limits for decays in (False, True)]
        starts = {keep.tobytes(): exponents[keep] for keep in choices if 0 < keep.sum() < len(keep) - 2}
        if model.fit.exact or not starts:
            return model
        fits = yield from replace(self.hasty, max_iter=1).refine(starts.values(), final=True)
        rival = lowest([model, *(yield from self.judge.judge(fits))][1:] or [model])
        return lowest([model, (yield from self.judge.settle(rival))])

    def rearrange(self, model: Model) -> Search[Model]:
        """ESPRIT may arrange close or damped modes better than the peaks did."""
        if model.fit.exact:
            return model
        rivals = yield from self.judge.judge((yield from self.judge.explorer.subspace(model.rank)))
        if rivals and rivals[0].criterion < model.criterion - _BETTER:
            return (yield from self.prune((yield from self.judge.settle(rivals[0]))))
        return model

    def search(self) -> Search[Model]:
        judge = self.judge
        (model,) = yield from judge.judge([(yield from judge.explorer.empty())])
        while True:
            model = yield from self.climb(model)
            if model.fit.exact or (yield from judge.is_noise(model)):
                break
            landing = yield from self.land(model, (yield from self.leap(model)))
            if landing is model:
                break
            model = landing
        if model.fit.exact:
            model = model._replace(fit=(yield from judge.explorer.finish(model.fit))._replace(exact=True))
        model = yield from self.prune(model)
        released = yield from self.release(model)
        if released is not model:
            model = yield from self.prune((yield from self.climb(released)))
        return (yield from self.rearrange(model))

    def frail(self, model: Model) -> Search[Array | None]:
        """Im θ of a cycle that would not pay twice its price where the background has a hump, whose shape is a guess."""
        if model.background.white:
            return None
        price = self.judge.cycle_price(model.background.channels)
        cycles = [group for group in self.doubtful(model) if model.fit.exponents[group].imag.any()]
        for group in cycles[:2]:
            for rival in (yield from self.without(model, group)):
                if max(rival.background.hump, model.background.hump) > 1 and rival.criterion < model.criterion + price:
                    turns = model.fit.exponents[group].imag
                    return turns[turns[:, 0].argmax()]
        return None

    def cut(self, model: Model, rank: int) -> Search[Model]:
        """The model with no more than ``rank`` modes: the strongest."""
        if model.rank <= rank:
            return model
        kept: list[int] = []
        for group in sorted(self.judge.groups(model.fit), key=lambda g: -model.fit.loss[g].sum()):
            if len(kept) + len(group) <= rank:
                kept += group
        starts = [model.fit.exponents[kept], model.fit.exponents[:0]]
        return (yield from self.judge.models(starts, model.whiten))[0]

    def finish(self, model: Model) -> Search[Model]:
        """Refine in full by plain least squares, unless leakage makes that lose the modes."""
        judge, explorer = self.judge, self.judge.explorer
        fit = yield from explorer.finish(model.fit)
        if model.whiten is None and (model.background.white or fit.rank < model.rank):
            return model._replace(fit=fit)
        (plain,) = yield from judge.judge([fit])
        oscillations = np.count_nonzero(model.fit.exponents.imag.any(1)) / (2 if explorer.real else 1)
        allowed = judge.cycle_price(model.background.channels) * oscillations
        if fit.exact or (_same_modes(model.fit, fit) and (plain.criterion < model.criterion + allowed or not allowed)):
            return plain
        whiten = model.background.whiten
        fit = yield from replace(explorer, whiten=whiten).finish(model.fit)
        return model._replace(fit=fit, whiten=whiten)


def _same_modes(fit: Fit, other: Fit) -> bool:
    """Whether no oscillation has moved by half a bin, or half its line's width."""
    if fit.rank != other.rank:
        return False
    moved = np.abs(fit.exponents - other.exponents) > np.pi + np.abs(fit.exponents.real)
    return not moved[fit.exponents.imag.any(1)].any()


def _choosers(record: Record, explorers: Sequence[Explorer], tops: Sequence[int], white: bool) -> list[_Chooser]:
    choosers = []
    for row, (explorer, top) in enumerate(zip(explorers, tops, strict=True)):
        spare = explorer.samples - len(record.known)
        unknowns = record.unknowns(explorer.damped)
        most = max(int((spare - 1) / unknowns), 0)
        beyond = min(top + 2, most)  # to learn whether the limit cuts anything off
        reach = max(beyond, min(MAX_RANK, most, (explorer.samples + 2) // 3))
        choosers.append(_Chooser(Judge(explorer, Samples(record, row), white, spare, unknowns), beyond, reach))
    return choosers


def _ends(chooser: _Chooser, model: Model, rank: int) -> Search[Model]:
    return (yield from chooser.finish((yield from chooser.cut(model, rank))))


def _bare(chooser: _Chooser, model: Model) -> Search[Fit]:
    """The same modes without the constant."""
    explorer = replace(chooser.judge.explorer, whiten=model.whiten)
    fits = yield from explorer.refine([model.fit.exponents], final=True)
    return fits[0] if fits else model.fit._replace(misfit=np.inf, exact=False)


def choose_ranks(record: Record, explorers: Sequence[Explorer], tops: Sequence[int], white: bool) -> list[Choice]:
    """For each series, the fit of at most ``tops`` modes that the data support."""
    constant = mean.lacks_constant(record)
    centred = mean.with_constant(record) if constant else record
    choosers = _choosers(centred, explorers, tops, white)
    found = run(centred, [chooser.search() for chooser in choosers])
    frail = run(centred, [chooser.frail(model) for chooser, model in zip(choosers, found, strict=True)])
    models = run(centred, [_ends(*parts) for parts in zip(choosers, found, tops, strict=True)])
    fits = [model.fit for model in models]
    if constant:
        fits = run(record, [_bare(*parts) for parts in zip(choosers, models, strict=True)])
    choices = []
    for row, (chooser, model, fit, top) in enumerate(zip(choosers, models, fits, tops, strict=True)):
        judge = chooser.judge
        held = constant and top > 0 and (bool(model.whiten) or mean.is_needed(model, fit, judge.samples.count, record.real))
        if held and model.rank == top:
            (model,) = run(centred.take(np.array([row])), [_ends(chooser, model, top - 1)])
        fit = mean.as_mode(model.fit) if held else fit
        if held and model.whiten:
            fit = mean.centred(record.take(np.array([row])), fit)
        cut = found[row].rank + held > top and model.rank < found[row].rank
        least = min(judge.seen.values())
        curve = {rank + held: value - least for rank, value in judge.seen.items() if rank + held <= top}
        choices.append(Choice(fit, curve | {fit.rank: 0.0}, model.whiten, cut, frail[row]))
    return choices
