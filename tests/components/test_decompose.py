"""`decompose` on records whose components are known."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import lrframe as lr

from component_families import FAMILIES, red

T = np.arange(360)
SEASON = np.cos(2 * np.pi * T / 12) + 0.5 * np.sin(4 * np.pi * T / 12)
NOISE = np.random.default_rng(0).normal(0, 0.3, (4, 360))
RECORD = 10 + 0.01 * T + SEASON + NOISE[0]


def rms(errors):
    return float(np.sqrt(np.mean(np.abs(errors) ** 2)))


def total(ds):
    return ds.trend + ds.cycles.sum("cycle") + ds.anomaly + ds.noise


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_each_family_gives_its_cycles_within_their_bands(family):
    covered = []
    for seed in range(100, 104):
        record = family(np.random.default_rng(seed))
        data = xr.DataArray(np.atleast_2d(record.data), {"t": record.times}, ("channel", "t"))
        ds = lr.decompose(data, dim="t", shared="channel")
        np.testing.assert_allclose(total(ds), data, atol=1e-12)
        for period, truth in zip(record.periods, record.cycles, strict=True):
            cycle = ds.isel(cycle=int(abs(ds.period - period).argmin("cycle")))
            assert rms(cycle.cycles - truth) < 0.45 * rms(truth)
            covered.append(np.mean(abs(cycle.cycles.values - truth) < 1.96 * cycle.cycles_std.values))
    assert np.mean(covered) > 0.75


@pytest.mark.slow
def test_red_noise_seldom_gets_a_cycle():
    rng = np.random.default_rng(1)
    ds = lr.decompose(
        xr.DataArray([red(rng, 200, memory) for memory in np.linspace(0, 0.97, 40)], dims=("s", "t")), dim="t"
    )
    assert ds.period.notnull().any("cycle").sum() <= 3


def test_a_pattern_is_one_cycle_whose_fundamental_has_the_amplitude_and_phase():
    ds = lr.decompose(RECORD, x=T / 12 + 2000)
    assert ds.sizes["cycle"] == 1 and abs(ds.period.item() - 1) < 3 * ds.period_std.item() < 0.01
    fundamental = ds.amplitude * np.cos(2 * np.pi * ds.frequency * (ds.x - 2000) + ds.phase)
    assert rms(fundamental - np.cos(2 * np.pi * T / 12)) < 0.06 and rms(ds.cycles - SEASON) < 0.08
    assert ds.variance_share.item() == pytest.approx(SEASON.var() / RECORD.var(), abs=0.04)
    assert ds.noise_std.item() == pytest.approx(0.3, abs=0.04)


def test_the_damping_of_a_resonance_is_the_physical_one():
    rng, pole = np.random.default_rng(0), np.exp((-0.02 + 1j) * 0.3)
    driven = lfilter([1], [1, -2 * pole.real, abs(pole) ** 2], rng.normal(size=9000))[3000:]
    ds = lr.decompose(driven / driven.std() + rng.normal(0, 0.2, 6000)).isel(cycle=0)
    assert abs(ds.damping - 0.006) < 3 * ds.damping_std < 0.004


def test_gaps_get_values_with_larger_errors():
    data = np.where((T > 100) & (T < 160), np.nan, RECORD + NOISE[1].cumsum() / 3)
    ds = lr.decompose(data)
    assert np.array_equal(ds.noise.isnull(), np.isnan(data))
    assert all(ds[name + end].notnull().all() for name in ("trend", "cycles", "anomaly") for end in ("", "_std"))
    assert np.hypot(ds.trend_std, ds.anomaly_std)[130] > np.hypot(ds.trend_std, ds.anomaly_std)[250]


@pytest.mark.parametrize("period", ["365.25D", pd.Timedelta(days=365.25), 365.25, [np.timedelta64(8766, "h")]])
def test_a_known_period_is_kept_however_faint(period):
    data = pd.Series(0.03 * SEASON + NOISE[0], pd.date_range("1990", periods=360, freq="MS"))
    ds = lr.decompose(data, periods=period)
    assert ds.period.item() == pytest.approx(365.25) and ds.period_std.item() == 0 and ds.period.units == "day"


def test_dates_suggest_a_year_that_repeats_too_seldom_for_the_search():
    days = np.arange(720)
    data = 5 * np.cos(2 * np.pi * days / 365.25) + red(np.random.default_rng(0), 720, 0.7)
    assert lr.decompose(data).sizes["cycle"] == 0
    assert lr.decompose(pd.Series(data, pd.date_range("2001", periods=720))).period.item() == pytest.approx(365.25)


def test_a_known_period_of_complex_data_has_a_sign():
    data = np.exp(-2j * np.pi * T / 20) + 0.5 * np.exp(2j * np.pi * T / 7) + 3j + NOISE[0] + 1j * NOISE[1]
    ds = lr.decompose(data, periods=-20)
    np.testing.assert_allclose(ds.frequency, [-1 / 20, 1 / 7], atol=5e-4)
    assert rms(ds.trend - 3j) < 0.06 and rms(ds.amplitude[0] - 1) < 0.08 and np.allclose(total(ds), data)


def test_order_repeats_scale_and_weights_change_nothing_else():
    plain, order = lr.decompose(RECORD), np.random.default_rng(0).permutation(360)
    shuffled = lr.decompose(np.tile(RECORD[order], 2) * 1e-170, x=np.tile(T[order], 2), weights=np.full(720, 7.0))
    np.testing.assert_allclose(shuffled.cycles[0, :360] * 1e170, plain.cycles[0, order], atol=1e-6)
    spoilt = lr.decompose(RECORD + 30 * NOISE[1] * (T % 5 == 0), weights=np.where(T % 5, 1, 1 / 900))
    assert rms(spoilt.cycles[0] - SEASON) < 0.09


def test_channels_share_a_cycle_whose_amplitude_and_phase_are_maps():
    sizes, lags = np.array([1, 2, 50, 0.7]), np.array([0, 0.5, 1, 1.5])
    data = sizes[:, None] * (np.cos(2 * np.pi * T / 17 + lags[:, None]) + NOISE)
    data[1, 50:120], data[3] = np.nan, np.nan
    ds = lr.decompose(pd.DataFrame(data.T, columns=list("abcd")), shared="columns").isel(cycle=0)
    np.testing.assert_allclose(ds.amplitude.mean("x")[:3], sizes[:3], rtol=0.1)
    np.testing.assert_allclose((ds.phase - ds.phase[:, 0]).mean("x")[:3], lags[:3], atol=0.12)
    assert ds.period.ndim == 0 and ds.trend[:, 3].isnull().all() and ds.cycles[:, 1].notnull().all()


def test_a_series_gets_the_same_answer_alone_in_a_batch_and_lazily():
    data = xr.DataArray(np.array([RECORD, NOISE[1], np.nan * T, np.where(T < 5, 1.0, np.nan)]).T, {"t": T}, ("t", "s"))
    with pytest.warns(lr.BatchWarning, match="2 of 4"):
        batch = data.lr.decompose(dim="t")
    lazy = data.chunk(s=2).lr.decompose(dim="t")
    assert lazy.trend.chunks and batch.cycles.dims == ("cycle", "t", "s")
    with pytest.warns(lr.BatchWarning):
        xr.testing.assert_allclose(lazy.compute().isel(cycle=[0]), batch)
    xr.testing.assert_allclose(batch.isel(s=0), lr.decompose(data[:, 0]))
    assert batch.status.values.tolist() == ["ok", "ok", "no data", "too few samples"]
    assert not batch.cycles[0, :, 1].any() and lr.summary(batch).index.tolist() == [(0, 0)]


@pytest.mark.parametrize("data", [np.full(30, 3.0), 2.0 + np.arange(30), SEASON, 1e9 + SEASON, T % 2, RECORD[:8]])
def test_exact_and_tiny_records(data):
    ds = lr.decompose(data)
    np.testing.assert_allclose(total(ds), data, atol=1e-9)
    assert len(data) == 8 or rms(ds.noise + ds.anomaly) < 1e-3


@pytest.mark.slow
def test_a_long_record_has_both_its_slow_and_its_fast_cycle():
    t = np.arange(60_000)
    slow, fast, trend = np.cos(2 * np.pi * t / 8766), np.cos(2 * np.pi * t / 24), (t / 40_000) ** 2
    data = trend + slow + 0.7 * fast + np.random.default_rng(0).normal(0, 1, len(t))
    ds = lr.decompose(np.where(abs(t - 20_000) < 500, np.nan, data))
    np.testing.assert_allclose(ds.period, [8766, 24], rtol=3e-3)
    assert max(rms(ds.trend - trend), rms(ds.cycles[0] - slow), rms(ds.cycles[1] - 0.7 * fast)) < 0.04


def test_caveats_name_outliers_and_cycles_that_were_left_out():
    with pytest.warns(lr.FitWarning, match="far outside the noise"):
        lr.decompose(RECORD + 9 * (T == 77))
    with pytest.warns(lr.FitWarning, match="raise max_cycles"):
        ds = lr.decompose(RECORD + 0.5 * np.cos(T / 3), max_cycles=1)
    assert rms(ds.anomaly - 0.5 * np.cos(T / 3)) < 0.1


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (RECORD[:7], {}, "too short"),
        (np.where(T < 7, RECORD, np.nan), {}, "too short"),
        (np.ones((9, 9)), {}, "one axis"),
        (RECORD, {"periods": 1.5}, "between two steps"),
        (RECORD, {"periods": 999}, "between two steps"),
        (RECORD, {"periods": [-12]}, "positive"),
        (RECORD, {"periods": "soon"}, "not a fixed duration"),
        (pd.Series(RECORD, pd.date_range("1990", periods=360, freq="MS")), {"periods": 12}, "not in samples"),
        (xr.DataArray(RECORD, dims="cycle"), {}, "Rename"),
        (np.where(T == 3, np.inf, RECORD), {}, "infinite"),
    ],
)
def test_bad_input_names_its_cause(data, options, message):
    with pytest.raises(ValueError, match=message):
        lr.decompose(data, **options)


def test_co2_has_one_annual_cycle_that_grows():
    from statsmodels.datasets import co2

    ds = lr.decompose(co2.load_pandas().data.co2)
    assert ds.sizes["cycle"] == 1 and ds.period.item() == pytest.approx(365.25, abs=0.5)
    assert ds.amplitude[0, -260:].mean() > 1.1 * ds.amplitude[0, :260].mean()


@pytest.mark.slow
@pytest.mark.skipif("LRFRAME_DATA" not in os.environ, reason="LRFRAME_DATA names no folder of reference records")
def test_the_equatorial_wind_is_mostly_one_cycle():
    wind = pd.read_csv(Path(os.environ["LRFRAME_DATA"], "qbo", "wind.csv"), index_col=0, parse_dates=True)
    ds = lr.decompose(wind, shared="columns", unit="year")
    assert 27 < 12 * ds.period[0] < 29 and ds.variance_share[0] > 0.7 and ds.variance_share[1] < 0.05
