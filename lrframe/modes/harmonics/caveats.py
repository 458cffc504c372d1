"""The doubts about a harmonic fit, in words that name the remedy."""

from dataclasses import replace

import numpy as np

from lrframe.modes.harmonics.evidence import Noise, chance_ratio
from lrframe.modes.harmonics.order import REPEATS
from lrframe.modes.harmonics.search import settled, true_multiple, within
from lrframe.modes.harmonics.series import COINCIDENT, Series, Tones
from lrframe.modes.harmonics.solution import Solution, mean_matters
from lrframe.modes.inference.doubts import window_peaks
from lrframe.modes.inference.order.criterion import FALSE_ALARM
from lrframe.modes.plan import Plan
from lrframe.sampling.grid import columns_at
from lrframe.support.linear import Array

_RIVALS = 8  # for each fundamental: the best of the others that its search tried
_STEPS = 3  # of refinement, which show whether a rival is close: it starts next to its minimum
_CLEAR = 1e-5  # the chance of noise below which the harmonics that make a period longer leave no doubt
_CANCELLING = 10  # times the variance of the data: a harmonic three times its size is mostly undone by others
_EDGE = 1e-12  # of the band's end: its rounding


def _frequency(plan: Plan, exponent: complex) -> str:
    return f"{exponent.imag / (2 * np.pi * plan.geometry.lengths[0]):.6g}"


def _same_peak(series: Series, first: Array, second: complex) -> Array:
    """Whether fundamentals lie within half a bin at the highest harmonic, or within the width of their line."""
    apart = np.abs(series.lowest(first).imag - series.lowest(np.array(second)).imag)
    return apart < np.pi / series.harmonics + abs(second.real)


def _rival(series: Series, tones: Tones, index: int, exponents: Array, noise: Noise) -> complex | None:
    """The first of these that the data cannot reject in place of a fundamental, and that is not a fraction of it."""
    own, orders = tones.fundamentals[index], np.arange(1, series.harmonics + 1)

    def differs(others: Array) -> Array:
        return np.logical_not(_same_peak(series, np.multiply.outer(others, orders), own).any(-1))

    exponents = exponents[differs(exponents)]
    starts = np.tile(tones.fundamentals, (len(exponents), 1))
    starts[:, index] = exponents
    margin = chance_ratio(FALSE_ALARM, 2, noise.independence * series.spare(tones.present))
    limit = max(tones.misfit, series.floor(tones)) * margin
    rough = series.refine(starts, 1 / series.numbers, _STEPS)
    close = [fit.fundamentals for fit in rough if fit.misfit <= limit * margin]
    for fit in settled(series, np.array(close)):
        if fit.misfit <= limit and differs(fit.fundamentals[index]):
            return complex(fit.fundamentals[index])
    return None


def _beyond(series: Series, own: complex) -> tuple[Series, Array]:
    """The series without its upper limit, and the aliases of a fundamental that lie above this."""
    weights = sum(np.ones(part.sampling.size) if part.weights is None else part.weights[0] for part in series.parts)
    shifts = window_peaks(series.parts[0], np.asarray(weights), wide=True)
    aliases = series.lowest(own + 1j * np.r_[shifts, -shifts])
    return replace(series, band=(series.band[0], np.inf)), aliases[~within(series, aliases)]


def _about(plan: Plan, solution: Solution, index: int, noise: Noise) -> str | None:
    """The gravest doubt about one fundamental."""
    series, tones = solution.series, solution.tones
    own = tones.fundamentals[index]
    name = _frequency(plan, own)
    if np.isclose(abs(own.imag), series.band, rtol=_EDGE, atol=0).any():
        return f"Fundamental {name} is held at the edge of the band: widen it with fmin= or fmax=, or pass trend=."
    if abs(own.imag) < REPEATS:
        return f"Fundamental {name} does not repeat in the record, and may be a drift: pass trend= or fmin=."
    if (2 * series.harmonics - 1) * abs(own.real) > abs(own.imag):  # the half widths of the two highest lines
        return f"Fundamental {name} decays so fast that its harmonics merge, and others may fit: lower harmonics."
    if (multiple := true_multiple(series, tones, index, noise, _CLEAR)) > 1:
        other = _frequency(plan, multiple * own)
        return f"Fundamental {name} may be a fraction of {other}, whose harmonics alone are clear: set fmin= and fmax=."
    if (rival := _rival(series, tones, index, solution.found.rivals[index][:_RIVALS], noise)) is not None:
        other = _frequency(plan, rival)
        return f"Fundamental {name} has an alias at {other} that fits about as well: pass fmin= and fmax=."
    if plan.fmax is None and not series.parts[0].gridded:
        wide, aliases = _beyond(series, own)
        if (rival := _rival(wide, tones, index, aliases, noise)) is not None:
            other = _frequency(plan, rival)
            return f"Fundamental {name} may be an alias of {other}, which was not searched: raise fmax."
    return None


def _cancels(series: Series, tones: Tones) -> bool:
    """Whether some harmonic is far larger than the data of its channels."""
    exponents = series.exponents(tones)
    for part, state in zip(series.parts, series.projections(tones).each, strict=True):
        envelopes = np.abs(columns_at(exponents.real + 0j, part.sampling.positions[part.live])) ** 2
        sizes = (np.abs(state.coefficients[0, len(part.known) :]) ** 2).sum(1) * envelopes.mean(1)
        if sizes.max(initial=0) > _CANCELLING * np.var(part.values[0][:, part.live], 1).sum() + series.floor(tones):
            return True
    return False


def caveats(plan: Plan, solution: Solution, short: int) -> str:
    """A line each. ``short`` channels had too few samples to be fitted."""
    series, tones, texts = solution.series, solution.tones, []
    if solution.cut:
        texts.append(f"The rank reached its limit at {solution.rank}, so modes may be missing: raise max_rank.")
    elif plan.automatic and not len(tones.fundamentals) + len(plan.fixed) and tones.misfit > series.floor(tones):
        texts.append("No periodic signal found. To fit the likeliest, pass rank=.")
    if plan.rank and mean_matters(series, tones):
        texts.append("The data have a mean that the model lacks, which misleads the fit: pass trend=0.")
    if len(tones.fundamentals):
        noise = Noise.of(series, tones)
        doubts = (_about(plan, solution, index, noise) for index in range(len(tones.fundamentals)))
        texts.append(next(filter(None, doubts), ""))
    if not tones.present.all():
        texts.append("Overtones that fall on another term have no row, and are part of it: lower harmonics.")
    turns = 1j * series.exponents(tones).imag
    if series.real and (np.abs(series.lowest(2 * turns)) < COINCIDENT).any():
        texts.append("A harmonic lies at the Nyquist rate, so its size and phase mean little: lower harmonics.")
    elif _cancels(series, tones):
        texts.append("Harmonics cancel each other, so their sizes mean little: lower harmonics.")
    if short:
        texts.append(f"Channels with too few samples get NaN ({short} of {plan.channels}): lower harmonics.")
    return "\n".join(filter(None, texts))
