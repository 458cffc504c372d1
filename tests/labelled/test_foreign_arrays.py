"""Masks, units and indexes of other libraries are read, and never silently dropped."""

import datetime
import io

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lrframe as lr

T = np.arange(80.0)
Y = np.cos(0.3 * T)
GAP = T // 5 == 6
FREQUENCY = 0.3 / (2 * np.pi)


def masked(values=Y):
    return np.ma.masked_array(np.where(GAP, 7, values), GAP)


def in_netcdf(values):
    file = pytest.importorskip("netCDF4").Dataset(f"{np.random.default_rng().random()}.nc", "w", diskless=True)
    dims = [file.createDimension(f"d{k}", size).name for k, size in enumerate(values.shape)]
    variable = file.createVariable("v", "f8", dims, fill_value=7.5)
    variable[:] = values
    return variable


HOLDERS = {
    "dask": lambda values: da.from_array(values, 25),
    "dask that hides its mask": lambda values: da.from_delayed(dask.delayed(values), values.shape, float),
    "dask in a DataArray": lambda values: xr.DataArray(da.from_array(values, 25)),
    "netCDF4": in_netcdf,
    "netCDF4 in dask": lambda values: da.from_array(in_netcdf(values), 25, lock=True, name=False),
}
holders = pytest.mark.parametrize("hold", HOLDERS.values(), ids=HOLDERS)


@holders
def test_masked_data_are_missing(hold):
    data = hold(masked())
    assert np.allclose(lr.fit(data, 2).frequency[0], FREQUENCY)
    assert np.allclose(np.asarray(lr.fill(data, window=10)), Y, atol=1e-3)
    for options in ({}, {"dim": getattr(data, "dims", "x")}):
        assert np.allclose(lr.solve("hankel", "identity", "fixed_rank", data, rank=2, **options).fitted, Y, atol=1e-4)
    matrix = np.ma.masked_array([[1.0, 2, 4], [2, 99, 8], [4, 8, 16]], np.diag([0, 1, 0]))
    assert lr.approximate(hold(matrix), rank=1).matrix[1, 1] == pytest.approx(4, abs=1e-3)


@holders
def test_masked_positions_and_weights_are_refused(hold):
    data = xr.DataArray(Y)
    with pytest.raises(ValueError, match="masked"):
        lr.fit(data, 2, x=hold(masked(T)))
    with pytest.raises(ValueError, match="weights"):
        lr.solve("hankel", "identity", "fixed_rank", data, rank=2, weights=hold(masked(1 + T)))
    if isinstance(weights := hold(masked(1 + T)), xr.DataArray):
        with pytest.warns(lr.BatchWarning):
            assert lr.fit(data, 2, weights=weights).status == "bad weights"
    else:
        with pytest.raises(ValueError, match="weights"):
            lr.fit(data, 2, weights=weights)


def test_a_bare_dask_array_stays_lazy():
    def refuse(*args, **options):
        raise AssertionError("computed")

    data = da.from_array(np.where(GAP, np.nan, Y).astype("f4"), 25)
    with dask.config.set(scheduler=refuse):
        filled, smooth = lr.fill(data, window=10), lr.denoise(da.from_array(masked()))
        result = lr.fit(data, 2, weights=da.ones(80))
    assert isinstance(filled, da.Array) and filled.compute().dtype == "f4" and result.frequency.chunks
    assert "name" not in result.attrs
    assert np.array_equal(smooth.compute().mask, GAP)


def test_quantities_keep_their_units():
    units = pytest.importorskip("pint").UnitRegistry()
    bare = np.where(GAP, np.nan, Y) * units.mV
    for data in (bare, xr.DataArray(bare), xr.DataArray(units.Quantity(da.from_array(bare.m), "mV"))):
        assert lr.fit(data, 2).amplitude.units == "millivolt"
        assert lr.solve("hankel", "identity", "fixed_rank", data, rank=2).fitted.units == "millivolt"
        filled = lr.fill(data, window=10)
        if isinstance(data, xr.DataArray):
            assert "units" not in filled.attrs
            filled = filled.data
        assert np.allclose(filled.m_as("V"), Y / 1000, atol=1e-6)


def test_quantities_as_positions_and_frequencies_are_converted():
    units = pytest.importorskip("pint").UnitRegistry()
    result = lr.fit(Y, 2, x=T * units.ms)
    named = lr.fit(xr.DataArray(Y, {"t": ("p", T * units.ms)}, "p"), 2, x="t")
    assert result.damping.units == named.damping.units == "1/millisecond"
    assert np.allclose(lr.predict(result, x=T / 1000 * units.s), Y)
    assert np.allclose(lr.predict(named), Y) and lr.summary(named).shape[0] == 1
    with pytest.raises(ValueError, match="does not convert"):
        lr.predict(result, x=T * units.m)
    for known in (1000 * FREQUENCY * units.Hz, 300 * units("rad/s")):
        assert np.allclose(lr.fit(Y, 0, x=T * units.ms, frequencies=[known]).fitted, Y)


@pytest.mark.parametrize("unit", ["ms", "m/s", "1/cm", "km h", "%", "", "days since 2000-01-01"])
def test_the_units_of_rates_parse(unit):
    units = pytest.importorskip("pint").UnitRegistry()
    result = lr.fit(xr.DataArray(Y, {"t": ("t", T, {"units": unit})}), 2)
    own, table = units.Unit(unit.partition(" since")[0]), lr.summary(result).attrs["units"]
    for name, top in {"damping": "", "damping_std": "", "frequency": "cycle", "frequency_std": "cycle"}.items():
        assert units.Unit(result[name].units) == units.Unit(table[name]) == units.Unit(top) / own


def test_sparse_arrays_are_made_dense():
    class Sparse:
        shape, dtype, ndim = Y.shape, Y.dtype, 1

        def todense(self):
            return Y

    assert np.allclose(lr.fit(Sparse(), 2).frequency, FREQUENCY)
    data = xr.DataArray(pytest.importorskip("sparse").COO.from_numpy(np.where(GAP, np.nan, Y), fill_value=np.nan))
    assert np.allclose(lr.fill(data, window=10), Y, atol=1e-3)
    assert np.allclose(lr.fit(data.chunk(), 2).frequency[0], FREQUENCY)


@pytest.mark.parametrize(
    ("hours", "name"), [(1, "CET"), (-3.5, "America/St_Johns"), (2, "UTC"), (-0.5, ""), (1, "Europe"), (0, "WET")]
)
def test_the_name_of_a_fixed_offset_is_only_a_label(hours, name):
    zone = datetime.timezone(datetime.timedelta(hours=hours), name)
    data = xr.DataArray(Y, {"time": pd.date_range("2021-07-01", periods=80, freq="h", tz=zone)})
    assert lr.predict(lr.fit(data, 2), time=["2021-07-02 06:00"]).item() == pytest.approx(Y[30])


@pytest.mark.skipif(not hasattr(xr.indexes, "NDPointIndex"), reason="needs xarray's custom indexes")
def test_custom_indexes():
    labels = xr.Coordinates.from_xindex(xr.indexes.RangeIndex.arange(0.0, 40.0, 0.5, dim="t"))
    data = xr.DataArray(np.where(GAP, np.nan, Y), labels, "t", attrs={"valid_max": 2.0})
    weights = xr.DataArray(1 + T, {"t": T / 2})[::-1]
    result = lr.fit(data, 2, weights=weights)
    assert np.allclose(result.frequency, 2 * FREQUENCY) and result.weight[-1] > result.weight[0]
    assert np.allclose(lr.predict(result), Y) and len(lr.summary(result)) == 1
    assert isinstance(lr.fill(data, window=10, max_gap=5).xindexes["t"], xr.indexes.RangeIndex)
    assert np.allclose(lr.solve("hankel", "identity", "fixed_rank", data, rank=2).fitted, Y, atol=1e-4)
    batch = lr.fit(xr.DataArray(np.tile(Y, (80, 1)), labels, ("t", "k")), 2, dim="k")
    assert len(lr.summary(batch)) == 80
    a, b = np.random.default_rng(0).random((2, 80))
    points = xr.DataArray(np.cos(9 * a + 4 * b), {"a": ("p", a), "b": ("p", b)}, "p")
    points = points.set_xindex(["a", "b"], xr.indexes.NDPointIndex)
    assert np.allclose(lr.predict(lr.fit(points, 2, x=["a", "b"], weights=xr.ones_like(points))), points)


@pytest.mark.slow
@pytest.mark.parametrize("text", ["$ (%) $", r"a\$b$\nope$"])
def test_dollars_and_backslashes_stay_text_in_plots(text):
    plt = pytest.importorskip("matplotlib.pyplot")
    coords = {f"k{text}": [text, f"b{text}"], f"t{text}": (f"t{text}", T, {"units": text})}
    data = xr.DataArray([Y, 2 * Y], coords, list(coords), name=text, attrs={"units": text})
    for result in (lr.fit(data[0], max_rank=4), lr.fit(data, 2, dim=f"t{text}")):
        figure = lr.plot(result)
        figure.savefig(io.BytesIO(), dpi=30)
        drawn = [item._preprocess_math(item.get_text()) for item in figure.findobj(plt.Text)]
        plt.close(figure)
        assert any(text in shown for shown, _ in drawn)
        assert not [shown for shown, math in drawn if math and "mathdefault" not in shown]
