"""Run one search for each series, and do the numerical steps that they ask for together in stacked arrays.

A search is a generator. It yields a list of jobs and is sent their results. So a series takes the same path
alone as in a batch, while the cost of each NumPy call is shared by all the series that are at the same step.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lrframe.sampling.grid import BLOCK
from lrframe.sampling.record import Record

T = TypeVar("T")


class Job(NamedTuple):
    """``operation(record, arguments, *options)`` serves a list of arguments that agree in rank and options."""

    operation: Callable[..., Iterable[Any]]
    rank: int
    options: tuple[Hashable, ...]
    argument: Any


Search = Generator[list[Job], list[Any], T]


def run(record: Record, searches: Sequence[Search[T]]) -> list[T]:
    """Drive ``searches``, one for each series of the record, to their ends."""
    results: dict[int, T] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(searches)))
    bins = int(np.prod(record.sampling.band / np.pi)) * record.values.shape[1]
    while answers:
        groups, waiting = defaultdict(list), {}
        for series, answer in answers.items():
            try:
                jobs = searches[series].send(answer)
            except StopIteration as stop:
                results[series] = stop.value
                continue
            waiting[series] = [None] * len(jobs)
            for slot, job in enumerate(jobs):
                groups[job[:3]].append((series, slot, job.argument))
        for (operation, rank, options), members in groups.items():
            step = max(1, BLOCK // (max(record.values[0].size * (rank + 1), bins)))
            for start in range(0, len(members), step):
                indices, slots, arguments = zip(*members[start : start + step], strict=True)
                outputs = operation(record.take(np.array(indices)), arguments, *options)
                for series, slot, output in zip(indices, slots, outputs, strict=True):
                    waiting[series][slot] = output
        answers = waiting
    return [results[series] for series in range(len(searches))]
