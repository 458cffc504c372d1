"""Time zones: those of labels, the names by which results keep them, and the way back from such a name."""

import os
import zoneinfo
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from lrframe.support.linear import Array

_DATEUTIL = "dateutil/"  # pandas' prefix for the zones of that library, which takes a name or a path
_DEEPEST = 3  # parts of a name, as in America/Argentina/Salta


class ZoneError(OSError, ValueError):
    """This machine does not know a time zone."""


def zone_of(labels: Any) -> Any:
    """The time zone of these labels, if they have one."""
    dtype = getattr(labels, "dtype", None)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return dtype.tz
    if dtype is not None and getattr(dtype, "kind", "O") != "O":
        return None
    return getattr(next(iter(np.asarray(labels).flat), None), "tzinfo", None)


def _known(name: str) -> Any:
    """The zone that pandas finds by this name, or None. dateutil itself gives None for a name that it lacks."""
    try:
        return pd.Timestamp(0, tz=name).tz
    except (LookupError, OSError, ValueError):
        return None


def _names_in(path: str) -> Iterator[str]:
    """The names of the IANA database that a zone file may have, longest first: its path ends in its name."""
    parts, names = PurePosixPath(path.replace("\\", "/")).parts, zoneinfo.available_timezones() - {"localtime"}
    yield from (name for depth in range(_DEEPEST, 0, -1) if (name := "/".join(parts[-depth:])) in names)


def _agree(first: Any, second: Any) -> bool:
    """Whether two zones show the same time in each month from 1970 to 2037, where the rules of zone files end."""
    instants = pd.date_range("1970", "2037", freq="MS", tz="UTC")
    return bool(instants.tz_convert(first).tz_localize(None).equals(instants.tz_convert(second).tz_localize(None)))


def _file_of(zone: Any) -> str | None:
    """The file from which dateutil read a zone. That of the machine's own zone is a link to its name."""
    if type(zone).__name__ == "tzlocal":
        return os.environ.get("TZ", "/etc/localtime").removeprefix(":")
    return getattr(zone, "_filename", None)


def zone_name(zone: Any) -> str:
    """A name by which `find_zone` finds the zone again, on any machine if the zone has such a name."""
    offset, path = zone.utcoffset(None), _file_of(zone)  # the offset is None if it varies
    for name in (*_names_in(path), *_names_in(os.path.realpath(path))) if path else ():
        if (found := _known(_DATEUTIL + name)) is not None and _agree(found, zone):
            return _DATEUTIL + name
    for name in (str(zone), f"{_DATEUTIL}{path or zone}"):
        found = _known(name)
        if found is not None and offset in (None, found.utcoffset(None)):  # "CET" may only be the label of an offset
            return name
    minutes = round((pd.Timestamp(0, tz=zone).utcoffset() if offset is None else offset).total_seconds() / 60)
    return f"UTC{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def find_zone(name: str) -> Any:
    """The zone of this name. The path of another machine's zone database stands for the name that it ends in."""
    if (found := _known(name)) is not None:
        return found
    for tail in _names_in(name.removeprefix(_DATEUTIL)) if "zoneinfo" in name else ():
        if (found := _known(_DATEUTIL + tail) or _known(tail)) is not None:
            return found
    raise ZoneError(
        f"The time zone {name.removeprefix(_DATEUTIL)!r} is not known on this machine. Install or update the package "
        "tzdata or, if this is the path of a zone file, put that file there."
    )


def in_zone(dates: Array, zone: Any) -> pd.DatetimeIndex:
    """UTC dates as an index in the zone, which may be given by its name."""
    return pd.DatetimeIndex(dates).tz_localize("UTC").tz_convert(find_zone(zone) if isinstance(zone, str) else zone)
