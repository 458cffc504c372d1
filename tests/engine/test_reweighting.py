"""Reweighting against CVXPY, a general minimiser and the fixed-point iteration."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import lrframe as lr
from lrframe.penalties import LogDet, NuclearNorm
from lrframe.structures import Basis, Hankel


def reweighted(*parts, **options):
    return lr.solve(*parts, method="reweighted", **options)


def noisy(size, is_complex=False):
    rng, t = np.random.default_rng(0), np.arange(size)
    values = 3 * np.exp(0.7j * t) + 0.3 * rng.standard_normal((size, 2)) @ [1, 1j]
    return values if is_complex else values.real


def objective(a, structure, penalty, data):
    return penalty.value(np.linalg.svd(structure @ a, compute_uv=False)) + np.nansum(abs(a - data) ** 2)


@pytest.mark.parametrize("method", ["fixed_point", "reweighted"])
@pytest.mark.parametrize("is_hankel", [True, False])
def test_the_nuclear_norm_matches_cvxpy(method, is_hankel):
    rng = np.random.default_rng(2)
    structure = Hankel(11, 7) if is_hankel else Basis(rng.standard_normal((11, 4, 5)))
    measurement = rng.standard_normal((9, 11))
    data, a = measurement @ noisy(11), cp.Variable(11)
    matrix = cp.reshape(structure.todense() @ a, structure.dimsd, order="C")
    cp.Problem(cp.Minimize(4 * cp.normNuc(matrix) + cp.sum_squares(measurement @ a - data))).solve("SCS", eps=1e-9)
    result = lr.solve(structure, measurement, "nuclear", data, strength=4, method=method)
    assert result.convex and result.converged
    assert_allclose(result.generator, a.value, atol=1e-5)


@pytest.mark.parametrize("penalty", [NuclearNorm(1.0), NuclearNorm(100.0), LogDet(0.5, 1.0)], ids=repr)
@pytest.mark.parametrize(("rows", "is_complex"), [(11, False), (5, True), (15, True)])
def test_the_methods_agree_on_convex_problems(penalty, rows, is_complex):
    parts = Hankel(21, rows), "identity", penalty, noisy(21, is_complex)
    fixed, result = lr.solve(*parts), reweighted(*parts)
    assert result.convex and set(result.variables) == set(fixed.variables)
    assert_allclose(result.generator, fixed.generator, atol=1e-6)
    assert_allclose(result.singular_values, fixed.singular_values, atol=1e-6)
    assert result["rank"] == fixed["rank"]
    assert lr.solve(*parts, start=result).iterations < max(fixed.iterations, 5)


def test_log_det_matches_a_general_minimiser():
    data, structure, penalty = noisy(13), Hankel(13), LogDet(0.5, 1.0)
    found = minimize(objective, data, (structure, penalty, data), jac="3-point", tol=1e-9)
    assert_allclose(reweighted(structure, "identity", penalty, data).generator, found.x, atol=1e-6)


@pytest.mark.parametrize("accelerate", [True, False])
def test_a_gap_is_filled_and_the_objective_never_rises(accelerate):
    t = np.arange(90)
    truth = np.cos(0.3 * t) + 0.6 * np.sin(1.3 * t)
    data = np.where((abs(t - 40) < 10) | (t % 7 == 3), np.nan, truth)
    structure, penalty, seen = Hankel(90), LogDet(1e-4, 1e-2), []
    result = reweighted(
        structure, "identity", penalty, data, accelerate=accelerate, callback=lambda *step: seen.append(step)
    )
    assert_allclose(result.generator, truth, atol=1e-3)
    assert np.diff([objective(a, structure, penalty, data) for _, a, _ in seen]).max() < 1e-14
    assert [(k, r) for k, _, r in seen] == list(enumerate(result.residual_history.values, 1))
    assert reweighted(structure, "identity", penalty, data, start=result).iterations <= 2


@pytest.mark.parametrize("start", [np.zeros(21), np.cos(2.0 * np.arange(21))])
def test_a_start_of_low_rank_is_not_mistaken_for_the_answer(start):
    parts = "hankel", "identity", NuclearNorm(1.0), noisy(21)
    assert_allclose(reweighted(*parts, start=start, tol=1e-8).generator, lr.solve(*parts).generator, atol=1e-5)


@pytest.mark.parametrize("scale", [0.0, 1e-60, 1e60])
def test_the_answer_scales_with_the_data(scale):
    expected = reweighted("hankel", "identity", NuclearNorm(1), noisy(15)).generator
    result = reweighted("hankel", "identity", NuclearNorm(scale or 1), scale * noisy(15))
    assert_allclose(result.generator, scale * expected, atol=1e-7 * scale)


def test_running_out_of_steps_is_reported():
    with pytest.warns(lr.ConvergenceWarning):
        result = reweighted("hankel", "identity", NuclearNorm(1), noisy(15), max_iter=3)
    assert not result.converged and result.iterations == 3


def test_mistakes_are_explained():
    parts = "hankel", "identity", "fixed_rank", noisy(9)
    with pytest.raises(ValueError, match=r"FixedRank cannot be reweighted.*fixed_point"):
        reweighted(*parts, rank=2)
    with pytest.raises(ValueError, match="Leave it out"):
        reweighted(*parts, rank=2, q=3)
    with pytest.raises(ValueError, match="method must be"):
        lr.solve(*parts, rank=2, method="irls")


@pytest.mark.parametrize("penalty", [NuclearNorm(1.0), LogDet(0.5, 1.0)], ids=repr)
@pytest.mark.parametrize("rows", [6, 55])
def test_a_loose_tolerance_is_met_on_an_oblong_matrix(penalty, rows):
    parts = Hankel(60, rows), "identity", penalty, noisy(60, True)
    exact, rough = reweighted(*parts), reweighted(*parts, tol=1e-4)
    assert rough.converged
    assert_allclose(rough.generator, exact.generator, atol=3e-3)
    assert_allclose(rough.singular_values, exact.singular_values, atol=1e-3 * exact.singular_values.values[0])
