"""What the results of `decompose`, `forecast` and `ssa` share: files, tables, figures and labels."""

import matplotlib
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import lrframe as lr

matplotlib.use("agg")
TASKS = {"decompose": lr.decompose, "forecast": lambda data, **options: lr.forecast(data, 6, **options), "ssa": lr.ssa}
each_task = pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
CUBE = xr.DataArray(
    np.cos(np.pi * np.arange(72) / 6)[:, None, None] + np.random.default_rng(0).normal(0, 0.2, (72, 2, 3)),
    {"time": pd.date_range("2000", periods=72, freq="MS", tz="Asia/Tokyo"), "y": [1, 2], "x": list("abc"), "period": 3},
    ("time", "y", "x"),
    "level",
    {"units": "m", "valid_range": [-9, 9]},
)
CASES = {
    "series": (CUBE[:, 0, 0], {}),
    "complex": (CUBE[:, 0, 0] + 1j * CUBE[:, 1, 0].values, {}),
    "noise": (np.random.default_rng(1).normal(size=50), {}),
    "channels": (CUBE[:, 0], {"dim": "time", "shared": "x"}),
    "maps": (CUBE, {"dim": "time", "shared": ["y", "x"]}),
    "frame": (CUBE[:, 0].to_pandas(), {}),
    "cube": (CUBE, {"dim": "time"}),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    matplotlib.pyplot.close("all") if hasattr(matplotlib, "pyplot") else None


@pytest.mark.slow
@each_task
@pytest.mark.parametrize("case", CASES)
def test_a_result_is_saved_tabulated_and_drawn(task, case, tmp_path):
    data, options = CASES[case]
    before, ds = np.array(data), task(data, **options)
    assert np.array_equal(data, before)
    for name in ("result.nc", "result.zarr"):
        ds.lr.save(tmp_path / name)
        xr.testing.assert_identical(lr.load(tmp_path / name), ds)
    assert len(ds.lr.summary()) or (case, task) == ("noise", lr.decompose)
    if task is lr.ssa and ds.status.ndim:
        with pytest.raises(ValueError, match="Select first"):
            ds.lr.plot()
        ds = ds.isel(dict.fromkeys(ds.status.dims, 0))
    figure = ds.lr.plot()
    figure.canvas.draw()
    assert all(ax.has_data() for ax in figure.axes)


@each_task
def test_units_are_kept_and_a_clashing_coordinate_is_renamed(task):
    ds = task(CUBE[:, 0, 0].copy(data=pint.Quantity(CUBE.values[:, 0, 0], "m")).drop_attrs())
    values = ds[next(name for name in ("trend", "prediction", "components") if name in ds)]
    assert values.units in ("m", "meter") and ds["data_period" if "period" in ds.data_vars else "period"] == 3
    assert not any("valid_range" in own.attrs for own in task(CUBE[:, 0, 0]).values())


def test_a_dataset_stacks_its_variables():
    both = xr.Dataset({"u": CUBE[:, 0, 0], "v": CUBE[:, 0, 0] * 2})
    assert both.lr.decompose(shared="variable").amplitude.dims == ("cycle", "variable", "time")
    assert both.lr.forecast(3).prediction.shape == (2, 3) and both.lr.ssa(24, 3).sizes["singular"] == 3


def test_one_panel_goes_to_an_axes_and_the_fan_follows_its_history():
    import matplotlib.pyplot as plt

    series, (figure, axes) = CUBE[:, 0, 0], plt.subplots(3)
    assert lr.plot(lr.forecast(series, 6), ax=axes[0], history=series) is figure
    assert [len(line.get_xdata()) for line in axes[0].lines] == [40, 6]
    lr.plot(ds := lr.decompose(series), "cycles", ax=axes[1])
    np.testing.assert_array_equal(axes[1].lines[0].get_ydata(), ds.cycles[0])
    lr.plot(lr.ssa(series), "w_correlation", ax=axes[2])
    for options, message in (
        ({"kind": "fan"}, "Choose from trend"),
        ({"ax": axes[0]}, "one panel"),
        ({"history": series}, "Drop it"),
    ):
        with pytest.raises(ValueError, match=message):
            lr.plot(ds, **options)


def test_predict_sends_other_results_away():
    with pytest.raises(TypeError, match=r"result of lr\.fit"):
        lr.predict(lr.decompose(CUBE[:, 0, 0]))
