"""A band on any sampling: fit all the modes of the record, so that those outside can be left out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lrframe.modes.band.table import COLUMNS, Found, limits, ranks, reported, rows_of, signal
from lrframe.modes.inference.order.selection import MAX_RANK
from lrframe.modes.plan import Plan
from lrframe.modes.screening import Stack, stacks
from lrframe.sampling.geometry import widened
from lrframe.support.linear import Array
from lrframe.support.status import OK, TEXT

Outcomes = Callable[[Plan, Stack], list[tuple[Array, dict[str, Array]]]]

_BEYOND = 2  # times fmax: the least reach of the search, where uneven samples have no Nyquist rate to set it
_AS_GOOD = 1.05  # times the noise that damped modes leave: undamped ones that leave no more describe the record
_OWN = ("The rank reached", "No mode found", "Modes cancel")  # caveats that are judged again for the band alone
_CROWDED = (
    "The modes in and outside the band reached the limit of {}, and those left out may bias the band: raise max_rank. "
    "Only a narrow band of an even, unweighted 1-D record with few gaps is free of this limit."
)


def _fit(plan: Plan, values: Array, weights: Array | None, outcomes: Outcomes, floor: Array | None = None) -> Found:
    (stack,) = stacks(plan, values, weights, np.full(1, OK, TEXT))
    ((_, out),) = outcomes(plan, stack._replace(record=replace(stack.record, floor=floor)))
    used = ~np.isnan(out["frequency"][0, :, 0])
    table = {name: out[name][0, used] for name in COLUMNS}
    lines = str(out["caveats"][0]).splitlines()
    caveats = [line for line in lines if not line.startswith(_OWN)]
    if any(line.startswith(_OWN[0]) for line in lines):
        caveats.append(_CROWDED.format(plan.top(int(stack.record.observed[0]))))
    return Found(table, out, caveats)


def _unlimited(plan: Plan, samples: int) -> Plan:
    """The plan of an automatic fit at all frequencies, with room for modes beside those of the band."""
    reach = np.zeros(len(plan.geometry.lengths)) if plan.fmax is None else 2 * np.pi * _BEYOND * limits(plan)[1]
    free = replace(plan, geometry=widened(plan.geometry, reach), fmin=None, fmax=None, rank=None, certify=False)
    if plan.max_rank is None and free.top(samples) < MAX_RANK:  # the samples set the limit
        return free
    return replace(free, max_rank=min(plan.top(samples) + MAX_RANK, max(plan.max_rank or 0, samples // 3)))


def from_whole(plan: Plan, stack: Stack, outcomes: Outcomes) -> Found:
    """The modes of one series. What lies outside the band may be damped even where the band's modes are not."""
    free = _unlimited(plan, int(stack.record.observed[0]))
    found, settled = _fit(replace(free, damped=True), stack.values, stack.weights, outcomes), plan.damped
    if not plan.damped:
        steady = _fit(free, stack.values, stack.weights, outcomes)
        noise, least = (each.variables["noise_std"][0] for each in (steady, found))
        if len(steady.table["fixed"]) <= len(found.table["fixed"]) and not noise > _AS_GOOD * least:
            found, settled = steady, True
    inside = reported(plan, found.table)
    if settled and ranks(plan, found.table)[inside].sum() >= (plan.rank or 0):
        return found
    rest = stack.values - signal(plan, rows_of(found.table, ~inside))
    own = replace(plan, fmin=None, certify=False)
    again = _fit(own, rest, stack.weights, outcomes, floor=2 * np.pi * limits(plan)[0])
    return again._replace(caveats=list(dict.fromkeys(found.caveats + again.caveats)))
