"""The noise model against dense linear algebra and known spectra."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lrframe.noise.filters import Autoregression, Chain, Cloud, deviance
from lrframe.noise.model import fit_noise
from lrframe.noise.samples import Samples
from lrframe.sampling.grid import Grid
from lrframe.sampling.record import Record

from signals import red_noise


def covariance(positions, root, length, strength):
    apart = np.linalg.norm(positions[:, None] - positions, axis=2)
    return np.eye(len(root)) + strength * np.exp(-apart / length) * np.outer(root, root)


def test_a_cloud_whitens_its_covariance():
    rng = np.random.default_rng(0)
    positions, root = rng.random((80, 2)), rng.uniform(0.3, 1, 80)
    positions[1] = positions[0]
    found, dense = Cloud(positions, root).filter(0.1, 20, 1), covariance(positions, root, 0.1, 20)
    matrix = found.apply(np.eye(80)).T
    whitened = matrix @ dense @ matrix.T
    np.testing.assert_allclose(whitened.diagonal(), 1)
    assert np.sqrt(np.mean((whitened - np.eye(80)) ** 2)) < 0.05
    np.testing.assert_allclose(found.undo_transposed(np.eye(80)), np.linalg.inv(matrix), atol=1e-9)
    assert 2 * np.log(found.spread).sum() == pytest.approx(np.linalg.slogdet(dense)[1], abs=4)


def test_the_chains_of_a_batch_each_whiten_their_covariance_and_give_its_restricted_likelihood():
    rng = np.random.default_rng(1)
    positions, root, residual = np.sort(rng.random((3, 40))), rng.uniform(0.3, 1, (3, 40)), rng.standard_normal((3, 40))
    positions[:, 1] = positions[:, 0]
    lengths, strengths = np.array([0.01, 0.1, 3.0]), np.array([0.5, 20.0, 4000.0])
    chain, eyes = (
        Chain.of(np.diff(positions, prepend=-np.inf) / lengths[:, None], root, strengths),
        np.tile(np.eye(40), (3, 1, 1)),
    )
    matrices, white = chain.apply(eyes).mT, chain.apply(np.stack([residual, root], 1))
    scores = deviance(white[:, :1], white[:, 1], 2 * np.log(chain.spread).sum(1), np.array([40]))
    np.testing.assert_allclose(chain.undo_transposed(eyes), np.linalg.inv(matrices), atol=1e-9)
    assert chain.apply(np.zeros((3, 0, 40))).shape == (3, 0, 40)
    for k in range(3):
        precision = np.linalg.inv(covariance(positions[k, :, None], root[k], lengths[k], strengths[k]))
        np.testing.assert_allclose(matrices[k].T @ matrices[k], precision, atol=1e-9)
        norm = root[k] @ precision @ root[k]
        energy = residual[k] @ precision @ residual[k] - (root[k] @ precision @ residual[k]) ** 2 / norm
        assert scores[k] == pytest.approx(39 * np.log(energy) - np.linalg.slogdet(precision)[1] + np.log(norm))


def test_an_autoregression_whitens_its_own_process_from_the_first_sample():
    turns = np.pi * (np.arange(200) + 0.5) / 200
    found = Autoregression.of(1 / np.abs(1 - 1.2 * np.exp(1j * turns) + 0.5 * np.exp(2j * turns)) ** 2)
    responses = lfilter([1], [1, -1.2, 0.5], np.eye(400))[:, 200:]
    matrix = found.apply(np.eye(200)).T
    np.testing.assert_allclose(matrix @ responses.T @ responses @ matrix.T, np.eye(200), atol=1e-9)
    np.testing.assert_allclose(found.undo_transposed(np.eye(200)), np.linalg.inv(matrix), atol=1e-9)
    np.testing.assert_allclose(found.spread * matrix.diagonal(), 1)


def noise_of(values, weights=None):
    size = values.shape[1]
    return fit_noise(
        Samples(Record(Grid((size,)), values[:, None], weights, np.zeros((0, size)))), values[:, None], None
    )


@pytest.mark.parametrize("kept", [1, 0.6])
def test_the_expected_periodogram_of_red_noise_with_its_leakage(kept):
    rng, turns = np.random.default_rng(0), np.array([0.02, 0.3, 1, 3])
    seen = rng.random(20000) < kept
    noise = noise_of(red_noise(rng, 1, 20000) * seen, None if kept == 1 else 1.0 * seen[None])
    spectrum = (1 - 0.8**2) / np.abs(1 - 0.8 * np.exp(1j * turns)) ** 2
    found = noise.spectrum(1j * 19999 * turns[None, :, None])[0] * noise.energy / seen.sum()
    np.testing.assert_allclose(found, kept * spectrum + 1 - kept, rtol=0.25)


def test_white_noise_is_nearly_always_taken_as_white():
    assert noise_of(np.random.default_rng(0).standard_normal((200, 150))).is_white.mean() > 0.95


@pytest.mark.parametrize("kept", [1, 0.7])
def test_a_series_gets_the_same_noise_model_alone_as_in_a_batch(kept):
    rng = np.random.default_rng(0)
    values = np.vstack([red_noise(rng, 4, 300), rng.standard_normal((4, 300)), rng.standard_normal((4, 300)).cumsum(1)])
    values[::3] *= np.exp(-np.arange(300) / 100)
    weights = None if kept == 1 else 1.0 * (rng.random(values.shape) < kept)
    together = noise_of(values, weights)
    for row in range(len(values)):
        alone = noise_of(values[[row]], None if weights is None else weights[[row]])
        np.testing.assert_allclose(alone.deviance[0], together.deviance[row])
        np.testing.assert_allclose(alone.flat[0], together.flat[row], atol=1e-9)
