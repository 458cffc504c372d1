"""Saving destroys nothing of another's and leaves no litter. Loading believes nothing that it can check."""

import asyncio
import importlib.resources
import json
import os
import pickle
import signal
import struct
import time

import dateutil.tz
import h5py
import numcodecs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import lrframe as lr
from lrframe.storage import replacing
from lrframe.storage.packing import pack

DATA = xr.Dataset(
    {"level": (("y", "t"), np.arange(1.0, 61).reshape(3, 20)), "status": ("y", ["ok", "no data", "sør"]), "rank": 2},
    {"t": np.arange(20.0)},
)
LAZY = pytest.mark.parametrize("chunks", [None, {}])
DAMAGED = r"is damaged.*{}.*save the result again"


@pytest.fixture
def store(tmp_path):
    lr.save(DATA.chunk(t=8), tmp_path / "a.zarr")
    return tmp_path / "a.zarr"


@pytest.fixture
def file(tmp_path):
    lr.save(DATA, tmp_path / "a.nc")
    return tmp_path / "a.nc"


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def update(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def rewrite_manifest(path, change):
    def changed(text):
        change(manifest := json.loads(text))
        return json.dumps(manifest)

    if path.is_dir():
        attrs = json.loads((path / ".zattrs").read_text())
        update(path / ".zattrs", lrframe_manifest=changed(attrs["lrframe_manifest"]))
    else:
        with h5py.File(path, "r+") as opened:
            opened.attrs["lrframe_manifest"] = changed(opened.attrs["lrframe_manifest"])


def entry(manifest, name):
    return next(entry for entry in manifest["variables"] if entry["name"] == name)


@pytest.mark.parametrize("name", ["notes.txt", "raw/.zgroup", "extra/0", "level/notes", "level/0.3", "level/2024/a"])
def test_a_store_with_anything_else_in_it_is_not_replaced(store, name):
    (store / name).parent.mkdir(exist_ok=True)
    (store / name).write_text("{}")
    before = contents(store.parent)
    with pytest.raises(FileExistsError, match=f"holds '{name.split('/')[0]}.*another path"):
        lr.save(DATA, store)
    assert contents(store.parent) == before
    assert lr.load(store).identical(DATA)


@pytest.mark.parametrize("version", [2, 3])
def test_the_store_of_another_program_is_not_replaced(tmp_path, version):
    DATA[["level"]].to_zarr(path := tmp_path / "a.zarr", zarr_format=version, consolidated=False)
    with pytest.raises(FileExistsError, match="not replaced"):
        lr.save(DATA, path)
    with pytest.raises(ValueError, match="open_dataset"):
        lr.load(path)


def test_a_file_that_arrives_during_the_save_is_kept(store):
    def write(new):
        new.mkdir()
        (store / "notes.txt").touch()

    with pytest.raises(FileExistsError, match="notes"):
        replacing.replace(store, True, write)
    assert (store / "notes.txt").exists() and os.listdir(store.parent) == [store.name]


def test_a_damaged_store_is_replaced(store):
    (store / "level/0.1").unlink()
    (store / "status/.zarray").write_text("{")
    lr.save(DATA, store)
    assert lr.load(store).identical(DATA)


@pytest.mark.parametrize("compressor", [numcodecs.Zstd(0), numcodecs.Blosc("lz4")])
def test_stores_with_the_defaults_of_each_zarr_open_and_are_replaced(tmp_path, compressor):
    data = DATA.assign(flat=("long", np.zeros(10**6)), short=("some", np.zeros(100)))
    encoding = {name: {"compressors": (compressor,), "_FillValue": None} for name in data.variables}
    pack(data).to_zarr(path := tmp_path / "a.zarr", zarr_format=2, write_empty_chunks=True, encoding=encoding)
    assert lr.load(path).identical(data)
    update(path / "status/.zarray", filters=[{"id": "vlen-utf8"}])
    (path / "status/0").write_bytes(compressor.encode(numcodecs.VLenUTF8().encode(DATA.status.values.astype(object))))
    assert lr.load(path).identical(data) and lr.load(path, chunks={}).identical(data)
    lr.save(DATA, path)


@pytest.mark.skipif(os.name == "nt", reason="needs a signal")
@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
def test_writes_under_way_leave_no_litter(store, monkeypatch, error):
    real, failed = zarr.storage.LocalStore.set, []

    async def slow(self, key, value):
        if key.startswith("level/") and "/.z" not in key:
            if not failed:
                failed.append(key)
                if error is OSError:
                    raise OSError("No space left on device")
                os.kill(os.getpid(), signal.SIGINT)
            await asyncio.sleep(0.2)
        await real(self, key, value)

    monkeypatch.setattr(zarr.storage.LocalStore, "set", slow)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(error):
            lr.save(xr.Dataset({"level": ("t", np.ones(10**6))}), store)
    finally:
        signal.signal(signal.SIGINT, before)
    time.sleep(0.4)
    assert os.listdir(store.parent) == [store.name] and lr.load(store).identical(DATA)


def test_ctrl_c_while_the_old_store_is_removed_leaves_no_litter(store, monkeypatch):
    def interrupted(*args, **options):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(replacing.shutil, "rmtree", interrupted)
    with pytest.raises(KeyboardInterrupt):
        lr.save(DATA, store)
    assert os.listdir(store.parent) == [store.name]


@LAZY
@pytest.mark.parametrize("name", ["level/0.2", "status/0", "rank/0", "t/0", "level/.zarray"])
@pytest.mark.parametrize("keep", [None, 0, -1])
def test_a_missing_or_truncated_chunk_is_noticed_at_once(store, name, keep, chunks):
    if keep is None:
        (store / name).unlink()
    else:
        (store / name).write_bytes((store / name).read_bytes()[:keep])
    with pytest.raises(OSError, match=DAMAGED.format("" if ".z" in name else name)):
        lr.load(store, chunks=chunks)


def test_a_chunk_that_is_lost_after_a_lazy_load_is_noticed(store):
    lazy = lr.load(store, chunks={})
    assert lazy.level.chunks == ((3,), (8, 8, 4)) and pickle.loads(pickle.dumps(lazy)).identical(DATA)
    (store / "level/0.1").unlink()
    with pytest.raises(OSError, match=DAMAGED.format("level/0.1")):
        lazy.compute()


def test_a_truncated_netcdf_file_is_noticed(file):
    file.write_bytes(file.read_bytes()[:-40])
    with pytest.raises(OSError, match=DAMAGED.format("truncated")):
        lr.load(file)


@LAZY
@pytest.mark.parametrize("change", [{"compressor": {"id": "pickle"}}, {"filters": [{"id": "pickle"}]}])
def test_other_codecs_are_refused_before_anything_is_decoded(store, change, chunks, monkeypatch):
    update(store / "t/.zarray", **change)
    monkeypatch.setattr(numcodecs, "Blosc", lambda: pytest.fail("a chunk was decoded"))
    with pytest.raises(ValueError, match=DAMAGED.format("pickle")):
        lr.load(store, chunks=chunks)


@pytest.mark.parametrize("options", [{"compression": "gzip"}, {"chunks": (1, 5)}, {}])
def test_hdf5_filters_and_values_that_were_never_written_are_refused(file, options):
    with h5py.File(file, "r+") as opened:
        del opened["level"]
        opened.create_dataset("level", (3, 20), float, **options)
    with pytest.raises(OSError, match=DAMAGED.format("level")):
        lr.load(file)


def attribute(*contents):
    return lambda manifest: manifest["attrs"]["dict"].append(["x", [{"numpy": content} for content in contents]])


CLAIMS = {
    "wide text": attribute(["<U500000000", [8], list("abcdefgh")]),
    "wide bytes": attribute(["|S2000000000", None, [{"bytes": "00"}]]),
    "many wide texts": attribute(*[["<U4000000", None, ["a"]]] * 1000),
    "nested text": attribute(["<U4000000", [1000], [["a"] * 1000]]),
    "subarray": attribute(["(200000000,)f8", [8], [0] * 8]),
    "literal's shape": attribute(["<f8", [10**12], [0]]),
    "wide variable": lambda m: entry(m, "status").update(dtype="<U500000000"),
    "numbers as text": lambda m: entry(m, "level").update(dtype="<U500000000"),
    "narrow numbers": lambda m: entry(m, "level").update(dtype="|i1"),
    "pandas": lambda m: entry(m, "status").update(pandas="U500000000"),
    "shape": lambda m: entry(m, "level").update(shape=[3, 10**12]),
    "not stored": lambda m: entry(m, "level").update(stored=None),
    "elsewhere": lambda m: entry(m, "level").update(stored="../a.zarr/level"),
}


@pytest.mark.parametrize("claim", CLAIMS)
@pytest.mark.parametrize("kind", ["store", "file"])
def test_the_manifest_is_not_trusted(kind, claim, request):
    rewrite_manifest(path := request.getfixturevalue(kind), CLAIMS[claim])
    with pytest.raises(ValueError, match=DAMAGED.format("")):
        lr.load(path)


@LAZY
@pytest.mark.parametrize("chunk", [1, 8, 10**8])
def test_sizes_are_not_trusted_even_if_all_metadata_agree(store, chunk, chunks):
    size = max(chunk, 10**14 * (chunk < 10))
    rewrite_manifest(store, lambda m: entry(m, "t").update(shape=[size]))
    update(store / "t/.zarray", shape=[size], chunks=[chunk])
    packed = bytearray((store / "t/0").read_bytes())
    struct.pack_into("<I", packed, 4, 8 * chunk)
    (store / "t/0").write_bytes(packed)
    with pytest.raises(OSError, match=DAMAGED.format("chunk t/")):
        lr.load(store, chunks=chunks)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_wide_text_is_kept_or_not_written(tmp_path, suffix):
    data = DATA.assign(status=DATA.status.astype("U5000")).assign_attrs(note=np.array(["a"], "U100000"))
    lr.save(data, path := tmp_path / f"a{suffix}")
    assert lr.load(path).status.dtype == "U5000" and lr.load(path).note.dtype == "U100000"
    with pytest.raises(TypeError, match=r"'note'.*wider"):
        lr.save(DATA.assign_attrs(note=np.array(["a"], "U20000000")), path)


@LAZY
@pytest.mark.skipif(not hasattr(xr.indexes, "NDPointIndex"), reason="this xarray has no such indexes")
@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_xarrays_own_indexes_come_back(tmp_path, suffix, chunks):
    steps = xr.Coordinates.from_xindex(xr.indexes.RangeIndex.arange(0.3, 2.25, 0.1, dim="t"))
    data = DATA.assign_coords(steps).assign_coords(a=("y", [0.0, 1, 2]), b=("y", [5.0, 3, 4])).isel(t=slice(1, None, 3))
    data = data.set_xindex(["b", "a"], xr.indexes.NDPointIndex)
    data.t.attrs["units"] = "s"
    lr.save(data, path := tmp_path / f"a{suffix}")
    with lr.load(path, chunks=chunks) as loaded:
        xr.testing.assert_identical(loaded, data)
        assert all(type(loaded.xindexes[name]) is type(index) for name, index in data.xindexes.items())
        assert loaded.sel(a=1.1, b=3.1, method="nearest").status == "no data"


def test_an_unknown_index_leaves_its_coordinates_and_a_warning(tmp_path):
    class Own(xr.Index):
        @classmethod
        def from_variables(cls, variables, *, options):
            return cls()

    plain = DATA.assign_coords(a=("y", [0.0, 1, 2]))
    with pytest.warns(UserWarning, match="Own.*set_xindex"):
        lr.save(plain.set_xindex("a", Own), tmp_path / "a.nc")
    assert lr.load(tmp_path / "a.nc").identical(plain)


@pytest.mark.parametrize("litter", [".DS_Store", "level/.DS_Store", "._level", "Thumbs.db", "desktop.ini"])
def test_what_a_file_manager_leaves_does_not_protect_a_store(store, litter):
    (store / litter).write_bytes(b"\0")
    lr.save(DATA.assign(rank=3), store)
    assert lr.load(store)["rank"] == 3


@pytest.mark.skipif(os.name == "nt", reason="reads POSIX modes")
@pytest.mark.parametrize("name", ["b.nc", "b.zarr"])
def test_saved_files_get_the_usual_permissions(tmp_path, name, monkeypatch):
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: (modes.append(mode), mkdir(path, mode)))
    lr.save(DATA, tmp_path / name)
    (tmp_path / "usual").mkdir() if name.endswith("zarr") else (tmp_path / "usual").touch()
    assert (tmp_path / name).stat().st_mode == (tmp_path / "usual").stat().st_mode
    assert 0o700 not in modes  # on Windows this one mode gives a private access list, which files keep


def test_a_zone_from_a_file_is_saved_by_name_and_an_unknown_one_is_an_error(tmp_path):
    rules = (importlib.resources.files(pytest.importorskip("tzdata")) / "zoneinfo/Europe/Berlin").read_bytes()
    for name in ("Europe/Berlin", "Atlantis"):
        (file := tmp_path / "zones" / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(rules)
        hours = pd.date_range("2020-07-01", periods=20, freq="h", tz=dateutil.tz.gettz(str(file)))
        lr.save(DATA.assign_coords(t=hours), tmp_path / "a.nc")
        file.unlink()
        dateutil.tz.gettz.cache_clear()
        if name == "Atlantis":
            with pytest.raises(ValueError, match=r"time zone.*Atlantis"):
                lr.load(tmp_path / "a.nc")
        else:
            assert str(lr.load(tmp_path / "a.nc").indexes["t"][0]) == "2020-07-01 00:00:00+02:00"
