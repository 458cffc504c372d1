"""Choose the order of each series' model: the fit of least criterion that a stepwise search finds.

1. Start from the components that are plain to see, if the model has such a guess.
2. Add components, one at a time, for as long as the criterion falls.
3. If the residual does not look like noise, add many at once, and if that is better go on from there.
4. Among the components that are not evident, take out those that are red noise or no longer significant, and let the
   model rearrange the rest.
5. Give a mode to the line of a cycle that wanders.
6. Finish by least squares, within the limit on the rank, and judge the mean.

The search takes the mean as a known constant, so that no offset can change the other modes.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.least_squares.refinement import Fit
from lrframe.modes.models.base import Estimate, ModeModel
from lrframe.modes.plan import MAX_RANK
from lrframe.modes.search.scheduler import Search, run
from lrframe.modes.search.thresholds import FALSE_MEAN, chance_gain
from lrframe.modes.selection.backward import ELIMINATION, backward, frail, strongest, without_slow_modes
from lrframe.modes.selection.criterion import Criterion, Scored, lowest
from lrframe.modes.selection.forward import forward, in_bulk
from lrframe.modes.selection.residuals import is_noise, with_wandering_line
from lrframe.sampling.record import Record
from lrframe.support.linear import Array, power


class _Settings(NamedTuple):
    better: float = 1  # in deviance: a smaller gain is no reason to search on
    more_channels: float = 1.5  # times as many independent ones: worth another search at their lower thresholds
    moved: float = 1 / 3  # of half a bin, or of half a line's width: a mean whose loss moves a cycle further is needed
    clearly_worse: float = 0.2  # of the misfit: a mean that is worth more stays, however few the samples
    plain_mean: float = 4  # times the significant gain: a mean so large, beside isolated lines, needs no trial without


_SETTINGS = _Settings()


class _Selected(NamedTuple):
    criterion: Criterion
    found: Scored  # by the search, which may go past the limit on the rank
    final: Scored
    frail: Array | None


def _start(criterion: Criterion, empty: Fit, top: int) -> Search[Scored]:
    """The model's first guess. Several weak components may be a hump of noise, and stay only if they clearly help."""
    model = criterion.model
    (guess,) = yield from criterion.score((yield from model.first_guess(empty, top)) or [empty])
    each = zip(guess.components, criterion.gains(guess), strict=True)
    strong = [own for own, gain in each if gain > ELIMINATION.weak * criterion.threshold]
    if guess.fit.exact or (weak := len(guess.components) - len(strong)) < 2:
        return guess
    for fewer in (yield from criterion.refined(guess, [model.parameters(guess.fit, strong)])):
        if fewer.criterion < guess.criterion + weak * criterion.threshold / 2:
            return fewer
    return guess


def _best_in_bulk(criterion: Criterion, current: Scored, top: int) -> Search[Scored]:
    """The best of the fits with many more modes, refined and pruned, if it is then better."""
    rough = yield from in_bulk(criterion, current, top)
    rival = lowest(
        [each for each in rough if each.rank > current.rank or each.criterion < current.criterion] or [current]
    )
    if rival is current or (not rival.fit.exact and rival.criterion > current.criterion + criterion.threshold):
        return current
    refined = yield from criterion.refined(rival, [criterion.model.parameters(rival.fit)])
    rival = yield from backward(criterion, lowest([rival, *refined]))
    return rival if rival.fit.exact or rival.criterion < current.criterion - _SETTINGS.better else current


def _rearranged(criterion: Criterion, current: Scored) -> Search[Scored]:
    if not criterion.is_overwhelming(current) and (doubtful := criterion.doubtful(current)):
        fits = yield from criterion.model.rearranged(current.fit, doubtful)
        for rival in (
            yield from criterion.score(fit for fit in fits if not _same_minimum(criterion, fit, current.fit))
        ):
            if rival.criterion < current.criterion - _SETTINGS.better:
                return (yield from backward(criterion, (yield from criterion.settle(rival))))
    return current


def _same_minimum(criterion: Criterion, fit: Fit, other: Fit) -> bool:
    return fit.rank == other.rank and abs(fit.misfit - other.misfit) * criterion.numbers < 0.1 * other.misfit


def _stepwise(criterion: Criterion, current: Scored, limit: int, top: int) -> Search[Scored]:
    model = criterion.model
    reach = max(top, min(MAX_RANK, _highest_rank(criterion), (model.samples + 2) // 3))
    while True:
        current = yield from forward(criterion, current, top)
        if current.fit.exact or current.rank > limit or (yield from is_noise(criterion, current)):
            break
        if (rival := (yield from _best_in_bulk(criterion, current, reach))) is current:
            break
        current = rival
    if current.fit.exact:
        fit = yield from model.finish(current.fit)
        return (yield from backward(criterion, lowest([*(yield from criterion.score([fit])), current])))
    if criterion.doubtful(current):
        if (fewer := (yield from without_slow_modes(criterion, current))) is not current:
            current = yield from forward(criterion, fewer, top)
        current = yield from _rearranged(criterion, (yield from backward(criterion, current)))
    return (yield from with_wandering_line(criterion, current, top))


def _highest_rank(criterion: Criterion) -> int:
    return max(int((criterion.spare - 1) / criterion.model.unknowns() * criterion.model.cycle_rank), 0)


def _independent_channels(scored: Scored) -> float:
    return min(scored.backgrounds.channels[scored.row], scored.backgrounds.plain[scored.row][2])


def _select(criterion: Criterion, limit: int, channels: int) -> Search[_Selected]:
    """The search goes past the limit, to learn whether that cuts anything off.

    Strong modes make channels alike. Once they are fitted, more channels are independent, and fainter modes count.
    """
    top = min(limit + 2, _highest_rank(criterion))
    current, searched = (yield from _start(criterion, (yield from criterion.model.empty()), top)), False
    while not (searched and (channels == 1 or current.fit.exact)):
        independent = _independent_channels(current) if channels > 1 else 1
        if searched and independent < _SETTINGS.more_channels * criterion.channels:
            break
        if independent > 1:
            criterion = replace(criterion, channels=independent, seen={})
            (current,) = yield from criterion.score([current.fit], current.whiten)
        current, searched = (yield from _stepwise(criterion, current, limit, top)), True
    doubt = yield from frail(criterion, current)
    return _Selected(criterion, current, (yield from _finish(criterion, current, limit)), doubt)


def _moved(fit: Fit, other: Fit, share: float = 1.0) -> bool:
    """Whether an oscillation has moved by this share of half a bin, or of half its line's width."""
    if fit.exponents.shape != other.exponents.shape:
        return True
    moved = np.abs(fit.exponents - other.exponents) > share * (np.pi + np.abs(fit.exponents.real))
    return bool(moved[fit.exponents.imag != 0].any())


def _has_faint_cycle(criterion: Criterion, scored: Scored) -> bool:
    each = zip(scored.components, criterion.gains(scored), strict=True)
    return any(gain < ELIMINATION.weak * criterion.threshold and scored.turns(own) for own, gain in each)


def _finish(criterion: Criterion, current: Scored, limit: int) -> Search[Scored]:
    """Refine in full by plain least squares, unless leakage makes that lose a cycle or leaves one faint."""
    model, current = criterion.model, (yield from strongest(criterion, current, limit))
    fit = current.fit
    if current.whiten is None and fit.converged and fit.tolerance <= model.tol and not fit.exact:
        return current
    fit = yield from model.finish(fit)
    moved = _moved(current.fit, fit)
    if not moved and (fit.exact or current.whiten is None):
        return replace(current, fit=fit, whiten=None)
    (plain,) = yield from criterion.score([fit])
    if plain.fit.exact or not criterion.can_whiten(current):
        return plain
    allowed = current.criterion + criterion.threshold * sum(bool(plain.turns(own)) for own in plain.components)
    if not moved and (plain.criterion < allowed or not _has_faint_cycle(criterion, plain)):
        return plain
    return next(iter((yield from criterion.refined(current, [model.parameters(current.fit)], current.whitener))), plain)


def _needed_share(criterion: Criterion) -> float:
    """The share of the misfit that a mean must be worth. The test takes the noise as white.

    Red noise may leave the mean uncertain, but a fit without it is still worse.
    """
    return min(
        chance_gain(FALSE_MEAN, criterion.channels, criterion.parts) / criterion.numbers, _SETTINGS.clearly_worse
    )


def _without_mean(selected: _Selected, bare: ModeModel, limit: int, weight: float) -> Search[Fit | None]:
    """The same modes without the constant, whose column has this ``weight``; None if that is worse, or moves a cycle.

    A whitened fit keeps its constant, of which its misfit says nothing.
    """
    criterion, _, final, _ = selected
    if limit == 0:
        return (yield from bare.empty())
    fit, share = final.fit, _needed_share(criterion)
    gain = weight * float(power(fit.coefficients[-len(fit.exponents) - 1]).mean()) * fit.coefficients.shape[1]
    plain = not fit.exact and gain > _SETTINGS.plain_mean * share * fit.misfit
    if final.whiten or (plain and all(bare.isolated(fit, final.components))):
        return None
    for rival in (yield from bare.refine([bare.parameters(fit)], bare.tol, bare.max_iter)):
        if rival.exact or (rival.misfit <= fit.misfit * (1 + share) and not _moved(fit, rival, _SETTINGS.moved)):
            return rival
    return None


def _at_the_mean(record: Record, selected: _Selected) -> Fit:
    """The fit with its constant at the mean of the data, if whitening has left it clearly elsewhere.

    Under a random walk the likeliest constant is the mean of the two ends, which is not what anyone means by it.
    """
    final, constant = selected.final, record.sampling.constant[None, None]
    fit, weighed = final.fit, record.weigh(constant)[0]
    norm = np.maximum(np.vecdot(constant[0], weighed).real, np.finfo(float).tiny)
    offset = np.vecdot(weighed, final.residual) / norm
    if (power(offset) * norm).sum() <= _needed_share(selected.criterion) * final.plain_energy:
        return fit
    fit = fit._replace(coefficients=fit.coefficients.copy())
    fit.coefficients[-len(fit.exponents) - 1] += offset
    return fit


def _curve(selected: _Selected, rank: int, mean: bool) -> dict[int, float]:
    """The criterion by rank, less that of the answer. Lower ranks that were not fitted get Wald's estimate."""
    criterion, found, final, _ = selected
    final = found if found.rank == final.rank else final  # whose gains are known
    seen, numbers = dict(criterion.seen), criterion.numbers
    least = seen.get(final.rank, min(seen.values(), default=0))
    if 0 not in seen:
        lower, gained, value = final.rank, 0.0, least
        for gain, threshold, own in sorted(
            zip(criterion.gains(final), final.thresholds, final.components, strict=True)
        ):
            lower, gained, value = lower - criterion.model.rank_of(own), gained + gain, value - threshold
            seen.setdefault(lower, value + numbers * math.log1p(min(gained / numbers, 1e100)))
    return {own + mean: value - least for own, value in seen.items() if least < value < np.inf} | {rank: 0.0}


def _estimate(selected: _Selected, model: ModeModel, fit: Fit, mean: bool) -> Estimate:
    _, found, final, doubt = selected
    cut = final.rank < found.rank and not final.fit.exact
    return Estimate(
        model, fit, mean, _curve(selected, fit.rank + mean, mean), final.whiten, cut, doubt, final.is_white and not cut
    )


def choose_orders(record: Record, models: Sequence[ModeModel], limits: Sequence[int], white: bool) -> list[Estimate]:
    """For each series, the fit of a rank up to its limit that the data support."""
    centred = record if record.has_constant else record.with_constant()
    criteria = [
        Criterion(own.on(centred, row), white, own.samples - len(centred.known)) for row, own in enumerate(models)
    ]
    found = run(centred, [_select(*own, record.values.shape[1]) for own in zip(criteria, limits, strict=True)])
    if centred is record:
        return [_estimate(own, own.criterion.model, own.final.fit, False) for own in found]

    constant = np.broadcast_to(record.sampling.constant, (1, *record.values.shape[1:]))
    weights = np.broadcast_to(record.misfit(constant) / constant.shape[1], len(found)).tolist()
    estimates = []
    for row, bare in enumerate(run(record, list(map(_without_mean, found, models, limits, weights)))):
        own = found[row]
        if bare is not None:
            estimates.append(_estimate(own, models[row], bare, False))
            continue
        if own.final.rank == limits[row]:  # the mean takes the place of the weakest mode
            (final,) = run(centred.take(np.array([row])), [_finish(own.criterion, own.final, limits[row] - 1)])
            own = own._replace(final=final)
        fit = _at_the_mean(record.take(np.array([row])), own) if own.final.whiten else own.final.fit
        estimates.append(_estimate(own, own.criterion.model, fit, True))
    return estimates
