"""Apply a function of plain stacked arrays to labelled data, at once or lazily, and label what it returns."""

import math
import operator
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from lrframe.errors import BatchWarning, FitWarning
from lrframe.labelled.layout import Layout
from lrframe.labelled.metadata import declared_marks
from lrframe.support.callers import caller_level
from lrframe.support.linear import Array
from lrframe.support.memory import reusable_heap
from lrframe.support.progress import progress
from lrframe.support.sentinels import sentinel_values
from lrframe.support.status import OK
from lrframe.support.threads import one_blas_thread

Kernel = Callable[[Array, Array | None], Mapping[str, Array]]

_STEP = 2**18  # samples in one call of a kernel: enough to share NumPy's overhead, and about two seconds' work
_LAZY_STEP = 2**17  # the same where several workers share the memory
_BLOCK = 2**19  # samples in one dask task, which bounds its memory and the wait after Ctrl-C


class Field(NamedTuple):
    """One output of a kernel: its dimensions after the batch, its type and its attributes."""

    dims: tuple[Hashable, ...]
    dtype: Any
    attrs: dict[str, Any]


def reports_by_status(layout: Layout) -> bool:
    """Whether a fault cannot be raised at once: there are many series, or none is computed yet."""
    return bool(layout.batch) or layout.lazy


@dataclass(frozen=True)
class _Runner:
    """Runs a kernel on an array whose first ``depth`` axes are a batch, a bounded number of series at a time."""

    kernel: Kernel
    outputs: dict[str, tuple[tuple[int, ...], Any]]  # the shape and type of each, for one series
    depth: int
    flat: tuple[int, int]  # channels and samples
    harmless: tuple[str, ...]  # statuses that need no warning
    lazy: bool
    declared: tuple[float, ...]  # values that attributes outside CF's conventions call missing

    def __call__(self, values: Array, weights: Array | None = None) -> dict[str, Array]:
        lead = values.shape[: self.depth]
        count, most = math.prod(lead), max(1, (_LAZY_STEP if self.lazy else _STEP) // math.prod(self.flat))
        step = math.ceil(count / math.ceil(count / most)) if count else 1
        marks: set[Any] = set()
        if not self.depth:
            with progress(1, not self.lazy):
                results = self._run(values, weights, marks)
            out = {name: np.asarray(results[name], dtype) for name, (_, dtype) in self.outputs.items()}
        else:
            out = {name: np.empty((count, *shape), dtype) for name, (shape, dtype) in self.outputs.items()}
            with one_blas_thread(), reusable_heap(), progress(count, not self.lazy) as counted:
                for start in range(0, count, step):
                    rows = np.unravel_index(np.arange(start, min(start + step, count)), lead)
                    results = self._run(values[rows], None if weights is None else weights[rows], marks)
                    for name, whole in out.items():
                        whole[start : start + step] = results[name].reshape(len(rows[0]), *whole.shape[1:])
                    counted.done = start + step
        self._warn_of_sentinels(marks)
        if self.depth or self.lazy:
            self._warn(out["status"].ravel())
            if "caveats" in out:
                self._warn_of_caveats(out["caveats"].ravel())
        return {name: out[name].reshape((*lead, *shape)) for name, (shape, _) in self.outputs.items()}

    def _run(self, values: Array, weights: Array | None, marks: set[Any]) -> Mapping[str, Array]:
        """The kernel's outputs for some series. The sentinels among their samples are added to ``marks``."""
        values, weights = values.reshape(-1, *self.flat), None if weights is None else weights.reshape(-1, *self.flat)
        used = values if weights is None else np.where(weights > 0, values, np.nan)
        marks |= sentinel_values(used.reshape(-1, self.flat[1]), self.declared)
        return self.kernel(values, weights)

    def _warn_of_sentinels(self, marks: set[Any]) -> None:
        if marks:
            texts = [str(mark).removesuffix(".0") for mark in sorted(marks)]
            message = (
                f"The data holds {' and '.join(texts)}, which probably marks missing samples but is not masked. If so, "
                f"replace it with NaN, as in np.where(data == {texts[0]}, np.nan, data), or give it as the attribute "
                "missing_value."
            )
            warnings.warn(message, FitWarning, stacklevel=1 if self.lazy else caller_level())

    def _warn(self, status: Array) -> None:
        faults = Counter(status[~np.isin(status, self.harmless)].tolist())
        if faults and self.lazy:  # no counts, which differ between chunks, so that Python shows it once
            message = f"Some series have no sound result ({', '.join(sorted(faults))}). See 'status'."
            warnings.warn(message, BatchWarning, stacklevel=1)
        elif faults:
            listed = ", ".join(f"{name}: {count:,}" for name, count in faults.most_common())
            message = f"{faults.total():,} of {status.size:,} series have no sound result ({listed}). See 'status'."
            warnings.warn(message, BatchWarning, stacklevel=caller_level())

    def _warn_of_caveats(self, caveats: Array) -> None:
        doubtful = np.flatnonzero(caveats != "")
        if len(doubtful) and self.lazy:
            warnings.warn("Some results may mislead. See 'caveats' for why.", FitWarning, stacklevel=1)
        elif len(doubtful):
            message = f"{len(doubtful):,} of {caveats.size:,} results may mislead: see 'caveats'. The first has: "
            warnings.warn(message + caveats[doubtful[0]], FitWarning, stacklevel=caller_level())


def _lazily(runner: _Runner, values: Any, weights: Any) -> dict[str, Any]:
    """One dask task for each block of series, and one that picks each output from it."""
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    depth, inputs = runner.depth, [da.asarray(a) for a in (values, weights) if a is not None]
    lead = (values if isinstance(values, da.Array) else inputs[-1]).chunks[:depth]
    room, sides = max(1, _BLOCK // math.prod(runner.flat)), [max(sizes) for sizes in lead]
    for axis in range(depth):  # split large chunks evenly, so that a block reads from one of them
        parts = min(math.ceil(math.prod(sides) / room), sides[axis])
        if parts > 1:
            sides[axis] //= next((k for k in range(parts, 2 * parts) if sides[axis] % k == 0), parts)
    chunks = [sizes if side == max(sizes) else side for sizes, side in zip(lead, sides, strict=True)]
    inputs = [a.rechunk((*chunks, *[-1] * (a.ndim - depth))) for a in inputs]

    token, first = tokenize(runner, *inputs), inputs[0]
    name, core, blocks = f"lrframe-{token}", (0,) * (first.ndim - depth), list(np.ndindex(first.numblocks[:depth]))
    layer: dict[Any, Any] = {(name, *block): (runner, *((a.name, *block, *core) for a in inputs)) for block in blocks}
    graph = HighLevelGraph.from_collections(name, layer, dependencies=inputs)
    outputs = {}
    for key, (shape, dtype) in runner.outputs.items():
        own = f"{key}-{token}"
        picks: dict[Any, Any] = {
            (own, *block, *[0] * len(shape)): (operator.itemgetter(key), (name, *block)) for block in blocks
        }
        whole = HighLevelGraph({**graph.layers, own: picks}, {**graph.dependencies, own: {name}})
        outputs[key] = da.Array(whole, own, (*first.chunks[:depth], *((n,) for n in shape)), dtype)
    return outputs


def apply_kernel(
    layout: Layout,
    kernel: Kernel,
    fields: Mapping[str, Field],
    sizes: Mapping[Any, int] | None = None,
    harmless: tuple[str, ...] = (OK,),
) -> dict[str, xr.Variable]:
    """Call ``kernel(values (B, C, n), weights (B, C, n) or None)``, whose outputs have B as their first axis.

    One output is the ``status`` of each series. ``sizes`` has those of the dimensions that the data lacks.
    """
    array, batch, lazy = layout.array.variable, layout.batch, layout.lazy
    order, sizes = batch + layout.shared + layout.modelled, {**(sizes or {}), **array.sizes}
    flat = math.prod(layout.shape(layout.shared)), math.prod(layout.shape(layout.modelled))
    outputs = {name: (tuple(sizes[dim] for dim in field.dims), field.dtype) for name, field in fields.items()}
    runner = _Runner(kernel, outputs, len(batch), flat, harmless, lazy, declared_marks(array.attrs))
    values, weights = array.data.transpose(array.get_axis_num(order)), None
    if layout.weights is not None:
        given = layout.weights.chunk() if lazy and layout.weights.chunks is None else layout.weights
        weights = given.set_dims({dim: sizes[dim] for dim in order}).data
    results = _lazily(runner, values, weights) if lazy else runner(values, weights)
    variables = {}
    for name, field in fields.items():
        dims, output = batch + field.dims, results[name]
        if dims != array.dims and set(dims) == set(array.dims):
            dims, output = array.dims, output.transpose([dims.index(dim) for dim in array.dims])
        variables[name] = xr.Variable(dims, output, field.attrs, fastpath=not lazy)
    return variables


def blank(field: Field, shape: tuple[int, ...]) -> Array:
    """The values of a series that has no result."""
    return np.full(shape, np.nan, field.dtype) if field.dtype in (float, complex) else np.zeros(shape, field.dtype)
