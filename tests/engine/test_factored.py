"""The paper's step from two products, against the step on the whole matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lrframe as lr
from lrframe.engine.fixed_point.dense import DenseSteps
from lrframe.engine.fixed_point.factored import FactoredSteps
from lrframe.engine.problem import Problem
from lrframe.measurements import Identity
from lrframe.penalties import FixedRank, NuclearNorm, RankEnvelope
from lrframe.structures import Hankel


class Formed(Hankel):
    """A redefined map loses the inherited products."""

    def _matvec(self, x):
        return super()._matvec(x)


class NeverFormed(lr.Structure):
    """The two products and nothing else: not even a multiplicity."""

    def __init__(self, size, cells=None):
        self.hankel, self.cells = Hankel(size), np.arange(size) if cells is None else cells
        super().__init__(dims=(size,), dimsd=self.hankel.dimsd)

    def _matvec(self, x):
        raise AssertionError("the matrix was formed")

    _rmatvec = _matvec

    def operator(self, generator):
        return self.hankel.operator(generator[self.cells])

    def adjoint_outer(self, left, right):
        return self.hankel.adjoint_outer(left, right)[np.argsort(self.cells)]


def record(size, real=True, missing=0.0):
    rng, t = np.random.default_rng(size), np.arange(size)
    truth = np.exp(0.3j * t) + 0.7 * np.exp((0.8j - 1 / size) * t)
    data = truth + 0.1 * rng.standard_normal(2 * size).view(complex)
    data[rng.random(size) < missing] = np.nan
    return (truth.real, data.real) if real else (truth, data)


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("penalty", [FixedRank(4), RankEnvelope(15.0), NuclearNorm(60.0)], ids=repr)
def test_each_step_is_the_dense_one(penalty, real):
    structure, data = Hankel(301, 140), record(301, real, 0.1)[1]
    penalty = FixedRank(2) if isinstance(penalty, FixedRank) and not real else penalty
    problem = Problem(structure, Identity(301), penalty, data, 2 * structure.multiplicity)
    forms = DenseSteps(problem, partial=False), FactoredSteps(problem, 8)
    states = [form.state(problem.descent(0 * problem.target), None) for form in forms]
    for _ in range(10):
        dense, factored = (form.advance(state, 1e-13) for form, state in zip(forms, states, strict=True))
        assert_allclose(factored.generator, dense.generator, atol=1e-10)
        assert 0.5 < factored.length / dense.length < 2
        states = [dense.image, factored.image]
    assert_allclose(factored.dual().dense(), dense.dual().dense(), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("real", "missing"), [(True, 0), (False, 0), (True, 0.4)])
@pytest.mark.parametrize("penalty", [None, RankEnvelope(80.0), NuclearNorm(140.0)], ids=repr)
def test_the_fixed_point_is_the_dense_one(penalty, real, missing):
    data, penalty = record(1201, real, missing)[1], penalty or FixedRank(4 if real else 2)
    options = {"weights": 2 * Hankel(1201).multiplicity, "method": "fixed_point"}
    factored, dense = (lr.solve(kind(1201), "identity", penalty, data, **options) for kind in (NeverFormed, Formed))
    assert_allclose(factored.generator, dense.generator, atol=1e-8, rtol=0)
    assert factored["rank"] == dense["rank"] and factored.certified == dense.certified


def test_a_penalty_that_keeps_many_values_moves_on_to_the_whole_matrix():
    data, weights = record(601)[1], 2 * Hankel(601).multiplicity
    options = {"weights": weights, "strength": 10.0, "method": "fixed_point", "tol": 1e-4}
    found, dense = (lr.solve(kind(601), "identity", "nuclear", data, **options) for kind in (Hankel, Formed))
    assert found["rank"] > 20
    assert_allclose(found.generator, dense.generator, atol=1e-3)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("missing", [0, 0.5])
def test_the_default_needs_only_the_products(shuffled, missing):
    size = 2001
    data = record(size, missing=missing)[1]
    cells = np.random.default_rng(0).permutation(size) if shuffled else np.arange(size)
    result = lr.solve(NeverFormed(size, cells), "identity", "fixed_rank", data[np.argsort(cells)], rank=4)
    assert_allclose(result.generator.values[cells], lr.fit(data, 4).fitted, atol=1e-8)
    assert result.converged and bool(result.certified) == (not missing)


def test_products_that_disagree_are_refused():
    class Doubled(NeverFormed):
        def adjoint_outer(self, left, right):
            return 2 * super().adjoint_outer(left, right)

    class Miscounted(NeverFormed):
        multiplicity = np.ones(2001)

    with pytest.raises(ValueError, match=r"products of the structure Doubled disagree"):
        lr.solve(Doubled(2001), "identity", "fixed_rank", np.ones(2001), rank=1)
    with pytest.raises(ValueError, match="multiplicity of the structure Miscounted"):
        lr.solve(Miscounted(2001), "identity", "fixed_rank", np.ones(2001), rank=1)


@pytest.mark.parametrize(
    ("kind", "penalty", "options"),
    [
        (Formed, FixedRank(2), {}),
        (Hankel, FixedRank(2), {"accelerate": False}),
        (Hankel, NuclearNorm(1.0), {"method": "reweighted"}),
    ],
)
def test_work_that_needs_a_vast_matrix_is_refused_at_once(kind, penalty, options):
    with pytest.raises(MemoryError, match=r"500,00\d x 500,00\d.* needs about"):
        lr.solve(kind(10**6), "identity", penalty, np.ones(10**6), **options)
