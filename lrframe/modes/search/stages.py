"""The search for the best modes of one series: starts, moves between local minima, and when to stop."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from lrframe.modes.least_squares.refinement import Fit
from lrframe.modes.sampling.record import Record, partners
from lrframe.modes.search.moves import Moves
from lrframe.modes.search.scheduler import Search
from lrframe.support.linear import Array

_BRIEF = 15  # steps for a start of a long record, before it is judged
LONG = 2000  # samples, from which the peaks of the periodogram are taken all at once
_CLEAR = 2.0  # a fit is clear when its weakest mode is this many times stronger than the best one left out


def best(fits: Iterable[Fit]) -> Fit:
    """The least misfit. Among exact fits, the fewest modes."""
    return min(fits, key=lambda fit: (0.0 if fit.exact else fit.misfit, fit.rank))


class Explorer(Moves):
    """The strategies that chain the moves."""

    def climb(self, levels: dict[int, list[Fit]], level: int, top: int, width: int, branch: int) -> Search[None]:
        """Add a mode to the ``width`` best fits of rank ``level``, and file the results under their ranks."""
        fits = levels.get(level, [])
        # Without a beam, try only peaks that the coarseness of the periodogram may have put in the wrong order.
        found = yield from self.peaks(fits, branch, 0.6 if width == 1 else 0.05)
        starts = [s for fit, p in zip(fits, found, strict=True) for s in self.additions(fit, p) if len(s) <= top]
        for fit in (yield from self.refine(starts)):
            rivals = levels.setdefault(fit.rank, [])
            if all(abs(fit.misfit - other.misfit) > 1e-4 * fit.misfit for other in rivals) or width == 1:
                rivals[:] = sorted([*rivals, fit], key=lambda f: f.misfit)[:width]

    def greedy(self, base: Fit, rank: int, width: int = 1, branch: int = 1) -> Search[list[Fit]]:
        """Grow ``base`` peak by peak in a beam. Return the best fits of the top ranks, or an exact one."""
        levels = {base.rank: [base]}
        for level in range(base.rank, rank):
            if any(fits[0].exact for fits in levels.values()):
                break
            yield from self.climb(levels, level, rank, width, branch)
        return levels[best(fits[0] for fits in levels.values()).rank]

    def harvest(self, rank: int, rounds: int, base: Fit | None = None) -> Search[list[Fit]]:
        """Take all the peaks that stand above the sidelobes at once. A long record needs few such rounds."""
        fit = base or (yield from self.empty())
        for left in reversed(range(rounds)):
            room = (rank - fit.rank) // (1 + self.real)
            count = max(room, 1) + (self.aliases > 1)
            found = yield from self.crop(fit, count)
            if self.aliases > 1 and len(found.gains) == count and found.gains[-1] > 0.6 * found.gains[0]:
                return []  # more peaks of one height than modes: some may be aliases
            new = found.exponents[:room]
            parts = [fit.exponents, new, new.conj()[: len(new) * self.real]]
            if self.real and (not room or found.gain > found.gains.max(initial=0)):
                parts = [fit.exponents, found.lone[:1] - 0.5 * self.damped]
            start = np.concatenate(parts)
            if len(start) == fit.rank or (len(start) < rank and not left):
                return []
            fits = yield from self.refine([start], final=len(start) == rank)
            if not fits or fits[0].rank == rank or fits[0].exact:
                return fits
            fit = fits[0]
        return []

    def renew(self, fits: list[Fit], rank: int) -> Search[list[Fit]]:
        """If the last fit is the best, replace all its modes that are weaker than the residual's highest peak."""
        if not fits or (fit := best(fits)) is not fits[-1] or not fit.rank:
            return []
        gain = (yield from self.peaks([fit]))[0].gain
        twin = partners(fit.exponents) if self.real else np.arange(fit.rank)
        weak = (fit.loss < gain) | (fit.strength == fit.strength.min())
        for base in (yield from self.refine([fit.exponents[~(weak | weak[twin])]])):
            return (yield from self.harvest(rank, 4, base))
        return []

    def exchange(self, fit: Fit, rank: int, breadth: int) -> Search[Fit]:
        """Trade the weakest modes for the residual's peaks for as long as the misfit falls."""
        for _ in range(4 + rank):
            if fit.exact:
                break
            (found,) = yield from self.peaks([fit], breadth, 0.05)
            if fit.rank == rank and self.clear(fit, found.gain) and not self.regroupings(fit):
                break
            room = self.samples // (1 + len(self.band))
            larger = [start for start in self.additions(fit, found) if len(start) <= max(room, rank)]
            grown = yield from self.refine(larger)
            starts = [s for big in grown if big.rank > rank for s in self.removals(big, rank, breadth + 1)]
            rivals = yield from self.refine([*starts, *self.regroupings(fit)])
            winner = best([fit, *rivals, *(big for big in grown if big.rank <= rank)])
            if winner.misfit > fit.misfit * (1 - 1e-3 / self.samples) and not winner.exact:
                return winner
            fit = winner
        return fit

    def clear(self, fit: Fit, gain: float) -> bool:
        """Whether a mode left out, which gains at most ``gain``, cannot take the place of one of the fit's own."""
        return not self.scarce(fit.rank) and fit.strength.min(initial=np.inf) > _CLEAR * gain

    def scarce(self, rank: int) -> bool:
        """Few samples with holes between them: the periodogram is then full of false peaks."""
        return self.coverage < 0.9 and self.samples < 16 * rank

    def settled(self, fit: Fit, rank: int) -> Search[bool]:
        if fit.exact or fit.rank < rank:
            return fit.exact
        if self.scarce(fit.rank) or self.regroupings(fit):
            return False
        if self.clear(fit, fit.misfit):
            return True
        gain = (yield from self.peaks([fit]))[0].gain
        # With nothing but noise left in a long record, more search could only trade one noise peak for another.
        noise = fit.misfit / self.samples * (np.log(self.band / np.pi + 1).sum() + 8)
        return self.clear(fit, gain) or (self.samples >= LONG and gain < noise)

    def finish(self, fit: Fit) -> Search[Fit]:
        """Refine in full, without the modes that an exact fit does not need."""
        fit = next(iter((yield from self.refine([fit.exponents], final=True))), fit)
        while fit.exact and fit.rank and fit.loss.min() <= 1e-12 * np.abs(fit.coefficients).max() ** 2:
            starts = [s for surplus in (1, 2) for s in self.removals(fit, fit.rank - surplus, 1)]
            smaller = best([fit, *(yield from self.refine(starts, final=True))])
            if smaller is fit:
                break
            fit = smaller
        return fit

    def search(self, rank: int, starts: Sequence[Array] = ()) -> Search[Fit]:
        """The best fit found with at most ``rank`` modes. Each stage runs only if the last left a doubt."""
        fits = (yield from self.refine(starts)) if len(starts) else []
        brief, long = replace(self, max_iter=min(self.max_iter, _BRIEF)), rank > 0 and self.samples >= LONG
        hasty = replace(self, max_iter=min(self.max_iter, _BRIEF if self.samples > 8 * LONG else 5))
        stages = [hasty.harvest(rank, 1)] * (long and self.coverage > 0.55)
        stages += [(brief if long else self).subspace(rank, final=True)] * (self.coverage > 0)
        stages += [brief.harvest(rank, 6)] * (long and self.coverage <= 0.55)
        stages += [brief.renew(fits, rank) for _ in range(4 * long)]
        for stage in stages:
            found = yield from stage
            fits += found
            if found and best(fits) is found[0] and (yield from self.settled(found[0], rank)):
                return found[0] if found[0].converged and not found[0].exact else (yield from self.finish(found[0]))
        if not any(fit.exact for fit in fits):
            base = yield from self.empty()
            small = self.samples * rank**2 <= 2**14
            if self.scarce(rank) and small:
                steady = yield from replace(self, damped=False).greedy(base, rank, 24, 8)
                fits += yield from self.refine(fit.exponents for fit in steady)
            if not any(fit.exact for fit in fits):
                fits += yield from self.greedy(base, rank, 1, self.aliases)
            doubt = not self.coverage and not (yield from self.settled(best(fits), rank))
            if not self.coverage and (doubt or small) and not best(fits).exact:
                fits += yield from self.subspace(rank, final=True)
        fits.append((yield from self.exchange(best(fits), rank, 2 if self.samples * rank**2 <= 2**14 else 1)))
        return (yield from self.finish(best(fits)))


def explorers(record: Record, *, damped: bool, tol: float | None, max_iter: int | None) -> list[Explorer]:
    """An explorer for each series of the record."""
    sampling, grid = record.sampling, record.sampling.box
    rows, columns = grid.window
    band = record.searched
    cells = grid.size if record.gridded else np.inf
    shifted = min(int(np.prod(rows)) // n * (n - 1) for n in rows)
    capacity = min(shifted, (int(np.prod(columns)) - len(record.known)) * record.values.shape[1])
    limits = capacity, tol or 1e-13, max_iter or 500
    return [
        Explorer(record.real, damped, sampling.nyquist, band, n, n / cells, *limits) for n in record.observed.tolist()
    ]
