"""The two products of a structure agree with its matrix, and the probes tell what is wrong with an operator."""

import pickle
import threading
import tracemalloc

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose

import lrframe as lr
from lrframe.protocols import offers_products
from lrframe.structures import Basis, GeneralHankel, Hankel, IndexPattern, Matrix, Multichannel
from lrframe.support.linear import LinearMap, probe_diagonal

MASKS = np.random.default_rng(0).random((2, 4, 3, 5)) < 0.6
FAST = {
    "one cell": Hankel(1),
    "square": Hankel(9),
    "unpadded": Hankel(64, 41),
    "one row": Hankel(7, 1),
    "one column": Hankel(7, 7),
    "wide": Hankel(30_001, 3),
    "several chunks": Hankel(30_001, 17),
    "large": Hankel(701),
    "boxes": GeneralHankel((3, 4), (5, 2)),
    "channels last": GeneralHankel((3, 2, 4), (5, 4, 1)),
    "labels on both sides": GeneralHankel((3, 1, 2, 1), (1, 4, 5, 1)),
    "labels only": GeneralHankel((3, 1), (1, 4)),
    "masks": GeneralHankel(*MASKS),
    "masks with labels": GeneralHankel(MASKS[0][:, :1], MASKS[1]),
    "channels": Multichannel((3, 11), 4),
    "grid of channels": Multichannel((2, 3, 8)),
    "matrix": Matrix((3, 4)),
}
PLAIN = {"pattern": IndexPattern([[0, 1, -1], [-1, 0, 1]]), "complex basis": Basis([np.eye(2), [[0, 1j], [2, 0]]])}
ALL = FAST | PLAIN


def draw(shape, is_complex):
    rng = np.random.default_rng([*np.atleast_1d(shape), is_complex])
    return rng.normal(size=shape) + 1j * rng.normal(size=shape) if is_complex else rng.normal(size=shape)


@pytest.mark.parametrize("k", [0, 1, 5])
@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("second", [False, True])
@pytest.mark.parametrize("name", ALL)
def test_the_products_are_those_of_the_matrix(name, first, second, k):
    structure = ALL[name]
    rows, columns = structure.dimsd
    a, left, right = draw(structure.shape[1], first), draw((rows, k), first), draw((columns, k), second)
    for given in (a, left, right):
        given.flags.writeable = False
    matrix, operator = structure._matvec(a).reshape(rows, columns), structure.operator(a)
    for got, expected in [
        (operator._matmat(right), matrix @ right),
        (operator._rmatmat(left), matrix.conj().T @ left),
        (structure.adjoint_outer(left, right), structure._rmatvec((left @ right.conj().T).ravel())),
    ]:
        assert_allclose(got, expected, atol=1e-10, strict=True)


@pytest.mark.parametrize("name", ["large", "channels", "pattern"])
def test_single_precision_factors_are_multiplied_in_double(name):
    structure = ALL[name]
    left, right = (draw((n, 2), False).astype(np.float32) for n in structure.dimsd)
    expected = structure.adjoint_outer(left.astype(float), right.astype(float))
    assert_allclose(structure.adjoint_outer(left, right), expected, atol=1e-12, strict=True)


@pytest.mark.parametrize("name", ["square", "large", "pattern"])
def test_factors_of_the_wrong_shape_are_refused(name):
    rows, columns = ALL[name].dimsd
    for shapes in [((rows,), (columns,)), ((rows, 1), (columns, 2)), ((rows + 1, 2), (columns, 2))]:
        with pytest.raises(ValueError, match="left and right must have shapes"):
            ALL[name].adjoint_outer(*map(np.ones, shapes))


@pytest.mark.parametrize(
    "build", [lambda: Hankel(100_001), lambda: Multichannel((4, 25_001)), lambda: GeneralHankel((150, 150), (150, 150))]
)
def test_a_large_structure_never_forms_its_matrix(build):
    tracemalloc.start()
    structure = build()
    right = np.ones((structure.dimsd[1], 2))
    left = structure.operator(np.ones(structure.dims))._matmat(right)
    copy = pickle.loads(pickle.dumps(structure))
    found = copy.adjoint_outer(left, right)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    assert_allclose(found / (2 * len(right)), structure.multiplicity, atol=1e-6)


class Doubled(Hankel):
    def _matvec(self, x):
        return 2 * super()._matvec(x)

    def _rmatvec(self, x):
        return 2 * super()._rmatvec(x)


class HalfFast(Doubled):
    def operator(self, a):
        return Hankel.operator(self, 2 * a)


class Fast(HalfFast):
    def adjoint_outer(self, left, right):
        return 2 * Hankel.adjoint_outer(self, left, right)


class Watched(Hankel):
    def operator(self, a):
        return super().operator(a)


def test_who_offers_the_products():
    assert all(map(offers_products, [*FAST.values(), Fast(5), Watched(5)]))
    assert not any(map(offers_products, [*PLAIN.values(), Doubled(5), HalfFast(5), pylops.Identity(4)]))


@pytest.mark.parametrize("cls", [Doubled, HalfFast, Fast])
def test_a_subclass_with_another_map_does_not_get_its_parents_products(cls):
    structure, ones = cls(5), np.ones((3, 1))
    assert isinstance(structure, lr.Structure)
    assert_allclose(structure.operator(np.ones(5)) @ ones, 6 * ones)
    assert_allclose(structure.adjoint_outer(ones, ones), [2, 4, 6, 4, 2])


def test_the_default_forms_the_matrix_once():
    calls = []

    class Counted(IndexPattern):
        def _matvec(self, x):
            calls.append("forward")
            return super()._matvec(x)

    structure = Counted([[0, 1], [1, 2]])
    structure.adjoint_outer(np.ones((2, 1)), np.ones((2, 1)))
    structure.operator(np.ones(3))
    assert calls == ["forward"]


def test_matrix_completes_and_approximates():
    truth = draw((20, 2), False) @ draw((2, 15), False)
    gappy = np.where(np.random.default_rng(0).random(truth.shape) < 0.2, np.nan, truth)
    assert_allclose(lr.solve("matrix", "identity", "fixed_rank", gappy, rank=2).generator, truth, atol=1e-4)
    noisy = truth + 0.1 * draw(truth.shape, False)
    left, values, right = np.linalg.svd(noisy)
    assert_allclose(lr.approximate(noisy, "matrix", rank=2).matrix, left[:, :2] * values[:2] @ right[:2], atol=1e-5)


@pytest.mark.parametrize("shape", [(9,), (3, 3, 3)])
def test_matrix_refuses_data_that_are_not_2d(shape):
    with pytest.raises(ValueError, match="needs a 2-D generator"):
        lr.solve("matrix", "identity", "fixed_rank", np.ones(shape), rank=1)


def derivative(dtype):
    return pylops.FirstDerivative(32, dtype=dtype)


STOCK = {
    "derivative": derivative,
    "restriction": lambda dtype: pylops.Restriction(32, [1, 4, 9], dtype=dtype),
    "blur": lambda dtype: pylops.signalprocessing.Convolve1D(32, np.array([1, 2, 1], dtype), method="fft", dtype=dtype),
    "fourier": lambda dtype: pylops.signalprocessing.FFT(32, engine="scipy", dtype=np.result_type(dtype, 1j)),
    "stacked": lambda dtype: pylops.VStack([pylops.Identity(32, dtype=dtype), derivative(dtype)]),
    "inside a double": lambda dtype: pylops.Diagonal(np.arange(32.0)) @ derivative(dtype).H,
}


@pytest.mark.parametrize("scale", [2.0**-40, 1.0, 2.0**40])
@pytest.mark.parametrize(("single", "double"), [("float32", "float64"), ("complex64", "complex128")])
@pytest.mark.parametrize("name", STOCK)
def test_stock_operators_in_single_precision_work_in_double(name, single, double, scale):
    operator = scale * STOCK[name](single)
    before = pickle.dumps(operator)
    linear, x = LinearMap(operator, "measurement"), draw(32, True)
    linear.check_adjoint(True)
    expected = LinearMap(STOCK[name](double), "measurement").forward(x)
    assert_allclose(linear.forward(x) / scale, expected, atol=1e-12)
    assert pickle.dumps(operator) == before


def test_a_single_precision_structure_and_measurement_are_solved():
    truth = np.outer(np.cos(np.arange(8)), np.arange(1.0, 5))
    structure = pylops.Pad((8, 4), ((0, 1), (0, 0)), dtype="float32")
    measurement = STOCK["stacked"]("float32")
    result = lr.solve(structure, measurement, "fixed_rank", STOCK["stacked"]("float64") @ truth.ravel(), rank=1)
    assert_allclose(result.generator, truth, atol=1e-5)


def rounding(matrix, adjoint, dtype, declared):
    def product(factor):
        return lambda x: factor.astype(dtype) @ x.astype(dtype)

    return pylops.FunctionOperator(product(matrix), product(adjoint), *matrix.shape, dtype=declared)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize(
    ("dtype", "declared", "error", "message"),
    [
        ("float32", "float32", 0, '^Single precision.*dtype="float64"'),
        ("float32", "float64", 0, "^Single precision"),
        ("complex64", "complex64", 0, "^Single precision"),
        ("float32", "float32", 1e-3, "^The adjoint"),
        ("float64", "float64", 1e-8, "^The adjoint"),
    ],
)
def test_rounding_is_told_from_a_wrong_adjoint(dtype, declared, error, message, scale):
    matrix = scale * draw((20, 30), dtype == "complex64")
    operator = rounding(matrix, (1 + error) * matrix.conj().T, dtype, declared)
    with pytest.raises(ValueError, match=message):
        LinearMap(operator, "measurement").check_adjoint(dtype == "complex64")


def test_a_single_precision_operator_that_cannot_be_copied_is_refused_for_its_precision():
    operator = derivative("float32")
    operator.lock = threading.Lock()
    with pytest.raises(ValueError, match=r"^Single precision"):
        LinearMap(operator, "measurement").check_adjoint(False)


def test_an_adjoint_that_is_right_only_once_is_wrong():
    total = np.zeros(5)
    operator = pylops.FunctionOperator(np.copy, lambda y: np.add(total, y, out=total), 5, 5)
    with pytest.raises(ValueError, match=r"^The adjoint"):
        LinearMap(operator, "measurement").check_adjoint(False)


@pytest.mark.parametrize("is_complex", [False, True])
def test_one_weak_coupling_is_not_diagonal(is_complex):
    diagonal = np.logspace(-30, 30, 10_000)
    diagonal[-1] = 0

    def coupled(x):
        y = diagonal * x
        y[:2] += 1e-10 * diagonal[0] * x[1::-1]
        return y

    assert_allclose(probe_diagonal(lambda x: diagonal * x, diagonal.size, is_complex), diagonal)
    assert probe_diagonal(coupled, diagonal.size, is_complex) is None
