"""`forecast`: its values, its band and its labels."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import lrframe as lr

from component_families import red

T = np.arange(264)
SIGNAL = 20 + 0.02 * T + 2 * np.cos(2 * np.pi * T / 12) + np.sin(4 * np.pi * T / 12)
NOISE = np.random.default_rng(0).normal(0, 0.3, (3, 264))
PAST = (SIGNAL + NOISE[0])[:240]
MONTHLY = pd.Series(PAST, pd.date_range("2000", periods=240, freq="MS"), name="level")


def rms(errors):
    return float(np.sqrt(np.mean(np.abs(errors) ** 2)))


def test_a_seasonal_record_is_continued_within_a_band_of_the_noise():
    ds = lr.forecast(PAST, 24, 0.9)
    assert ds.x.values.tolist() == list(range(240, 264)) and rms(ds.prediction - SIGNAL[240:]) < 0.15
    np.testing.assert_allclose(ds.prediction_std, 0.3, rtol=0.25)
    np.testing.assert_allclose(ds.upper - ds.prediction, 1.6449 * ds.prediction_std, rtol=1e-4)


@pytest.mark.slow
def test_an_autoregression_starts_from_the_present_and_has_the_errors_of_theory():
    rng, leads = np.random.default_rng(0), np.arange(1, 9)
    series = np.array([red(rng, 408, 0.8) for _ in range(40)])
    ds = lr.forecast(xr.DataArray(series[:, :400], dims=("s", "t")), 8, dim="t", band=0.9)
    assert rms(ds.prediction - series[:, 399, None] * 0.8**leads) < 0.3
    np.testing.assert_allclose(ds.prediction_std.mean("s"), np.sqrt(1 - 0.64**leads), rtol=0.1)
    assert 0.82 < ((ds.lower < series[:, 400:]) & (series[:, 400:] < ds.upper)).mean() < 0.97


def test_a_late_step_a_wandering_level_and_a_short_pattern():
    assert rms(lr.forecast(PAST + 5 * (T[:240] > 228), 12).prediction - SIGNAL[240:252] - 5) < 0.4
    walk = SIGNAL + NOISE[1].cumsum()
    ds = lr.forecast(walk[:240], 24)
    assert abs(ds.prediction[0] - walk[240]) < 1 and ds.prediction_std[-1] > 3 * ds.prediction_std[0]
    pattern = np.array([-3, -4, 0, 1, 2, 3, 2, 1, 0, 1, 4, 12])
    assert rms(lr.forecast(np.tile(pattern, 3) + NOISE[1, :36], 12).prediction - pattern) < 0.5
    twice = pd.Series(np.tile(pattern, 2) + 3 * NOISE[0, :24], MONTHLY.index[:24])  # which a ramp with a step also fits
    for ds in (lr.forecast(twice, 12), lr.forecast(twice.values, 12, periods=12)):
        assert rms(ds.prediction - pattern) < 1.5


def test_swings_that_grow_with_the_level_are_forecast_as_logarithms():
    truth = np.exp(0.015 * T + 0.3 * np.cos(2 * np.pi * T / 12))
    ds = lr.forecast((truth * np.exp(NOISE[0] / 5))[:240], 24)
    assert rms(ds.prediction / truth[240:] - 1) < 0.04 and (ds.upper - ds.prediction > ds.prediction - ds.lower).all()


@pytest.mark.parametrize("seed", range(6))
def test_counts_with_zeros_are_never_taken_for_positive(seed):
    counts = np.random.default_rng(seed).poisson(np.exp(1.5 * np.cos(2 * np.pi * T / 12)))
    with warnings.catch_warnings(action="ignore", category=lr.FitWarning):
        ds = lr.forecast(counts, 12)
    assert abs(ds.prediction.mean() - counts.mean()) < 0.6 and ds.prediction_std.max() < 5


def test_a_month_is_counted_on_the_calendar():
    days = pd.Series(PAST[:62], pd.date_range("2020-12-01", periods=62))
    assert lr.forecast(days, "1 month").sizes["time"] == 28


def test_bounds_hold_for_the_band_too_and_rain_stays_above_zero():
    ds = lr.forecast(PAST.clip(max=25), 24, bounds=(None, 25))
    assert ds.upper.max() == 25 and (ds.lower <= ds.prediction).all()
    assert lr.forecast((SIGNAL + NOISE[0] - 23).clip(0), 24).lower.min() == 0
    with pytest.warns(lr.FitWarning, match="outside the bounds"):
        lr.forecast(PAST, 3, bounds=(0, 22))


@pytest.mark.parametrize(
    "horizon",
    [12, np.int8(12), "1 year", "12M", "365D", pd.DateOffset(years=1), datetime.timedelta(366), "2020-12-01",
     pd.Timestamp("2020-12-15"), pd.date_range("2020", periods=12, freq="MS"), pint.Quantity(1, "year"),
     pd.period_range("2020", periods=12, freq="M"), [f"2020-{month:02}-01" for month in range(1, 13)]],
    ids=repr,
)  # fmt: skip
def test_every_form_of_a_horizon_gives_the_same_year(horizon):
    ds = lr.forecast(MONTHLY, horizon)
    assert ds.time.to_index().equals(pd.date_range("2020", periods=12, freq="MS"))
    np.testing.assert_allclose(ds.prediction, lr.forecast(PAST, 12).prediction)


@pytest.mark.parametrize(
    "axis",
    [
        pd.date_range("2019-01-31", periods=70, freq="ME"),
        pd.date_range("1950", periods=70, freq="YS"),
        pd.date_range("2001", periods=70, freq="QS"),
        pd.date_range("2021-01-25", periods=70, freq="D", tz="Europe/Berlin"),
        pd.date_range("2021-03-25 12:00", periods=70, freq="h", tz="Europe/Berlin"),
        pd.date_range("2016", periods=70, freq="MS", tz="America/New_York"),
        pd.date_range("2021-01-04", periods=70, freq="B"),
        pd.date_range("2200", periods=70, freq="YS", unit="us"),
        pd.timedelta_range(0, periods=70, freq="15min"),
        xr.date_range("0001", periods=70, freq="MS", calendar="noleap", use_cftime=True),
        pd.Index(np.arange(70) / 10),
        pd.Index(np.arange(0, 140, 2)),
    ],
    ids=lambda axis: str(getattr(axis, "freqstr", "")) + str(axis[0]),
)
def test_the_axis_goes_on_in_its_own_steps(axis):
    kept = np.arange(60) != 17
    ds = lr.forecast(xr.DataArray(PAST[:60][kept], {"t": axis[:60][kept]}), 10)
    assert ds.t.to_index().tolist() == axis[60:].tolist()


def test_labels_may_be_anywhere_in_the_future_and_in_any_order():
    near = lr.forecast(PAST, [250, 241, 250])
    np.testing.assert_allclose(near.prediction, lr.forecast(PAST, 11).prediction[[10, 1, 10]])
    assert abs(lr.forecast(PAST, [243.5]).prediction.item() - np.interp(243.5, T, SIGNAL)) < 0.4


def test_uneven_descending_and_trailing_gaps():
    x = np.sort(np.random.default_rng(1).uniform(0, 240, 240))
    ds = lr.forecast(np.cos(x / 2)[::-1] + NOISE[0, :240], 20, x=x[::-1])
    assert ds.x[0] > x[-1] and rms(ds.prediction - np.cos(ds.x / 2)) < 0.15
    assert rms(lr.forecast(np.where(T[:240] < 220, PAST, np.nan), 12).prediction - SIGNAL[240:252]) < 0.2
    along = xr.DataArray(PAST, {"age": ("row", T[:240] / 2), "site": "A", "flag": ("row", T[:240])}, "row")
    assert dict(lr.forecast(along, 2, x="age").prediction.coords.dtypes).keys() == {"age", "site"}


def test_complex_channels_batches_and_dask():
    turning = np.exp(0.4j * T)
    ds = lr.forecast((turning + NOISE[0] + 1j * NOISE[1])[:240], 10)
    assert rms(ds.prediction - turning[240:250]) < 0.15 and (ds.upper.imag > ds.lower.imag).all()
    data = xr.DataArray(
        (np.outer([1, -2, 100], SIGNAL) + NOISE * [[1], [2], [100]])[:, :240].T, {"t": T[:240]}, ("t", "c")
    )
    for options in ({"shared": "c"}, {}):
        ds = data.lr.forecast(12, dim="t", **options)
        assert ds.prediction.dims == ("t", "c") and rms(ds.prediction / [1, -2, 100] - SIGNAL[240:252, None]) < 0.15
        xr.testing.assert_allclose(data.chunk(c=1).lr.forecast(12, dim="t", **options).compute(), ds)


@pytest.mark.parametrize("method", ["cycles", "lowrank"])
def test_each_method_continues_a_season(method):
    ds = lr.forecast(PAST, 12, method=method)
    assert ds.method == method and rms(ds.prediction - SIGNAL[240:252]) < 0.35


def test_the_errors_of_a_poor_method_are_its_own():
    ds = lr.forecast(PAST, 12, method="linear")
    assert np.allclose(ds.prediction, PAST[-1]) and ds.prediction_std.mean() > 1


@pytest.mark.slow
def test_the_low_rank_continuation_wins_where_lines_abound():
    rng, t = np.random.default_rng(0), np.arange(1240)
    signal = np.cos(np.outer(t, rng.uniform(0.05, 3, 45)) + rng.uniform(0, 7, 45)).sum(1)
    ds = lr.forecast(signal[:1200] + rng.normal(0, 0.05, 1200), 40)
    assert "lowrank" in ds.method.item() and rms(ds.prediction - signal[1200:]) < 0.3 * rms(signal)


@pytest.mark.parametrize("data", [np.full(12, 3.0), np.arange(12.0), np.tile([0.0, 1], 6), SIGNAL[:132]])
def test_exact_records_are_continued_exactly(data):
    ds = lr.forecast(data[:-2], 2)
    np.testing.assert_allclose(ds.prediction, data[-2:], atol=1e-3)


def test_caveats_name_a_far_horizon_and_a_surprise():
    with pytest.warns(lr.FitWarning, match="longer than the record"):
        lr.forecast(PAST, 300)
    with pytest.warns(lr.FitWarning, match="outliers or a step"):
        lr.forecast(PAST + 9 * (T[:240] == 239), 3)


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        (PAST[:5], [3], "too short"),
        (PAST, [0], "future"),
        (PAST, [-3], "future"),
        (PAST, [2.5], "whole number"),
        (PAST, [True], "whole number"),
        (PAST, [None], "number of steps"),
        (PAST, [[100, 250]], "not in the past"),
        (PAST, [[]], "after the data's last"),
        (PAST, ["3D"], "unit"),
        (MONTHLY, ["2005-01-01"], "before the first step"),
        (MONTHLY, ["-3D"], "before the first step"),
        (MONTHLY, [[250, 251]], "holds dates"),
        (PAST, [3, 95], "between 0 and 1"),
        (PAST, [10**14], "Shorten"),
    ],
)
def test_bad_input_names_its_cause(data, arguments, message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        lr.forecast(data, *arguments)
