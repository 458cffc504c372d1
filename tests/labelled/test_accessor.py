"""The accessor gives what the functions give."""

import importlib
import warnings

import numpy as np
import pytest
import xarray as xr

import lrframe as lr
from lrframe.tasks import accessor


@pytest.fixture
def wind():
    t = np.arange(60.0)
    u, v = np.where(t % 17 == 5, np.nan, [np.cos(0.5 * t), 2 * np.sin(0.5 * t)])
    variables = {
        "u": ("time", u, {"units": "m/s"}),
        "v": ("time", v, {"units": "knot"}),
        "edges": (("time", "side"), t[:, None] + [0, 1]),
        "note": ("time", ["a"] * 60),
        "good": ("time", t > 3),
        "height": 10,
    }
    return xr.Dataset(variables, {"time": ("time", t, {"bounds": "edges"})}, {"title": "wind"})


def test_array(wind):
    xr.testing.assert_identical(wind.u.lr.fit(2), lr.fit(wind.u, 2))
    xr.testing.assert_identical(wind.u.lr.fill(window=9), lr.fill(wind.u, window=9))
    xr.testing.assert_identical(wind.u.lr.denoise(window=9), lr.denoise(wind.u, window=9))


@pytest.mark.parametrize("task", ["fill", "denoise"])
def test_each_variable_is_mended_and_the_rest_left(wind, task):
    before, result = wind.copy(deep=True), getattr(wind.lr, task)(window=9)
    for name in "uv":
        xr.testing.assert_identical(result[name], getattr(lr, task)(wind[name], window=9))
    xr.testing.assert_identical(result.drop_vars(["u", "v"]), wind.drop_vars(["u", "v"]))
    xr.testing.assert_identical(wind, before)


def test_each_variable_of_a_batch_has_its_own_record(wind):
    result = wind[["u", "v"]].expand_dims(site=2).lr.fill(dim="time", window=9)
    assert result.u_status.dims == result.v_status.dims == ("site",) and result.u.notnull().all()


def test_fit_stacks_the_variables(wind):
    apart, together = wind.lr.fit(2), wind.lr.fit(2, dim="time", shared="variable")
    assert apart["variable"].values.tolist() == ["u", "v"] and apart.variable_units.values.tolist() == ["m/s", "knot"]
    np.testing.assert_allclose(apart.amplitude.isel(mode=0), [1, 2])
    np.testing.assert_allclose(together.amplitude, [[1, 2]])
    np.testing.assert_allclose(together.lr.predict(time=[5.0]).sel(variable="u"), np.cos(2.5))
    with pytest.raises(ValueError, match="No numeric variable"):
        wind.lr.fit(dim="depth")


@pytest.mark.parametrize(("name", "arguments"), [("plot", ()), ("summary", ()), ("save", ("fit.nc",))])
def test_results_delegate(wind, monkeypatch, name, arguments):
    monkeypatch.setattr(f"{getattr(lr, name).__module__}.{name}", lambda *given: given)
    first, *rest = getattr(wind.lr, name)(*arguments)
    assert first is wind and tuple(rest) == arguments


def test_importing_again_is_quiet(wind):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        importlib.reload(accessor)
    assert wind.u.lr.fit(2).converged
