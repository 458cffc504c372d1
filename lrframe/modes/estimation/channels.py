"""The fit of one series, however its channels are best handled: as they are, or pooled in mixtures."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.estimation.estimator import Estimator, Solution
from lrframe.modes.estimation.pooling import Pool, Pooled, with_absent
from lrframe.modes.models.base import Estimate
from lrframe.modes.stacks import Stack
from lrframe.sampling.record import Record
from lrframe.support.linear import Array


class _Settings(NamedTuple):
    many: int = 32  # channels, from which fitting each in its own weights costs more than imputing its gaps,
    covered: float = 0.75  # if they have this share of the samples that any has


_SETTINGS = _Settings()


@dataclass(frozen=True)
class Direct:
    """Fits the record as it is. Several channels each keep their own weights."""

    estimator: Estimator

    def _long_enough(self, weights: Array) -> Array:
        """With no rank, a channel must hold an oscillation and a mean, unless none has that many samples."""
        plan, samples = self.estimator.plan, np.count_nonzero(weights, axis=1)
        needed = plan.unknowns(plan.rank or 0)
        if plan.rank is None:
            needed = max(min(plan.unknowns(2 if plan.real else 1) + 1, samples.max()), needed)
        return samples >= min(max(needed, 1), samples.max())

    def _posed(self, stack: Stack) -> tuple[Stack, Array | None]:
        if self.estimator.plan.channels == 1:
            return stack, None
        values, weights = stack.channels(self.estimator.plan)
        live = self._long_enough(weights)
        values, weights = values[None, live], weights[live]
        return stack._replace(
            record=replace(stack.record, values=values, weights=weights.max(0)[None], channel_weights=weights)
        ), live

    def _solution(self, stack: Stack, estimate: Estimate, live: Array | None) -> Solution:
        found = Solution.of(self.estimator.plan, stack, [estimate])
        return found._replace(signal=with_absent(found.signal, live, 1), live=live)

    def search(self, stack: Stack, previous: Estimate | None) -> Solution:
        stack, live = self._posed(stack)
        return self._solution(stack, self.estimator.search(stack.record, previous)[0], live)

    def step(self, stack: Stack, previous: Estimate) -> Solution:
        """Towards the nearest minimum, after the values or the weights have changed."""
        stack, live = self._posed(stack)
        return self._solution(stack, self.estimator.refine(stack.record, previous), live)


class Pooling(Direct):
    """Fits mixtures of the channels."""

    def _pool(self, stack: Stack) -> Pool:
        plan = self.estimator.plan
        return Pool(stack.record, *stack.channels(plan), plan.top(int(stack.record.observed[0])) * plan.harmonics)

    def _unpooled(self, stack: Stack, pool: Pool, found: Pooled) -> Solution:
        channels, signal = pool.unpooled(found.estimate)
        mixed = Solution.of(
            self.estimator.plan, stack._replace(record=found.record), [found.estimate._replace(whiten=None)]
        )
        return mixed._replace(signal=signal, channels=channels, inflation=1 / pool.observed)

    def _search_one(self, record: Record, previous: Estimate | None) -> Estimate:
        return self.estimator.search(record, previous)[0]

    def search(self, stack: Stack, previous: Estimate | None) -> Solution:
        pool = self._pool(stack)
        return self._unpooled(stack, pool, pool.search(self._search_one, self.estimator.refine, previous))

    def step(self, stack: Stack, previous: Estimate) -> Solution:
        pool = self._pool(stack)
        return self._unpooled(stack, pool, pool.step(previous, self.estimator.refine))


def method_for(estimator: Estimator, stack: Stack) -> Direct:
    """Imputation cannot bridge channels that were observed at different times, so a model that can fits them apart."""
    plan = estimator.plan
    if plan.channels == 1:
        return Direct(estimator)
    if stack.weights is None or plan.measured or not estimator.kind.fits_channels_apart:
        return Pooling(estimator)
    pool = Pool(stack.record, *stack.channels(plan), 0)
    pooled = pool.complete or (plan.channels > _SETTINGS.many and pool.observed > _SETTINGS.covered)
    return Pooling(estimator) if pooled else Direct(estimator)
