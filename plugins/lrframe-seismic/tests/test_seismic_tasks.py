"""Denoising and reconstruction, against events known in closed form and against field data."""

import os
from pathlib import Path

import dask
import lrframe_seismic as seismic
import numpy as np
import pytest
import xarray as xr
from lrframe_seismic.patches import spans

import lrframe as lr
from lrframe.testing import check_structure


def events(points, samples=48):
    """Two dipping Ricker wavelets, at positions whose last axis holds the coordinates."""
    t = np.arange(samples).reshape(-1, *[1] * (points.ndim - 1))
    slopes = np.array([[0.3, 0.2, -0.3, 0.25], [-0.35, 0.3, 0.2, -0.2]])[:, : points.shape[-1]]
    delays = [0.3 * (t - start - points @ slope) for start, slope in zip((14, 32), slopes, strict=True)]
    return sum((1 - 2 * u**2) * np.exp(-(u**2)) for u in delays)


def regular(shape, samples=48):
    return events(np.moveaxis(np.indices(shape), 0, -1), samples)


def snr(truth, estimate):
    return 10 * np.log10(np.sum(truth**2) / np.sum((truth - estimate) ** 2))


def linear(gather, kept):
    return np.array([np.interp(np.arange(len(kept)), np.flatnonzero(kept), row[kept]) for row in gather])


def field(name):
    if not os.environ.get("LRFRAME_DATA"):
        pytest.skip("LRFRAME_DATA does not name the folder of field data")
    return np.load(Path(os.environ["LRFRAME_DATA"], "seismic", name))


def refuse(*args, **kwargs):
    raise AssertionError("lazy data were computed")


@pytest.mark.parametrize(("dims", "window"), [(15, None), ((7, 6), (3, 4)), ((4, 4, 3), 2)])
def test_the_structure_keeps_its_contract(dims, window):
    check_structure(seismic.Trajectory(dims, window))


def test_the_structure_is_found_by_name_and_fills_a_plane_wave():
    x, y = np.ogrid[:8, :7]
    wave = np.exp(0.5j * x - 0.9j * y)
    holed = np.where(np.random.default_rng(0).random(wave.shape) < 0.3, np.nan, wave)
    result = lr.solve("fx_trajectory", "identity", "fixed_rank", holed, window=4, rank=1, weights=40)
    np.testing.assert_allclose(result.generator, wave, atol=1e-6)


@pytest.mark.parametrize("overlap", [0.25, 0.5])
def test_tapers_sum_to_one(overlap):
    for length, size in np.ndindex(40, 12):
        total = np.zeros(length + 1)
        for cells, taper in spans(length + 1, size + 1, overlap):
            total[cells] += taper
        np.testing.assert_allclose(total, 1)


@pytest.mark.parametrize("shape", [(40,), (14, 10), (7, 6, 6), (5, 5, 4, 4)])
def test_two_to_five_dimensions(shape):
    rng, truth = np.random.default_rng(1), regular(shape).astype(np.float32)
    kept = rng.random(shape) > 0.3
    holed = truth * kept
    holed.flags.writeable = False
    rebuilt = seismic.reconstruct(holed)
    assert rebuilt.dtype == np.float32 and rebuilt[:, kept].tobytes() == truth[:, kept].tobytes()
    assert snr(truth[:, ~kept], rebuilt[:, ~kept]) > 25
    noisy = truth + 0.3 * rng.standard_normal(truth.shape)
    assert snr(truth, seismic.denoise(noisy)) > snr(truth, noisy) + 7
    assert snr(truth, seismic.denoise(truth)) > 40


def test_every_kind_of_dead_trace():
    truth = regular((30,))
    zeros, nans = truth.copy(), truth.copy()
    zeros[:, [4, 17]], nans[:, 4], nans[10:20, 17] = 0, np.nan, np.nan
    expected = np.where(np.isnan(nans), seismic.reconstruct(zeros), truth)
    np.testing.assert_array_equal(seismic.reconstruct(nans), expected)
    np.testing.assert_array_equal(seismic.reconstruct(np.ma.masked_invalid(nans)), expected)
    for data in (zeros, nans):
        np.testing.assert_array_equal(seismic.denoise(data)[:, [4, 17]], data[:, [4, 17]])
    assert not seismic.reconstruct(0 * truth).any() and not seismic.denoise(0 * truth).any()


def test_an_empty_patch_stays_empty_and_one_live_trace_is_enough():
    data = np.full((48, 40), np.nan)
    data[:, 2] = regular((1,))[:, 0]
    rebuilt = seismic.reconstruct(data, patch={1: 10})
    assert np.isfinite(rebuilt[:, :10]).all() and np.isnan(rebuilt[:, 10:]).all()
    np.testing.assert_allclose(seismic.denoise(data, patch={1: 10}), data, atol=1e-12)


def test_a_patch_of_one_is_a_batch_and_the_scale_is_free():
    data = regular((24, 2)) * (np.random.default_rng(2).random((24, 2)) > 0.3)
    together = seismic.reconstruct(1e-200 * data, patch={2: 1})
    np.testing.assert_allclose(1e200 * together[..., 1], seismic.reconstruct(data[..., 1].T, time=-1).T, atol=1e-5)


@pytest.mark.parametrize("task", [seismic.reconstruct, seismic.denoise])
def test_labels_and_dask(task):
    truth = regular((18, 11))
    values = truth * (np.random.default_rng(3).random((18, 11)) > 0.3)
    data = xr.DataArray(values, {"x": 25.0 * np.arange(18)}, ("twt", "x", "y"), "stack", {"units": "Pa"})
    data, patch = data.transpose("x", "twt", "y"), {"twt": 32, "x": 11, "y": 8}
    eager = task(data, patch=patch)
    assert (eager.dims, eager.name, data.attrs) == (data.dims, "stack", {"units": "Pa"}) and eager.x.equals(data.x)
    assert eager.attrs == {"units": "Pa", f"{task.__name__}_patch": "11x32x8", f"{task.__name__}_window": "4x3"}
    assert snr(values if task is seismic.denoise else truth, eager.transpose("twt", ...).values) > 15
    with dask.config.set(scheduler=refuse):
        lazy = task(data.chunk(x=5, twt=20), patch=patch)
    assert lazy.chunks
    xr.testing.assert_identical(lazy.compute(), eager)


@pytest.mark.parametrize("shape", [(36,), (12, 10), (6, 5, 5)])
def test_off_grid_traces(shape):
    rng = np.random.default_rng(4)
    points = rng.uniform(-0.5, np.subtract(shape, 0.5), (int(0.8 * np.prod(shape)), len(shape)))
    traces = events(points)
    traces[:, 0], traces[:, 1] = 0, np.nan
    rebuilt = seismic.reconstruct(traces, x=100 - 25 * points, grid=[100 - 25 * np.arange(n) for n in shape])
    assert snr(regular(shape), rebuilt) > 25


@pytest.mark.parametrize("shape", [(36,), (12, 10)])
def test_off_grid_noise_is_not_amplified(shape):
    rng = np.random.default_rng(6)
    points = rng.uniform(-0.5, np.subtract(shape, 0.5), (int(0.8 * np.prod(shape)), len(shape)))
    traces = events(points) + 0.1 * rng.standard_normal((48, len(points)))
    rebuilt = seismic.reconstruct(traces, x=points, grid=[np.arange(n) for n in shape])
    assert np.std(rebuilt - regular(shape)) < 0.1


def test_off_grid_labels_and_dask():
    x = np.arange(30) + np.random.default_rng(5).uniform(-0.4, 0.4, 30)
    x[7] = 7
    coords = {"offset": ("trace", x, {"units": "m"}), "shot": ("trace", np.full(30, 9)), "time": np.arange(48)}
    data = xr.DataArray(events(x[:, None]).T, coords, ("trace", "time"))
    options = {"grid": {"offset": np.arange(60.0)}, "patch": {"offset": 16}}
    eager = seismic.reconstruct(data, **options)
    assert eager.dims == ("offset", "time") and eager.shot == 9 and eager.offset.units == "m"
    assert eager.values[7].tobytes() == data.values[7].tobytes() and eager[-1].isnull().all()
    assert snr(regular((30,)).T, eager.values[:30]) > 25
    lazy = data.copy(data=data.variable.chunk({"trace": 8, "time": 20}).data)
    with dask.config.set(scheduler=refuse):
        lazy = seismic.reconstruct(lazy, **options)
    xr.testing.assert_allclose(lazy.compute(), eager)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.ones(9), {}, "spatial axis"),
        (np.ones((9, 1)), {}, "one to four"),
        (np.ones((2,) * 6), {}, "one to four"),
        (np.ones((9, 9), complex), {}, "real numbers"),
        (np.full((9, 9), np.inf), {}, "infinite"),
        (xr.DataArray(np.ones((9, 9))), {}, "Pass time="),
        (np.ones((9, 9)), {"patch": [4]}, "one size for each"),
        (np.ones((9, 9)), {"patch": {"x": 4}}, "not one of"),
        (np.ones((9, 9)), {"window": [2.5]}, "whole numbers"),
        (np.ones((9, 9)), {"window": [10]}, "exceeds"),
        (np.ones((9, 9)), {"x": range(9)}, "grid="),
        (np.ones((9, 9)), {"grid": [range(9)]}, "Pass x="),
        (np.ones((9, 9)), {"x": range(8), "grid": [range(9)]}, "shape"),
        (np.ones((9, 9)), {"x": range(9), "grid": [[0, 1, 3]]}, "evenly"),
        (np.ones((9, 9)), {"x": range(9), "grid": [range(50, 60)]}, "same units"),
    ],
)
def test_bad_input_is_explained(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        seismic.reconstruct(data, **options)


def test_field_cube():
    cube, kept = field("cube.npz")["data"][:, :40], np.random.default_rng(0).random((40, 10)) > 0.5
    assert snr(cube[:, ~kept], seismic.reconstruct(cube * kept)[:, ~kept]) >= 13.0


@pytest.mark.parametrize(("seed", "hidden"), [(20, 0.3), (21, 0.5), (22, 0.7)])
def test_mobil_gather_beats_linear_interpolation(seed, hidden):
    gather, kept = field("mobil.npy").T, np.random.default_rng(seed).random(60) > hidden
    ours, theirs = seismic.reconstruct(gather * kept), linear(gather, kept)
    assert snr(gather[:, ~kept], ours[:, ~kept]) > snr(gather[:, ~kept], theirs[:, ~kept])
