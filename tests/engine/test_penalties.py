"""The nuclear norm and log-det against direct minimisation, and what a subclass of a penalty inherits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import lrframe as lr
from lrframe.penalties import FixedRank, LogDet, NuclearNorm, RankEnvelope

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


BUILT_IN = [(FixedRank, 2), (RankEnvelope, 1.0), (NuclearNorm, 0.1), (LogDet, 0.1, 1.0)]


@pytest.mark.parametrize("built_in", BUILT_IN, ids=lambda entry: entry[0].__name__)
def test_a_subclass_with_its_own_shrinkage_gets_neither_its_parents_solver_nor_its_proof(built_in):
    parent, *arguments = built_in

    class Capped(parent):
        def shrink(self, s, weight):
            return np.minimum(super().shrink(s, weight), 5)

    class Child(Capped):
        pass

    weights = lr.structures.Hankel(41).multiplicity
    result = lr.solve("hankel", "identity", Child(*arguments), np.cos(0.5 * np.arange(41)), weights=weights, tol=1e-6)
    assert result.singular_values[0] == pytest.approx(5, abs=0.01)
    assert result.solver == "fixed_point" and not result.certified and not result.convex
