"""The noise model against dense linear algebra and known spectra."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lrframe.modes.inference.levels import expected_power
from lrframe.noise.autoregression import Autoregression
from lrframe.noise.background import fit_background
from lrframe.noise.filters import Chain, Cloud
from lrframe.noise.samples import Samples
from lrframe.sampling.grid import Grid
from lrframe.sampling.record import Record

from signals import red_noise


def covariance(positions, root, length, strength):
    apart = np.linalg.norm(positions[:, None] - positions, axis=2)
    return np.eye(len(root)) + strength * np.exp(-apart / length) * np.outer(root, root)


@pytest.mark.parametrize(("kind", "ndim", "error"), [(Chain, 1, 1e-9), (Cloud, 2, 0.05)])
def test_a_memory_whitens_its_covariance(kind, ndim, error):
    rng = np.random.default_rng(0)
    positions, root = rng.random((80, ndim)), rng.uniform(0.3, 1, 80)
    positions[1] = positions[0]
    positions = positions[np.argsort(positions[:, 0])]
    found, dense = kind(positions, root).filter(0.1, 20, 1), covariance(positions, root, 0.1, 20)
    matrix = found.apply(np.eye(80)).T
    whitened = matrix @ dense @ matrix.T
    np.testing.assert_allclose(whitened.diagonal(), 1)
    assert np.sqrt(np.mean((whitened - np.eye(80)) ** 2)) < error
    np.testing.assert_allclose(found.undo_transposed(np.eye(80)), np.linalg.inv(matrix), atol=1e-9)
    assert 2 * np.log(found.spread).sum() == pytest.approx(np.linalg.slogdet(dense)[1], abs=80 * error)
    assert found.apply(np.zeros((0, 80))).shape == (0, 80)


def test_chains_scored_together_each_get_their_restricted_likelihood():
    rng = np.random.default_rng(1)
    positions, root, residual = np.sort(rng.random((40, 1)), 0), rng.uniform(0.3, 1, 40), rng.standard_normal(40)
    lengths, strengths = np.array([0.01, 0.1, 3.0]), np.array([0.5, 20.0, 4000.0])
    found = Chain(positions, root).deviances(residual[None], lengths[:, None], strengths[:, None])
    for score, length, strength in zip(found, lengths, strengths, strict=True):
        precision = np.linalg.inv(covariance(positions, root, length, strength))
        norm = root @ precision @ root
        energy = residual @ precision @ residual - (root @ precision @ residual) ** 2 / norm
        assert score == pytest.approx(39 * np.log(energy) - np.linalg.slogdet(precision)[1] + np.log(norm))


def test_an_autoregression_whitens_its_own_process_from_the_first_sample():
    turns = np.pi * (np.arange(200) + 0.5) / 200
    found = Autoregression.of(1 / np.abs(1 - 1.2 * np.exp(1j * turns) + 0.5 * np.exp(2j * turns)) ** 2)
    responses = lfilter([1], [1, -1.2, 0.5], np.eye(400))[:, 200:]
    matrix = found.apply(np.eye(200)).T
    np.testing.assert_allclose(matrix @ responses.T @ responses @ matrix.T, np.eye(200), atol=1e-9)
    np.testing.assert_allclose(found.undo_transposed(np.eye(200)), np.linalg.inv(matrix), atol=1e-9)
    np.testing.assert_allclose(found.spread * matrix.diagonal(), 1)


def record_of(values, weights=None):
    return Record(Grid(values.shape), values[None, None], weights, np.zeros((0, len(values))))


@pytest.mark.parametrize("kept", [1, 0.6])
def test_the_expected_periodogram_of_red_noise_with_its_leakage(kept):
    rng, turns = np.random.default_rng(0), np.array([0.02, 0.3, 1, 3])
    seen = rng.random(20000) < kept
    record = record_of(red_noise(rng, 1, 20000)[0] * seen, None if kept == 1 else 1.0 * seen[None])
    spectrum = (1 - 0.8**2) / np.abs(1 - 0.8 * np.exp(1j * turns)) ** 2
    found = expected_power(record, record.values, 1j * 19999 * turns[:, None], None, white=False)
    np.testing.assert_allclose(found, kept * spectrum + 1 - kept, rtol=0.25)


def test_white_noise_is_nearly_always_taken_as_white():
    records = map(record_of, np.random.default_rng(0).standard_normal((200, 150)))
    assert np.mean([fit_background(Samples(r), r.values[0], None, white=False).white for r in records]) > 0.95
