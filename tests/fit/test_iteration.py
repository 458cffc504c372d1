"""The fixed-point iteration behind lr.fit, on every kind of sampling."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lrframe as lr

from signals import frequency_bound, noise_std, noisy

MODES = {1: [[-9.3], [2.1], [14.6]], 2: [[3, 5], [3, -4.2], [-2.6, 1.5]], 3: [[1, 2, -1.2], [-2, 2, 0.7]]}


def waves(x, damping=0.3):
    frequencies = np.array(MODES[x.shape[-1]])
    return np.exp(x @ (2j * np.pi * frequencies.T - damping)) @ np.exp(1j * np.arange(len(frequencies)))


def unit_grid(*shape):
    return np.stack(np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij"), -1)


def errors(ds, truth):
    offsets = ds.frequency.values.reshape(ds.sizes["mode"], -1) - np.array(truth)[:, None]
    return offsets[np.arange(len(offsets)), np.linalg.norm(offsets, axis=2).argmin(1)]


def grid_positions(ds):
    return np.stack(np.meshgrid(*(ds[dim] for dim in ds.grid_solution.dims), indexing="ij"), -1)


@pytest.mark.parametrize(("count", "ndim", "fmax"), [(90, 1, None), (90, 1, 25), (400, 2, None), (700, 3, 2.5)])
def test_scattered_points(count, ndim, fmax):
    x = np.random.default_rng(0).random((count, ndim))
    ds = lr.fit(1e6 * waves(x), len(MODES[ndim]), x=x, fmax=fmax, method="fixed_point")
    assert ds.converged and abs(errors(ds, MODES[ndim])).max() < 1e-8
    assert_allclose(ds.damping, 0.3, atol=1e-8)
    assert np.nanmedian(abs(ds.grid_solution.values / 1e6 - waves(grid_positions(ds)))) < 0.2


def test_a_disc_with_holes():
    x = unit_grid(33, 33)
    seen = (((x - 0.5) ** 2).sum(-1) <= 0.25) & (np.random.default_rng(1).random((33, 33)) > 0.3)
    ds = lr.fit(np.where(seen, waves(x), np.nan), 3, method="fixed_point", tol=1e-10)
    assert abs(errors(ds, np.divide(MODES[2], 32))).max() < 1e-10
    assert_allclose(ds.grid_solution.values[seen], waves(x)[seen], atol=1e-7)
    assert np.isnan(ds.grid_solution[0, 0])


@pytest.mark.parametrize("shape", [(48, 40), (9, 8, 7), (150, 3)])
def test_complete_grids_reach_the_least_squares_fit(shape):
    data, rank = noisy(waves(unit_grid(*shape)), 10, np.random.default_rng(2)), len(MODES[len(shape)])
    assert_allclose(lr.fit(data, rank, method="fixed_point").fitted, lr.fit(data, rank).fitted, atol=1e-6)


def test_real_weighted_uneven_data_with_a_trend():
    rng = np.random.default_rng(3)
    x, weights = rng.uniform(0, 10, 200), rng.uniform(0.2, 5, 200)
    data = 7 + 0.3 * x + np.cos(9 * x) + 0.2 * rng.standard_normal(200) / np.sqrt(weights)
    weights[:20], data[:20] = 0, 1e3
    options = {"x": x, "weights": weights, "trend": 1, "damped": False}
    ds = lr.fit(data, 2, method="fixed_point", **options)
    assert abs(ds.frequency.item() - 9 / (2 * np.pi)) < 5e-3 and ds.grid_solution.dtype == float
    assert_allclose(ds.fitted, lr.fit(data, 2, **options).fitted, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_modes_along_a_curve(seed):
    rng, s = np.random.default_rng(seed), np.linspace(0, 1, 3000)
    x = np.column_stack([np.sin(6 * np.pi * s + 0.4), np.sin(8 * np.pi * s)]) / 2
    frequencies = np.array([[-15, -15], [-10.6, 12.2], [1.5, -12.7], [5.8, -2.9], [14.4, 10.1]])
    amplitudes = np.exp(2j * np.pi * rng.random(5))
    signal = np.exp(2j * np.pi * x @ frequencies.T) @ amplitudes
    ds = lr.fit(noisy(signal, 5, rng), 5, x=x, method="fixed_point")
    assert (abs(errors(ds, frequencies)) < 4 * frequency_bound(x, frequencies, amplitudes, noise_std(signal, 5))).all()
    assert ds.converged and ds.grid_solution.isnull().any()


@pytest.mark.parametrize("method", ["auto", "fixed_point"])
def test_tau_on_a_plane_is_the_block_hankel_problem(method):
    data = noisy(waves(unit_grid(13, 11)), 25, np.random.default_rng(4))
    raw = lr.solve("hankel", "identity", "rank_envelope", data, tau=12, weights=7 * 6, tol=1e-12)
    ds = lr.fit(data, tau=12, method=method)
    assert_allclose(ds.fitted, raw.generator, atol=1e-7)
    assert_allclose(ds.grid_solution, raw.generator, atol=1e-7)
    assert ds.certified and ds["rank"] == 3


@pytest.mark.parametrize("method", ["auto", "fixed_point"])
@pytest.mark.parametrize(("tau", "rank"), [(12, 3), (1e4, 0)])
def test_tau_chooses_the_rank_of_uneven_samples(method, tau, rank):
    rng = np.random.default_rng(5)
    x = rng.random((200, 1))
    data = noisy(waves(x), 25, rng)
    ds = lr.fit(data, tau=tau, x=x, method=method)
    assert ds["rank"] == rank and not ds.certified
    assert_allclose(ds.fitted, lr.fit(data, rank, x=x).fitted, atol=1e-6)


@pytest.mark.parametrize("level", [0.0, 2.5])
def test_constant_uneven_data(level):
    ds = lr.fit(np.full(40, level), 2, x=np.random.default_rng(6).random(40), method="fixed_point")
    assert_allclose(ds.fitted, level, atol=1e-10)


def test_running_out_of_steps_warns():
    x = np.random.default_rng(7).random((300, 2))
    with pytest.warns(lr.ConvergenceWarning):
        assert lr.fit(waves(x), 3, x=x, method="fixed_point", max_iter=2).iterations == 2


def test_a_matrix_too_large_is_refused():
    with pytest.raises(MemoryError, match=r"matrix needs about .* GB.*method='auto'"):
        lr.fit(np.ones((600, 600)), tau=1.0, method="fixed_point")
