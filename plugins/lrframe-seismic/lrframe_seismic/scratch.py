"""Arrays that live in a nameless temporary file, and come into memory only as they are used.

They are ordinary writable NumPy arrays, so views, assignment and pickling behave as ever, and they do not depend on
the file that was read. Whoever walks through one calls `release` on the way, to keep the resident memory small.
"""

import math
import mmap
import os
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

LARGE = 2**25  # bytes, beyond which data go to disk: the few copies that work on less makes fit any machine
BLOCK = 2**22  # bytes handled at a time: enough to hide the cost of Python's loop


class _Map(mmap.mmap):
    """A mapping made here. It is shared with its file, so dropping its pages from memory loses nothing."""


def allocate(shape: tuple[int, ...], dtype: DTypeLike, disk: bool) -> np.ndarray:
    """Zeros, on disk if that is asked for and there is room."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not disk or not size:
        return np.zeros(shape, dtype)
    try:
        with tempfile.TemporaryFile(dir=_folder()) as file:
            if hasattr(os, "posix_fallocate"):  # else a full disk would end the process at some later assignment
                os.posix_fallocate(file.fileno(), 0, size)
            file.truncate(size)
            return np.ndarray(shape, dtype, _Map(file.fileno(), size))
    except OSError as error:
        warnings.warn(
            f"{size / 1e9:.2g} GB of traces are held in memory, because no temporary file could be mapped for them "
            f"({error}). Set TMPDIR to a folder with room, and lift any limit on the address space (ulimit -v).",
            stacklevel=2,
        )
        return np.zeros(shape, dtype)


def _folder() -> str:
    """The temporary folder, unless it is by default one that lives in memory."""
    folder, mounts = tempfile.gettempdir(), Path("/proc/mounts")
    in_memory = "TMPDIR" not in os.environ and mounts.exists() and f" {folder} tmpfs ".encode() in mounts.read_bytes()
    return "/var/tmp" if in_memory and os.access("/var/tmp", os.W_OK) else folder


def _mapping(array: Any) -> _Map | None:
    while isinstance(array, np.ndarray):
        array = array.base
    return array if isinstance(array, _Map) else None


def on_disk(array: Any) -> bool:
    return _mapping(array) is not None


def release(*arrays: Any) -> None:
    """Give back the memory that those of the arrays that are on disk have taken. Their values stay."""
    for mapping in {_mapping(array) for array in arrays}:
        if mapping is not None and hasattr(mmap, "MADV_DONTNEED"):
            mapping.madvise(mmap.MADV_DONTNEED)


def runs(count: int, width: int, *arrays: Any) -> Iterator[slice]:
    """Blocks of ``count`` items of ``width`` bytes. The arrays are released after each."""
    step = max(BLOCK // width, 1)
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))
        release(*arrays)


def blocks(traces: np.ndarray, *others: Any) -> Iterator[tuple[Any, ...]]:
    """Indices that take whole traces, a block at a time, from an array whose first axis is time."""
    shape = traces.shape[1:]
    for run in runs(math.prod(shape), len(traces) * traces.itemsize, traces, *others):
        yield slice(None), *np.unravel_index(np.arange(run.start, run.stop), shape)


def allocate_traces(shape: tuple[int, ...], dtype: DTypeLike, disk: bool) -> np.ndarray:
    """Zeros whose first axis is time. On disk, each trace is in one piece."""
    return np.moveaxis(allocate((*shape[1:], shape[0]), dtype, True), -1, 0) if disk else np.zeros(shape, dtype)


def convert(traces: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """A copy on disk in another type. Time is first."""
    result = allocate_traces(traces.shape, dtype, True)
    for block in blocks(traces, result):
        result[block] = traces[block]
    return result


def nearby(places: np.ndarray, width: int, array: np.ndarray) -> Iterator[slice | np.ndarray]:
    """Groups of scattered items that lie close together in the array, which is released after each.

    The system may bring in megabytes for each place that is touched, so a few thousand could bring in everything.
    """
    regions = places * width // LARGE
    for group in [regions == region for region in np.unique(regions)] if on_disk(array) else [slice(None)]:
        yield group
        release(array)
