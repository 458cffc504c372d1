"""Literal dense transcriptions of the algorithms in the paper, sharing no code with lrframe.

Andersson and Carlsson, "Fixed-point algorithms for frequency estimation and structured low rank
approximation". Each algorithm is an endless generator of the iterates (W, A), from zero. Give ``tau``, or
``rank`` for the fixed-K rule τ = σ_K(Z)/q, where Z is the matrix about to be decomposed.
"""

import itertools

import numpy as np
import scipy.linalg

from signals import AMPLITUDES, FREQUENCIES


def four_modes(size=257, snr=None, seed=0):
    """The paper's test signal on [-1/2, 1/2], with complex white noise at ``snr`` dB."""
    signal = np.exp(2j * np.pi * np.outer(np.linspace(-0.5, 0.5, size), FREQUENCIES)) @ AMPLITUDES
    if snr is None:
        return signal
    noise = np.random.default_rng(seed).standard_normal((size, 2)) @ [1, 1j]
    return signal + noise * np.sqrt(np.mean(abs(signal) ** 2) / 2) * 10 ** (-snr / 20)


def hankel(a, rows=None):
    """Λa."""
    rows = rows or (len(a) + 1) // 2
    return scipy.linalg.hankel(a[:rows], a[rows - 1 :])


def antidiagonal_sums(A):
    """Λ*A."""
    cells = np.add.outer(np.arange(A.shape[0]), np.arange(A.shape[1])).ravel()
    sums = np.bincount(cells, A.real.ravel())
    return sums + 1j * np.bincount(cells, A.imag.ravel()) if np.iscomplexobj(A) else sums


def multiplicity(size, rows=None):
    """β."""
    return antidiagonal_sums(hankel(np.ones(size), rows))


def generator(A):
    """Λ*A/β."""
    return antidiagonal_sums(A) / multiplicity(sum(A.shape) - 1, len(A))


def project_hankel(A):
    return hankel(generator(A), len(A))


def shrink(Z, q, tau=None, rank=None):
    """The operator 𝔖, which applies max(min(σ, τ), σ/q) to the singular values."""
    u, s, vh = np.linalg.svd(Z, full_matrices=False)
    if rank is not None:
        tau = s[rank - 1] / q
    return (u * np.maximum(np.minimum(s, tau), s / q)) @ vh


def basic(F, q=2, tau=None, rank=None, project=project_hankel):
    """The basic theorem: minimise R_τ(A) + q‖A − F‖², for F in the structure."""
    W = 0 * F
    while True:
        W = shrink(q * F + W - project(W), q, tau, rank)
        yield W, (q * F - project(W)) / (q - 1)


def general(M, h, shape, q, tau=None, rank=None, project=project_hankel):
    """The general theorem: minimise R_τ(A) + q‖𝔐A − h‖². ``M`` is a matrix that acts on ``A.ravel()``."""
    W = A = np.zeros(shape)
    while True:
        U = (M.conj().T @ (h - M @ A.ravel())).reshape(shape) + A
        W = shrink(q * U + W - project(W), q, tau, rank)
        A = (q * U - project(W)) / (q - 1)
        yield W, A


def weighted(f, mu, q, tau=None, rank=None, rows=None):
    """The corollary for weights: minimise R_τ(Λa) + Σ μ|a − f|²."""
    beta = multiplicity(len(f), rows)
    F = hankel(f * mu / (q * beta), rows)
    W = A = 0 * F
    while True:
        U = F + A - hankel(mu / (q * beta**2) * antidiagonal_sums(A), rows)
        W = shrink(q * U + W - project_hankel(W), q, tau, rank)
        A = (q * U - project_hankel(W)) / (q - 1)
        yield W, A


def run(iterates, tol=1e-10, max_iter=100_000):
    """Follow an algorithm until A changes by less than ``tol`` of its norm; return W, A and the steps."""
    previous = np.inf
    for steps, (W, A) in enumerate(itertools.islice(iterates, max_iter), 1):
        if np.linalg.norm(A - previous) < tol * np.linalg.norm(A):
            return W, A, steps
        previous = A
    raise RuntimeError(f"The literal loop did not converge in {max_iter} steps.")


def general_domain(rows, columns):
    """Λ as a dense matrix on ``A.ravel()``, for A[m, n] = a(row m + column n), and the cells of Ω in C order."""
    sums = [tuple(x + y) for x in np.argwhere(rows) for y in np.argwhere(columns)]
    omega = sorted(set(sums))
    return np.array([[cell == total for cell in omega] for total in sums], float), np.array(omega)


def lagrange(cells, points, order):
    """I_X, from the ``order`` nearest grid lines on each axis, by solving for weights that are exact on powers."""
    matrix = np.ones((len(points), len(cells)))
    for row, point in zip(matrix, points, strict=True):
        for x, line in zip(point, cells.T, strict=True):
            nodes = sorted(set(line), key=lambda node, x=x: abs(node - x))[:order]
            weights = np.zeros(line.max() + 1)
            weights[nodes] = np.linalg.solve(np.vander(nodes - x, increasing=True).T, np.eye(len(nodes))[0])
            row *= weights[line]
    return matrix


def unequally_spaced(lift, shape, interpolation, f, mu, q, tau=None, rank=None):
    """The corollary for unequal spacing: minimise R_τ(Λa) + Σ μ|I_X a − f|². ``lift`` is Λ as a dense matrix."""
    beta = lift.sum(0)

    def matrix(a):
        return (lift @ a).reshape(shape)

    def project(A):
        return matrix(lift.T @ A.ravel() / beta)

    F = matrix(interpolation.T @ (mu * f / q) / beta)
    W = A = 0 * F
    while True:
        U = F + A - matrix(interpolation.T @ (mu * (interpolation @ (lift.T @ A.ravel() / beta))) / (q * beta))
        W = shrink(q * U + W - project(W), q, tau, rank)
        A = (q * U - project(W)) / (q - 1)
        yield W, A
