"""The memory guard sees every limit that the process runs under."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import lrframe as lr
from lrframe.support import memory

resource = pytest.importorskip("resource")
MB = 10**6


@pytest.fixture
def mock(tmp_path, monkeypatch):
    def write(files, limit=resource.RLIM_INFINITY):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        monkeypatch.setattr(resource, "getrlimit", lambda kind: (limit, resource.RLIM_INFINITY))

    monkeypatch.setattr(memory, "_PROCESS", tmp_path / "self")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path / "cg")
    monkeypatch.setattr(memory, "_installed", memory._installed.__wrapped__)
    return write


@pytest.mark.parametrize(
    "files",
    [
        {"self/cgroup": "0::/a/b", "cg/a/b/memory.max": 5 * MB, "cg/a/memory.max": "max", "cg/c/memory.max": MB},
        {"self/cgroup": "0::/a/b", "cg/a/b/memory.max": 9 * MB, "cg/a/memory.max": 5 * MB},
        {"self/cgroup": "4:memory:/a:1\n1:cpu:/c\n0::/", "cg/memory/a:1/memory.limit_in_bytes": 5 * MB},
        {"self/cgroup": "4:cpu,memory:/a/b", "cg/memory/a/memory.limit_in_bytes": 5 * MB},
        {"self/cgroup": "4:memory:/docker/unseen", "cg/memory/memory.limit_in_bytes": 5 * MB},
        {"self/cgroup": "nonsense", "cg/memory.max": 5 * MB},
        {"cg/memory.max": 5 * MB},
    ],
)
def test_the_least_limit_of_the_cgroup_and_its_ancestors_counts(mock, files):
    mock(files)
    assert memory.capacity() == 5 * MB


def test_the_address_space_counts_less_what_is_mapped_now(mock):
    for pages in (100, 200):
        mock({"self/statm": f"{pages} 7 3"}, 50 * MB)
        assert memory.capacity() == 50 * MB - pages * resource.getpagesize()
    mock({"self/statm": 10**9}, 50 * MB)
    assert memory.capacity() == 0


def test_a_search_beyond_the_address_space_names_fmax(mock):
    mock({}, 500 * MB)
    x = 300 * np.sort(np.random.default_rng(0).random(300))
    with pytest.raises(MemoryError, match=r"ulimit -v.*Lower fmax"):
        lr.fit(np.cos(0.3 * x), 2, x=x, fmax=1e4)


def test_the_machines_memory_is_found_without_sysconf_or_cgroups(mock, monkeypatch):
    mock({})
    monkeypatch.delattr("os.sysconf")
    monkeypatch.setattr(memory.psutil, "virtual_memory", lambda: SimpleNamespace(total=7 * MB))
    assert memory.capacity() == 7 * MB


def test_huge_grids_sizes_and_predictions_are_refused_before_they_are_made(mock):
    mock({}, 2000 * MB)
    y, wide = np.cos(0.7 * np.arange(50)), np.arange(1e5)
    line, image = lr.fit(y, 2), lr.fit(np.cos(np.add.outer(np.arange(9), np.arange(9) / 2)), 2)
    batch = xr.concat([line] * 3, "site").isel(site=np.zeros(10**4, int))
    for call in (
        lambda: lr.fit(y, measurement="average", grid={"t": range(10**12)}),
        lambda: lr.solve(
            "hankel", "restriction", "fixed_rank", y, cells=range(50), grid={"a": wide, "b": wide}, rank=1
        ),
        lambda: lr.fit(y, measurement="restriction", cells=np.arange(50), size=10**12),
        lambda: lr.solve("hankel", "restriction", "fixed_rank", y, cells=np.arange(50), size=10**12, rank=1),
        lambda: lr.predict(line, x=range(10**12)),
        lambda: lr.predict(image, x0=wide, x1=wide),
        lambda: lr.predict(batch, x=wide),
    ):
        with pytest.raises(MemoryError, match="needs about"):
            call()
    assert lr.predict(batch.chunk(site=50), x=wide).shape == (10**4, 10**5)
