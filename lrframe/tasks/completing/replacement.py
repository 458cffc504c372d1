"""What `fill` and `denoise` share: reading their settings, the loop over a batch, and the record."""

import math
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from pylops import LinearOperator

from lrframe import registry
from lrframe.completion.cells import Cells
from lrframe.completion.methods import BuiltIn, as_method
from lrframe.completion.parts import Part, Workspace
from lrframe.completion.series import Job
from lrframe.completion.settings import Method, Settings
from lrframe.completion.validation import LOW_RANK
from lrframe.errors import FitWarning
from lrframe.labelled.batches import Field, apply_kernel, reports_by_status
from lrframe.labelled.layout import Layout
from lrframe.labelled.quantities import in_data_units
from lrframe.labelled.stamps import Stamps
from lrframe.protocols import Estimator, Penalty
from lrframe.support.callers import caller_level
from lrframe.support.checks import choice, positive, whole
from lrframe.support.ducks import is_pint
from lrframe.support.linear import Array, Shape
from lrframe.support.progress import advance
from lrframe.support.status import FAILED, MESSAGES, NO_DATA, OK, TEXT, screen
from lrframe.tasks.completing.containers import like_input, result_type

Selection = Callable[[Array, Array], Array]  # (values, weights), each (C, n) -> the samples to replace
MOST_CELLS = 2048  # of a window: each step decomposes a matrix of that side
_CAVEATS = "<U360"  # room for the longest, beside those of the labels: dask needs the width before the work
_KINDS = {"structure": (LinearOperator, "lrframe.Structure"), "penalty": (Penalty, "lrframe.Penalty")}


def read_parts(kind: str, given: Any) -> tuple[Part, ...]:
    """Names are looked up here, since dask's workers may lack the plugins. Objects of one class are numbered."""
    items, (base, name) = list(given) if isinstance(given, list | tuple) else [given], _KINDS[kind]
    if not items or not all(isinstance(item, str | base) for item in items):
        raise TypeError(f"{kind}={given!r} is not allowed. Pass a name, an instance of {name}, or a list of these.")
    labels = [item if isinstance(item, str) else type(item).__name__ for item in items]
    labels = [f"{label}[{k}]" if labels.count(label) > 1 else label for k, label in enumerate(labels)]
    found = [registry.lookup(kind, item)._replace(plugin=None) if isinstance(item, str) else item for item in items]
    return tuple(map(Part, labels, found))


def built_in(kind: str, name: str) -> Part:
    return Part(name, registry.built_in(kind, name)._replace(plugin=None))


def read_methods(task: str, method: Any, aliases: tuple[str, ...] = ()) -> tuple[str, dict[str, Method]]:
    """The name of the method that is asked for, and all that are registered. Dask's workers get them as objects."""
    remedy = "Give its factory a default, or pass"
    estimators = {name: registry.lookup("estimator", name).build({}, remedy) for name in registry.names("estimator")}
    if isinstance(method, Estimator):
        name = method.name if isinstance(method, BuiltIn) else type(method).__name__
        estimators[name], method = method, name
    methods = {name: as_method(name, estimator) for name, estimator in estimators.items()}
    choice("method", method, ("auto", *(name for name, own in methods.items() if task in own.tasks), *aliases))
    return method, methods


def read_settings(
    layout: Layout,
    cells: Cells,
    methods: Mapping[str, Method],
    structure: Any,
    penalty: Any,
    default: str,
    **given: Any,
) -> Settings:
    """The settings, with the built-in parts where none are given. ``default`` names the penalty."""
    hankel, log_det = built_in("structure", "hankel"), built_in("penalty", "log_det")
    given |= {"window": read_window(given["window"], layout, cells), "seed": whole("seed", given["seed"])}
    given |= _quantity(layout, given["bounds"], given["circular"])
    settings = Settings(
        (hankel,) if structure is None else read_parts("structure", structure),
        (built_in("penalty", default),) if penalty is None else read_parts("penalty", penalty),
        (hankel, log_det),
        methods,
        own_parts=structure is not None or penalty is not None,
        **given,
    )
    if settings.own_parts and settings.method not in ("auto", *LOW_RANK):
        raise ValueError(f"method={settings.method!r} has no structure and no penalty. Drop these, or method=.")
    if (settings.own_parts or settings.method == "lowrank") and len(layout.axes) != len(cells.shape):
        raise ValueError("A low-rank method needs a grid or a line, but the samples are scattered. Choose 'modes'.")
    method = methods.get(settings.method)
    if method and (method.is_guest or method.name == "cycles") and len(layout.axes) > 1:
        raise ValueError(
            f"method={method.name!r} works along one axis, but {len(layout.axes)} are modelled. Choose 'auto'."
        )
    if settings.window and not any(part.has_window for part in settings.structures):
        raise ValueError("This structure is fixed, and has no window to set. Drop window=.")
    return settings


def _quantity(layout: Layout, bounds: Any, circular: Any) -> dict[str, Any]:
    if (bounds is not None or circular is not None) and layout.array.dtype.kind == "c":
        raise ValueError("bounds= and circular= are for real data, but these are complex. Drop them.")
    if bounds is None:
        turn = in_data_units(circular, layout.array, "circular=", difference=True)
        return {"circular": None if circular is None else positive("circular", turn)}
    if circular is not None:
        raise ValueError("Directions wrap round, so they have no bounds. Pass only one of bounds= and circular=.")
    whole_pair = bounds if isinstance(bounds, list | tuple) else in_data_units(bounds, layout.array, "bounds=")
    pair = [in_data_units(bound, layout.array, "bounds=") for bound in whole_pair] if np.iterable(whole_pair) else []
    if len(pair) == 2 and all(bound is None or isinstance(bound, Real) for bound in pair):
        low, high = (float(end if bound is None else bound) for bound, end in zip(pair, (-np.inf, np.inf), strict=True))
        if low < high:
            return {"bounds": (low, high)}
    raise ValueError(f"bounds={bounds!r} is not allowed. Pass (low, high) with low < high, and None for no bound.")


def read_window(window: Any, layout: Layout, cells: Cells, most: float = MOST_CELLS) -> Shape | None:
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
    if math.prod(sides) > most:
        raise ValueError(
            f"window={window!r} covers {math.prod(sides):,} cells. Pass one of {MOST_CELLS:,} cells at most."
        )
    return sides


def _kernel(
    job: Job,
    task: str,
    select: Selection,
    stamps: Stamps,
    fields: Mapping[str, Field],
    values: Array,
    weights: Array | None,
) -> dict[str, Array]:
    out = {"values": np.array(values, fields["values"].dtype)}
    if "std" in fields:
        out["std"] = np.where(np.isnan(values), np.nan, 0).astype(fields["std"].dtype)
    for name, field in fields.items():
        blank = {"U": "none" if name in ("method", *_KINDS) else "", "i": 0, "f": np.nan}.get(
            np.dtype(field.dtype).kind
        )
        out.setdefault(name, np.full(len(values), blank, field.dtype))
    screened, trust, out["status"][:] = screen(values, weights)
    trust = np.ones(values.shape) if trust is None else trust
    sound = np.flatnonzero(out["status"] == OK).tolist()
    wishes = {row: select(screened[row], trust[row]) & (trust[row] > 0).any(1, keepdims=True) for row in sound}
    rows, workspace = [row for row in sound if wishes[row].any()], Workspace()
    for row, series in zip(rows, job.prepare([(screened[row], trust[row]) for row in rows]), strict=True):
        advance(1)
        try:
            result = getattr(job, task)(series, wanted := wishes[row], workspace)
        except np.linalg.LinAlgError:
            out["status"][row] = FAILED
            continue
        record = result._asdict()
        record["window"] = "x".join(map(str, result.window)) if out["window"].dtype.kind == "U" else sum(result.window)
        for name in fields.keys() - {"status"}:
            out[name][(row, wanted) if fields[name].dims else row] = record[name]
    out["caveats"] = stamps.added_to(out["caveats"], values, weights)
    return out


def replaced(
    task: str, data: Any, layout: Layout, job: Job, select: Selection, setting: str, with_std: bool = False
) -> Any:
    """The data with the selected samples of each series replaced, and a record named after ``task``.

    ``with_std`` adds the standard error of each sample, which is zero where it was observed.
    """
    units = {"units": layout.array.attrs["units"]} if "units" in layout.array.attrs else {}
    parts = {"structure": job.settings.structures, "penalty": job.settings.penalties}
    fields = {
        "values": Field(layout.shared + layout.modelled, result_type(layout.array.dtype), {}),
        "method": Field((), "<U40", {}),
        "window": Field((), np.int64 if len(layout.axes) == 1 else TEXT, {}),
        setting: Field((), float, units if setting == "noise_std" else {}),
        "error": Field((), float, {"long_name": "estimated RMS error", **units}),
        **{kind: Field((), np.array(["none", *(p.label for p in parts[kind])]).dtype, {}) for kind in parts},
        "caveats": Field((), _CAVEATS, {}),
        "status": Field((), TEXT, {}),
    }
    if with_std:
        fields["std"] = fields["values"]._replace(dtype=np.finfo(fields["values"].dtype).dtype)
    variables = apply_kernel(
        layout, partial(_kernel, job, task, select, Stamps.read(layout), fields), fields, harmless=(OK, NO_DATA)
    )
    values, status, std = variables.pop("values"), variables.pop("status"), variables.pop("std", None)
    record = {f"{task}_{name}": variable for name, variable in variables.items()}
    if reports_by_status(layout):
        record["status"] = status
    elif (state := status.values.item()) == FAILED:
        raise ValueError(f"The linear algebra of {task} failed on this data. Pass another method= or window=.")
    elif state not in (OK, NO_DATA):
        raise ValueError(MESSAGES[state])
    elif caveats := variables["caveats"].values.item():
        warnings.warn(caveats, FitWarning, stacklevel=caller_level())
    record = {f"{task}_{name}" if name in layout.array.dims else name: entry for name, entry in record.items()}
    origins: dict[str, str] = {}
    for kind in parts:
        records = [registry.record(**{kind: part.given}) for part in parts[kind]]
        origins |= {
            f"{task}_{kind}_{fact}": ", ".join(r[f"{kind}_{fact}"] for r in records) for fact in ("provider", "version")
        }
    result = like_input(data, layout, values, record, origins)
    return result if std is None else (result, _as_std(like_input(data, layout, std, {}, {}), units))


def _as_std(std: Any, units: dict[str, str]) -> Any:
    """Of the data's attributes, a standard error keeps only the units."""
    if hasattr(std, "attrs"):
        std.attrs = {"long_name": "standard error of the filled values", **units}
    if not isinstance(std, xr.DataArray):
        return _as_difference(std)
    std.encoding = {}
    return std.copy(deep=False, data=_as_difference(std.data))


def _as_difference(values: Any) -> Any:
    """An error in °C is a difference of temperatures."""
    return values - type(values)(0, values.units) if is_pint(values) else values
