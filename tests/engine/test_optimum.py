"""With nothing but the rank, `solve` ends at that rank and at the optimum. benchmarks/optimum.py has the long runs.

A solver that is right 95 % of the time meets each count here with a probability above 99 %.
"""

from functools import cache

import numpy as np
import pytest

import lrframe as lr
from lrframe.structures import Hankel, IndexPattern

import problems
from problems import MEASUREMENTS, MISFIT_TOLERANCE, RANK, SAMPLES, STRUCTURES

pytestmark = pytest.mark.filterwarnings("ignore::lrframe.ConvergenceWarning")  # the counts allow for a few failures
TEXTBOOK = problems.Problem(Hankel(9, 6), np.array([3.0, 4, 2, 1, 5, 6, 7, 1, 2]), Hankel(9, 6).multiplicity, 3)


def solved(problem):
    result = lr.solve(
        problem.structure, "identity", "fixed_rank", problem.data, weights=problem.weights, rank=problem.rank
    )
    assert result["rank"] <= problem.rank
    assert problems.matrix_rank(problem.structure, result.generator.values) <= problem.rank
    return result


@cache
def measured_misfit(kind, seed, weight=1.0, gain=1.0):
    """The misfit over the truth's."""
    problem = problems.measured_problem(kind, seed).scaled(gain)
    result = lr.solve("hankel", problem.measurement, "fixed_rank", problem.data, weights=weight, rank=RANK)
    assert result["rank"] <= RANK and problems.matrix_rank(Hankel(SAMPLES), result.generator.values) <= RANK
    ratio = problem.misfit(result.generator) / problem.misfit(problem.truth)
    assert ratio <= 1 or not result.certified
    return ratio


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_the_search_agrees_with_eckart_and_young(imaginary):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((4, 7)) + imaginary * rng.standard_normal((4, 7))
    rows, columns = rng.uniform(0.3, 3, (4, 1)), rng.uniform(0.3, 3, 7)
    problem = problems.Problem(IndexPattern(np.arange(28).reshape(4, 7)), matrix.ravel(), np.ravel(rows * columns), 3)
    least = np.linalg.svd(np.sqrt(rows * columns) * matrix, compute_uv=False)[-1]
    assert problems.kernel_search(problem) == pytest.approx(least**2, rel=1e-10)


def test_the_textbook_example_reaches_its_optimum():
    optimum = problems.kernel_search(TEXTBOOK._replace(structure=Hankel(9, 4)))
    assert optimum == pytest.approx(3.76135**2, rel=1e-6)
    assert TEXTBOOK.misfit(solved(TEXTBOOK).generator) == pytest.approx(optimum, rel=MISFIT_TOLERANCE)


@pytest.mark.slow
def test_small_problems_reach_the_misfit_of_a_kernel_search():
    missed, certified = [], 0
    for kind in STRUCTURES:
        for seed in range(10):
            problem = problems.small_problem(kind, seed)
            result = solved(problem)
            certified += bool(result.certified)
            if problem.misfit(result.generator) > (1 + MISFIT_TOLERANCE) * problems.kernel_search(problem):
                assert not result.certified and result.reason, (kind, seed)
                missed.append((kind, seed))
    assert len(missed) <= 6, missed
    assert certified


@pytest.mark.slow
@pytest.mark.parametrize("kind", STRUCTURES)
@pytest.mark.parametrize(("weight", "unit"), [(1e-8, 1), (1e8, 1), (1, 1e-8), (1, 1e8)])
def test_a_small_problem_does_not_depend_on_scale(kind, weight, unit):
    problem = problems.small_problem(kind, 1)
    plain = solved(problem)
    scaled = solved(problem._replace(data=unit * problem.data, weights=weight * problem.weights))
    assert problem.misfit(scaled.generator / unit) == pytest.approx(problem.misfit(plain.generator), rel=1e-6)
    assert scaled.certified == plain.certified


@pytest.mark.slow
def test_measured_problems_fit_as_well_as_the_truth():
    missed = {kind: [seed for seed in range(4) if measured_misfit(kind, seed) > 1] for kind in MEASUREMENTS}
    counts = [len(seeds) for seeds in missed.values()]
    assert sum(counts) <= 4 and max(counts) <= 2, missed


@pytest.mark.parametrize("kind", ["kept", "blur", "stacked"])
@pytest.mark.parametrize(("weight", "gain"), [(1e-8, 1e-8), (1e8, 1e-3), (1e-3, 1e8)])
def test_a_measured_problem_does_not_depend_on_scale(kind, weight, gain):
    assert measured_misfit(kind, 0, weight, gain) == pytest.approx(measured_misfit(kind, 0), rel=1e-6)
