"""Forward selection: add components one at a time from the peaks of the residual, or many at once."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from lrframe.modes.least_squares.refinement import Fit
from lrframe.modes.models.base import Proposal
from lrframe.modes.search.scheduler import Search
from lrframe.modes.selection.criterion import Criterion, Scored, lowest
from lrframe.modes.selection.residuals import is_noise
from lrframe.support.linear import Map


class _Settings(NamedTuple):
    patience: int = 3  # steps in a row that may fail to lower the criterion
    strong: float = 1.5  # thresholds: a gain that no peak of white noise has
    near_miss: float = 6  # in deviance: noise comes this close to a significant mode in about one record of five
    hopeless: float = 0.65  # thresholds: refinement does not raise a lower peak to significance
    hasty_steps: int = 6  # of a refinement that needs the size of the residual and not its last digits


_SETTINGS = _Settings()


def _extended(
    criterion: Criterion, base: Scored, proposals: Sequence[Proposal], energy: float, whiten: Map | None, top: int
) -> Search[list[Scored]]:
    """The fits with one more of these peaks, which were found in a residual of this ``energy``."""
    model, gain = criterion.model, criterion.numbers * proposals[0].gain / max(energy, 1e-300)
    if whiten is None and proposals[0].reliable and gain < _SETTINGS.hopeless * criterion.threshold:
        base.peakless |= energy == base.energy
        if energy == base.energy and base.rank + model.cycle_rank <= top:
            criterion.note(base.rank + model.cycle_rank, base.criterion + criterion.threshold - gain)
        return []
    fits = yield from model.extend(base.fit, proposals, top, criterion.tolerance(base, whiten), whiten)
    if criterion.white or not base.is_white:
        return (yield from criterion.score(fits, whiten))
    # White noise stays white without a peak that is far from significant.
    rivals = yield from criterion.score(fits, whiten, white=True)
    hopeful = [rival for rival in rivals if rival.criterion < base.criterion + _SETTINGS.near_miss]
    closer = yield from criterion.score([rival.fit for rival in hopeful], whiten)
    return closer + [rival for rival in rivals if rival not in hopeful]


def _is_clear(criterion: Criterion, base: Scored, rivals: list[Scored]) -> bool:
    """Whether a rival is better by a whole threshold, so that no other need be sought."""
    return any(rival.fit.exact or rival.criterion < base.criterion - criterion.threshold for rival in rivals)


def _is_broad(criterion: Criterion, base: Scored, proposal: Proposal) -> bool:
    """Whether the noise's colour holds more of the power than the plain path could take out at a profit.

    Only on a well observed grid does the highest peak say how much that is.
    """
    if base.is_white or not criterion.model.is_well_observed:
        return False
    saved = base.backgrounds.plain[base.row][0] - base.backgrounds.deviance[base.row]
    colour, cost = (-math.expm1(-deviance / criterion.numbers) for deviance in (saved, criterion.threshold))
    return (1 + _SETTINGS.patience) * (proposal.gain / base.plain_energy - cost) < colour


def _plain_path(criterion: Criterion, base: Scored, proposal: Proposal, top: int) -> Search[list[Scored]]:
    """Add peak after peak while each is nearly significant, or would be in white noise: the next may be its noise."""
    last, rivals = base, []
    for _ in range(1 + _SETTINGS.patience):
        grown = yield from _extended(criterion, last, [proposal], last.plain_energy, None, top)
        rivals += grown
        if not grown or _is_clear(criterion, base, grown):
            break
        rival = min(grown, key=lambda rival: rival.fit.misfit)
        fall = max(last.plain_energy, 1e-300) / max(rival.plain_energy, 1e-300)
        strong = criterion.numbers * math.log(fall) > _SETTINGS.strong * criterion.threshold
        if not (strong or 0 <= rival.criterion - base.criterion < _SETTINGS.near_miss / criterion.channels):
            break
        last, proposal = rival, (yield from criterion.model.propose(rival.fit, rival.residual))
    return rivals


def _whitened_path(criterion: Criterion, base: Scored, others: list[Proposal], top: int) -> Search[list[Scored]]:
    """Add the peak that stands highest over the noise or, if the fit is whitened, one of the ``others``."""
    if base.is_white:
        return []
    whiten, proposals = criterion.whitening(base), [(yield from criterion.model.propose(base.fit, base.flat))]
    return (yield from _extended(criterion, base, proposals + (others if whiten else []), base.energy, whiten, top))


def forward(criterion: Criterion, current: Scored, top: int) -> Search[Scored]:
    """Add components, up to rank ``top``, for as long as the criterion falls.

    The plain path finds combs and harmonics, and the whitened one weak modes in red noise. A path that makes a clear
    gain is followed without trying the other.
    """
    while not current.fit.exact and current.rank < top:
        plain = yield from criterion.model.propose(current.fit, current.residual)
        rivals = (
            [] if _is_broad(criterion, current, plain) else (yield from _plain_path(criterion, current, plain, top))
        )
        if _is_clear(criterion, current, rivals):
            current = lowest(rivals)
            continue
        current = yield from criterion.settle(current)
        rivals += yield from _whitened_path(criterion, current, [plain], top)
        if not rivals or (rival := lowest([current, (yield from criterion.settle(lowest(rivals)))])) is current:
            break
        while _is_clear(criterion, current, [rival]) and not rival.fit.exact:
            current, rivals = rival, (yield from _whitened_path(criterion, rival, [], top))
            rival = lowest([current, *rivals])
        current = rival
    return current


def _trimmed(criterion: Criterion, fit: Fit) -> Search[Scored]:
    """The fit without, all at once, the components that would not gain half their threshold even in white noise."""
    model, components = criterion.model, criterion.model.components(fit)
    gains, thresholds = (
        fit.loss * criterion.left(components) * criterion.parts,
        model.thresholds(fit, components, criterion.channels),
    )
    keep = [
        own for own, needed in zip(components, thresholds, strict=True) if 2 * gains[own].sum() >= needed * fit.misfit
    ]
    if len(keep) < len(components) and not fit.exact:
        fit = next(
            iter((yield from model.refine([model.parameters(fit, keep)], 0.5 / model.samples, _SETTINGS.hasty_steps))),
            fit,
        )
    return (yield from criterion.score([fit]))[0]


def in_bulk(criterion: Criterion, current: Scored, top: int) -> Search[list[Scored]]:
    """Rough fits with twice as many new peaks each time, until the residual is noise; else also one made afresh.

    Many modes of like strength are each other's noise, so that none is significant alone.
    """
    model, fit, count, found = criterion.model, current.fit, 2, []
    while (room := (top - fit.rank) // model.cycle_rank) > 0:
        if not (fits := (yield from model.doubled(fit, min(count, room)))):
            break
        fit, count = fits[0], 2 * count
        found.append((yield from _trimmed(criterion, fit)))
        if fit.exact or (yield from is_noise(criterion, found[-1])):
            return found
    for fit in (yield from model.afresh(top)):
        found.append((yield from _trimmed(criterion, fit)))
    return found
