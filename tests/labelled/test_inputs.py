"""Every form of input against its clean float64 twin."""

import datetime

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lrframe as lr

N = 64
K = np.arange(N, dtype=float)
SHUFFLE = np.random.default_rng(1).permutation(N)
DAYS = pd.date_range("2021-03-01", periods=N)
LOCAL = pd.date_range("2021-03-01", periods=N, freq="24h", tz="Europe/Berlin")  # the clocks change on 28 March
MONTHS = pd.period_range("2001-01", periods=N, freq="M")
MONTH_DAYS = np.array(
    [(datetime.date(2001 + k // 12, k % 12 + 1, 1) - datetime.date(2001, 1, 1)).days for k in range(N)]
)
WHOLE = np.rint(100 * np.exp(-0.01 * K) * np.cos(0.7 * K + 1) + np.random.default_rng(0).normal(0, 3, N))
GAPS = np.isin(K, (9, 10, 11, 40))
Y = np.where(GAPS, np.nan, WHOLE)
TRUST = 1 + K % 3


def on(time, values=Y, **attrs):
    return xr.DataArray(values, {"time": time}, "time", "level", attrs)


def calendar(name):
    return xr.date_range("2000-01-01", periods=N, freq="5D", calendar=name, use_cftime=True)


def packed():
    return on(K, np.where(GAPS, -999, WHOLE).astype("i2"), scale_factor=0.5, add_offset=1.0, _FillValue=np.int16(-999))


def frozen():
    values = np.repeat(Y, 2)[::2]
    values.flags.writeable = False
    return values


def form(data, twin=None, tol=1e-7, order=slice(None), own=None, twins=None):
    return data, on(K) if twin is None else twin, tol, order, own or {}, twins or {}


CENTURIES = np.datetime64("1700-01-01") + np.arange(N) * 3000
FORMS = {
    **{f"datetime64[{u}]": form(on(DAYS.values.astype(f"M8[{u}]"))) for u in ("s", "ms", "us", "ns")},
    "datetime64[D] as x": form(Y, own={"x": DAYS.values.astype("M8[D]")}),
    "five centuries of ns": form(on(CENTURIES.astype("M8[ns]")), on(3000 * K)),
    "aware": form(on(LOCAL)),
    "aware Series": form(pd.Series(Y, LOCAL)),
    "aware x": form(Y, own={"x": LOCAL}),
    "date objects": form(pd.Series(Y, DAYS.date)),
    "timedelta": form(on(DAYS - DAYS[0])),
    **{name: form(on(calendar(name)), on(5 * K)) for name in ("noleap", "360_day", "julian", "standard")},
    "months": form(on(MONTHS.to_timestamp()), on(1.0 * MONTH_DAYS)),
    "datetime64[M] as x": form(Y, on(1.0 * MONTH_DAYS), own={"x": np.datetime64("2001-01") + np.arange(N)}),
    "PeriodIndex": form(pd.Series(Y, MONTHS), on(1.0 * MONTH_DAYS)),
    "period coordinate": form(on(MONTHS), on(1.0 * MONTH_DAYS)),
    "descending": form(on(K)[::-1], order=slice(None, None, -1)),
    "unsorted": form(on(DAYS)[SHUFFLE], order=SHUFFLE),
    "float32 axis": form(on((100 + 0.1 * K).astype("f4")), on(0.1 * K), 1e-4),
    "rounded axis": form(on((K / 3).round(3)), on(K / 3), 1e-3),
    "large float offset": form(on(1.7e9 + 0.01 * K), on(0.01 * K), 1e-4),
    "large integer offset": form(on(2**62 + np.arange(N))),
    "big-endian axis": form(on(K.astype(">f8"))),
    "nullable index": form(pd.Series(Y, pd.Index(np.arange(N), dtype="Int64"))),
    "int8": form(WHOLE.astype("i1"), on(K, WHOLE)),
    "bool": form(WHOLE > 0, on(K, 1.0 * (WHOLE > 0))),
    "float32": form(Y.astype("f4"), tol=1e-6),
    "big-endian": form(on(K, Y.astype(">f8"))),
    "undecoded": form(packed(), on(K, Y / 2 + 1)),
    "decoded": form(xr.decode_cf(packed().to_dataset()).level, on(K, Y / 2 + 1)),
    "unsigned": form(
        on(K, np.where(GAPS, 255, WHOLE + 120).astype("u1").view("i1"), _Unsigned="true", _FillValue=-1), on(K, Y + 120)
    ),
    "missing_value": form(on(K, np.where(GAPS, 1e20, Y).astype("f4"), missing_value=1e20), tol=1e-6),
    "masked": form(np.ma.masked_array(np.where(GAPS, 9999, WHOLE).astype(int), GAPS)),
    **{name: form(pd.Series(Y).astype(name)) for name in ("Int64", "Float64")},
    "nullable DataArray": form(xr.DataArray(pd.Series(Y).astype("Float64"))),
    "list": form([None if gap else int(value) for gap, value in zip(GAPS, WHOLE, strict=True)]),
    "read-only and strided": form(frozen()),
    "odd attributes": form(
        on(xr.Variable("time", K, {"even": True}), checked=True, source=None, history={"a": 1}, when=DAYS[0])
    ),
    "weights by label": form(on(DAYS), own={"weights": on(DAYS, TRUST)[SHUFFLE]}, twins={"weights": TRUST}),
    "Series weights": form(
        pd.Series(Y, LOCAL), own={"weights": pd.Series(TRUST, LOCAL.tz_convert("UTC"))[::-1]}, twins={"weights": TRUST}
    ),
    "integer dimension": form(xr.DataArray(Y, dims=[0]), own={"dim": 0}),
    "tuple dimension": form(xr.DataArray(Y, dims=[("a", 1)]), own={"dim": ("a", 1)}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMS)
def test_same_as_the_clean_twin(name, tmp_path):
    data, twin, tol, order, own, twins = FORMS[name]

    def same(ours, theirs):
        np.testing.assert_allclose(np.asarray(ours), np.asarray(theirs), 0, tol * float(np.nanmax(np.abs(theirs))))

    ours, theirs = lr.fit(data, 2, **own), lr.fit(twin, 2, **twins)
    for key in ("frequency", "damping", "amplitude", "phase", "frequency_std"):
        same(ours[key], theirs[key])
    same(ours.fitted, theirs.fitted[order])
    same(lr.predict(ours), theirs.fitted[order])
    (dim,) = ours.fitted.dims
    same(lr.predict(ours, {dim: ours.indexes.get(dim, K)[3:9]}), theirs.fitted[order][3:9])
    for task, options in ((lr.fill, {"window": 12}), (lr.denoise, {"window": 12, "method": "hankel"})):
        result = task(data, **options, **own)
        same(result, task(twin, **options, **twins)[order])
        assert "scale_factor" not in {**getattr(result, "attrs", {}), **getattr(result, "encoding", {})}
    if zone := getattr(ours.indexes.get(dim), "tz", None):  # xarray writes no dates with a zone
        ours.assign_coords({dim: ours.indexes[dim].tz_convert(None)}).to_netcdf(tmp_path / "fit.nc")
        again = lr.predict(xr.load_dataset(tmp_path / "fit.nc"))
        assert again.indexes[dim].tz == zone
        same(again, theirs.fitted)
    elif isinstance(dim, str):
        ours.to_netcdf(tmp_path / "fit.nc")
        lr.predict(ours).to_netcdf(tmp_path / "prediction.nc")
        same(lr.predict(xr.load_dataset(tmp_path / "fit.nc", decode_timedelta=True)), theirs.fitted[order])


@pytest.mark.parametrize("task", [lr.fit, lr.fill, lr.denoise])
@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (Y.astype(str), {}, "must be numbers"),
        (pd.Series(Y, DAYS.astype(str)), {}, "not positions"),
        (on(DAYS.where(~GAPS)), {}, "NaT"),
        (on(LOCAL.where(~GAPS)), {}, "NaT"),
        (Y, {"x": np.ma.masked_array(K, GAPS)}, "masked"),
        (Y, {"x": [*calendar("noleap")[:-1], calendar("julian")[-1]]}, "mixes calendars"),
        (Y, {"x": [*DAYS[:-1], LOCAL[-1]]}, "time zone"),
        (on(K), {"weights": on(K + 1, TRUST)}, "do not align"),
        (on(K), {"weights": TRUST[1:]}, "does not align"),
        (on(K, scale_factor="half"), {}, "packing"),
    ],
)
def test_ambiguous_input_names_the_cause(task, data, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        task(data, **options)


@pytest.mark.parametrize(("name", "days"), [("noleap", 365), ("360_day", 360), ("julian", 365.25), ("all_leap", 366)])
def test_a_year_follows_the_calendar(name, days):
    ds = lr.fit(on(calendar(name), np.cos(2 * np.pi * 5 * K / days)), 2, unit="year")
    assert ds.frequency.item() == pytest.approx(1, abs=1e-9)
    date = cftime.datetime(2004, 1, 1, calendar=name)
    for time in (date, [date], "2004-01-01", ["2004-01-01T00:00:00.0"]):
        assert lr.predict(ds, time=time).item() == pytest.approx(1, abs=1e-7)
    with pytest.raises(TypeError, match="calendar"):
        lr.predict(ds, time=DAYS)
    with pytest.raises(ValueError, match="no time on this axis"):
        lr.predict(ds, time="2004-02-31")


def test_the_zone_is_kept_and_never_guessed():
    data = on(LOCAL)
    ds = lr.fit(data, 2)
    for result in (ds, lr.predict(ds), lr.predict(ds, time=LOCAL[:3]), lr.fill(data, window=12), data - ds.fitted):
        assert result.indexes["time"].tz == LOCAL.tz and result.sizes["time"]
    for time in (LOCAL[40], "2021-04-10 01:00", "2021-04-09 23:00Z", np.datetime64("2021-04-09T23")):
        assert lr.predict(ds, time=time).item() == pytest.approx(ds.fitted[40].item())
    with pytest.raises(TypeError, match="no time zone"):
        lr.predict(ds, time=DAYS)
    with pytest.raises(TypeError, match="has a time zone"):
        lr.predict(lr.fit(on(DAYS), 2), time=LOCAL)


@pytest.mark.parametrize("jitter", [np.random.default_rng(2).integers(0, 2, N), K > 30, K % 2])
def test_positions_off_by_a_last_decimal_are_not_snapped(jitter):
    x = (K + 0.1 * jitter).round(1)
    assert np.abs(lr.fit(np.cos(2 * x), 2, x=x).residual).max() < 1e-8


def test_no_coordinate_means_cycles_per_sample():
    ds = lr.fit(xr.DataArray(Y, dims="time"), 2)
    assert ds.frequency.units == "cycles per sample" and "no coordinate" in ds.comment


def test_labels_of_a_batch_carry_through():
    cube = on(DAYS, units="m").expand_dims(a=[1, 2], b=["p", "q"]).stack(site=["a", "b"])
    cube = cube.assign_coords(depth=("site", K[:4], {"flag": True}), day=("time", K))
    ds = lr.fit(cube, 2, dim="time")
    for result in (
        ds.fitted,
        lr.predict(ds),
        lr.fill(cube, dim="time", window=12),
        lr.denoise(cube, dim="time", window=12),
    ):
        assert result.indexes["site"].equals(cube.indexes["site"]) and result.units == "m"
        assert {"depth", "day"} <= set(result.coords) and result.unstack().sizes["b"] == 2
    np.testing.assert_allclose(ds.frequency.isel(mode=0), lr.fit(Y, 2).frequency.item())
    assert cube.depth.attrs["flag"] is True
