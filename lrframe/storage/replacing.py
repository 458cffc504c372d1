"""Put a new file or store in the place of an old one, without losing anything or leaving anything behind."""

import json
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from lrframe.storage.manifest import FORMAT, Entry, is_shape
from lrframe.storage.zarr_reading import read_json

_GROUP_FILES = (".zgroup", ".zattrs", ".zmetadata")
_ARRAY_FILES = (".zarray", ".zattrs")
# What file managers leave in a folder that they have shown. macOS also keeps attributes in files named ._*.
_LITTER = re.compile(r"\.DS_Store|\._.*|\.localized|Icon\r|(eh)?thumbs\.db|desktop\.ini|\.directory", re.IGNORECASE)
_CHUNK = re.compile(r"(0|[1-9]\d*)(\.(0|[1-9]\d*))*", re.ASCII)


def _own_entries(store: Path) -> dict[str, Entry] | None:
    """The arrays that `lr.save` wrote here, if it wrote the store."""
    try:
        attrs = read_json(store / ".zattrs")
        entries = {entry["stored"]: entry for entry in json.loads(attrs["lrframe_manifest"])["variables"]}
        return entries if attrs["lrframe_format"] == FORMAT else None
    except (ValueError, LookupError, TypeError):
        return None


def _grid(folder: Path, entry: Entry) -> list[int]:
    """The chunks that were written along each axis: at most one for each value, if the metadata are damaged."""
    shape = entry["shape"] if is_shape(entry.get("shape")) else []
    try:
        chunks = read_json(folder / ".zarray")["chunks"]
        return [-(-size // chunk) for size, chunk in zip(shape, chunks, strict=True)] or [1]
    except (ValueError, LookupError, TypeError, ZeroDivisionError):
        return shape or [1]


def _is_chunk(name: str, grid: list[int]) -> bool:
    parts = name.split(".")
    if not _CHUNK.fullmatch(name) or len(parts) != len(grid):
        return False
    return all(int(part) < count for part, count in zip(parts, grid, strict=True))


def _foreign(store: Path, entries: dict[str, Entry]) -> Iterator[Path]:
    """What a store holds besides the metadata and the chunks of these entries."""
    for item in sorted(store.iterdir()):
        if item.name in entries and item.is_dir() and not item.is_symlink():
            grid = _grid(item, entries[item.name])
            for file in item.iterdir():
                if not file.is_file() or not (file.name in _ARRAY_FILES or _is_chunk(file.name, grid)):
                    yield file
        elif item.name not in _GROUP_FILES or not item.is_file():
            yield item


def _is_litter(item: Path) -> bool:
    return item.is_file() and _LITTER.fullmatch(item.name) is not None


def _objection(path: Path, is_store: bool) -> str:
    if not is_store:
        return "" if path.is_file() else "exists and is not a file"
    if not path.is_dir() or (entries := _own_entries(path)) is None:
        return "exists and is not a Zarr store that lr.save wrote"
    other = next((item for item in _foreign(path, entries) if not _is_litter(item)), None)
    return "" if other is None else f"holds {other.relative_to(path).as_posix()!r}, which lr.save did not write"


def _check_target(path: Path, is_store: bool) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The directory {str(path.parent)!r} does not exist. Create it first.")
    if not path.exists():
        return
    if objection := _objection(path, is_store):
        raise FileExistsError(f"{str(path)!r} {objection}, so it is not replaced. Move that, or choose another path.")
    if not os.access(path, os.W_OK):
        raise PermissionError(f"{str(path)!r} is read-only, so it is not replaced. Choose another path.")


def insist(step: Callable[[], object]) -> None:
    """Take a step that can be repeated to its end, and only then pass on a Ctrl-C that came meanwhile."""
    interrupt = None
    while True:
        try:
            step()
            break
        except KeyboardInterrupt as error:
            interrupt = error
    if interrupt:
        raise interrupt


def _make_private(folder: Path) -> None:
    """Make a folder that others cannot enter, but whose files get the permissions that its parent would give them.

    On Windows ``mkdir(mode=0o700)`` sets a private access list, which the files inherit and keep when they move.
    """
    folder.mkdir()
    with suppress(OSError):  # some mounted file systems have no modes
        folder.chmod(folder.stat().st_mode & ~0o077)


def replace(path: Path, is_store: bool, write: Callable[[Path], None]) -> None:
    """Call ``write`` with a path beside ``path``, and move what it wrote there if all goes well."""
    _check_target(path, is_store)
    folder = path.with_name(f".{path.name[:100]}.{uuid4().hex[:16]}.tmp")
    new, old = folder / "new", folder / "old"

    def tidy() -> None:
        if old.exists() and not path.exists():
            os.replace(old, path)
        shutil.rmtree(folder, ignore_errors=True)

    try:
        _make_private(folder)
        write(new)
        _check_target(path, is_store)  # a lazy result can take hours, in which others may have written here
        if path.exists():
            shutil.copymode(path, new)
        if path.is_dir():  # no rename replaces a directory that has contents
            os.replace(path, old)
        os.replace(new, path)
    finally:
        insist(tidy)
