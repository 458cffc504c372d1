"""The channels of one series, grouped by their weights, so that each is fitted at its own times alone."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.harmonics.series import Series
from lrframe.modes.plan import Plan
from lrframe.modes.screening import Stack
from lrframe.support.linear import Array

_SLOWEST = np.pi  # half a cycle in the record: the harmonics of a slower wave are only a polynomial to these samples


class Channels(NamedTuple):
    """``groups`` holds the channels of each part of the series. Those with too few samples are in none."""

    series: Series
    groups: list[Array]
    total: int
    short: int  # channels that have samples, but too few

    def joined(self, parts: list[Array], axis: int) -> Array:
        """Arrays with each part's channels along ``axis`` as one with them all, and NaN for those left out."""
        moved = np.concatenate([np.moveaxis(part, axis, 0) for part in parts])
        whole = np.full((self.total, *moved.shape[1:]), np.nan, moved.dtype)
        whole[np.concatenate(self.groups)] = moved
        return np.moveaxis(whole, 0, axis)


def fundamental_band(plan: Plan, stack: Stack) -> tuple[float, float]:
    """The least and the largest |Im θ| of a fundamental."""
    scale = 2 * np.pi * plan.geometry.lengths[0]
    low, high = max(0 if plan.fmin is None else plan.fmin[0] * scale, _SLOWEST), float(stack.record.searched[0])
    if low >= high:
        raise ValueError(
            f"No fundamental can lie from {low / scale:.4g} (fmin, or half a cycle in the record) to "
            f"{high / scale:.4g} (fmax, or the Nyquist rate of an even grid). Lower fmin or raise fmax."
        )
    return float(low), high


def _fewest_samples(plan: Plan, most: int) -> float:
    """That a channel needs. With no rank it must hold a fundamental and a mean, unless none has that many."""
    if plan.rank is not None:
        return max(plan.unknowns(plan.rank), 1)
    return max(min(plan.unknowns(2 if plan.real else 1) + 1, most), plan.unknowns(0), 1)


def channels_of(plan: Plan, stack: Stack) -> Channels | None:
    """Those of a stack of one series. None if no channel has the samples that the rank takes."""
    given = np.ones(stack.values.shape[1:]) if stack.weights is None else stack.weights[0]
    values = np.where(given > 0, stack.values[0], 0) / stack.scale[0]
    values, weights = plan.geometry.gather(values[:, None], given / given.max())
    assert weights is not None
    samples, alike = np.count_nonzero(weights, axis=1), defaultdict(list)
    enough = samples >= _fewest_samples(plan, int(samples.max()))
    for channel in np.flatnonzero(enough).tolist():
        alike[weights[channel].tobytes()].append(channel)
    if not alike:
        return None
    groups = [np.array(group) for group in alike.values()]
    parts = tuple(
        replace(stack.record, values=values[None, group, 0], weights=None if (own == 1).all() else own)
        for group in groups
        for own in [weights[group[:1]]]
    )
    held = np.r_[np.zeros(min(len(plan.powers), 1)), plan.fixed[:, 0]]
    series = Series(parts, plan.harmonics, fundamental_band(plan, stack), plan.damped, plan.noise == "white", held)
    return Channels(series, groups, plan.channels, int(np.count_nonzero(samples[~enough])))
