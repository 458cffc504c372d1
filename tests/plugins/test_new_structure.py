"""A structure of a few lines gets the whole engine."""

import numpy as np
import pytest
from scipy import optimize

import lrframe as lr

SOURCE = """\
import numpy as np
import lrframe as lr

class Page(lr.Structure):
    def __init__(self, size):
        self.cells = np.add.outer(np.arange(8), np.arange(0, size - 7, 2))  # windows of 8, every second sample
        super().__init__(dims=(size,), dimsd=self.cells.shape)

    def _matvec(self, a):
        return a[self.cells].ravel()

    def _rmatvec(self, matrix):
        return np.bincount(self.cells.ravel(), matrix)

@lr.hookimpl
def lrframe_structures():
    return {"page": Page}

lr.register(lrframe_structures, "pages")
"""
T = np.arange(40)
CLEAN = np.exp((0.5j - 0.01) * T)
NOISY = CLEAN + 0.02 * np.random.default_rng(0).standard_normal(80).view(complex)


@pytest.fixture(autouse=True)
def registered():
    exec(SOURCE, {"__name__": "notebook"})
    yield
    lr.unregister("pages")


def solve(data, **options):
    return lr.solve("page", "identity", "fixed_rank", data, rank=1, **options)


def test_it_is_short_and_sound():
    assert len(SOURCE.splitlines()) <= 25
    lr.testing.check_structure("page", size=40)


def test_weights_q_and_the_certificate():
    weights = np.linspace(4, 12, 40)
    result = solve(NOISY, weights=weights)
    counts = np.array([sum(start <= t < start + 8 for start in range(0, 33, 2)) for t in T])
    assert result.q == pytest.approx((weights / counts).max())
    assert result.convex and result.certified

    def residual(p):  # rank 1 means that the even and the odd samples are geometric, with one ratio
        a, b, ratio = p.view(complex)
        return (np.sqrt(weights) * (np.where(T % 2, b, a) * ratio ** (T // 2) - NOISY)).view(float)

    best = optimize.least_squares(residual, CLEAN[:3].view(float), xtol=1e-14, ftol=1e-14)
    np.testing.assert_allclose(-np.sqrt(weights) * result.residual, best.fun.view(complex), atol=1e-6)


def test_missing_data():
    result = solve(np.where(abs(T - 20) < 3, np.nan, CLEAN), weights=4)
    np.testing.assert_allclose(result.generator, CLEAN, atol=1e-6)
    assert not result.certified


def test_acceleration():
    fast, plain = (solve(NOISY, weights=8, method="fixed_point", accelerate=on) for on in (True, False))
    np.testing.assert_allclose(fast.generator, plain.generator, atol=1e-6)
    assert fast.iterations < plain.iterations / 2
