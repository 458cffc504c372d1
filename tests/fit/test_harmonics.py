"""Fundamentals with overtones tied to them."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, signal

import lrframe as lr

PERIODIC = {"rank": 2, "trend": 0, "damped": False}
SIZES = (1.0, 0.6, 0.4)
EVEN = np.arange(200.0)


def wave(t, frequency, sizes=SIZES, damping=0.0):
    exponent = 2j * np.pi * frequency - damping
    return sum(size * np.exp(h * exponent * (t - t.min()) + 1j * h * h) for h, size in enumerate(sizes, 1))


def noisy(values, seed, level=0.1):
    noise = np.random.default_rng(seed).standard_normal((2, *values.shape)) * level
    return values + (noise[0] + 1j * noise[1] if np.iscomplexobj(values) else noise[0])


def uneven(seed, count=80):
    return np.sort(np.random.default_rng(seed).uniform(0, 200, count))


def bands(seed, count=3):
    t = uneven(seed, 30 * count)
    own = np.random.default_rng(seed).permutation(len(t)) % count == np.arange(count)[:, None]
    level = np.arange(1.0, count + 1)[:, None]
    values = noisy(10 * level + level * wave(t, 1.37).real, seed)
    return xr.DataArray(np.where(own, values, np.nan), {"t": t}, ("band", "t"))


@pytest.mark.parametrize("t", [EVEN, uneven(0)], ids=["even", "uneven"])
@pytest.mark.parametrize("damping", [0, 0.02])
@pytest.mark.parametrize("real", [True, False])
def test_exact_data_come_back(t, damping, real):
    frequency = 0.113 if real else -0.113
    y = wave(t, frequency, damping=damping)
    ds = lr.fit(y.real if real else y, 1 + real, x=t, harmonics=3, damped=bool(damping), fmax=0.5)
    assert ds.harmonic.dims == ("mode",) and "harmonic" in ds.coords and list(ds.harmonic) == [1, 2, 3]
    assert np.allclose(ds.frequency, frequency * ds.harmonic) and np.allclose(ds.damping, damping * ds.harmonic)
    assert np.allclose(ds.fundamental, frequency) and np.allclose(ds.amplitude, SIZES)
    assert np.allclose(lr.predict(ds), ds.fitted) and np.allclose(ds.residual, 0)
    assert ds["rank"] == 1 + real and ds.certificate == "no proof with harmonics"
    assert np.isnan(ds.gap) and not ds.certified and ds.caveats == ""


@pytest.mark.parametrize("damped", [False, True])
def test_errors_and_band_are_those_of_the_tied_model(damped):
    t = uneven(1)
    t -= t[0]
    y, new = noisy(wave(t, 0.31, damping=0.002 * damped).real + 3, 1), np.linspace(-5, 200, 9)
    ds = lr.fit(y, 2, x=t, harmonics=3, trend=0, damped=damped, noise="white", fmax=1)

    def model(t, *p):
        exponent = 2j * np.pi * p[7] - (p[8] if damped else 0)
        return p[6] + sum(p[h] * np.exp((h + 1) * exponent * t + 1j * p[3 + h]) for h in range(3)).real

    start = np.r_[ds.amplitude, ds.phase, ds.trend, ds.frequency[:1], ds.damping[: int(damped)]]
    best, covariance = optimize.curve_fit(model, t, y, start)
    errors = np.r_[ds.amplitude_std, ds.phase_std, ds.trend_std, ds.frequency_std[:1], ds.damping_std[: int(damped)]]
    assert np.allclose(best, start, atol=1e-6) and np.allclose(errors, np.sqrt(np.diag(covariance)), rtol=0.02)
    assert np.allclose(ds.frequency_std, ds.frequency_std[0] * ds.harmonic)
    slopes = optimize.approx_fprime(best, lambda p: model(new, *p))
    expected = np.sqrt(np.vecdot(slopes @ covariance, slopes))
    assert np.allclose(lr.predict(ds, x=new, band=0.95).prediction_std, expected, rtol=0.03)


@pytest.mark.parametrize("t", [EVEN, uneven(2)], ids=["even", "uneven"])
@pytest.mark.parametrize("sizes", [(1,), (1, 0.5), (0.2, 1, 0.1, 0.5), (0, 1, 1)])
@pytest.mark.parametrize("level", [0, 0.1])
def test_the_true_period_wins_over_its_multiples_and_fractions(t, sizes, level):
    ds = lr.fit(noisy(wave(t, 0.107, sizes).real, 2, level), x=t, harmonics=4, fmax=0.5, **PERIODIC)
    assert ds.frequency[0] == pytest.approx(0.107, abs=2e-4) and ds.caveats == ""


@pytest.mark.parametrize(("period", "harmonics"), [(12, 6), (12, 8), (5, 3)])
@pytest.mark.parametrize("level", [0, 0.1])
def test_a_cycle_of_a_whole_number_of_samples(period, harmonics, level):
    y = noisy(np.tile(np.random.default_rng(period).standard_normal(period), 20), 13, level)
    with pytest.warns(lr.FitWarning, match="lower harmonics"):
        ds = lr.fit(y, harmonics=harmonics, **PERIODIC)
    assert 1 / ds.frequency[0] == pytest.approx(period, rel=1e-3) and ds.noise_std < 1.2 * level + 1e-6


def test_the_band_holds_the_fundamental_alone():
    y = noisy(wave(EVEN, 0.21).real, 3)
    ds = lr.fit(y, harmonics=3, fmin=0.2, fmax=0.25, **PERIODIC)
    assert np.allclose(ds.frequency, [0.21, 0.42, 0.63], atol=1e-3) and ds.fmax == pytest.approx(0.25)


@pytest.mark.parametrize("frequencies", [(0.071, 0.113), (0.061, 0.0925)])
@pytest.mark.parametrize("rank", [None, 5])
def test_two_fundamentals_and_a_mean(frequencies, rank):
    t = np.arange(500.0)
    y = noisy(7 + wave(t, frequencies[0]).real + 0.7 * wave(t, frequencies[1]).real, 4)
    ds = lr.fit(y, rank, harmonics=3, damped=False)
    assert ds["rank"] == 5 and list(ds.harmonic) == [0, 1, 2, 3, 1, 2, 3] and ds.frequency[0] == 0
    assert np.allclose(ds.fundamental[1:], np.repeat(frequencies, 3), atol=1e-4)


def test_red_noise_is_no_signal_and_hides_none():
    red = signal.lfilter([0.3], [1, -0.95], np.random.default_rng(5).standard_normal(600))
    with pytest.warns(lr.FitWarning, match="No periodic signal"):
        assert lr.fit(red, harmonics=3, trend=0)["rank"] == 0
    ds = lr.fit(red + 0.3 * wave(np.arange(600), 0.13).real, harmonics=3, trend=0, damped=False)
    assert ds["rank"] == 2 and ds.frequency[0] == pytest.approx(0.13, abs=2e-4) and ds.criterion[2] == 0


def test_known_terms_weights_and_gaps():
    y = noisy(wave(EVEN, 0.113).real + 0.05 * EVEN + 2 * np.cos(2 * np.pi * 0.05 * EVEN), 6)
    y[40:70], y[100] = np.nan, 1e3
    ds = lr.fit(y, 2, harmonics=3, trend=1, frequencies=[0.05], weights=1.0 * (EVEN != 100))
    assert list(ds.harmonic) == [0, 1, 2, 3] and list(ds.fixed) == [True, False, False, False]
    assert np.allclose(ds.amplitude, [2, *SIZES], atol=0.1) and ds.trend[1] == pytest.approx(0.05, abs=1e-3)


def test_huber_resists_spikes():
    y = noisy(wave(EVEN, 0.113).real, 7)
    y[[5, 50, 51, 170]] += 80
    ds = lr.fit(y, harmonics=3, loss="huber", **PERIODIC)
    assert np.allclose(ds.amplitude, SIZES, atol=0.04) and ds.weight[50] < 0.01 and ds.converged
    assert ds.noise_std == pytest.approx(0.1, rel=0.25)


@pytest.mark.parametrize("rank", [2, None])
def test_bands_at_their_own_times(rank):
    data, settings = bands(8), {"harmonics": 3, "trend": 0, "damped": False, "fmin": 0.5, "fmax": 2}
    ds = lr.fit(data, rank, shared="band", **settings)
    assert abs(ds.frequency[0] - 1.37) < 4 * ds.frequency_std[0] < 2e-4
    assert np.allclose(ds.amplitude, np.outer(SIZES, [1, 2, 3]), atol=0.15)
    assert np.allclose(ds.trend, [10, 20, 30], atol=0.1) and np.allclose(lr.predict(ds), ds.fitted)
    assert lr.predict(ds, band=0.9).prediction_std.max() < 0.2
    frame = lr.fit(data.to_pandas().T, rank, shared="band", **settings)
    assert np.allclose(frame.frequency, ds.frequency)


def test_a_band_with_too_few_samples_is_left_out():
    data = bands(9)
    data[0, 12:] = np.nan
    with pytest.warns(lr.FitWarning, match="too few samples"):
        ds = lr.fit(data, shared="band", harmonics=3, fmax=2, **PERIODIC)
    assert ds.amplitude[:, 0].isnull().all() and ds.frequency[0] == pytest.approx(1.37, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("lazy", [False, True])
def test_batches_tables_and_files(lazy, tmp_path):
    rows = [wave(EVEN, 0.113).real, wave(EVEN, 0.07).real + 5, np.nan * EVEN]
    data = xr.DataArray(noisy(np.array(rows), 0), {"t": EVEN}, ("star", "t"))
    with pytest.warns(lr.BatchWarning):
        ds = lr.fit(data.chunk(star=2) if lazy else data, dim="t", harmonics=3, damped=False, max_rank=5)
        table, band = lr.summary(ds), lr.predict(ds, band=0.9).compute()
        lr.save(ds, tmp_path / "fit.nc")
        ds = ds.compute()
    assert list(table.harmonic) == [1, 2, 3, 0, 1, 2, 3] and list(ds["rank"]) == [2, 3, 0]
    assert np.allclose(table.fundamental, [0.113] * 3 + [np.nan] + [0.07] * 3, atol=1e-3, equal_nan=True)
    loaded = lr.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded, ds)
    xr.testing.assert_allclose(lr.predict(loaded, band=0.9), band)
    assert lr.predict(ds.isel(star=0, mode=1), band=0.9).prediction_std.notnull().all()


@pytest.mark.parametrize(
    ("t", "frequency", "offset", "settings", "text"),
    [
        (np.round(uneven(11)) + 1e-3 * np.cos(np.arange(80)), 1.23, 0, {"fmin": 1, "fmax": 3}, "has an alias at"),
        (np.round(10 * uneven(11)) + 0.05 * np.cos(np.arange(80)), 1.23, 0, {}, "not searched"),
        (EVEN, 0.113, 0, {"fmin": 0.1135, "fmax": 0.2}, "edge of the band"),
        (EVEN, 0.113, 0, {"fmin": 0.05, "fmax": 0.06}, "fraction of 0.11"),
        (EVEN, 0.113, 0.5, {"trend": None}, "pass trend=0"),
        (EVEN, 0.007, 0, {}, "does not repeat"),
        (EVEN, 1 / 6, 0, {}, "Nyquist rate"),
        (EVEN, 0.25, 0, {"fmin": 0.2, "fmax": 0.3}, "fall on another term"),
    ],
)
def test_caveats(t, frequency, offset, settings, text):
    with pytest.warns(lr.FitWarning, match=text):
        lr.fit(noisy(wave(t, frequency).real + offset, 11), x=t, harmonics=3, **PERIODIC | settings)


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        *(({"harmonics": bad}, "harmonics must be") for bad in (0, -1, 2.5, True, 1.0, None, "2")),
        ({"harmonics": 150}, "Lower the rank or harmonics"),
        ({"rank": 3, "trend": 0}, "even rank"),
        ({"rank": None, "tau": 1}, "cannot tie"),
        ({"method": "fixed_point"}, "cannot tie"),
        ({"norm": "frobenius"}, "cannot tie"),
        ({"fmin": 0.6}, "fmin"),
        ({"data": np.ones((20, 20))}, "one axis"),
    ],
)
def test_refusals(settings, text):
    with pytest.raises(ValueError, match=text):
        lr.fit(**{"data": wave(EVEN, 0.113).real, "rank": 2, "harmonics": 3} | settings)


def test_plots_show_the_folded_record():
    plt = pytest.importorskip("matplotlib.pyplot")
    shared = lr.fit(bands(12), shared="band", harmonics=3, fmax=2, **PERIODIC)
    single = lr.fit(noisy(wave(EVEN, 0.1, (0.3, 1)).real, 12), harmonics=3, damped=False)
    for ds, kind, period in ((shared, None, "0.7299"), (shared.isel(band=1), "folded", "0.7299"), (single, None, "10")):
        figure = lr.plot(ds, kind)
        (title,) = (ax.get_title("left") for ax in figure.axes if ax.get_title("left").startswith("Folded"))
        assert float(title.split()[2]) == pytest.approx(float(period), rel=1e-3)
        plt.close(figure)


@pytest.mark.skipif("LRFRAME_DATA" not in os.environ, reason="LRFRAME_DATA does not name the reference records")
@pytest.mark.parametrize("harmonics", [1, 2])
def test_the_linear_star(harmonics):
    star = pd.read_csv(Path(os.environ["LRFRAME_DATA"]) / "star" / "LINEAR_11375941.csv")
    settings = {"x": star.t.values, "weights": star.magerr.values**-2, "harmonics": harmonics, "fmax": 24}
    ds = lr.fit(star.mag.values, **settings, **PERIODIC)
    assert 24 / ds.frequency[0] == pytest.approx(2.58014, abs=4e-5)
