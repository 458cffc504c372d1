"""Noise with a memory, at any positions: white noise plus a process of correlation ``exp(-(d/length)^power)``.

Gaps and uneven positions colour a periodogram by themselves, so here the likelihood is written on the samples. Each
is predicted from earlier ones, and what is left, its innovation, is white. All values are scaled by the roots of
their weights.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse, spatial
from scipy.linalg import lapack

from lrframe.support.linear import Array

_NEIGHBOURS = 12  # that predict a sample in N-D: two rings around it
_GENERATION = 1.4  # the growth of the set of earlier samples, in which one search finds the neighbours of all the next
_COARSE, _WEAKEST, _STRONGEST = (-1, 4, 12), -10, 36  # log₂ of the strength: from a trace to no white noise at all
_MOVES = (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)  # a random walk fixes only their ratio
_NEGLIGIBLE = 0.05  # in deviance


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


class Chain:
    """Samples in order on a line. The process is Ornstein and Uhlenbeck's, and the likelihood is exact."""

    most = 2**14  # samples that choose the parameters
    powers = (1,)

    def __init__(self, positions: Array, root: Array) -> None:
        self.steps, self.root = np.diff(positions[:, 0]), root
        self.distances = self.steps

    def filter(self, length: float, strength: float, power: int) -> Filter:
        """For a process whose variance is ``strength`` times that of the white noise."""
        root = self.root
        carried = np.exp(-self.steps / length) * root[1:] / root[:-1]
        diagonal = 1 + strength * root**2
        diagonal[1:] = 1 + carried**2 - strength * root[1:] ** 2 * np.expm1(-2 * self.steps / length)
        variance, below, _ = lapack.dpttrf(diagonal, -carried)
        return _ChainFilter(carried, below, np.sqrt(variance))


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
        among = strength * np.exp(-((apart / length) ** power)) * roots[:, :, None] * roots[:, None] + np.eye(
            _NEIGHBOURS
        )
        towards = strength * np.exp(-((reach / length) ** power)) * roots * self.root[rows, None]
        shares = np.linalg.solve(among, towards[..., None])[..., 0]
        return shares, 1 + np.maximum(strength * self.root[rows] ** 2 - np.vecdot(shares, towards), 0)

    def filter(self, length: float, strength: float, power: int) -> Filter:
        count = len(self.positions)
        parts = [self._kriged(slice(k, k + self.most), length, strength, power) for k in range(0, count, self.most)]
        shares, variance = map(np.concatenate, zip(*parts, strict=True))
        starts = np.arange(count + 1) * _NEIGHBOURS
        prediction = sparse.csr_array((shares.ravel(), self.neighbours.ravel(), starts), (count, count))
        return _CloudFilter(prediction, self.generations, np.sqrt(variance))


def deviance(white: Array, constant: Array, log_determinant: float) -> float:
    """-2 log likelihood of whitened noise ``(C, n)`` for each real number in a sample, at its best scale.

    The mean, which whitens to ``constant``, is integrated out.
    """
    norm = constant @ constant
    centred = white - (white @ constant)[:, None] * (constant / norm)
    energy = max(np.vdot(centred, centred).real, 1e-300)
    return float((len(constant) - 1) * np.log(energy) + log_determinant + np.log(norm))


class _Key(NamedTuple):
    length: int  # log₂ of its power
    strength: int  # log₂
    power: int


class Memory:
    """Finds the likeliest filter for each residual of one series, among lengths and strengths that are powers of 2."""

    def __init__(self, positions: Array, root: Array) -> None:
        kind = Chain if positions.shape[1] == 1 else Cloud
        root = np.maximum(root, 1e-5)  # a lighter sample would cost the factorisation its digits
        first = max(len(root) - kind.most, 0) // 2
        self._part = slice(first, first + kind.most)
        self._whole: Chain | Cloud = kind(positions, root)
        self._sample = self._whole if len(root) <= kind.most else kind(positions[self._part], root[self._part])
        apart = self._sample.distances[self._sample.distances > 0]
        extent = np.ptp(positions[self._part], axis=0).max()
        limits = np.log2([np.quantile(apart, 0.1) / 2, 8 * extent]) if len(apart) else (0, 0)
        self._shortest, self._longest = map(round, limits)
        self._filters: dict[_Key, tuple[Filter, float]] = {}
        self._last: tuple[_Key, Filter] | None = None

    def _filter(self, samples: Chain | Cloud, key: _Key) -> Filter:
        return samples.filter(2.0 ** (key.length / key.power), 2.0**key.strength, key.power)

    def _trial(self, key: _Key) -> tuple[Filter, float]:
        if key not in self._filters:
            found = self._filter(self._sample, key)
            self._filters[key] = found, 2 * float(np.log(found.spread).sum())
        return self._filters[key]

    def _descend(self, score: Callable[[_Key], float], power: int) -> _Key:
        """Search a coarse lattice of length and strength, and then walk downhill on the fine one."""
        shortest, longest = self._shortest * power, self._longest * power
        lengths = np.linspace(shortest, longest, 9)[1::2].round().astype(int).tolist()
        best, before = min((_Key(length, s, power) for length in lengths for s in _COARSE), key=score), None
        while best != before:
            before = best
            moves = (_Key(best.length + a, best.strength + b, power) for a, b in _MOVES)
            inside = (k for k in moves if shortest <= k.length <= longest and _WEAKEST <= k.strength <= _STRONGEST)
            best = next((key for key in inside if score(key) < score(before) - _NEGLIGIBLE), best)
        return best

    def fit(self, residual: Array) -> Filter:
        both = np.vstack([residual[:, self._part], self._sample.root])

        @cache
        def score(key: _Key) -> float:
            found, log_determinant = self._trial(key)
            white = found.apply(both)
            return deviance(white[:-1], white[-1].real, log_determinant)

        best = min((self._descend(score, power) for power in self._sample.powers), key=score)
        if self._sample is self._whole:
            return self._trial(best)[0]
        if self._last is None or self._last[0] != best:
            self._last = best, self._filter(self._whole, best)
        return self._last[1]
