"""Figures and tables of every kind of result."""

import subprocess
import sys
from functools import cache
from itertools import combinations
from pathlib import Path

import iris_sample_data
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback
from scipy import signal

import lrframe as lr
from lrframe.plotting.view import KINDS, View

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore::lrframe.BatchWarning", "ignore::lrframe.FitWarning"
)

T = np.arange(80)
NOISE = 0.2 * np.random.default_rng(0).standard_normal(80)
WAVE = 2 * np.cos(2 * np.pi * T / 12) + np.cos(1.3 * T) + NOISE
GAPPY = np.where((T > 30) & (T < 38), np.nan, WAVE)
UNEVEN = np.random.default_rng(2).uniform(0, 100, 80)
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
    "offset": lambda: lr.fit(on(DAYS, GAPPY + 1000)),
    "uneven": lambda: lr.fit(5 + np.cos(UNEVEN) + NOISE / 4, x=UNEVEN),
    "fast": lambda: lr.fit(5 + np.cos(60 * UNEVEN) + NOISE / 4, 3, x=UNEVEN, fmax=12),
    "one fast mode": lambda: result("fast").isel(mode=1),
    "numbered": lambda: lr.fit(xr.DataArray(WAVE, dims=[0])),
    "constant": lambda: lr.fit(np.full(30, 2.0)),
    "exact": lambda: lr.fit(np.cos(0.3 * T)),
    "trend": lambda: lr.fit(cube() + xr.DataArray(T, dims="time"), dim="time", shared=["y", "x"], trend=1),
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


@pytest.mark.slow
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
    assert bar.get_ylabel() == "amplitude at the start [m]"


def curves(ds, kind="spectrum"):
    return {line.get_label(): line.get_xydata().T for line in lr.plot(ds, kind).axes[0].lines}


def titles(figure):
    return [ax.get_title("left") for ax in figure.axes]


def test_the_spectrum_replaces_the_singular_values_of_a_default_fit():
    for name, default in (("dates", True), ("shared", True), ("zone", False)):
        shown = " ".join(titles(lr.plot(result(name))))
        assert ("Spectrum" in shown, "Singular" in shown) == (default, not default)


@pytest.mark.parametrize("x", [T * 0.5, np.delete(np.arange(90), np.s_[20:30]), UNEVEN], ids=["even", "gap", "uneven"])
@pytest.mark.parametrize("real", [True, False])
def test_the_spectrum_is_the_weighted_fourier_sum_about_the_mean(x, real):
    values = 50 + 3 * (np.cos(0.9 * x) if real else np.exp(-0.9j * x)) + NOISE
    weights = 1 + T % 3
    lines = curves(lr.fit(values, 2 if real else 1, x=x, weights=weights, trend=0))
    frequency, amplitude = lines["data"]
    sums = np.exp(-2j * np.pi * np.outer(frequency, x)) @ (weights * (values - np.average(values, weights=weights)))
    np.testing.assert_allclose(amplitude, abs(sums) / weights.sum() * (2 if real else 1), atol=0.02)
    np.testing.assert_allclose(lines["modes"].ravel(), [(0.9 if real else -0.9) / (2 * np.pi), 3], rtol=0.15)


def test_the_spectrum_of_channels_is_their_rms():
    values = np.random.default_rng(3).standard_normal((50, 40))
    values[7] = np.nan
    frequency, amplitude = curves(lr.fit(xr.DataArray(values, dims=("c", "t")), 0, shared="c"))["data"]
    sums = (values - values.mean(1, keepdims=True)) @ np.exp(-2j * np.pi * np.outer(T[:40], frequency))
    np.testing.assert_allclose(amplitude, np.sqrt(np.nanmean(abs(sums / 20) ** 2, 0)))


@pytest.mark.parametrize("memory", [0, 0.8])
def test_the_background_is_that_of_the_noise_which_stays_under_the_level(memory):
    noise = signal.lfilter([1], [1, -memory], np.random.default_rng(4).standard_normal(1500))
    lines = curves(lr.fit(noise, 0, trend=0))
    frequency, background = lines["noise background"]
    truth = 2 / np.sqrt(len(noise)) / abs(1 - memory * np.exp(2j * np.pi * frequency))
    np.testing.assert_allclose(background, truth, rtol=0.3)
    assert 0.4 < (lines["data"][1] / lines["significance level"][1]).max() < 1


def test_a_long_spectrum_is_thinned_and_keeps_its_peak():
    wave = np.cos(0.5 * np.pi * np.arange(40_000)) + np.random.default_rng(5).standard_normal(40_000)
    frequency, amplitude = curves(lr.fit(wave, 2, certify=False))["data"]
    assert len(frequency) <= 4000
    np.testing.assert_allclose([frequency[amplitude.argmax()], amplitude.max()], [0.25, 1], rtol=0.03)


def test_periods_are_written_in_handy_units_and_apart():
    hours, periods = np.arange(2000), [12.42, 12.0, 12.66, 23.93, 25.82, 327.9]
    ds = lr.fit(on(hours.astype("m8[h]"), np.cos(2 * np.pi * hours[:, None] / periods).sum(1)), 12)
    figure = lr.plot(ds, "spectrum")
    figure.draw_without_rendering()
    texts, (top,) = figure.axes[0].texts, figure.axes[0].child_axes
    assert {text.get_text() for text in texts} == {"12.42 h", "12 h", "12.66 h", "23.93 h", "25.82 h", "13.66 days"}
    boxes = [mpl.text.Text.get_window_extent(text) for text in texts]  # without their lines
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert {tick.get_text(): tick.get_position()[0] for tick in top.get_xticklabels()}["1 day"] == 1


def test_metres_are_not_taken_for_minutes():
    ds = lr.fit(xr.DataArray(np.cos(2 * np.pi * T / 20), {"x": ("x", 10 * T, {"units": "m"})}), 2)
    assert [text.get_text() for text in lr.plot(ds, "spectrum").axes[0].texts] == ["200 m"]


def test_the_mean_dwarfs_nothing():
    for kind in ("modes", "spectrum"):
        assert lr.plot(result("offset"), kind).axes[0].get_ylim()[1] < 10


@pytest.mark.parametrize("options", [{}, {"shared": ["y", "x"]}])
def test_maps_show_the_strongest_oscillation_or_the_selected_mode(options):
    ds = lr.fit(cube() + 100, 5, dim="time", damped=False, **options)
    gains = np.array([[2, np.nan, 1], [4, 5, 3]])
    for shown, truth in ((ds, 2 * gains), (ds.isel(mode=0), 100 + 0 * gains), (ds.isel(mode=2), gains)):
        cells = lr.plot(shown, "amplitude").axes[0].collections[0].get_array().filled(np.nan)
        np.testing.assert_allclose(cells, truth, rtol=0.1)


def test_a_batch_of_decays_shows_them_and_not_the_mean():
    decays = xr.DataArray(50 + np.exp(-np.outer([0.1, 0.2], T)), dims=("run", "t"))
    shown = lr.plot(lr.fit(decays, 2, dim="t"), "damping").axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(shown.astype(float), [0.1, 0.2], rtol=1e-6)


def test_uneven_samples_get_the_model_or_dots():
    x, y = curves(result("uneven"), "fit")["fit"]
    assert np.diff(x).max() < 0.1
    np.testing.assert_allclose(y, 5 + np.cos(x), atol=0.1)
    for ds in (result("fast"), result("uneven").isel(mode=1)):
        assert {line.get_linestyle() for line in lr.plot(ds, "fit").axes[0].lines} == {"None"}
    figure = lr.plot(result("fast"))
    phase, fit = figure.axes[titles(figure).index("Folded at 0.1047")].lines[1].get_data()
    np.testing.assert_allclose(fit, 5 + np.cos(2 * np.pi * phase + 60 * UNEVEN.min()), atol=0.1)


def test_the_overview_shows_caveats():
    assert lr.plot(result("zone").assign(caveats="")).get_suptitle() == ""
    assert lr.plot(result("zone").assign(caveats="One.\nTwo.")).get_suptitle() == "Caveat: One.\nCaveat: Two."
    batch = result("row").assign(caveats=("y", ["", "One."]))
    assert lr.plot(batch).get_suptitle() == "1 of 2 series have caveats (see result.caveats), such as: One."


def test_results_of_the_first_release_get_a_spectrum():
    ds = lr.load(Path(__file__).parents[1] / "fixtures" / "format1.nc")
    lr.plot(ds)
    assert curves(ds.isel(cell=0))["modes"][0] == pytest.approx(1 / 8)
    assert lr.plot(ds.isel(cell=1), "spectrum").axes[0].texts[0].get_text() == "no result"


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
        lr.plot(result("dates"), "nothing")
    with pytest.raises(ValueError, match="kind='modes'"):
        lr.plot(result("2-D"), "spectrum")
    with pytest.raises(ValueError, match="kind="):
        lr.plot(result("dates"), ax=mpl.figure.Figure().add_subplot())
    with pytest.raises(ValueError, match=r"isel\(y=0, x=0\)"):
        lr.plot(result("batch"), "singular_values")
    with pytest.raises(TypeError, match="result of fit"):
        lr.plot(on(T))
    with pytest.raises(TypeError, match=r"lr\.fit"):
        lr.summary(result("solve"))
    assert not plt.get_fignums()


@pytest.mark.slow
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


@pytest.mark.parametrize("name", ["dates", "one mode", "complex", "2-D", "3-D", "shared", "batch", "stacked"])
def test_the_mean_amplitude_is_the_average_of_the_envelope(name):
    ds = result(name)
    ds = ds.assign(damping=ds.damping.variable + 0.01)
    lengths = {"2-D": [7, 9], "3-D": [4, 4, 4]}.get(name, [79])
    table = lr.summary(ds)
    rates = table[[key for key in table if key.startswith("damping") and not key.endswith("_std")]].to_numpy()
    envelopes = np.exp(-(rates * lengths)[..., None] * (np.arange(10_000) + 0.5) / 10_000)
    np.testing.assert_allclose(table.mean_amplitude, table.amplitude * envelopes.mean(2).prod(1), rtol=1e-6)


def test_the_mean_amplitude_survives_steep_growth_and_lost_coordinates():
    ds = result("dates")
    steep = ds.assign(damping=("mode", [-800 / 79, 800 / 79]), amplitude=("mode", [1e-300, 1.0]))
    np.testing.assert_allclose(lr.summary(steep).mean_amplitude, [np.exp(800 - 300 * np.log(10)) / 800, 1 / 800])
    ds = ds.assign(damping=("mode", [0, 0.01]))
    for lost in (ds.drop_dims("time"), ds.drop_vars("time"), ds.isel(time=0)):
        np.testing.assert_array_equal(lr.summary(lost).mean_amplitude, [ds.amplitude[0], np.nan])
        lr.plot(lost, "modes")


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
