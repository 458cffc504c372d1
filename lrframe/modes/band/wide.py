"""A band on any sampling: fit all the modes of the record, so that those outside can be left out."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.band.members import members, of_band, signal_of
from lrframe.modes.band.narrow import NARROW
from lrframe.modes.estimation.estimator import Estimator
from lrframe.modes.estimation.solutions import solutions
from lrframe.modes.models.free.model import FreeModes
from lrframe.modes.plan import MAX_RANK, Plan
from lrframe.modes.result.fit import ModeFit
from lrframe.modes.result.variables import of_samples
from lrframe.modes.stacks import Stack, restacked
from lrframe.noise.model import Fitted, fit_noise
from lrframe.noise.samples import Samples
from lrframe.sampling.geometry import widened
from lrframe.support.linear import Array


class _Settings(NamedTuple):
    beyond: float = 2  # times fmax: the least reach of the search, where uneven samples have no Nyquist rate to set it
    as_good: float = 1.05  # times the noise that damped modes leave: undamped ones that leave no more will do
    probes: int = 16  # frequencies, over which the noise's smooth spectrum is averaged


_SETTINGS = _Settings()


def _unlimited(plan: Plan) -> Plan:
    """The plan of an automatic fit at all frequencies, with room for modes beside those of the band."""
    reach = np.zeros(len(plan.geometry.lengths)) if plan.fmax is None else 2 * np.pi * _SETTINGS.beyond * plan.limits[1]
    free = replace(plan, geometry=widened(plan.geometry, reach), fmin=None, fmax=None, rank=None, certify=False)
    samples = plan.geometry.sampling.size
    if plan.max_rank is None and free.top(samples) < MAX_RANK:  # the samples set the limit
        return free
    return replace(free, max_rank=min(plan.top(samples) + MAX_RANK, max(plan.max_rank or 0, samples // 3)))


def _fits(plan: Plan, stack: Stack, floor: Array | None = None) -> dict[int, ModeFit]:
    """That of each series, by its row in the batch."""
    record = replace(stack.record, sampling=plan.geometry.sampling, band=plan.band, floor=floor)
    groups = map(ModeFit.of, solutions(Estimator(plan, FreeModes), stack._replace(record=record)))
    return {row: fit.take(k) for fit in groups for k, row in enumerate(fit.stack.rows.tolist())}


def _noise_std(fit: ModeFit) -> Array:
    return of_samples(fit.solution.plan, fit)["noise_std"]


def _colour(plan: Plan, fit: ModeFit) -> float:
    """The variance of the noise in and around the band, over its mean at all frequencies."""
    record, residual = fit.solution.stack.record, fit.solution.residual
    fitted = Fitted.of(fit.exponents, len(plan.powers), fit.exponents.shape[1] - fit.fixed, record.unknowns(True))
    noise = fit_noise(Samples.of(record), residual, fitted, plan.noise == "white")
    if noise.is_white[0]:
        return 1.0
    low, high = plan.limits
    ends = (
        2 * np.pi * np.maximum(low - NARROW.margin, 0),
        np.minimum(2 * np.pi * (high + NARROW.margin), record.searched),
    )
    probes = np.linspace(*ends, 2 * _SETTINGS.probes + 1)[1::2]
    return float(noise.spectrum(1j * probes[None]).mean() * noise.energy[0] / record.misfit(residual)[0])


def _describes(steady: ModeFit, damped: ModeFit) -> bool:
    """Whether undamped modes describe the record as well as damped ones, with no more of them."""
    return steady.rank <= damped.rank and not _noise_std(steady)[0] > _SETTINGS.as_good * _noise_std(damped)[0]


def from_whole(plan: Plan, stack: Stack) -> Iterator[ModeFit]:
    """The fit of each series. What lies outside the band may be damped even where the band's modes are not."""
    free = _unlimited(plan)
    damped, steady = _fits(replace(free, damped=True), stack), {} if plan.damped else _fits(free, stack)
    for k, row in enumerate(stack.rows.tolist()):
        own, fit, settled = stack.take(np.array([k])), damped[row], plan.damped
        if not settled and _describes(steady[row], fit):
            fit, settled = steady[row], True
        top, inside = free.top(int(own.record.observed[0])), members(plan, fit)
        crowded = top if fit.cut[0] or (fit.rank == free.max_rank and not fit.solution.estimates[0].fit.exact) else 0
        if not settled or inside.sum() - fit.fixed < (plan.rank or 0):
            outside = np.nan_to_num(plan.geometry.spread(signal_of(plan, fit, ~inside))) * fit.stack.scale[0]
            again = replace(plan, fmin=None, certify=False)
            fit = _fits(again, restacked(again, own, own.values - outside, own.weights), 2 * np.pi * plan.limits[0])[
                row
            ]
        yield of_band(plan, own, fit)._replace(noise_std=_noise_std(fit) * np.sqrt(_colour(plan, fit)), crowded=crowded)
