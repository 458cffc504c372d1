"""The search for the memory of some noise: the lengths and strengths of its processes, on a lattice."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from lrframe.noise.filters import LIGHTEST, Chain, Cloud, Filter, deviance
from lrframe.support.linear import Array

_COARSE, _WEAKEST, _STRONGEST = (-1, 4, 12), -10, 36  # log₂ of the strength: from a trace to no white noise at all
_MOVES = (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)  # a random walk fixes only their ratio
_SPLITS = (1, 3), (2, 2), (2, 5), (4, 2)  # octaves below and above one length, where the search for two starts
_KEPT = 128  # filters of a cloud, for the next residual. A chain's are cheap to make again
_STACKED = 2**12  # samples in all the trials that a chain scores at once: they then cost more than the calls
_NEGLIGIBLE = 0.05  # in deviance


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
            samples = Chain(samples.positions, np.maximum(filters[-1].apply(samples.root), LIGHTEST))
        filters.append(samples.filter(2.0 ** (key.length / key.power), 2.0**key.strength, key.power))
    return filters


class _Scores:
    """The deviances of one residual, each found once, and ``at_once`` of them together."""

    def __init__(self, deviances: Callable[[list[_Keys]], list[float]], at_once: int) -> None:
        self._deviances, self._at_once = deviances, at_once
        self._known: dict[_Keys, float] = {}

    def each(self, trials: Iterable[_Keys]) -> Iterator[tuple[_Keys, float]]:
        trials = list(trials)
        for keys in trials:
            if keys not in self._known:
                new = [other for other in trials if other not in self._known][: self._at_once]
                self._known.update(zip(new, self._deviances(new), strict=True))
            yield keys, self._known[keys]

    def of(self, keys: _Keys) -> float:
        return next(self.each([keys]))[1]

    def least(self, trials: Iterable[_Keys]) -> _Keys:
        return min(self.each(trials), key=lambda scored: scored[1])[0]


class Memory:
    """Finds the likeliest filters for each residual of one series, among lengths and strengths that are powers of 2."""

    def __init__(self, positions: Array, root: Array) -> None:
        kind = Chain if positions.shape[1] == 1 else Cloud
        root = np.maximum(root, LIGHTEST)
        first = max(len(root) - kind.most, 0) // 2
        self._part = slice(first, first + kind.most)
        self._whole: Chain | Cloud = kind(positions, root)
        self._sample = self._whole if len(root) <= kind.most else kind(positions[self._part], root[self._part])
        apart = self._sample.distances[self._sample.distances > 0]
        extent = np.ptp(positions[self._part], axis=0).max()
        limits = np.log2([np.quantile(apart, 0.1) / 2, 8 * extent]) if len(apart) else (0, 0)
        self._shortest, self._longest = map(round, limits)
        self._trial = lru_cache(maxsize=_KEPT if kind is Cloud else 0)(partial(_filters, self._sample))
        self._final = self._trial
        if self._sample is not self._whole:
            self._final = lru_cache(maxsize=1)(partial(_filters, self._whole))

    def _allowed(self, keys: _Keys) -> bool:
        inside = (self._shortest <= k.length / k.power <= self._longest for k in keys)
        return all(inside) and all(_WEAKEST <= key.strength <= _STRONGEST for key in keys)

    def _deviances(self, residual: Array, trials: list[_Keys]) -> list[float]:
        if isinstance(self._sample, Chain):
            logarithms = np.array(trials)
            return self._sample.deviances(residual, 2.0 ** logarithms[..., 0], 2.0 ** logarithms[..., 1]).tolist()
        both, found = np.vstack([residual, self._sample.root]), []
        for keys in trials:
            (stage,) = self._trial(keys)
            white = stage.apply(both)
            found.append(float(deviance(white[:-1], white[-1].real, 2 * np.log(stage.spread).sum())))
        return found

    def _descend(self, scores: _Scores, best: _Keys) -> _Keys:
        before = None
        while best != before:
            before, goal = best, scores.of(best) - _NEGLIGIBLE
            moves = scores.each(filter(self._allowed, _lattice_neighbours(best)))
            best = next((keys for keys, score in moves if score < goal), best)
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
        at_once = max(_STACKED // len(self._sample.root), 1) if isinstance(self._sample, Chain) else 1
        scores = _Scores(partial(self._deviances, residual[:, self._part]), at_once)
        lengths = np.linspace(self._shortest, self._longest, 9)[1::2].round().astype(int).tolist()
        coarse = ([(_Key(p * length, s, p),) for length in lengths for s in _COARSE] for p in self._sample.powers)
        best = scores.least([self._descend(scores, scores.least(starts)) for starts in coarse])
        if isinstance(self._sample, Chain):
            (one,) = best
            splits = [
                (_Key(one.length - a, one.strength - 1, 1), _Key(one.length + b, one.strength - 1, 1))
                for a, b in _SPLITS
            ]
            two = scores.least(list(filter(self._allowed, splits)) or [best])
            if scores.of(two) < scores.of(best) + price:
                two = self._descend(scores, two)
                best = two if scores.of(two) < scores.of(best) - price else best
        return best, scores.of(best)
