"""Fit a block of series, and gather the results in arrays padded to one width."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from lrframe.exponentials.aliases import lowest_aliases
from lrframe.exponentials.refinement import Fit, refine
from lrframe.exponentials.scheduler import run
from lrframe.exponentials.search import explorers
from lrframe.fourier import Array
from lrframe.labelled.batches import Field
from lrframe.labelled.results import blank
from lrframe.labelled.status import FAILED
from lrframe.tasks.fitting.iteration import by_iteration
from lrframe.tasks.fitting.plan import Plan
from lrframe.tasks.fitting.report import report
from lrframe.tasks.fitting.screening import Stack, stacks

Outcome = tuple[Array, dict[str, Array]]


def _search(plan: Plan, stack: Stack) -> Iterator[Outcome]:
    searchers = explorers(stack.record, damped=plan.damped, tol=plan.tol, max_iter=plan.max_iter)
    fits: list[Fit] = run(stack.record, [searcher.search(plan.rank or 0) for searcher in searchers])
    by_rank = defaultdict(list)
    for row, fit in enumerate(fits):
        if (lowest := lowest_aliases(stack.record, row, fit.exponents, plan.geometry.lengths)) is not None:
            (moved,) = refine(stack.record.take(np.array([row])), lowest[None], damped=plan.damped, tol=1, max_iter=0)
            if moved.misfit <= fit.misfit * (1 + 1e-6) + 1e-20 * stack.record.energy[row]:
                fits[row] = moved._replace(iterations=fit.iterations, converged=fit.converged)
        by_rank[fit.rank].append(row)
    for rows in by_rank.values():
        part = stack.take(np.array(rows))
        yield part.rows, report(plan, part, [fits[row] for row in rows])


def _outcomes(plan: Plan, stack: Stack) -> list[Outcome]:
    """The results of a stack. If its linear algebra fails, it is halved until the series at fault stands alone."""
    if len(stack.rows) == 1 or not plan.iterated:
        try:
            return [(stack.rows, by_iteration(plan, stack))] if plan.iterated else list(_search(plan, stack))
        except np.linalg.LinAlgError:
            if len(stack.rows) == 1:
                return [(stack.rows, {"status": np.array([FAILED])})]
    return [out for rows in np.array_split(np.arange(len(stack.rows)), 2) for out in _outcomes(plan, stack.take(rows))]


def estimate(
    plan: Plan, fields: Mapping[str, Field], shapes: Mapping[str, tuple[int, ...]], values: Array, weights: Array | None
) -> dict[str, Array]:
    """The result's variables for ``values (B, C, n)``. ``shapes`` has the padded shape of each for one series."""
    out = {name: blank(field, (len(values), *shapes[name])) for name, field in fields.items()}
    for stack in stacks(plan, values, weights, out["status"]):
        for rows, results in _outcomes(plan, stack):
            for name, result in results.items():
                if name not in out:
                    continue
                if result.ndim == 1:
                    out[name][rows] = result
                elif result.size:
                    out[name][rows, : result.shape[1]] = result.reshape(*result.shape[:2], *shapes[name][1:])
    return out
