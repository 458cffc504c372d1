"""Read the Zarr stores that `lr.save` writes, and no others.

The zarr library would run any codec that a store names, and put zeros for a chunk that is missing.
"""

import json
import math
import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr

from lrframe.storage.manifest import Entry, check_stored, is_shape, reading, require_room, stored_entries
from lrframe.storage.widths import stated_dtype
from lrframe.support.linear import Array

# The most by which each compressor shrinks data, with a margin. They are the defaults of zarr 3.1 and of zarr 3.0.
_RATIOS = {"blosc": 2**9, "zstd": 2**16}
_TEXT_FILTERS = [{"id": "vlen-utf8"}]  # zarr 3.0 writes text as a count, and then each item after its length
_COUNT = 4  # bytes of that count, and of each length
_HEADER = 18  # bytes, in which either compressor states the size of a chunk


def read_json(path: Path) -> dict[str, Any]:
    content = json.loads(path.read_bytes()) if path.is_file() else None
    if not isinstance(content, dict):
        raise ValueError(f"{path.parent.name}/{path.name} is missing or holds no metadata")
    return content


def _stated_size(compressor: str, header: bytes, length: int) -> int | None:
    """The bytes that a file of this length unpacks to, by its header. None if it is visibly incomplete."""
    if compressor == "blosc":
        size, _, packed = struct.unpack_from("<3I", header.ljust(_HEADER, b"\0"), 4)
        return size if packed == length else None
    if not header.startswith(b"\x28\xb5\x2f\xfd") or len(header) < 6:
        return None
    flag, single = header[4] >> 6, header[4] >> 5 & 1  # the frame header of RFC 8878
    start, width = 6 - single, 2**flag if flag else single
    return int.from_bytes(header[start : start + width], "little") + 256 * (flag == 1)


@dataclass(frozen=True)
class StoredArray:
    """An array whose metadata have been checked. It can be sent to dask's workers."""

    folder: Path
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype
    order: Any
    compressor: str
    filtered: bool

    @classmethod
    def at(cls, folder: Path) -> "StoredArray":
        meta = read_json(folder / ".zarray")
        dtype, compressor, filters = stated_dtype(meta["dtype"]), (meta["compressor"] or {}).get("id"), meta["filters"]
        if compressor not in _RATIOS:
            raise ValueError(f"{folder.name!r} names the codec {compressor!r}, which is never run")
        if filters and (filters != _TEXT_FILTERS or dtype.kind != "U"):
            raise ValueError(f"{folder.name!r} names the codecs {filters} as filters, which are never run")
        shape, chunks = meta["shape"], meta["chunks"]
        valid = is_shape(shape) and is_shape(chunks, 1) and len(shape) == len(chunks) and meta["order"] in ("C", "F")
        if not valid or dtype.kind not in "biufcU" or meta.get("dimension_separator", ".") != ".":
            raise ValueError(f"{folder.name!r} has another type or layout than lr.save gives it")
        return cls(folder, tuple(shape), tuple(chunks), dtype, meta["order"], compressor, bool(filters))

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(-(-size // chunk) for size, chunk in zip(self.shape, self.chunks, strict=True))

    def _file(self, index: tuple[int, ...]) -> Path:
        file = self.folder / (".".join(map(str, index)) or "0")
        if not file.is_file():
            raise ValueError(f"the chunk {self.folder.name}/{file.name} is missing")
        return file

    def _indices(self) -> Iterator[tuple[int, ...]]:
        """Those of all chunks, one at a time, so that a vast grid ends at its first missing chunk."""
        strides = [(math.prod(self.grid[axis + 1 :]), size) for axis, size in enumerate(self.grid)]
        for number in range(math.prod(self.grid)):
            yield tuple(number // stride % size for stride, size in strides)

    def _check_chunk(self, file: Path, header: bytes, length: int) -> None:
        size, count = _stated_size(self.compressor, header, length), math.prod(self.chunks)
        least = most = count * self.dtype.itemsize
        if self.filtered:
            least = _COUNT * (count + 1)
            most += least
        if size is None or not least <= size <= min(most, _RATIOS[self.compressor] * length):
            raise ValueError(f"the chunk {self.folder.name}/{file.name} is truncated, or not of the stated size")

    def check_chunks(self) -> None:
        for file in map(self._file, self._indices()):
            with file.open("rb") as stream:
                self._check_chunk(file, stream.read(_HEADER), os.fstat(stream.fileno()).st_size)

    def _decode(self, packed: bytes) -> Array:
        import numcodecs

        raw = (numcodecs.Blosc() if self.compressor == "blosc" else numcodecs.Zstd()).decode(packed)
        if not self.filtered:
            return np.frombuffer(raw, self.dtype)
        if int.from_bytes(raw[:_COUNT], "little") != math.prod(self.chunks):
            raise ValueError(f"a chunk of {self.folder.name!r} is not of the stated size")
        return numcodecs.VLenUTF8().decode(raw)

    def _place(self, index: tuple[int, ...]) -> tuple[slice, ...]:
        return tuple(slice(i * c, min(i * c + c, n)) for i, c, n in zip(index, self.chunks, self.shape, strict=True))

    def block(self, index: tuple[int, ...]) -> Array:
        """The values of a chunk, which is checked again: a lazy result reads it long after `check_chunks`."""
        with reading(self.folder.parent):
            packed = (file := self._file(index)).read_bytes()
            self._check_chunk(file, packed[:_HEADER], len(packed))
            values = self._decode(packed).reshape(self.chunks, order=self.order)
            return np.asarray(values[tuple(slice(part.stop - part.start) for part in self._place(index))])

    def _own_block(self, block_id: tuple[int, ...] = ()) -> Array:
        return np.array(self.block(block_id), self.dtype)

    def values(self) -> Array:
        values = np.empty(self.shape, self.dtype)
        for index in self._indices():
            values[self._place(index)] = self.block(index)
        return values

    def lazy(self) -> Any:
        import dask.array

        if not self.shape:
            return dask.array.from_array(self.values())
        chunks = dask.array.core.normalize_chunks(self.chunks, self.shape)
        meta = np.empty((0,) * len(self.shape), self.dtype)
        name = f"load-{uuid4().hex}"  # the same path holds other values once it is saved over
        return dask.array.map_blocks(self._own_block, name=name, chunks=chunks, dtype=self.dtype, meta=meta)


def _checked(source: Path, name: str, entry: Entry) -> StoredArray:
    if name not in os.listdir(source):  # which also keeps a name from leading out of the store
        raise ValueError(f"the variable {name!r} is missing")
    array = StoredArray.at(source / name)
    check_stored(entry, array.shape, array.dtype)
    array.check_chunks()
    return array


def read_store(source: Path, lazy: bool) -> xr.Dataset:
    """The arrays that the manifest lists. Nothing else in the store is read."""
    with reading(source):
        version_3 = (source / "zarr.json").exists() and not (source / ".zattrs").exists()
        attrs = {} if version_3 else read_json(source / ".zattrs")
    entries = stored_entries(attrs, source)
    with reading(source):
        arrays = {name: _checked(source, name, entry) for name, entry in entries.items()}
        if not lazy:
            require_room(sum(math.prod(array.shape) * array.dtype.itemsize for array in arrays.values()), source)
        variables = {}
        for name, array in arrays.items():
            dims = read_json(array.folder / ".zattrs")["_ARRAY_DIMENSIONS"]
            variables[name] = xr.Variable(dims, array.lazy() if lazy and dims != [name] else array.values())
        return xr.Dataset(coords=xr.Coordinates(variables, indexes={}), attrs=attrs)
