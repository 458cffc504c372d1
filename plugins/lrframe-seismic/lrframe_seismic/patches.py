"""Overlapping patches, whose tapers sum to one, and the sum of their results, at once or lazily."""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from lrframe_seismic import scratch

Shape = tuple[int, ...]
Box = tuple[slice, ...]


class Span(NamedTuple):
    cells: slice
    taper: np.ndarray


Patch = tuple[Span, ...]
# What a patch's result is computed from: a function and its arguments, of which the first may be a dask array.
Job = tuple[Callable[..., np.ndarray | None], tuple[Any, ...]]


def spans(length: int, size: int, overlap: float) -> list[Span]:
    """Evenly spread pieces of an axis, which overlap by at least the given share of their size."""
    size = min(size, length)
    count = math.ceil((length - size) / max(size - math.ceil(overlap * size), 1)) + 1
    cells = [slice(start, start + size) for start in np.linspace(0, length - size, count).round().astype(int).tolist()]
    bell, total = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2, np.zeros(length)
    for piece in cells:
        total[piece] += bell
    return [Span(piece, bell / total[piece]) for piece in cells]


def assemble(job: Callable[[Box], Job], shape: Shape, sizes: Shape, dtype: np.dtype, source: Any, lazy: bool) -> Any:
    """Blend the results of all patches into an array of ``shape``. Time is first, and is not cut here.

    A job that gives None has no data, and leaves its share to its neighbours. Traces that get no share are NaN.
    The result is on disk if ``source``, the array that the jobs read, is.
    """
    axes = [spans(n, size, 0.25) for n, size in zip(shape[1:], sizes, strict=True)]
    if lazy:
        return _graph(job, axes, shape, dtype)
    patches = list(itertools.product(*axes))
    results = (function(*arguments) for function, arguments in (job(_box(patch)) for patch in patches))
    return _blend(results, patches, tuple(slice(0, n) for n in shape[1:]), shape[0], dtype, source)


def _box(patch: Patch) -> Box:
    return tuple(span.cells for span in patch)


def _blend(
    results: Iterable[np.ndarray | None],
    patches: list[Patch],
    box: Box,
    samples: int,
    dtype: np.dtype,
    read: Any = None,
) -> np.ndarray:
    shares = np.zeros([side.stop - side.start for side in box])
    total = scratch.allocate_traces((samples, *shares.shape), dtype, scratch.on_disk(read))
    for result, patch in zip(results, patches, strict=True):
        scratch.release(read, total)
        if result is None:
            continue
        source, target, taper = [], [], np.ones(())
        for side, (cells, bell) in zip(box, patch, strict=True):
            low, high = max(side.start, cells.start), min(side.stop, cells.stop)
            source.append(slice(low - cells.start, high - cells.start))
            target.append(slice(low - side.start, high - side.start))
            taper = np.multiply.outer(taper, bell[source[-1]])
        total[:, *target] += taper * result[:, *source]
        shares[*target] += taper
    shares[shares <= 0] = np.nan
    for block in scratch.blocks(total):
        total[block] /= shares[block[1:]]
    return total


def _graph(job: Callable[[Box], Job], axes: list[list[Span]], shape: Shape, dtype: np.dtype) -> Any:
    """One task for each patch, and one for each block between the starts of the patches."""
    import dask.array
    from dask import delayed

    results = {}
    for patch in itertools.product(*axes):
        function, (traces, *rest) = job(_box(patch))
        if hasattr(traces, "to_delayed"):  # unoptimised, so that patches share the chunks that they read
            traces = traces.rechunk(-1).to_delayed(optimize_graph=False).item()
        results[tuple(span.cells.start for span in patch)] = delayed(function)(traces, *rest)
    edges = [[span.cells.start for span in axis] + [n] for axis, n in zip(axes, shape[1:], strict=True)]
    blocks = np.empty([1, *map(len, axes)], object)
    for index in np.ndindex(blocks.shape[1:]):
        box = tuple(slice(edge[k], edge[k + 1]) for edge, k in zip(edges, index, strict=True))
        near = [
            [span for span in axis if span.cells.start < side.stop and side.start < span.cells.stop]
            for axis, side in zip(axes, box, strict=True)
        ]
        patches = list(itertools.product(*near))
        parts = [results[tuple(span.cells.start for span in patch)] for patch in patches]
        block = delayed(_blend)(parts, delayed(patches, traverse=False), box, shape[0], dtype)
        blocks[0, *index] = dask.array.from_delayed(block, (shape[0], *(s.stop - s.start for s in box)), dtype)
    return dask.array.block(blocks.tolist())
