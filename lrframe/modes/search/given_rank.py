"""The best modes of one series at a given rank, with quick routes for short records and through a measurement."""

from dataclasses import replace

import numpy as np

from lrframe.modes.least_squares.refinement import Fit
from lrframe.modes.sampling.indirect import Indirect
from lrframe.modes.sampling.record import Record, partners
from lrframe.modes.search.esprit import esprit
from lrframe.modes.search.periodogram import Peaks
from lrframe.modes.search.scheduler import Search, run
from lrframe.modes.search.stages import LONG, Explorer, best, explorers
from lrframe.modes.search.surrogates import equalised, inverted
from lrframe.support.linear import Array

_SHORT = 48  # cells, up to which the periodogram has too few bins to repay a full search
_CROWDED = 8  # cells a mode, under which peaks merge, and growing the model peak by peak is slow and no better
_COVERED = 0.55  # samples a cell, from which ESPRIT gives a useful start
_SHORT_STEPS = 40  # for the last refinement of a short record: one that needs more is leaving for a degenerate fit
_PILOT_STEPS = 10  # a start that needs more is not near the minimum
_ROUNDS = 4  # of peak picking: each reaches about 10 dB below the last
_TRADED_PEAKS = 3  # with the next, about ten starts, which take little longer together than one alone
_TRADED_MODES = 2  # weak modes to leave out in turn, and lone real modes to try
_STEEP = 2.0  # e-foldings a cell, from which a mode is nearly one sample at an end


def _explorer(record: Record) -> Explorer:
    return explorers(record, damped=True, tol=None, max_iter=None)[0]


def best_modes(record: Record, rank: int, starts: list[Array]) -> Fit:
    """The best fit found with at most ``rank`` damped modes. ``starts`` are tried too."""
    sampling, explorer = record.sampling, _explorer(record)
    cells = sampling.box.size
    if sampling.ndim == 1 and cells <= max(_SHORT, _CROWDED * rank) and explorer.samples > _COVERED * cells:
        starts = starts + _subspace_starts(record, min(rank, explorer.capacity))
        search = _short(replace(explorer, max_iter=_SHORT_STEPS), rank, starts)
    elif isinstance(sampling, Indirect):
        surrogate = equalised(record, sampling)
        (pilots,) = run(surrogate, [_pilot(replace(_explorer(surrogate), max_iter=_PILOT_STEPS), rank)])
        search = _from_pilot(explorer, rank, starts + [fit.exponents for fit in pilots])
    else:
        search = explorer.search(rank, starts)
    return run(record, [search])[0]


def _pilot(explorer: Explorer, rank: int) -> Search[list[Fit]]:
    """A first fit of a surrogate. No search follows, since it would chase what the ends of the filter leave."""
    fits = []
    if explorer.samples >= LONG:
        fits = yield from explorer.harvest(rank, _ROUNDS)
    return fits or (yield from explorer.subspace(min(rank, explorer.capacity)))


def _from_pilot(explorer: Explorer, rank: int, starts: list[Array]) -> Search[Fit]:
    """Accept the best start if it leaves no doubt, and otherwise search in full."""
    fits = yield from replace(explorer, max_iter=_PILOT_STEPS).refine(starts, final=True)
    if not fits or not (yield from explorer.settled(fit := best(fits), rank)):
        return (yield from explorer.search(rank, [fit.exponents for fit in fits]))
    return fit if fit.converged and not fit.exact else (yield from explorer.finish(fit))


def _subspace_starts(record: Record, rank: int) -> list[Array]:
    if isinstance(record.sampling, Indirect) and record.sampling.dense:
        record = inverted(record, record.sampling)
    return esprit(record, rank)


def _short(explorer: Explorer, rank: int, starts: list[Array]) -> Search[Fit]:
    """Refine the starts, and try each kind of move on the best of them once."""
    fits = yield from explorer.refine(starts)
    if not fits:
        return (yield from explorer.search(rank))
    fit = best(fits)
    if not fit.exact:
        (found,) = yield from explorer.peaks([fit], _TRADED_PEAKS)
        if fit.rank < rank or not explorer.clear(fit, found.gain):
            fit = best([fit, *(yield from explorer.refine(_trades(explorer, fit, found, rank)))])
        fit = best([fit, *(yield from explorer.refine(explorer.regroupings(fit) + _reflections(explorer, fit)))])
    return (yield from explorer.finish(fit))


def _trades(explorer: Explorer, fit: Fit, found: Peaks, rank: int) -> list[Array]:
    """Starts of at most ``rank`` modes, each with one peak in place of weak modes."""
    starts = []
    for new in explorer.additions(fit._replace(exponents=fit.exponents[:0]), found, _TRADED_MODES):
        room = rank - len(new)
        rests = [fit.exponents] if fit.rank <= room else explorer.removals(fit, room, _TRADED_MODES)
        starts += [np.concatenate([rest, new]) for rest in rests]
    return starts


def _reflections(explorer: Explorer, fit: Fit) -> list[Array]:
    """For real data, each steep lone mode with the other sign: its pole cannot pass zero or infinity by descent."""
    if not explorer.real:
        return []
    span, starts = explorer.nyquist / np.pi, []
    lone = partners(fit.exponents) == np.arange(fit.rank)
    for k in np.flatnonzero(lone & (np.abs(fit.exponents.real) > _STEEP * span)[:, 0]):
        old = fit.exponents[k]
        starts.append(fit.exponents.copy())
        starts[-1][k] = np.sign(old.real) * _STEEP * span + 1j * (explorer.nyquist - np.abs(old.imag))
    return starts
