"""What goes in comes out in the same form, and bad input is named."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lrframe as lr

T = np.arange(80)
TRUTH = np.sin(0.5 * T)
GAPS = np.isin(T, [0, 1, 10, 20, 21, 30, 31, 32, 50, 51, 52, 53, 54, 77, 78, 79])
DATA = np.where(GAPS, np.nan, TRUTH + 0.05 * np.random.default_rng(0).standard_normal(80))
DAYS = pd.date_range("2001-01-01", periods=80)
BOTH = pytest.mark.parametrize("task", [lr.fill, lr.denoise])


@pytest.mark.slow
@BOTH
def test_the_result_is_like_the_input(task):
    expected = task(DATA)
    array = xr.DataArray(DATA.astype("f4"), {"time": DAYS, "k": ("time", T)}, "time", "sst", {"units": "K"})
    array.encoding = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -1, "zlib": True}
    before = array.copy(deep=True)
    result = task(array)
    xr.testing.assert_identical(array, before)
    assert array.encoding == before.encoding
    assert (result.name, result.dtype, result.units, result.encoding) == ("sst", "f4", "K", {"zlib": True})
    assert result.coords.identical(array.coords)
    assert all(type(value) in (str, int, float) for value in result.attrs.values())
    series = task(pd.Series(DATA, DAYS, name="sst", dtype="Float64"))
    assert series.name == "sst" and series.index.equals(DAYS)
    masked = task(np.ma.masked_invalid(DATA))
    assert (masked.mask == np.isnan(expected)).all()
    for other in (result, series, masked.filled(np.nan), task(DATA.tolist())):
        np.testing.assert_allclose(other, expected, atol=1e-4)
    assert task(T).dtype == float
    assert task(DATA.astype("c8")).dtype == "c8"


@pytest.mark.slow
@BOTH
@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (1e200, 0), (-3, 1e4)])
def test_scale_and_offset_do_not_matter(task, scale, offset):
    np.testing.assert_allclose((task(scale * DATA + offset) - offset) / scale, task(DATA), atol=1e-4)


def test_observed_values_are_kept_bit_for_bit():
    filled = lr.fill(DATA)
    assert filled[~GAPS].tobytes() == DATA[~GAPS].tobytes()
    assert filled.tobytes() == lr.fill(DATA).tobytes()
    copy = lr.fill(TRUTH)
    assert (copy == TRUTH).all() and not np.shares_memory(copy, TRUTH)


@pytest.mark.parametrize(
    ("axis", "limit"),
    [
        *((T * 0.1, limit) for limit in (0, 0.2, 0.3, 0.4, 1)),
        (T + T // 21 * 2, 4),
        *((DAYS, limit) for limit in ("2D", "71h", pd.Timedelta(days=3), np.timedelta64(4, "D"))),
        (DAYS, datetime.timedelta(days=6)),
        (pd.date_range("2001-01-01", periods=80, freq="MS"), "91D"),
    ],
)
def test_max_gap_is_that_of_xarray(axis, limit, monkeypatch):
    def carried(method):  # xarray's own need an optional package
        return lambda self, dim: self.copy(data=getattr(pd.Series(self.values), method)().to_numpy())

    for method in ("ffill", "bfill"):
        monkeypatch.setattr(xr.DataArray, method, carried(method))
    array = xr.DataArray(DATA, {"t": axis})
    expected = array.interpolate_na("t", max_gap=limit, fill_value="extrapolate").isnull()
    xr.testing.assert_equal(lr.fill(array, max_gap=limit, window=8).isnull(), expected)


def test_order_absent_rows_and_months():
    expected, order = lr.fill(DATA, window=12), np.random.default_rng(1).permutation(80)
    np.testing.assert_allclose(lr.fill(DATA[order], x=T[order], window=12), expected[order], atol=1e-10)
    rows = ~np.isin(T, [20, 51, 52])
    np.testing.assert_allclose(lr.fill(DATA[rows], x=T[rows], window=12), expected[rows], atol=1e-10)
    months = pd.date_range("2001-01-01", periods=80, freq="MS")
    np.testing.assert_allclose(lr.fill(pd.Series(DATA, months), window=12), expected, atol=1e-10)


@BOTH
def test_a_batch_is_a_loop_that_survives_bad_series(task):
    values = np.column_stack([DATA, np.full(80, np.nan), np.where(T == 5, np.inf, DATA), DATA[::-1]])
    with pytest.warns(lr.BatchWarning, match="1 of 4 series"):
        result = task(xr.DataArray(values, dims=["t", "site"]), dim="t")
    assert result.dims == ("t", "site")
    assert result.status.values.tolist() == ["ok", "no data", "infinite values", "ok"]
    np.testing.assert_array_equal(result.T, [task(DATA), values[:, 1], values[:, 2], task(DATA[::-1])])
    with pytest.raises(ValueError, match="infinite"):
        task(values[:, 2])
    assert np.isnan(task(values[:, 1])).all()


@pytest.mark.slow
@BOTH
def test_chunked_data_stay_lazy(task):
    pytest.importorskip("dask")
    array = xr.DataArray([DATA, DATA[::-1], DATA * np.nan], dims=["site", "t"])
    lazy, lone = task(array.chunk(site=1), dim="t"), task(array[0].chunk())
    assert lazy.chunks and lone.chunks
    xr.testing.assert_identical(lazy.compute(), task(array, dim="t"))
    np.testing.assert_array_equal(lone, lazy[0])


def test_land_stays_missing_in_a_cube():
    values = np.tile(DATA[:30, None, None], (1, 5, 6))
    values[:, :2, :2] = np.nan
    filled = lr.fill(xr.DataArray(values, {"time": DAYS[:30]}, ["time", "y", "x"]), dim=["time", "y", "x"])
    assert (filled.isnull().values == np.isnan(values).all(0)).all()


@BOTH
def test_tiny_and_degenerate_records(task):
    rng = np.random.default_rng(2)
    for shape in [(2,), (3,), (9,), (14,), (40,), (2, 2), (2, 9), (6, 5), (40, 3), (3, 40), (2, 3, 4)]:
        for share, flat in ((0.2, False), (0.8, False), (0.3, True)):
            values = np.where(rng.random(shape) < share, np.nan, 3.0 if flat else rng.standard_normal(shape))
            array = xr.DataArray(values)
            for shared in {None, "dim_0" if len(shape) > 1 else None}:
                with warnings.catch_warnings():
                    warnings.simplefilter("error")
                    result = task(array, dim=[d for d in array.dims if d != shared], shared=shared)
                live = array.notnull().any([d for d in array.dims if d != shared])
                assert (np.isfinite(result) == (live if task is lr.fill else array.notnull())).all()


def test_settings_by_hand_are_recorded():
    attrs = lr.fill(pd.Series(DATA), window=12, ridge=2).attrs
    assert (attrs["fill_method"], attrs["fill_window"], attrs["fill_ridge"]) == ("logdet", 12, 2)
    assert np.isnan(attrs["fill_error"])
    assert 0.03 < lr.fill(pd.Series(DATA), window=12, folds=3).attrs["fill_error"] < 0.2
    np.testing.assert_allclose(lr.fill(DATA, method="linear"), np.interp(T, T[~GAPS], DATA[~GAPS]), atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 81}, "from 1 to 80"),
        ({"window": 1}, "window=2"),
        ({"window": (3, 3)}, "one for each"),
        ({"ridge": 0}, "ridge must be a positive"),
        ({"method": "cubic"}, "Choose from"),
        ({"method": "joint"}, "shared="),
        ({"method": "linear", "window": 5}, "no window"),
        ({"max_gap": "3D"}, "a number"),
        ({"max_gap": -1}, "zero or more"),
        ({"weights": -T}, "negative"),
        ({"seed": None}, "whole number"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lr.fill(DATA, **options)
