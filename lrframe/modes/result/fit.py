"""The modes that a result reports, with their coefficients and standard errors, in the record's units."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from lrframe.modes.estimation.estimator import Solution
from lrframe.modes.estimation.pooling import with_absent
from lrframe.modes.least_squares.errors import Errors, Reading
from lrframe.modes.least_squares.levels import noise_levels
from lrframe.modes.stacks import Stack
from lrframe.noise.model import Fitted
from lrframe.sampling.trend import to_powers
from lrframe.support.linear import Array


class ModeFit(NamedTuple):
    """That of a stack of series. The known frequencies come first, then any constant mean, and then the free modes."""

    solution: Solution  # that the modes came from. It may hold more of them, outside a band
    stack: Stack
    exponents: Array  # (B, K, d)
    coefficients: Array  # (B, terms + K, C), of the trend's columns and of the anchored ones
    errors: Errors
    signal: Array  # (B, C, cells): the sum of the trend and these modes
    rank: int
    unknowns: float  # the samples of each channel that they take
    fixed: int  # the number of known frequencies
    criteria: list[dict[int, float]]  # for each series, by rank, if the rank was chosen
    cut: list[bool]  # more modes would be significant than the limit allows
    noise_std: Array | None = None  # (B,), in the user's units, where the residual holds more than noise
    crowded: int = 0  # the limit that the modes in and around a band have reached, if they have

    @classmethod
    def of(cls, solution: Solution) -> Self:
        plan, estimates = solution.plan, solution.estimates
        first, free = estimates[0], np.array([own.fit.exponents for own in estimates])
        known = np.concatenate([plan.fixed, np.zeros((int(first.mean), free.shape[2]))])
        exponents = np.concatenate([np.broadcast_to(known, (len(free), *known.shape)), free], 1)
        coefficients = with_absent(np.array([own.fit.coefficients for own in estimates]), solution.live, 2)
        unknowns = plan.unknowns(0) + first.mean + sum(map(first.model.unknowns, first.model.components(first.fit)))
        if solution.channels is not None and first.fit.ties is None:  # the model knows only the mixtures
            unknowns = plan.unknowns(first.fit.rank) + first.mean
        return cls(
            solution,
            solution.stack,
            exponents,
            coefficients if solution.channels is None else solution.channels.coefficients,
            _errors(solution, exponents),
            solution.signal,
            first.rank,
            unknowns,
            len(plan.fixed),
            [own.criterion for own in estimates],
            [own.cut for own in estimates],
        )

    def take(self, row: int) -> Self:
        """That of one series."""
        if len(self.exponents) == 1:
            return self
        own, solution = slice(row, row + 1), self.solution.take(row)
        return self._replace(
            solution=solution,
            stack=solution.stack,
            exponents=self.exponents[own],
            coefficients=self.coefficients[own],
            errors=Errors(*(field[own] for field in self.errors)),
            signal=self.signal[own],
            criteria=self.criteria[own],
            cut=self.cut[own],
        )


def _errors(solution: Solution, exponents: Array) -> Errors:
    plan, first = solution.plan, solution.estimates[0]
    record, residual, places = first.within(solution.stack.record), solution.residual, exponents
    precision = plan.precision(record.weights)
    plain = (record if precision is None else replace(record, weights=precision)).by_channel
    if solution.live is not None:
        residual, places = residual.swapaxes(0, 1), exponents.repeat(len(plain.values), 0)
    fitted = Fitted.of(places, len(plan.powers), len(first.fit.exponents), first.model.exponent_unknowns)
    levels = noise_levels(
        plain, residual, fitted, plan.noise == "white", np.array([own.is_white for own in solution.estimates])
    )
    conversion = to_powers(plan.powers, plan.geometry.lengths)
    reading = Reading(levels, plan.damped, conversion, precision, solution.channels, solution.inflation)
    record = record if first.whiten is None else replace(record, whiten=first.whiten)
    errors = first.model.errors(record, first.fit, exponents, solution.residual, reading)
    size, angle, trend = (with_absent(field, solution.live, 2) for field in (errors.size, errors.angle, errors.trend))
    return errors._replace(size=size, angle=angle, trend=trend)
