"""The search for the best modes of one series at a given rank: its stages, and when it stops."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from lrframe.modes.least_squares.refinement import MAX_STEPS, TOLERANCE, Fit
from lrframe.modes.search.esprit import has_offset
from lrframe.modes.search.moves import DENSE, LONG, Moves
from lrframe.modes.search.periodogram import LONE_RATE
from lrframe.modes.search.scheduler import Search
from lrframe.sampling.record import Record
from lrframe.support.linear import Array

_SMALL = 2**14  # samples times rank², up to which a wider search costs little more than its calls
_BRIEF_STEPS = 15  # for a start of a long record: one that needs more is not near the minimum
_TRIAL_STEPS = 5  # for picked peaks, where ESPRIT is a cheap second chance
_CHEAP_ESPRIT = 16_000  # samples, up to which it is
_MANY_MODES = 8  # above which a second round of peak picking costs less than ESPRIT
_ROUNDS = 6  # of peak picking at most: each reaches about 10 dB below the last
_RESTARTS = 4  # each replaces all the weak modes, so few are needed
_BEAM = 24, 8  # fits kept at each rank, and peaks tried on each: enough for four modes from twenty samples
_ALIAS_BEAM = 3  # fits kept at each rank: a mode and its alias to either side
_RIVAL = 0.6  # of the highest peak: the periodogram's coarse bins may have put such a peak in the wrong order
_FAINT = 0.05  # of the highest peak: the lowest that a wide search tries
_SAME = 1e-4  # relative difference of misfits, under which two rough fits are the same minimum
_PROGRESS = 1e-3  # noise variances, which an exchange must gain to be followed by another
_CLEAR = 2.0  # times the best peak left out: a mode this strong cannot be replaced by it
_NOISE_MARGIN = 8  # noise variances above the typical highest peak, which noise exceeds once in e⁸ records
_NEGLIGIBLE = 1e-12  # of the strongest mode's energy: an exact fit may not need such a mode


def best(fits: Iterable[Fit]) -> Fit:
    """The least misfit. Among exact fits, the fewest modes."""
    return min(fits, key=lambda fit: (0.0 if fit.exact else fit.misfit, fit.rank))


class Explorer(Moves):
    """The stages of the search. Each takes the rank and the fits so far, and returns the fits that it adds."""

    def search(self, rank: int, starts: Sequence[Array] = ()) -> Search[Fit]:
        """The best fit found with at most ``rank`` modes. ``starts`` are tried too.

        The quick stages end the search as soon as one gives a fit that is `settled`.

        1. Peak picking, on a long record.
        2. ESPRIT, on a grid that is mostly observed.
        3. Restarts, on a long record: peak picking again, from the best fit's strong modes.

        The thorough stages all run, unless a fit is exact.

        4. Beam search, on a small problem with scarce samples.
        5. Greedy growth, on any record.
        6. ESPRIT on a spline, off a grid, if the problem is small or the best fit is not settled.
        7. Exchange of the best fit's weak modes for peaks, until it is clear or gains no more.
        """
        fits = (yield from self.refine(starts)) if len(starts) else []
        for stage in (self._peak_picking, self._grid_esprit, *[self._restart] * _RESTARTS):
            found = yield from stage(rank, fits)
            fits += found
            if found and best(fits) is found[0] and (yield from self.settled(found[0], rank)):
                return (yield from self.accept(found[0]))
        for stage in (self._beam_search, self._greedy_growth, self._spline_esprit, self._exchange):
            if not any(fit.exact for fit in fits):
                fits += yield from stage(rank, fits)
        return (yield from self.finish(best(fits)))

    def _peak_picking(self, rank: int, fits: list[Fit]) -> Search[list[Fit]]:
        if self.samples < LONG or not rank:
            return []
        if self.coverage <= DENSE:  # no ESPRIT follows
            return (yield from self._limited(_BRIEF_STEPS).from_peaks(rank))
        steps = _TRIAL_STEPS if self.samples <= _CHEAP_ESPRIT else _BRIEF_STEPS
        rounds = 2 if rank > _MANY_MODES and self.coverage == 1 else 1
        return (yield from self._limited(steps).from_peaks(rank, rounds))

    def _grid_esprit(self, rank: int, fits: list[Fit]) -> Search[list[Fit]]:
        """A large mean fills the gaps first. Zeros follow, unless that fit is beyond doubt."""
        if not self.coverage:
            return []
        explorer = self._limited(_BRIEF_STEPS) if self.samples >= LONG else self
        found = (yield from explorer.subspace(rank, final=True, levelled=True)) if self.offset else []
        if not any(fit.exact or (fit.rank == rank and self.clear(fit, fit.misfit)) for fit in found):
            found += yield from explorer.subspace(rank, final=True)
        return [best(found)] if found else []

    def _restart(self, rank: int, fits: list[Fit]) -> Search[list[Fit]]:
        """If the last fit is the best, replace its weakest mode and all that are below the residual's highest peak."""
        if self.samples < LONG or not fits or (fit := best(fits)) is not fits[-1] or not fit.rank:
            return []
        (found,) = yield from self.peaks([fit])
        weak = (fit.loss < found.gain) | (fit.strength == fit.strength.min())
        weak |= weak[self.conjugates(fit)]
        for base in (yield from self.refine([fit.exponents[~weak]])):
            return (yield from self._limited(_BRIEF_STEPS).from_peaks(rank, base=base))
        return []

    def _beam_search(self, rank: int, fits: list[Fit]) -> Search[list[Fit]]:
        """The modes are undamped until the end: with free damping, false peaks fit a few samples too well."""
        if not (self.scarce(rank) and self._small(rank)):
            return []
        undamped = yield from replace(self, damped=False)._grow(rank, *_BEAM, _FAINT)
        return (yield from self.refine(fit.exponents for fit in undamped))

    def _greedy_growth(self, rank: int, fits: list[Fit]) -> Search[list[Fit]]:
        """An alias may lead at one rank and lose at the next, so a short gappy record keeps a few fits of each."""
        width = _ALIAS_BEAM if self.coverage and self.aliases > 1 and self.samples <= LONG else 1
        return (yield from self._grow(rank, width, self.aliases, _RIVAL))

    def _spline_esprit(self, rank: int, fits: list[Fit]) -> Search[list[Fit]]:
        if self.coverage or (not self._small(rank) and (yield from self.settled(best(fits), rank))):
            return []
        return (yield from self.subspace(rank, final=True))

    def _exchange(self, rank: int, fits: list[Fit]) -> Search[list[Fit]]:
        """Add a peak, refine, and drop the weakest modes, for as long as the misfit falls."""
        fit, breadth = best(fits), 2 if self._small(rank) else 1
        room = max(rank, self.samples // (1 + len(self.band)))
        for _ in range(rank + _RESTARTS):
            (found,) = yield from self.peaks([fit], breadth, _FAINT)
            if fit.rank == rank and self.clear(fit, found.gain) and not self.regroupings(fit):
                break
            grown = yield from self.refine(start for start in self.additions(fit, found) if len(start) <= room)
            starts = [start for big in grown if big.rank > rank for start in self.removals(big, rank, breadth + 1)]
            rivals = yield from self.refine(starts + self.regroupings(fit))
            before, fit = fit, best([fit, *rivals, *(big for big in grown if big.rank <= rank)])
            if fit.exact or fit.misfit > before.misfit * (1 - _PROGRESS / self.samples):
                break
        return [fit]

    def from_peaks(self, rank: int, rounds: int = _ROUNDS, base: Fit | None = None) -> Search[list[Fit]]:
        """Add all the peaks above the sidelobes at once, in rounds. There is no fit if they do not reach ``rank``."""
        fit = base or (yield from self.empty())
        for rounds_left in reversed(range(rounds)):
            start = np.concatenate([fit.exponents, *(yield from self._next_peaks(fit, rank))])
            if len(start) == fit.rank or (len(start) < rank and not rounds_left):
                break
            fits = yield from self.refine([start], final=len(start) == rank)
            if not fits or fits[0].rank == rank or fits[0].exact:
                return fits
            fit = fits[0]
        return []

    def _next_peaks(self, fit: Fit, rank: int) -> Search[list[Array]]:
        room = (rank - fit.rank) // (2 if self.real else 1)
        count = max(room, 1)
        if self.aliases == 1:
            found = yield from self.pick_peaks(fit, count)
        else:
            found = yield from self.pick_peaks(fit, count + 1)
            if len(found.gains) > count and found.gains[-1] > _RIVAL * found.gains[0]:
                return []  # more peaks of one height than modes: some may be aliases
        new = found.exponents[:room]
        if not self.real:
            return [new]
        if room and found.gain <= found.gains.max(initial=0):
            return [new, new.conj()]
        return [found.lone[:1] + LONE_RATE if self.damped else found.lone[:1]]

    def _grow(self, rank: int, width: int, branches: int, floor: float) -> Search[list[Fit]]:
        """Add one peak at a time to the ``width`` best fits of each rank. Return those of the best rank."""
        beams = {0: [(yield from self.empty())]}
        for level in range(rank):
            if any(beam[0].exact for beam in beams.values()):
                break
            fits = beams.get(level, [])
            found = yield from self.peaks(fits, branches, floor)
            starts = [start for fit, own in zip(fits, found, strict=True) for start in self.additions(fit, own)]
            for fit in (yield from self.refine(start for start in starts if len(start) <= rank)):
                beam = beams.setdefault(fit.rank, [])
                if width == 1 or all(abs(fit.misfit - other.misfit) > _SAME * fit.misfit for other in beam):
                    beam[:] = sorted([*beam, fit], key=lambda each: each.misfit)[:width]
        return beams[best(beam[0] for beam in beams.values()).rank]

    def _limited(self, steps: int) -> "Explorer":
        return replace(self, max_iter=min(self.max_iter, steps))

    def _small(self, rank: int) -> bool:
        return self.samples * rank**2 <= _SMALL

    def clear(self, fit: Fit, gain: float) -> bool:
        """Whether a mode left out, which gains at most ``gain``, cannot take the place of one of the fit's own."""
        return not self.scarce(fit.rank) and fit.strength.min(initial=np.inf) > _CLEAR * gain

    def settled(self, fit: Fit, rank: int) -> Search[bool]:
        """Whether the fit is exact, or is clear, or leaves only noise in a long record."""
        if fit.exact or fit.rank < rank:
            return fit.exact
        if self.scarce(fit.rank) or self.regroupings(fit):
            return False
        if self.clear(fit, fit.misfit):  # no peak can gain more, so the periodogram is spared
            return True
        (found,) = yield from self.peaks([fit])
        noise_peak = fit.misfit / self.samples * (np.log(self.band / np.pi + 1).sum() + _NOISE_MARGIN)
        return self.clear(fit, found.gain) or (self.samples >= LONG and found.gain < noise_peak)

    def accept(self, fit: Fit) -> Search[Fit]:
        """A fit that was refined to the final tolerance, finished only if it needs that."""
        return fit if fit.converged and not fit.exact else (yield from self.finish(fit))

    def finish(self, fit: Fit) -> Search[Fit]:
        """Refine in full, without the modes that an exact fit does not need."""
        fit = next(iter((yield from self.refine([fit.exponents], final=True))), fit)
        while fit.exact and fit.rank and fit.loss.min() <= _NEGLIGIBLE * np.abs(fit.coefficients).max() ** 2:
            starts = self.removals(fit, fit.rank - 1, 1) + self.removals(fit, fit.rank - 2, 1)
            smaller = best([fit, *(yield from self.refine(starts, final=True))])
            if smaller is fit:
                break
            fit = smaller
        return fit


def explorers(
    record: Record, *, damped: bool = True, tol: float | None = None, max_iter: int | None = None
) -> list[Explorer]:
    """An explorer for each series of the record."""
    sampling, grid = record.sampling, record.sampling.box
    rows, columns = grid.window
    cells = grid.size if record.gridded else np.inf
    shifted = min(math.prod(rows) // n * (n - 1) for n in rows)
    capacity = min(shifted, (math.prod(columns) - len(record.known)) * record.values.shape[1])
    common = record.real, damped, sampling.nyquist, record.searched
    limits = capacity, tol or TOLERANCE, max_iter or MAX_STEPS
    series = zip(record.observed.tolist(), has_offset(record).tolist(), strict=True)
    return [Explorer(*common, n, n / cells, *limits, offset=offset) for n, offset in series]
