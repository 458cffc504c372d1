"""Noise with a memory, at any positions: white noise plus a process of correlation ``exp(-(d/length)^power)``.

Gaps and uneven positions colour a periodogram by themselves, so here the likelihood is written on the samples. Each
is predicted from earlier ones, and what is left, its innovation, is white. All values are scaled by the roots of
their weights.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse, spatial
from scipy.linalg import lapack

from lrframe.support.linear import Array

_NEIGHBOURS = 12  # that predict a sample in N-D: two rings around it
_GENERATION = 1.2  # the growth of the set of earlier samples, in which one search finds the neighbours of all the next
LIGHTEST = 1e-5  # root of a weight: a lighter sample would cost the factorisation its digits


class Filter(Protocol):
    """The matrix F that turns the noise ``(..., n)`` into innovations of unit variance."""

    @property
    def spread(self) -> Array:
        """The standard deviation of each innovation before that scaling."""

    def apply(self, values: Array) -> Array:
        """``F @ values``."""

    def undo_transposed(self, values: Array) -> Array:
        """``inv(F).T @ values``, whose squared norm is the variance of the noise's product with ``values``."""


def _bidiagonal_solve(below: Array, values: Array, transposed: bool) -> Array:
    """Solve along the last axis with the matrix that has ones on its diagonal, and ``below`` under it."""
    if not values.size:  # SciPy corrupts its heap without a right-hand side
        return values
    band = np.zeros((2, values.shape[-1]), values.dtype, order="F")
    band[1, :-1] = below
    solve = lapack.ztbtrs if values.dtype.kind == "c" else lapack.dtbtrs
    columns = values.reshape(-1, values.shape[-1]).T
    return solve(band, columns, uplo="L", trans="T" if transposed else "N", diag="U")[0].T.reshape(values.shape)


class _ChainFilter(NamedTuple):
    carried: Array  # (n - 1,): the share of a sample that the process carries over to the next
    below: Array  # (n - 1,): the Cholesky factor of what is then left, whose covariance is tridiagonal
    spread: Array

    def apply(self, values: Array) -> Array:
        steps = values.copy()
        steps[..., 1:] -= self.carried * values[..., :-1]
        return _bidiagonal_solve(self.below, steps, transposed=False) / self.spread

    def undo_transposed(self, values: Array) -> Array:
        sums = _bidiagonal_solve(-self.carried, values, transposed=True)
        sums[..., :-1] += self.below * sums[..., 1:]
        return sums * self.spread


def _chain_filter(steps: Array, root: Array, strength: Array | float) -> _ChainFilter:
    """For ``steps (n - 1,)`` in units of the length. An infinite one starts a new chain."""
    carried, signal = np.exp(-steps) * root[1:] / root[:-1], strength * root**2
    diagonal = 1 + signal
    diagonal[1:] = 1 + carried**2 - signal[1:] * np.expm1(-2 * steps)
    variance, below, _ = lapack.dpttrf(diagonal, -carried)
    return _ChainFilter(carried, below, np.sqrt(variance))


class Chain:
    """Samples in order on a line. The process is Ornstein and Uhlenbeck's, and the likelihood is exact."""

    most = 2**14  # samples that choose the parameters
    powers = (1,)

    def __init__(self, positions: Array, root: Array) -> None:
        self.positions, self.steps, self.root = positions, np.diff(positions[:, 0]), root
        self.distances = self.steps

    def filter(self, length: float, strength: float, power: int) -> Filter:
        """For a process whose variance is ``strength`` times that of the white noise."""
        return _chain_filter(self.steps / length, self.root, strength)

    def deviances(self, residual: Array, lengths: Array, strengths: Array) -> Array:
        """Under each row of processes ``(m, ·)``. Copies of the chain, end to end, share the cost of the calls."""
        count, size, steps = len(lengths), len(self.root), np.append(self.steps, np.inf)
        white, log_determinant = np.tile(np.vstack([residual, self.root]), count), np.zeros(count)
        for length, strength in zip(lengths.T, strengths.T, strict=True):
            root = np.maximum(white[-1].real, LIGHTEST)
            stage = _chain_filter((steps / length[:, None]).ravel()[:-1], root, strength.repeat(size))
            white = stage.apply(white)
            log_determinant += 2 * np.log(stage.spread).reshape(count, size).sum(1)
        white = white.reshape(-1, count, size)
        return deviance(white[:-1], white[-1].real, log_determinant)


class _CloudFilter(NamedTuple):
    prediction: sparse.csr_array
    generations: int
    spread: Array

    def apply(self, values: Array) -> Array:
        rows = values.reshape(-1, values.shape[-1])
        return (rows - (self.prediction @ rows.T).T).reshape(values.shape) / self.spread

    def undo_transposed(self, values: Array) -> Array:
        columns = total = values.reshape(-1, values.shape[-1]).T
        for _ in range(self.generations):
            total = columns + self.prediction.T @ total
        return total.T.reshape(values.shape) * self.spread


class Cloud:
    """Samples in N-D. Each is kriged from its nearest predecessors in a random order: Vecchia's approximation."""

    most = 2**10
    powers = (1, 2)  # 2 is for smooth fields, whose spectrum no later filter can see in the order of a path

    def __init__(self, positions: Array, root: Array) -> None:
        count = len(positions)
        order = np.random.default_rng(0).permutation(count)
        self.positions, self.root, self.generations = positions, root, 0
        self.neighbours, self.reach = np.zeros((count, _NEIGHBOURS), int), np.full((count, _NEIGHBOURS), np.inf)
        done = 1
        while done < count:
            new = order[done : int(done * _GENERATION) + 1]
            self.reach[new], found = spatial.KDTree(positions[order[:done]]).query(positions[new], _NEIGHBOURS)
            self.neighbours[new] = order[np.minimum(found, done - 1)]
            done, self.generations = done + len(new), self.generations + 1
        self.distances = self.reach[order[1:], 0]

    def _kriged(self, rows: slice, length: float, strength: float, power: int) -> tuple[Array, Array]:
        neighbours, reach = self.neighbours[rows], self.reach[rows]
        roots, near = np.where(reach < np.inf, self.root[neighbours], 0), self.positions[neighbours]
        apart = np.sqrt(sum((u[:, :, None] - u[:, None]) ** 2 for u in np.moveaxis(near, 2, 0)))
        among = strength * np.exp(-((apart / length) ** power)) * roots[:, :, None] * roots[:, None]
        towards = strength * np.exp(-((reach / length) ** power)) * roots * self.root[rows, None]
        shares = np.linalg.solve(among + np.eye(_NEIGHBOURS), towards[..., None])[..., 0]
        return shares, 1 + np.maximum(strength * self.root[rows] ** 2 - np.vecdot(shares, towards), 0)

    def filter(self, length: float, strength: float, power: int) -> Filter:
        count = len(self.positions)
        parts = [self._kriged(slice(k, k + self.most), length, strength, power) for k in range(0, count, self.most)]
        shares, variance = map(np.concatenate, zip(*parts, strict=True))
        starts = np.arange(count + 1) * _NEIGHBOURS
        prediction = sparse.csr_array((shares.ravel(), self.neighbours.ravel(), starts), (count, count))
        return _CloudFilter(prediction, self.generations, np.sqrt(variance))


def deviance(white: Array, constant: Array, log_determinant: Array | float) -> Array:
    """-2 log likelihood of whitened noise ``(C, ..., n)`` for each real number in a sample, at its best scale.

    The mean, which whitens to ``constant (..., n)``, is integrated out.
    """
    norm = np.vecdot(constant, constant).real
    norm = np.where(norm > 0, norm, 1.0)  # a measurement may cancel the mean
    centred = white - (np.vecdot(constant, white) / norm)[..., None] * constant
    energy = np.maximum(np.vecdot(centred, centred).real.sum(0), 1e-300)
    return (constant.shape[-1] - 1) * np.log(energy) + log_determinant + np.log(norm)
