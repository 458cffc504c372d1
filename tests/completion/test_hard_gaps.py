"""Gaps that trials cannot imitate, quantities with limits, wild values, and the standard errors of a fill."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import lrframe as lr
from lrframe.noise.kriging import Kriging
from lrframe.noise.memory import Process

from signals import table


def rms(errors):
    return float(np.sqrt(np.mean(np.abs(np.asarray(errors)) ** 2)))


def red(rng, size, pole):
    return signal.lfilter([1], [1, -pole], rng.standard_normal(size))


def hide(values, hidden):
    return pd.Series(np.where(hidden, np.nan, values))


@pytest.mark.parametrize("turn", [1, np.exp(0.3j)])
def test_kriging_is_that_of_the_dense_covariance(turn):
    rng = np.random.default_rng(0)
    places, weights = np.sort(rng.uniform(0, 40, 40)), np.where(rng.random(40) < 0.3, 0, rng.uniform(0.5, 2, 40))
    values, columns = turn * np.cos(places), turn * np.vander(places / 40, 2)
    processes = [Process(2.0, 3.0), Process(15.0, 0.5)]
    posterior = Kriging(np.diff(places), columns, processes).given(values, weights)

    seen, apart = weights > 0, np.abs(places - places[:, None])
    prior = sum(p.strength * np.exp(-apart / p.length) for p in processes) + 1e6 * columns @ columns.conj().T
    gain = prior[:, seen] @ np.linalg.inv(prior[seen][:, seen] + np.diag(1 / weights[seen]))
    np.testing.assert_allclose(posterior.mean, gain @ values[seen], atol=2e-3)
    ratios = posterior.variance / (1 + (prior - gain @ prior[seen]).diagonal().real)
    np.testing.assert_allclose(ratios, ratios[0], rtol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("channels", [1, 3])
def test_a_missing_cycle_comes_back(channels):
    rng, t = np.random.default_rng(1), np.arange(600)
    truth = np.array([8 * np.cos(2 * np.pi * t / 200 + c) + red(rng, 600, 0.6) for c in range(channels)])
    hidden = (t >= 190) & (t < 410)
    filled = lr.fill(xr.DataArray(np.where(hidden, np.nan, truth), dims=["c", "t"]), dim="t", shared="c")
    assert rms((filled.values - truth)[:, hidden]) < 1.7
    assert 0.7 < filled.fill_error / rms((filled.values - truth)[:, hidden]) < 1.6


@pytest.mark.parametrize("hidden", [slice(0, 15), slice(170, 200)])
def test_an_exact_ramp_goes_on(hidden):
    truth = 3 - 0.25 * np.arange(200)
    record = truth.copy()
    record[hidden] = np.nan
    np.testing.assert_allclose(lr.fill(record), truth, atol=1e-4)


def test_what_no_trial_supports_is_a_caveat():
    rng, t = np.random.default_rng(2), np.arange(720)
    truth = np.cos(2 * np.pi * t / 24) + 0.1 * rng.standard_normal(720)
    with pytest.warns(lr.FitWarning, match="hide a phase"):
        night = lr.fill(hide(truth, t % 24 < 9))
    assert rms((night - truth)[t % 24 < 9]) < 0.15
    with pytest.warns(lr.FitWarning, match="further from the data"):
        lr.fill(hide(rng.standard_normal(720).cumsum(), t > 300))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert lr.fill(hide(truth, rng.random(720) < 0.2)).attrs["fill_caveats"] == ""


@pytest.mark.filterwarnings("ignore:The data holds:lrframe.FitWarning")
@pytest.mark.parametrize("wild", [1e30, -9999.0, 3e7])
def test_a_wild_value_is_kept_and_spoils_nothing(wild):
    rng, t = np.random.default_rng(3), np.arange(300)
    truth = 4 + np.sin(t / 7)
    record = hide(truth + 0.02 * rng.standard_normal(300), t % 50 == 25)
    record[3] = wild
    gaps = record.isna()
    np.testing.assert_allclose(lr.fill(record, method="linear")[gaps], record.interpolate()[gaps], rtol=1e-14)
    assert rms((lr.fill(record) - truth)[gaps]) < 0.02
    cleaned = lr.denoise(record)
    assert cleaned[3] == wild and rms((cleaned - truth)[4:].dropna()) < 0.01


def test_a_quantity_that_rests_at_zero_stays_above_it():
    rng = np.random.default_rng(4)
    rain = (red(rng, 400, 0.7) - 0.5).clip(0) ** 2
    assert lr.fill(hide(rain, rng.random(400) < 0.3)).min() == 0


@pytest.mark.slow
def test_bounds_shape_the_whole_fill():
    t = np.arange(300)
    truth, hidden = np.abs(t - 150) / 20, np.abs(t - 150) < 12
    options = {"method": "lowrank", "window": 6}
    free = lr.fill(hide(truth, hidden), **options)
    low = (free.min() + truth[~hidden].min()) / 2
    bounded = lr.fill(hide(truth, hidden), bounds=(low, None), **options)
    assert bounded.min() == pytest.approx(low)
    assert (bounded - free.clip(low)).max() > 0.2 * (low - free.min())
    with pytest.warns(lr.FitWarning, match="outside the bounds"):
        assert lr.fill(hide(truth, hidden), bounds=(0, 5))[0] == 7.5


@pytest.mark.parametrize("lowest", [0, -180])
def test_directions_go_the_short_way_round(lowest):
    rng, t = np.random.default_rng(5), np.arange(400)
    truth, hidden = lowest + 40 * np.sin(t / 15), rng.random(400) < 0.25
    record = hide((truth + 3 * rng.standard_normal(400) - lowest) % 360 + lowest, hidden)
    filled, std = lr.fill(record, circular=360, return_std=True)
    assert rms(((filled - truth + 180) % 360 - 180)[hidden]) < 1.5
    assert lowest <= filled.min() and filled.max() <= lowest + 360 and (filled[~hidden] == record[~hidden]).all()
    assert 2.4 < std[hidden].mean() < 4
    assert rms(((lr.denoise(record, circular=360) - truth + 180) % 360 - 180).dropna()) < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["co2", "tide"])
def test_intervals_cover_on_real_records(name):
    data = table(f"{name}/holdout.csv")
    filled, std = lr.fill(data.y.where(data.hide == 0), return_std=True)
    hidden = (data.hide == 1) & data.y.notna()
    assert 0.90 <= ((filled - data.y).abs() < 1.96 * std)[hidden].mean() <= 0.98


@pytest.mark.filterwarnings("ignore:A few long gaps:lrframe.FitWarning")
def test_the_standard_error_of_a_walk_is_that_of_a_brownian_bridge():
    rng, t = np.random.default_rng(6), np.arange(2000)
    std = lr.fill(hide(rng.standard_normal(2000).cumsum(), np.abs(t - 1000) < 20), return_std=True)[1]
    steps = np.arange(1, 40)
    np.testing.assert_allclose(std[981:1020], np.sqrt(steps * (40 - steps) / 40), rtol=0.4)
    assert std[1000] > 2 * std[981] and std[980] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"dim": "t"}, {"dim": "t", "window": 12}, {"dim": ["c", "t"]}, {"dim": "t", "shared": "c"}]
)
def test_standard_errors_take_the_form_of_the_data(options):
    rng = np.random.default_rng(7)
    values = np.sin(np.arange(80) / 2 + np.arange(6)[:, None]) + 0.1 * rng.standard_normal((6, 80))
    data = xr.DataArray(np.where(rng.random((6, 80)) < 0.2, np.nan, values).astype("f4"), dims=["c", "t"])
    filled, std = lr.fill(data.assign_attrs(units="m", standard_name="height").chunk(), return_std=True, **options)
    assert std.chunks and std.dtype == "f4" and std.units == "m" and "standard_name" not in std.attrs
    np.testing.assert_array_equal(filled, lr.fill(data, **options))
    np.testing.assert_array_equal(std > 0, data.isnull())
    assert 0.6 < rms(std) / rms(filled - values) < 1.6


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": (1, 0)}, "low < high"),
        ({"bounds": 3}, "low < high"),
        ({"bounds": (0, 1), "circular": 360}, "only one"),
        ({"circular": -1}, "positive"),
        ({"folds": 10**9}, "from 0 to 100"),
        ({"folds": 0, "return_std": True}, "Drop folds=0"),
    ],
)
def test_errors_name_the_cause(options, words):
    with pytest.raises(ValueError, match=words):
        lr.fill([1.0, np.nan, 2.0], **options)


@pytest.mark.slow
@pytest.mark.parametrize(("longest", "is_kriged"), [(20, False), (4000, True)])
def test_a_long_record_is_modelled_whole_only_for_a_long_gap(longest, is_kriged):
    rng, t = np.random.default_rng(0), np.arange(40_000)
    truth = np.sin(0.3 * t)
    hidden = (rng.random(t.size) < 0.05) | ((t >= 20_000) & (t < 20_000 + longest))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lr.FitWarning)
        filled = lr.fill(hide(truth + 0.1 * rng.standard_normal(t.size), hidden))
    assert ("kriging" in filled.attrs["fill_method"]) == is_kriged
    assert rms((filled - truth)[hidden]) < 0.04
