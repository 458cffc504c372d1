"""CF's valid ranges mark missing values on input, and never outlive the values that they describe."""

import numpy as np
import pytest
import xarray as xr

import lrframe as lr

pytestmark = pytest.mark.filterwarnings("error::lrframe.FitWarning", "ignore:.*They are filled too")
Y = 290 + 5 * np.cos(0.3 * np.arange(80))
RANGES = {"valid_range", "valid_min", "valid_max", "actual_range"}


def stored(dtype, scale, offset, bad, **attrs):
    raw = np.rint((Y - offset) / scale).astype(dtype)
    raw[30] = bad
    raw = raw.view("i2") if "_Unsigned" in attrs else raw
    return xr.DataArray(raw, dims="t", name="v", attrs={"scale_factor": scale, "add_offset": offset, **attrs})


FORMS = {
    "packed": stored("u2", 0.02, 0.0, 5, valid_range=np.array([7500, 65535], "u2")),
    "minimum": stored("i2", 0.02, 0.0, 5, valid_min=np.int16(7500), actual_range=[285.0, 295.0]),
    "negative scale": stored("i2", -0.02, 0.0, 5, valid_max=np.int16(-7500)),
    "unpacked limits": stored("i2", 0.01, 300.0, 30000, valid_range=np.array([150, 350], "f4")),
    "unsigned": stored("u2", 0.005, 0.0, 65533, valid_range=np.array([0, -6], "i2"), _Unsigned="true"),
    "at the limits": stored("i2", np.float32(0.01), np.float32(0.3), 5, valid_range=np.array([28470, 29470], "i2")),
    "not packed": xr.DataArray(np.where(np.arange(80) == 30, 0, Y), dims="t", name="v", attrs={"valid_min": 100}),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("how", ["raw", "decoded", "lazy"])
def test_values_outside_the_range_are_missing(form, how):
    data = FORMS[form] if how == "raw" else xr.decode_cf(FORMS[form].to_dataset()).v
    data = data.chunk(25) if how == "lazy" else data
    before = data.copy(deep=True)
    result, filled = lr.fit(data, 2, trend=0), lr.fill(data, method="linear")
    assert np.flatnonzero(result.residual.isnull()).tolist() == [30]
    assert np.allclose(filled, Y, atol=0.3)
    assert all(RANGES.isdisjoint(item.attrs) for item in (filled, lr.predict(result), *result.values()))
    xr.testing.assert_identical(data, before)


def test_solve_honours_the_range():
    result = lr.solve("hankel", "identity", "fixed_rank", FORMS["packed"], rank=3)
    assert np.allclose(result.fitted, Y, atol=0.05)


def test_a_range_that_is_not_the_datas_own_is_reported():
    with pytest.warns(lr.FitWarning, match="packing is lost"):
        assert np.allclose(lr.fill(xr.DataArray(Y, attrs={"valid_range": np.array([7500, 65535], "u2")})), Y)
    with pytest.warns(lr.FitWarning, match="converted"):
        lr.fill(xr.DataArray(Y - 273, attrs={"valid_range": [150.0, 350.0]}))
    for limits in ("wide", [5, 1], [1, 2, 3]):
        with pytest.warns(lr.FitWarning, match="not applied"):
            assert np.allclose(lr.fill(xr.DataArray(Y, attrs={"valid_range": limits})), Y)


def test_weights_and_positions_are_not_masked():
    data = xr.DataArray(Y, {"t": ("t", np.arange(80), {"valid_max": 5})}, attrs={"valid_min": 100.0})
    assert lr.fit(data, 2, trend=0, weights=xr.ones_like(data)).residual.notnull().all()


@pytest.mark.parametrize("encoding", [{}, {"dtype": "float32"}])
@pytest.mark.parametrize("task", [lr.fill, lr.denoise, lr.fit])
def test_a_range_that_cuts_through_the_data_is_reported(task, encoding):
    anomaly = xr.DataArray(Y - 290, attrs={"valid_range": np.float32([-4.9, 45])})
    anomaly.encoding = encoding
    with pytest.warns(lr.FitWarning, match="makes some values missing"):
        task(anomaly)


@pytest.mark.parametrize("form", FORMS)
def test_fill_replaces_no_flag_in_silence(form):
    with pytest.warns(UserWarning, match="They are filled too"):
        lr.fill(FORMS[form], method="linear")
