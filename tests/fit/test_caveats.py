"""A fit that may mislead says so, and names the remedy, which works."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import lrframe as lr

pytestmark = pytest.mark.filterwarnings("error::lrframe.FitWarning")

T = np.arange(400)
NOISE = 0.1 * np.random.default_rng(0).standard_normal(400)


def doubted(match, data, *rank, **options):
    with pytest.warns(lr.FitWarning, match=match) as caught:
        ds = lr.fit(data, *rank, **options)
    assert [str(w.message) for w in caught] == [ds.caveats.item()] and Path(caught[0].filename) == Path(__file__)
    assert ds.status == "ok"
    return ds


def test_the_limit_keeps_the_strongest_modes_and_the_mean():
    data = 4 + sum(k * np.cos(0.3 * k * T) for k in range(1, 8)) + NOISE
    ds = doubted("max_rank=6", data, max_rank=6)
    np.testing.assert_allclose(np.sort(2 * np.pi * ds.frequency), [0, 1.8, 2.1], atol=0.01)
    assert lr.fit(data)["rank"] == 15


@pytest.mark.parametrize("rank", [None, 2])
@pytest.mark.parametrize("offset", [-200, 0, 100])
def test_a_ramp_is_modes_that_cancel(offset, rank):
    doubted("cancel.*trend=1", offset + T + NOISE, rank)
    assert lr.fit(offset + T + np.cos(T) + NOISE, trend=1)["rank"] == 2


@pytest.mark.parametrize("frequency", [0.93, 1.07, 2.9])
def test_an_alias_beyond_the_default_fmax(frequency):
    rng = np.random.default_rng(1)
    x = np.sort(rng.choice(1000, 80, replace=False) + rng.normal(0, 0.02, 80))
    data = 3 + np.cos(2 * np.pi * frequency * x) + 0.05 * rng.standard_normal(80)
    assert doubted("alias.*raise fmax", data, x=x).fmax < frequency
    ds = lr.fit(data, x=x, fmax=4)
    assert ds.fmax == pytest.approx(4) and ds.frequency[1] == pytest.approx(frequency, abs=1e-4)


def test_an_alias_within_the_band():
    x = np.r_[T[:30], 3000 + T[:30]]  # the count of cycles between two bursts is unknown
    doubted("alias at", np.cos(1.3 * x) + 3 * NOISE[:60], 2, x=x, damped=False)


@pytest.mark.parametrize("level", [0, 9])
def test_no_mode_comes_with_the_strongest_candidates(level):
    data = level + 0.028 * np.cos(0.4 * np.pi * T) + NOISE
    ds = doubted(r"No mode found.*frequency 0\.2\d* \([5-9]\d%\).*rank=", data)
    assert ds["rank"] == (level != 0) and not ds.certified and ds.certificate != "global optimum"
    assert ds.fmax == 0.5 and ds.fmax.units == "cycles per sample"


@pytest.mark.parametrize("onset", [15, 100, 250])
def test_a_late_start(onset):
    data = 2 + (onset <= T) * 3 * np.exp((onset - T) / 60) * np.sin(0.9 * (T - onset)) + NOISE
    start = float(doubted("starts late", data).caveats.item().split("about ")[-1].split()[0])
    assert start == pytest.approx(onset, rel=0.15)
    assert lr.fit(data[onset:])["rank"] == 3


@pytest.mark.parametrize(
    "signal", [np.exp(T / 80) * np.cos(T) / 20, np.cos(T) - np.cos(1.03 * T), 1 - 2 * np.exp(-T / 90), 1e6 + np.cos(T)]
)
def test_growth_beats_recovery_and_an_offset_are_no_cause_for_doubt(signal):
    assert lr.fit(signal + NOISE).caveats == ""


def test_a_batch_warns_once_and_keeps_each_caveat():
    runs = xr.DataArray([np.cos(T) + NOISE, NOISE, T + NOISE, np.nan * T], dims=("run", "x"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ds = lr.fit(runs, dim="x")
        lazy = lr.fit(runs.chunk(run=2), dim="x").caveats.compute()
    doubts = [w for w in caught if w.category is lr.FitWarning]
    assert "2 of 4" in str(doubts[0].message) and Path(doubts[0].filename) == Path(__file__) and len(doubts) == 3
    assert [text[:7] for text in ds.caveats.values] == ["", "No mode", "Modes c", ""]
    assert list(ds.status.values) == ["ok", "ok", "ok", "no data"]
    xr.testing.assert_identical(lazy, ds.caveats)


def test_fill_and_denoise_keep_the_doubts_of_their_own_fits_to_themselves():
    assert np.isfinite(lr.fill(np.where(T % 7 == 0, np.nan, NOISE))).all() and lr.denoise(NOISE).std() < 0.05
