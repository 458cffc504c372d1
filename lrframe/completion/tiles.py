"""Bound the work on a large grid: overlapping tiles, and one piece that stands for the whole."""

import itertools
import math
from collections.abc import Callable
from functools import reduce

import numpy as np

from lrframe.support.linear import Array, Shape

Box = tuple[slice, ...]
SAMPLE = 2**14  # cells, which are enough to choose the settings for any number
_SLACK = 1.5  # a grid within this factor of a limit is not worth cutting
_OVERLAP = 8  # tiles share one part in so many of a side


def _sides(shape: Shape, most: int, least: Shape) -> list[int]:
    """The sides of a box of about ``most`` cells, as near to a cube as the limits allow."""
    sides = list(shape)
    while math.prod(sides) > most and (free := [k for k, n in enumerate(sides) if n > least[k]]):
        axis = max(free, key=sides.__getitem__)
        sides[axis] = max(least[axis], int(0.9 * sides[axis]))
    return sides


def tiled(work: Callable[[Box], Array], like: Array, most: int, least: Shape) -> Array:
    """Join the results of ``work`` on tiles of about ``most`` cells, fading from one to the next."""
    if like.size <= _SLACK * most:
        return work((slice(None),) * like.ndim)
    axes = []
    for n, side in zip(like.shape, _sides(like.shape, most, least), strict=True):
        overlap = max(side // _OVERLAP, min(4, side // 2), 1)
        count = max(1, round((n - overlap) / max(side - overlap, 1)))
        cuts = np.linspace(0, n - overlap, count + 1).astype(int)
        axes.append([(slice(a, b + overlap), overlap) for a, b in itertools.pairwise(cuts)])
    total, shares = np.zeros_like(like), np.zeros(like.shape)
    for tile in itertools.product(*axes):
        box = tuple(part for part, _ in tile)
        ramps = [(np.arange(1, part.stop - part.start + 1) / overlap).clip(max=1) ** 2 for part, overlap in tile]
        share = reduce(np.multiply.outer, [ramp * ramp[::-1] for ramp in ramps])
        total[box] += share * work(box)
        shares[box] += share
    return total / shares


def box_around(cell: Shape, sides: Shape, shape: Shape) -> Box:
    corner = [min(max(c - side // 2, 0), n - side) for c, side, n in zip(cell, sides, shape, strict=True)]
    return tuple(slice(c, c + side) for c, side in zip(corner, sides, strict=True))


def sample_box(known: Array, most: int, least: Shape, rng: np.random.Generator) -> Box:
    """A box of about ``most`` cells that is about as well observed as the surroundings of a typical sample."""
    if known.size <= _SLACK * most:
        return (slice(None),) * known.ndim
    sides = tuple(_sides(known.shape, most, least))
    centres = zip(*np.unravel_index(rng.choice(np.flatnonzero(known), 7), known.shape), strict=True)
    return sorted((box_around(c, sides, known.shape) for c in centres), key=lambda box: known[box].sum())[4]
