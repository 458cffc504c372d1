"""lr.fit against statistical bounds, the iteration and published answers."""

import numpy as np
import pytest
import xarray as xr
from statsmodels.datasets import co2

import lrframe as lr

from signals import (
    AMPLITUDES,
    FREQUENCIES,
    SIGNAL,
    TWENTY,
    X,
    frequency_bound,
    model,
    nist,
    noise_std,
    noisy,
    only,
    table,
)


def fit_runs(runs, **options):
    return lr.fit(xr.DataArray(runs, {"x": X}, ("run", "x")), 4, dim="x", **options)


@pytest.mark.parametrize("norm", ["l2", "frobenius"])
def test_fast_path_agrees_with_the_iteration(norm):
    data = noisy(SIGNAL, 20, np.random.default_rng(1))
    fast = lr.fit(data, 4, x=X, norm=norm)
    beta = np.minimum(np.arange(1, 258), np.arange(257, 0, -1))
    weights = 129 if norm == "l2" else 2 * beta
    raw = lr.solve("hankel", "identity", "fixed_rank", data, rank=4, weights=weights, method="fixed_point", tol=1e-12)
    assert np.abs(fast.fitted.values - raw.generator.values).max() < 1e-7
    assert np.abs(fast.fitted - lr.fit(data, 4, x=X, norm=norm, method="fixed_point").fitted).max() < 1e-7
    np.testing.assert_allclose(fast.singular_values, raw.singular_values[:4], rtol=1e-8)
    np.testing.assert_allclose([fast.q, fast.tau], [raw.q, raw.tau], rtol=1e-8)


@pytest.mark.parametrize("snr", [0, 10, 20, 30])
def test_frequency_error_meets_the_cramer_rao_bound(snr):
    ds = fit_runs(noisy(SIGNAL, snr, np.random.default_rng(snr), 200), certify=False)
    bound = frequency_bound(X, FREQUENCIES, AMPLITUDES, noise_std(SIGNAL, snr))
    assert np.mean((np.sort(ds.frequency, 1) - FREQUENCIES) ** 2) < 1.08**2 * np.mean(bound**2)
    assert ds.noise_std.mean() == pytest.approx(noise_std(SIGNAL, snr), rel=0.01)


@pytest.mark.slow
def test_all_modes_are_found_below_the_noise():
    ds = fit_runs(noisy(SIGNAL, -5, np.random.default_rng(0), 1000), certify=False)
    assert np.mean(np.abs(np.sort(ds.frequency, 1) - FREQUENCIES).max(1) < 0.5) >= 0.97


@pytest.mark.parametrize("method", ["auto", "fixed_point"])
def test_the_papers_twenty_samples(method):
    ds = lr.fit(only(SIGNAL, TWENTY), 4, x=X, method=method)
    assert np.abs(ds.fitted - SIGNAL).max() < 1e-11
    assert not ds.certified and np.isnan(ds.gap) and "gaps" in ds.certificate.item()


@pytest.mark.slow
def test_random_sets_of_twenty_samples():
    rng = np.random.default_rng(2)
    ds = fit_runs([only(SIGNAL, rng.choice(257, 20, replace=False)) for _ in range(100)])
    assert (np.abs(ds.fitted - SIGNAL).max("x") < 1e-11).sum() >= 80


@pytest.mark.parametrize("name", ["Lanczos1", "Lanczos2", "Lanczos3"])
def test_nist_lanczos(name):
    samples, certified, _, _ = nist(name)
    ds = lr.fit(samples.y.values, 3, x=samples.x.values).sortby("damping")
    np.testing.assert_allclose(ds.damping, certified[1::2], rtol=5e-7)
    np.testing.assert_allclose(ds.amplitude, certified[::2], rtol=1e-6)
    assert ds.certified


def test_mr_decay():
    fid = table("mrs/fid.csv")
    ds = lr.fit(fid.re.values + 1j * fid.im.values, 20, x=fid.t_ms.values)
    assert (np.abs(ds.residual) ** 2).sum() < 280_000


def test_co2_has_an_annual_cycle():
    ds = lr.fit(co2.load_pandas().data.co2, 4, trend=2)
    assert abs(1 / ds.frequency[0] - 365.25) < 0.5
    assert ds.frequency.units == "cycles per day" and ds.fitted.notnull().all()


@pytest.mark.parametrize("size", [16, 61, 300, 2500])
@pytest.mark.parametrize("seed", range(4))
def test_real_pairs_decays_and_alternations_come_back(size, seed):
    rng = np.random.default_rng(seed)
    t = np.arange(size)
    frequency, damping = np.array([rng.uniform(0.1, 0.4), 0, 0.5]), rng.uniform(-2, 6, 3) / size
    amplitude, phase = rng.uniform(1, 2, 3), np.array([rng.uniform(-3, 3), np.pi, 0])
    data = (amplitude * np.exp(-np.outer(t, damping)) * np.cos(2 * np.pi * np.outer(t, frequency) + phase)).sum(1)
    ds = lr.fit(data, 4)
    found, order = ds.sortby("frequency"), np.argsort(frequency)
    for name, truth in [("frequency", frequency), ("damping", damping), ("amplitude", amplitude), ("phase", phase)]:
        np.testing.assert_allclose(found[name], truth[order], atol=1e-8)
    energies = [np.sum(model(ds.isel(mode=[k]), t) ** 2) for k in range(3)]
    assert energies == sorted(energies, reverse=True) and ds.fitted.dtype == float and ds.certified


@pytest.mark.parametrize("method", ["auto", "fixed_point"])
def test_trend_is_reported_in_powers_of_the_distance_from_the_origin(method):
    x = 5 + np.arange(80) / 4
    data = 2 - 0.3 * (x - 5) + 0.01 * (x - 5) ** 2 + np.cos(3 * x)
    ds = lr.fit(data, 2, x=x, trend=2, method=method)
    np.testing.assert_allclose(ds.trend, [2, -0.3, 0.01], atol=1e-9)
    np.testing.assert_allclose(ds.fitted, data, atol=1e-9)


def test_weights_are_inverse_variances():
    rng = np.random.default_rng(3)
    counts, data = rng.integers(1, 4, 257), noisy(SIGNAL, 10, rng)
    weighted = lr.fit(data, 4, x=X, weights=counts)
    repeated = lr.fit(np.repeat(data, counts), 4, x=np.repeat(X, counts))
    np.testing.assert_allclose(weighted.frequency, repeated.frequency, atol=1e-7)
    assert weighted.misfit == pytest.approx(float(np.sum(counts * np.abs(weighted.residual) ** 2)))
    assert np.abs(weighted.frequency - lr.fit(data, 4, x=X).frequency).max() > 1e-4


@pytest.mark.parametrize(
    ("norm", "tau", "rank"), [("l2", 14, 2), ("frobenius", 8, 2), ("l2", 900, 0), ("l2", 45, None)]
)
def test_tau_gives_the_minimiser_of_the_convex_problem(norm, tau, rank):
    t = np.arange(41)
    data = noisy(2 * np.exp(0.5j * t) + np.exp(-1.3j * t), 25, np.random.default_rng(4))
    weights = 21 if norm == "l2" else 2 * np.minimum(t + 1, 41 - t)
    raw = lr.solve("hankel", "identity", "rank_envelope", data, tau=tau, weights=weights, tol=1e-12)
    ds = lr.fit(data, tau=tau, norm=norm)
    np.testing.assert_allclose(ds.fitted, raw.generator, atol=1e-7)
    np.testing.assert_allclose(model(ds, t), ds.fitted, atol=1e-7)
    assert ds.certified == raw.certified and ds["rank"] == (raw["rank"] if rank is None else rank)
