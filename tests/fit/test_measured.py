"""``fit`` through a measurement, against the signals that made the data."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pylops
import pytest
import xarray as xr
from scipy import optimize, signal, sparse

import lrframe as lr

import problems

pytestmark = pytest.mark.filterwarnings("error::lrframe.FitWarning")

T = np.arange(240.0)
DAYS = pd.date_range("2001-01-01", "2008-12-31")
LAG = np.tril(0.2 * 0.8 ** np.maximum(T[:, None] - T, 0))  # a sensor that starts from rest


def tones(t=T):
    return 2 * np.exp(-0.002 * t) * np.cos(2 * np.pi * 0.031 * t + 1) + np.cos(2 * np.pi * 0.11 * t - 2)


def noisy(clean, level=0.02, seed=0):
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal(clean.shape)
    return clean + level * (noise + 1j * rng.standard_normal(clean.shape) if np.iscomplexobj(clean) else noise)


def seasons(days=DAYS):
    t = np.arange(len(days))
    values = 10 + 3 * np.cos(2 * np.pi * t / 365.25 + 1) + np.cos(2 * np.pi * t / 100)
    return xr.DataArray(values, {"time": days}, name="heat", attrs={"units": "K"})


def assert_gives(result, truth, tolerance=1e-6):
    np.testing.assert_allclose(lr.predict(result), truth, atol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("rank", [problems.RANK, None])
@pytest.mark.parametrize("kind", problems.MEASUREMENTS)
def test_the_misfit_is_as_low_as_the_truths(kind, rank):
    for seed in (0, 1):
        measurement, data, truth = problems.measured_problem(kind, seed)
        result = lr.fit(data, rank, measurement=measurement)
        assert result["rank"] == problems.RANK
        assert result.misfit <= np.sum((data - measurement @ truth) ** 2)
        np.testing.assert_allclose(measurement @ lr.predict(result).values, result.fitted, atol=1e-9)


def test_the_estimates_errors_and_band_are_those_of_scipys_curve_fit():
    def model(t, amplitude, damping, frequency, phase, level, slope):
        return amplitude * np.exp(-damping * t) * np.cos(2 * np.pi * frequency * t + phase) + level + slope * t

    truth, weights = [2, 0.002, 0.031, 1, 5, 0.01], np.random.default_rng(1).uniform(0.5, 2, 240)
    data = noisy(7 * LAG @ model(T, *truth), 0.5)
    found, covariance = optimize.curve_fit(lambda t, *p: 7 * LAG @ model(t, *p), T, data, truth, weights**-0.5)
    result = lr.fit(data, 2, measurement=7 * LAG, trend=1, weights=weights, noise="white")
    names = ("amplitude", "damping", "frequency", "phase", "trend")
    np.testing.assert_allclose(np.concatenate([result[name] for name in names]), found, rtol=1e-5)
    errors = np.concatenate([result[f"{name}_std"] for name in names])
    np.testing.assert_allclose(errors, covariance.diagonal() ** 0.5, rtol=0.01)
    slopes = np.array([(model(T, *(found + step)) - model(T, *found)) / 1e-8 for step in 1e-8 * np.eye(6)])
    expected = np.einsum("it,ij,jt->t", slopes, covariance, slopes) ** 0.5
    np.testing.assert_allclose(lr.predict(result, band=0.95).prediction_std, expected, rtol=0.15)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, pylops.MatrixMult, np.ndarray.tolist])
def test_any_matrix_with_a_mean_and_gaps(form):
    data = noisy(LAG @ (50 + tones()))
    data[[5, 100, 101]] = np.nan
    result = lr.fit(data, measurement=form(LAG), grid={"t": T / 10})
    assert result["rank"] == 5
    assert_gives(result, 50 + tones(), 0.05)
    np.testing.assert_allclose(np.sort(result.frequency), [0, 0.31, 1.1], atol=1e-3)
    assert result.measurement == type(form(LAG)).__name__


@pytest.mark.parametrize(
    "options",
    [{"frequencies": [0.11], "trend": 0}, {"damped": False, "rank": 4}, {"fmax": 0.2}, {"loss": "huber"}],
    ids=str,
)
def test_the_options_of_a_plain_fit(options):
    truth = np.cos(2 * np.pi * 0.031 * T) + np.cos(2 * np.pi * 0.11 * T - 2)
    data = noisy(LAG @ truth)
    if "loss" in options:
        data[[0, 30, 150, 230]] += 5
    assert_gives(lr.fit(data, measurement=LAG, **options), truth, 0.05)


@pytest.mark.slow
def test_red_noise_gives_no_modes_and_honest_errors():
    scores = []
    for seed in range(20):
        red = signal.lfilter([0.05], [1, -0.9], np.random.default_rng(seed).standard_normal(240))
        result = lr.fit(LAG @ (5 + tones()) + red, measurement=LAG)
        assert result["rank"] == 5
        scores.append(
            (np.sort(result.frequency)[1:] - [0.031, 0.11]) / result.frequency_std.sortby(result.frequency)[1:]
        )
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.4


@pytest.mark.parametrize("rank", [2, None])
@pytest.mark.parametrize("operator", [LAG, LAG * np.exp(0.3j * T)], ids=["real", "complex"])
def test_a_complex_signal(operator, rank):
    truth = np.exp(0.4j * T) + 0.5j * np.exp((-0.003 - 0.9j) * T)
    assert_gives(lr.fit(noisy(operator @ truth), rank, measurement=operator), truth, 0.05)


@pytest.mark.parametrize("rank", [4, None])
def test_complex_data_of_a_real_signal(rank):
    transform = pylops.signalprocessing.FFT(240, real=True, dtype="float64")
    result = lr.fit(noisy(transform @ tones()), rank, measurement=transform)
    assert_gives(result, tones(), 0.02)
    assert result.fitted.dtype == complex
    assert result.noise_std == pytest.approx(0.02 * np.sqrt(2), rel=0.15)


def test_a_derivative_cancels_the_constant_of_a_trend():
    derivative = pylops.FirstDerivative(240)
    with pytest.warns(lr.FitWarning, match="cancels terms"):
        result = lr.fit(noisy(derivative @ (9 + 0.1 * T + tones())), measurement=derivative, trend=1)
    assert result.power.values.tolist() == [1]
    assert result.trend_std.item() == pytest.approx(0.02 / np.sqrt(240), rel=0.3)
    assert_gives(result, 0.1 * T + tones(), 1)


@pytest.mark.slow
@pytest.mark.parametrize("label", ["MS", "ME", "middle", "after", "period", "QS", "QE", "W", "10D", "interval"])
@pytest.mark.parametrize("part", [slice(None), slice(40, -20)], ids=["whole", "partial"])
def test_means_as_pandas_gives_them(label, part):
    daily = seasons().to_series()[part]
    means = daily.resample(label if label[0].isupper() or label == "10D" else "MS").mean()
    starts, stops = means.index, means.index + pd.offsets.MonthBegin()
    cut = [index.to_series().clip(daily.index[0], daily.index[-1] + pd.Timedelta("1D")) for index in (starts, stops)]
    labels = {"middle": starts + (stops - starts) / 2, "after": stops, "period": starts.to_period("M")}
    means.index = pd.IntervalIndex.from_arrays(*cut, "left") if label == "interval" else labels.get(label, starts)
    options = {"frequencies": [0, 1 / 365.25, 0.01], "rank": 0} if label[0] == "Q" else {}
    if label == "after" and part.start:  # the usual reading leaves an interval empty, and no other spans the grid
        with pytest.raises(ValueError, match="hold no label"):
            lr.fit(means, measurement="average", grid={"time": daily.index})
    else:
        assert_gives(lr.fit(means, measurement="average", grid={"time": daily.index}, **options), daily)


@pytest.mark.parametrize(
    "days",
    [
        pd.date_range("2001-01-01", "2005-12-31", tz="Europe/Oslo"),
        xr.date_range("2001-01-01", "2005-12-30", calendar="360_day", use_cftime=True),
        xr.date_range("2001-01-01", "2005-12-31", calendar="noleap", use_cftime=True),
    ],
    ids=["zone", "360_day", "noleap"],
)
def test_zones_and_calendars(days):
    daily = seasons(days)
    monthly = daily.to_series().resample("MS").mean() if hasattr(days, "tz") else daily.resample(time="MS").mean()
    result = lr.fit(noisy(monthly, 0.01), measurement="average", grid={"time": days})
    assert_gives(result, daily, 0.03)
    assert lr.predict(result).indexes["time"].equals(days)
    plt.close(lr.plot(result))


@pytest.mark.parametrize("offset", [0, 0.15, 0.3, 0.4])
@pytest.mark.parametrize("order", [1, -1])
def test_numbers_label_the_start_the_middle_or_the_end(offset, order):
    means = xr.DataArray(tones().reshape(-1, 4).mean(1), {"t": T[::4] / 10 + offset})
    result = lr.fit(means, 4, measurement="average", grid={"t": T[::order] / 10}, fmax=1.2)
    assert_gives(result, tones()[::order])


def test_stated_bounds_and_solve():
    edges = np.r_[0, np.sort(np.random.default_rng(0).choice(np.arange(1, 240), 70, replace=False)), 240]
    means = np.add.reduceat(tones(), edges[:-1]) / np.diff(edges)
    assert_gives(lr.fit(means, measurement="average", grid={"t": 5 + T}, bounds=5 + edges), tones())
    assert_gives(lr.fit(means, measurement=lr.measurements.Average(240, edges)), tones())
    lr.testing.check_measurement(lr.measurements.Average((5, 6), [[0, 2, 5], [[0, 4], [1, 3]]]))
    daily = seasons(DAYS[:730])
    solved = lr.solve("hankel", "average", "fixed_rank", daily.resample(time="MS").mean(), grid=daily.coords, rank=5)
    np.testing.assert_allclose(solved.generator, daily, atol=1e-6)
    assert solved.generator.units == "K"


def test_a_dataset_gives_its_cell_bounds():
    daily = seasons()
    starts = DAYS[:-30:30]
    means = [daily.sel(time=slice(start, start + pd.Timedelta("11D"))).mean() for start in starts]
    bounds = np.stack([starts, starts + pd.Timedelta("12D")], 1)
    dataset = xr.Dataset({"heat": ("time", means), "edges": (("time", "nv"), bounds)})
    dataset = dataset.assign_coords(time=("time", starts, {"bounds": "edges"}))
    result = dataset.lr.fit(measurement="average", grid={"time": DAYS}, fmax=1 / 60)
    np.testing.assert_allclose(result.lr.predict().squeeze(), daily, atol=1e-6)


def test_a_grid_of_months_keeps_their_true_lengths():
    months = pd.date_range("2000-01-01", periods=240, freq="MS")
    truth = tones((months - months[0]).days.values / 30)
    result = lr.fit(pd.Series(LAG @ truth, months), measurement=LAG)
    assert_gives(result, truth)
    np.testing.assert_allclose(result.frequency, [0.031 / 30, 0.11 / 30])


@pytest.mark.parametrize("rank", [2, None])
def test_block_means_in_two_dimensions(rank):
    y, x = np.arange(24.0), np.arange(30.0)
    truth = xr.DataArray(np.cos(0.5 * y[:, None] - 0.3 * x + 1), {"y": y, "x": x})
    result = lr.fit(noisy(truth.coarsen(y=2, x=3).mean()), rank, measurement="average", grid={"y": y, "x": x})
    assert_gives(result, truth, 0.03)
    assert lr.predict(result, y=[0.5], band=0.9).prediction_std.shape == (1, 30)
    assert len(lr.summary(result)) == 1
    plt.close(lr.plot(result))


@pytest.mark.parametrize(("name", "shift"), [("identity", 0), ("restriction", 0), ("interpolation", 0.3)])
def test_labels_place_the_samples(name, shift):
    t = np.sort(np.random.default_rng(0).choice(T[:-1], 90, replace=False)) + shift
    result = lr.fit(xr.DataArray(noisy(tones(t)), {"t": t}), measurement=name, grid={"t": T})
    assert_gives(result, tones(), 0.05)
    assert (result.measurement, result.measurement_provider) == (name, "lrframe")
    plt.close(lr.plot(result))


@pytest.mark.parametrize("rank", [2, None])
def test_decimation_gives_the_lowest_alias_and_says_so(rank):
    data, options = noisy(np.cos(2 * np.pi * 0.23 * T)[::5]), {"measurement": "restriction", "size": 240}
    for fmax in (None, 0.5):
        with pytest.warns(lr.FitWarning, match="has an alias"):
            result = lr.fit(data, rank, cells=np.arange(0, 240, 5), fmax=fmax, **options)
        assert result.frequency.item() == pytest.approx(0.03, abs=1e-4)
    assert lr.fit(data, rank, cells=np.arange(0, 240, 5), fmax=0.1, **options).caveats == ""


def test_uneven_months_betray_a_cycle_beyond_their_nyquist_rate():
    daily = pd.Series(np.cos(2 * np.pi * np.arange(len(DAYS)) / 45), DAYS)
    means, options = noisy(daily.resample("MS").mean(), 0.005), {"measurement": "average", "grid": {"time": DAYS}}
    with pytest.warns(lr.FitWarning, match="alias at 0.0222"):
        assert lr.fit(means, 2, **options).fmax == pytest.approx(1 / 60.88, rel=0.01)
    assert_gives(lr.fit(means, 2, fmax=0.03, **options), daily, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("lazy", [False, True])
def test_a_batch_is_its_series_and_survives_a_file(lazy, tmp_path):
    monthly = noisy(seasons().resample(time="MS").mean() * xr.DataArray([1, 2, np.nan], dims="site"))
    monthly[:30, 1], monthly.attrs = np.nan, {"units": "K"}
    options = {"measurement": "average", "grid": {"time": DAYS}}
    with warnings.catch_warnings(action="ignore", category=lr.BatchWarning):
        result = (monthly.chunk(site=1) if lazy else monthly).lr.fit(**options)
        assert (lr.predict(result, band=0.9).lower.chunks is not None) == lazy
        result = result.compute()
    assert result.status.values.tolist() == ["ok", "ok", "no data"]
    assert result.fitted.coords.equals(monthly.coords)
    lr.save(result, tmp_path / "fit.nc")
    loaded, alone = lr.load(tmp_path / "fit.nc"), lr.fit(monthly.isel(site=1), **options)
    xr.testing.assert_identical(loaded, result)
    xr.testing.assert_allclose(lr.predict(loaded, band=0.9).isel(site=1), lr.predict(alone, band=0.9))
    assert lr.predict(loaded, time=["2010-01-01"]).units == "K"
    np.testing.assert_allclose(lr.summary(alone).period[1:], [365.25, 100], rtol=1e-3)
    for shown in (loaded, loaded.isel(site=1), loaded.isel(site=2), alone.isel(mode=1)):
        plt.close(lr.plot(shown))


def test_a_grid_that_ends_at_the_last_label_is_suspect():
    monthly = seasons().resample(time="MS").mean()
    with warnings.catch_warnings(record=True, action="always") as caught:
        lr.fit(monthly, 5, measurement="average", grid={"time": pd.date_range(*monthly.time.values[[0, -1]])})
    assert "ends at the last label" in str(caught[0].message)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"rnak": 2}, TypeError, "unexpected"),
        ({"measurement": LAG, "rnak": 2}, TypeError, "unexpected"),
        ({"grid": {"t": T}}, ValueError, "measurement="),
        ({"measurement": LAG, "tau": 1}, ValueError, "lr.solve"),
        ({"measurement": LAG, "norm": "frobenius"}, ValueError, "lr.solve"),
        ({"measurement": LAG, "shared": "t"}, ValueError, "modelled dimension"),
        ({"measurement": LAG[:100]}, ValueError, "shape"),
        ({"measurement": 0 * LAG}, ValueError, "is zero"),
        ({"measurement": LAG[:, :5], "rank": 4}, ValueError, "Too few"),
        ({"measurement": LAG, "grid": {"t": T[:9]}}, ValueError, "one label for each cell"),
        ({"measurement": LAG, "grid": {"t": T**2}}, ValueError, "uneven"),
        ({"measurement": pylops.FirstDerivative(240), "frequencies": [0]}, ValueError, "cancels"),
        ({"measurement": "average"}, ValueError, "grid="),
        ({"measurement": "average", "grid": {"t": np.arange(-9, 300, 0.25)}}, ValueError, "Cannot tell"),
        ({"measurement": "average", "grid": {"t": T}, "bounds": np.arange(241) + 5}, ValueError, "beyond"),
        ({"measurement": "average", "grid": {"t": DAYS}}, TypeError, "dates"),
        ({"measurement": "restriction", "grid": {"t": np.arange(-0.5, 241)}}, ValueError, "interpolation"),
    ],
)
def test_errors_name_the_remedy(options, error, words):
    with pytest.raises(error, match=words):
        lr.fit(xr.DataArray(tones(), {"t": T}), **options)
