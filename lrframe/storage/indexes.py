"""Describe a result's indexes for the manifest, and build them again. A file never names a class to import."""

import warnings
from collections.abc import Hashable, Mapping
from contextlib import suppress
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import xarray.indexes  # older releases do not import it themselves

from lrframe.labelled.batches import caller_level
from lrframe.storage.literals import from_literal, to_literal


def _custom(index: Any, coords: list[Hashable]) -> dict[str, Any] | None:
    """The description of one of xarray's own indexes that pandas does not back."""
    if type(index) is getattr(xarray.indexes, "RangeIndex", None):
        ends = {name: float(getattr(index.transform, name)) for name in ("start", "stop", "step")}
        return {"kind": "range", "coords": coords, **ends}
    if type(index) is getattr(xarray.indexes, "NDPointIndex", None):
        tree = index._tree_obj  # another tree, or a periodic one, finds other neighbours
        if type(tree).__name__ == "ScipyKDTreeAdapter" and tree._kdtree.boxsize is None:
            return {"kind": "points", "coords": list(index._coord_names)}
    return None


def _as_pandas(index: xr.Index, coords: list[Hashable]) -> pd.Index | None:
    with suppress(TypeError, NotImplementedError):
        labels = index.to_pandas_index()
        return labels if len(coords) == 1 or isinstance(index, xarray.indexes.PandasMultiIndex) else None
    return None


def _warn(coords: list[Hashable], cause: str) -> None:
    message = f"The index of {coords} {cause}. Its coordinates are kept: call set_xindex on the loaded result."
    warnings.warn(message, stacklevel=caller_level())


def describe(result: xr.Dataset) -> tuple[dict[str, Any], set[Hashable]]:
    """The manifest's keys for the indexes, and the names of the MultiIndexes."""
    plain, custom, stacked = [], [], set()
    for index, variables in result.xindexes.group_by_index():
        coords = list(variables)
        if description := _custom(index, coords):
            custom.append({key: to_literal(value) for key, value in description.items()})
            continue
        if (labels := _as_pandas(index, coords)) is not None:
            plain.append(coords)
        if isinstance(labels, pd.MultiIndex):
            stacked.add(coords[0])
        if labels is None or not isinstance(index, xarray.indexes.PandasIndex):
            _warn(coords, f"is a {type(index).__name__}, which has no form in a file")
    return {"indexes": to_literal(plain)} | ({"custom_indexes": custom} if custom else {}), stacked


def _with_range(result: xr.Dataset, name: Hashable, start: float, stop: float, step: float) -> xr.Dataset:
    """A RangeIndex if it gives the stored labels exactly, and otherwise a plain index of them."""
    labels = result.variables[name]
    with suppress(ImportError):
        from xarray.indexes.range_index import RangeCoordinateTransform, RangeIndex

        options: dict[str, Any] = {"step": step} if "step" in signature(RangeCoordinateTransform).parameters else {}
        transform = RangeCoordinateTransform(
            start, stop, labels.size, name, str(labels.dims[0]), labels.dtype, **options
        )
        coords = xr.Coordinates.from_xindex(RangeIndex(transform))
        if np.array_equal(coords[name].values, labels.values):
            return result.assign_coords(coords)
    return result.set_xindex([name])


def restore(result: xr.Dataset, manifest: Mapping[str, Any]) -> xr.Dataset:
    for names in from_literal(manifest["indexes"]):
        result = result.set_xindex(names[1:] or names)
    for entry in manifest.get("custom_indexes", ()):
        coords = from_literal(entry["coords"])
        if entry["kind"] == "range":
            result = _with_range(result, coords[0], *(from_literal(entry[key]) for key in ("start", "stop", "step")))
        elif entry["kind"] == "points" and hasattr(xarray.indexes, "NDPointIndex"):
            result = result.set_xindex(coords, xarray.indexes.NDPointIndex)
        else:
            _warn(coords, "needs a later release of xarray or lrframe")
    return result
