"""The certificate of `solve`, against searches that know nothing of it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import lrframe as lr
from lrframe.engine.certificate.bound import certify
from lrframe.engine.point import Point
from lrframe.engine.problem import Problem
from lrframe.measurements import Identity
from lrframe.penalties import FixedRank
from lrframe.structures import Hankel, IndexPattern

import literal


def best_rank_one_misfit(f, mu):
    """Search every real Hankel matrix of rank one: a[k] = c·cos(t)^(n−1−k)·sin(t)^k."""
    k = np.arange(f.size)

    def misfit(t):
        t = np.asarray(t)[..., None]
        a = np.cos(t) ** k[::-1] * np.sin(t) ** k
        return mu @ f**2 - (a @ (mu * f)) ** 2 / (a**2 @ mu)

    grid = np.linspace(0, np.pi, 2000)
    t = grid[misfit(grid).argmin()]
    return minimize_scalar(misfit, bounds=(t - 2e-3, t + 2e-3), options={"xatol": 1e-12}).fun


@pytest.mark.slow
def test_exhaustive_search_never_beats_a_certified_fit():
    rng, certified = np.random.default_rng(0), 0
    for _ in range(80):
        f = rng.uniform(-1.2, 1.2) ** np.arange(7) + rng.choice([0.05, 0.3, 1]) * rng.standard_normal(7)
        mu = literal.multiplicity(7) * rng.uniform(1, 3, 7)
        result = lr.solve("hankel", "identity", "fixed_rank", f, weights=mu, rank=1)
        if result.certified:
            certified += 1
            assert mu @ result.residual.values**2 == pytest.approx(best_rank_one_misfit(f, mu), rel=1e-7)
        else:
            assert result.reason
    assert 20 < certified < 80


def test_gap_bounds_the_gain_where_the_optimum_is_known():
    """On diagonal matrices the rank counts the non-zero cells, and each cell is a problem to itself."""
    rng, seen = np.random.default_rng(1), set()
    structure = IndexPattern(np.diag(np.arange(1, 5)) - 1)
    for _ in range(60):
        f, mu = rng.standard_normal(4), rng.uniform(1.2, 3, 4)
        result = lr.solve(structure, "identity", "rank_envelope", f, weights=mu, tau=1)
        gain = int(result["rank"]) + mu @ result.residual.values**2 - np.minimum(mu * f**2, 1).sum()
        assert gain <= result.gap + 1e-8
        assert not result.certified or gain < 1e-8
        seen.add(bool(result.certified))
    assert seen == {True, False}


def test_a_stationary_point_that_is_not_the_best_is_refused():
    f = np.array([3.0, 2.0])
    problem = Problem(IndexPattern([[0, -1], [-1, 1]]), Identity(2), FixedRank(1), f)
    verdict = certify(problem, lambda: Point.at(problem, np.array([0, 2.0]) / problem.unit, 1), 1)
    assert verdict.reason and verdict.gap == pytest.approx(9 - 4)


@pytest.mark.filterwarnings("ignore:The misfit is far:lrframe.FitWarning")
@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_a_loose_tolerance_proves_nothing(tol):
    result = lr.approximate(literal.hankel(literal.four_modes(81, snr=20)), rank=4, tol=tol, method="fixed_point")
    assert result.converged and not result.certified and "lower tol" in result.reason


@pytest.mark.parametrize("snr", [None, 200, 140, 80, 20])
@pytest.mark.parametrize("weights", [41.0, 2 * literal.multiplicity(81)], ids=["l2", "frobenius"])
def test_certified_at_any_small_noise(snr, weights):
    result = lr.solve("hankel", "identity", "fixed_rank", literal.four_modes(81, snr), weights=weights, rank=4)
    assert result.certified and result["rank"] == 4 and result.reason == ""


def test_convexity_is_decided_at_the_boundary():
    beta = literal.multiplicity(9)
    for factor, convex in [(1, True), (1 - 1e-9, False)]:
        assert Problem(Hankel(9), Identity(9), FixedRank(1), np.ones(9), factor * beta).convex is convex


@pytest.mark.parametrize(("size", "samples"), [(15, 40), (15, 9), (401, 60)])
def test_q_and_curvature_match_a_dense_computation(size, samples):
    G = np.random.default_rng(2).standard_normal((samples, size))
    problem = Problem(Hankel(size), G, FixedRank(1), np.ones(samples), 3.0)
    scaled = G / np.sqrt(literal.multiplicity(size))
    values = np.linalg.eigvalsh(3 * scaled.T @ scaled)
    assert values[-1] * (1 - 1e-12) <= problem.q <= values[-1] * 1.021
    assert_allclose(problem.curvature.least, values[0], atol=1e-10)
    assert problem.convex == (values[0] >= 1)
