"""The parts are asked for by name, so these tests also show that the entry point works."""

import numpy as np
import pytest

import lrframe as lr
from lrframe.testing import check_estimator, check_measurement, check_penalty, check_structure


def test_the_parts_keep_their_contracts():
    check_structure("circulant", size=8)
    check_measurement("convolution", size=8, kernel=[1, 2, 3])
    check_measurement("convolution", size=8, kernel=[1, 2j, 3, 4, 5j, 6])
    check_penalty("elastic_net", strength=1.0, ridge=0.3)
    check_estimator("hold", sample=np.repeat([0.0, 5, 2], 30))


def test_a_set_point_is_held():
    truth = np.repeat(np.random.default_rng(0).normal(size=12), 25)
    gappy = np.where(np.arange(300) % 25 == 24, np.nan, truth)  # a straight line would reach for the next level
    np.testing.assert_allclose(lr.fill(gappy, method="hold"), truth)


def test_the_answer_is_the_shrunk_spectrum():
    """The singular values of a circulant matrix are the magnitudes of its generator's Fourier transform."""
    data = np.random.default_rng(0).standard_normal(16)
    result = lr.solve("circulant", "identity", "elastic_net", data, strength=6, ridge=1, weights=16)
    spectrum = np.fft.fft(data)
    expected = np.fft.ifft(np.sign(spectrum) * np.maximum(abs(spectrum) - 3, 0) / 2)
    np.testing.assert_allclose(result.generator, expected.real, atol=1e-8)
    assert result.convex and result.penalty_provider == "lrframe-example"


@pytest.mark.parametrize("structure", ["circulant", "hankel"])
def test_deconvolution(structure):
    angle = 2 * np.pi * np.arange(64) / 64
    signal, kernel = np.cos(3 * angle) + np.sin(9 * angle), np.ones(5) / 5
    data = np.convolve(signal, kernel, "valid") + 0.01 * np.random.default_rng(0).standard_normal(60)
    result = lr.solve(structure, "convolution", "fixed_rank", data, size=64, kernel=kernel, rank=4, weights=64)
    assert abs(data - signal[2:-2]).max() > 0.6
    assert abs(result.generator - signal).max() < 0.03
