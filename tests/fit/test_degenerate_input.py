"""Scales, shifts, degenerate data and bad input."""

import numpy as np
import pandas as pd
import pytest

import lrframe as lr

from signals import SIGNAL, X, noisy, only

DATA = noisy(SIGNAL, 20, np.random.default_rng(0))


@pytest.mark.parametrize("factor", [1e-150, 1e-12, 1e12, 1e150])
@pytest.mark.parametrize("data", [DATA, noisy(np.cos(40 * X) + np.cos(99 * X), 5, np.random.default_rng(0))])
def test_scaling_the_data(data, factor):
    plain, scaled = lr.fit(data, 4, x=X), lr.fit(data * factor, 4, x=X)
    for name, power in [("frequency", 0), ("damping", 0), ("phase", 0), ("amplitude", 1), ("fitted", 1), ("gap", 2)]:
        np.testing.assert_allclose(scaled[name] / factor**power, plain[name], rtol=1e-6, atol=1e-9)
    assert scaled.certified == plain.certified


@pytest.mark.parametrize("x", [X, 0.1 * np.arange(257), np.arange(257)])
def test_shifting_the_axis(x):
    plain, shifted = lr.fit(DATA, 4, x=x), lr.fit(DATA, 4, x=x + 10**9)
    for name in ("frequency", "damping", "phase", "amplitude", "fitted"):
        np.testing.assert_allclose(shifted[name].values, plain[name].values, rtol=1e-8)
    assert shifted.certified


def test_dates_give_the_unit_asked_for():
    series = pd.Series(np.cos(2 * np.pi * np.arange(100) / 24), pd.date_range("2020-01-01", periods=100, freq="h"))
    assert lr.fit(series, 2).frequency.item() == pytest.approx(1)
    hourly = lr.fit(series, 2, unit="h").frequency
    assert hourly.item() == pytest.approx(1 / 24) and hourly.units == "cycles per h"


@pytest.mark.parametrize("method", ["auto", "fixed_point"])
@pytest.mark.parametrize("rank", [1, 2, 4])
@pytest.mark.parametrize("level", [0.0, -3.5, 2j])
def test_constant_and_zero_data(level, rank, method):
    ds = lr.fit(np.full(50, level), rank, method=method)
    np.testing.assert_allclose(ds.fitted, level, atol=1e-12)
    np.testing.assert_allclose(ds.amplitude * np.exp(1j * ds.phase), [level] * (level != 0), atol=1e-12)
    np.testing.assert_allclose([ds.frequency, ds.damping], 0, atol=1e-12)
    assert ds.certified and ds.converged and ds["rank"] == (level != 0)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([], {}, "empty"),
        (np.full(20, np.nan), {}, "NaN"),
        (np.r_[np.ones(20), np.inf], {}, "infinite"),
        (DATA, {"weights": -np.ones(257)}, "negative"),
        (DATA, {"weights": np.zeros(257)}, "zero weight"),
        (DATA, {"weights": np.ones(5)}, "align"),
        (DATA[:7], {}, "Too few samples to determine rank 4"),
        (only(DATA, [1, 5, 9, 70]), {}, "Too few samples to determine rank 4"),
        (DATA[:12], {"x": np.arange(12) // 2}, "distinct positions"),
        (DATA, {"rank": 2.5}, "whole number"),
        (DATA, {"rank": -1}, "whole number"),
        (DATA, {"tau": 1.0}, "only one"),
        (DATA, {"norm": "l1"}, "Choose from"),
        (DATA, {"trend": True}, "whole number"),
        (DATA, {"x": X[1:]}, "257 samples"),
        (DATA, {"x": np.zeros(257)}, "Every sample lies at"),
        (DATA, {"unit": "h"}, "plain numbers"),
    ],
)
def test_bad_input_names_its_cause(data, options, message):
    with pytest.raises(ValueError, match=message):
        lr.fit(data, **{"rank": 4, **options})


@pytest.mark.parametrize("method", ["auto", "fixed_point"])
def test_running_out_of_steps_warns(method):
    with pytest.warns(lr.ConvergenceWarning, match="max_iter"):
        ds = lr.fit(noisy(SIGNAL, 0, np.random.default_rng(0)), 4, method=method, max_iter=1)
    assert not ds.converged and not ds.certified


@pytest.mark.filterwarnings("ignore:Modes cancel:lrframe.FitWarning")
@pytest.mark.filterwarnings("ignore:The fit has rank:lrframe.FitWarning")
@pytest.mark.filterwarnings("ignore:The signal starts late:lrframe.FitWarning")
@pytest.mark.filterwarnings("ignore::lrframe.ConvergenceWarning")
@pytest.mark.parametrize("rank", [1, 2, 3, 6])
@pytest.mark.parametrize("name", ["ramp", "first", "last", "middle", "step", "noise"])
def test_data_that_no_modes_fit_still_gets_a_finite_answer(name, rank):
    t = np.arange(60.0)
    data = {"ramp": t, "first": t == 0, "last": t == 59, "middle": t == 30, "step": t > 30}.get(name)
    data = np.random.default_rng(0).standard_normal(60) if data is None else data * 1.0
    ds = lr.fit(data, rank)
    assert all(np.isfinite(ds[key]).all() for key in ("fitted", "frequency", "damping", "amplitude", "gap"))
    assert ds.misfit <= np.sum(data**2) * (1e-3 if name in ("first", "last") or (name == "ramp" and rank > 1) else 1)


def test_the_callers_arrays_and_the_global_generator_are_untouched():
    data, weights = only(DATA, slice(5, None)), np.linspace(1, 2, 257)
    data.flags.writeable = weights.flags.writeable = False
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    assert lr.fit(data, 4, weights=weights).converged
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002
