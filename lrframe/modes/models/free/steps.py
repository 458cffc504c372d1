"""The single steps of a search for free modes: refine a start, find peaks, and add, drop or regroup modes.

A start is an array of exponents ``(K, d)``. For real data they come in conjugate pairs, or are real alone.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.least_squares.refinement import Fit, refine, residuals
from lrframe.modes.models.base import Component, ModeModel
from lrframe.modes.search.esprit import esprit
from lrframe.modes.search.peaks import Peaks, peaks, pick_peaks
from lrframe.modes.search.scheduler import Job, Search
from lrframe.sampling.base import partners
from lrframe.sampling.record import Record
from lrframe.support.linear import Array, Map


class StepSettings(NamedTuple):
    long: int = 2000  # samples, from which the peaks of the periodogram are sharp enough to be taken all at once
    dense: float = 0.55  # coverage, above which ESPRIT gives a useful start with zeros in the gaps
    few_aliases: float = 0.75  # coverage, above which no alias comes near the height of its mode
    few_holes: float = 0.9  # coverage, from which even a short record has no false peaks
    samples_a_mode: int = 16  # under which holes give false peaks, and a spline cannot follow the modes
    rough: tuple[float, int] = (1e-5, 25)  # the tolerance and the step limit while candidates are compared


STEPS = StepSettings()


def _refine(
    record: Record, starts: Sequence[tuple[Array, float]], whiten: Map | None, damped: bool, steps: int
) -> list[Fit]:
    exponents, tolerances = map(np.array, zip(*starts, strict=True))
    record = record if whiten is None else replace(record, whiten=whiten)
    return refine(record, exponents, damped=damped, tol=tolerances, max_iter=steps)


def _esprit(record: Record, _: Sequence[None], rank: int, levelled: bool) -> list[Array]:
    starts = esprit(record, rank, levelled)
    if record.floor is None:
        return starts
    return [start[(np.abs(start.imag) >= record.floor).all(1)] for start in starts]


def _peaks(
    record: Record, arguments: Sequence[tuple[Fit, Array]], count: int, floor: float, damped: bool
) -> list[Peaks]:
    fits, bands = zip(*arguments, strict=True)
    residual, fitted = residuals(record, fits), np.array([fit.exponents for fit in fits])
    return peaks(record, residual, np.array(bands), count=count, floor=floor, damped=damped, fitted=fitted)


def _pick_peaks(record: Record, arguments: Sequence[tuple[Fit, Array]], count: int, damped: bool) -> list[Peaks]:
    fits, bands = zip(*arguments, strict=True)
    return pick_peaks(record, residuals(record, fits), np.array(bands), count, damped)


@dataclass(frozen=True)
class Steps(ModeModel):
    nyquist: Array  # (d,): half the period of Im θ, if the sampling has one
    band: Array  # (d,): the largest |Im θ| to try
    coverage: float  # the share of the grid that is observed, 0 off a grid
    capacity: int  # the highest rank that ESPRIT can give
    offset: bool  # the series has gaps, and a mean that holds most of its energy

    @property
    def is_well_observed(self) -> bool:
        return self.coverage > STEPS.few_aliases

    @property
    def aliases(self) -> int:
        """How many peaks to try for each new mode. Gaps give a mode aliases of nearly its own height."""
        return 1 if self.is_well_observed else 8 if self.samples <= STEPS.long else 4

    def scarce(self, rank: int) -> bool:
        """Few samples with holes between them: the periodogram is then full of false peaks."""
        return self.coverage < STEPS.few_holes and self.samples < STEPS.samples_a_mode * rank

    def conjugates(self, fit: Fit) -> Array:
        """The index of the mode that must come and go with each."""
        return partners(fit.exponents) if self.real else np.arange(fit.rank)

    def components(self, fit: Fit) -> list[Component]:
        """For real data, the pairs and the lone modes."""
        if not self.real:
            return [[k] for k in range(fit.rank)]
        found: list[Component] = []
        unpaired: dict[tuple[complex, ...], Component] = {}
        for k, exponent in enumerate(fit.exponents.tolist()):
            if (component := unpaired.pop(tuple(part.conjugate() for part in exponent), None)) is None:
                found.append(unpaired.setdefault(tuple(exponent), [k]))
            else:
                component.append(k)
        return found

    def parameters(self, fit: Fit | None, keep: Sequence[Component] | None = None) -> Array:
        if fit is None:
            return np.zeros((0, len(self.band)), complex)
        return fit.exponents if keep is None else fit.exponents[sorted(k for component in keep for k in component)]

    def refine(self, starts: Iterable[Array], tol: float, steps: int, whiten: Map | None = None) -> Search[list[Fit]]:
        fits = yield [Job(_refine, len(start), (whiten, self.damped, steps), (start, tol)) for start in starts]
        return [fit for fit in fits if fit.misfit < np.inf]

    def descend(self, starts: Iterable[Array], *, final: bool = False) -> Search[list[Fit]]:
        """Refine roughly, or to the model's own tolerance."""
        return self.refine(starts, *((self.tol, self.max_iter) if final else STEPS.rough))

    def paired(self, fit: Fit, exponents: Array) -> Array:
        """The start with these further oscillations ``(m, d)``."""
        return np.concatenate([fit.exponents, exponents, exponents.conj()] if self.real else [fit.exponents, exponents])

    def peaks(self, fits: Iterable[Fit], count: int = 1, floor: float = 0.0) -> Search[list[Peaks]]:
        return (yield [Job(_peaks, fit.rank, (count, floor, self.damped), (fit, self.band)) for fit in fits])

    def pick_peaks(self, fit: Fit, count: int) -> Search[Peaks]:
        return (yield [Job(_pick_peaks, fit.rank, (count, self.damped), (fit, self.band))])[0]

    def subspace(self, rank: int, *, final: bool = False, levelled: bool = False) -> Search[list[Fit]]:
        """The fit that ESPRIT leads to, where the sampling allows it. ``levelled`` puts the mean in the gaps."""
        smooth = len(self.band) == 1 and not self.coverage and not self.scarce(rank)
        if not (smooth or self.coverage > STEPS.dense) or not 0 < rank <= self.capacity:
            return []
        (start,) = yield [Job(_esprit, rank, (rank, levelled), None)]
        inside = (np.abs(start.imag) <= self.band * (1 + 1e-12)).all(1)
        return (yield from self.descend([start[inside]], final=final))

    def additions(self, fit: Fit, found: Peaks, lone: int = 1) -> list[Array]:
        """Starts with one more mode: a peak, which for real data is a pair, or a lone real mode."""
        new = [np.array([e, e.conj()] if self.real else [e]) for e in found.exponents[found.gains > 0]]
        return [np.concatenate([fit.exponents, e]) for e in (*new, *found.lone[:lone, None])]

    def removals(self, fit: Fit, rank: int, count: int) -> list[Array]:
        """Up to ``count`` starts of exactly ``rank`` modes, each without some of the fit's weakest."""
        twin = self.conjugates(fit)
        groups = [{k, twin[k]} for k in np.argsort(fit.loss) if k <= twin[k]]
        surplus, starts = fit.rank - rank, []
        for first in range(len(groups)):
            gone: set[int] = set()
            for group in groups[first:]:
                if len(gone) + len(group) <= surplus:
                    gone |= group
            if len(gone) == surplus and groups[first] <= gone:
                starts.append(np.delete(fit.exponents, list(gone), 0))
            if len(starts) == count:
                break
        return starts

    def regroupings(self, fit: Fit) -> list[Array]:
        """For real data: a pair that has hardly a frequency as two lone modes."""
        if not (self.real and self.damped):
            return []
        exponents, starts = fit.exponents, []
        turns = np.abs(exponents.imag)
        width = 1 + 0.3 * np.abs(exponents.real)  # of a mode's peak
        slow = (np.minimum(turns, np.abs(self.nyquist - turns)) < width).all(1)
        for k in np.flatnonzero(slow):
            if (twin := partners(exponents)[k]) > k:
                centre = exponents[k].real + 1j * np.where(turns[k] > self.nyquist / 2, self.nyquist, 0)
                starts.append(exponents.copy())
                starts[-1][[k, twin]] = centre - width[k], centre + width[k]
        return starts
