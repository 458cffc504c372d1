"""Trial gaps for cross-validation: copies of the real gaps, moved onto observed samples."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lrframe.completion.tiles import box_around
from lrframe.support.linear import Array

MANY_TRIALS = 250  # hidden samples, from which a small gain can be told from chance


class _Settings(NamedTuple):
    share: float = 0.12  # of the observed samples, hidden in one fold
    most: float = 0.3  # of them: beyond it, the rest no longer stand for the record
    moves: int = 40  # random moves of the gaps, to find room for one fold
    folds: int = 6  # the most, by default
    plenty: int = 1500  # hidden samples, which give an error to a few per cent
    fewest_places: int = 6  # of distinct trial gaps


_SETTINGS = _Settings()


def _block_sides(gaps: Array, axes: int) -> list[int]:
    """Along each of the first axes, a length that holds the run of missing cells around a typical one."""
    sides = []
    for axis in range(axes):
        edges = np.flatnonzero(np.diff(np.moveaxis(gaps, axis, -1), prepend=False, append=False))
        runs = edges[1::2] - edges[::2]
        typical = float(runs @ runs / max(runs.sum(), 1))
        sides.append(max(1, round(typical * (2 if typical > 4 else 0.5))))
    return sides


def _pieces(gaps: Array, sides: list[int], rng: np.random.Generator) -> Array:
    """A number for each missing cell, shared by those that are hidden together: a run in 1-D, or else a block."""
    cells = np.nonzero(gaps)
    if gaps.ndim == 1:
        return np.cumsum(np.diff(cells[0], prepend=-2) > 1) - 1
    blocks = [(c + rng.integers(side)) // side for c, side in zip(cells, sides, strict=False)]
    return np.unique(np.ravel_multi_index(blocks, [b.max() + 1 for b in blocks]), return_inverse=True)[1]


def _fold(gaps: Array, known: Array, sides: list[int], rng: np.random.Generator) -> Array:
    """For each cell -1, or where it is hidden a number for the place of its gap. Trials at one place share it."""
    groups, observed, axes = np.full(known.shape, -1), int(known.sum()), tuple(range(len(sides)))
    room = max(1, round(_SETTINGS.share * observed))
    for _ in range(_SETTINGS.moves):
        moved = np.roll(gaps, [rng.integers(gaps.shape[axis]) for axis in axes], axes)
        moved = moved[tuple(map(slice, known.shape))]
        cells = np.flatnonzero(moved)
        free = (known & (groups < 0)).ravel()[cells]
        if not free.any():
            continue
        pieces = _pieces(moved, sides, rng)[free]
        cells, sizes = cells[free], np.bincount(pieces)
        order = rng.permutation(len(sizes))
        taken = np.isin(pieces, order[: np.searchsorted(sizes[order].cumsum(), room) + 1])
        cells, pieces = cells[taken], pieces[taken]
        places = np.rint(np.bincount(pieces, cells) / np.maximum(sizes, 1)[: pieces.max() + 1]).astype(int)
        grain = 2 ** np.frexp(sizes[pieces])[1] if gaps.ndim == 1 else 1  # trials that overlap are not independent
        groups.ravel()[cells] = (places[pieces] // grain * grain + grain // 2) // 2
        room -= len(cells)
        if room <= 0:
            break
    if not (groups >= 0).any():
        groups.ravel()[rng.choice(np.flatnonzero(known))] = 0
    excess = int((groups >= 0).sum()) - max(1, int(_SETTINGS.most * observed))
    if excess > 0:  # a gap too large to copy whole
        largest = np.bincount(groups[groups >= 0]).argmax()
        groups.ravel()[np.flatnonzero(groups == largest)[:-1][:excess]] = -1
    return groups


def trial_gaps(gaps: Array, known: Array, axes: int, folds: int | None, rng: np.random.Generator) -> Iterator[Array]:
    """The folds for ``known``, which may be a part of the grid of ``gaps``. Gaps move along the first ``axes``."""
    ends = max(gaps.argmin(), gaps[::-1].argmin()) if gaps.ndim == 1 else 0
    hidden, places, sides, cells = 0, set(), None, np.flatnonzero(gaps)
    outages = np.asarray(axes == 1 < gaps.ndim and gaps.all(-1))  # times at which no channel has data
    breaks = (
        trial_gaps(outages, np.asarray(known.any(-1)), 1, folds or _SETTINGS.folds, rng) if outages.any() else iter(())
    )
    for fold in range(_SETTINGS.folds if folds is None else folds):
        pattern = gaps
        if gaps.shape != known.shape:
            pattern = gaps[box_around(np.unravel_index(rng.choice(cells), gaps.shape), known.shape, gaps.shape)]
        sides = sides or ([1] if gaps.ndim == 1 else _block_sides(pattern, axes))
        groups = _fold(pattern, known, sides, rng)
        if ends and fold < 2:  # a gap at an end has data on one side only
            seen = np.flatnonzero(known)[:: 1 - 2 * fold]
            groups[seen[: min(ends, len(seen) // 5)]] = seen[0] // 2
        if (steps := next(breaks, None)) is not None:
            groups = np.where(known & (steps >= 0)[:, None], steps[:, None] * known.shape[1], groups)
        if axes < known.ndim:  # no channel may vanish
            groups[..., ~(known & (groups < 0)).any(tuple(range(axes)))] = -1
        if (groups >= 0).any() and (known & (groups < 0)).any():
            yield groups
        hidden += int((groups >= 0).sum())
        places.update(np.unique(groups).tolist())
        enough = (
            hidden >= _SETTINGS.plenty or fold >= 3 or (fold == 2 and 60 <= hidden < MANY_TRIALS)
        )  # short series must be cheap
        if (
            folds is None
            and enough
            and len(places) > _SETTINGS.fewest_places
            and (fold or hidden > 3 * _SETTINGS.plenty)
        ):
            return
