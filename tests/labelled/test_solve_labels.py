"""The labels of solve's generator, gaps and uneven axes, and results too large to form."""

import copy
import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pylops
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import lrframe as lr
from lrframe.labelled import deferred
from lrframe.measurements import Identity
from lrframe.structures import Hankel, Multichannel
from lrframe.support import memory
from lrframe.tasks.solving import running

pytestmark = pytest.mark.filterwarnings("error::lrframe.FitWarning")

SIZE = 41
CLEAN = np.cos(0.5 * np.arange(SIZE) + 0.3)
NOISY = CLEAN + 0.02 * np.random.default_rng(7).standard_normal(SIZE)
DAYS = pd.date_range("2021-03-01", periods=SIZE)
KEPT = np.delete(np.arange(SIZE), [4, 17, 18, 30])
UNEVEN = np.cumsum(np.random.default_rng(8).uniform(0.5, 1.5, SIZE))


def series(labels=DAYS, values=NOISY):
    return xr.DataArray(values, {"time": labels}, "time", attrs={"units": "K"})


def solve(data, structure="hankel", measurement="identity", **options):
    return lr.solve(structure, measurement, "fixed_rank", data, **{"rank": 2} | options)


def gaps_as_nan(**options):
    return solve(np.where(np.isin(np.arange(SIZE), KEPT), NOISY, np.nan), **options).generator.values


@pytest.fixture
def register(request):
    def add(**factories):
        @lr.hookimpl
        def lrframe_measurements():
            return factories

        lr.register(lrframe_measurements, "gridded")
        request.addfinalizer(lambda: lr.unregister("gridded"))

    return add


@pytest.mark.parametrize("dim", [None, "time"])
def test_the_generator_inherits_labels_through_any_measurement(dim):
    gain = np.linspace(1, 2, SIZE)
    result = solve(series(values=gain * NOISY), measurement=pylops.Diagonal(gain), dim=dim)
    assert result.generator.dims == ("time",) and result.generator.units == "K"
    assert_array_equal(result.cell, np.arange(SIZE))
    assert result.generator.sel(cell=3) == result.generator[3]
    assert abs(result.generator - series(values=CLEAN)[5:]).max() < 0.05


def test_plain_data_keep_the_structures_names():
    assert solve(NOISY, measurement=pylops.Identity(SIZE)).generator.dims == ("cell",)
    assert solve(NOISY).generator.dims == ("sample",)
    assert solve(NOISY[None], measurement=pylops.Identity(SIZE), dim="x1").generator.dims == ("x0", "cell")


def test_samples_known_to_lie_elsewhere_do_not_label_the_generator():
    cells = np.random.default_rng(1).permutation(SIZE)
    assert solve(series()[cells], measurement="restriction", cells=cells).generator.dims == ("cell",)


@pytest.mark.parametrize("dim", [None, "time"])
def test_grid_labels_and_sizes_the_generator(dim):
    grid = {"day": xr.DataArray(DAYS, dims="other", attrs={"long_name": "date"})}
    result = solve(series()[KEPT], measurement="restriction", cells=KEPT, grid=grid, dim=dim)
    assert result.generator.dims == ("day",) and result.day.long_name == "date" and result.generator.units == "K"
    assert result.indexes["day"].equals(DAYS)
    assert_allclose(result.generator, CLEAN, atol=0.05)


def test_grid_shapes_the_generator_of_a_matrix_measurement():
    field = np.exp(0.3j * np.arange(5)[:, None] - 0.8j * np.arange(6))
    mixing = np.random.default_rng(2).standard_normal((40, 30))
    result = solve(mixing @ field.ravel(), measurement=mixing, rank=1, grid={"y": range(5), "x": np.arange(6) / 10})
    assert result.generator.dims == ("y", "x")
    assert_allclose(result.generator, field, atol=1e-6)


def test_a_grid_of_the_datas_name_is_shared_or_prefixed():
    assert solve(series(), grid={"time": DAYS}).generator.dims == ("time",)
    longer = solve(series()[:30], grid={"time": DAYS})
    assert longer.generator.dims == ("generator_time",) and longer.fitted.size == 30
    assert_allclose(longer.generator, CLEAN, atol=0.1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"grid": np.arange(SIZE)}, TypeError, "must map"),
        ({"grid": {}}, ValueError, "empty"),
        ({"grid": {"t": SIZE}}, ValueError, "one label for each cell"),
        ({"grid": {"t": range(50)}}, ValueError, "has 50 labels"),
        ({"grid": {"time": DAYS.shift(1)}}, ValueError, "lacks some"),
        ({"grid": {"t": range(50)}, "size": SIZE}, ValueError, "size="),
        ({"grid": {"t": range(50)}, "structure": Hankel(SIZE)}, ValueError, "generator of shape"),
        ({"grid": {"t": range(50)}, "measurement": np.eye(SIZE)}, ValueError, "the measurement takes"),
    ],
)
def test_a_bad_grid_names_its_cause(options, error, message):
    with pytest.raises(error, match=message):
        solve(series(), **options)


@pytest.mark.parametrize("grid", [None, 3, "fine", [1, 2], {"step": 2}, {"bounds": [0, 1]}, {"t": range(SIZE)}])
def test_a_part_still_gets_its_own_grid(register, grid):
    seen = []
    register(own=lambda dims, grid: seen.append(grid) or pylops.Identity(dims))
    result = solve(NOISY, measurement="own", grid=grid)
    assert seen[-1] is grid
    assert result.generator.dims == (("t",) if grid == {"t": range(SIZE)} else ("cell",))


def test_a_parts_own_grid_can_size_the_structure(register):
    register(own=lambda grid: lr.measurements.Restriction(len(grid["t"]), KEPT))
    assert solve(NOISY[KEPT], measurement="own", grid={"t": DAYS}).generator.sizes == {"t": SIZE}


EVEN_AXES = {
    "days": DAYS,
    "falling": DAYS[::-1],
    "integers": 2**60 + 3 * np.arange(SIZE),
    "floats": np.arange(SIZE) / 10,
    "nanoseconds": pd.to_timedelta(7 * np.arange(SIZE), "ns"),
    "month starts": pd.date_range("1999-11", periods=SIZE, freq="MS"),
    "quarter ends": pd.date_range("1999-11", periods=SIZE, freq="QE"),
    "mid-months": pd.date_range("1999-11", periods=SIZE, freq="MS") + pd.Timedelta(days=14),
    "years": pd.date_range("1950", periods=SIZE, freq="YS"),
    "periods": pd.period_range("1999-11", periods=SIZE, freq="M"),
    "local days": pd.date_range("2021-03-01", periods=SIZE, tz="Europe/Paris"),
    "local hours": pd.date_range("2021-10-30", periods=SIZE, freq="h", tz="Europe/Paris"),
    "noleap days": xr.date_range("2000-02-10", periods=SIZE, calendar="noleap"),
    "noleap months": xr.date_range("2000-02", periods=SIZE, freq="MS", calendar="noleap"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", EVEN_AXES)
def test_absent_rows_are_gaps(name):
    whole = series(EVEN_AXES[name])
    complete = solve(whole, weights=21)
    assert complete.certified and complete.generator.dims == ("time",)
    result = solve(whole[KEPT])
    assert result.indexes["generator_time"].equals(whole.indexes["time"])
    assert result.indexes["time"].equals(whole[KEPT].indexes["time"])
    assert result.fitted.dims == result.residual.dims == ("time",) and result.generator.units == "K"
    assert_allclose(result.generator, gaps_as_nan(), atol=1e-6)


def test_unsorted_and_repeated_labels_find_their_cells():
    rows = np.random.default_rng(3).permutation(np.r_[KEPT, 2, 9])
    result = solve(series().to_series().iloc[rows])
    assert_allclose(result.generator, gaps_as_nan(weights=np.bincount(rows)), atol=1e-6)
    assert_allclose(result.fitted, result.generator[rows])


@pytest.mark.parametrize("dim", [None, "time"])
def test_weights_follow_the_samples(dim):
    weights = 2 * Hankel(SIZE).multiplicity
    for given in (weights, weights[KEPT], series(values=weights)[KEPT]):
        result = solve(series()[KEPT], Hankel(SIZE), weights=given, dim=dim)
        assert_allclose(result.generator, gaps_as_nan(weights=weights), atol=1e-6)


def test_a_start_can_have_the_shape_of_data_with_gaps():
    first = solve(series()[KEPT], start=NOISY[KEPT])
    assert_allclose(solve(series()[KEPT], start=first).generator, first.generator, atol=1e-6)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (series(UNEVEN), {}, "lr.fit"),
        (series(UNEVEN.round(1)), {}, "lr.fit"),
        (series(np.r_[:20, 19.5, 21:SIZE]), {}, "lr.fit"),
        (series(np.zeros(SIZE)), {}, "lr.fit"),
        (series(UNEVEN), {"dim": "time"}, "lr.fit"),
        (NOISY, {"grid": {"time": UNEVEN}}, "grid="),
        (series(DAYS[KEPT], NOISY[:-4]), {"structure": Hankel(len(KEPT))}, "lacks 4 of the 41.*by name"),
        (series(DAYS[KEPT], NOISY[:-4]), {"measurement": Identity(len(KEPT))}, "by name"),
        (series(DAYS[KEPT], NOISY[:-4]), {"measurement": pylops.Identity(len(KEPT))}, "reindex"),
        (series(DAYS[KEPT], NOISY[:-4]), {"size": len(KEPT)}, "without size="),
    ],
)
def test_an_uneven_axis_warns_and_is_not_certified(data, options, message):
    with pytest.warns(lr.FitWarning, match=f"'time' is uneven.*{message}") as caught:
        result = solve(data, weights=21, **options)
    assert caught[0].filename == __file__
    assert not result.certified and np.isnan(result.gap) and "uneven" in result.reason


def test_shuffled_row_numbers_move_nothing():
    column = pd.Series(NOISY, np.random.default_rng(6).permutation(SIZE))
    with pytest.warns(lr.FitWarning, match="reset_index"):
        assert_allclose(solve(column).generator, CLEAN, atol=0.05)


def channels(names):
    values = np.cos(0.5 * np.arange(SIZE) + np.arange(3)[:, None])
    return xr.DataArray(values, {"site": names, "time": DAYS}, ("site", "time"))


@pytest.mark.parametrize("names", [["b", "a", "c"], [7, 1, 3], [0.1, 0.37, 2.0]])
@pytest.mark.parametrize("dim", [None, ["site", "time"]])
def test_only_the_axes_that_shift_are_read(names, dim):
    result = solve(channels(names)[:, KEPT], "multichannel", dim=dim)
    assert result.generator.dims == ("site", "generator_time")
    assert_allclose(result.generator, channels(names), atol=1e-6)
    assert solve(channels(names)[:, KEPT], "matrix", dim=dim).generator.dims == ("site", "time")


def test_gaps_along_two_axes():
    y, x = np.arange(9), np.arange(8)
    field = xr.DataArray(np.exp(0.4j * y[:, None] - 0.7j * x), {"y": -y, "x": x / 4}, ("y", "x"))
    result = solve(field.drop_isel(y=3, x=5), rank=1)
    assert_allclose(result.generator, field, atol=1e-6)
    assert_array_equal(result.generator_y, -y)


def test_a_lazy_batch_has_gaps_too():
    data = channels(["a", "b", "c"])
    result = solve(data[:, KEPT].chunk(site=2), dim="time")
    assert result.generator.chunks and result.generator.dims == ("site", "generator_time")
    assert_allclose(result.generator, data, atol=1e-6)


def test_flat_weights():
    data = channels([0, 1, 2]) + 0.05 * np.random.default_rng(4).standard_normal((3, SIZE))
    structure = Multichannel(data.shape)
    flat = 2 * structure.multiplicity
    expected = solve(data, structure, weights=flat.reshape(data.shape)).generator
    assert_allclose(solve(data.values, structure, weights=flat).generator, expected, atol=1e-8)
    batch = solve(data.expand_dims(run=2).T, structure, weights=flat, dim=["site", "time"])
    assert_allclose(batch.generator.isel(run=1).transpose(*data.dims), expected, atol=1e-8)


def test_the_method_and_the_solver_are_recorded():
    assert (solve(NOISY).method, solve(NOISY, method="fixed_point", weights=21).solver) == ("auto", "fixed_point")
    assert lr.solve("hankel", "identity", "nuclear", NOISY, strength=0.1, q=3).solver == "fixed_point"
    assert lr.approximate(Hankel(SIZE) @ NOISY, rank=2, method="fixed_point").solver == "fixed_point"
    with pytest.raises(ValueError, match="Choose from"):
        lr.approximate(np.eye(3), rank=1, method="reweighted")


def test_a_doubt_is_a_warning_or_a_status(monkeypatch):
    run = running.run
    monkeypatch.setattr(running, "run", lambda *args, **options: replace(run(*args, **options), doubt="Look again."))
    with pytest.warns(lr.FitWarning, match="Look again") as caught:
        solve(NOISY)
    assert caught[0].filename == __file__
    with pytest.warns(lr.BatchWarning, match="doubtful: 3"):
        assert (solve(channels([0, 1, 2]), dim="time").status == "doubtful").all()


@pytest.fixture(scope="module")
def solved_long():
    steps = np.arange(6000)
    return solve(np.exp(0.2j * steps) + 0.1 * np.random.default_rng(5).standard_normal(steps.size), rank=1)


@pytest.fixture
def long(solved_long, monkeypatch):
    """A large result, on a machine too small for its matrices."""
    monkeypatch.setattr(memory, "capacity", lambda: 1e8)
    return solved_long.copy(deep=True)


def test_slices_of_a_large_matrix(long):
    entries = np.add.outer(np.arange(3000), np.arange(3001))
    for key in [np.s_[:3, -4:], np.s_[5], np.s_[:, 7], np.s_[9, 2], np.s_[[8, 1, 8], ::-700], np.s_[:0]]:
        assert_allclose(long.matrix[key], long.generator.values[entries[key]], atol=1e-10)
    assert_allclose(long.dual[:2, :5], long.dual[:5, :5][:2].load(), atol=1e-8)
    for name in ("matrix", "dual", "dual_singular_values"):
        with pytest.raises(MemoryError, match="drop_vars"):
            long[name].load()


def test_a_large_result_is_handled_without_its_matrices(long):
    assert "matrix" in repr(long) and repr(long.matrix) and repr(long.dual_singular_values) and long._repr_html_()
    for twin in (pickle.loads(pickle.dumps(long)), copy.deepcopy(long)):
        assert_array_equal(twin.matrix[:2, :2], long.matrix[:2, :2])
    plt.close(lr.plot(long))
    again = solve((long.fitted + long.residual).values, rank=1, start=long)
    assert_allclose(again.generator, long.generator, atol=1e-6)


def test_saving_too_much_is_refused_before_the_file_is_touched(long, tmp_path):
    with pytest.raises(MemoryError, match=r"drop_vars\(\['matrix', 'dual', 'dual_singular_values'\]\)"):
        lr.save(long, tmp_path / "long.nc")
    assert not list(tmp_path.iterdir())
    lr.save(long.drop_vars(["matrix", "dual", "dual_singular_values"]), tmp_path / "long.nc")
    assert_array_equal(lr.load(tmp_path / "long.nc").generator, long.generator)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_deferred_matrices_and_new_labels_are_saved(monkeypatch, tmp_path, suffix):
    for data, measurement in [(series()[KEPT], "identity"), (series(), pylops.Identity(SIZE))]:
        expected = solve(data, measurement=measurement)
        with monkeypatch.context() as patch:
            patch.setattr(deferred, "_LARGE", 100)
            result = solve(data, measurement=measurement)
        assert deferred.is_deferred(result.matrix)
        lr.save(result, tmp_path / f"result{suffix}")
        xr.testing.assert_identical(lr.load(tmp_path / f"result{suffix}"), expected)
