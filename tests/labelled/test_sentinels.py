"""A number that marks missing samples, but that nobody masked, is named in a warning."""

import warnings
from functools import partial

import numpy as np
import pytest
import xarray as xr

import lrframe as lr
from lrframe.support.sentinels import sentinel_values, sentinels

Y = 15 + 5 * np.sin(np.arange(60) / 3)
TASKS = [partial(lr.fit, rank=0, trend=0), partial(lr.fill, method="linear"), partial(lr.denoise, method="local")]


def marked(value, dtype=float):
    return np.where(np.arange(60) == 7, value, Y).astype(dtype)


@pytest.mark.parametrize("value", [-9999, -999, -99.99, 9.97e36, 9.96921e36, 1e20, -32768, 65535, -3.4028234e38])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_customary_values_far_from_the_data_are_found(value, dtype):
    for values in (marked(value, dtype), marked(value, dtype).astype(float)):
        assert np.flatnonzero(sentinels(values)).tolist() == [7]


def test_values_among_the_data_are_not():
    rng = np.random.default_rng(0)
    clipped = (40000 * np.sin(np.arange(500))).clip(-32768, 32767).astype("i2")
    rain = np.r_[np.zeros(900), 80, 99.9]
    assert not sentinel_values(rain[None]) and not sentinel_values(np.r_[np.full(50, 100), 99.9][None])
    for values in (np.arange(-1200, 1200), clipped, rng.poisson(990, 500), 65535 * (Y > 15), marked(1234.5)):
        assert not sentinel_values(values[None])


@pytest.mark.parametrize("task", TASKS)
def test_every_task_names_the_value_alone_in_a_batch_and_lazily(task):
    batch = xr.DataArray([Y, marked(-9999)], dims=("k", "t"))
    for data in (batch[1], batch, batch.chunk(k=1)):
        with pytest.warns(lr.FitWarning, match="holds -9999, .* NaN"):
            task(data, dim="t").compute()


def test_masked_and_unweighted_values_need_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        lr.fill(xr.DataArray(marked(-9999), attrs={"missing_value": -9999}), method="linear")
        lr.fill(marked(-9999), weights=marked(-9999) > 0, method="linear")


def test_an_attribute_outside_the_conventions_is_heeded():
    with pytest.warns(lr.FitWarning, match="holds -1, "):
        lr.fill(xr.DataArray(marked(-1), attrs={"nodata": -1}), method="linear")
