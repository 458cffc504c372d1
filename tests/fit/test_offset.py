"""A large mean does not slow the search of a record with gaps."""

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
