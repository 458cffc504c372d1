"""The search for the best free modes at a given rank: its stages, and when it stops.

The misfit has many local minima, so several starts are refined. The search ends early if its fit is *settled*: the
weakest mode gains so much more than the residual's highest peak that no exchange of the two can help.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from lrframe.modes.least_squares.refinement import Fit, best
from lrframe.modes.models.free.steps import STEPS, Steps
from lrframe.modes.search.peaks import LONE_RATE
from lrframe.modes.search.scheduler import Search
from lrframe.support.linear import Array


class _Settings(NamedTuple):
    small: int = 2**14  # samples times rank², up to which a wider search costs little more than its calls
    brief_steps: int = 15  # for a start of a long record: one that needs more is not near the minimum
    trial_steps: int = 5  # for picked peaks, where ESPRIT is a cheap second chance
    cheap_esprit: int = 16_000  # samples, up to which it is
    many_modes: int = 8  # above which a second round of peak picking costs less than ESPRIT
    rounds: int = 6  # of peak picking at most: each reaches about 10 dB below the last
    restarts: int = 4  # each replaces all the weak modes, so few are needed
    beam: tuple[int, int] = (24, 8)  # fits kept at each rank, and peaks tried on each: for four modes from 20 samples
    alias_beam: int = 3  # fits kept at each rank: a mode and its alias to either side
    rival: float = 0.6  # of the highest peak: the periodogram's coarse bins may have put such a peak in the wrong order
    faint: float = 0.05  # of the highest peak: the lowest that a wide search tries
    same: float = 1e-4  # relative difference of misfits, under which two rough fits are the same minimum
    progress: float = 1e-3  # noise variances, which an exchange must gain to be followed by another
    clear: float = 2.0  # times the best peak left out: a mode this strong cannot be replaced by it
    noise_margin: float = 8  # noise variances above the typical highest peak, which noise exceeds once in e⁸ records
    negligible: float = 1e-12  # of the strongest mode's energy: an exact fit may not need such a mode


_SETTINGS = _Settings()


class GivenRank(Steps):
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
        if not rank:
            return (yield from self.empty())
        fits = (yield from self.descend(starts)) if len(starts) else []
        for stage in (self._peak_picking, self._grid_esprit, *[self._restart] * _SETTINGS.restarts):
            found = yield from stage(rank, fits)
            fits += found
            if found and best(fits) is found[0] and (yield from self.settled(found[0], rank)):
                return (yield from self.accept(found[0]))
        for stage in (self._beam_search, self._greedy_growth, self._spline_esprit, self._exchange):
            if not any(fit.exact for fit in fits):
                fits += yield from stage(rank, fits)
        return (yield from self.finish(best(fits)))

    def _peak_picking(self, rank: int, fits: list[Fit]) -> Search[list[Fit]]:
        if self.samples < STEPS.long:
            return []
        if self.coverage <= STEPS.dense:  # no ESPRIT follows
            return (yield from self._limited(_SETTINGS.brief_steps).from_peaks(rank))
        steps = _SETTINGS.trial_steps if self.samples <= _SETTINGS.cheap_esprit else _SETTINGS.brief_steps
        rounds = 2 if rank > _SETTINGS.many_modes and self.coverage == 1 else 1
        return (yield from self._limited(steps).from_peaks(rank, rounds))

    def _grid_esprit(self, rank: int, fits: list[Fit]) -> Search[list[Fit]]:
        """A large mean fills the gaps first. Zeros follow, unless that fit is beyond doubt."""
        if not self.coverage:
            return []
        limited = self._limited(_SETTINGS.brief_steps) if self.samples >= STEPS.long else self
        found = (yield from limited.subspace(rank, final=True, levelled=True)) if self.offset else []
        if not any(fit.exact or (fit.rank == rank and self.clear(fit, fit.misfit)) for fit in found):
            found += yield from limited.subspace(rank, final=True)
        return [best(found)] if found else []

    def _restart(self, rank: int, fits: list[Fit]) -> Search[list[Fit]]:
        """If the last fit is the best, replace its weakest mode and all that are below the residual's highest peak."""
        if self.samples < STEPS.long or not fits or (fit := best(fits)) is not fits[-1] or not fit.rank:
            return []
        (found,) = yield from self.peaks([fit])
        weak = (fit.loss < found.gain) | (fit.strength == fit.strength.min())
        weak |= weak[self.conjugates(fit)]
        for base in (yield from self.descend([fit.exponents[~weak]])):
            return (yield from self._limited(_SETTINGS.brief_steps).from_peaks(rank, base=base))
        return []

    def _beam_search(self, rank: int, fits: list[Fit]) -> Search[list[Fit]]:
        """The modes are undamped until the end: with free damping, false peaks fit a few samples too well."""
        if not (self.scarce(rank) and self._small(rank)):
            return []
        undamped = yield from replace(self, damped=False)._grow(rank, *_SETTINGS.beam, _SETTINGS.faint)
        return (yield from self.descend(fit.exponents for fit in undamped))

    def _greedy_growth(self, rank: int, fits: list[Fit]) -> Search[list[Fit]]:
        """An alias may lead at one rank and lose at the next, so a short gappy record keeps a few fits of each."""
        width = _SETTINGS.alias_beam if self.coverage and self.aliases > 1 and self.samples <= STEPS.long else 1
        return (yield from self._grow(rank, width, self.aliases, _SETTINGS.rival))

    def _spline_esprit(self, rank: int, fits: list[Fit]) -> Search[list[Fit]]:
        if self.coverage or (not self._small(rank) and (yield from self.settled(best(fits), rank))):
            return []
        return (yield from self.subspace(rank, final=True))

    def _exchange(self, rank: int, fits: list[Fit]) -> Search[list[Fit]]:
        """Add a peak, refine, and drop the weakest modes, for as long as the misfit falls."""
        fit, breadth = best(fits), 2 if self._small(rank) else 1
        room = max(rank, self.samples // (1 + len(self.band)))
        for _ in range(rank + _SETTINGS.restarts):
            (found,) = yield from self.peaks([fit], breadth, _SETTINGS.faint)
            if fit.rank == rank and self.clear(fit, found.gain) and not self.regroupings(fit):
                break
            grown = yield from self.descend(start for start in self.additions(fit, found) if len(start) <= room)
            starts = [start for big in grown if big.rank > rank for start in self.removals(big, rank, breadth + 1)]
            rivals = yield from self.descend(starts + self.regroupings(fit))
            before, fit = fit, best([fit, *rivals, *(big for big in grown if big.rank <= rank)])
            if fit.exact or fit.misfit > before.misfit * (1 - _SETTINGS.progress / self.samples):
                break
        return [fit]

    def from_peaks(self, rank: int, rounds: int = _SETTINGS.rounds, base: Fit | None = None) -> Search[list[Fit]]:
        """Add all the peaks above the sidelobes at once, in rounds. There is no fit if they do not reach ``rank``."""
        fit = base or (yield from self.empty())
        for rounds_left in reversed(range(rounds)):
            start = np.concatenate([fit.exponents, *(yield from self._next_peaks(fit, rank))])
            if len(start) == fit.rank or (len(start) < rank and not rounds_left):
                break
            fits = yield from self.descend([start], final=len(start) == rank)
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
            if len(found.gains) > count and found.gains[-1] > _SETTINGS.rival * found.gains[0]:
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
            for fit in (yield from self.descend(start for start in starts if len(start) <= rank)):
                beam = beams.setdefault(fit.rank, [])
                if width == 1 or all(abs(fit.misfit - other.misfit) > _SETTINGS.same * fit.misfit for other in beam):
                    beam[:] = sorted([*beam, fit], key=lambda each: each.misfit)[:width]
        return beams[best(beam[0] for beam in beams.values()).rank]

    def _limited(self, steps: int) -> Self:
        return replace(self, max_iter=min(self.max_iter, steps))

    def _small(self, rank: int) -> bool:
        return self.samples * rank**2 <= _SETTINGS.small

    def clear(self, fit: Fit, gain: float) -> bool:
        """Whether a mode left out, which gains at most ``gain``, cannot take the place of one of the fit's own."""
        return not self.scarce(fit.rank) and fit.strength.min(initial=np.inf) > _SETTINGS.clear * gain

    def settled(self, fit: Fit, rank: int) -> Search[bool]:
        """Whether the fit is exact, or is clear, or leaves only noise in a long record."""
        if fit.exact or fit.rank < rank:
            return fit.exact
        if self.scarce(fit.rank) or self.regroupings(fit):
            return False
        if self.clear(fit, fit.misfit):  # no peak can gain more, so the periodogram is spared
            return True
        (found,) = yield from self.peaks([fit])
        noise_peak = fit.misfit / self.samples * (np.log(self.band / np.pi + 1).sum() + _SETTINGS.noise_margin)
        return self.clear(fit, found.gain) or (self.samples >= STEPS.long and found.gain < noise_peak)

    def accept(self, fit: Fit) -> Search[Fit]:
        """A fit that was refined to the final tolerance, finished only if it needs that."""
        return fit if fit.converged and not fit.exact else (yield from self.finish(fit))

    def finish(self, fit: Fit) -> Search[Fit]:
        """Refine in full, without the modes that an exact fit does not need."""
        fit = next(iter((yield from self.descend([fit.exponents], final=True))), fit)
        while fit.exact and fit.rank and fit.loss.min() <= _SETTINGS.negligible * np.abs(fit.coefficients).max() ** 2:
            starts = self.removals(fit, fit.rank - 1, 1) + self.removals(fit, fit.rank - 2, 1)
            smaller = best([fit, *(yield from self.descend(starts, final=True))])
            if smaller is fit:
                break
            fit = smaller
        return fit
