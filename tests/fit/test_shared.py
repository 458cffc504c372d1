"""Channels that share their modes."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import least_squares

import lrframe as lr

T = np.arange(90)
EXPONENTS = np.array([-0.01 + 0.5j, 0.003 + 1.3j])


def cube(rng, shape, noise):
    amplitudes = rng.standard_normal((2, *shape, 2)) @ [1, 1j]
    values = np.tensordot(np.exp(np.outer(T, EXPONENTS)), amplitudes, 1).real
    coords = {"t": T, "lat": np.arange(shape[0]) * 2.5, "lon": np.arange(shape[1])}
    return xr.DataArray(values + noise * rng.standard_normal(values.shape), coords), amplitudes


@pytest.mark.parametrize("holes", [0, 0.3])
def test_maps_come_back_and_land_stays_missing(holes):
    rng = np.random.default_rng(0)
    data, amplitudes = cube(rng, (12, 15), 0)
    sea = xr.DataArray(rng.random((12, 15)) < 0.8, dims=("lat", "lon"))
    ds = lr.fit(data.where(sea).where(rng.random(data.shape) >= holes), 4, shared=["lat", "lon"]).sortby("frequency")
    assert ds.amplitude.dims == ("mode", "lat", "lon") and ds.fitted.dims == data.dims
    np.testing.assert_allclose(2j * np.pi * ds.frequency - ds.damping, EXPONENTS, atol=1e-9)
    np.testing.assert_allclose(ds.amplitude * np.exp(1j * ds.phase), np.where(sea, amplitudes, np.nan), atol=1e-7)
    np.testing.assert_allclose(ds.fitted, data.where(sea), atol=1e-7)
    np.testing.assert_allclose(lr.predict(ds), ds.fitted, atol=1e-9)


def test_it_is_the_weighted_least_squares_fit():
    rng = np.random.default_rng(1)
    data, _ = cube(rng, (2, 2), 0.5)
    weights = rng.uniform(0.3, 2, data.shape) * (rng.random(data.shape) < 0.8)

    def residuals(p):
        columns = np.exp(np.outer(T, p[:2] + 1j * p[2:]))
        design = np.hstack([columns.real, columns.imag])
        pairs = zip(np.sqrt(weights.reshape(90, 4).T), data.values.reshape(90, 4).T, strict=True)
        return np.concatenate([w * (y - design @ np.linalg.lstsq(design * w[:, None], w * y)[0]) for w, y in pairs])

    oracle = least_squares(residuals, np.r_[EXPONENTS.real, EXPONENTS.imag], xtol=1e-14, ftol=1e-14)
    ds = lr.fit(data, 4, shared=["lat", "lon"], weights=weights).sortby("frequency")
    np.testing.assert_allclose(np.r_[-ds.damping, 2 * np.pi * ds.frequency], oracle.x, atol=1e-7)
    assert ds.misfit == pytest.approx(2 * oracle.cost)


@pytest.mark.filterwarnings("ignore:No mode found:lrframe.FitWarning")
@pytest.mark.parametrize("options", [{}, {"loss": "huber"}])
def test_rank_and_errors_where_no_channel_shows_the_modes_alone(options):
    rng = np.random.default_rng(2)
    data, amplitudes = cube(rng, (30, 30), 4)
    spikes = 500 * (rng.random(data.shape) < 0.01) * bool(options)
    ds = lr.fit(data + spikes, shared=["lat", "lon"], **options).sortby("frequency")
    assert ds["rank"] == 4
    assert (np.abs(2 * np.pi * ds.frequency - EXPONENTS.imag) < 4 * 2 * np.pi * ds.frequency_std).all()
    strong = np.abs(amplitudes) > 1.5
    assert 0.9 < (np.abs(ds.amplitude - np.abs(amplitudes)) < 1.96 * ds.amplitude_std).values[strong].mean() < 0.99
    assert lr.fit(data.copy(data=rng.standard_normal(data.shape)), shared=["lat", "lon"])["rank"] == 0
