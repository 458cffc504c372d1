"""The engine against the paper's theorems, transcribed literally, and against a semidefinite programme."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lrframe as lr
from lrframe.engine.fixed_point.iteration import iterate
from lrframe.engine.problem import Problem
from lrframe.measurements import Identity
from lrframe.penalties import FixedRank, RankEnvelope
from lrframe.structures import Hankel

import literal
from signals import TWENTY

RULES = [{"tau": 3.0}, {"rank": 2}]


def series(size, seed=0, noise=0.3, real=False):
    rng, x = np.random.default_rng(seed), np.arange(size)
    signal = np.exp(0.9j * x) + (0 if real else 0.8 * np.exp((-0.02 - 1.7j) * x))
    values = signal + noise * (rng.standard_normal((size, 2)) @ [1, 1j])
    return values.real if real else values


def penalty(rule):
    return RankEnvelope(**rule) if "tau" in rule else FixedRank(**rule)


def assert_same_steps(problem, iterates, steps=25):
    seen = []
    last = iterate(problem, tol=0, max_iter=steps, accelerate=False, callback=lambda i, a, r: seen.append(a))
    expected = list(itertools.islice(iterates, steps))
    for generator, (_, A) in zip(seen, expected, strict=True):
        assert_allclose(literal.hankel(generator, len(A)), A, atol=1e-11)
    assert_allclose(last.dual, expected[-1][0], atol=1e-11)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("q", [1.2, 2, 7])
@pytest.mark.parametrize(("rows", "real"), [(31, False), (20, True), (45, False), (4, False), (58, False)])
def test_basic_theorem_step_by_step(rule, q, rows, real):
    f = series(61, real=real)
    problem = Problem(Hankel(61, rows), Identity(61), penalty(rule), f, q * literal.multiplicity(61, rows), q)
    assert_same_steps(problem, literal.basic(literal.hankel(f, rows), q, **rule))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("q", [12, 20, 50])
def test_weighted_corollary_step_by_step(rule, q):
    f, mu = series(31), np.random.default_rng(1).uniform(4, 12, 31)
    mu[[3, 17]] = 0
    problem = Problem(Hankel(31), Identity(31), penalty(rule), np.where(mu > 0, f, np.nan), mu, q)
    assert_same_steps(problem, literal.weighted(f, mu, q, **rule))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("factor", [1, 1.5, 4])
def test_general_theorem_step_by_step(rule, factor):
    rng = np.random.default_rng(2)
    G, mu = rng.standard_normal((18, 15, 2)) @ [1, 1j], rng.uniform(0.5, 1, 18)
    f = G @ series(15)
    lift = np.array([literal.hankel(cell).ravel() for cell in np.eye(15)]).T
    M = np.sqrt(mu)[:, None] * G @ np.linalg.pinv(lift)
    q = factor * np.linalg.norm(M, 2) ** 2
    problem = Problem(Hankel(15), G, penalty(rule), f, mu, q)
    assert_same_steps(problem, literal.general(M / q**0.5, np.sqrt(mu / q) * f, (8, 8), q, **rule))


def semidefinite_minimiser(f, mu, tau):
    """R_τ(A) + ‖A‖² is the least tr(A* P⁻¹ A) + τ² tr P over 0 ⪯ P ⪯ I."""
    n, kind = (len(f) + 1) // 2, {"hermitian": True} if np.iscomplexobj(f) else {"symmetric": True}
    real = cp.real if np.iscomplexobj(f) else lambda x: x
    a, block = cp.Variable(len(f), complex=np.iscomplexobj(f)), cp.Variable((2 * n, 2 * n), **kind)
    P, T = block[:n, :n], block[n:, n:]
    constraints = [block >> 0, np.eye(n) - P >> 0, *(block[i, n:] == a[i : i + n] for i in range(n))]
    rest = cp.sum_squares(cp.multiply(np.sqrt(mu - literal.multiplicity(len(f))), a))
    objective = real(cp.trace(T) + tau**2 * cp.trace(P) - 2 * (mu * f.conj()) @ a) + rest
    cp.Problem(cp.Minimize(objective), constraints).solve(cp.SCS, eps=1e-10, max_iters=200_000)
    return a.value


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("weights", [2 * literal.multiplicity(9), np.full(9, 6.0)], ids=["frobenius", "l2"])
@pytest.mark.parametrize(("tau", "on_tau"), [(2.2, False), (0.8, True)])
def test_agrees_with_semidefinite_programme(real, weights, tau, on_tau):
    f = series(9, seed=1, noise=0.25, real=real) * (1.5 if real else 1)
    result = lr.solve("hankel", "identity", "rank_envelope", f, weights=weights, tau=tau)
    between = (result.singular_values > 1e-6) & (result.singular_values < tau)
    assert between.any() == on_tau
    assert_allclose(result.dual_singular_values[between], tau)
    assert bool(result.certified) != on_tau
    assert_allclose(result.generator, semidefinite_minimiser(f, weights, tau), atol=1e-7, rtol=0)


@pytest.mark.parametrize("tau", [2.5, 3.5, 8.0])
def test_singular_values_of_the_solution_and_its_dual(tau):
    result = lr.approximate(literal.hankel(series(41)), tau=tau)
    U, w, Vh = np.linalg.svd(result.dual.values)
    A = U.conj().T @ result.matrix.values @ Vh.conj().T
    above, below = w > tau * (1 + 1e-7), w < tau * (1 - 1e-7)
    on = ~above & ~below
    assert above.any() and below.any() and on.any() == (tau < 8)
    assert np.linalg.norm(A[np.ix_(on, on)], 2) <= tau if on.any() else result.certified
    A[np.ix_(on, on)] = 0
    assert_allclose(A, np.diag(np.where(above, w, 0)), atol=1e-6)
    assert_allclose(result.dual_singular_values, w, atol=1e-8)
    assert_allclose(result.singular_values, np.linalg.svd(result.matrix, compute_uv=False), atol=1e-7)


@pytest.mark.parametrize("norm", ["frobenius", "l2"])
def test_acceleration_reaches_the_literal_answer_in_far_fewer_steps(norm):
    f, beta = literal.four_modes(81, snr=20), literal.multiplicity(81)
    mu = 2 * beta if norm == "frobenius" else np.full(81, beta.max())
    _, A, steps = literal.run(literal.weighted(f, mu, (mu / beta).max(), rank=4))
    result = lr.solve("hankel", "identity", "fixed_rank", f, weights=mu, rank=4, method="fixed_point")
    assert_allclose(result.matrix, A, atol=1e-7)
    assert result.certified and result.iterations < steps / 2


@pytest.mark.parametrize("constant", [False, True])
@pytest.mark.parametrize("method", ["fixed_point", "auto"])
def test_twenty_samples_give_the_signal_back(constant, method):
    signal, cells = literal.four_modes(), TWENTY
    beta = literal.multiplicity(257)[cells]
    weights = beta.max() if constant else 2 * beta
    options = {"cells": cells, "weights": weights, "tol": 1e-14, "method": method}
    result = lr.solve(Hankel(257), "restriction", FixedRank(4), signal[cells], **options)
    assert np.linalg.norm(result.generator - signal) < 1e-11 * np.linalg.norm(signal)
    assert not result.convex and not result.certified and np.isnan(result.gap)
