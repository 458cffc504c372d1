"""The nuclear norm and log-det against direct minimisation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from lrframe.penalties import LogDet, NuclearNorm

PENALTIES = [NuclearNorm(1.5), LogDet(1, 1), LogDet(8, 1), LogDet(2, 1e-2), LogDet(1, 1e-8), LogDet(1e-3, 50)]


@pytest.mark.parametrize("weight", [0.2, 1.0, 7.0])
@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_shrink_is_the_global_minimiser(penalty, weight):
    def cost(x, s):
        term = x if isinstance(penalty, NuclearNorm) else np.log1p(x**2 / penalty.epsilon)
        return penalty.strength * term + weight * (x - s) ** 2

    values = np.concatenate([[1e6], np.linspace(12, 0.1, 30), [27**0.5, 1e-9]])
    for s, x in zip(values, penalty.shrink(values, weight), strict=True):
        grid = s * np.union1d(np.linspace(0, 1, 2000), np.geomspace(1e-12, 1, 2000))
        best = cost(grid, s).argmin()
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)]
        found = minimize_scalar(cost, bounds=bounds, args=(s,), options={"xatol": 1e-14})
        assert cost(x, s) <= min(found.fun, cost(grid[best], s)) * (1 + 1e-12)
        assert penalty.value(np.array([x])) == pytest.approx(cost(x, x), rel=1e-12)
    assert penalty.shrink(np.zeros(1), weight) == 0


def test_the_concavity_of_log_det_is_the_least_that_works():
    penalty, x = LogDet(3, 0.5), np.linspace(0, 5, 2001)
    second = np.diff([penalty.value(v) for v in x[:, None]], 2) / x[1] ** 2
    assert -second.min() / 2 == pytest.approx(penalty.concavity, rel=1e-4)


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_slope_is_the_derivative_in_the_square(penalty):
    squares = np.array([9.0, 1.0, 0.04])
    rise = [penalty.value(np.sqrt([t + 1e-6])) - penalty.value(np.sqrt([t - 1e-6])) for t in squares]
    assert_allclose(penalty.slope(np.sqrt(squares)), np.divide(rise, 2e-6), rtol=1e-6)


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf, "1", [1, 2]])
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match="strength must be"):
        NuclearNorm(bad)
    with pytest.raises(ValueError, match="epsilon must be"):
        LogDet(1, bad)
