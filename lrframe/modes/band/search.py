"""All the modes of a window that pay their price, in the band and in its margins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from lrframe.modes.band.tails import APEX
from lrframe.modes.band.window import Window
from lrframe.modes.least_squares.refinement import Fit, refine
from lrframe.modes.search.periodogram import LONE_RATE, peaks, scans
from lrframe.sampling.record import partners
from lrframe.support.linear import Array

_SETTLED = 0.3  # noise variances: a step that gains less ends a refinement in the search
_STEPS = 12  # of such a refinement at most: modes at the ends of the window may drift without end
_NEAR_MISS = 0.5  # of the price: a peak that seems to gain less is not tried
_CANDIDATES = 8  # peaks that are set against the noise around them
_NEIGHBOURS = 65  # bins, over which the noise counts as level
_STANDS_OUT = 3.5  # standard errors by which the noise among neighbours must differ from the window's to count
_ON_AXIS = 1e-3  # bins: a pole of real data that is so close to the centre has no partner


def starts_from(window: Window, poles: Array) -> Array:
    """The exponents ``(K, 1)`` of those poles that the basis of tails lacks."""
    beyond = np.abs(poles.real) - window.run.half - APEX
    poles = poles[(beyond < np.abs(poles.imag)) & (np.abs(poles.real) < window.grid.size / 2)]
    poles = poles[np.abs(poles.imag) < window.size]
    exponents = 1j * window.unit * poles
    if window.real:
        upper = exponents[poles.real > _ON_AXIS]
        exponents = np.concatenate([upper, upper.conj(), exponents[np.abs(poles.real) <= _ON_AXIS].real])
    return exponents[:, None]


@dataclass(frozen=True)
class Seeker:
    window: Window
    price: float  # of a mode, in variances of a bin summed over the channels
    floor: float  # the least such variance: what rounding leaves
    white: bool
    most: int  # modes

    @cached_property
    def free(self) -> Array:
        """The share of each bin's noise that the basis leaves."""
        return np.maximum(1 - (np.abs(self.window.basis) ** 2).sum(0), 0)

    def spare(self, rank: int) -> float:
        """The bins that are left to tell the noise by."""
        window = self.window
        return max(self.free.sum() - len(window.known) - rank * (1 + 1 / len(window.bins)), 1)

    def variance(self, fit: Fit) -> float:
        return max(fit.misfit / self.spare(fit.rank), self.floor)

    def _colour(self, fit: Fit, exponents: Array) -> Array:
        """The noise around these exponents, over its mean in the window."""
        window, variance = self.window, self.variance(fit)
        if self.white or variance <= self.floor:
            return np.ones(len(exponents))
        power = (np.abs(window.residual(fit.exponents, fit.coefficients)) ** 2).sum(0)
        own = self._bins(fit.exponents)
        free = self.free - np.bincount(own, minlength=window.size) * (1 + 1 / len(window.bins))
        power, free = (ndimage.uniform_filter1d(a, _NEIGHBOURS, mode="constant") for a in (power, free))
        count = np.maximum(free * _NEIGHBOURS, 1)
        ratio = np.maximum(power * _NEIGHBOURS / count, self.floor) / variance
        differs = (np.abs(np.log(ratio)) > _STANDS_OUT / np.sqrt(count)) & (count > _NEIGHBOURS / 4)
        return np.where(differs, ratio, 1)[self._bins(exponents)]

    def is_level(self, fit: Fit) -> bool:
        """Whether the residual shows the same noise all across the window."""
        turns = self.window.unit * (np.arange(self.window.size) - self.window.run.half)
        return bool((self._colour(fit, 1j * turns[:, None]) == 1).all())

    def _bins(self, exponents: Array) -> Array:
        half = self.window.run.half
        return np.rint(exponents[:, 0].imag / self.window.unit).clip(-half, half).astype(int) + half

    def refine(self, start: Array, steps: int = _STEPS, damped: bool = True) -> Fit:
        tol = _SETTLED / self.window.size / len(self.window.bins)
        return refine(self.window.record, start[None], damped=damped, tol=tol, max_iter=steps)[0]

    def _twins(self, fit: Fit) -> Array:
        return partners(fit.exponents) if self.window.real else np.arange(fit.rank)

    def hurdles(self, fit: Fit, exponents: Array) -> Array:
        """What a mode must take from the misfit at each exponent. Of a real pair, that is each half."""
        spare = self.spare(fit.rank)
        return spare * np.expm1(self.price / spare) * self.variance(fit) * self._colour(fit, exponents)

    def first(self, start: Array, damped: bool = True) -> Fit:
        """The fit from a start that may hold modes which depend on each other."""
        while np.isinf((fit := self.refine(start, 0, damped)).misfit):
            if not len(start):
                raise np.linalg.LinAlgError("The known columns are dependent in the band.")
            widths = np.abs(start[:, 0].real)
            start = start[widths < widths.max()]
        return self.refine((self._without_idle(fit) if damped else fit).exponents, damped=damped)

    def _without_idle(self, fit: Fit) -> Fit:
        """Drop the modes that pay nothing like their price, all at once if the others can do without them."""
        hurdles = self.hurdles(fit, fit.exponents)
        idle = fit.loss < _NEAR_MISS * hurdles
        idle &= idle[self._twins(fit)]
        if not idle.any():
            return fit
        rest = self.refine(fit.exponents[~idle], steps=0)
        return rest if rest.misfit - fit.misfit < hurdles[idle].sum() else fit

    def pruned(self, fit: Fit) -> Fit:
        """Drop modes, weakest first, while the others can take their place."""
        while (fit := self._without_idle(fit)).rank:
            hurdles, twins = self.hurdles(fit, fit.exponents), self._twins(fit)
            doubtful = (fit.strength < hurdles) & (twins >= np.arange(fit.rank))
            for k in [k for k in np.argsort(fit.loss / hurdles) if doubtful[k]][:_CANDIDATES]:
                gone = np.unique([k, twins[k]])
                rest = self.refine(np.delete(fit.exponents, gone, 0))
                if rest.misfit - fit.misfit < hurdles[gone].sum():
                    fit = rest
                    break
            else:
                break
        return fit

    def _residual(self, fit: Fit) -> Array:
        return self.window.record_of(self.window.residual(fit.exponents, fit.coefficients)).values

    def with_mode(self, fit: Fit, exponent: Array, damped: bool = True, steps: int = _STEPS) -> Fit:
        paired = self.window.real and bool(exponent.imag.any())
        return self.refine(np.vstack([fit.exponents, exponent, *[exponent.conj()] * paired]), steps, damped)

    def _grown(self, fit: Fit) -> Fit | None:
        """The fit with one more peak of its residual, if one pays."""
        record = self.window.record
        band = record.searched[None]
        (found,) = peaks(record, self._residual(fit), band, count=_CANDIDATES, floor=0, damped=True)
        exponents = np.vstack([found.exponents, found.lone[:1]])
        gains = np.r_[found.gains, [found.lone_gain] * len(found.lone[:1])]
        hurdles = self.hurdles(fit, exponents)
        for k in np.argsort(-gains / hurdles)[:2]:
            if gains[k] > _NEAR_MISS * hurdles[k]:
                grown = self.with_mode(fit, exponents[k])
                needed = self.hurdles(grown, exponents[k : k + 1])[0] if np.isfinite(grown.misfit) else np.inf
                if fit.misfit - grown.misfit > needed * (grown.rank - fit.rank):
                    return grown
        return None

    def search(self, fit: Fit) -> Fit:
        """Add the modes that a first fit lacks, and drop those that it does not need."""
        while fit.rank < self.most and (grown := self._grown(fit)):
            fit = grown
        return self.pruned(fit)

    def candidate(self, fit: Fit, ends: tuple[float, float], alone: bool, damped: bool) -> tuple[float, Array]:
        """The gain and exponent of the residual's highest peak between these ends, in cycles in the long record.

        For real data it is one that stands ``alone``, or else a pair.
        """
        window = self.window
        scan = next(scans(window.record, self._residual(fit), damped=False))
        exponents = 1j * scan.axes[0][:, None] + (LONE_RATE if damped else 0)
        cycles = np.abs(window.cycles(exponents)[:, 0])
        outside = np.maximum(ends[0] - cycles, cycles - ends[1]).clip(0)
        allowed = (outside <= min(outside.min(), 1)) & ((window.real & (scan.axes[0] == 0)) == alone)
        gains = np.where(allowed, scan.power[0], -1)
        return float(gains.max()), exponents[gains.argmax()]
