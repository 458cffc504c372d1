"""Free modes as a `ModeModel`: Σ c_k exp(θ_k·u), with every exponent θ_k a parameter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from lrframe.modes.least_squares.refinement import DESCENT, Fit, best, refine, residuals
from lrframe.modes.models.base import Component, Estimate, Proposal, Show
from lrframe.modes.models.free.given_rank import GivenRank
from lrframe.modes.models.free.steps import STEPS
from lrframe.modes.plan import Plan
from lrframe.modes.search import ambiguity
from lrframe.modes.search.aliases import Alias, lowest_aliases, rival_alias
from lrframe.modes.search.esprit import has_offset
from lrframe.modes.search.peaks import Peaks, peaks, towering
from lrframe.modes.search.scheduler import Job, Search, run
from lrframe.modes.search.thresholds import cycle_threshold, lone_threshold, tries
from lrframe.sampling.gains import equalised
from lrframe.sampling.record import Record
from lrframe.support.linear import Array, Map


class _Settings(NamedTuple):
    rival: float = 0.6  # of the highest peak: a lower one may lie between bins, or the highest may be its alias
    faint: float = 0.2  # of the highest peak: a lone mode that seems to gain less is not tried
    in_tune: float = 1.0  # radians in the record: twice the standard error of a mode that is barely significant
    clearance: float = 6 * np.pi  # radians in the record, beyond which a line has fallen to its skirts
    widths: float = 4  # rates of decay, which a damped line needs beyond that
    fewest_screened: int = 100  # samples: fewer have too few bins to show the noise beside a peak
    hasty_steps: int = 6  # of a refinement that needs the size of the residual and not its last digits
    start_steps: int = 10  # a start that needs more is not near the minimum
    uncovered: float = 3  # times the misfit: a floor that lines have raised no more hides few others
    most_at_once: int = 32  # lines in one round of the first guess


_SETTINGS = _Settings()


def _peaks_of(record: Record, arguments: Sequence[tuple[Fit, Array]], count: int, damped: bool) -> list[Peaks]:
    rest = np.array([residual for _, residual in arguments])
    fitted = arguments[0][0].exponents[None] if len(arguments) == 1 else None  # a measured series comes alone
    return peaks(record, rest, record.searched[None], count=count, floor=_SETTINGS.rival, damped=damped, fitted=fitted)


def _towering(record: Record, fits: Sequence[Fit], damped: bool) -> list[tuple[Array, float]]:
    return towering(record, residuals(record, fits), _SETTINGS.most_at_once, damped)


def _are_apart(first: complex, second: complex) -> bool:
    return abs(first.imag - second.imag) > _SETTINGS.clearance + _SETTINGS.widths * (abs(first.real) + abs(second.real))


@dataclass(frozen=True)
class FreeModes(GivenRank):
    size: float  # the samples of each channel that a mode takes
    tries: float  # of the search for one
    highest: float  # on a line, the Nyquist rate of the grid that holds the samples or runs close to them
    measured: bool

    proof_obstacle: ClassVar[str] = ""

    @classmethod
    def of(
        cls, record: Record, damped: bool = True, tol: float | None = None, max_iter: int | None = None
    ) -> list[Self]:
        """One for each series of the record."""
        sampling, grid = record.sampling, record.sampling.box
        rows, columns = grid.window
        cells = grid.size if sampling.is_gridded else np.inf
        shifted = min(math.prod(rows) // n * (n - 1) for n in rows)
        capacity = min(shifted, (math.prod(columns) - len(record.known)) * record.values.shape[1])
        common: dict[str, Any] = {
            "real": record.real,
            "damped": damped,
            "tol": tol or DESCENT.tolerance,
            "max_iter": max_iter or DESCENT.max_steps,
            "nyquist": sampling.nyquist,
            "band": record.searched,
            "capacity": capacity,
            "size": record.unknowns(damped),
            "tries": tries(record.searched, damped),
            "highest": float(grid.nyquist[0]),
            "measured": sampling.is_measured,
        }
        series = zip(record.observed.tolist(), has_offset(record).tolist(), strict=True)
        return [cls(samples=count, coverage=count / cells, offset=offset, **common) for count, offset in series]

    @classmethod
    def each(cls, plan: Plan, record: Record) -> list[Self]:
        """The limits of a plan that iterates are those of its iteration."""
        return cls.of(record, plan.damped, *((None, None) if plan.iterated else (plan.tol, plan.max_iter)))

    def unknowns(self, component: Component | None = None) -> float:
        return self.size * (self.cycle_rank if component is None else len(component))

    @property
    def exponent_unknowns(self) -> float:
        return self.size

    def threshold(self, channels: float) -> float:
        return cycle_threshold(self.tries, channels)

    def thresholds(self, fit: Fit, components: list[Component], channels: float) -> list[float]:
        """A lone mode is sought in fewer places than a cycle, and so is an overtone of a cycle that is in the fit."""
        found, cycles = [self.threshold(channels)] * len(components), {}
        turns, losses = fit.exponents.imag.tolist(), fit.loss.tolist()
        for k, (first, *others) in enumerate(components):
            if self.real and not others:
                found[k] = lone_threshold(len(self.band), self.damped, channels, any(turns[first]))
            elif len(self.band) == 1 and abs(turns[first][0]) > 2 * np.pi:
                cycles[k] = losses[first], abs(turns[first][0])
        if len(cycles) > 1:  # the strongest cycle fixes the fundamental best, and must be one of its multiples
            strongest, slowest = max(cycles.values())[1], min(turn for _, turn in cycles.values())
            base, slack = strongest / max(round(strongest / slowest), 1), _SETTINGS.in_tune
            for k, (_, turn) in cycles.items() if abs(base - slowest) < slack < base / 4 else ():
                if turn > 1.5 * base and abs(turn - base * round(turn / base)) < slack:
                    found[k] = cycle_threshold(self.tries * 2 * slack / base, channels)
        return found

    @cached_property
    def is_well_observed(self) -> bool:
        """Through a measurement, a long record must have about as many samples as its band has cells."""
        if self.measured:
            return self.samples >= max(STEPS.long, STEPS.few_aliases * float(np.prod(self.band / np.pi)))
        return super().is_well_observed

    @cached_property
    def _shows_lines(self) -> bool:
        """Whether a peak of the periodogram is a mode, and its height is what that mode gains."""
        return len(self.band) == 1 and (self.is_well_observed or (self.measured and self.samples >= STEPS.long))

    def _is_clear_of(self, line: complex, others: list[complex]) -> bool:
        ends = [0, 1j * self.highest, -1j * self.highest] if self.real else [0]
        return all(_are_apart(line, other) for other in others + ends)

    def isolated(self, fit: Fit, components: list[Component]) -> list[bool]:
        if not self._shows_lines:
            return [False] * len(components)
        lines = fit.exponents[:, 0].tolist()
        return [self._is_clear_of(lines[k], lines[:k] + lines[k + 1 :]) for k, *_ in components]

    def propose(self, fit: Fit, residual: Array) -> Search[Proposal]:
        (found,) = yield [Job(_peaks_of, 0, (self.aliases, self.damped), (fit, residual))]
        reliable = self._shows_lines and self.samples >= _SETTINGS.fewest_screened
        if reliable:  # a mode beside one that is fitted gains more than its peak shows, since the other then moves
            lines, peak = fit.exponents[:, 0].tolist(), complex(found.exponents[0, 0])
            reliable = all(abs(line.imag) > 2 * np.pi and _are_apart(line, peak) for line in lines)
        return Proposal(found, self.cycle_rank * found.gain, reliable)

    def extend(
        self, fit: Fit, proposals: Sequence[Proposal], top: int, tol: float, whiten: Map | None
    ) -> Search[list[Fit]]:
        """The best fit with one more pair, and the best with one more lone mode."""
        found = [proposal.places for proposal in proposals]
        starts = (s for own in found for s in self.additions(fit, own, int(own.lone_gain > _SETTINGS.faint * own.gain)))
        steps, leaders = STEPS.rough[1], []
        fits = yield from self.refine((start for start in starts if len(start) <= top), tol, steps, whiten)
        for rank in sorted({fit.rank for fit in fits}):
            leader = best(fit for fit in fits if fit.rank == rank)
            leaders.append(best([leader, *(yield from self.refine(self.regroupings(leader), tol, steps, whiten))]))
        return leaders

    def as_lone(self, fit: Fit, component: Component) -> Array | None:
        """The mode that is real alone, if a pair is close to one: at frequency zero, or at the Nyquist rate."""
        if len(component) == 1:
            return None
        lone = []
        for exponent, nyquist in zip(fit.exponents[component[0]].tolist(), self.nyquist.tolist(), strict=True):
            turns = round(exponent.imag / nyquist)
            if abs(exponent.imag - (turns * nyquist if turns else 0)) > np.pi + abs(exponent.real):
                return None
            lone.append(complex(exponent.real, nyquist if turns % 2 else 0))
        return np.array([lone])

    def simplifies(self, fit: Fit, component: Component) -> bool:
        return self.as_lone(fit, component) is not None

    def without(self, fit: Fit, components: list[Component], gone: Component) -> list[Array]:
        """For a pair that hardly oscillates, also with a lone mode in its place."""
        (start,), lone = super().without(fit, components, gone), self.as_lone(fit, gone)
        return [start] if lone is None else [start, np.concatenate([start, lone])]

    def first_guess(self, empty: Fit, top: int) -> Search[list[Fit]]:
        """Add all the peaks that tower over the bins around them, in rounds: each uncovers weaker ones."""
        fit = empty
        while self._shows_lines and self.samples >= _SETTINGS.fewest_screened and not fit.exact:
            ((found, beneath),) = yield [Job(_towering, fit.rank, (self.damped,), fit)]
            lines, new = fit.exponents[:, 0].tolist(), list[complex]()
            for line in found.tolist():
                if all(_are_apart(1j * line.imag, 1j * other.imag) for other in lines + new):
                    new.append(line)
            new = new[: (top - fit.rank) // self.cycle_rank]
            starts = [self.paired(fit, np.array(new)[:, None])] if new else []
            if not (fits := (yield from self.refine(starts, self.tol, min(self.max_iter, _SETTINGS.start_steps)))):
                break
            (fit,) = fits
            if not self.measured and fit.misfit < beneath < _SETTINGS.uncovered * fit.misfit:
                break
        return [] if fit is empty else [fit]

    def doubled(self, fit: Fit, count: int) -> Search[list[Fit]]:
        found = (yield from self.pick_peaks(fit, count)).exponents
        starts = [self.paired(fit, found)] if len(found) else []
        return (yield from self.refine(starts, 0.5 / self.samples, _SETTINGS.hasty_steps))

    def afresh(self, rank: int) -> Search[list[Fit]]:
        hasty = replace(self, tol=0.5 / self.samples, max_iter=_SETTINGS.hasty_steps)
        return (yield from hasty.subspace(min(rank, self.capacity), final=True)) if self.coverage == 1 else []

    def rearranged(self, fit: Fit, doubtful: list[Component]) -> Search[list[Fit]]:
        """By ESPRIT. A decay has no peak, so a pair may stand in for one: one mode less is then tried too."""
        if all(self.isolated(fit, doubtful)):
            return []
        fewer = (yield from self.subspace(fit.rank - 1)) if self.real and not fit.exponents.imag.any(1).all() else []
        return fewer + (yield from self.subspace(fit.rank))

    def with_line(self, fit: Fit, turns: float) -> Array:
        return self.paired(fit, np.array([[1j * turns]]))

    def search(self, rank: int, starts: Sequence[Array] = ()) -> Search[Fit]:
        """Through a measurement, a fit of the equalised record comes first, and is accepted if it leaves no doubt."""
        if not (self.measured and rank and self.damped and (self.tol, self.max_iter) == DESCENT[:2]):
            return (yield from super().search(rank, starts))
        (pilots,) = yield [Job(_pilots, rank, (rank,), None)]
        fits = yield from self.refine([*starts, *pilots], self.tol, _SETTINGS.start_steps)
        if fits and (yield from self.settled(best(fits), rank)):
            return (yield from self.accept(best(fits)))
        return (yield from super().search(rank, [fit.exponents for fit in fits]))

    def preferred(self, record: Record, row: int, estimate: Estimate, lengths: Array) -> Estimate:
        """Each mode at its lowest alias."""
        fit = estimate.fit
        if self.measured:
            if self.is_well_observed:  # the band holds no aliases
                return estimate
            own = replace(estimate.within(record.take(np.array([row]))), whiten=estimate.whiten)
            if (moved := ambiguity.lowest(own, fit, self.damped)) is fit:
                return estimate
            return estimate._replace(fit=run(replace(own, whiten=None), [self.finish(moved)])[0], whiten=None)
        if (len(self.band) == 1 and self.coverage > 0.5) or (
            lowest := lowest_aliases(record, row, fit.exponents, lengths)
        ) is None:
            return estimate
        (moved,) = refine(
            estimate.within(record.take(np.array([row]))), lowest[None], damped=self.damped, tol=1, max_iter=0
        )
        if moved.misfit > fit.misfit * (1 + 1e-6) + 1e-20 * record.energy[row]:
            return estimate
        return estimate._replace(fit=moved._replace(iterations=fit.iterations, converged=fit.converged), whiten=None)

    def rival(self, record: Record, row: int, estimate: Estimate, residual: Array, limited: bool) -> Alias | None:
        if not estimate.fit.rank or (record.sampling.is_grid and self.is_well_observed):
            return None
        own = record.take(np.array([row]))
        if not self.measured:
            return rival_alias(own, estimate.fit, residual, damped=self.damped, limited=limited)
        found = ambiguity.alias(replace(own, whiten=estimate.whiten), estimate.fit, damped=self.damped, limited=limited)
        if found is not None:
            return Alias(self._shown(found.found), self._shown(found.turns))
        gappy = own.observed[0] < STEPS.few_aliases * own.sampling.size and own.sampling.centres is not None
        return rival_alias(own, estimate.fit, residual, damped=self.damped, limited=True) if gappy else None

    def _shown(self, turns: Array) -> Array:
        return turns * np.sign(turns[np.abs(turns).argmax()]) if self.real else turns

    def remarks(self, record: Record, row: int, estimate: Estimate, show: Show) -> list[str]:
        own = replace(record.take(np.array([row])), whiten=estimate.whiten) if self.measured else None
        if own is None or (turns := ambiguity.amplified(own, estimate.fit)) is None:
            return []
        return [f"The data hardly show the large mode at frequency {show(self._shown(turns))}: lower the rank or fmax."]


def _pilots(record: Record, arguments: Sequence[None], rank: int) -> list[list[Array]]:
    """A first fit of each equalised record. No search follows, which would chase what the filter's ends leave."""

    def pilot(model: FreeModes) -> Search[list[Array]]:
        fits = (yield from model.from_peaks(rank)) if model.samples >= STEPS.long else []
        return [fit.exponents for fit in fits or (yield from model.subspace(min(rank, model.capacity)))]

    surrogate = equalised(record)
    return run(surrogate, [pilot(model) for model in FreeModes.of(surrogate, max_iter=_SETTINGS.start_steps)])
