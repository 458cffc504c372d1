"""Figures and tables of every kind of result."""

import subprocess
import sys
from functools import cache

import iris_sample_data
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback

import lrframe as lr
from lrframe.plotting.view import KINDS, View

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::lrframe.BatchWarning")

T = np.arange(80)
NOISE = 0.2 * np.random.default_rng(0).standard_normal(80)
WAVE = 2 * np.cos(2 * np.pi * T / 12) + np.cos(1.3 * T) + NOISE
GAPPY = np.where((T > 30) & (T < 38), np.nan, WAVE)
DAYS = pd.date_range("2000", periods=80)


def on(labels, values=GAPPY):
    return xr.DataArray(values, {"time": labels}, "time", "level", {"units": "m"})


def cube():
    gain = xr.DataArray([[1, 2, np.nan], [3, 4, 5]], {"y": ["north", "south"], "x": [2.5, 0.5, 1.5]})
    return (on(DAYS) * gain).assign_attrs(units="m")


def track():
    lon, lat = np.random.default_rng(1).random((2, 80))
    coords = {"lon": ("obs", lon, {"units": "km"}), "lat": ("obs", lat, {"units": "km"})}
    return xr.DataArray(np.cos(9 * lon - 6 * lat) + NOISE, coords, "obs")


RESULTS = {
    "dates": lambda: lr.fit(on(DAYS)),
    "complex": lambda: lr.fit(np.exp(-0.4j * T) + NOISE, 1, x=T[::-1]),
    "rank 0": lambda: lr.fit(on(T.astype("m8[h]"), NOISE)),
    "cftime": lambda: lr.fit(on(xr.date_range("0001", periods=80, calendar="noleap", use_cftime=True)), 4),
    "zone": lambda: lr.fit(on(DAYS.tz_localize("Asia/Tokyo")), 4),
    "2-D": lambda: lr.fit(np.cos(0.5 * T[:8, None] + 0.9 * T[:10]) + NOISE.reshape(8, 10), 2),
    "3-D": lambda: lr.fit(np.exp(1j * (0.5 * T[:5, None, None] + 0.9 * T[:5, None] + T[:5])), 1),
    "track": lambda: lr.fit(track(), 2, x=["lon", "lat"]),
    "shared": lambda: lr.fit(cube(), dim="time", shared=["y", "x"]),
    "batch": lambda: lr.fit(cube(), 4, dim="time"),
    "row": lambda: result("batch").isel(x=0),
    "stacked": lambda: lr.fit(cube().stack(cell=["y", "x"]), 2, dim="time"),
    "no data": lambda: result("batch").isel(y=0, x=2),
    "one mode": lambda: result("dates").isel(mode=1),
    "solve": lambda: lr.solve("hankel", "identity", "fixed_rank", WAVE, rank=4, weights=40, tol=1e-6),
    "solve a batch": lambda: lr.solve(
        "hankel", "identity", "fixed_rank", cube()[:20, 0], dim="time", rank=2, weights=10, tol=1e-2
    ),
    "approximate": lambda: lr.approximate(WAVE[T[:9, None] + T[:9]], rank=4),
}


@cache
def result(name):
    return RESULTS[name]()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", RESULTS)
def test_every_panel_draws_or_says_why_not(name):
    ds, style = result(name), dict(mpl.rcParams)
    before = ds.copy(deep=True)
    overview = lr.plot(ds)
    overview.set_layout_engine("none")  # the slow part of drawing
    overview.draw_without_rendering()
    figure = mpl.figure.Figure()
    ax = figure.add_subplot()
    for kind in set(KINDS).difference(*View.of(ds).overview()):
        try:
            assert lr.plot(ds, kind, ax=ax) is figure
            ax = figure.add_subplot()
        except ValueError as error:
            assert str(error).startswith("Cannot draw")
    assert len(plt.get_fignums()) == 1 and {**mpl.rcParams, "backend": 0} == {**style, "backend": 0}
    xr.testing.assert_identical(ds, before)


def test_panels_show_the_values_with_units():
    ds = result("dates")
    (ax,) = lr.plot(ds, "fit").axes
    np.testing.assert_allclose(ax.lines[0].get_ydata(), GAPPY)
    np.testing.assert_allclose(ax.lines[1].get_ydata(), ds.fitted)
    assert ax.get_ylabel() == "level [m]" and len(ax.collections[0].get_paths()) == 1
    (ax,) = lr.plot(ds, "modes").axes
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), np.c_[ds.frequency, ds.amplitude])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("frequency [cycles per day]", "amplitude [m]")
    ax, bar = lr.plot(result("batch"), "amplitude").axes
    cells = ax.collections[0].get_array().filled(np.nan)
    np.testing.assert_allclose(cells, result("batch").amplitude.isel(mode=0).sortby("x"))
    assert bar.get_ylabel() == "amplitude [m]"


@pytest.mark.parametrize("show", [lr.plot, lr.summary])
def test_a_lazy_result_is_computed_once(show):
    lazy, runs = lr.fit(cube().chunk(y=1), 2, dim="time"), []
    with Callback(start=runs.append):
        show(lazy)
    assert len(runs) == 1


def test_a_loaded_result_plots(tmp_path):
    lr.save(result("dates"), tmp_path / "fit.nc")
    assert len(lr.plot(lr.load(tmp_path / "fit.nc")).axes) == 5


def test_errors_name_the_remedy():
    with pytest.raises(ValueError, match="Choose from"):
        lr.plot(result("dates"), "spectrum")
    with pytest.raises(ValueError, match="kind="):
        lr.plot(result("dates"), ax=mpl.figure.Figure().add_subplot())
    with pytest.raises(ValueError, match=r"isel\(y=0, x=0\)"):
        lr.plot(result("batch"), "singular_values")
    with pytest.raises(TypeError, match="result of fit"):
        lr.plot(on(T))
    with pytest.raises(TypeError, match=r"lr\.fit"):
        lr.summary(result("solve"))
    assert not plt.get_fignums()


def test_matplotlib_is_needed_only_to_plot():
    code = "import sys; sys.modules['matplotlib'] = None; import lrframe; lrframe.plot(None)"
    assert (
        "pip install matplotlib" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


def test_summary_of_a_series():
    ds = result("dates")
    table = lr.summary(ds)
    np.testing.assert_allclose(table.period, [12, 2 * np.pi / 1.3], rtol=0.01)
    np.testing.assert_allclose(table.period_std / table.period, ds.frequency_std / ds.frequency)
    assert set(table.attrs["units"]) == set(table) and table.attrs["units"]["period_std"] == "day"
    assert lr.summary(result("rank 0")).empty and lr.summary(result("no data")).empty
    assert lr.summary(lr.fit(0.5 ** T[:9], 1)).period.item() == np.inf
    assert lr.summary(lr.fit(WAVE, 2, frequencies=[1 / 12])).fixed.tolist() == [True, False]
    assert len(lr.summary(result("one mode"))) == 1


@pytest.mark.parametrize("name", ["batch", "shared", "stacked"])
def test_summary_has_no_padding(name):
    table = lr.summary(result(name))
    assert table.index.names == ["y", "x", "mode"] and len(table) == (5 if name == "stacked" else 10)
    assert table.notna().all(axis=None) and table.amplitude["south", 1.5, 0] == pytest.approx(10, rel=0.15)


def test_summary_has_columns_for_each_axis():
    table = lr.summary(result("track"))
    np.testing.assert_allclose(table[["period_lon", "period_lat"]], [[2 * np.pi / 9, 2 * np.pi / 6]], rtol=0.1)
    assert table.attrs["units"]["frequency_lat_std"] == "cycles per km"


def test_ostia_from_file_to_map():
    sst = xr.open_dataset(iris_sample_data.path + "/ostia_monthly.nc").surface_temperature
    annual = sst.lr.fit(rank=0, dim="time", frequencies=[1], trend=0, unit="year")
    figure = lr.plot(annual)

    maps = {ax.get_title("left").split(",")[0]: ax.collections[0].get_array() for ax in figure.axes[:4:2]}
    land = sst.isnull().all("time").values
    assert land.any() and (maps["Amplitude"].mask == land).all() and (maps["Phase"].mask == land).all()
    years = ((sst.time - sst.time[0]) / np.timedelta64(1, "D")).values / 365.25
    basis = np.c_[np.cos(2 * np.pi * years), -np.sin(2 * np.pi * years), np.ones(len(years))]
    a, b, _ = np.linalg.lstsq(basis, sst.values[:, ~land].astype(float))[0]
    np.testing.assert_allclose((maps["Amplitude"] * np.exp(1j * maps["Phase"]))[~land], a + 1j * b, atol=1e-6)
