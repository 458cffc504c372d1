"""Harmonic series as a `ModeModel`: the peaks of the harmonic periodogram and their relatives, ranked by the whole fit.

A fraction f/k of a frequency holds the harmonics of f too, and fits at least as well. It gives way to f unless its
other harmonics pass an F test.

Without damping, the model of one fundamental is that of astropy's `LombScargle` with ``nterms``, and with channels that
of its `LombScargleMultiband` with no shared base.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from lrframe.modes.least_squares.refinement import DESCENT, Fit, best
from lrframe.modes.models.base import Component, Estimate, Proposal, Show
from lrframe.modes.models.free.model import FreeModes
from lrframe.modes.models.free.steps import STEPS
from lrframe.modes.models.harmonic.scan import strongest
from lrframe.modes.models.harmonic.series import SERIES, Series
from lrframe.modes.plan import Plan
from lrframe.modes.search.aliases import Alias, window_peaks
from lrframe.modes.search.peaks import peaks
from lrframe.modes.search.scheduler import Search, at_once
from lrframe.modes.search.thresholds import FALSE_ALARM, FALSE_MEAN, TRIES, chance_gain, chance_ratio
from lrframe.sampling.record import Record
from lrframe.support.linear import Array, Map


class _Settings(NamedTuple):
    candidates: int = 16  # peaks of the scan that are refined
    floor: float = 0.7  # of the highest peak: a lower one cannot overtake it, since the scan loses under a fifth
    damped_peaks: int = 3  # of the plain periodogram through decaying windows, each of which may be any harmonic
    rough: float = 1e-4  # the tolerance that can rank candidates
    rough_steps: int = 4  # and the steps; twice as many with damping
    finalists: int = 3  # the best candidates, which go on to their minima
    final_steps: int = 60
    contends: float = 0.8  # of the best candidate's gain, for a finalist
    tied: float = 1e-9  # of the misfit: its rounding
    longer: float = 1e-3  # the chance that noise passes for the harmonics that make a period longer
    clear: float = 1e-5  # the same chance, below which those harmonics leave no doubt
    ladder: int = 16  # slow starts for a signal that decays so fast that its harmonics merge
    sweeps: int = 3  # at most, in which each fundamental is sought again beside the others
    many: int = 4  # fundamentals, from which they hardly mislead each other's search, and joint steps are costly
    unrepeated: float = 2  # times the threshold, for a wave that does not repeat: it can stand in for red noise
    rivals: int = 8  # for each fundamental: the best of the others that its search tried


_SETTINGS = _Settings()


def _beside(others: Array, candidates: Array) -> Array:
    return np.column_stack([np.tile(others, (len(candidates), 1)), candidates])


def _band(plan: Plan, record: Record) -> tuple[float, float]:
    low, high = max(2 * np.pi * float(plan.limits[0][0]), SERIES.slowest), float(record.searched[0])
    if low >= high:
        scale = 2 * np.pi * plan.geometry.lengths[0]
        raise ValueError(
            f"No fundamental can lie from {low / scale:.4g} (fmin, or half a cycle in the record) to "
            f"{high / scale:.4g} (fmax, or the Nyquist rate of an even grid). Lower fmin or raise fmax."
        )
    return low, high


@dataclass(frozen=True)
class HarmonicModes(Series):
    lines: FreeModes  # the same series' free modes, which give a first guess
    tried: list[tuple[complex, Array]] = field(default_factory=list)  # each fundamental found, and its runners-up

    subject: ClassVar[str] = "periodic signal"
    frequency_name: ClassVar[str] = "Fundamental"
    proof_obstacle: ClassVar[str] = "with harmonics"
    fits_channels_apart: ClassVar[bool] = True

    @classmethod
    def each(cls, plan: Plan, record: Record) -> list[Self]:
        held = np.r_[np.zeros(int(record.has_constant)), plan.fixed[:, 0]]
        own = plan.harmonics, _band(plan, record), plan.noise == "white", held
        found = []
        for row, lines in enumerate(FreeModes.each(plan, record)):
            series = record.take(np.array([row]))
            samples = round(series.by_channel.observed.mean())
            found.append(cls(record.real, plan.damped, samples, lines.tol, lines.max_iter, series, *own, lines))
        return found

    @classmethod
    def takes_mean(cls, plan: Plan) -> bool:
        return plan.real and bool((plan.rank or 0) % 2)

    def on(self, record: Record, row: int) -> Self:
        held = np.r_[np.zeros(int(record.has_constant)), self.held[self.held != 0]]
        return replace(self, record=record.take(np.array([row])), held=held)

    @property
    def is_well_observed(self) -> bool:
        return self.lines.is_well_observed and self.record.channel_weights is None

    def threshold(self, channels: float) -> float:
        """The highest harmonic sets the width of a peak, and so the number of tries."""
        cycles = (self.band[1] - self.band[0]) / (2 * np.pi) * (1 if self.real else 2)
        tries = max(cycles, 1) * TRIES.between_bins * self.harmonics * (TRIES.dampings if self.damped else 1)
        return chance_gain(FALSE_ALARM / tries, channels, 2 * self.harmonics)

    def thresholds(self, fit: Fit, components: list[Component], channels: float) -> list[float]:
        factors = np.where(np.abs(fit.ties.fundamentals.imag) < SERIES.repeats, _SETTINGS.unrepeated, 1)
        return (factors * self.threshold(channels)).tolist()

    def isolated(self, fit: Fit, components: list[Component]) -> list[bool]:
        """Among few fundamentals, one may have taken the lines of several."""
        if len(fit.ties.fundamentals) < _SETTINGS.many or not self.is_well_observed:
            return [False] * len(components)
        return [bool(abs(fit.exponents[k, 0].imag) > SERIES.repeats) for k, *_ in components]

    def settled(self, starts: Array) -> list[Fit]:
        """The minima from ``starts (B, K)``, best first."""
        return self.descend(starts, DESCENT.tolerance, _SETTINGS.final_steps)

    def _proposal(self, residual: Array) -> Proposal:
        record = self.record
        long = self.is_well_observed and self.samples >= STEPS.long
        limits = _SETTINGS.candidates, _SETTINGS.floor, long or record.sampling.is_measured
        turns, gain = strongest(record, residual, self.harmonics, self.band, *limits)
        starts = np.zeros(0, complex)
        if self.damped:
            apart = record.by_channel
            rest = residual.reshape(apart.values.shape)
            loudest = np.array([apart.misfit(rest).argmax()])
            options = {"count": _SETTINGS.damped_peaks, "floor": 0, "damped": True}
            (lines,) = peaks(apart.take(loudest), rest[loudest], record.searched[None], **options)  # type: ignore[arg-type]
            decaying = (lines.gains * self.cycle_rank * self.harmonics > gain * long) & (
                lines.exponents[:, 0].real != 0
            )
            starts = np.r_[(lines.exponents[decaying] / self.orders).ravel(), self._ladder(lines.exponents[0, 0].real)]
            gain = max(gain, self.cycle_rank * lines.gain)
        return Proposal((np.r_[1j * turns, starts[self.within(starts)]], residual), gain, long)

    def propose(self, fit: Fit, residual: Array) -> Search[Proposal]:
        return at_once(self._proposal(residual))

    def _ladder(self, rate: float) -> Array:
        """Starts at the lowest frequencies, where the harmonics of a signal that decays at this rate merge."""
        if abs(rate) < np.pi:
            return np.zeros(0, complex)
        turns = abs(rate) / 2 * np.arange(1, _SETTINGS.ladder + 1)
        return rate / 2 + 1j * (turns if self.real else np.r_[turns, -turns])

    def _relatives(self, fundamental: complex, tried: Array) -> Array:
        """The multiples and fractions of a fundamental that share some of its harmonics, and have not been tried."""
        relatives = self.lowest(fundamental * np.r_[self.orders[1:], 1 / self.orders[1:], 2 / 3, 3 / 2])
        new = (np.abs(relatives[:, None] - tried) > SERIES.coincident / self.harmonics).all(1)
        return relatives[new & self.within(relatives)]

    def _slowest_alike(self, fits: list[Fit]) -> Fit:
        """Of the best fits, and those in which another of its harmonics serves as the last fundamental, the slowest.

        They differ only in a cycle of a whole number of samples.
        """

        def slowest(some: list[Fit], limit: float) -> Fit | None:
            return min(
                (f for f in some if f.misfit <= limit), key=lambda f: abs(f.ties.fundamentals[-1].imag), default=None
            )

        fit = slowest(fits, fits[0].misfit * (1 + _SETTINGS.tied) + self.rounding(fits[0])) or fits[0]
        own = fit.ties.fundamentals[-1]
        slower = own.real + self.lowest(1j * own.imag * self.orders)
        slower = slower[(np.abs(slower.imag) < abs(own.imag) - SERIES.coincident) & self.within(slower)]
        slower = slower[self.coincide(1j * np.outer(slower.imag, self.orders), np.array(1j * own.imag)).any(1)]
        limit = max(fit.misfit, self.rounding(fit)) * chance_ratio(_SETTINGS.longer, 1, self.spare(fit.ties.present))
        return slowest(self.settled(_beside(fit.ties.fundamentals[:-1], slower)), limit) or fit

    def _true_multiple(self, fit: Fit, indices: Sequence[int], chance: float) -> list[int]:
        """For these fundamentals, the largest k for which their harmonics are noise, but for the multiples of k."""
        (whiten, share), (fundamentals, present, _) = self.noise(fit), fit.ties
        judged, found = self.whitened(whiten), [1] * len(indices)
        if (whole := judged.at(fundamentals, present)).misfit == np.inf:  # whitening has made the columns dependent
            judged, whole = self, fit
        least, spare = max(whole.misfit, self.rounding(fit)), share * self.spare(present)
        for place, index in enumerate(indices):
            first = int(present[:index].sum())
            for k in self.orders[:0:-1][present[index, :0:-1]].tolist():
                fewer = present.copy()
                fewer[index] &= self.orders % k == 0
                parameters = 2 * self.channels * int(present.sum() - fewer.sum())
                limit = least * chance_ratio(chance / (self.harmonics - 1), share * parameters, spare)
                if least + whole.loss[first] <= limit and judged.at(fundamentals, fewer).misfit <= limit:
                    found[place] = k
                    break
        return found

    def _shortest_period(self, fit: Fit, index: int) -> Fit:
        (multiple,), start = self._true_multiple(fit, [index], _SETTINGS.longer), fit.ties.fundamentals.copy()
        start[index] *= multiple
        start = self.lowest(start)
        return next(iter(self.settled(start[None])), fit) if multiple > 1 and self.within(start)[index] else fit

    def _another(self, fit: Fit, proposals: Sequence[Proposal] = ()) -> Fit | None:
        """The best fit with one more fundamental. Beside many others, it is ranked on what they leave."""
        proposals = proposals or [self._proposal(self.left_by(fit))]
        others, candidates = fit.ties.fundamentals, np.concatenate([own.places[0] for own in proposals])
        ranked, before = self, fit
        if len(others) >= _SETTINGS.many:
            held = np.r_[self.held, fit.exponents[:, 0]]
            ranked = replace(self, record=replace(self.record, values=proposals[0].places[1][None]), held=held)
            before = ranked.at(others[:0])
        kept, steps = before.ties.fundamentals, _SETTINGS.rough_steps * (1 + self.damped)
        if not (fits := ranked.descend(_beside(kept, candidates), _SETTINGS.rough, steps)):
            return None
        relatives = self._relatives(fits[0].ties.fundamentals[-1], np.array([f.ties.fundamentals[-1] for f in fits]))
        fits = sorted(fits + ranked.descend(_beside(kept, relatives), _SETTINGS.rough, steps), key=lambda f: f.misfit)
        limit = fits[0].misfit + (1 - _SETTINGS.contends) * abs(before.misfit - fits[0].misfit)
        finalists = np.array([own.ties.fundamentals for own in fits[: _SETTINGS.finalists] if own.misfit <= limit])
        new = ranked._shortest_period(ranked._slowest_alike(ranked.settled(finalists) or fits), len(kept))
        self.tried.append((new.ties.fundamentals[-1], np.array([own.ties.fundamentals[-1] for own in fits])))
        return new if ranked is self else self.at(np.r_[others, new.ties.fundamentals])

    def extend(
        self, fit: Fit, proposals: Sequence[Proposal], top: int, tol: float, whiten: Map | None
    ) -> Search[list[Fit]]:
        if fit.rank + self.cycle_rank > top:
            return []
        judged = replace(self, record=replace(self.record, whiten=whiten), white=True) if whiten else self
        new = judged._another(judged.at(fit.ties.fundamentals), proposals)
        if new is not None and len(new.ties.fundamentals) < _SETTINGS.many and whiten is None:
            new = self._revised(new)
        return (yield from self.refine([new.ties.fundamentals] if new else [], tol, STEPS.rough[1], whiten))

    def _regrouped(self, fit: Fit) -> Fit:
        """A fundamental may have taken lines of several signals. Try the overtones of the last but one for it."""
        found, fundamentals = fit, fit.ties.fundamentals
        for overtone in self.lowest(fundamentals[-2] * self.orders[1:]):
            start = np.r_[fundamentals[:-2], overtone]
            for fewer in self.settled(start[None]) if self.within(start).all() else []:
                if (new := self._another(fewer)) and new.misfit < found.misfit * (1 - DESCENT.better):
                    found = new
        return found

    def _revised(self, fit: Fit) -> Fit:
        """Seek each fundamental again beside the others, which may have misled its search, while that helps."""
        if (count := len(fit.ties.fundamentals)) < 2:
            return fit
        rows = len(self.record.known) + np.array(self.components(fit)[-2])
        if not fit.exact and np.linalg.norm(fit.coefficients[rows[: len(rows) // self.cycle_rank]], axis=1).argmax():
            fit = self._regrouped(fit)  # an overtone is stronger than its fundamental
        for _ in range(_SETTINGS.sweeps):
            before = fit.misfit
            for _ in range(count):  # each in turn goes from the front to the back
                new = self._another(self.at(fit.ties.fundamentals[1:]))
                kept = new and new.misfit <= fit.misfit * (1 + DESCENT.better)
                fit = new if new and kept else self.at(np.roll(fit.ties.fundamentals, -1))
            if fit.misfit >= before * (1 - DESCENT.better) - self.rounding(fit):
                break
        for index in range(count):
            fit = self._shortest_period(fit, index)
        return fit

    def _grouped(self, lines: Array) -> Array:
        """The fewest fundamentals whose harmonics are these lines, found greedily. Of two alike, the faster counts."""
        options = (lines / self.orders[:, None]).ravel()
        options = options[self.within(options)]
        options = options[np.argsort(-np.abs(options.imag))]
        waves = 1j * np.multiply.outer(options.imag, self.orders)[..., None]
        covers, chosen = (np.abs(waves - 1j * lines.imag) < SERIES.coincident).any(1), []
        while covers.any():
            chosen.append(int(covers.sum(1).argmax()))
            covers = covers & ~covers[chosen[-1]]
        return options[chosen]

    def first_guess(self, empty: Fit, top: int) -> Search[list[Fit]]:
        """Where free modes show many separate signals, the fundamentals of those."""
        if self.record.channel_weights is not None:
            return []
        for fit in (yield from self.lines.first_guess(empty._replace(ties=None), top * self.harmonics)):
            lines = self.lowest(fit.exponents[[k for k, *_ in self.lines.components(fit)], 0])
            if len(start := self._grouped(lines)[: top // self.cycle_rank]) >= _SETTINGS.many:
                return self.descend([start], self.tol, min(self.max_iter, 2 * _SETTINGS.rough_steps))
        return []

    def search(self, rank: int, starts: Sequence[Array] = ()) -> Search[Fit]:
        fit = yield from self.empty()
        if rank >= _SETTINGS.many * self.cycle_rank:
            fit = next(iter((yield from self.first_guess(fit, rank))), fit)
        while fit.rank + self.cycle_rank <= rank and not fit.exact and (new := self._another(fit)):
            fit = self._revised(new) if len(new.ties.fundamentals) <= _SETTINGS.many else new
        return (
            yield from self.finish(
                best([fit, *(own for own in self.settled(np.array(starts)) if own.rank == fit.rank)])
            )
        )

    def _same_peak(self, first: Array, second: complex) -> Array:
        """Whether fundamentals lie within half a bin at the highest harmonic, or within the width of their line."""
        apart = np.abs(self.lowest(first).imag - self.lowest(np.array(second)).imag)
        return apart < np.pi / self.harmonics + abs(second.real)

    def _rival_among(self, fit: Fit, index: int, candidates: Array, share: float) -> complex | None:
        """The first of these that the data cannot reject in place of a fundamental, and that is no fraction of it."""
        own = fit.ties.fundamentals[index]

        def differs(others: Array) -> Array:
            return np.logical_not(self._same_peak(np.multiply.outer(others, self.orders), own).any(-1))

        starts = np.tile(fit.ties.fundamentals, (int(differs(candidates).sum()), 1))
        starts[:, index] = candidates[differs(candidates)]
        margin = chance_ratio(FALSE_ALARM, 2, share * self.spare(fit.ties.present))
        limit = max(fit.misfit, self.rounding(fit)) * margin
        rough = self.descend(starts, 1 / (self.samples * self.channels), _SETTINGS.rough_steps)
        for other in self.settled(
            np.array([each.ties.fundamentals for each in rough if each.misfit <= limit * margin])
        ):
            if other.misfit <= limit and differs(other.ties.fundamentals[index]):
                return complex(other.ties.fundamentals[index])
        return None

    def rival(self, record: Record, row: int, estimate: Estimate, residual: Array, limited: bool) -> Alias | None:
        """Among the runners-up of each fundamental, and off a grid among its aliases above the band."""
        sampling, weights = self.record.sampling, self.record.by_channel.weights
        if not estimate.fit.rank or (self.is_well_observed and self.samples >= STEPS.long):
            return None
        fit = self.at(estimate.fit.ties.fundamentals)
        share = self.noise(fit)[1] if self.channels > 1 else 1.0
        for index, own in enumerate(fit.ties.fundamentals):
            tried = [others for found, others in self.tried if self._same_peak(np.array(found), own)]
            if tried and (rival := self._rival_among(fit, index, tried[-1][: _SETTINGS.rivals], share)) is not None:
                return Alias(np.array([own.imag]), np.array([rival.imag]))
            if not (limited or sampling.is_gridded or sampling.is_measured):
                shifts = window_peaks(
                    sampling, np.ones(sampling.size) if weights is None else weights.sum(0), wide=True
                )
                aliases, wide = (
                    self.lowest(own + 1j * np.r_[shifts, -shifts]),
                    replace(self, band=(self.band[0], np.inf)),
                )
                if (rival := wide._rival_among(fit, index, aliases[~self.within(aliases)], share)) is not None:
                    return Alias(np.array([own.imag]), np.array([rival.imag]), searched=False)
        return None

    def _lacks_mean(self, fit: Fit) -> bool:
        """Whether the record has no constant, and one would gain more than noise gives."""
        if self.record.has_constant:
            return False
        centred, (fundamentals, present, _) = replace(self, record=self.record.with_constant()), fit.ties
        allowed = chance_ratio(FALSE_MEAN, self.channels * (1 if self.real else 2), centred.spare(present))
        return fit.misfit / allowed > max(centred.at(fundamentals, present).misfit, self.rounding(fit))

    def _about(self, own: complex, multiple: int, show: Show) -> str | None:
        """The gravest doubt about one fundamental."""
        name = f"Fundamental {show(np.array([own.imag]))}"
        if np.isclose(abs(own.imag), self.band, rtol=1e-12, atol=0).any():
            return f"{name} is held at the edge of the band: widen it with fmin= or fmax=, or pass trend=."
        if abs(own.imag) < SERIES.repeats:
            return f"{name} does not repeat in the record, and may be a drift: pass trend= or fmin=."
        if (2 * self.harmonics - 1) * abs(own.real) > abs(own.imag):  # the half widths of the two highest lines
            return f"{name} decays so fast that its harmonics merge, and others may fit: lower harmonics."
        if multiple > 1:
            other = show(np.array([multiple * own.imag]))
            return f"{name} may be a fraction of {other}, whose harmonics alone are clear: set fmin= and fmax=."
        return None

    def remarks(self, record: Record, row: int, estimate: Estimate, show: Show) -> list[str]:
        fit, texts = estimate.fit, []
        if not fit.rank:
            return []
        if not estimate.criterion and self._lacks_mean(fit):
            texts.append("The data have a mean that the model lacks, which misleads the fit: pass trend=0.")
        fundamentals = fit.ties.fundamentals.tolist()
        multiples = [1] * len(fundamentals)
        if len(fundamentals) < _SETTINGS.many:
            multiples = self._true_multiple(fit, range(len(fundamentals)), _SETTINGS.clear)
        texts += [text for own, k in zip(fundamentals, multiples, strict=True) if (text := self._about(own, k, show))][
            :1
        ]
        if not fit.ties.present.all():
            texts.append("Overtones that fall on another term have no row, and are part of it: lower harmonics.")
        if self.real and (np.abs(self.lowest(2j * fit.exponents.imag)) < SERIES.coincident).any():
            texts.append("A harmonic lies at the Nyquist rate, so its size and phase mean little: lower harmonics.")
        return texts
