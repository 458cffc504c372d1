"""The default solver at a given rank, on structures whose optimum is known, and what it says of its answer."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import lrframe as lr
from lrframe.engine.shifts import find_shifts, shift_axes
from lrframe.structures import Basis, GeneralHankel, Hankel, IndexPattern, Matrix, Multichannel

from problems import matrix_rank

FREQUENCIES = np.array([0.5, 1.3, 2.2])


def tones(size, noise, seed=0):
    truth = np.cos(np.outer(np.arange(size), FREQUENCIES) + np.arange(3)) @ [1, 0.9, 0.8]
    return truth + noise * np.random.default_rng(seed).standard_normal(size)


def shuffled(size, rows=None):
    """A Hankel structure that the engine cannot recognise, and the sample that each of its cells holds."""
    cells = np.random.default_rng(1).permutation(size)
    return IndexPattern(cells[(Hankel(size, rows) @ np.arange(float(size))).astype(int)]), np.argsort(cells)


def solve(structure, data, rank, **options):
    return lr.solve(structure, "identity", "fixed_rank", data, rank=rank, **options)


@pytest.mark.parametrize(
    ("size", "rows"),
    [(61, None), (301, None), (401, 7), (401, 395), (401, 9)],
    ids=["direct", "gradients", "banded", "tall", "redundant"],
)
@pytest.mark.parametrize("gaps", [False, True])
def test_each_kind_of_move_reaches_the_best_sum_of_exponentials(size, rows, gaps):
    data, (structure, samples) = tones(size, 0.05), shuffled(size, rows)
    if gaps:
        data[5::11] = np.nan
    result = solve(structure, data[samples], 6)
    assert result.converged and matrix_rank(structure, result.generator.values) == 6
    assert_allclose(result.generator, lr.fit(data, 6).fitted.values[samples], atol=1e-7)


def test_a_long_record_with_a_short_window_converges():
    data = tones(3000, 0.2)
    result = solve("hankel", data, 6, rows=40)
    assert result.converged
    assert_allclose(result.generator, lr.fit(data, 6).fitted, atol=1e-8)


def test_a_structure_without_that_rank_gives_the_next_below():
    """A skew-symmetric matrix has an even rank, and its truncated SVD is skew-symmetric."""
    rng, unit = np.random.default_rng(0), np.eye(6)
    basis = Basis([np.outer(unit[i], unit[j]) - np.outer(unit[j], unit[i]) for i in range(6) for j in range(i)])
    data = rng.standard_normal(15)
    left, values, right = np.linalg.svd(basis @ data)
    result = solve(basis, data, 3)
    assert result["rank"] == 2
    assert_allclose(result.matrix, (left[:, :2] * values[:2]) @ right[:2], atol=1e-8)


def test_a_structure_with_no_matrix_of_low_rank_gives_zero():
    rng = np.random.default_rng(0)
    result = solve(Basis(rng.standard_normal((4, 6, 6))), rng.standard_normal(4), 2)
    assert result["rank"] == 0 and not result.generator.any() and result.reason.startswith("doubtful")


@pytest.mark.parametrize(
    ("seen", "spread", "kind"), [(0.3, 1, float), (0.1, 1, float), (0.3, 1e4, float), (0.3, 1, complex)]
)
def test_plain_completion(seen, spread, kind):
    rng = np.random.default_rng(0)
    left, right = (rng.standard_normal((n, 6)).view(kind)[:, :3] for n in (100, 80))
    truth = (left * spread ** -np.linspace(0, 1, 3)) @ right.T
    mask = (rng.random(truth.shape) < seen) | (np.add.outer(np.arange(100), np.arange(80)) % 19 == 0)  # none is bare
    result = solve("matrix", np.where(mask, truth, np.nan), 3)
    assert_allclose(result.generator, truth, atol=1e-6)


def test_a_matrix_seen_through_random_projections():
    rng = np.random.default_rng(0)
    truth, projections = rng.standard_normal((12, 2)) @ rng.standard_normal((2, 10)), rng.standard_normal((80, 120))
    result = lr.solve(Matrix((12, 10)), projections, "fixed_rank", projections @ truth.ravel(), rank=2)
    assert_allclose(result.generator, truth, atol=1e-7)


@pytest.mark.parametrize("weights", [1e-9, 1.0, 1e9])
def test_the_certificate_ignores_the_scale_of_the_weights(weights):
    result = solve("hankel", tones(257, 0.3), 6, weights=weights)
    assert result.certified and result.gap == 0 and result.solver == "tangent"


@pytest.mark.filterwarnings("ignore:The misfit is far:lrframe.FitWarning")
@pytest.mark.parametrize("size", [41, 161])  # by a dense SVD, and by Lanczos
def test_the_gap_of_a_wrong_valley_covers_the_better_one(size):
    t = np.arange(size)
    strong, weak = np.exp(0.7j * t), 0.9 * np.exp(-1.9j * t)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lr.ConvergenceWarning)
        wrong = solve("hankel", strong + weak, 1, start=weak, max_iter=40)  # too few steps for a second start
    best = solve("hankel", strong + weak, 1)
    loss = float((abs(wrong.residual) ** 2).sum() - (abs(best.residual) ** 2).sum())
    assert wrong.converged and not wrong.certified and 0.1 * size < loss <= wrong.gap
    assert wrong.reason.startswith("doubtful")


def test_the_dual_balances_the_residual_and_is_orthogonal_to_the_fit():
    structure, data = Hankel(41, 15), tones(41, 0.1)
    result = solve(structure, data, 6, weights=3.0)
    normal = (result.dual - result.matrix).values
    assert_allclose(structure.rmatvec(normal.ravel()), 3 * result.residual, atol=1e-7)
    assert_allclose(normal @ result.matrix.values.T, 0, atol=1e-9)
    assert_allclose(result.dual_singular_values, np.linalg.svd(result.dual, compute_uv=False))


def test_the_reason_tells_unproved_from_doubtful_from_poor():
    data = np.where(np.arange(301) % 7 == 3, np.nan, tones(301, 0.1))
    with warnings.catch_warnings():
        warnings.simplefilter("error", lr.FitWarning)
        assert "doubtful" not in solve("hankel", data, 6).reason
        assert solve("hankel", data, 8).reason.startswith("doubtful: the residual holds")
    with pytest.warns(lr.FitWarning, match="far above what the data allow"):
        assert solve("hankel", data, 4, weights=np.linspace(1, 2, 301)).reason.startswith("doubtful: the misfit")


def test_the_papers_iteration_warns_of_a_wrong_valley():
    data = np.where(np.arange(301) % 7 == 3, np.nan, tones(301, 0.1))
    start = np.cos(np.outer(np.arange(301), FREQUENCIES[1:]) + np.array([1, 2])) @ [0.9, 0.8]
    with pytest.warns(lr.FitWarning, match="far above"):
        solve("hankel", data, 4, method="fixed_point", start=start, weights=Hankel(301).multiplicity * 1.1, tol=1e-6)


def test_running_out_of_steps_says_that_the_rank_was_not_reached():
    structure, samples = shuffled(101)
    with pytest.warns(lr.ConvergenceWarning, match="No structured matrix of rank 6 was reached in 2 steps"):
        result = solve(structure, tones(101, 0.3)[samples], 6, max_iter=2)
    assert result.iterations == 2 and not result.certified and result.singular_values[6] > 0


@pytest.mark.parametrize(
    ("structure", "axes", "only_modes"),
    [
        (Hankel(20, 6), (0,), True),
        (IndexPattern(linalg.toeplitz(np.arange(5, 12), np.arange(5, -1, -1))), (0,), True),
        (IndexPattern(np.add.outer(np.arange(6), np.arange(0, 12, 2))), (0,), False),
        (Multichannel((3, 20)), (1,), True),
        (GeneralHankel((3, 3), (1, 9)), (1,), True),
        (GeneralHankel((3, 3), (5, 4)), (0, 1), False),
    ],
)
def test_shift_invariance_is_found_by_probing(structure, axes, only_modes):
    assert shift_axes(structure) == axes
    assert find_shifts(structure).admit_only_modes(2) == only_modes


@pytest.mark.parametrize("structure", [Matrix((4, 5)), shuffled(21)[0], IndexPattern(linalg.circulant(np.arange(6)))])
def test_other_structures_are_not_taken_for_shift_invariant(structure):
    assert shift_axes(structure) == ()
