"""solve and approximate, as a user meets them."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import lrframe as lr

import literal

DATA = 2 * np.cos(0.6 * np.arange(31)) + 0.1 * np.random.default_rng(0).standard_normal(31)


def solve(data=DATA, **options):
    options = {"weights": 16} | ({} if "tau" in options else {"rank": 2}) | options
    return lr.solve("hankel", "identity", "rank_envelope" if "tau" in options else "fixed_rank", data, **options)


@pytest.mark.parametrize("scale", [1e-250, 1e-12, 1e12, 1e250])
def test_scale_changes_nothing_else(scale):
    for plain, scaled in [
        (solve(), solve(DATA * scale)),
        (solve(tau=5), solve(DATA * scale, tau=5 * scale)),
        (lr.approximate(literal.hankel(DATA), rank=2), lr.approximate(literal.hankel(DATA * scale), rank=2)),
    ]:
        for name in ["generator", "singular_values", "tau"]:
            assert_allclose(scaled[name] / scale, plain[name], atol=1e-7)
        assert scaled.certified and scaled["rank"] == 2 and abs(scaled.iterations - plain.iterations) <= 2


@pytest.mark.parametrize("options", [{"rank": 1}, {"rank": 3}, {"tau": 1.0}])
@pytest.mark.parametrize("level", [0.0, 3.0])
def test_zero_and_constant_data(options, level):
    result = solve(np.full(31, level), **options)
    assert_allclose(result.generator, level, atol=1e-7)
    assert result.certified and result["rank"] == (level != 0)


def test_a_tau_above_everything_gives_zero():
    result = solve(tau=1e6)
    assert result.certified and result["rank"] == 0 and not result.generator.any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": []}, "empty"),
        ({"data": np.full(9, np.nan)}, "all NaN"),
        ({"data": np.r_[DATA, np.inf]}, "infinite"),
        ({"data": np.r_[DATA[:3], np.full(20, np.nan)]}, "3 observed samples cannot determine"),
        ({"weights": -1}, "negative"),
        ({"weights": 0}, "weights are zero"),
        ({"weights": np.nan}, "finite"),
        ({"weights": np.ones(4)}, "shape"),
        ({"rank": 17}, "rank 17 is more than"),
        ({"rank": 0}, "rank must be at least 1"),
        ({"tau": -1}, "tau must be a positive"),
        ({"q": 3}, "too small.*at least 16"),
        ({"q": 1, "weights": 0.5}, "greater than 1"),
        ({"q": np.nan}, "q must be finite"),
        ({"tol": -1}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"start": np.ones(4)}, "start must have shape"),
        ({"start": DATA * 1j}, "start is complex"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(ValueError, match=message):
        solve(**options)


def test_options_reach_the_named_parts():
    assert solve(rows=5).matrix.shape == (5, 27)
    cells = np.arange(2, 31)
    result = lr.solve("hankel", "restriction", "fixed_rank", DATA[cells], size=31, cells=cells, rank=2)
    assert result.generator.shape == (31,) and result.fitted.shape == (29,)
    with pytest.raises(TypeError, match="unexpected option rnak="):
        solve(rnak=2)
    with pytest.raises(TypeError, match="needs tau="):
        lr.solve("hankel", "identity", "rank_envelope", DATA)


def test_running_out_of_iterations_warns():
    with pytest.warns(lr.ConvergenceWarning, match="after 3 steps") as caught:
        result = solve(max_iter=3, method="fixed_point")
    assert caught[0].filename == __file__
    assert not result.converged and not result.certified and result.iterations == 3
    with pytest.warns(lr.ConvergenceWarning):
        assert not lr.approximate(literal.hankel(DATA), rank=2, max_iter=2, method="fixed_point").converged


@pytest.mark.parametrize("method", ["auto", "fixed_point"])
def test_warm_start_and_callback(method):
    seen = []
    first = solve(method=method, callback=lambda *step: seen.append(step))
    assert [step[0] for step in seen] == first.iteration.values.tolist()
    assert_array_equal([step[2] for step in seen], first.residual_history)
    assert_array_equal(seen[-1][1], first.generator)
    assert solve(start=first, method=method).iterations <= 2
    assert_allclose(solve(start=DATA, method=method).generator, first.generator, atol=1e-7)
    assert not solve(0 * DATA, start=first, method=method).generator.any()


def test_labels_survive_and_the_result_saves(tmp_path):
    time = np.datetime64("2020-01-01", "ns") + np.arange(31) * np.timedelta64(1, "D")
    data = xr.DataArray(DATA, {"time": time, "site": 7}, "time", attrs={"units": "m"})
    result = solve(data, weights=xr.full_like(data, 16))
    xr.testing.assert_allclose(result.fitted + result.residual, data)
    assert result.generator.dims == ("time",) and result.fitted.units == "m"
    assert solve(data.to_series()).fitted.dims == ("time",)
    result.to_netcdf(tmp_path / "result.nc", engine="scipy")
    with pytest.raises(ValueError, match="same coordinates"):
        solve(data, weights=xr.full_like(data, 16)[::-1])
    with pytest.raises(ValueError, match="named 'tau'"):
        solve(data.rename(time="tau"))


def test_masked_nan_and_zero_weight_are_the_same():
    gap = np.arange(31) % 7 == 3
    expected = solve(weights=16.0 * ~gap).generator
    for data in [np.ma.array(DATA, mask=gap), np.where(gap, np.nan, DATA)]:
        result = solve(data)
        assert_array_equal(result.generator, expected)
        assert_array_equal(np.isnan(result.residual), gap)
        assert "not convex" in result.reason


def test_inputs_and_the_global_generator_are_left_alone():
    data, weights = DATA.copy(), np.full(31, 16.0)
    data.flags.writeable = weights.flags.writeable = False
    before = np.random.get_state()  # noqa: NPY002
    xr.testing.assert_identical(solve(data, weights=weights, start=data), solve(start=DATA))
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


@pytest.mark.parametrize("q", [1.5, 2, 5])
def test_approximate_a_matrix_outside_the_structure(q):
    F = literal.hankel(DATA, 12) + 0.2 * np.random.default_rng(1).standard_normal((12, 20))
    _, expected, _ = literal.run(literal.basic(literal.project_hankel(F), q, tau=4), tol=1e-12)
    result = lr.approximate(xr.DataArray(F, dims=("y", "x")), tau=4, q=q)
    assert_allclose(result.matrix, expected, atol=1e-8)
    assert_allclose(result.residual, F - expected, atol=1e-8)
    assert result.matrix.dims == ("y", "x") and result.certified and result.q == q


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (np.eye(3), {}, "exactly one"),
        (np.eye(3), {"rank": 1, "tau": 1}, "exactly one"),
        (np.eye(3), {"rank": 1, "q": 1}, "greater than 1"),
        (np.ones(3), {"rank": 1}, "2-D"),
        (np.ones((0, 3)), {"rank": 1}, "empty"),
    ],
)
def test_approximate_refuses_bad_input(matrix, options, message):
    with pytest.raises(ValueError, match=message):
        lr.approximate(matrix, **options)
