"""A result's names yield to the data's, and its attributes are true of it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lrframe as lr

T = np.arange(60.0)
Y = np.cos(0.5 * T) + 0.4 * np.cos(T) + 0.05 * np.sin(T**2)
CF = {"units": "K", "standard_name": "air_temperature", "cell_methods": "time: mean", "ancillary_variables": "flag"}
ROUTES = {
    "automatic": {"trend": 0, "frequencies": [0.3], "loss": "huber"},
    "harmonics": {"rank": 2, "harmonics": 2},
    "measured": {"rank": 4, "measurement": "identity", "grid": {"t": T}},
}
FIRST = {"mode", "term", "singular", "trial_rank", "power", "fitted", "residual", "fixed", "weight", "criterion"}
FIRST |= {name + end for name in ("frequency", "damping", "amplitude", "phase", "trend") for end in ("", "_std")}
FIRST |= {"singular_values", "rank", "tau", "q", "status", "iterations", "converged", "convex", "certified"}
FIRST |= {"certificate", "gap", "misfit", "noise_std"}


@pytest.mark.slow
@pytest.mark.parametrize("options", ROUTES.values(), ids=ROUTES)
def test_every_later_name_of_a_result_yields_to_a_dimension(options):
    data = xr.DataArray([Y, 2 * Y], {"site": [5, 6], "t": T})
    plain = lr.fit(data, dim="t", **options)
    names = {*plain.variables, *plain.dims} - FIRST - {"site", "t", "origin_t"}
    assert {"caveats", "fmax"} <= names
    for name in names:
        result = lr.fit(data.rename(site=name), dim="t", **options)
        assert result[name].values.tolist() == [5, 6] and f"fit_{name}" in {*result.variables, *result.dims}
        noise = "measurement" not in options
        bands = [lr.predict(each, band=0.9, noise=noise).upper.values for each in (result, plain)]
        np.testing.assert_allclose(*bands)
        assert len(lr.summary(result)) == len(lr.summary(plain))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["caveats", "fmax", "harmonic"])
def test_such_a_result_can_be_drawn(name):
    plt = pytest.importorskip("matplotlib.pyplot")
    result = lr.fit(xr.DataArray([Y, 2 * Y], dims=(name, "t")), dim="t", harmonics=2)
    for each in (result, result.isel({name: 0})):
        assert lr.plot(each).axes
    plt.close("all")


def test_the_record_of_a_fill_yields_too():
    data = xr.DataArray([Y, Y], {"status": ["raw", "checked"], "t": T}).where(T != 9)
    filled = lr.fill(data, dim="t", method="linear")
    assert filled.status.values.tolist() == ["raw", "checked"] and (filled.fill_status == "ok").all()


def test_attributes_of_predictions_are_true():
    result = lr.fit(xr.DataArray(Y, {"t": T}, attrs=CF | {"flag_values": [0, 1]}), 4)
    assert result.fitted.attrs.keys() == {"units", "standard_name", "cell_methods", "long_name"}
    band = lr.predict(result, band=0.9)
    assert band.prediction.standard_name == "air_temperature"
    assert band.prediction_std.standard_name == "air_temperature standard_error"
    for part in (band.lower, band.upper, lr.predict(result, modes=True)):
        assert part.attrs.keys() == {"units", "long_name"}


def test_the_signal_behind_means_is_no_mean():
    means = xr.DataArray(Y.reshape(30, 2).mean(1), {"t": T[::2]}, attrs=CF)
    result = lr.fit(means, 4, measurement="average", grid={"t": T})
    assert "cell_methods" in result.fitted.attrs and "cell_methods" not in lr.predict(result).attrs


def test_solve_says_that_weekends_are_gaps():
    days = pd.bdate_range("2024-01-01", periods=30)
    data = xr.DataArray(np.cos(0.5 * T[:30]), {"time": ("time", days, {"bounds": "time_bnds"})})
    with pytest.warns(lr.FitWarning, match="weekends.*drop the coordinate"):
        result = lr.solve("hankel", "identity", "nuclear", data, strength=0.1, tol=1e-3)
    assert result.generator.size == 40 and "bounds" not in result[result.generator.dims[0]].attrs


@pytest.mark.filterwarnings("error::lrframe.FitWarning")
def test_the_upgrade_steps_of_the_manual_work():
    data = xr.DataArray(np.cos(0.5 * T[:30]), {"time": pd.bdate_range("2024-01-01", periods=30)})
    even = lr.solve("hankel", "identity", "fixed_rank", data.drop_vars("time"), rank=2)
    np.testing.assert_allclose(even.generator, data, atol=1e-8)
    data["time"] = pd.date_range("2024-01-01", periods=30)
    generator = lr.solve("hankel", 2 * np.eye(30), "fixed_rank", data, rank=2).generator
    assert generator.swap_dims(time="cell").sel(cell=3) == pytest.approx(data[3].item() / 2)
