"""Absurd work is refused before it starts, and only that."""

from pathlib import Path

import numpy as np
import pytest

import lrframe as lr
from lrframe.support import memory, work

WAVE = np.cos(0.3 * np.arange(20_000)) + 0.1 * np.random.default_rng(0).standard_normal(20_000)
UNEVEN = np.sqrt(np.arange(20_000))
ABSURD = {
    "rank": (lambda: lr.fit(WAVE, 2000), "Lower the rank"),
    "uneven": (lambda: lr.fit(WAVE, 2000, x=UNEVEN), "Lower the rank"),
    "2-D": (lambda: lr.fit(WAVE.reshape(100, 200), 3000), "Lower the rank"),
    "frequencies": (lambda: lr.fit(WAVE, frequencies=np.linspace(0.01, 0.49, 4000)), "fewer frequencies"),
    "trend": (lambda: lr.fit(np.ones((3,) * 9), 0, trend=12), "lower trend"),
    "fmax": (lambda: lr.fit(WAVE, 2, x=UNEVEN, fmax=1e8), "Lower fmax"),
    "solve": (lambda: lr.solve("hankel", "identity", "fixed_rank", WAVE, rank=2000), "Lower the rank"),
    "approximate": (lambda: lr.approximate(np.eye(1900), rank=1850), "Lower the rank"),
}


@pytest.mark.parametrize("name", ABSURD)
def test_absurd_work_is_refused_however_much_memory_there_is(name, monkeypatch):
    monkeypatch.setattr(memory, "capacity", lambda: np.inf)
    call, remedy = ABSURD[name]
    with pytest.raises(ValueError, match=f"too much work: the limit.*{remedy}"):
        call()


def test_large_bounds_that_cost_nothing_are_taken():
    assert lr.fit(WAVE, max_rank=10**9)["rank"] == 2
    assert lr.fit(WAVE, 2, fmax=1e12)["rank"] == 2


@pytest.mark.parametrize("size", [20_000, 10**6, 10**7])
def test_the_rank_that_the_error_and_the_manual_name_is_the_highest(size):
    rank = work.affordable_rank(size)
    work.require_rank(size, rank, 0, "", "")
    with pytest.raises(ValueError, match=f"is rank {rank:,}"):
        work.require_rank(size, rank + 1, 0, "", "")
    assert f" {rank:,} " in (Path(__file__).parents[1] / "docs/limits.md").read_text(encoding="utf-8")
