"""The mean of a record. A search takes it as a known constant, so that no offset can change the other modes."""

from dataclasses import replace

import numpy as np

from lrframe.modes.inference.order.criterion import chance_gain
from lrframe.modes.inference.order.judging import Judge, Model
from lrframe.modes.least_squares.refinement import Fit
from lrframe.modes.search.scheduler import Search
from lrframe.sampling.indirect import Indirect
from lrframe.sampling.record import Record

_FALSE_ALARM = 0.003  # three standard errors
_MOVED = 1 / 3  # of half a bin, or of half a line's width
_CLEARLY_WORSE = 0.2  # of the misfit: a mean that is worth more stays, however few the samples


def lacks_constant(record: Record) -> bool:
    """Whether neither a trend nor a fixed frequency of zero holds the mean, and no measurement cancels it."""
    if isinstance(record.sampling, Indirect):
        return bool(record.constant.any() and not record.sampling.hidden(record.known - record.constant).any())
    return not (record.known[:, 1:] == record.known[:, :1]).all(1).any()


def with_constant(record: Record) -> Record:
    return replace(record, known=np.vstack([record.known, record.constant]))


def as_mode(fit: Fit) -> Fit:
    """A fit to `with_constant` of a record as one to the record itself, whose first mode is the mean."""
    exponents = np.vstack([np.zeros((1, fit.exponents.shape[1])), fit.exponents])
    loss, strength = np.r_[np.inf, fit.loss], np.r_[np.inf, fit.strength]
    return fit._replace(exponents=exponents, loss=loss, strength=strength, mean=True)


def split(record: Record, fit: Fit) -> tuple[Record, Fit]:
    """The inverse of `as_mode`, for a fit that has a constant mean: the record and the fit in which it is known."""
    if not fit.mean:
        return record, fit
    free = fit._replace(exponents=fit.exponents[1:], loss=fit.loss[1:], strength=fit.strength[1:], mean=False)
    return with_constant(record), free


def _chance(judge: Judge) -> float:
    """The share of the misfit that a mean must be worth. The test takes the noise as white.

    Red noise may leave the mean uncertain, but a fit without it is still worse.
    """
    gain = chance_gain(_FALSE_ALARM, judge.channels, judge.parts)
    return min(gain / (judge.parts * judge.samples.count), _CLEARLY_WORSE)


def unless_needed(judge: Judge, model: Model, limit: int) -> Search[Fit | None]:
    """The same modes without the constant; None if that is worse, or moves an oscillation.

    A whitened fit keeps its constant, of which its misfit says nothing.
    """
    fit = model.fit
    if limit == 0:
        return (yield from judge.explorer.empty())
    for bare in [] if model.whiten else (yield from judge.explorer.refine([fit.exponents], final=True)):
        moved = np.abs(bare.exponents - fit.exponents) > _MOVED * (np.pi + np.abs(fit.exponents.real))
        as_good = bare.misfit <= fit.misfit * (1 + _chance(judge)) and not moved[fit.exponents.imag != 0].any()
        if bare.exact or as_good:
            return bare
    return None


def held(judge: Judge, model: Model) -> Fit:
    """The fit with its constant as a mode, at the mean of the data if whitening has left it clearly elsewhere.

    Under a random walk the likeliest constant is the mean of the two ends, which is not what anyone means by it.
    """
    fit, constant = model.fit, judge.samples.constant
    norm = max(np.vdot(constant, constant).real, np.finfo(float).tiny)
    offset = judge.samples.gather(model.residual) @ constant.conj() / norm
    worth = np.vdot(offset, offset).real * norm
    if model.whiten and worth > _chance(judge) * judge.samples.energy(model.residual):
        fit = fit._replace(coefficients=fit.coefficients.copy())
        fit.coefficients[-fit.rank - 1] += offset
    return as_mode(fit)
