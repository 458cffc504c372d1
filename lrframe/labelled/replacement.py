"""What `fill` and `denoise` share: their checks, the loop over a batch, and the model that competes in both."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from lrframe.completion.cells import Cells
from lrframe.completion.settings import Result
from lrframe.completion.windows import Shape
from lrframe.labelled.batches import Field, apply_kernel, reports_by_status
from lrframe.labelled.containers import like_input, result_type
from lrframe.labelled.layout import Layout, read_layout
from lrframe.structures.products.banded import Systems
from lrframe.support.checks import whole
from lrframe.support.linear import Array
from lrframe.support.status import FAILED, MESSAGES, NO_DATA, OK, TEXT, screen
from lrframe.tasks.fit import fit_layout

Work = Callable[[Array, Array, Array, Systems], Result]
Selection = Callable[[Array, Array], Array]  # (values, weights), each (C, n) -> the samples to replace
_MODES = 24


def modes(values: Array, weights: Array, positions: Array | None) -> tuple[Array, float]:
    """The fit of a constant and of the modes that stand out from white noise, and its degrees of freedom."""
    ndim = values.ndim if positions is None else positions.shape[1]
    count, known = int(np.count_nonzero(weights)), weights > 0
    x = None if positions is None else positions[:, 0] if ndim == 1 else positions
    options = {"trend": 0, "max_rank": min(_MODES, count // (2 + 2 * ndim)), "noise": "white", "certify": False}
    if options["max_rank"] == 0:
        return np.full_like(values, values[known].mean()), 1.0
    result = fit_layout(read_layout(np.where(known, values, np.nan), x=x, weights=weights), tol=1e-9, **options)
    return np.nan_to_num(result["fitted"].values), 1.0 + (1 + ndim) * int(result["rank"])


def read_window(window: Any, layout: Layout, cells: Cells) -> Shape | None:
    """The window's length on each axis of the cells."""
    if window is None:
        return None
    if len(layout.axes) != len(cells.shape):
        raise ValueError("window= needs a grid or a line, but the samples are scattered. Drop window=.")
    if isinstance(window, str):  # as the result records it
        window = [int(part) if part.strip().isdigit() else part for part in window.split("x")]
    if isinstance(window, Mapping) and set(window) == {axis.name for axis in layout.axes}:
        window = [window[axis.name] for axis in layout.axes]
    if isinstance(window, Mapping) or (np.ndim(window) and np.shape(window) != (len(cells.shape),)):
        names = [axis.name for axis in layout.axes]
        raise ValueError(f"window={window!r} does not match the axes {names}. Pass one length, or one for each.")
    lengths = list(window) if np.ndim(window) else [window] * len(cells.shape)
    sides = tuple(whole("window", length, 1, n) for length, n in zip(lengths, cells.shape, strict=True))
    if math.prod(sides) > 2048:
        raise ValueError(f"window={window!r} covers {math.prod(sides):,} cells. Pass one of 2,048 cells at most.")
    return sides


def _kernel(
    work: Work, select: Selection, fields: Mapping[str, Field], values: Array, weights: Array | None
) -> dict[str, Array]:
    out = {"values": np.array(values, fields["values"].dtype)}
    for name, field in fields.items():
        blank = {"U": "none" if name == "method" else "", "i": 0, "f": np.nan}.get(np.dtype(field.dtype).kind)
        out.setdefault(name, np.full(len(values), blank, field.dtype))
    systems = Systems()
    for row in range(len(values)):
        (series,), trust, (status,) = screen(values[row : row + 1], None if weights is None else weights[row : row + 1])
        out["status"][row], trust = status, np.ones(series.shape) if trust is None else trust[0]
        if status != OK or not (wanted := select(series, trust) & (trust > 0).any(1, keepdims=True)).any():
            continue
        try:
            result = work(series, trust, wanted, systems)
        except np.linalg.LinAlgError:
            out["status"][row] = FAILED
            continue
        out["values"][row][wanted] = result.values
        record = result._asdict()
        record["window"] = "x".join(map(str, result.window)) if out["window"].dtype.kind == "U" else sum(result.window)
        for name in fields.keys() - {"values", "status"}:
            out[name][row] = record[name]
    return out


def mend(task: str, data: Any, layout: Layout, work: Work, select: Selection, setting: str) -> Any:
    """The data with the selected samples of each series replaced, and a record named after ``task``."""
    units = {"units": layout.array.attrs["units"]} if "units" in layout.array.attrs else {}
    fields = {
        "values": Field(layout.shared + layout.modelled, result_type(layout.array.dtype), {}),
        "method": Field((), "<U40", {}),
        "window": Field((), np.int64 if len(layout.axes) == 1 else TEXT, {}),
        setting: Field((), float, units if setting == "noise_std" else {}),
        "error": Field((), float, {"long_name": "estimated RMS error", **units}),
        "status": Field((), TEXT, {}),
    }
    variables = apply_kernel(layout, partial(_kernel, work, select, fields), fields, harmless=(OK, NO_DATA))
    values, status = variables.pop("values"), variables.pop("status")
    record = {f"{task}_{name}": variable for name, variable in variables.items()}
    if reports_by_status(layout):
        record["status"] = status
    elif (state := status.values.item()) == FAILED:
        raise ValueError(f"The linear algebra of {task} failed on this data. Pass another method= or window=.")
    elif state not in (OK, NO_DATA):
        raise ValueError(MESSAGES[state])
    return like_input(data, layout, values, record)
