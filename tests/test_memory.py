"""The memory guard sees every limit that the process runs under."""

import numpy as np
import pytest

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
