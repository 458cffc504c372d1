"""Run one search for each series, and do the numerical steps that they ask for together in stacked arrays.

A search is a generator. It yields a list of jobs and is sent their results. So a series takes the same path alone as
in a batch, while the cost of each NumPy call is shared by all the series that are at the same step. The step that most
series wait for runs first, which lets the others gather.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lrframe.sampling.base import BLOCK
from lrframe.sampling.record import Record

T = TypeVar("T")


class Job(NamedTuple):
    """``operation(record, arguments, *options)`` serves a list of arguments that agree in rank and options."""

    operation: Callable[..., Iterable[Any]]
    rank: int
    options: tuple[Hashable, ...]
    argument: Any


Search = Generator[list[Job], list[Any], T]


def at_once(result: T) -> Search[T]:
    """The search that asks for nothing."""
    yield from ()
    return result


class _Queue:
    """The jobs that the searches wait for, by kind."""

    def __init__(self, searches: Sequence[Search[Any]]) -> None:
        self.searches, self.results = searches, [None] * len(searches)
        self.groups: dict[Any, list[tuple[int, int, Any]]] = defaultdict(list)
        self.answers: list[Any] = [None] * len(searches)
        self.waiting = [0] * len(searches)
        for series in range(len(searches)):
            self._resume(series)

    def _resume(self, series: int) -> None:
        try:
            jobs = self.searches[series].send(self.answers[series])
            while not jobs:
                jobs = self.searches[series].send([])
        except StopIteration as stop:
            self.results[series], self.answers[series] = stop.value, None
            return
        self.answers[series], self.waiting[series] = [None] * len(jobs), len(jobs)
        for slot, job in enumerate(jobs):
            self.groups[job[:3]].append((series, slot, job.argument))

    def answer(self, series: int, slot: int, output: Any) -> None:
        self.answers[series][slot] = output
        self.waiting[series] -= 1
        if not self.waiting[series]:
            self._resume(series)


def run(record: Record, searches: Sequence[Search[T]]) -> list[T]:
    """Drive ``searches``, one for each series of the record, to their ends."""
    queue = _Queue(searches)
    bins = int((record.sampling.band / np.pi).prod()) * record.values.shape[1]
    while queue.groups:
        kind = max(queue.groups, key=lambda kind: len(queue.groups[kind]))
        (operation, rank, options), members = kind, queue.groups.pop(kind)
        step = max(1, 2 * BLOCK // max(record.values[0].size * (rank + 1), bins))
        for start in range(0, len(members), step):
            indices, slots, arguments = zip(*members[start : start + step], strict=True)
            outputs = operation(record.take(np.array(indices)), arguments, *options)
            for series, slot, output in zip(indices, slots, outputs, strict=True):
                queue.answer(series, slot, output)
    return queue.results  # type: ignore[return-value]
