"""The modes of a window as a `ModeModel`: all those of the band and of its margins.

They are refined on the window's short record, without the tails of what lies outside. The order selection scores them
on the window's intact bins, against the threshold that they would meet without a band.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np

from lrframe.modes.least_squares.refinement import Fit, refine
from lrframe.modes.models.base import Component, Estimate
from lrframe.modes.models.free.model import FreeModes
from lrframe.modes.models.window.basis import APEX
from lrframe.modes.models.window.bins import Window
from lrframe.modes.search.aliases import Alias
from lrframe.modes.search.peaks import LONE_RATE
from lrframe.modes.search.scheduler import Search, at_once
from lrframe.modes.search.thresholds import lone_threshold
from lrframe.sampling.periodogram import scans
from lrframe.sampling.record import Record
from lrframe.support.linear import Array, Map


class _Settings(NamedTuple):
    settled: float = 0.3  # noise variances: a step that gains less ends a refinement in the search
    steps: int = 12  # of such a refinement at most: modes at the ends of the window may drift without end
    idle: float = 0.5  # thresholds: a pole of the first guess that seems to gain less is dropped at once
    on_axis: float = 1e-3  # bins: a pole of real data that is so close to the centre has no partner


_SETTINGS = _Settings()


def starts_from(window: Window, poles: Array) -> Array:
    """The exponents ``(K, 1)`` of those poles that the basis of tails lacks."""
    beyond = np.abs(poles.real) - window.run.half - APEX
    poles = poles[(beyond < np.abs(poles.imag)) & (np.abs(poles.real) < window.grid.size / 2)]
    poles = poles[np.abs(poles.imag) < window.size]
    exponents = 1j * window.unit * poles
    if window.real:
        upper = exponents[poles.real > _SETTINGS.on_axis]
        exponents = np.concatenate([upper, upper.conj(), exponents[np.abs(poles.real) <= _SETTINGS.on_axis].real])
    return exponents[:, None]


@dataclass(frozen=True)
class WindowModes(FreeModes):
    window: Window
    floor: float  # the least variance of a bin, summed over the channels: what rounding leaves
    guess: Fit | None = None

    @classmethod
    def around(cls, window: Window, tries: float, floor: float) -> tuple[Self, Record]:
        """The model, and the record on which its order is chosen."""
        record = window.intact(window.cleaned(window.bins))
        (free,) = FreeModes.of(record, True, _SETTINGS.settled / window.bins.size, _SETTINGS.steps)
        inherited: dict[str, Any] = {field.name: getattr(free, field.name) for field in fields(free)}
        inherited.update(tries=tries, nyquist=window.grid.nyquist)
        return cls(**inherited, window=window, floor=floor), record

    @property
    def may_whiten(self) -> bool:
        return False

    def spare(self, rank: int) -> float:
        """The bins that are left to tell the noise by."""
        return max(self.window.free.sum() - len(self.window.known) - rank * self.size, 1)

    def variance(self, fit: Fit) -> float:
        """That of a bin, summed over the channels."""
        return max(fit.misfit / self.spare(fit.rank), self.floor)

    def rounding(self, fit: Fit) -> float:
        return self.floor * self.spare(fit.rank)

    def thresholds(self, fit: Fit, components: list[Component], channels: float) -> list[float]:
        """Frequencies that are counted from the window's centre show no overtones."""
        lone, cycle = lone_threshold(1, True, channels, self.window.run.centre != 0), self.threshold(channels)
        return [lone if len(own) < self.cycle_rank else cycle for own in components]

    def fitted(self, start: Array, damped: bool = True, tol: float | None = None, steps: int = _SETTINGS.steps) -> Fit:
        """The fit from one start. Its misfit is infinite if it is degenerate."""
        return refine(self.window.record, start[None], damped=damped, tol=tol or self.tol, max_iter=steps)[0]

    def refine(self, starts: Iterable[Array], tol: float, steps: int, whiten: Map | None = None) -> Search[list[Fit]]:
        fits = (self.fitted(start, True, max(tol, self.tol), min(steps, self.max_iter)) for start in starts)
        return at_once([fit for fit in fits if fit.misfit < np.inf])

    def left_by(self, fit: Fit) -> Array:
        """The residual's bins ``(C, M)``."""
        return self.window.residual(fit.exponents, fit.coefficients)

    def synthesise(self, record: Record, fits: Sequence[Fit]) -> Array:  # type: ignore[override]
        return record.values - np.concatenate([self.window.intact(self.left_by(fit)).values for fit in fits])

    def _without_idle(self, fit: Fit) -> Fit:
        """Drop the modes that are far from significant, all at once if the others can do without them."""
        needed = self.threshold(1) / 2 * self.variance(fit) / len(self.window.bins)
        idle = fit.loss < _SETTINGS.idle * needed
        idle &= idle[self.conjugates(fit)]
        rest = self.fitted(fit.exponents[~idle], steps=0) if idle.any() else fit
        return rest if rest.misfit - fit.misfit <= needed * idle.sum() else fit

    def from_start(self, start: Array, damped: bool = True) -> Fit:
        """The fit from a start that may hold modes which depend on each other."""
        while np.isinf((fit := self.fitted(start, damped, steps=0)).misfit):
            if not len(start):
                raise np.linalg.LinAlgError("The known columns are dependent in the band.")
            widths = np.abs(start[:, 0].real)
            start = start[widths < widths.max()]
        if not damped:
            return self.fitted(fit.exponents, damped)
        return self._without_idle(self.fitted(self._without_idle(fit).exponents))

    def first_guess(self, empty: Fit, top: int) -> Search[list[Fit]]:
        return at_once([] if self.guess is None else [self.guess])

    def doubled(self, fit: Fit, count: int) -> Search[list[Fit]]:
        return at_once([])

    def subspace(self, rank: int, *, final: bool = False, levelled: bool = False) -> Search[list[Fit]]:
        """The first guess has done what ESPRIT could."""
        return at_once([])

    def with_line(self, fit: Fit, turns: float) -> None:  # type: ignore[override]
        return None

    def rival(self, record: Record, row: int, estimate: Estimate, residual: Array, limited: bool) -> Alias | None:
        return None

    def candidate(self, fit: Fit, ends: tuple[float, float], alone: bool, damped: bool) -> tuple[float, Array]:
        """The gain and exponent of the residual's highest peak between these ends, in cycles in the long record.

        For real data it is one that stands ``alone``, or else a pair.
        """
        window = self.window
        scan = next(scans(window.record, window.record_of(self.left_by(fit)).values, damped=False))
        exponents = 1j * scan.axes[0][:, None] + (LONE_RATE if damped else 0)
        cycles = np.abs(window.cycles(exponents)[:, 0])
        outside = np.maximum(ends[0] - cycles, cycles - ends[1]).clip(0)
        allowed = (outside <= min(outside.min(), 1)) & ((window.real & (scan.axes[0] == 0)) == alone)
        gains = np.where(allowed, scan.power[0], -1)
        return float(gains.max()), exponents[gains.argmax()]
