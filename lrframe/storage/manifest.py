"""Read the manifest of a file, and hold its claims against what the file contains before anything is allocated."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from lrframe.labelled.zones import ZoneError
from lrframe.storage.widths import check_literals, stated_dtype
from lrframe.support.memory import require

FORMAT = 1
Entry = Mapping[str, Any]


class DamageError(OSError, ValueError):
    """A file contradicts itself, or holds what `lr.save` never writes."""


@contextmanager
def reading(source: Path) -> Iterator[None]:
    """Name the file and the remedy in whatever error its contents cause."""
    try:
        yield
    except (PermissionError, DamageError, ZoneError):
        raise
    except (OSError, ValueError, TypeError, LookupError, AttributeError, RuntimeError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise DamageError(
            f"{str(source)!r} is damaged, or was not written by lr.save: {cause}. "
            "Copy it again from its source, or save the result again."
        ) from error


def stored_entries(attrs: Mapping[str, Any], source: Path) -> dict[str, Entry]:
    """The manifest's entries by their names in the container, from the attributes of the root group."""
    version = attrs.get("lrframe_format")
    if version is None or (version == FORMAT and "lrframe_manifest" not in attrs):
        raise ValueError(f"{str(source)!r} was not written by lr.save. Open it with xarray.open_dataset.")
    if version != FORMAT:
        raise ValueError(
            f"{str(source)!r} has format {version}, and this release of lrframe reads formats up to {FORMAT}. "
            "Upgrade lrframe, from where you installed it."
        )
    with reading(source):
        manifest = json.loads(attrs["lrframe_manifest"])
        check_literals(manifest)
        for entry in manifest["variables"]:
            _check_entry(entry)
        return {entry["stored"]: entry for entry in manifest["variables"] if entry["stored"] is not None}


def is_shape(shape: Any, least: int = 0) -> bool:
    return isinstance(shape, list) and all(type(size) is int and size >= least for size in shape)


def _check_entry(entry: Entry) -> None:
    if not is_shape(entry["shape"]):
        raise ValueError(f"{entry['name']!r} has no valid shape")
    if entry["codec"] == "levels":
        return
    if entry["codec"] not in ("plain", "cftime", "json"):
        raise ValueError(f"{entry['name']!r} has the unknown codec {entry['codec']!r}")
    stated_dtype(entry["dtype"])
    if entry["stored"] is None and math.prod(entry["shape"]):
        raise ValueError(f"{entry['name']!r} has the shape {entry['shape']}, but no stored values")


def _holds(stored: np.dtype, entry: Entry) -> bool:
    """Whether this is the type in which the entry's values are written."""
    dtype, codec = stated_dtype(entry["dtype"]), entry["codec"]
    if codec == "cftime" or dtype.kind in "Mm":
        return stored.str[1:] == "i8"
    if codec == "json" or dtype.kind in "OU":
        return stored.kind in "OU" and dtype.kind in ("OST" if codec == "json" else "OU")
    return stored.str[1:] in (dtype.str[1:], {"b1": "i1", "f2": "f4"}.get(dtype.str[1:]))


def check_stored(entry: Entry, shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Raise ValueError unless the container's array is the one that the entry describes."""
    if list(shape) != entry["shape"] or not _holds(dtype, entry):
        raise ValueError(
            f"{entry['stored']!r} is stored as {dtype} of shape {list(shape)}, and the manifest says "
            f"{entry['dtype']} of shape {entry['shape']}"
        )


def require_room(size: int, source: Path) -> None:
    require(size, f"Loading {str(source)!r}", "Pass chunks= to load it lazily.")
