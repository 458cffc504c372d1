"""Built-in and home-made structures and measurements."""

import pickle

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

import lrframe as lr
from lrframe.engine import subspace
from lrframe.measurements import Identity, Restriction
from lrframe.penalties import FixedRank
from lrframe.structures import Basis, Hankel, IndexPattern

import literal


def random(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j]


class Bare(lr.Structure):
    """Forward and adjoint only, written for real input."""

    def __init__(self, cells, dims=None):
        super().__init__(dims=dims or (cells.max() + 1,), dimsd=cells.shape)
        self.cells = cells.ravel()

    def _matvec(self, a):
        return a[self.cells]

    def _rmatvec(self, matrix):
        return np.bincount(self.cells, matrix)


class Hermitian(lr.Structure):
    """A Hermitian matrix from a real square one, which holds its real and imaginary parts."""

    def __init__(self, n):
        super().__init__(dims=(n, n), dimsd=(n, n), dtype=complex, clinear=False)

    def _matvec(self, a):
        a = a.reshape(self.dims)
        return ((a + a.T + 1j * (a - a.T)) / 2).ravel()

    def _rmatvec(self, matrix):
        m = matrix.reshape(self.dimsd)
        return ((m.real + m.real.T + m.imag - m.imag.T) / 2).ravel()


CELLS = np.add.outer(np.arange(8), np.arange(8))
DATA = np.exp(0.7j * np.arange(15)) + 0.05 * random(15)


def fit(structure, measurement="identity", data=DATA, weights=16):
    return lr.solve(structure, measurement, FixedRank(1), data, weights=weights, tol=1e-12)


@pytest.mark.parametrize(
    "operator",
    [
        Hankel(1),
        Hankel(10),
        Hankel(9, 8),
        Hankel(300, 3),
        Hankel(300, 298),
        IndexPattern([[0, 1, -1], [2, 0, 1]]),
        Basis(random(3, 4, 5)),
        Identity((2, 3)),
        Restriction(5, [4, 0, 4]),
        Restriction((2, 2), np.eye(2, dtype=bool)),
    ],
    ids=repr,
)
def test_adjoint_multiplicity_and_pickling(operator):
    operator = pickle.loads(pickle.dumps(operator))
    dense = np.array([operator.matvec(cell) for cell in np.eye(operator.shape[1])]).T
    x, y = random(operator.shape[1]), random(operator.shape[0])
    assert_allclose(operator.matvec(x), dense @ x)
    assert_allclose(operator.rmatvec(y), dense.conj().T @ y)
    if isinstance(operator, Basis):
        assert operator.multiplicity is None
    elif isinstance(operator, lr.Structure):
        assert_allclose(np.diag(operator.multiplicity), dense.T @ dense)


@pytest.mark.parametrize("structure", [Hankel(15, 5), Bare(np.add.outer(np.arange(5), np.arange(11)))])
@pytest.mark.parametrize("a", [DATA, DATA.real])
def test_matrix_free_view(structure, a):
    operator, matrix = structure.operator(a), literal.hankel(a, 5)
    assert_allclose(operator.matvec(random(11)), matrix @ random(11))
    assert_allclose(operator.rmatvec(random(5)), matrix.conj().T @ random(5))
    assert_allclose(structure.multiplicity, literal.multiplicity(15, 5))


def test_every_way_to_write_hankel_gives_the_same_answer():
    matrices = np.array([literal.hankel(cell) for cell in np.eye(15)])
    bare = pylops.LinearOperator(pylops.MatrixMult(matrices.reshape(15, 64).T), dimsd=(8, 8))
    _, expected, _ = literal.run(literal.weighted(DATA, np.full(15, 16.0), 16, rank=1), tol=1e-13)
    for structure in ["hankel", IndexPattern(CELLS), Basis(matrices), Bare(CELLS), bare]:
        result = fit(structure)
        assert_allclose(result.matrix, expected, atol=1e-9)
        assert result.certified


@pytest.mark.parametrize("dense_limit", [subspace.DENSE_LIMIT, 0], ids=["cholesky", "cg"])
def test_a_basis_that_is_not_orthogonal(monkeypatch, dense_limit):
    monkeypatch.setattr(subspace, "DENSE_LIMIT", dense_limit)
    mixing = np.eye(15) + 0.05 * random(15, 15)
    matrices = [literal.hankel(column) for column in mixing.T]
    F = literal.hankel(DATA)
    assert_allclose(lr.approximate(F, Basis(matrices), 1).matrix, lr.approximate(F, rank=1).matrix, atol=1e-8)
    with pytest.raises(ValueError, match="not injective"):
        lr.approximate(F, Basis([*matrices, matrices[0] + matrices[1]]), 1)


def test_a_real_linear_structure_with_a_real_generator():
    F = random(5, 5)
    values, vectors = linalg.eigh((F + F.conj().T) / 2)
    top = np.abs(values).argmax()
    F += 6 * np.sign(values[top]) * np.outer(vectors[:, top], vectors[:, top].conj())
    result = lr.approximate(F, Hermitian(5), rank=1)
    expected = (values[top] + 6 * np.sign(values[top])) * np.outer(vectors[:, top], vectors[:, top].conj())
    assert_allclose(result.matrix, expected, atol=1e-9)
    assert result.certified and result.generator.dtype == float and result.generator.shape == (5, 5)
    with pytest.raises(ValueError, match="data are complex"):
        fit(Hermitian(5), data=F)


def test_a_real_linear_structure_with_a_complex_generator():
    class ForwardBackward(lr.Structure):
        def _matvec(self, a):
            return np.hstack([literal.hankel(a), literal.hankel(a[::-1].conj())]).ravel()

        def _rmatvec(self, matrix):
            first, second = map(literal.antidiagonal_sums, np.hsplit(matrix.reshape(self.dimsd), 2))
            return first + second[::-1].conj()

    result = fit(ForwardBackward(dims=(15,), dimsd=(8, 16), dtype=complex, clinear=False))
    assert result.certified
    assert_allclose(abs(result.generator), abs(result.generator[0]))  # this structure forbids damping


def test_a_two_dimensional_generator():
    corner = (5 * np.arange(3)[:, None] + np.arange(3)).ravel()
    wave = np.outer(np.exp(0.5j * np.arange(5)), 0.9 ** np.arange(5))
    data = wave.copy()
    data[2, 3] = np.nan
    assert_allclose(fit(Bare(np.add.outer(corner, corner), (5, 5)), data=data).generator, wave, atol=1e-9)


def test_measurements_that_say_the_same_agree():
    expected = fit("hankel").generator.values
    twice = np.tile(np.arange(15), 2)
    unitary = pylops.signalprocessing.FFT(15, dtype=complex)
    for measurement, data, weights in [
        (np.eye(15), DATA, 16),
        (sparse.eye_array(15), DATA, 16),
        (pylops.Identity(15), DATA, 16),
        (Restriction(15, twice), DATA[twice], 8),
        (pylops.Restriction(15, twice), DATA[twice], 8),
        (unitary, unitary @ DATA, 16),
        (pylops.Conj(15), DATA.conj(), 16),
    ]:
        result = fit("hankel", measurement, data, weights)
        assert_allclose(result.generator, expected, atol=1e-9)
        assert result.certified


def test_broken_operators_are_refused():
    class Averaging(Bare):
        def _rmatvec(self, matrix):
            return super()._rmatvec(matrix) / np.bincount(self.cells)

    class Miscounted(Bare):
        multiplicity = np.ones(15)

    gains = random(15)
    unconjugated = pylops.FunctionOperator(lambda x: gains * x, lambda y: gains * y, 15, 15, dtype=complex)
    for parts, message in [
        ((Averaging(CELLS),), "adjoint of the structure Averaging"),
        ((Miscounted(CELLS),), "multiplicity"),
        ((Bare(np.where(CELLS == 3, 2, CELLS)),), "not injective"),
        ((pylops.Identity(15),), "dimsd"),
        (("hankel", unconjugated), "adjoint of the measurement"),
        ((Hankel(9), np.eye(15)), "size 15.*size 9"),
        (("hankel", np.zeros((15, 15))), "measurement is zero"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(*parts)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Hankel(5, 6), "at most size"),
        (lambda: IndexPattern([[0, 2]]), "Cell 1 appears nowhere"),
        (lambda: IndexPattern([[0.5]]), "integers"),
        (lambda: Basis(np.eye(2)), "shape"),
        (lambda: Restriction(3, [-1]), "from 0 to 2"),
        (lambda: Restriction(3, [True, False]), "mask"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(ValueError, match=message):
        build()
