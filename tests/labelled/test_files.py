"""Every kind of result comes back from a file as it was, and a failure leaves the old file whole."""

import datetime as dt
import os
import threading
import time
import warnings
import zipfile
from functools import cache
from pathlib import Path

import cftime
import dask
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import lrframe as lr
from lrframe.storage import files

pytestmark = pytest.mark.filterwarnings("ignore::lrframe.BatchWarning")

N = 48
T = np.arange(N)
WAVE = 2 * np.cos(0.5 * T + 1) + 0.01 * np.random.default_rng(0).standard_normal(N)
GAPPY = np.where((T > 20) & (T < 25), np.nan, WAVE)
FIXTURES = Path(__file__).parents[1] / "fixtures"
ATTRS = {
    "none": None,
    "flag": True,
    "nested": {"a": [1, (2.5, None)], 3: np.float32(1.5)},
    "array": np.arange(4, dtype="i2").reshape(2, 2),
    "one": [7],
    "empty": "",
    "text": "°C\n",
    "odd/key": 1j,
    "bytes": b"\0\xff",
    "limit": float("inf"),
    "huge": 2**70,
    "when": pd.Timestamp("2020-01-01", tz="Europe/Oslo"),
    "day": dt.date(2020, 1, 1),
    "span": dt.timedelta(3),
    "model_day": cftime.Datetime360Day(1, 2, 30),
    "scale_factor": 10.0,
    "_FillValue": 0,
    "coordinates": "elsewhere",
    "units": "days since 2000-01-01",
}


def on(labels, values=WAVE):
    return xr.DataArray(values, {"time": labels}, "time", "level", {"units": "m"})


def cube(values=WAVE):
    data = on(pd.date_range("2000", periods=N), values) * xr.DataArray([[1, 2, np.nan], [3, 4, 5]], dims=("y", "x"))
    return data.assign_coords(y=["north", "sør"], x=[0.5, 1.5, 2.5], wet=("x", [True, True, False]))


def track():
    lon, lat = np.random.default_rng(1).random((2, 80))
    return xr.DataArray(np.cos(9 * lon - 6 * lat), {"lon": ("obs", lon), "lat": ("obs", lat)}, "obs")


def dated(labels):
    return lambda: lr.fit(on(labels), 2)


RESULTS = {
    "real": lambda: lr.fit(GAPPY, trend=1, frequencies=[0.3], loss="huber"),
    "complex": lambda: lr.fit(np.exp(0.4j * T) + 1j, 1, trend=0),
    "rank 0": lambda: lr.fit(WAVE, 0),
    "batch": lambda: lr.fit(cube(), 2, dim="time"),
    "one of a batch": lambda: result("batch").isel(x=0, y=1, mode=0),
    "2-D": lambda: lr.fit(np.cos(0.5 * T[:12, None] + 0.9 * T[:10]), 2, trend=1),
    "track": lambda: lr.fit(track(), 2, x=["lon", "lat"]),
    "shared": lambda: lr.fit(cube(), 2, dim="time", shared=["y", "x"]),
    "grid solution": lambda: lr.fit(on(pd.date_range("2000", periods=N)), 2, method="fixed_point", norm="frobenius"),
    "seconds": dated(np.datetime64("1200-01-01", "s") + T * 86400),
    "nanoseconds": dated(np.datetime64("2020-01-01", "ns") + T * 7),
    "durations": dated(T.astype("m8[ms]")),
    "360 days": dated(xr.date_range("0001", periods=N, calendar="360_day", use_cftime=True)),
    "zone": dated(pd.date_range("2020-03-28", periods=N, freq="h", tz="Europe/Oslo")),
    "offset": dated(pd.date_range("2020-03-28T00:00-03:30", periods=N, freq="h")),
    "periods": lambda: lr.fit(pd.Series(WAVE, pd.period_range("2000-01", periods=N, freq="M")), 2),
    "stacked": lambda: lr.fit(cube().stack(cell=["y", "x"]), 2, dim="time"),
    "attributes": lambda: lr.fit(on(T).assign_attrs(ATTRS), 2).assign_attrs(ATTRS),
    "labels": lambda: result("batch").assign_coords(
        y=pd.CategoricalIndex(["b", "a"], ["b", "c", "a"], ordered=True),
        x=pd.interval_range(0, 3),
        mixed=("x", np.array(["a", None, 2], object)),
        visited=("y", np.array(["NaT", "2001"], "M8[ms]")),
        code=("y", np.array([b"a", b"\xff"])),
        Code=("y", np.array([1, 2], ">i4")),
        **{"m/s": np.float16(2)},
    ),
    "solve": lambda: lr.solve("hankel", "identity", "fixed_rank", np.exp(0.4j * T), rank=1, weights=25),
    "solve a batch": lambda: lr.solve(
        "hankel", "identity", "fixed_rank", cube()[:20, 0], dim="time", rank=2, weights=10, tol=1e-2
    ),
    "approximate": lambda: lr.approximate([[1.0, 2.1], [1.9, 4.0]], rank=1),
    "band": lambda: lr.predict(result("batch"), band=0.9),
    "predict": lambda: lr.predict(result("complex"), x=[0.5, 1.5]),
    "fill": lambda: lr.fill(on(T, GAPPY.astype("f4")), window=8),
    "fill a batch": lambda: lr.fill(cube(GAPPY), dim="time", window=8),
    "denoise": lambda: lr.denoise(on(T).rename("time")),
}


@cache
def result(name):
    return RESULTS[name]()


def assert_same(loaded, original):
    xr.testing.assert_identical(loaded, original)
    a, b = (r.to_dataset(name="it") if isinstance(r, xr.DataArray) else r for r in (loaded, original))
    assert list(a.data_vars) == list(b.data_vars) and set(a.xindexes) == set(b.xindexes)
    assert repr(a.attrs) == repr(b.attrs)
    for name, variable in b.variables.items():
        assert a[name].dtype == variable.dtype and repr(a[name].attrs) == repr(variable.attrs), name


@pytest.fixture(params=[".nc", ".zarr"])
def path(request, tmp_path):
    return tmp_path / f"result{request.param}"


# Both formats hold the same encoded values, so the kinds that add no type of their own take the quicker one.
TYPES = ["complex", "rank 0", "batch", "360 days", "attributes", "labels", "band", "fill", "fill a batch"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "path"), [(n, ".nc") for n in RESULTS] + [(n, ".zarr") for n in TYPES], indirect=["path"]
)
def test_round_trip(name, path):
    original = result(name)
    before = original.copy(deep=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        lr.save(original, path)
        loaded = lr.load(path)
    assert_same(loaded, before)
    assert_same(original, before)
    assert os.listdir(path.parent) == [path.name]
    if original.attrs.get("lrframe_kind") == "fit":
        xr.testing.assert_identical(lr.predict(loaded), lr.predict(original))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["labels", "fill a batch"])
def test_lazy_load_and_save_over_the_source(name, path):
    lr.save(result(name), path)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with lr.load(path, chunks={"time": 20}) as lazy:
            assert lazy.chunksizes["time"] == (20, 20, 8)
            lr.save(lazy, path)
    assert_same(lr.load(path), result(name))


def test_other_programs_read_the_file(path):
    lr.save(result("batch"), path)
    with xr.open_dataset(path) as plain:
        xr.testing.assert_equal(plain, result("batch"))
        assert plain.frequency.units == "cycles per day"


def counted(folder):
    """A lazy cube in uneven chunks, each of which leaves a line in a file when it is computed."""

    def count(block, block_id=None):
        with open(folder / f"{block_id}.count", "a") as file:
            file.write("computed\n")
        return block

    data = cube().chunk(y=1, x=(1, 2))
    return data.copy(data=data.data.map_blocks(count, meta=np.empty((0, 0, 0))))


def check_one_pass(path, names=None):
    lazy = lr.fit(counted(path.parent), 2, dim="time")
    lr.save(lazy[names] if names else lazy, path)
    assert [file.read_text() for file in path.parent.glob("*.count")] == ["computed\n"] * 4
    loaded = lr.load(path)
    xr.testing.assert_allclose(loaded[["frequency", "fitted"]], result("batch")[["frequency", "fitted"]])
    xr.testing.assert_identical(loaded.status, result("batch").status)


def test_each_chunk_is_computed_once(path):
    check_one_pass(path)


@pytest.mark.slow
def test_each_chunk_is_computed_once_on_a_cluster(tmp_path):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster):
        for suffix in ("nc", "zarr"):
            (tmp_path / suffix).mkdir()
            check_one_pass(tmp_path / suffix / f"result.{suffix}", ["frequency", "fitted", "status"])


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_a_failure_leaves_the_old_file(path, error):
    first, started, running = threading.Lock(), threading.Event(), set()

    def fail(block, block_id=None):
        """The first block fails once another is under way."""
        if first.acquire(blocking=False):
            started.wait(10)
            raise error
        running.add(block_id)
        started.set()
        time.sleep(0.2)
        running.remove(block_id)
        return block

    lr.save(result("predict"), path)
    data = on(T).chunk(6)
    with pytest.raises(error), dask.config.set(num_workers=4):
        lr.save(data.copy(data=data.data.map_blocks(fail, meta=np.empty(0))), path)
    assert started.is_set()
    assert not running  # a thread that outlived the call would write to what has been removed
    assert_same(lr.load(path), result("predict"))
    assert os.listdir(path.parent) == [path.name]


def test_an_interrupted_swap_is_undone(path, monkeypatch):
    def replace(source, target, real=os.replace):
        if Path(source).name == "new":
            raise KeyboardInterrupt
        real(source, target)

    lr.save(result("predict"), path)
    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        lr.save(result("fill"), path)
    assert_same(lr.load(path), result("predict"))


def test_links_and_permissions_are_kept(path):
    lr.save(result("predict"), path)
    path.chmod(0o750)
    (link := path.with_stem("link")).symlink_to(path)
    lr.save(result("fill"), link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o750
    assert_same(lr.load(path), result("fill"))


def test_other_directories_are_not_replaced(path):
    path.mkdir()
    (path / "notes.txt").write_text("mine")
    with pytest.raises(FileExistsError, match="not replaced"):
        lr.save(result("predict"), path)
    assert (path / "notes.txt").read_text() == "mine"
    with pytest.raises(OSError, match=r"not written by lr\.save"):
        lr.load(path)


def test_errors_name_the_cause(tmp_path, monkeypatch):
    ds, path = result("predict"), tmp_path / "a.nc"
    with pytest.raises(FileNotFoundError, match="no file"):
        lr.load(path)
    with pytest.raises(FileNotFoundError, match="Create it"):
        lr.save(ds, tmp_path / "absent" / "a.nc")
    with pytest.raises(ValueError, match="suffix"):
        lr.save(ds, tmp_path / "a.csv")
    with pytest.raises(TypeError, match="DataArray"):
        lr.save(WAVE, path)
    with pytest.raises(TypeError, match="attribute 'tool'"):
        lr.save(ds.assign_attrs(tool=print), path)
    ds.to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="open_dataset"):
        lr.load(path)
    lr.save(ds, path)
    with h5py.File(path, "a") as file:
        file.attrs["lrframe_format"] = 2
    with pytest.raises(ValueError, match=r"format 2.*Upgrade"):
        lr.load(path)
    monkeypatch.setattr(files, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"h5netcdf.*extra 'files'"):
        lr.save(ds, path)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_format_1_still_opens(suffix, tmp_path):
    """The fixtures are never written again: see tests/fixtures/README.md."""
    path = FIXTURES / "format1.nc"
    if suffix == ".zarr":
        with zipfile.ZipFile(FIXTURES / "format1.zarr.zip") as archive:
            archive.extractall(path := tmp_path / "format1.zarr")
    ds = lr.load(path)
    assert ds.indexes["cell"].tolist() == [("sea", 1), ("land", 2)]
    assert ds.status.values.tolist() == ["ok", "no data"] and ds.converged.dtype == bool
    assert ds.indexes["time"].tolist() == pd.date_range("2020-01-01", periods=24, tz="Europe/Oslo").tolist()
    assert str(ds.indexes["time"].tz) == "Europe/Oslo"
    assert ds.model_day.item() == cftime.Datetime360Day(2000, 2, 30) and ds.lag == np.timedelta64(90, "s")
    assert ds.mixed.values.tolist() == ["a", 2] and ds.nothing.shape == (0,)
    assert ds.attrs["note"] == {"checked": True, "by": None, "range": (1, 2.5)}
    table = lr.summary(ds)
    np.testing.assert_allclose(table[["period", "damping", "amplitude", "phase"]], [[8, 0.05, 3, 0.5]], atol=1e-8)
    assert table.attrs["units"]["period"] == "day" and ds.fitted.units == "m"
    days = np.arange(30)
    truth = 3 * np.exp(0.5j + (-0.05 + 2j * np.pi / 8) * days) + 1
    np.testing.assert_allclose(ds.fitted.isel(cell=0), truth[:24], atol=1e-8)
    later = lr.predict(ds, time=pd.date_range("2020-01-01", periods=30, tz="Europe/Oslo"), band=0.9).prediction
    np.testing.assert_allclose(later.isel(cell=0), truth, atol=1e-8)
    assert later.isel(cell=1).isnull().all()
