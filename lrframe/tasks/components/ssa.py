"""Singular spectrum analysis."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from lrframe.completion import caveats
from lrframe.completion.cells import Cells, find_cells
from lrframe.completion.parts import Part, Workspace
from lrframe.completion.series import Job
from lrframe.completion.singular_spectrum import Embedding, analysed
from lrframe.labelled.batches import Field
from lrframe.labelled.layout import Dims, Layout, read_layout
from lrframe.labelled.spacing import is_plausible
from lrframe.support.checks import whole
from lrframe.support.linear import Array
from lrframe.support.memory import require
from lrframe.tasks.completing.replacement import built_in, read_parts, read_window
from lrframe.tasks.components.labelling import about, dataset, trimmed
from lrframe.tasks.components.reading import each_series, read_job

_RANK = 20  # by default: enough for a trend and several cycles, and for the scree to show where the noise begins


def ssa(
    data: Any,
    window: Any = None,
    rank: int | None = None,
    groups: Any = None,
    structure: Any = None,
    *,
    dim: Dims = None,
    shared: Dims = None,
    x: Any = None,
    weights: Any = None,
    unit: str | None = None,
) -> xr.Dataset:
    """Split a record by the singular value decomposition of its trajectory matrix, which is not formed.

    This is SSA along one axis, 2-D SSA along two, and MSSA with ``shared``. With ``structure="matrix"`` and ``shared``
    it gives EOFs. The matrix is that of the data as given: no mean is removed.

    Parameters
    ----------
    data : DataArray, Series, DataFrame or array_like
        Real or complex, on an even grid. Calendar months count as even. Gaps are first filled by `fill`, with a caveat.
    window : int, sequence of int or dict, optional
        The length of the window in samples, on each axis. The default is half of the record.
    rank : int, optional
        The number of singular values to find. The default is 20, or as many as the ``groups`` need.
    groups : sequence or dict, optional
        For each component, the indices of its singular values, from 0. A dict also names the components. The default
        joins those that are w-correlated, and all that are too slow for the window.
    structure : str or object, optional
        Any registered structure, in place of "hankel" or, with ``shared``, of "multichannel". Its generator has the
        channels along its first axis, if there are any.
    dim : str or list of str, optional
        The dimension or dimensions of the window; the others are a batch. An array is analysed along all its axes.
    shared : str or list of str, optional
        Dimensions of channels, whose matrices lie side by side.
    x, unit : optional
        As in `decompose`.
    weights : array_like or DataArray, optional
        These count in filling the gaps, and zero makes a gap. The decomposition itself is not weighted.

    Returns
    -------
    xarray.Dataset
        ``components`` and ``residual``, which sum to the data. Along ``component`` are each one's dominant ``period``
        and its ``variance_share``. Along ``singular`` are the ``singular_values``, the ``left_vectors`` and
        ``right_vectors``, the ``group`` of each (-1 for none), and the ``w_correlation`` of their reconstructions.
        A batch is padded with components of zero, whose period is NaN. There are also ``caveats`` and ``status``.

    Warns
    -----
    FitWarning
        If gaps were filled, or weights were ignored.

    See Also
    --------
    decompose : needs no window, takes uneven times, and gives errors.

    Examples
    --------
    >>> import numpy as np, lrframe as lr
    >>> t = np.arange(119)
    >>> ds = lr.ssa(5 + np.cos(2 * np.pi * t / 12), window=60, groups={"mean": [0], "season": [1, 2]})
    >>> bool(np.allclose(ds.components.sel(component="mean"), 5)), ds.period.values.round()
    (True, array([inf, 12.]))
    """
    layout = read_layout(data, dim=dim, x=x, shared=shared, weights=weights, unit=unit)
    job, steps = read_job(layout), _steps(layout)
    embedding = _embedding(layout, job.cells, structure, window)
    names, members = _groups(groups)
    needed, (rows, columns) = max((max(own) + 1 for own in members or []), default=0), embedding.shape
    rank = min(max(_RANK, needed), rows, columns) if rank is None else whole("rank", rank, 1, min(rows, columns))
    if needed > rank:
        raise ValueError(
            f"groups= names the index {needed - 1}, but there are {rank} singular values, from 0. "
            "Raise rank= or window=."
        )
    require(48.0 * rank * embedding.size, f"An analysis of rank {rank}", "Lower the rank.")

    count = rank if members is None else len(members)
    sizes = {"component": count, "singular": rank, "other_singular": rank, "matrix_row": rows, "matrix_column": columns}
    sizes |= {"axis": len(steps)} if len(steps) > 1 else {}
    variables = each_series("ssa", layout, _Work(job, embedding, rank, members, steps), _fields(layout), sizes)
    variables = trimmed(variables, "component", "variance_share")
    labels: dict[Any, Any] = {"component": names or np.arange(variables["period"].sizes["component"])}
    labels |= dict.fromkeys(("singular", "other_singular"), np.arange(rank))
    labels |= {"axis": [axis.name for axis in layout.axes]} if len(steps) > 1 else {}
    return dataset("ssa", layout, variables, labels, None, **embedding.record)


def _steps(layout: Layout) -> Array:
    """The length of a step on each axis, in its own unit."""
    steps = []
    for axis, line in zip(layout.axes, layout.lines, strict=True):
        cells = find_cells([line], True)
        if (
            cells.positions is not None
            or (cells.index is not None and not is_plausible(cells.index))
            or (len(layout.axes) > 1 and not layout.product)
        ):
            raise ValueError(
                f"ssa needs an even grid, but the axis {axis.name!r} is uneven. Use lr.decompose, which takes any "
                "positions, or put the data on an even grid first, with NaN in its empty cells."
            )
        steps.append(line.offsets.max() / (cells.shape[0] - 1))
    return np.array(steps)


def _embedding(layout: Layout, cells: Cells, structure: Any, window: Any) -> Embedding:
    channels = (math.prod(layout.shape(layout.shared)),) if layout.shared else ()
    if max(cells.shape) < 3:
        raise ValueError("The record is too short: ssa needs at least three samples along an axis.")
    if isinstance(structure, list | tuple):
        raise TypeError("ssa takes one structure, and not a list. Pass a name or an instance of lrframe.Structure.")
    default = "multichannel" if channels and len(cells.shape) == 1 else "hankel"
    part: Part = built_in("structure", default) if structure is None else read_parts("structure", structure)[0]
    if window is not None and not part.has_window:
        raise ValueError("This structure is fixed, and has no window to set. Drop window=.")
    sides = read_window(window, layout, cells, math.inf) or tuple((n + 1) // 2 for n in cells.shape)
    return Embedding(part, channels, cells.shape, sides, layout.array.dtype.kind == "c")


def _groups(groups: Any) -> tuple[list[str], list[list[int]] | None]:
    """The components' names, if they have any, and their indices."""
    if groups is None:
        return [], None
    if isinstance(groups, str) or not np.iterable(groups):
        raise TypeError(f"groups={groups!r} is not allowed. Pass lists of indices, such as [[0], [1, 2]].")
    given = groups.values() if isinstance(groups, Mapping) else groups
    members = [[whole("An index in groups", k) for k in (own if np.iterable(own) else [own])] for own in given]
    listed = [k for own in members for k in own]
    if not members or not all(members) or len(set(listed)) < len(listed):
        raise ValueError(f"groups={groups!r} has an empty group, or repeats an index. List each index at most once.")
    return list(map(str, groups)) if isinstance(groups, Mapping) else [], members


def _fields(layout: Layout) -> dict[str, Field]:
    samples, dtype = layout.shared + layout.modelled, complex if layout.array.dtype.kind == "c" else float
    units = {axis.unit for axis in layout.axes}
    period = {
        "long_name": "period of the highest peak in the spectrum",
        "units": units.pop() if len(units) == 1 else "unit of each axis",
    }
    return {
        "components": Field(("component", *samples), dtype, about(layout, "components of the {}")),
        "residual": Field(samples, dtype, about(layout, "{} less the components")),
        "period": Field(("component", "axis")[: 1 + (len(layout.axes) > 1)], float, period),
        "variance_share": Field(("component",), float, {"long_name": "share of the data's variance", "units": "1"}),
        "singular_values": Field(("singular",), float, about(layout, "singular values of the trajectory matrix")),
        "left_vectors": Field(
            ("singular", "matrix_row"), dtype, {"long_name": "left singular vectors, over the window"}
        ),
        "right_vectors": Field(("singular", "matrix_column"), dtype, {"long_name": "right singular vectors"}),
        "group": Field(("singular",), int, {"long_name": "place of the component that holds it, or -1"}),
        "w_correlation": Field(
            ("singular", "other_singular"), float, {"long_name": "weighted correlation of the elementary components"}
        ),
    }


@dataclass(frozen=True)
class _Work:
    job: Job
    embedding: Embedding
    rank: int
    groups: list[list[int]] | None
    steps: Array

    def _filled(self, cells: Array, weights: Array, workspace: Workspace) -> tuple[Array, list[str]]:
        """Cells ``(C, n)`` with their gaps filled. A channel with no data is zero, which adds nothing to the matrix."""
        gaps = (weights == 0) & weights.any(1, keepdims=True)
        if not gaps.any():
            return cells, []
        job = replace(self.job, cells=Cells(self.job.cells.shape, None))
        cells[gaps] = job.fill(job.prepared(cells, weights), gaps, workspace).values
        return cells, [caveats.FILLED.format(gaps.sum(), gaps[weights.any(1)].size)]

    def __call__(self, values: Array, weights: Array, out: dict[str, Array], workspace: Workspace) -> list[str] | None:
        cells, trust = (own.reshape(-1, len(values)).T for own in self.job.cells.gather(values, weights))
        if np.count_nonzero(trust.any(0)) < 3:
            return None
        full, doubts = self._filled(cells.copy(), trust, workspace)
        found = analysed(self.embedding, full, self.rank, self.groups)
        count, components = len(found.components), out["components"].reshape(-1, *values.shape)
        for own, component in zip(components, found.components, strict=False):
            own[:] = self.job.cells.spread(component.T)
        components[:, ~weights.any(1)] = np.nan
        out["residual"][:] = (values - components[:count].sum(0)).ravel()
        for name, fact in (("period", found.periods * self.steps), ("variance_share", found.shares)):
            out[name][: fact.size], out[name][fact.size :] = fact.ravel(), np.nan
        out["singular_values"][:], out["group"][:] = found.triplets.values, found.owners
        out["left_vectors"][:], out["right_vectors"][:] = found.triplets.left.T.ravel(), found.triplets.right.T.ravel()
        out["w_correlation"][:] = found.correlations.ravel()
        return doubts + [caveats.UNWEIGHTED] * bool(np.ptp(weights[weights > 0]))
