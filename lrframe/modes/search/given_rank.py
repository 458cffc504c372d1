"""The best modes of one series at a given rank, with a quick route through a measurement."""

from dataclasses import replace

from lrframe.modes.least_squares.refinement import Fit
from lrframe.modes.search.moves import LONG
from lrframe.modes.search.scheduler import Search, run
from lrframe.modes.search.stages import Explorer, best, explorers
from lrframe.modes.search.surrogates import equalised
from lrframe.sampling.indirect import Indirect
from lrframe.sampling.record import Record
from lrframe.support.linear import Array

_PILOT_STEPS = 10  # a start that needs more is not near the minimum


def best_modes(record: Record, rank: int, starts: list[Array]) -> Fit:
    """The best fit found with at most ``rank`` damped modes. ``starts`` are tried too."""
    sampling, explorer = record.sampling, explorers(record)[0]
    if isinstance(sampling, Indirect):
        surrogate = equalised(record, sampling)
        (pilots,) = run(surrogate, [_pilot(replace(explorers(surrogate)[0], max_iter=_PILOT_STEPS), rank)])
        search = _from_pilot(explorer, rank, starts + [fit.exponents for fit in pilots])
    else:
        search = explorer.search(rank, starts)
    return run(record, [search])[0]


def _pilot(explorer: Explorer, rank: int) -> Search[list[Fit]]:
    """A first fit of a surrogate. No search follows, since it would chase what the ends of the filter leave."""
    fits = []
    if explorer.samples >= LONG:
        fits = yield from explorer.from_peaks(rank)
    return fits or (yield from explorer.subspace(min(rank, explorer.capacity)))


def _from_pilot(explorer: Explorer, rank: int, starts: list[Array]) -> Search[Fit]:
    """Accept the best start if it leaves no doubt, and otherwise search in full."""
    fits = yield from replace(explorer, max_iter=_PILOT_STEPS).refine(starts, final=True)
    if not fits or not (yield from explorer.settled(fit := best(fits), rank)):
        return (yield from explorer.search(rank, [fit.exponents for fit in fits]))
    return (yield from explorer.accept(fit))
