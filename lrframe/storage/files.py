"""Write and read NetCDF files and Zarr stores, so that a failure leaves what was there whole."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xarray as xr

from lrframe.storage.packing import FORMAT

_ENGINES = {".nc": "h5netcdf", ".nc4": "h5netcdf", ".zarr": "zarr"}
_NEEDS = {"h5netcdf": ("h5netcdf", "h5py"), "zarr": ("zarr",)}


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


def _check_target(path: Path, engine: str) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The directory {str(path.parent)!r} does not exist. Create it first.")
    if not path.exists():
        return
    if not (any((path / mark).is_file() for mark in (".zgroup", "zarr.json")) if engine == "zarr" else path.is_file()):
        kind = "a Zarr store" if engine == "zarr" else "a file"
        raise FileExistsError(f"{str(path)!r} exists and is not {kind}, so it is not replaced. Choose another path.")
    if not os.access(path, os.W_OK):
        raise PermissionError(f"{str(path)!r} is read-only, so it is not replaced. Choose another path.")


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of ``path`` if all goes well."""
    folder = Path(tempfile.mkdtemp(prefix=f".{path.name[:100]}.", suffix=".tmp", dir=path.parent))
    new, old = folder / "new", folder / "old"
    try:
        yield new
        if path.exists():
            shutil.copymode(path, new)
        if path.is_dir():  # no rename replaces a directory that has contents
            os.replace(path, old)
        os.replace(new, path)
    finally:
        if old.exists() and not path.exists():
            os.replace(old, path)
        shutil.rmtree(folder, ignore_errors=True)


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


def write(packed: xr.Dataset, path: str | os.PathLike[str]) -> None:
    target, engine = _locate(path)
    _check_target(target, engine)
    with _replacing(target) as new, _finishing(packed) as options:
        if engine == "zarr":
            packed = packed.copy()
            for variable in packed.variables.values():
                variable.data = _even(variable).data
            # Version 3 of Zarr does not specify fixed-width text.
            packed.to_zarr(new, mode="w-", zarr_format=2, write_empty_chunks=True, chunkmanager_store_kwargs=options)
        elif options:
            packed.to_netcdf(new, engine="h5netcdf", compute=False).compute(**options)
        else:
            packed.to_netcdf(new, engine="h5netcdf")


def read(path: str | os.PathLike[str], chunks: Any) -> xr.Dataset:
    """The stored Dataset, still open, with nothing decoded."""
    source, engine = _locate(path)
    if not source.exists():
        raise FileNotFoundError(f"There is no file or store at {str(source)!r}.")
    if chunks is not None and find_spec("dask") is None:
        raise ImportError("chunks= needs dask. Install it, or lrframe's extra 'dask'.")
    rechunk = engine == "zarr" and chunks is not None  # each stored chunk is then read once, however it is split
    options: dict[str, Any] = {"consolidated": False} if engine == "zarr" else {}
    try:
        stored = xr.open_dataset(source, engine=engine, chunks={} if rechunk else chunks, decode_cf=False, **options)
    except PermissionError:
        raise
    except OSError as error:
        raise OSError(f"{str(source)!r} is damaged, or was not written by lr.save: {error}") from error
    version = stored.attrs.get("lrframe_format")
    if version == FORMAT and "lrframe_manifest" in stored.attrs:
        if isinstance(chunks, Mapping):  # a dimension of length zero is not stored
            chunks = {dim: size for dim, size in chunks.items() if dim in stored.dims}
        return stored.chunk(chunks) if rechunk and chunks else stored
    stored.close()
    if version is None or version == FORMAT:
        raise ValueError(f"{str(source)!r} was not written by lr.save. Open it with xarray.open_dataset.")
    raise ValueError(
        f"{str(source)!r} has format {version}, and this release of lrframe reads formats up to {FORMAT}. "
        "Upgrade lrframe, from where you installed it."
    )
