"""A large mean neither slows the search of a record with gaps, nor hides the signal."""

import numpy as np
import pytest

import lrframe as lr


@pytest.mark.parametrize("mean", [15, -3000])
@pytest.mark.parametrize("seed", range(3))
def test_the_start_is_near_the_optimum_whatever_the_mean(mean, seed):
    rng, t = np.random.default_rng(seed), np.arange(480)
    data = mean + 3 * np.cos(2 * np.pi * t / 12) + 0.5 * rng.standard_normal(480)
    data[rng.random(480) < 0.2] = np.nan
    ds = lr.fit(data, 3)
    np.testing.assert_allclose(ds.frequency, [0, 1 / 12], atol=1e-4)
    assert ds.iterations <= 4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The fit has rank:lrframe.FitWarning")
@pytest.mark.parametrize("offset", [1e9, 1e12, 1e13, 1e14])
def test_a_huge_offset_does_not_pass_off_the_signal_as_rounding(offset):
    t = np.arange(200)
    data = offset + np.cos(0.7 * t) + 0.1 * np.random.default_rng(0).standard_normal(200)
    truth = np.sum((data - offset - np.cos(0.7 * t)) ** 2)
    for options in ({}, {"rank": 3}, {"rank": 2, "trend": 0}, {"harmonics": 2}):
        assert lr.fit(data, **options).misfit < 1.1 * truth
    solution = lr.solve("hankel", "identity", "fixed_rank", data, rank=3)
    iterated = lr.fit(data, 3, method="fixed_point")
    for result in (solution, iterated):
        assert not result.certified or (result.residual**2).sum() < 1.1 * truth


@pytest.mark.parametrize("offset", [300, 1e7, 1e10])
def test_exact_data_stay_exact_on_an_offset(offset):
    for rank in (None, 5):
        result = lr.fit(offset + np.cos(0.7 * np.arange(200)), rank)
        assert result["rank"] == 3 and result.certified
