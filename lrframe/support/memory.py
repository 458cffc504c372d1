"""Refuse work that cannot fit in memory, before it starts."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path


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
