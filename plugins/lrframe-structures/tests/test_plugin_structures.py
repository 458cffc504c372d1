"""The structures, against SciPy's matrices and lrframe's checks."""

import tracemalloc

import lrframe_structures as ls
import numpy as np
import pytest
from scipy import linalg

import lrframe as lr
from lrframe.testing import check_structure

STRUCTURES = [
    ls.Toeplitz(15),
    ls.Toeplitz(12, 4),
    ls.Toeplitz(1),
    ls.Toeplitz(40, 18),
    ls.HermitianToeplitz(13),
    ls.HermitianToeplitz(3),
    ls.Sylvester((5, 4)),
    ls.Sylvester((6, 4), 2),
    ls.MosaicHankel((3, 2), (9, 6)),
    ls.MosaicHankel((2, 1, 2), (1, 4)),
]


@pytest.mark.parametrize("structure", STRUCTURES, ids=lambda s: type(s).__name__)
def test_structures_pass_the_checks(structure):
    check_structure(structure)


@pytest.mark.parametrize(
    "build",
    [
        lambda: ls.Toeplitz(100_001),
        lambda: ls.HermitianToeplitz(100_001),
        lambda: ls.MosaicHankel((9000, 7000), (20_000, 9000)),
    ],
)
def test_a_large_structure_never_forms_its_matrix(build):
    tracemalloc.start()
    structure = build()
    rng = np.random.default_rng(0)
    generator, right = rng.normal(size=structure.dims), rng.normal(size=(structure.dimsd[1], 2))
    operator = structure.operator(generator)
    left = operator.matmat(right)
    found = [np.vdot(structure.adjoint_outer(left, right), generator), np.vdot(operator.rmatmat(left), right)]
    assert structure.multiplicity.sum() >= np.prod(structure.dimsd)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    np.testing.assert_allclose(np.real(found), linalg.norm(left) ** 2)


def test_toeplitz_is_the_index_pattern_of_its_lags():
    structure, pattern = ls.Toeplitz(6, 2), lr.structures.IndexPattern([[4, 3, 2, 1, 0], [5, 4, 3, 2, 1]])
    assert isinstance(structure, lr.structures.IndexPattern)
    np.testing.assert_array_equal(structure.todense(), pattern.todense())
    np.testing.assert_array_equal(structure.multiplicity, pattern.multiplicity)


def test_a_subclass_with_another_map_keeps_the_default_products():
    class Negated(ls.Toeplitz):
        def _matvec(self, x):
            return -super()._matvec(x)

        def _rmatvec(self, x):
            return -super()._rmatvec(x)

    check_structure(Negated(7))


@pytest.mark.parametrize("name, columns", [("toeplitz", 9), ("toeplitz", 14), ("hermitian_toeplitz", 9)])
@pytest.mark.parametrize("part", [np.real, np.asarray])
def test_approximate_by_name_beats_the_svd(name, columns, part):
    rng = np.random.default_rng(0)
    lags = np.subtract.outer(np.arange(9), np.arange(columns))
    truth = part(np.exp(0.9j * lags) + np.exp(-0.9j * lags) * 0.5)
    noisy = truth + 0.1 * part(rng.standard_normal((9, 2 * columns)).view(complex))
    result = lr.approximate(noisy, name, rank=2)
    matrix = result.matrix.values
    left, values, right = linalg.svd(noisy)
    assert result.certified
    np.testing.assert_allclose(matrix, linalg.toeplitz(matrix[:, 0], matrix[0]))
    assert linalg.norm(matrix - truth) < 0.7 * linalg.norm(left[:, :2] * values[:2] @ right[:2] - truth)
    if name == "hermitian_toeplitz":
        np.testing.assert_array_equal(matrix, matrix.conj().T)


def test_sylvester_loses_the_degree_of_the_gcd():
    data = np.concatenate([np.poly([1, -0.5, 2, -1]), np.poly([1, -0.5, 0.3])])
    assert np.linalg.matrix_rank(ls.Sylvester((4, 3)) @ data) == 5
    result = lr.solve("sylvester", "identity", "fixed_rank", data, degrees=(4, 3), common=2, rank=4, weights=3)
    assert result.certified
    np.testing.assert_allclose(result.generator, data, atol=1e-8)


def test_mosaic_blocks_are_hankel():
    series = np.split(np.random.default_rng(0).standard_normal(22), [7, 13, 18])
    blocks = [linalg.hankel(s[:n], s[n - 1 :]) for s, n in zip(series, (3, 2, 3, 2), strict=True)]
    data = np.concatenate(series)
    result = lr.solve("mosaic_hankel", "identity", "fixed_rank", data, rows=(3, 2), columns=(5, 3), rank=5, weights=3)
    np.testing.assert_allclose(result.matrix, np.block([blocks[::2], blocks[1::2]]), atol=1e-8)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: ls.Toeplitz(4, 5), "at most size"),
        (lambda: ls.HermitianToeplitz(4), "must be odd"),
        (lambda: lr.approximate(np.ones((3, 5)), "hermitian_toeplitz", rank=1), "square"),
        (lambda: ls.Sylvester((3, 2), 3), "cannot divide"),
        (lambda: ls.MosaicHankel((), 3), "empty"),
        (lambda: ls.approximate_gcd([0, 1, 2], [1, 2], 1), "leading"),
        (lambda: ls.approximate_gcd([1, np.nan], [1, 2], 1), "NaN"),
        (lambda: ls.identify_system(np.ones(9), np.ones(8), 1), "Pad"),
        (lambda: ls.identify_system(np.ones(9), np.ones(9), 4), "Lower the order"),
        (lambda: ls.find_directions(np.eye(3), 3), "at most 2"),
        (lambda: ls.find_directions(np.tri(3), 1), "Hermitian"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
