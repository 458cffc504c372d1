"""What a measurement leaves open: which alias a mode is, and the size of a mode that it all but hides."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from lrframe.modes.least_squares.refinement import Fit, refine
from lrframe.modes.search.aliases import ALIASING
from lrframe.modes.search.thresholds import FALSE_ALARM, chance_gain
from lrframe.sampling.aliasing import aliases_of
from lrframe.sampling.base import partners
from lrframe.sampling.indirect import Indirect
from lrframe.sampling.record import Record
from lrframe.support.linear import Array


class _Settings(NamedTuple):
    coherent: float = 0.25  # the least share of a mode's gain that an alias must have to be tried
    rivals: int = 3  # aliases that are refined for each mode, slowest first
    steps: int = 8  # of that refinement, which starts next to its minimum
    settled: float = 0.01  # its last gain, in deviance
    plausible: float = 1.5  # times a mode's amplitude: an alias beyond the band that needs more is no reason for doubt
    clearly: float = 2  # margins, by which such an alias must otherwise fit better, since several are tried
    rounding: float = 1e-20  # of the data's energy: the misfits of two exact fits differ by less
    faint: float = 25  # noise variances: a mode that gains less has an amplitude within five standard errors of zero


_SETTINGS = _Settings()


class Rival(NamedTuple):
    """A fit in which one mode has moved to an alias."""

    fit: Fit
    found: Array  # Im θ of the mode
    turns: Array  # and of the alias
    amplitude: float  # over the mode's own


def _variance(record: Record, fit: Fit) -> float:
    """Of each real number in a sample."""
    spare = max(record.observed[0] - len(record.known) - record.unknowns(True) * fit.rank, 1)
    return float(fit.misfit / (spare * (1 if record.real else 2)))


def _margin(record: Record, fit: Fit) -> float:
    """The rise in misfit by which the data reject a frequency."""
    return chance_gain(FALSE_ALARM, 1) * _variance(record, fit) + _SETTINGS.rounding * float(record.energy[0])


def _cycles(record: Record, fit: Fit) -> list[int]:
    """The modes that may have aliases, strongest first. For real data, one of each pair."""
    if record.observed[0] > ALIASING.few_gaps * record.sampling.box.size:
        return []
    twin = partners(fit.exponents)
    return [k for k in np.argsort(-fit.loss).tolist() if not record.real or k < twin[k]]


def _rivals(record: Record, fit: Fit, mode: int, damped: bool) -> Iterator[Rival]:
    """Those within the record's band."""
    own = fit.exponents[mode]
    found = aliases_of(cast(Indirect, record.sampling), own, 1.0 if record.weights is None else record.weights[0])
    sizes = np.linalg.norm(found.exponents.imag, axis=1)
    tried = (found.coherence > _SETTINGS.coherent) & (np.abs(found.exponents.imag) <= record.searched).all(1)
    for k in np.flatnonzero(tried)[np.argsort(sizes[tried])][: _SETTINGS.rivals]:
        start = fit.exponents.copy()
        start[mode] = found.exponents[k]
        if record.real:
            start[partners(fit.exponents)[mode]] = start[mode].conj()
        (other,) = refine(
            record, start[None], damped=damped, tol=_SETTINGS.settled / record.observed[0], max_iter=_SETTINGS.steps
        )
        turns = other.exponents[mode].imag
        if all(np.abs(turns - sign * own.imag).max() > np.pi for sign in ((1, -1) if record.real else (1,))):
            yield Rival(other, own.imag, turns, float(found.amplitude[k]))


def lowest(record: Record, fit: Fit, damped: bool) -> Fit:
    """The fit of one series with each mode at the lowest alias that the data do not reject. It may need refining."""
    for mode in _cycles(record, fit):
        fits = [fit, *(rival.fit for rival in _rivals(record, fit, mode, damped))]
        least = min(fits, key=lambda each: each.misfit)
        allowed = [each for each in fits if each.misfit <= least.misfit + _margin(record, least)]
        fit = allowed[np.argmin([np.linalg.norm(each.exponents[mode].imag) for each in allowed])]
    return fit


def alias(record: Record, fit: Fit, *, damped: bool, limited: bool) -> Rival | None:
    """Another frequency for a strong mode, which the data cannot reject. ``limited`` keeps it within the band."""
    margin, free = _margin(record, fit), record if limited else replace(record, band=None)
    for mode in _cycles(record, fit)[: ALIASING.strongest]:
        for rival in _rivals(free, fit, mode, damped):
            plausible = rival.amplitude < _SETTINGS.plausible or (np.abs(rival.turns) <= record.searched).all()
            if rival.fit.misfit - fit.misfit < (margin if plausible else -_SETTINGS.clearly * margin):
                return rival
    return None


def amplified(record: Record, fit: Fit) -> Array | None:
    """Im θ of a mode that is faint in the data, but larger on the grid than all the clear modes together."""
    faint = fit.loss < _SETTINGS.faint * _variance(record, fit)
    if faint.all() or not faint.any():
        return None
    norms = record.sampling.box.columns(fit.exponents[None])[0]
    energies = np.vecdot(norms, norms).real * (np.abs(fit.coefficients[len(record.known) :]) ** 2).sum(1)
    largest = np.where(faint, energies, 0).argmax()
    pair = 2 if record.real and partners(fit.exponents)[largest] != largest else 1
    return fit.exponents[largest].imag if pair * energies[largest] > energies[~faint].sum() else None
