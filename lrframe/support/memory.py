"""Refuse work that cannot fit in memory before it starts, and keep memory at hand for work that does."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
import psutil

_PROCESS, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
_LARGEST_LEARNED = 30 * 2**20  # bytes: glibc takes no limit from a block of over 32 MiB
_CELL_BYTES = 330  # the least that a fit through a measurement, or a solver, has been seen to take for each cell
_USABLE = 0.8  # of the capacity: estimates are rough, and the data and the interpreter need room too


def _cgroup_files() -> Iterator[Path]:
    """The files that may limit this process: those of its cgroups, of either version, and of their ancestors."""
    groups = {"": "/", "memory": "/"}  # a container sees its own group as the root
    with suppress(OSError, ValueError):
        for line in (_PROCESS / "cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        yield from (_CGROUPS / controller / folder / name for folder in (own, *own.parents))


@cache
def _installed() -> float:
    """The bytes of this machine's memory, or of this process's cgroup if that is less."""
    limits = [math.inf]
    with suppress(OSError):  # a sandbox may hide the figure
        limits.append(psutil.virtual_memory().total)
    for file in _cgroup_files():
        with suppress(ValueError, OSError):  # "max" is no limit
            limits.append(int(file.read_text()))
    return min(limit for limit in limits if limit > 0)


def _unmapped() -> float:
    """The bytes of address space that RLIMIT_AS leaves. Both it and what is mapped change while a process runs."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit, mapped = resource.getrlimit(resource.RLIMIT_AS)[0], 0
    if limit == resource.RLIM_INFINITY:
        return math.inf
    with suppress(OSError, ValueError, IndexError):
        mapped = int((_PROCESS / "statm").read_text().split()[0]) * resource.getpagesize()
    return max(limit - mapped, 0)


def capacity() -> float:
    """The bytes that this process can use."""
    return min(_installed(), _unmapped())


def has_room(size: float) -> bool:
    return size <= _USABLE * capacity()


def require(size: float, work: str, remedy: str) -> None:
    """Raise MemoryError if ``work`` needs ``size`` bytes and there are not so many."""
    if not has_room(size):
        holder = "the limit on address space (ulimit -v) leaves" if _unmapped() < _installed() else "this process has"
        raise MemoryError(
            f"{work} needs about {size / 1e9:,.1f} GB, and may take {_USABLE:.0%} of the {capacity() / 1e9:.1f} GB "
            f"that {holder}. {remedy}"
        )


def require_cells(count: int, source: str) -> None:
    """Raise MemoryError if no fit or solver can work on a signal of so many cells."""
    require(_CELL_BYTES * count, f"A signal of {count:,} cells", f"Give {source} fewer cells.")


def expect_temporaries(size: int) -> None:
    """Let the allocator keep freed memory for work whose temporary arrays hold about ``size`` bytes.

    glibc returns what is free beyond twice the largest block that it has unmapped, and each step of such work then
    faults its pages in again. A block that is freed untouched raises that limit, and takes no memory.
    """
    np.empty(min(size, _LARGEST_LEARNED), np.uint8)


@contextmanager
def reusable_heap() -> Iterator[None]:
    """Keep a stretch of the heap for temporary arrays, where the allocator is set to return all that is freed.

    dask.distributed sets its workers so, and glibc then maps fresh pages for every array of over 128 kB, unless it
    finds a hole. Small blocks, of which only the last is kept, leave one.
    """
    blocks = [np.empty(120_000, np.uint8) for _ in range(500 * ("MALLOC_TRIM_THRESHOLD_" in os.environ))]
    del blocks[:-1]
    yield
