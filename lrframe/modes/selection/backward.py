"""Backward elimination: take out components that are no longer significant, slow ones together, or all over a limit."""

from typing import NamedTuple

import numpy as np

from lrframe.modes.models.base import Component
from lrframe.modes.search.scheduler import Search
from lrframe.modes.selection.criterion import Criterion, Scored, lowest
from lrframe.support.linear import Array


class Elimination(NamedTuple):
    weak: float = 3  # thresholds: a component that seems to gain more is beyond doubt, unless it overlaps others
    tangled: float = 100  # the variance inflation of modes that overlap, and can stand in for any other
    trials: int = 6  # removals that may fail before the elimination stops
    apart: float = 1.3  # the ratio of frequencies at which a group of slow modes ends


ELIMINATION = Elimination()


def _without(criterion: Criterion, scored: Scored, gone: Component) -> Search[list[Scored]]:
    if gone[0] not in scored.removals:
        starts = criterion.model.without(scored.fit, scored.components, gone)
        scored.removals[gone[0]] = yield from criterion.refined(scored, starts, scored.whiten)
    return scored.removals[gone[0]]


def _removable(criterion: Criterion, scored: Scored) -> list[Component]:
    """The components that are worth trying to remove, weakest first."""
    fit, doubtful = scored.fit, criterion.doubtful(scored)
    simpler = [own for own in doubtful if criterion.model.simplifies(fit, own)]
    if fit.exact or not doubtful:
        return simpler
    limit = ELIMINATION.weak * (ELIMINATION.tangled if (fit.loss > ELIMINATION.tangled * fit.strength).any() else 1)
    each = zip(criterion.gains(scored), scored.thresholds, scored.components, strict=True)
    ratios = sorted((gain / threshold, own) for gain, threshold, own in each if own in doubtful)
    weak = [own for ratio, own in ratios if ratio < limit][: ELIMINATION.trials]
    return weak + [own for own in simpler if own not in weak]


def backward(criterion: Criterion, current: Scored) -> Search[Scored]:
    """Take out components while the criterion falls."""
    while current.rank:
        for component in _removable(criterion, current):
            rival = lowest([current, *(yield from _without(criterion, current, component))])
            if rival is not current:
                current = yield from criterion.settle(rival)
                break
        else:
            break
    return current


def without_slow_modes(criterion: Criterion, current: Scored) -> Search[Scored]:
    """Hand the slowest modes back to the noise together: each is significant once the others have made it white.

    Modes that describe red noise fade into it with frequency, so the fastest of such a group is doubtful. Those that
    do not oscillate may be a trend, and each group is tried with and without them.
    """
    model, turns = criterion.model, [current.turns(own) for own in current.components]
    if criterion.white or current.fit.exact:
        return current
    cycles, doubtful = sorted(set(turns) - {0}), set(map(current.turns, criterion.doubtful(current)))
    pairs = zip(cycles, [*cycles[1:], np.inf], strict=False)
    ends = [turn for turn, faster in pairs if turn in doubtful and faster > ELIMINATION.apart * turn]
    groups = [(low, end) for end in ends for low in ((-1, 2 * np.pi) if min(turns) <= 2 * np.pi else (-1,))]
    kept = [
        [own for own, turn in zip(current.components, turns, strict=True) if not low < turn <= end]
        for low, end in groups
    ]
    starts = [model.parameters(current.fit, keep) for keep in kept if current.rank - sum(map(model.rank_of, keep)) > 2]
    if not (fits := (yield from model.refine(starts, 0.5 / model.samples, 1))):
        return current
    return lowest([current, (yield from criterion.settle(lowest((yield from criterion.score(fits)))))])


def strongest(criterion: Criterion, current: Scored, rank: int) -> Search[Scored]:
    """The fit cut down to no more than this rank."""
    if current.rank <= rank:
        return current
    model, kept = criterion.model, []
    for component in sorted(current.components, key=lambda own: -current.fit.loss[own].sum()):
        if model.rank_of(component) <= rank:
            kept.append(component)
            rank -= model.rank_of(component)
    for keep in (kept, []):
        for smaller in (yield from criterion.refined(current, [model.parameters(current.fit, keep)], current.whiten)):
            return smaller
    raise np.linalg.LinAlgError("The known columns are dependent on these samples.")


def frail(criterion: Criterion, current: Scored) -> Search[Array | None]:
    """Im θ of a cycle that gains under twice its threshold where the noise has a hump, whose shape is a guess."""
    if current.is_white:
        return None
    for component in [own for own in _removable(criterion, current) if current.turns(own)][:2]:
        for rival in (yield from _without(criterion, current, component)):
            if max(rival.hump, current.hump) > 1 and rival.criterion < current.criterion + criterion.threshold:
                turns = current.fit.exponents[component[0]].imag
                return -turns if criterion.model.real and turns[0] < 0 else turns
    return None
