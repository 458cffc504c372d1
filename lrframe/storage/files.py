"""Write and read NetCDF files and Zarr stores, so that a failure leaves what was there whole."""

import asyncio
import os
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xarray as xr

from lrframe.storage.manifest import reading
from lrframe.storage.netcdf_reading import read_file
from lrframe.storage.packing import unpack
from lrframe.storage.replacing import insist, replace
from lrframe.storage.zarr_reading import read_store

_ENGINES = {".nc": "h5netcdf", ".nc4": "h5netcdf", ".zarr": "zarr"}
_NEEDS = {"h5netcdf": ("h5netcdf", "h5py"), "zarr": ("zarr",)}
_SETTLING_ROUNDS = 4  # a task that fails orphans those it started, and zarr nests them no deeper than this


def _locate(path: str | os.PathLike[str]) -> tuple[Path, str]:
    """The path with its links followed, and the engine that its suffix asks for."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a str or a Path, but got a {type(path).__name__}.")
    if "://" in str(path):
        raise ValueError(f"{str(path)!r} is a URL. Give a path on a local or mounted file system.")
    engine = _ENGINES.get(Path(path).suffix.lower())
    if engine is None:
        raise ValueError(f"The suffix of {str(path)!r} names no format. Use .nc for NetCDF or .zarr for Zarr.")
    if missing := [name for name in _NEEDS[engine] if find_spec(name) is None]:
        raise ImportError(f"{Path(path).suffix} files need {missing[0]}. Install it, or lrframe's extra 'files'.")
    return Path(path).expanduser().resolve(), engine


@contextmanager
def _finishing(packed: xr.Dataset) -> Iterator[dict[str, Any]]:
    """Options for dask's threads, so that none outlives a failure and writes to a store that has been removed."""
    lazy = [variable.data for variable in packed.variables.values() if variable.chunks is not None]
    if lazy:
        import dask.base
        import dask.system
        import dask.threaded

        if dask.base.get_scheduler(collections=lazy) is dask.threaded.get and not dask.config.get("pool", None):
            with ThreadPoolExecutor(dask.config.get("num_workers", None) or dask.system.CPU_COUNT) as pool:
                yield {"pool": pool}
            return
    yield {}


def _even(variable: xr.Variable) -> xr.Variable:
    """Zarr's chunks are all of one size, but for the last."""
    if variable.chunks is None:
        return variable
    return variable.chunk({dim: max(sizes) for dim, sizes in variable.chunksizes.items()})


async def _settle() -> None:
    """Wait for what zarr's event loop has begun, but not for all that other threads may yet give it."""
    if waiter := asyncio.current_task():
        waiter.set_name(__name__)  # so that two of these never wait for each other
    for _ in range(_SETTLING_ROUNDS):
        await asyncio.sleep(0)  # tasks that were created with this one take their names
        if tasks := {task for task in asyncio.all_tasks() if task.get_name() != __name__}:
            await asyncio.wait(tasks)


def _write_store(packed: xr.Dataset, path: Path) -> None:
    import numcodecs
    from zarr.core.sync import sync

    packed = packed.copy()
    for variable in packed.variables.values():
        variable.data = _even(variable).data
        variable.encoding |= {"compressors": (numcodecs.Blosc("lz4"),)}  # whatever zarr's default is set to
    try:
        with _finishing(packed) as options:
            # Version 3 of Zarr does not specify fixed-width text.
            packed.to_zarr(path, mode="w-", zarr_format=2, write_empty_chunks=True, chunkmanager_store_kwargs=options)
    except BaseException:
        insist(lambda: sync(_settle()))  # zarr's thread goes on writing, and would make the directory again
        raise


def _write_file(packed: xr.Dataset, path: Path) -> None:
    with _finishing(packed) as options:
        if options:
            packed.to_netcdf(path, engine="h5netcdf", compute=False).compute(**options)
        else:
            packed.to_netcdf(path, engine="h5netcdf")


def write(packed: xr.Dataset, path: str | os.PathLike[str]) -> None:
    target, engine = _locate(path)
    replace(target, engine == "zarr", partial(_write_store if engine == "zarr" else _write_file, packed))


def _open(source: Path, engine: str, chunks: Any) -> xr.Dataset:
    """The stored Dataset, still open, with nothing decoded."""
    if engine != "zarr":
        return read_file(source, chunks)
    stored = read_store(source, chunks is not None)
    if isinstance(chunks, Mapping):  # a dimension of length zero is not stored
        chunks = {dim: size for dim, size in chunks.items() if dim in stored.dims}
    return stored.chunk(chunks) if chunks else stored  # each stored chunk is read once, however it is split


def read(path: str | os.PathLike[str], chunks: Any) -> xr.Dataset | xr.DataArray:
    """The saved result. It keeps its file open only if it is lazy."""
    source, engine = _locate(path)
    if not source.exists():
        raise FileNotFoundError(f"There is no file or store at {str(source)!r}.")
    if chunks is not None and find_spec("dask") is None:
        raise ImportError("chunks= needs dask. Install it, or lrframe's extra 'dask'.")
    with ExitStack() as opened:
        stored = opened.enter_context(_open(source, engine, chunks))
        with reading(source):
            result = unpack(stored)
        if chunks is not None:
            result.set_close(stored.close)
            opened.pop_all()
        return result
