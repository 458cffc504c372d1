"""Partial decompositions, against the full one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lrframe.engine.fixed_point.shrinkage import Shrinkage
from lrframe.penalties import FixedRank, RankEnvelope

import literal


def with_values(shape, values, seed=0):
    rng = np.random.default_rng(seed)
    U, V = (np.linalg.qr(rng.standard_normal((n, len(values), 2)) @ [1, 1j])[0] for n in shape)
    return (U * values) @ V.conj().T


@pytest.mark.parametrize("shape", [(120, 130), (130, 120), (40, 900), (900, 40)])
@pytest.mark.parametrize(
    "values",
    [[9, 8, 7, 0.1], np.linspace(30, 5, 25), [1e10, 5, 1.5, 0.5], np.linspace(1.3, 0.7, 40)],
    ids=["few", "more than the first block", "wide spread", "no gap"],
)
@pytest.mark.parametrize("real", [False, True])
def test_matches_the_full_decomposition(shape, values, real):
    Z = with_values(shape, values)
    Z = np.ascontiguousarray(Z.real) if real else Z
    shrinkage = Shrinkage(RankEnvelope(1.0), 2.0, 1.0, shape, partial=True)
    expected = Z - literal.shrink(Z, 2, 1.0)
    for _ in range(2):  # cold, then warm
        assert_allclose(shrinkage(Z, 1e-13), expected, atol=1e-12 * max(values), rtol=0)
    assert shrinkage.confirm(Z, 1e-12)


def test_a_value_hidden_from_the_warm_start_is_caught():
    Z = np.diag(np.r_[9.0, np.linspace(0.5, 0.1, 59)])
    shrinkage = Shrinkage(RankEnvelope(1.0), 2.0, 1.0, Z.shape, partial=True)
    shrinkage._decomposer._pause = 1  # a full SVD, whose vectors are exact
    shrinkage(Z, 1e-12)
    Z[-1, -1] = 5
    assert shrinkage(Z, 1e-12)[-1, -1] == 0
    assert not shrinkage.confirm(Z, 1e-10)
    assert shrinkage(Z, 1e-12)[-1, -1] == pytest.approx(2.5)


@pytest.mark.parametrize("weight", [0.5, 1.0, 1.3, 5.0])
def test_the_envelope_shrinks_to_its_minimiser(weight):
    penalty, grid = RankEnvelope(1.0), np.linspace(0, 3, 3001)
    s = np.array([2.5, 1.2, 0.9, 0.5, 0.1])
    cost = np.array([penalty.value(np.array([x])) for x in grid])
    assert_allclose(penalty.shrink(s, weight), [grid[np.argmin(cost + weight * (grid - x) ** 2)] for x in s], atol=1e-3)


def test_the_spectral_filter_is_a_self_adjoint_operator():
    Z = with_values((5, 7), [4, 3, 1])
    U, s, Vh = np.linalg.svd(Z, full_matrices=False)
    action = FixedRank(2).spectral_filter(U, s, 2.0, Z.shape)
    assert_allclose(action @ Z, (U[:, :2] * s[:2]) @ Vh[:2], atol=1e-13)
    assert_allclose(action.H.todense(), action.todense().conj().T, atol=1e-13)
