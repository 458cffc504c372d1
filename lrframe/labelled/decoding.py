"""The numbers that stored values stand for, by their masks and CF's attributes for packing and valid ranges."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from lrframe.errors import FitWarning
from lrframe.labelled.metadata import PACKING, RANGES
from lrframe.support.callers import caller_level
from lrframe.support.ducks import in_memory, is_dask, magnitude, quiet, units_of
from lrframe.support.linear import Array

# What to do with a valid range. Weights and positions often inherit one that is not theirs, so it is ignored there.
Ranges = Literal["apply", "announce", "ignore"]
_STALE = 0.25  # a range that excludes this share of values that no file vouches for has probably outlived its units
_SIGNS = {"true": "u", "false": "i"}


@dataclass(frozen=True)
class _Range:
    """The valid values, in unpacked units."""

    low: float
    high: float
    stored: bool  # the values are as a file holds them, so that the range is surely theirs
    orphan: bool  # the limits have a packed type, but no packing is known

    announced: bool = False  # whether even plain flags get a warning, as they must where they are replaced

    def excludes(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            outside = (values < self.low) | (values > self.high)  # Python's floats take the values' precision
        if not outside.any():
            return outside
        limits = f"The valid range in the data's attributes, {self.low:g} to {self.high:g},"
        remedy = "Correct or delete valid_range, valid_min and valid_max."
        if self.orphan and not self.stored and (np.abs(values - np.rint(np.nan_to_num(values))) > 0).any():
            _warn(f"{limits} is that of packed integers, and their packing is lost, so it is not applied. {remedy}")
            return np.zeros_like(outside)
        effect = f"{limits} makes some values missing."
        if _adjoins(values, outside) or (not self.stored and outside.sum() > _STALE * np.sum(~np.isnan(values))):
            _warn(f"{effect} Have they been converted since it was set? {remedy}")
        elif self.announced:
            message = f"{effect} They are filled too. To keep them, delete the range; to confirm, mask them."
            warnings.warn(message, UserWarning, stacklevel=caller_level())
        return outside


def _adjoins(values: Array, outside: Array) -> bool:
    """Whether a range cuts through the data. Flags lie further from the valid values than these do from each other."""
    valid, excluded = values[~outside & ~np.isnan(values)].astype(float), values[outside].astype(float)
    if not valid.size:
        return bool(excluded.max() > excluded.min())
    return bool(np.maximum(valid.min() - excluded, excluded - valid.max()).min() <= np.ptp(valid))


@dataclass(frozen=True)
class _Decoder:
    """Decodes a whole array, or one of dask's blocks."""

    dtype: np.dtype
    fills: tuple[Any, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    sign: str | None = None
    valid: _Range | None = None

    def __call__(self, block: Any) -> Array:
        block = in_memory(block)
        raw, missing = np.ma.getdata(block), np.ma.getmask(block)
        whole = raw.dtype.kind in "iu"
        values = raw.astype(f"{self.sign}{raw.dtype.itemsize}") if whole and self.sign else raw
        with np.errstate(over="ignore"):
            for fill in self.fills:
                missing = missing | ((raw == fill) | (values == fill) if whole else raw == raw.dtype.type(fill))
        values = _without(values.astype(self.dtype, copy=False), missing)
        if (self.scale, self.offset) != (1, 0):
            values = values * self.scale + self.offset
        return values if self.valid is None else _without(values, self.valid.excludes(values))


def _without(values: Array, missing: Any) -> Array:
    return np.where(missing, np.nan, values) if missing.any() else values


def _warn(message: str) -> None:
    warnings.warn(message, FitWarning, stacklevel=caller_level())


def _packing(notes: Mapping[Any, Any]) -> tuple[tuple[Any, ...], float, float, str | None]:
    """The fill values, the scale, the offset, and the kind of integer if it is not the stored one."""
    try:
        marks = [np.ravel(notes[key]) for key in ("_FillValue", "missing_value") if notes.get(key) is not None]
        fills = tuple(mark + 0 for group in marks for mark in group)
        scale, offset = (np.asarray(notes.get(k, v), float).item() for k, v in (("scale_factor", 1), ("add_offset", 0)))
    except (TypeError, ValueError) as error:
        packing = {key: notes[key] for key in notes if key in PACKING}
        raise ValueError(f"The packing attributes {packing} are not numbers. Correct or delete them.") from error
    return fills, scale, offset, _SIGNS.get(str(notes.get("_Unsigned")).lower())


def _limits(attrs: Mapping[Any, Any]) -> list[Any]:
    """The least and the greatest valid value, each in its own type, or None."""
    if attrs.get("valid_range") is not None:
        low, high = np.ravel(attrs["valid_range"])
        limits = [low, high]
    else:
        limits = [None if attrs.get(k) is None else np.reshape(attrs[k], ())[()] for k in ("valid_min", "valid_max")]
    return [np.float64(limit) if limit is not None and np.asarray(limit).dtype.kind not in "iuf" else limit
            for limit in limits]  # fmt: skip


def _unpacked_limits(limits: list[Any], notes: Mapping[Any, Any], stored: np.dtype) -> tuple[float, float]:
    """CF gives limits in packed units. Floating-point ones for packed integers are by custom in unpacked units."""
    _, scale, offset, sign = _packing({key: notes[key] for key in PACKING - {"_FillValue", "missing_value"} & {*notes}})
    whole = stored.kind in "iu"
    packed = not whole or all(limit is None or limit.dtype.kind in "iu" for limit in limits)
    if whole and packed and sign:
        limits = [limit if limit is None else limit.astype(f"{sign}{stored.itemsize}") for limit in limits]
    low, high = (end if limit is None else float(limit) for limit, end in zip(limits, (-np.inf, np.inf), strict=True))
    if low > high:
        raise ValueError("the limits are reversed")
    if (scale, offset) == (1, 0):
        return low, high
    if packed:
        low, high = sorted((low * scale + offset, high * scale + offset))
    if whole:  # half a step, so that rounding excludes no value at a limit
        return low - abs(scale) / 2, high + abs(scale) / 2
    rounding = 2 * float(np.finfo(stored).eps)
    return low - rounding * (abs(low) + abs(offset)), high + rounding * (abs(high) + abs(offset))


def _valid_range(variable: xr.Variable, announced: bool) -> _Range | None:
    """The packing that the limits refer to is in the attributes, or in the encoding once xarray has applied it."""
    notes = {**variable.encoding, **variable.attrs}
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    try:
        limits = _limits(variable.attrs)
        if all(limit is None for limit in limits) or variable.dtype.kind not in "iuf":
            return None
        low, high = _unpacked_limits(limits, notes, stored)
    except (TypeError, ValueError):
        given = {key: value for key, value in variable.attrs.items() if key in RANGES}
        _warn(f"The attributes {given} give no least and greatest value, so they are not applied. Correct them.")
        return None
    known = "dtype" in variable.encoding or stored.kind in "iu" or not {"scale_factor", "add_offset"}.isdisjoint(notes)
    narrow = any(limit is not None and limit.dtype.kind in "iu" and limit.dtype.itemsize < 8 for limit in limits)
    return _Range(low, high, known, narrow, announced)


def decoded(variable: xr.Variable, ranges: Ranges = "apply") -> xr.Variable:
    """Numbers in a NumPy or dask array, with NaN for the missing. Units go to the attributes, and ranges leave them."""
    if not isinstance(variable.dtype, np.dtype) or variable.dtype.kind not in "biufc":
        return variable
    attrs, data = variable.attrs, variable.data
    coded = variable.dtype.kind != "b" and not PACKING.isdisjoint(attrs)
    if type(data) is np.ndarray and not coded and RANGES.isdisjoint(attrs):
        return variable if (values := quiet(data)) is data else variable.copy(deep=False, data=values)
    raw, valid = magnitude(data), None if ranges == "ignore" else _valid_range(variable, ranges == "announce")
    dtype = variable.dtype if variable.dtype.kind in "fc" else np.dtype(float)
    decoder = _Decoder(dtype, *_packing(attrs if coded else {}), valid)
    if is_dask(raw):  # any block may have a mask, whatever the array says of itself
        values = raw.map_blocks(decoder, dtype=dtype, meta=np.empty((0,) * raw.ndim, dtype))
    else:
        raw = in_memory(raw)
        values = decoder(raw) if coded or valid or np.ma.isMaskedArray(raw) else raw
    kept = {key: value for key, value in attrs.items() if key not in PACKING and key not in RANGES}
    return xr.Variable(variable.dims, values, kept | units_of(data))
