"""Files whose traces are kept on disk. Most tests lower the threshold, so that small files count as large."""

import errno
import pickle
import subprocess
import sys
from pathlib import Path

import lrframe_seismic as seismic
import numpy as np
import pytest
import xarray as xr
from lrframe_seismic import scratch
from lrframe_seismic.binary import Binary

LINES = ["INLINE_3D", "CROSSLINE_3D"]


def lower(monkeypatch):
    monkeypatch.setattr(scratch, "LARGE", 2000)
    monkeypatch.setattr(scratch, "BLOCK", 900)


def survey(path, dtype="f4"):
    t, x, y = np.ogrid[:32, :9, :7]
    values = (1000 * np.sin(0.4 * (t - 0.5 * x - 0.3 * y))).astype(dtype)
    values[:, 3, 2] = 0
    binary = Binary.new()
    binary["format"] = {"f4": 1, "i2": 3}[dtype]
    cube = xr.DataArray(
        values, {"time": 0.004 * t.ravel()}, ("time", "x", "y"), attrs={"segy_binary": binary.raw.hex()}
    )
    seismic.write_segy(cube, path)
    seismic.write_segy(seismic.read_segy(path).drop_isel(trace=[20]), path)
    return path


def regrid(data):
    return seismic.reconstruct(data[:8, :14], x=np.arange(14), grid={"CDP": np.arange(14)})


@pytest.mark.parametrize("dtype", ["f4", "i2"])
@pytest.mark.parametrize(
    ("task", "dims"),
    [(seismic.reconstruct, None), (seismic.reconstruct, LINES), (seismic.denoise, None), (regrid, None)],
)
def test_the_disk_gives_what_memory_gives(tmp_path, monkeypatch, task, dims, dtype):
    path = survey(tmp_path / "in.sgy", dtype)
    seismic.write_segy(task(seismic.read_segy(path, dims=dims)), tmp_path / "small.sgy")
    lower(monkeypatch)
    result = task(seismic.read_segy(path, dims=dims))
    assert scratch.on_disk(result.data)
    seismic.write_segy(result, path)
    assert path.read_bytes() == (tmp_path / "small.sgy").read_bytes()


def test_large_data_behave_as_any_array(tmp_path, monkeypatch):
    path = survey(tmp_path / "in.sgy")
    wanted = seismic.read_segy(path)
    lower(monkeypatch)
    data = seismic.read_segy(path)
    assert scratch.on_disk(data.data) and type(data.data) is np.ndarray
    path.write_bytes(b"overwritten in place")
    for array in (data, wanted):
        array[:, 5] = 0
        array.values[0, 1] = 7
        array.isel(trace=slice(8, 10))[:] = 3
        array.CROSSLINE_3D.values[0] = 99
        array *= 2
    seismic.write_segy(seismic.reconstruct(data), path)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(data)), wanted)


def test_dask_arrays_are_written_in_slabs(tmp_path, monkeypatch):
    path = survey(tmp_path / "in.sgy")
    before = path.read_bytes()
    lower(monkeypatch)
    seismic.write_segy(seismic.read_segy(path, dims=LINES).chunk(INLINE_3D=2, time=20), path)
    assert path.read_bytes() == before


def test_a_late_failure_leaves_the_old_file_whole(tmp_path, monkeypatch):
    path = survey(tmp_path / "in.sgy")
    lower(monkeypatch)
    data, before = seismic.read_segy(path), path.read_bytes()
    data[3, -1] = np.inf
    with pytest.raises(ValueError, match="infinite"):
        seismic.write_segy(data, path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_without_room_on_disk_memory_is_used(tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    wanted = seismic.read_segy(path := survey(tmp_path / "in.sgy"))
    lower(monkeypatch)
    monkeypatch.setattr("os.posix_fallocate", full, raising=False)
    with pytest.warns(UserWarning, match="TMPDIR"):
        xr.testing.assert_identical(seismic.read_segy(path), wanted)


PROGRAM = """
import sys
sys.modules["dask"] = None
import lrframe_seismic as seismic
def peak():
    return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
before = peak()
seismic.write_segy(seismic.reconstruct(seismic.read_segy(sys.argv[1])), sys.argv[1])
print(peak() - before)
"""


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="needs Linux's record of the peak memory")
def test_a_file_is_never_in_memory_whole_and_needs_no_dask(tmp_path):
    path, ones = tmp_path / "large.sgy", np.broadcast_to(np.float32(1), (2000, 20000))
    seismic.write_segy(xr.DataArray(ones, {"time": 0.002 * np.arange(2000)}, ("time", "trace")), path)
    run = subprocess.run([sys.executable, "-c", PROGRAM, path], capture_output=True, text=True, timeout=120)
    path.unlink()
    assert run.returncode == 0, run.stderr
    assert int(run.stdout) < ones.nbytes / 2
