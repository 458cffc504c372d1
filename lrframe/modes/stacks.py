"""Raw series as records that are safe to fit, and the reason for each that is not."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.plan import Plan
from lrframe.sampling.record import Record
from lrframe.support.linear import Array
from lrframe.support.status import OK, TEXT, TOO_FEW, screen


class Stack(NamedTuple):
    """Some series of a batch. The record holds them at a size near one, in the sampling's own order.

    Of several channels it holds only the first, as a template.
    """

    rows: Array
    record: Record
    values: Array  # (B, C, n), as given, with NaN where they are
    weights: Array | None  # (B, C, n), as given, and zero at missing samples; None where all are one
    scale: Array  # (B,): the size of the values, a power of two
    weight_scale: Array  # (B,): from the record's weights to the user's

    def take(self, rows: Array) -> "Stack":
        if len(rows) == len(self.rows):
            return self
        weights = None if self.weights is None else self.weights[rows]
        scales = self.scale[rows], self.weight_scale[rows]
        return Stack(self.rows[rows], self.record.take(rows), self.values[rows], weights, *scales)

    def channels(self, plan: Plan) -> tuple[Array, Array]:
        """For one series, the values and the weights ``(C, cells)`` of all its channels. The weights reach one."""
        given = np.ones(self.values.shape[1:]) if self.weights is None else self.weights[0]
        values, weights = plan.geometry.gather(
            np.where(given > 0, self.values[0], 0)[:, None] / self.scale[0], given / given.max()
        )
        assert weights is not None
        return values[:, 0], weights


def stacks(plan: Plan, values: Array, weights: Array | None, status: Array) -> Iterator[Stack]:
    """Group the sound series by whether they need weights, and write the faults of the others to ``status``."""
    values, weights, status[:] = screen(values, weights)
    even = np.ones(len(values), bool) if weights is None else (weights == 1).all((1, 2))
    for rows in (np.flatnonzero((status == OK) & kind) for kind in (even, ~even)):
        if not len(rows):
            continue
        given = values if len(rows) == len(values) else values[rows]
        given_weights = None if weights is None or even[rows[0]] else weights[rows]
        clean = given if given_weights is None else np.where(given_weights > 0, given, 0)
        parts = np.ascontiguousarray(clean).view(float)
        scale = np.ldexp(0.5, np.frexp(np.maximum(parts.max((1, 2)), -parts.min((1, 2))))[1])
        common = None if given_weights is None else given_weights.max(1)
        cells, cell_weights = plan.geometry.gather(clean[:, :1] / scale[:, None, None], common)
        if plan.norm == "frobenius":
            cell_weights = plan.multiplicity * (np.ones((len(rows), 1)) if cell_weights is None else cell_weights)
        weight_scale = np.ones(len(rows))
        if cell_weights is not None:
            weight_scale = cell_weights.max(1)
            cell_weights = cell_weights / weight_scale[:, None]
        record = Record(plan.geometry.sampling, cells, cell_weights, plan.known, plan.band)
        enough = record.observed >= plan.unknowns(plan.rank or 0)
        status[rows[~enough]] = TOO_FEW
        yield from _alike(Stack(rows, record, given, given_weights, scale, weight_scale), enough)


def _alike(stack: Stack, wanted: Array) -> Iterator[Stack]:
    """The series with equal weights, those with all their cells, and the rest: each kind has its own noise model."""
    weights = stack.record.weights
    kinds = np.zeros(len(wanted), int) if weights is None else (weights != 1).any(1) + 1 * (weights == 0).any(1)
    for kind in np.unique(kinds[wanted]):
        part = stack.take(np.flatnonzero(wanted & (kinds == kind)))
        yield part if kind or weights is None else part._replace(record=replace(part.record, weights=None))


def restacked(plan: Plan, stack: Stack, values: Array, weights: Array | None) -> Stack:
    """One series with other values, or other weights at the same samples."""
    for new in stacks(plan, values, weights, np.full(1, OK, TEXT)):
        return new._replace(rows=stack.rows)
    raise np.linalg.LinAlgError("The fit has left values that are not finite.")
