"""A penalty far weaker than the weights takes short steps, which must not pass for convergence."""

import numpy as np
import pytest

import lrframe as lr
from lrframe.penalties import LogDet, NuclearNorm

TRUTH = np.cos(0.4 * np.arange(41))
GAPPY = np.where(abs(np.arange(41) - 20) < 4, np.nan, TRUTH)


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("penalty", [LogDet(1e-9, 1e-2), LogDet(1e-20, 1e-2), NuclearNorm(1e-10)], ids=repr)
def test_unfilled_gaps_are_not_converged(penalty, accelerate):
    with pytest.warns(lr.ConvergenceWarning):
        result = lr.solve(
            "hankel", "identity", penalty, GAPPY, weights=21, method="fixed_point", max_iter=300, accelerate=accelerate
        )
    assert not result.converged
    assert result.residual_history[-1] > 1e-10


@pytest.mark.parametrize("penalty", [LogDet(1e-9, 1e-2), LogDet(1e-20, 1e-2), NuclearNorm(1e-10)], ids=repr)
def test_the_default_fills_them_by_reweighting(penalty):
    result = lr.solve("hankel", "identity", penalty, GAPPY, weights=21)
    assert result.converged and result.solver == "reweighted"
    assert abs(result.generator - TRUTH).max() < 1e-2


def test_a_weak_penalty_converges_without_gaps():
    assert lr.solve("hankel", "identity", LogDet(1e-9, 1e-2), TRUTH).converged


def test_a_moderate_penalty_fills_the_gaps():
    result = lr.solve("hankel", "identity", LogDet(1e-2, 1e-1), GAPPY)
    assert result.converged
    assert abs(result.generator - TRUTH).max() < 1e-2
