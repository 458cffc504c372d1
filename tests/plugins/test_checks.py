"""The checks for plugin authors pass sound parts, and name the fault in broken ones."""

import threading

import numpy as np
import pylops
import pytest
from scipy import linalg, sparse

import lrframe as lr
from lrframe.penalties import FixedRank, LogDet, NuclearNorm, RankEnvelope
from lrframe.structures import Basis, GeneralHankel, Hankel, IndexPattern
from lrframe.testing import check_measurement, check_penalty, check_structure

RNG = np.random.default_rng(0)
REAL = RNG.standard_normal((12, 5))
COMPLEX = REAL + 1j * RNG.standard_normal((12, 5))
DISC = np.hypot(*(np.indices((9, 9)) - 4)) <= 4


def variant(base, *arguments, **members):
    return type("Variant", (base,), members)(*arguments)


def negated(method):
    return lambda self, x: -method(self, x)


class Dense(lr.Structure):
    def __init__(self, basis):
        super().__init__(dims=(5,), dimsd=(3, 4), dtype=basis.dtype)
        self.basis = basis

    def _matvec(self, a):
        return self.basis @ a

    def _rmatvec(self, matrix):
        return self.basis.conj().T @ matrix


class Hermitian(lr.Structure):
    """Hermitian Toeplitz matrices, from the real and imaginary parts of the first column."""

    def __init__(self):
        super().__init__(dims=(7,), dimsd=(4, 4), dtype=complex, clinear=False)
        columns = np.vstack([np.eye(4), 1j * np.eye(4)[1:]])
        self.basis = np.array([linalg.toeplitz(column).ravel() for column in columns]).T

    def _matvec(self, a):
        return self.basis @ a

    def _rmatvec(self, matrix):
        return (self.basis.conj().T @ matrix).real


class Mirrored(lr.Structure):
    """The rows a and conj(a): real-linear, with a complex generator."""

    def __init__(self, clinear=False):
        super().__init__(dims=(4,), dimsd=(2, 4), dtype=complex, clinear=clinear)

    def _matvec(self, a):
        return np.concatenate([a, a.conj()])

    def _rmatvec(self, matrix):
        return matrix[:4] + matrix[4:].conj()


class Projection(lr.Penalty):
    def value(self, s):
        return 0.0 if np.count_nonzero(s) <= 2 else np.inf

    def shrink(self, s, weight):
        return np.where(np.arange(s.size) < 2, s, 0.0)

    def rank_problem(self):
        return 0.0, 2


SOUND = [
    (check_structure, "hankel", {}),
    (check_structure, "hankel", {"size": 101, "rows": 30}),
    (check_structure, "hankel", {"dims": (5, 6)}),
    (check_structure, "hankel", {"dimsd": (7, 3)}),
    (check_structure, "general_hankel", {"rows": (2, 3), "columns": (3, 3)}),
    (check_structure, "multichannel", {"dims": (3, 8)}),
    (check_structure, "index_pattern", {"indices": [[0, 1, -1], [1, 2, -1], [-1, -1, -1]]}),
    (check_structure, "basis", {"matrices": COMPLEX.T.reshape(5, 3, 4)}),
    (check_structure, "matrix", {"dims": (3, 4)}),
    (check_structure, "matrix", {"dimsd": (4, 1)}),
    (check_structure, GeneralHankel.from_mask(DISC, 3), {}),
    (check_structure, Basis([np.eye(3)]), {}),  # nothing but zero has a low rank
    (check_structure, Basis(1e-9 * REAL.T.reshape(5, 3, 4)), {}),
    (check_structure, pylops.Identity((3, 4)), {}),
    (check_structure, Dense(REAL), {}),
    (check_structure, Dense(COMPLEX), {}),
    (check_structure, Hermitian(), {}),
    (check_structure, Mirrored(), {}),
    (check_structure, variant(Hankel, 9, _matvec=negated(Hankel._matvec), _rmatvec=negated(Hankel._rmatvec)), {}),
    (check_structure, variant(Hankel, 9, operator=lambda s, a: pylops.MatrixMult(s @ a, dtype=a.dtype)), {}),
    (check_structure, variant(Mirrored, adjoint_outer=lambda s, u, v: s._rmatvec((u @ v.conj().T).ravel())), {}),
    (check_measurement, "identity", {"dims": (3, 4)}),
    (check_measurement, "restriction", {"cells": [1, 1, 7]}),
    (check_measurement, "interpolation", {"points": [0.0, 2.5, 2.5, 13.9]}),
    (check_measurement, "average", {"bounds": [0, 4, 9, 15]}),
    (check_measurement, 1e8 * COMPLEX.T, {}),
    (check_measurement, sparse.csr_array(REAL), {}),
    (check_measurement, pylops.FirstDerivative(20), {}),
    (check_measurement, pylops.signalprocessing.FFT(16), {}),
    (check_measurement, Hermitian(), {}),
    (check_measurement, Mirrored(), {}),
    (check_penalty, "rank_envelope", {"tau": 0.7}),
    (check_penalty, "rank_envelope", {"tau": 1e-9}),
    (check_penalty, "fixed_rank", {"rank": 1}),
    (check_penalty, "fixed_rank", {"rank": 9}),
    (check_penalty, "nuclear", {"strength": 3}),
    (check_penalty, "log_det", {"strength": 1, "epsilon": 0.01}),
    (check_penalty, "optimal", {"tau": 2, "aspect": 0.3}),
    (check_penalty, Projection(), {}),
]


@pytest.mark.slow
@pytest.mark.parametrize(("check", "part", "options"), SOUND)
def test_sound_parts_pass(check, part, options):
    check(part, **options)


def test_every_built_in_name_is_checked():
    assert set(lr.plugins().query("provider == 'lrframe' and kind != 'estimator'").name) == {
        p for _, p, _ in SOUND if isinstance(p, str)
    }


def cast(self, a):
    out = np.zeros(12)
    out[:] = self.basis @ a
    return out


def doubling(self, a):
    a *= 2
    return self.basis @ a / 2


def locked(part):
    part.lock = threading.Lock()
    return part


BROKEN_OPERATORS = [
    ("adjoint .* is wrong.*not its inverse", variant(Dense, REAL, _rmatvec=lambda s, y: np.linalg.pinv(s.basis) @ y)),
    ("conjugate is missing", variant(Dense, COMPLEX, _rmatvec=lambda s, y: s.basis.T @ y)),
    ("_matvec .* drops the imaginary", variant(Dense, COMPLEX, _matvec=lambda s, a: s.basis @ a.real)),
    ("_rmatvec .* drops the imaginary", variant(Dense, COMPLEX, _rmatvec=lambda s, y: (s.basis.conj().T @ y).real)),
    ("casts complex values to real", variant(Dense, COMPLEX, _matvec=cast)),
    ("_rmatvec .* drops the imaginary", variant(Mirrored, _rmatvec=lambda s, y: (y[:4] + y[4:]).real)),
    ("conjugate each entry", variant(Mirrored, _rmatvec=lambda s, y: y[:4] + y[4:])),
    ("conjugate each entry", variant(Hermitian, _rmatvec=lambda s, y: (s.basis.T @ y).real)),
    ("pass clinear=False", Mirrored(clinear=True)),
    ("not linear", variant(Dense, REAL, _matvec=lambda s, a: s.basis @ a + 1)),
    ("single precision", variant(Dense, REAL, _matvec=lambda s, a: (s.basis @ a).astype("f4"))),
    ("changes its input", variant(Dense, REAL, _matvec=doubling)),
    ("returned 5 values", variant(Dense, REAL, _matvec=lambda s, a: a)),
    ("NaN", Dense(REAL * np.nan)),
    ("super", variant(lr.Structure, __init__=lambda s: None)),
    ("Pickling.*__getstate__", locked(Dense(REAL))),
    ("Pass an instance", Dense),
    ("must be a pylops", object()),
]


@pytest.mark.parametrize("check", [check_structure, check_measurement])
@pytest.mark.parametrize(("message", "part"), BROKEN_OPERATORS)
def test_broken_operators_fail(check, message, part):
    with pytest.raises(AssertionError, match=message):
        check(part)


@pytest.mark.parametrize(
    ("message", "part"),
    [
        ("multiplicity", variant(Hankel, 9, multiplicity=np.ones(9))),
        ("multiplicity", variant(Dense, REAL, multiplicity=(REAL**2).sum(axis=0))),
        ("not injective", Dense(REAL[:, [0, 1, 2, 3, 3]])),
        ("coords", variant(Hankel, 9, coords={"lag": np.arange(8)})),
        ("operator", variant(Hankel, 9, operator=lambda s, a: Hankel(9).operator(a.conj()))),
        ("operator", variant(IndexPattern, [[0, 1]], operator=lambda s, a: a)),
        ("rows, columns", pylops.Identity(4)),
    ],
)
def test_broken_structures_fail(message, part):
    with pytest.raises(AssertionError, match=message):
        check_structure(part)


OUTER = Hankel(9, 4).adjoint_outer


@pytest.mark.parametrize(
    ("message", "outer"),
    [
        ("is not _rmatvec.*delete the method", lambda u, v: OUTER(u, v) / Hankel(9, 4).multiplicity),
        ("is not _rmatvec", lambda u, v: OUTER(u[:, :1], v[:, :1])),
        ("conjugate is missing", lambda u, v: OUTER(u, v.conj())),
        ("drops the imaginary", lambda u, v: OUTER(u, v).real),
        ("single precision", lambda u, v: OUTER(u.astype("f4"), v)),
        ("flat array", lambda u, v: OUTER(u, v)[:, None]),
        ("Take the real part", lambda u, v: OUTER(u, v) + 0j),
        ("changes its input", lambda u, v: OUTER(np.negative(u, out=u), -v)),
        ("no columns", lambda u, v: sum(np.convolve(x, y.conj()) for x, y in zip(u.T, v.T, strict=True))),
        ("raised ValueError", lambda u, v: OUTER(v, u)),
    ],
)
def test_a_broken_adjoint_outer_fails(message, outer):
    with pytest.raises(AssertionError, match=f"adjoint_outer .*{message}"):
        check_structure(variant(Hankel, 9, 4, adjoint_outer=staticmethod(outer)))


@pytest.mark.parametrize(
    ("message", "members"),
    [
        ("_matmat .* does not multiply a block", {"_matmat": lambda s, x: s.A @ x[:, ::-1]}),
        ("_matmat .* returned shape", {"_matmat": lambda s, x: (s.A @ x).squeeze()}),
        ("_matmat .* changes its input", {"_matmat": lambda s, x: -s.A @ np.negative(x, out=x)}),
        ("_rmatmat .* conjugate is missing", {"_rmatmat": lambda s, x: s.A.T @ x}),
        ("_rmatmat .* raised ValueError.*delete _rmatmat", {"_rmatmat": lambda s, x: s.A @ x}),
    ],
)
def test_broken_block_products_fail(message, members):
    faulty = type("Faulty", (pylops.MatrixMult,), members)
    with pytest.raises(AssertionError, match=message):
        check_structure(variant(Hankel, 9, 4, operator=lambda s, a: faulty(s @ a, dtype=a.dtype)))


@pytest.mark.parametrize(
    ("message", "part"),
    [
        ("does not minimise", variant(NuclearNorm, 1, shrink=lambda p, s, w: np.maximum(s - 1 / w, 0))),
        ("does not minimise", variant(NuclearNorm, 1, shrink=lambda p, s, w: np.maximum(s - 0.25, 0))),
        ("does not minimise", variant(NuclearNorm, 1, shrink=lambda p, s, w: np.maximum(s - 0.501 / w, 0))),
        ("does not minimise", variant(RankEnvelope, 1e-9, shrink=lambda p, s, w: np.where(s > p.tau, s, 0))),
        ("does not minimise", variant(FixedRank, 2, shrink=lambda p, s, w: s.copy())),
        ("does not minimise", variant(Projection, shrink=lambda p, s, w: FixedRank(2).shrink(s, w))),
        ("non-negative", variant(NuclearNorm, 1, shrink=lambda p, s, w: s - 0.5 / w)),
        ("one number", variant(NuclearNorm, 1, value=lambda p, s: s)),
        ("concavity", variant(RankEnvelope, 1, concavity=0.9)),
        ("concavity", variant(Projection, concavity=1.0)),
        ("slope", variant(LogDet, 1, 1, slope=lambda p, s: 2 / (1 + s**2))),
        ("rank_problem", variant(RankEnvelope, 2, rank_problem=lambda p: (4.0, np.inf))),
        ("spectral_filter", variant(NuclearNorm, 1, spectral_filter=lambda p, u, s, w, dims: pylops.Identity(dims))),
        ("Pickling", locked(NuclearNorm(1))),
        ("lrframe.Penalty", object()),
    ],
)
def test_broken_penalties_fail(message, part):
    with pytest.raises(AssertionError, match=message):
        check_penalty(part)


def test_options_that_would_be_ignored_are_refused():
    with pytest.raises(TypeError, match="given by name"):
        check_structure(Hankel(9), rows=2)
    with pytest.raises(TypeError, match="takes no row="):
        check_structure("hankel", row=2)
