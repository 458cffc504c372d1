"""Refuse work that cannot fit in memory before it starts, and keep memory at hand for work that does."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np


@cache
def capacity() -> float:
    """The bytes of this machine's memory, or of this container's if that is less."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def require(size: float, work: str, remedy: str) -> None:
    """Raise MemoryError if ``work`` needs ``size`` bytes and there are not so many."""
    if size > 0.8 * capacity():
        raise MemoryError(
            f"{work} needs about {size / 1e9:,.1f} GB, and this machine has {capacity() / 1e9:.1f} GB. {remedy}"
        )


@contextmanager
def reusable_heap() -> Iterator[None]:
    """Keep a stretch of the heap for temporary arrays, where the allocator is set to return all that is freed.

    dask.distributed sets its workers so, and glibc then maps fresh pages for every array of over 128 kB, unless it
    finds a hole. Small blocks, of which only the last is kept, leave one.
    """
    blocks = [np.empty(120_000, np.uint8) for _ in range(500 * ("MALLOC_TRIM_THRESHOLD_" in os.environ))]
    del blocks[:-1]
    yield
