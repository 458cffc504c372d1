"""The mean of a record. A search takes it as a known constant, so that no offset can change the other modes."""

from dataclasses import replace

import numpy as np

from lrframe.exponentials.criterion import chance_gain
from lrframe.exponentials.judging import Model
from lrframe.exponentials.moves import residuals
from lrframe.exponentials.record import Record
from lrframe.exponentials.refinement import Fit

_FALSE_ALARM = 0.003  # three standard errors
_CLEARLY_WORSE = 0.2  # of the misfit: a mean that is worth more stays, however few the samples


def lacks_constant(record: Record) -> bool:
    """Whether neither a trend nor a fixed frequency of zero holds the mean."""
    return not (record.known[:, 1:] == record.known[:, :1]).all(1).any()


def with_constant(record: Record) -> Record:
    return replace(record, known=np.vstack([record.known, np.ones(record.sampling.size)]))


def as_mode(fit: Fit) -> Fit:
    """A fit to `with_constant` of a record as one to the record itself, whose first mode is the mean."""
    exponents = np.vstack([np.zeros((1, fit.exponents.shape[1])), fit.exponents])
    return fit._replace(
        exponents=exponents, loss=np.r_[np.inf, fit.loss], strength=np.r_[np.inf, fit.strength], mean=True
    )


def split(record: Record, fit: Fit) -> tuple[Record, Fit]:
    """The inverse of `as_mode`, for a fit that has a constant mean: the record and the fit in which it is known."""
    if not fit.mean:
        return record, fit
    free = fit._replace(exponents=fit.exponents[1:], loss=fit.loss[1:], strength=fit.strength[1:], mean=False)
    return with_constant(record), free


def centred(record: Record, fit: Fit) -> Fit:
    """With the mean moved to that of the data, if whitening has left it clearly elsewhere.

    Under a random walk the likeliest mean is that of the two ends, which is not what anyone means by it.
    """
    residual = residuals(record, [fit])
    weights = np.ones(record.sampling.size) if record.weights is None else record.weights[0]
    offset = residual[0] @ weights / weights.sum()
    chance = chance_gain(_FALSE_ALARM, 1, parts=1) / record.observed[0]
    if np.vdot(offset, offset).real * weights.sum() <= chance * record.misfit(residual)[0]:
        return fit
    coefficients = fit.coefficients.copy()
    coefficients[len(record.known)] += offset
    return fit._replace(coefficients=coefficients)


def is_needed(model: Model, bare: Fit, samples: int, real: bool) -> bool:
    """Whether the fit with a constant is better than that without, or has other oscillations.

    The test takes the noise as white. Red noise may leave the mean uncertain, but a fit without it is still worse.
    """
    held, channels = model.fit, model.background.channels
    if bare.exact or held.exact:
        return not bare.exact
    parts = 1 if real else 2
    chance = chance_gain(_FALSE_ALARM, channels, parts) / (parts * samples)
    moved = np.abs(bare.exponents - held.exponents) > 1 + np.abs(held.exponents.real) / 3  # a sixth of a line's width
    return bare.misfit > held.misfit * (1 + min(chance, _CLEARLY_WORSE)) or bool(moved[held.exponents.imag != 0].any())
