"""The matrix-free parts of the certificate, against dense matrices."""

import numpy as np
import pytest

from lrframe.engine.certificate.dual import _top_square, least_dual
from lrframe.modes.certificate.complement import HankelComplement
from lrframe.structures.products.fourier import HankelProducts

from literal import antidiagonal_sums, hankel


def setting(size, real, power, seed=0):
    """A complement, the dense matrix of a generator in it, the scales of its entries, and a random generator."""
    rng, sides = np.random.default_rng(seed), (size // 2 + 1, size - size // 2)
    scales = [(np.arange(1, n + 1) * np.arange(n, 0, -1.0)) ** -power for n in sides]
    poles = np.array([0.7j - 3 / size, 0.71j, 2.1j + 1 / size])[:, None]
    modes = [np.exp(poles * np.arange(len(s))) * s for s in scales]
    left, right = (np.linalg.qr((np.vstack([m.real, m.imag]) if real else m).T)[0] for m in modes)
    entries, products = np.outer(*scales), HankelProducts(*(np.ones(n, bool) for n in sides), real=real)
    rows = left.T[None]
    space = HankelComplement(products, scales, antidiagonal_sums(entries**2), rows, rows if size % 2 else right.T[None])

    def dense(y):
        matrix = hankel(y, sides[0]) * entries
        matrix = matrix - left @ (left.conj().T @ matrix)
        return matrix - matrix @ right.conj() @ right.T

    return space, dense, entries, rng.standard_normal(size) if real else rng.standard_normal(2 * size).view(complex)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("size", [201, 1200, 1201])
@pytest.mark.parametrize("share", [1e-5, 1e-10, 1e-20])
def test_the_dual_misses_by_no_more_than_it_says(size, real, share):
    """The shares take single precision, single precision near its limit, and double."""
    space, dense, entries, y = setting(size, real, 0.2)
    target = antidiagonal_sums(dense(y) * entries)
    goal = share * np.sum(np.abs(target) ** 2 / space.counts)
    (found,), (total,), (error,) = least_dual(space, target[None], np.array([goal]))
    missed = np.sum(np.abs(antidiagonal_sums(dense(found) * entries) - target) ** 2 / space.counts)
    assert missed <= error * (1 + 1e-3) and error <= goal
    assert 1 - 1e-12 <= total / np.linalg.norm(dense(found)) ** 2 <= 1 + 1e-5


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_lanczos_never_reads_low_and_reads_close(real, seed):
    space, dense, _, y = setting(200 + seed, real, 0.2 * (seed % 3 > 0), seed)
    y = y + 0.1 * seed * np.cos(1.3 * np.arange(len(y)))
    truth = np.linalg.norm(dense(y), 2) ** 2
    wanted = truth * np.array([0.01, 0.5, 0.999, 1.2, 100])
    bounds = np.array([_top_square(space, y[None], low, np.array([200 * truth]))[0] for low in wanted[:, None]])
    assert (bounds >= truth).all() and (bounds[:3] < 1.8 * truth).all()
    assert (bounds[3:] == wanted[3:]).all()
    assert _top_square(space, y[None], wanted[:1], wanted[1:2]) == np.inf


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("power", [0, 0.2])
@pytest.mark.parametrize("size", [7, 200, 1201])
def test_the_bound_by_ffts_never_reads_low_and_gains_from_capping_the_scales(size, power, real):
    space, _, entries, noise = setting(size, real, power)
    cells = np.arange(size)
    for y in (noise, noise * (cells < 2), noise * (cells > size - 9), np.cos(1.3 * cells) + 0 * noise):
        assert space.norm_bound(y[None])[0] >= np.linalg.norm(hankel(y, len(entries)) * entries, 2) * (1 - 1e-12)
    if power and size > 1000:
        assert space.norm_bound(noise[None])[0] < 0.6 * np.abs(np.fft.fft(noise)).max() * entries.max()
