"""The two products of a structure agree with its matrix, and never form it."""

import pickle
import tracemalloc

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose

import lrframe as lr
from lrframe.protocols import offers_products
from lrframe.structures import Basis, GeneralHankel, Hankel, IndexPattern, Multichannel

MASKS = np.random.default_rng(0).random((2, 4, 3, 5)) < 0.6
FAST = {
    "one cell": Hankel(1),
    "square": Hankel(9),
    "unpadded": Hankel(16, 11),
    "one row": Hankel(7, 1),
    "one column": Hankel(7, 7),
    "wide": Hankel(30_001, 3),
    "large": Hankel(701),
    "boxes": GeneralHankel((3, 4), (5, 2)),
    "channels last": GeneralHankel((3, 2, 4), (5, 4, 1)),
    "labels on both sides": GeneralHankel((3, 1, 2, 1), (1, 4, 5, 1)),
    "labels only": GeneralHankel((3, 1), (1, 4)),
    "masks": GeneralHankel(*MASKS),
    "masks with labels": GeneralHankel(MASKS[0][:, :1], MASKS[1]),
    "channels": Multichannel((3, 11), 4),
    "grid of channels": Multichannel((2, 3, 8)),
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


@pytest.mark.parametrize("name", ["square", "pattern"])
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
