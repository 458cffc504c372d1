"""Batches, dask and clusters give what a loop gives."""

import io
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import lrframe as lr
from lrframe.labelled import batches
from lrframe.modes import pipeline
from lrframe.support import progress
from lrframe.tasks.fitting import estimation

pytestmark = pytest.mark.filterwarnings("ignore::lrframe.BatchWarning")


def cube(shape=(3, 4), size=64, holes=True):
    rng, t = np.random.default_rng(0), np.arange(size)[:, None, None]
    values = np.cos(rng.uniform(0.3, 1, shape) * t) + 0.5 * np.cos(rng.uniform(1.5, 3, shape) * t)
    values += 0.05 * rng.standard_normal(values.shape)
    if holes:
        values[:, 1:][rng.random(values[:, 1:].shape) < 0.1] = np.nan
        values[:, 2, 3] = np.nan
    coords = {"time": xr.date_range("2000-01-01", periods=size), "lat": np.arange(shape[0]), "lon": np.arange(shape[1])}
    return xr.DataArray(values, coords, name="level", attrs={"units": "m"})


TASKS = {
    "fit": lambda data: lr.fit(data, 4, dim="time"),
    "automatic": lambda data: lr.fit(data, dim="time", trend=0),
    "annual": lambda data: lr.predict(lr.fit(data, 0, dim="time", trend=1, frequencies=[0.1])),
    "trend": lambda data: lr.predict(lr.fit(data, 0, dim="time", trend=1)),
    "nothing": lambda data: lr.predict(lr.fit(data, 0, dim="time"), band=0.9),
    "trend's band": lambda data: lr.predict(lr.fit(data, 0, dim="time", trend=1), band=0.9),
    "weighted": lambda data: lr.fit(data, 4, dim="time", weights=np.linspace(1, 2, 64)),
    "solve": lambda data: lr.solve("hankel", "identity", "fixed_rank", data, dim="time", rank=4, weights=32.0),
    "fill": lambda data: lr.fill(data, dim="time"),
    "denoise": lambda data: lr.denoise(data, dim="time"),
    "predict": lambda data: lr.predict(lr.fit(data, 4, dim="time"), time=["2000-01-09", "2000-02-02"], band=0.9),
}


def assert_same(left, right):
    left, right = (x.drop_vars("iterations", errors="ignore").compute() for x in (left, right))
    xr.testing.assert_allclose(left, right, rtol=1e-5, atol=1e-6)
    assert left.attrs == right.attrs


@pytest.mark.slow
@pytest.mark.parametrize("task", TASKS)
def test_a_batch_equals_a_loop(task):
    data = cube()
    batch = TASKS[task](data)
    for lat, lon in [(0, 0), (0, 3), (1, 1), (2, 2)]:
        single, row = TASKS[task](data.isel(lat=lat, lon=lon)), batch.isel(lat=lat, lon=lon)
        if isinstance(single, xr.DataArray):
            np.testing.assert_allclose(row, single, atol=1e-9)
        else:
            assert_same(row.isel({dim: slice(size) for dim, size in single.sizes.items()}), single)


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [{"lat": 1}, {"time": 10, "lat": 2, "lon": 3}])
@pytest.mark.parametrize("task", TASKS)
def test_lazy_results_equal_eager_ones(task, chunks):
    def refuse(*_, **__):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=refuse):
        lazy = TASKS[task](cube().chunk(chunks))
    assert lazy.chunks
    assert_same(lazy, TASKS[task](cube()))


def test_one_lazy_series_stays_lazy():
    series = cube()[:, 0, 0]
    lazy = lr.fit(series.chunk(), 4)
    assert lazy.frequency.chunks and lr.fill(cube()[:, 1, 0].chunk()).chunks
    assert_same(lazy.isel(mode=slice(2)), lr.fit(series, 4))


@pytest.mark.slow
@pytest.mark.parametrize("finish", ["compute", "save", "netcdf"])
@pytest.mark.parametrize("task", ["fit", "fill"])
def test_each_block_is_computed_once_and_large_chunks_are_split(task, finish, monkeypatch, tmp_path):
    calls, call = [], batches._Runner.__call__
    monkeypatch.setattr(batches._Runner, "__call__", lambda self, *a: calls.append(a[0].shape) or call(self, *a))
    monkeypatch.setattr(batches, "_BLOCK", 4 * 64)
    result = TASKS[task](cube().chunk())
    if finish == "save":
        lr.save(result, tmp_path / "result.zarr")
    else:
        result.compute() if finish == "compute" else result.to_netcdf(tmp_path / "result.nc")
    assert calls == [(1, 4, 64)] * 3


def test_bad_series_get_a_status_and_one_warning():
    data, weights = cube(holes=False), xr.ones_like(cube())
    data[:, 0, 0], data[5, 0, 1], data[3:, 0, 2], weights[0, 0, 3] = np.nan, np.inf, np.nan, -1
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ds = lr.fit(data, 4, dim="time", weights=weights)
    assert [w.category for w in caught] == [lr.BatchWarning] and "4 of 12" in str(caught[0].message)
    assert Path(caught[0].filename) == Path(__file__)
    assert list(ds.status[0].values) == ["no data", "infinite values", "too few samples", "bad weights"]
    assert ds.frequency[0].isnull().all() and ds.fitted[:, 0].isnull().all() and not ds.certified[0].any()
    assert lr.predict(ds)[:, 0].isnull().all()
    assert_same(ds.isel(lat=[1, 2]).drop_vars("weight"), lr.fit(data[:, 1:], 4, dim="time"))


def test_blas_threads_are_restored_and_nothing_is_printed(capfd):
    with threadpool_limits(2):
        before = threadpool_info()
        lr.fit(cube().chunk(lat=1), 4, dim="time").compute(scheduler="threads")
        lr.fit(cube(), 4, dim="time")
        assert threadpool_info() == before
    assert capfd.readouterr() == ("", "")


def test_a_task_on_uneven_samples_pickles_after_use():
    data = cube().assign_coords(time=np.sort(np.random.default_rng(0).random(64))).chunk(lat=1)
    lazy = lr.fit(data, 2, dim="time").misfit
    first = lazy.compute()
    xr.testing.assert_identical(pickle.loads(pickle.dumps(lazy)).compute(), first)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* results may mislead:lrframe.FitWarning")
def test_a_cluster_agrees_and_survives_a_killed_worker(tmp_path, request):
    data, marker = cube((7, 4)), str(tmp_path / "killed")

    def die_in_the_last_block(block):
        if block.shape[1] == 1 and not os.path.exists(marker):
            Path(marker).touch()
            os._exit(1)
        return block

    class Soft(lr.Penalty):  # known to this process alone, like a class in a notebook
        def value(self, s):
            return s.sum()

        def shrink(self, s, weight):
            return np.maximum(s - 0.5 / weight, 0)

    @lr.hookimpl
    def lrframe_penalties():
        return {"soft": Soft}

    lr.register(lrframe_penalties)
    request.addfinalizer(lambda: lr.unregister(lrframe_penalties))

    def own_plugin(data):
        return lr.solve("hankel", "identity", "soft", data, dim="time", tol=1e-4)

    lazy = data.chunk(lat=2)
    doomed = lazy.copy(data=lazy.data.map_blocks(die_in_the_last_block, meta=np.zeros((0, 0, 0))))
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, silence_logs=50) as cluster, Client(cluster):
        results = [TASKS["fit"](doomed).compute(), TASKS["fill"](lazy).compute(), own_plugin(lazy).compute()]
    assert os.path.exists(marker)
    assert_same(results[0], TASKS["fit"](data))
    assert_same(results[1], TASKS["fill"](data))
    assert_same(results[2], own_plugin(data))


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals and terminals")
def test_progress_shows_on_a_terminal_and_ctrl_c_stops_the_work():
    import pty
    import termios

    script = """
import signal, numpy as np, xarray as xr, lrframe as lr
signal.signal(signal.SIGINT, signal.default_int_handler)
series = np.cos(np.arange(256)) + 0.01 * np.random.default_rng(0).standard_normal(256)
lr.fit(xr.DataArray(np.broadcast_to(series, (100_000, 256))), 2, dim="dim_1")
"""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    with subprocess.Popen([sys.executable, "-c", script], stderr=theirs) as process:
        os.close(theirs)
        shown = b""
        while b"series/s" not in shown:
            shown += os.read(ours, 1000)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == -signal.SIGINT
    os.close(ours)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_within_one_long_step_and_only_on_a_terminal(count, terminal, monkeypatch):
    class Screen(io.StringIO):
        def isatty(self):
            return terminal

    def slowly(plan, stack):
        deadline = time.monotonic() + (20 if terminal else 0.1)
        while not screen.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
        shown.append(screen.getvalue())
        return pipeline.outcomes(plan, stack)

    shown, threads = [], threading.active_count()
    monkeypatch.setattr(sys, "stderr", screen := Screen())
    monkeypatch.setattr(progress, "_DELAY", 0.01)
    monkeypatch.setattr(estimation, "outcomes", slowly)
    lr.fit(xr.DataArray(np.tile(np.cos(np.arange(50)), (count, 1))).squeeze(), 2, dim="dim_1")
    assert (("0/3" if count > 1 else "working") in shown[0]) == terminal and threading.active_count() == threads


@pytest.mark.slow
def test_blas_threads_come_back_when_workers_overlap():
    script = """
import numpy as np, xarray as xr, lrframe as lr
from threadpoolctl import threadpool_info
before = threadpool_info()
data = xr.DataArray(np.cos(0.3 * np.arange(100)) + np.random.default_rng(0).random((8, 100)), dims=("site", "time"))
for _ in range(5):
    lr.fit(data.chunk(site=1), 2, dim="time").compute(scheduler="threads", num_workers=2)
assert all(pool in threadpool_info() for pool in before)
"""
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "2")
    assert subprocess.run([sys.executable, "-c", script], env=os.environ | threads, check=False).returncode == 0
