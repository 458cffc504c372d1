"""Noise with a memory, at any positions: white noise plus a process of correlation ``exp(-(d/length)^power)``.

Gaps and uneven positions colour a periodogram by themselves, so here the likelihood is written on the samples. Each
is predicted from earlier ones, and what is left, its innovation, is white. All values are scaled by the roots of
their weights.
"""

from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse, spatial
from scipy.linalg import lapack

from lrframe.support.linear import Array

_NEIGHBOURS = 12  # that predict a sample in N-D: two rings around it
_GENERATION = 1.2  # the growth of the set of earlier samples, in which one search finds the neighbours of all the next
_COARSE, _WEAKEST, _STRONGEST = (-1, 4, 12), -10, 36  # log₂ of the strength: from a trace to no white noise at all
_MOVES = (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)  # a random walk fixes only their ratio
_SPLITS = (1, 3), (2, 2), (2, 5), (4, 2)  # octaves below and above one length, where the search for two starts
_LIGHTEST = 1e-5  # root of a weight: a lighter sample would cost the factorisation its digits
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
    kept = 0  # filters, for the next residual: these are cheap to make again

    def __init__(self, positions: Array, root: Array) -> None:
        self.positions, self.steps, self.root = positions, np.diff(positions[:, 0]), root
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

    most, kept = 2**10, 128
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


def deviance(white: Array, constant: Array, log_determinant: float) -> float:
    """-2 log likelihood of whitened noise ``(C, n)`` for each real number in a sample, at its best scale.

    The mean, which whitens to ``constant``, is integrated out.
    """
    norm = np.vdot(constant, constant).real or 1.0  # a measurement may cancel the mean
    centred = white - (white @ constant.conj())[:, None] * (constant / norm)
    energy = max(np.vdot(centred, centred).real, 1e-300)
    return float((len(constant) - 1) * np.log(energy) + log_determinant + np.log(norm))


class Process(NamedTuple):
    length: float
    strength: float  # its variance over that of the white noise


class Remembered(NamedTuple):
    processes: list[Process]
    deviance: float  # with the price of a second process
    filters: list[Filter]

    def whiten(self, values: Array) -> Array:
        for stage in self.filters:
            values = stage.apply(values)
        return values


class _Key(NamedTuple):
    length: int  # log₂ of its power
    strength: int  # log₂
    power: int


_Keys = tuple[_Key, ...]


def _lattice_neighbours(keys: _Keys) -> Iterator[_Keys]:
    for k, key in enumerate(keys):
        for longer, stronger in _MOVES:
            yield (*keys[:k], _Key(key.length + longer, key.strength + stronger, key.power), *keys[k + 1 :])


def _filters(samples: Chain | Cloud, keys: _Keys) -> list[Filter]:
    """A filter for each process, the fastest first. It passes a slower one as it does a constant, so as weights."""
    filters: list[Filter] = []
    for key in keys:
        if filters:
            samples = Chain(samples.positions, np.maximum(filters[-1].apply(samples.root), _LIGHTEST))
        filters.append(samples.filter(2.0 ** (key.length / key.power), 2.0**key.strength, key.power))
    return filters


class Memory:
    """Finds the likeliest filters for each residual of one series, among lengths and strengths that are powers of 2."""

    def __init__(self, positions: Array, root: Array) -> None:
        kind = Chain if positions.shape[1] == 1 else Cloud
        root = np.maximum(root, _LIGHTEST)
        first = max(len(root) - kind.most, 0) // 2
        self._part = slice(first, first + kind.most)
        self._whole: Chain | Cloud = kind(positions, root)
        self._sample = self._whole if len(root) <= kind.most else kind(positions[self._part], root[self._part])
        apart = self._sample.distances[self._sample.distances > 0]
        extent = np.ptp(positions[self._part], axis=0).max()
        limits = np.log2([np.quantile(apart, 0.1) / 2, 8 * extent]) if len(apart) else (0, 0)
        self._shortest, self._longest = map(round, limits)
        self._trial = lru_cache(maxsize=kind.kept)(partial(_filters, self._sample))
        self._final = self._trial
        if self._sample is not self._whole:
            self._final = lru_cache(maxsize=1)(partial(_filters, self._whole))

    def _allowed(self, keys: _Keys) -> bool:
        inside = (self._shortest <= k.length / k.power <= self._longest for k in keys)
        return all(inside) and all(_WEAKEST <= key.strength <= _STRONGEST for key in keys)

    def _descend(self, score: Callable[[_Keys], float], best: _Keys) -> _Keys:
        before = None
        while best != before:
            before, moves = best, filter(self._allowed, _lattice_neighbours(best))
            best = next((keys for keys in moves if score(keys) < score(before) - _NEGLIGIBLE), best)
        return best

    def fit(self, residual: Array, price: float) -> list[Filter]:
        return self._final(self._search(residual, price)[0])

    def likeliest(self, residual: Array, price: float) -> Remembered:
        """On a line, the processes behind those filters."""
        keys, score = self._search(residual, price)
        processes = [Process(2.0**key.length, 2.0**key.strength) for key in keys]
        return Remembered(processes, score + price * (len(keys) - 1), self._final(keys))

    def _search(self, residual: Array, price: float) -> tuple[_Keys, float]:
        """Search a coarse lattice, and walk downhill on the fine one. On a line a slower process joins at ``price``."""
        both = np.vstack([residual[:, self._part], self._sample.root])

        @cache
        def score(keys: _Keys) -> float:
            white, log_determinant = both, 0.0
            for stage in self._trial(keys):
                white, log_determinant = stage.apply(white), log_determinant + 2 * np.log(stage.spread).sum()
            return deviance(white[:-1], white[-1].real, log_determinant)

        lengths = np.linspace(self._shortest, self._longest, 9)[1::2].round().astype(int).tolist()
        coarse = ([(_Key(p * length, s, p),) for length in lengths for s in _COARSE] for p in self._sample.powers)
        best = min((self._descend(score, min(starts, key=score)) for starts in coarse), key=score)
        if isinstance(self._sample, Chain):
            (one,) = best
            splits = [
                (_Key(one.length - a, one.strength - 1, 1), _Key(one.length + b, one.strength - 1, 1))
                for a, b in _SPLITS
            ]
            two = min(filter(self._allowed, splits), key=score, default=best)
            if score(two) < score(best) + price:
                two = self._descend(score, two)
                best = two if score(two) < score(best) - price else best
        return best, score(best)
