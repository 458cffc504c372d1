"""How well gaps are filled, against the truth and against other methods."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage

import lrframe as lr
from lrframe.structures.products.banded import HankelSolver
from lrframe.structures.products.windows import window_gram

from signals import SIGNAL, data_path, only, table


def rms(errors):
    return np.sqrt(np.mean(np.abs(np.asarray(errors)) ** 2))


def hide(values, hidden):
    return np.where(hidden, np.nan, values)


def gaps(kind, size, rng):
    t, start = np.arange(size), rng.integers(size // 8, size // 2)
    kinds = {"long": (t >= start) & (t < start + size // 6), "ends": np.abs(t - size / 2) > 0.42 * size}
    return kinds.get(kind, rng.random(size) < 0.25)


def rows_of(shape, window):
    index = np.arange(np.prod(shape)).reshape(shape)
    return np.lib.stride_tricks.sliding_window_view(index, window).reshape(-1, np.prod(window))


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize(
    ("shape", "window"), [((30,), (7,)), ((12,), (9,)), ((900,), (50,)), ((9, 6), (4, 3)), ((9, 12, 14), (4, 2, 3))]
)
def test_one_step_solves_the_dense_normal_equations(shape, window, kind):
    rng, size = np.random.default_rng(0), np.prod(window)
    values, root = (rng.standard_normal((*s, 2)) @ [1, 1j if kind is complex else 0] for s in (shape, (size, size)))
    weight, unknown = root @ root.conj().T + 20 * size * np.eye(size), rng.random(shape) < 0.5
    normal, rows, flat = np.zeros((values.size,) * 2, kind), rows_of(shape, window), values.ravel()
    for row in rows:
        normal[np.ix_(row, row)] += weight
    u = unknown.ravel()
    expected = np.linalg.solve(normal[u][:, u], -normal[u][:, ~u] @ flat[~u])
    solver = HankelSolver(unknown, window)
    found = solver(weight, np.where(unknown, 0, values), 0.0, 0.0)
    assert rms(found - expected) < (1e-9 if solver.banded else 1e-2) * rms(expected)
    np.testing.assert_allclose(window_gram(values, window), flat[rows].T @ flat[rows].conj(), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "target"), [("co2", 0.39), ("tide", 0.013)])
def test_real_records_reach_their_targets(name, target):
    data = table(f"{name}/holdout.csv")
    filled = lr.fill(data.y.where(data.hide == 0))
    error = rms((filled - data.y)[data.hide == 1].dropna())
    assert error <= target
    assert 0.7 < filled.attrs["fill_error"] / error < 1.4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A few long gaps:lrframe.FitWarning")
@pytest.mark.parametrize("where", ["random", "long", "ends"])
@pytest.mark.parametrize("kind", ["walk", "step", "white"])
def test_it_is_never_much_worse_than_linear(kind, where):
    rng, t, ours, linear = np.random.default_rng(1), np.arange(200), [], []
    for _ in range(8):
        noise, hidden = rng.standard_normal(200), gaps(where, 200, rng)
        truth = {"walk": noise.cumsum(), "step": 1.0 * (t > rng.integers(50, 150)), "white": noise}[kind]
        ours.append(rms(lr.fill(hide(truth, hidden)) - truth))
        linear.append(rms(np.interp(t, t[~hidden], truth[~hidden]) - truth))
    assert rms(ours) <= 1.15 * rms(linear) + 1e-12


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* results may mislead:lrframe.FitWarning")
@pytest.mark.parametrize("where", ["random", "long", "ends"])
def test_the_estimated_error_is_honest(where):
    rng, t = np.random.default_rng(2), np.arange(250)
    noise = rng.standard_normal((2, 10, 250))
    truth = np.stack([np.sin(0.4 * t) + 0.2 * noise[0], noise[1].cumsum(1)])
    hidden = np.broadcast_to([gaps(where, 250, rng) for _ in range(10)], truth.shape)
    filled = lr.fill(xr.DataArray(hide(truth, hidden), dims=["kind", "run", "t"]), dim="t")
    for k in range(2):
        assert 0.7 < rms(filled.fill_error[k]) / rms((filled.values - truth)[k][hidden[k]]) < 1.4


def test_a_few_samples_of_complex_modes_are_enough():
    kept = np.random.default_rng(3).choice(257, 50, replace=False)
    assert rms(lr.fill(only(SIGNAL, kept)) - SIGNAL) < 1e-5


def test_a_long_record_is_filled_across_its_tiles():
    rng, t = np.random.default_rng(4), np.arange(200_000)
    truth, hidden = np.sin(0.3 * t + 1e-7 * t**2), (rng.random(len(t)) < 0.2) | (t % 1000 < 30)
    assert np.abs(lr.fill(hide(truth + 0.01 * rng.standard_normal(len(t)), hidden), window=60) - truth).max() < 0.1


@pytest.mark.parametrize("shape", [(40, 30), (14, 12, 10), (7, 7, 7, 7)])
def test_plane_waves_come_back(shape):
    rng = np.random.default_rng(5)
    truth = np.exp(1j * np.tensordot(rng.uniform(-2, 2, (3, len(shape))), np.indices(shape), 1)).sum(0)
    assert rms(lr.fill(hide(truth, rng.random(shape) < 0.4)) - truth) < 1e-3


def test_seismic_slices_as_one_batch():
    cube = np.load(data_path("seismic/cube.npz"))["data"][:, :40]
    kept = np.random.default_rng(0).random((40, 10)) > 0.5
    slices = xr.DataArray(hide(np.fft.rfft(cube, axis=0), ~kept), dims=["f", "x", "y"])
    filled = np.fft.irfft(lr.fill(slices, dim=["x", "y"], window=(7, 4)).values, axis=0)
    assert 20 * np.log10(rms(cube[:, ~kept]) / rms((filled - cube)[:, ~kept])) > 13


@pytest.mark.parametrize("channels", [5, 150])
def test_channels_fill_each_other_and_bridge_an_outage(channels):
    rng, t = np.random.default_rng(6), np.arange(120)
    truth = rng.standard_normal((channels, 3)) @ [np.sin(0.5 * t), np.cos(0.5 * t), 0.2 * rng.standard_normal(120)]
    hidden, outage = rng.random(truth.shape) < 0.1, np.abs(t - 60) < 4
    data = hide(truth + 0.01 * rng.standard_normal(truth.shape), hidden | outage)
    errors = lr.fill(xr.DataArray(data, dims=["c", "t"]), dim="t", shared="c").values - truth
    assert rms(errors[hidden & ~outage]) < 0.08  # the third source cannot be told from time alone
    assert rms(errors[:, outage]) < 0.35


def test_clouds_over_the_sea():
    path = data_path("ostia/ostia_monthly.nc")
    sst = xr.load_dataset(path).surface_temperature.isel(longitude=slice(300, 432))
    field = ndimage.gaussian_filter(np.random.default_rng(7).standard_normal(sst.shape), (0, 2, 2))
    sea = sst.notnull().values
    clouds = sea & (field > np.quantile(field, 0.7))
    filled = lr.fill(sst.where(~clouds), dim="time", shared=["latitude", "longitude"])
    assert (filled.notnull().values == sea).all()
    truth, hidden = sst.values[:, sea[0]].astype(float), clouds[:, sea[0]]
    mean = np.nanmean(hide(truth, hidden), 0)
    current, rivals = np.where(hidden, 0, truth - mean), []
    for rank in range(1, 20):
        for _ in range(20):
            basis = np.linalg.eigh(current @ current.T)[1][:, -rank:]
            current = np.where(hidden, basis @ (basis.T @ current), current)
        rivals.append(rms((current + mean - truth)[hidden]))
    linear = pd.DataFrame(hide(truth, hidden)).interpolate(limit_direction="both").to_numpy()
    assert rms((filled - sst).values[clouds]) < min(*rivals, rms((linear - truth)[hidden]))


def test_uneven_and_scattered_samples():
    rng = np.random.default_rng(8)
    x, hidden = rng.random((150, 2)) * [150, 20], rng.random(150) < 0.2
    for positions, truth in ((x[:, 0], np.sin(0.9 * x[:, 0])), (x, np.sin(x @ [0.1, 0.5]))):
        assert rms(lr.fill(hide(truth, hidden), x=positions) - truth) < 1e-3


def test_doubtful_samples_count_for_less():
    rng, truth = np.random.default_rng(9), np.sin(0.3 * np.arange(400))
    sigma, hidden = np.where(rng.random(400) < 0.2, 1.0, 0.02), rng.random(400) < 0.2
    data = hide(truth + sigma * rng.standard_normal(400), hidden)
    filled = lr.fill(data, weights=sigma**-2)
    assert rms((filled - truth)[hidden]) < 0.3 * rms((lr.fill(data) - truth)[hidden])
    assert (filled[~hidden] == data[~hidden]).all()
