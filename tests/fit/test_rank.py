"""The automatic rank."""

import numpy as np
import pytest
import xarray as xr

import lrframe as lr

from signals import SIGNAL, nist, noisy, red_noise, table

T = np.arange(300)


def fit_runs(runs, **options):
    return lr.fit(xr.DataArray(runs, dims=("run", "x")), dim="x", certify=False, **options)


@pytest.mark.parametrize("snr", [0, 10, 30])
def test_the_papers_signal(snr):
    assert (fit_runs(noisy(SIGNAL, snr, np.random.default_rng(snr), 100))["rank"] == 4).mean() >= 0.95


def test_real_damped_sinusoids_with_gaps():
    rng = np.random.default_rng(0)
    runs = noisy(np.exp(-0.004 * T) * np.cos(0.5 * T) + 0.7 * np.exp(-0.008 * T) * np.cos(1.7 * T + 1), 15, rng, 100)
    assert (fit_runs(np.where(rng.random(runs.shape) < 0.3, np.nan, runs))["rank"] == 4).mean() >= 0.95


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* results may mislead:lrframe.FitWarning")
@pytest.mark.filterwarnings("ignore:No mode found:lrframe.FitWarning")
@pytest.mark.parametrize("parts", [[1], [1, 1j]])
@pytest.mark.parametrize("size", [40, 500])
def test_white_noise_has_rank_zero(size, parts):
    runs = np.random.default_rng(size).standard_normal((200, size, len(parts))) @ parts
    assert (fit_runs(runs)["rank"] == 0).mean() >= 0.95
    ds = lr.fit(runs[0])
    assert ds.sizes["mode"] == 0 and not ds.fitted.any() and not lr.predict(ds, x=[0.5]).any()
    assert ds.noise_std == pytest.approx(np.sqrt(np.mean(np.abs(runs[0]) ** 2)))


@pytest.mark.filterwarnings("ignore:.* results may mislead:lrframe.FitWarning")
def test_red_noise_adds_no_modes_and_hides_none():
    rng = np.random.default_rng(0)
    ds = fit_runs(2 * np.cos(0.5 * T) + 0.6 * np.cos(2.2 * T + 1) + red_noise(rng, 100, 300))
    assert ((ds.frequency > 0).sum("mode") == 2).mean() >= 0.85
    assert fit_runs(rng.standard_normal((20, 1000)).cumsum(1))["rank"].max() <= 10


@pytest.mark.filterwarnings("ignore:No mode found:lrframe.FitWarning")
@pytest.mark.parametrize("geometry", ["uneven", "image", "scatter"])
def test_other_geometries(geometry):
    rng = np.random.default_rng(1)
    x = rng.random((400, 1 if geometry == "uneven" else 2))
    if geometry == "image":
        x = np.indices((20, 20)).reshape(2, -1).T / 20
    signal = np.cos(x @ [30, 17][: x.shape[1]]) + np.cos(x @ [-11, 40][: x.shape[1]])
    assert lr.fit(noisy(signal, 5, rng), x=x)["rank"] == 4
    assert lr.fit(rng.standard_normal(400), x=x)["rank"] == 0


@pytest.mark.parametrize("options", [{}, {"norm": "frobenius"}, {"method": "fixed_point"}, {"noise": "white"}])
def test_the_criterion_is_least_at_the_rank_and_the_fit_is_the_one_at_that_rank(options):
    data = noisy(SIGNAL, 20, np.random.default_rng(0))
    ds = lr.fit(data, **options)
    assert ds["rank"] == ds.criterion.idxmin() == 4 and ds.trial_rank[-1] > 4 and ds.certified
    np.testing.assert_allclose(ds.fitted, lr.fit(data, 4, **options).fitted, atol=1e-7)
    xr.testing.assert_identical(ds, lr.fit(data, **options))


@pytest.mark.filterwarnings("ignore:The rank reached:lrframe.FitWarning")
def test_exact_data_and_the_limit():
    assert [int(lr.fit(data)["rank"]) for data in (SIGNAL, SIGNAL.real, np.ones(9), np.zeros(9))] == [4, 8, 1, 0]
    assert lr.fit(SIGNAL, max_rank=2)["rank"] <= 2
    assert lr.fit(nist("Lanczos3")[0].y.values)["rank"] == 3


def test_honolulu_tides():
    tide, known = table("tide/honolulu2010.csv"), table("tide/constituents.csv").set_index("name").freq_cph
    ds = lr.fit(tide.elev_m.values, x=tide.hour.values, damped=False)
    for name in ("M2", "K1", "O1", "S2"):
        assert np.abs(ds.frequency - known[name]).min() * len(tide) < 0.25
