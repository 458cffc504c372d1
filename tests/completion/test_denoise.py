"""How well noise is removed, against the truth and the least error that the right model allows."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lrframe as lr

T = np.arange(256)
MODES = np.exp(-T / 150) * np.sin(0.5 * T) + 0.6 * np.exp(-T / 300) * np.cos(0.2 * T)
SIGNALS = {"modes": MODES, "chirp": np.sin(T**2 / 300), "steps": np.repeat([0.0, 2, -1, 1], 64)}


def rms(errors):
    return np.sqrt(np.nanmean(np.abs(np.asarray(errors)) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "share"), [("modes", 1.25 * np.sqrt(8 / 256)), ("chirp", 0.65), ("steps", 0.45)])
def test_the_error_is_small_and_honestly_estimated(name, share):
    noisy = SIGNALS[name] + 0.2 * np.random.default_rng(0).standard_normal((12, 256))
    result = lr.denoise(xr.DataArray(noisy, dims=["run", "t"]), dim="t")
    error = rms(result.values - SIGNALS[name])
    assert error < share * 0.2
    assert 0.7 < rms(result.denoise_error) / error < 1.5
    assert rms(result.denoise_noise_std) == pytest.approx(0.2, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", SIGNALS)
def test_clean_data_are_left_alone(name):
    assert rms(lr.denoise(SIGNALS[name]) - SIGNALS[name]) < 1e-3


def test_gaps_stay_and_weights_count():
    rng = np.random.default_rng(1)
    sigma, hidden = np.where(rng.random(256) < 0.2, 2.0, 0.05), rng.random(256) < 0.2
    result = lr.denoise(np.where(hidden, np.nan, MODES + sigma * rng.standard_normal(256)), weights=sigma**-2)
    assert (np.isnan(result) == hidden).all()
    assert rms(result - MODES) < 0.025


@pytest.mark.parametrize("window", [None, (12, 5)])
def test_complex_plane_waves(window):
    rng = np.random.default_rng(2)
    truth = np.exp(1j * np.tensordot(rng.uniform(-2, 2, (3, 2)), np.indices((40, 10)), 1)).sum(0)
    noise = rng.standard_normal((40, 10, 2)) @ [0.5, 0.5j]
    assert rms(lr.denoise(truth + noise, window=window) - truth) < (0.3 if window else 0.18) * rms(noise)


@pytest.mark.slow
@pytest.mark.parametrize("channels", [4, 300])
def test_channels_share_their_signal(channels):
    rng = np.random.default_rng(3)
    truth = rng.standard_normal((channels, 3)) @ [MODES, SIGNALS["chirp"], np.ones(256)]
    data = xr.DataArray(truth + 0.3 * rng.standard_normal(truth.shape), dims=["c", "t"])
    result = lr.denoise(data, dim="t", shared="c")
    error = rms(result.values - truth)
    means = data.values.mean(1, keepdims=True)
    left, sizes, right = np.linalg.svd(data.values - means, full_matrices=False)
    assert error < rms(means + left[:, :2] * sizes[:2] @ right[:2] - truth)  # the truncated SVD at the true rank
    assert 0.7 < result.attrs["denoise_error"] / error < 1.5


def test_uneven_samples():
    rng = np.random.default_rng(4)
    x = rng.random(200) * 200
    assert rms(lr.denoise(np.sin(0.9 * x) + 0.2 * rng.standard_normal(200), x=x) - np.sin(0.9 * x)) < 0.06


def test_recorded_settings_give_the_same_result():
    data = pd.Series(SIGNALS["chirp"] + 0.2 * np.random.default_rng(5).standard_normal(256))
    first = lr.denoise(data)
    settings = {name: first.attrs[f"denoise_{name}"] for name in ("method", "window", "noise_std")}
    np.testing.assert_allclose(lr.denoise(data, **settings), first, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "clean",
    [
        np.repeat(np.random.default_rng(0).integers(0, 9, 40), 10),
        np.arange(400) % 7,
        np.arange(600) % 100 == 50,
        np.abs(np.arange(400) % 37.3 - 15),
        np.arange(400).clip(100, 300),
        np.round(3 * np.sin(np.arange(400) / 30)),
        np.sin(np.arange(400) / 3) + np.repeat([0, 2, -1, 1], 100),
        np.arange(400) == 123,
        np.indices((30, 30)).sum(0) // 7,
    ],
    ids=["stairs", "pattern", "pulses", "teeth", "ramp", "rounded", "tone and steps", "spike", "terraces"],
)
@pytest.mark.filterwarnings("error::lrframe.FitWarning")
def test_exact_patterns_are_not_taken_for_noise(clean):
    assert rms(lr.denoise(1.0 * clean) - clean) < 0.01 * clean.std()


def uneven_noise(kind, shape, rng):
    """A slow wave along the first axis, and its measurements."""
    t = np.arange(shape[0]).reshape(-1, *[1] * (len(shape) - 1)) / shape[0]
    wave = np.sin(19 * t + np.linspace(0, 2, shape[-1]) * (len(shape) > 1))
    if kind == "rare counts":
        return 0.15 + 0.12 * wave, 1.0 * rng.poisson(0.15 + 0.12 * wave)
    if kind == "whole counts":
        return 1.5 * wave, np.round(1.5 * wave + 0.25 * rng.standard_normal(shape))
    return wave, wave + np.where(t > 0.7, 1, 0.03) * rng.standard_normal(shape)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Only a level:lrframe.FitWarning")
@pytest.mark.parametrize("kind", ["whole counts", "rare counts", "noisy spell"])
@pytest.mark.parametrize(
    ("shape", "shared"), [((900,), None), ((60, 30), None), ((400, 3), "dim_1"), ((200, 30), "dim_1")]
)
def test_noise_need_not_be_gaussian_or_of_one_size(kind, shape, shared):
    truth, noisy = uneven_noise(kind, shape, np.random.default_rng(6))
    data = xr.DataArray(noisy)
    result = lr.denoise(data, dim=[dim for dim in data.dims if dim != shared], shared=shared)
    error = rms(result - truth)
    assert error < 0.35 * rms(noisy - truth)
    assert 0.4 < result.attrs["denoise_error"] / error < 4  # the error of so few parameters may be small by luck
    assert result.attrs["denoise_noise_std"] == pytest.approx(rms(noisy - truth), rel=0.25)


def test_noise_outside_the_trial_piece_is_found():
    truth, noisy = uneven_noise("noisy spell", (40_000,), np.random.default_rng(7))
    result = lr.denoise(pd.Series(noisy), method="local")
    assert rms(result - truth) < 0.2 * rms(noisy - truth)
    assert result.attrs["denoise_noise_std"] == pytest.approx(rms(noisy - truth), rel=0.2)


@pytest.mark.parametrize("unit", [1, 1j])
def test_a_random_walk_is_smoothed(unit):
    rng = np.random.default_rng(8)
    walk, noise = rng.standard_normal((2, 600, 2)) @ [1, unit]
    truth = 0.3 * walk.cumsum()
    result = lr.denoise(pd.Series(truth + noise))
    assert result.attrs["denoise_method"] == "smooth"
    assert rms(result - truth) < 0.43 * rms(noise)  # the Kalman smoother leaves 0.385
    assert result.attrs["denoise_error"] == pytest.approx(rms(result - truth), rel=0.2)


def test_noise_that_a_rough_signal_hides_gets_a_warning():
    walk = np.random.default_rng(9).standard_normal(300).cumsum()
    with pytest.warns(lr.FitWarning, match="noise_std"):
        lr.denoise(walk)
