"""The memory of noise at any positions: the lengths and strengths of one or two processes, by maximum likelihood.

The noise is white, plus processes of correlation exp(−(distance/length)^power). The search tries a coarse lattice of
lengths and strengths that are powers of two, and then walks downhill on the fine one, for all the series together. On a
line the power is one, a second, slower process may join, and an approximate likelihood leads the way. In N-D the power
may be two, for smooth fields.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from lrframe.noise.filters import LIGHTEST, Chain, Cloud, OneByOne, deviance
from lrframe.noise.samples import Samples, cosines, rows_of
from lrframe.support.linear import Array, power


class _Settings(NamedTuple):
    coarse: tuple[int, ...] = (-1, 4, 12)  # log₂ of the strengths that start the search
    strengths: tuple[int, int] = (-10, 36)  # their range: from a trace to no white noise at all
    moves: tuple[tuple[int, int], ...] = (
        (1, 0),
        (-1, 0),
        (0, 1),
        (0, -1),
        (1, 1),
        (-1, -1),
    )  # a walk fixes only a ratio
    splits: tuple[tuple[int, int], ...] = ((1, 3), (2, 2), (2, 5), (4, 2))  # octaves below and above one length
    bins: int = 24  # of equal ratio, in which the cosines of a line are summed for a first guess
    even: float = 1  # the scatter of the steps and of the weights, over their mean, up to which that guess serves alone
    negligible: float = 0.05  # a gain in deviance that is not worth a move
    line_samples: int = 2**14  # that choose the parameters on a line
    cloud_samples: int = 2**10  # and in N-D
    stacked: int = 2**14  # samples in the trials that are scored at once: they then stay in cache
    kept: int = 128  # filters of a cloud, for the next residual


_SETTINGS = _Settings()
_BARRED = _SETTINGS.strengths[0] - 1  # marks a trial that is not to be scored
# Trials are whole numbers (T, P, 2): for each of P processes, log₂ of its length (to its power) and of its strength.
Deviances = Callable[[Array, Array], Array]  # (the series of each trial, the trials) -> their deviances


class Process(NamedTuple):
    length: float
    strength: float  # its variance over that of the white noise


class Memory(NamedTuple):
    """The processes of lines. The second has no strength where one is enough."""

    lengths: Array  # (B, 2)
    strengths: Array  # (B, 2)
    deviance: Array  # (B,): with the penalty of a second process

    def processes(self, row: int) -> list[Process]:
        pairs = zip(self.lengths[row].tolist(), self.strengths[row].tolist(), strict=True)
        return [Process(length, strength) for length, strength in pairs if strength]

    def filters(self, steps: Array, root: Array) -> list[tuple[Array, Chain]]:
        """For each process, the series that have it and their filter. The faster comes first."""
        steps, root = (np.broadcast_to(array, (len(self.lengths), root.shape[1])) for array in (steps, root))
        first = Chain.of(steps / self.lengths[:, :1], _as_weights(root, root), self.strengths[:, 0])
        found = [(np.arange(len(root)), first)]
        if len(rows := np.flatnonzero(self.strengths[:, 1])):
            passed = _as_weights(first.take(rows).apply(root[rows, None])[:, 0], root[rows])
            found.append((rows, Chain.of(steps[rows] / self.lengths[rows, 1:], passed, self.strengths[rows, 1])))
        return found


def _as_weights(constant: Array, root: Array) -> Array:
    """A filter passes a slower process as it does a constant, so the whitened constant gives that process's weights."""
    return np.where(root > 0, np.maximum(constant.real, LIGHTEST), 0)


class _Lattice(NamedTuple):
    deviances: Deviances
    shortest: Array  # (B,): log₂ of the lengths that are allowed
    longest: Array

    def best(self, rows: Array, trials: Array) -> tuple[Array, Array]:
        """Of the ``trials (R, T, P, 2)`` of these series, the likeliest that is allowed, and its deviance."""
        lengths, strengths = trials[..., 0], trials[..., 1]
        allowed = (lengths >= self.shortest[rows, None, None]) & (lengths <= self.longest[rows, None, None])
        allowed = np.all(allowed & (strengths >= _SETTINGS.strengths[0]) & (strengths <= _SETTINGS.strengths[1]), 2)
        scores = np.full(allowed.shape, np.inf)
        if allowed.any():
            scores[allowed] = self.deviances(rows[np.nonzero(allowed)[0]], trials[allowed])
        return trials[np.arange(len(rows)), scores.argmin(1)], scores.min(1)

    def descend(self, rows: Array, keys: Array, scores: Array) -> tuple[Array, Array]:
        """Move one process at a time to its best neighbour, until none is better. No step is taken back."""
        count, active = keys.shape[1], np.arange(len(rows))
        moves = (np.eye(count, dtype=int)[:, None, :, None] * np.array(_SETTINGS.moves)[:, None]).reshape(-1, count, 2)
        last = np.zeros_like(keys)
        while len(active):
            trials, back = keys[active, None] + moves, moves + last[active, None]
            seen = np.any(last[active], (1, 2))[:, None] & (
                (back[:, :, None] == moves).all((3, 4)).any(2) | ~back.any((2, 3))
            )
            trials[seen] = _BARRED  # the last place and its neighbours, which were no better
            found, score = self.best(rows[active], trials)
            better = score < scores[active] - _SETTINGS.negligible
            active = active[better]
            last[active], keys[active], scores[active] = found[better] - keys[active], found[better], score[better]
        return keys, scores

    def coarse(self) -> Array:
        """The trials ``(B, T, 1, 2)`` that start a search."""
        lengths = np.rint(
            self.shortest[:, None] + np.outer(self.longest - self.shortest, np.arange(1, 9, 2) / 8)
        ).astype(int)
        trials = np.stack(np.broadcast_arrays(lengths[:, :, None], np.array(_SETTINGS.coarse)), -1)
        return trials.reshape(len(trials), -1, 1, 2)

    def one_process(self, trials: Array | None = None) -> tuple[Array, Array]:
        rows = np.arange(len(self.shortest))
        return self.descend(rows, *self.best(rows, self.coarse() if trials is None else trials))


class _AsIfEven:
    """Whittle's deviance of the processes, with the samples taken as evenly spaced. It costs a twentieth as much."""

    def __init__(self, scaled: Array, steps: Array, root: Array) -> None:
        batch, count, finite = len(scaled), np.count_nonzero(root, axis=1), np.where(steps < np.inf, steps, 0)
        self.step, self.weight = finite.sum(1) / np.maximum(count - 1, 1), (root * root).sum(1) / count
        uneven = np.maximum((finite**2).sum(1) / np.maximum(self.step**2, 1e-300), (root**4).sum(1) / self.weight**2)
        self.is_close = np.broadcast_to(uneven < count * (1 + _SETTINGS.even**2), batch)
        order, size = np.arange(1, scaled.shape[2]), _SETTINGS.bins
        bins = np.minimum(size * np.log(order) / np.log(np.maximum(count, 2))[:, None], size).astype(int)
        places = (bins + (size + 1) * np.arange(batch)[:, None]).ravel()

        def summed(values: Array) -> Array:
            each = np.broadcast_to(values * (order < count[:, None]), (batch, len(order)))
            return np.bincount(places, each.ravel(), batch * (size + 1)).reshape(batch, -1)

        self.sums, self.counts = summed(power(cosines(scaled, count, None)).sum(1)[:, 1:]), summed(np.ones(1))
        self.sines = summed(np.sin(np.pi / 2 * order / count[:, None]) ** 2) / np.maximum(self.counts, 1)

    def __call__(self, rows: Array, trials: Array) -> Array:
        decays = np.maximum(rows_of(self.step, rows)[:, None] / 2.0 ** trials[..., 0], 1e-100)[..., None]
        sizes = (rows_of(self.weight, rows)[:, None] * 2.0 ** trials[..., 1])[..., None] * -np.expm1(-2 * decays)
        variances = 1 + (sizes / (np.expm1(-decays) ** 2 + 4 * np.exp(-decays) * self.sines[rows, None])).sum(1)
        counts, energy = self.counts[rows], np.maximum((self.sums[rows] / variances).sum(1), 1e-300)
        return counts.sum(1) * np.log(energy) + np.vecdot(counts, np.log(variances))


def _chain_deviances(values: Array, steps: Array, root: Array, rows: Array, trials: Array) -> Array:
    """``values (B, C + 1, m)`` end with the constant."""
    found, step = [], max(_SETTINGS.stacked // values.shape[2], 1)
    for start in range(0, len(rows), step):
        own, powers = rows[start : start + step], 2.0 ** trials[start : start + step]
        white, distances, weights, log_determinant = values[own], rows_of(steps, own), rows_of(root, own), 0.0
        for lengths, strengths in powers.transpose(1, 2, 0):
            chain = Chain.of(distances / lengths[:, None], _as_weights(white[:, -1], weights), strengths)
            white, log_determinant = chain.apply(white), log_determinant + 2 * np.log(chain.spread).sum(1)
        count = np.count_nonzero(weights, axis=1)
        found.append(deviance(white[:, :-1], white[:, -1].real, np.asarray(log_determinant), count))
    return np.concatenate(found)


def _middle(count: Array, arrays: list[Array]) -> list[Array]:
    """Of long series, a stretch from the middle of each, along the last axis."""
    first = np.maximum(count - _SETTINGS.line_samples, 0) // 2
    index = first[:, None] + np.arange(_SETTINGS.line_samples)
    return [np.take_along_axis(array, index[:, None] if array.ndim == 3 else index, -1) for array in arrays]


def _limits(distances: Array, extent: Array) -> tuple[Array, Array]:
    """log₂ of the lengths worth trying: from half of a short distance between neighbours, to eight records."""
    apart = np.sort(np.where(distances > 0, distances, np.inf), 1)
    count = np.isfinite(apart).sum(1)
    short = np.where(count > 0, apart[np.arange(len(apart)), count // 10], 2)
    return np.log2(short / 2).round().astype(int), np.log2(np.maximum(8 * extent, short / 2)).round().astype(int)


def fit_line(scaled: Array, steps: Array, root: Array, penalty: Array) -> Memory:
    """The memory of ``scaled (B, C, m)``, whose samples lie ``steps`` apart. A second process costs ``penalty``."""
    batch = len(scaled)
    if scaled.shape[2] > _SETTINGS.line_samples:
        scaled, steps, root = _middle(np.count_nonzero(root, axis=1), [scaled, steps, root])
        steps[:, 0] = np.inf
    values = np.concatenate([scaled, np.broadcast_to(root[:, None], (batch, 1, root.shape[1]))], 1)
    limits = _limits(steps, np.where(steps < np.inf, steps, 0).sum(1))
    lattice = _Lattice(partial(_chain_deviances, values, steps, root), *(np.broadcast_to(end, batch) for end in limits))
    rough = _AsIfEven(scaled, steps, root)
    guide, splits = (
        lattice._replace(deviances=rough),
        np.array([[(-fast, -1), (slow, -1)] for fast, slow in _SETTINGS.splits]),
    )
    (guess, guessed), coarse = guide.one_process(), lattice.coarse()
    coarse[rough.is_close] = _BARRED
    one, scores = lattice.one_process(np.concatenate([guess[:, None], coarse], 1))
    pairs = one[:, None] + splits
    pairs[rough.is_close & (guide.best(np.arange(batch), guess[:, None] + splits)[1] > guessed)] = _BARRED
    two, rival = lattice.best(np.arange(batch), pairs)
    if len(rows := np.flatnonzero(rival < scores + penalty)):
        two[rows], rival[rows] = lattice.descend(rows, two[rows], rival[rows])
    both = rival + penalty < scores
    powers = 2.0 ** np.where(both[:, None, None], two, one)
    powers[~both, 1, 1] = 0
    return Memory(powers[..., 0], powers[..., 1], np.minimum(scores, rival + penalty))


class Remembered(NamedTuple):
    """The memory of one line."""

    processes: list[Process]
    deviance: float
    filters: list[Chain]

    @classmethod
    def of(cls, scaled: Array, places: Array, root: Array, penalty: float) -> "Remembered":
        """That of ``scaled (m,)``: a residual at rising ``places``, times the ``root`` of its weights."""
        steps = np.diff(places, prepend=-np.inf)[None]
        memory = fit_line(scaled[None, None], steps, root[None], np.array([penalty]))
        return cls(
            memory.processes(0), float(memory.deviance[0]), [own for _, own in memory.filters(steps, root[None])]
        )

    def whiten(self, values: Array) -> Array:
        """Filter ``values (L, m)``."""
        for stage in self.filters:
            values = stage.apply(values[None])[0]
        return values


class _Clouds:
    """The filters of one series in N-D. A part of it chooses the parameters."""

    def __init__(self, positions: Array, root: Array) -> None:
        first = max(len(root) - _SETTINGS.cloud_samples, 0) // 2
        self.part, root = slice(first, first + _SETTINGS.cloud_samples), np.maximum(root, LIGHTEST)
        whole = Cloud(positions, root)
        self.sample = whole if len(root) <= _SETTINGS.cloud_samples else Cloud(positions[self.part], root[self.part])
        self.trial = lru_cache(_SETTINGS.kept)(self.sample.filter)
        self.final = self.trial if self.sample is whole else lru_cache(1)(whole.filter)

    def deviances(self, scaled: Array, exponent: int, rows: Array, trials: Array) -> Array:
        values, found = np.vstack([scaled[:, self.part], self.sample.root]), []
        for length, strength in trials[:, 0].tolist():
            stage = self.trial(2.0 ** (length / exponent), 2.0**strength, exponent)
            white = stage.apply(values)[None]
            found.append(
                deviance(white[:, :-1], white[:, -1].real, 2 * np.log(stage.spread).sum(), np.array(white.shape[2]))
            )
        return np.concatenate(found)

    def likeliest(self, scaled: Array) -> object:
        limits, options = _limits(self.sample.distances[None], np.ptp(self.sample.positions, axis=0).max()), []
        for exponent in (1, 2):
            keys, scores = _Lattice(
                partial(self.deviances, scaled, exponent), *(exponent * end for end in limits)
            ).one_process()
            options.append((scores[0], exponent, *keys[0, 0].tolist()))
        _, exponent, length, strength = min(options)
        return self.final(2.0 ** (length / exponent), 2.0**strength, exponent)


def fit_clouds(samples: Samples, scaled: Array) -> OneByOne:
    """The filters of series ``(B, C, m)`` in N-D."""
    filters = []
    for row, values in enumerate(scaled):
        own = samples.take(np.array([row]))
        stretch, count = own.stretch(values), int(own.count[0])
        if stretch not in own.clouds:
            own.clouds[stretch] = _Clouds(own.positions[0, :count] * stretch, own.root[0, :count])
        filters.append(own.clouds[stretch].likeliest(values[:, :count]))
    return OneByOne(filters, samples.width)
