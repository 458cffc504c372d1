"""Repeated, coarse and stray labels, and the NaNs that signal."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lrframe as lr

TASKS = {
    "fit": lambda data: lr.fit(data, 2).caveats.item(),
    "fill": lambda data: lr.fill(data.mask(np.arange(len(data)) == 9), method="linear").attrs["fill_caveats"],
    "denoise": lambda data: lr.denoise(data, window=8).attrs["denoise_caveats"],
}
tasks = pytest.mark.parametrize("caveats", TASKS.values(), ids=TASKS)


def replicates(seed, count, noise=0.2):
    rng, t = np.random.default_rng(seed), np.arange(200).repeat(count)
    truth = np.cos(0.3 * t)
    return pd.Series(truth + noise * rng.standard_normal(t.size), t), truth, rng


@pytest.mark.parametrize("count", [2, 5])
@pytest.mark.parametrize("whole_stamps", [False, True])
def test_the_error_of_a_fill_counts_the_scatter_of_repeats(count, whole_stamps):
    data, _, rng = replicates(count, count)
    lost = (rng.random(200) < 0.2).repeat(count) if whole_stamps else rng.random(len(data)) < 0.25
    filled, std = lr.fill(data.mask(lost), return_std=True)
    error = np.sqrt(np.mean((filled.values - data.values)[lost] ** 2))
    assert filled.attrs["fill_error"] == pytest.approx(error, rel=0.25)
    assert np.sqrt(np.mean(std.values[lost] ** 2)) == pytest.approx(error, rel=0.25)


def test_denoise_counts_scatter_that_the_means_do_not_show():
    t = np.arange(100).repeat(2)
    signs = np.random.default_rng(0).choice([-1, 1], 100).repeat(2) * np.tile([1, -1], 100)
    clean = lr.denoise(pd.Series(np.cos(0.3 * t) + 0.1 * signs, t))
    assert clean.attrs["denoise_noise_std"] == pytest.approx(0.1 * np.sqrt(2))
    assert abs(clean.values - np.cos(0.3 * t)).max() < 0.05 and clean.attrs["denoise_error"] > 0.005


def test_exact_repeats_are_no_noise():
    t = np.arange(100).repeat(3)
    assert lr.denoise(pd.Series(np.cos(0.3 * t), t)).attrs["denoise_noise_std"] < 1e-6


@pytest.mark.filterwarnings("ignore:Samples that share:lrframe.FitWarning")
@tasks
@pytest.mark.parametrize(("count", "frequency"), [(2, 0.03), (3, 0.05), (25, 0.092), (25, 0.25), (10, 0.45)])
def test_stamps_coarser_than_the_sampling_are_named(caveats, count, frequency):
    k = np.arange(1500)
    values = np.cos(2 * np.pi * frequency * k + 0.4) + 0.05 * np.random.default_rng(0).standard_normal(k.size)
    assert re.search("too coarse.*x=", caveats(pd.Series(values, k // count)))


@pytest.mark.parametrize("seed", range(12))
def test_true_repeats_get_no_such_caveat(seed):
    data, _, rng = replicates(seed, 2 + seed, 10.0 ** -(seed % 4))
    data += 0.01 * rng.standard_cauchy(len(data))
    assert "coarse" not in TASKS["fill"](data)


@pytest.mark.filterwarnings("ignore:The label:lrframe.FitWarning")
@tasks
@pytest.mark.parametrize("stray", ["2204-04-10", "2004-04-10"])
def test_a_lone_date_is_named(caveats, stray):
    days = pd.date_range("2024-01-01", periods=200).values.copy()
    days[100] = np.datetime64(stray)
    text = caveats(pd.Series(np.cos(0.7 * np.arange(200)) + 0.1 * np.sin(np.arange(200) ** 2), days))
    assert f"{stray} lies far" in text and not re.search(r"Frequency (\S+) has an alias at \1 ", text)


def test_two_campaigns_and_random_times_have_no_lone_label():
    rng = np.random.default_rng(0)
    for x in (np.r_[:30, 900:930], *(np.cumsum(rng.exponential(size=20)) for _ in range(20))):
        assert "lies far" not in TASKS["fill"](pd.Series(np.cos(0.7 * x), x))


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "bits"), [("8", 0x7FF00000000007A2), ("4", 0x7F8007A2)])
@pytest.mark.parametrize("hold", [np.asarray, pd.Series, pd.DataFrame, xr.DataArray, lambda y: xr.DataArray(y).chunk()])
def test_a_signalling_nan_is_a_nan(dtype, bits, hold):
    values = np.sin(np.arange(60) / 3).astype(f"f{dtype}")
    values.view(f"u{dtype}")[[20, 50]] = bits
    data = hold(values)
    assert np.isfinite(np.asarray(lr.fill(data))).all() and np.isnan(np.asarray(lr.denoise(data))).sum() == 2
    assert lr.fit(data, 2).residual.isnull().sum() == 2
    assert np.isfinite(lr.solve("hankel", "identity", "fixed_rank", values, rank=2).generator).all()
    assert values.view(f"u{dtype}")[20] == bits
