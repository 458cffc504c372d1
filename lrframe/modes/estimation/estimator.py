"""The least-squares fits of a record under one kind of model, at the rank that is given or that the data support."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from lrframe.modes.least_squares.errors import Channels
from lrframe.modes.models.base import Estimate, ModeModel
from lrframe.modes.plan import Plan
from lrframe.modes.search.scheduler import run
from lrframe.modes.selection.order import choose_orders
from lrframe.modes.stacks import Stack
from lrframe.sampling.record import Record
from lrframe.support.linear import Array


class Solution(NamedTuple):
    """The fits of a stack of series, which agree in their number and kind of modes."""

    plan: Plan
    stack: Stack  # its record is what the modes were fitted to: clipped values, say, or mixtures of the channels
    estimates: list[Estimate]
    signal: Array  # (B, C, cells): the model of the true channels, NaN for one with too few samples
    residual: Array  # that of the record
    channels: Channels | None = None  # the true ones, where the record holds mixtures
    live: Array | None = None  # which channels the record holds, where they have weights of their own
    inflation: float = 1.0  # of the errors, where the residual has been shrunk by clipping or by filling in
    shares: Array | None = None  # (1, C, n): the part of its weight that each sample keeps under a robust loss

    @classmethod
    def of(cls, plan: Plan, stack: Stack, estimates: list[Estimate]) -> Self:
        first = estimates[0]
        signal = first.model.synthesise(first.within(stack.record), [own.fit for own in estimates])
        return cls(plan, stack, estimates, signal, stack.record.values - signal)

    def take(self, row: int) -> Self:
        if len(self.estimates) == 1:
            return self
        rows = np.array([row])
        parts = self.stack.take(rows), [self.estimates[row]], self.signal[rows], self.residual[rows]
        return type(self)(self.plan, *parts)


@dataclass(frozen=True)
class Estimator:
    plan: Plan
    kind: type[ModeModel]

    def search(self, record: Record, previous: Estimate | None = None) -> list[Estimate]:
        """One for each series. A lone series may bring its ``previous`` estimate, from other values, as a start."""
        plan, models = self.plan, self.kind.each(self.plan, record)
        if plan.rank is None:
            found = self._automatic(record, list(models))
        else:
            mean, starts = self.kind.takes_mean(plan), [previous.model.parameters(previous.fit)] if previous else []
            solved = record.with_constant() if mean else record
            models = [model.on(solved, row) for row, model in enumerate(models)] if mean else models
            fits = run(solved, [model.search(plan.rank - mean, starts) for model in models])
            found = [Estimate(model, fit, mean) for model, fit in zip(models, fits, strict=True)]
        return [own.model.preferred(record, row, own, plan.geometry.lengths) for row, own in enumerate(found)]

    def _automatic(self, record: Record, models: list[ModeModel]) -> list[Estimate]:
        """The rank is chosen in the weights of the noise, even where the norm has others."""
        plan, precision = self.plan, self.plan.precision(record.weights)
        plain = record if precision is None else replace(record, weights=precision)
        found = choose_orders(plain, models, [plan.top(model.samples) for model in models], plan.noise == "white")
        for row, own in enumerate(found if precision is not None else []):
            search = own.model.search(own.fit.rank, [own.model.parameters(own.fit)])
            found[row] = own._replace(fit=run(own.within(record.take(np.array([row]))), [search])[0], whiten=None)
        return found

    def refine(self, record: Record, estimate: Estimate) -> Estimate:
        """The nearest minimum, for a lone series whose values or weights have changed."""
        solved = estimate.within(record)
        model = estimate.model.on(solved, 0)
        return estimate._replace(
            model=model, fit=run(solved, [model.finish(estimate.fit)])[0], whiten=None, is_white=False
        )
