"""Standard errors, bands, fixed frequencies and the robust loss."""

import numpy as np
import pytest
import xarray as xr

import lrframe as lr

from signals import AMPLITUDES, FREQUENCIES, SIGNAL, X, frequency_bound, nist, noisy, red_noise

T = np.arange(400)
TRUTH = {"frequency": [0.07, 0.23], "damping": [0.002, 0.001], "amplitude": [3, 1.5], "phase": [0.4, -1]}


def truth_at(t):
    frequency, damping, amplitude, phase = np.array(list(TRUTH.values()))[:, :, None]
    return (amplitude * np.exp(-damping * t + 1j * (2 * np.pi * frequency * t + phase))).sum(0)


def fit_runs(runs, rank=4, **options):
    return lr.fit(xr.DataArray(runs, dims=("run", "x")), rank, dim="x", certify=False, **options)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["white", "red", "complex", "frobenius", "weighted"])
def test_intervals_cover_the_truth(case):
    rng, options = np.random.default_rng(0), {}
    noise = red_noise(rng, 500, 400, 0.8 * (case == "red")) * 0.7
    if case == "weighted":
        options["weights"] = rng.uniform(0.2, 5, 400)
        noise = np.where(rng.random(400) < 0.2, np.nan, noise / np.sqrt(options["weights"]))
    if case == "complex":
        ds = fit_runs(noisy(truth_at(T), 5, rng, 500), 2)
    else:
        ds = fit_runs(truth_at(T).real + noise, norm="frobenius" if case == "frobenius" else "l2", **options)
    for name, truth in TRUTH.items():
        share = (np.abs(ds[name][:, :2] - np.array(truth)) < 1.96 * ds[f"{name}_std"][:, :2]).mean("run")
        assert (share >= 0.88).all() if case == "red" else (abs(share - 0.95) <= 0.03).all(), name
    t = np.array([0, 133.5, 399, 450])
    band, truth = lr.predict(ds, x=t, band=0.95), truth_at(t).real
    share = ((band.lower.real < truth) & (truth < band.upper.real)).mean("run")
    assert (abs(share - 0.95) <= (0.07 if case in ("red", "frobenius") else 0.035)).all()


def test_errors_are_the_cramer_rao_bound():
    ds = lr.fit(noisy(SIGNAL, 60, np.random.default_rng(0)), 4, x=X, noise="white").sortby("frequency")
    np.testing.assert_allclose(ds.frequency_std, frequency_bound(X, FREQUENCIES, AMPLITUDES, ds.noise_std.item()), 1e-3)


def test_nist_mgh17():
    samples, values, errors, squares = nist("MGH17")
    ds = lr.fit(samples.y.values, 2, x=samples.x.values, trend=0, noise="white").sortby("damping")
    assert ds.misfit == pytest.approx(squares, rel=5e-7)
    np.testing.assert_allclose(np.r_[ds.trend, ds.amplitude * np.cos(ds.phase), ds.damping], values, rtol=1e-5)
    np.testing.assert_allclose(np.r_[ds.trend_std, ds.amplitude_std, ds.damping_std], errors, rtol=1e-3)


def test_nist_enso():
    samples, values, errors, squares = nist("ENSO")
    ds = lr.fit(samples.y.values, 4, x=samples.x.values, trend=0, frequencies=[1 / 12], damped=False, noise="white")
    assert ds.misfit == pytest.approx(squares, rel=5e-7)
    free = ds.isel(mode=~ds.fixed.values).sortby("frequency")
    np.testing.assert_allclose(1 / free.frequency, values[[3, 6]], rtol=1e-6)
    np.testing.assert_allclose(
        np.r_[ds.trend_std, free.frequency_std / free.frequency**2], errors[[0, 3, 6]], rtol=1e-3
    )
    assert ds["rank"] == 4 and ds.fixed.sum() == 1 and ds.frequency_std[ds.fixed] == 0


def test_known_terms_alone_are_linear_regression():
    rng = np.random.default_rng(0)
    x = np.sort(np.r_[0, rng.uniform(0, 50, 99)])
    design = np.column_stack([x**0, x, np.cos(x), -np.sin(x)])
    data = design @ [1, 0.1, 2, 1] + rng.standard_normal(100)
    solution, squares = np.linalg.lstsq(design, data)[:2]
    covariance = np.linalg.inv(design.T @ design) * squares / 96
    ds = lr.fit(data, 0, x=x, trend=1, frequencies=1 / (2 * np.pi), noise="white")
    np.testing.assert_allclose(ds.amplitude * np.exp(1j * ds.phase), solution[2] + 1j * solution[3])
    np.testing.assert_allclose([ds.trend, ds.trend_std], [solution[:2], np.sqrt(covariance.diagonal()[:2])])
    expected = np.sqrt(np.einsum("ni,ij,nj->n", design, covariance, design))
    np.testing.assert_allclose(lr.predict(ds, band=0.9).prediction_std, expected)


def test_each_mode_has_its_own_series():
    ds = lr.fit(5 + truth_at(T).real + 0.3 * np.cos(np.pi * T), trend=0, frequencies=[0.5])
    parts = lr.predict(ds, modes=True)
    assert parts.dims == ("mode", "x") and ds["rank"] == 4
    np.testing.assert_allclose(parts[2], 0.3 * np.cos(np.pi * T), atol=1e-9)
    np.testing.assert_allclose(parts.sum("mode") + 5, ds.fitted, atol=1e-9)


def test_fixed_frequencies_that_repeat_are_refused():
    with pytest.raises(ValueError, match="repeat"):
        lr.fit(truth_at(T).real, 2, frequencies=[0.1, 0.9])


@pytest.mark.filterwarnings("error")
def test_extrapolating_growth_warns():
    growing, decaying = (lr.fit(np.exp(rate * T) * np.cos(T), 2) for rate in (0.01, -0.01))
    with pytest.warns(lr.ExtrapolationWarning, match="growing"):
        lr.predict(growing, x=[450])
    assert np.isfinite([lr.predict(growing, x=[398.5]), lr.predict(decaying, x=[900])]).all()


@pytest.mark.slow
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("size", [10, 1e4])
def test_huber_resists_outliers(size, real):
    rng = np.random.default_rng(0)
    clean = noisy(truth_at(T).real if real else truth_at(T), 15, rng, 40)
    spikes = rng.random(clean.shape) < 0.02
    dirty = clean + spikes * size * rng.choice([-1, 1, 2], clean.shape)
    plain, robust = fit_runs(clean, 2 + 2 * real), fit_runs(dirty, 2 + 2 * real, loss="huber")
    errors = [np.sqrt(((ds.frequency[:, :2] - np.array(TRUTH["frequency"])) ** 2).mean()) for ds in (plain, robust)]
    assert errors[1] < 1.5 * errors[0] and robust.weight.values[spikes].max() < 0.2
    for name in ("frequency_std", "noise_std"):
        assert robust[name].mean() / plain[name].mean() == pytest.approx(1.05, abs=0.1)
    assert lr.fit(dirty[0], loss="huber")["rank"] == 2 + 2 * real
