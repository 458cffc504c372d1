"""Row and column domains whose Minkowski sum is, or covers, a given set of cells."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, spatial

from lrframe.support.checks import as_dims, unitless
from lrframe.support.linear import Array, as_float

_EDGES = (128, 32, 20)  # how many of a hull's shortest edges are tried in segments, triangles and quadrilaterals
_POLYGONS = 40  # of each kind
_SMALL = 2**12  # cells up to which it pays to ask if the small mask closes holes that a piece leaves in the large one


def as_mask(domain: ArrayLike, name: str) -> Array:
    """A read-only copy of a mask, or the mask of a box of this shape."""
    mask = np.array(domain)
    if mask.dtype.kind in "iu" and (isinstance(domain, tuple) or mask.ndim == 0) and mask.ndim <= 1:
        mask = np.ones(as_dims(mask.tolist()), bool)
    if mask.dtype.kind != "b" or mask.ndim == 0:
        raise ValueError(
            f"{name} must be a boolean mask, or a tuple that gives the shape of a box. Got an array of shape "
            f"{mask.shape} and dtype {mask.dtype}."
        )
    if not mask.any():
        raise ValueError(f"{name} is false everywhere. A domain needs at least one cell.")
    mask.flags.writeable = False
    return mask


def as_points(points: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Positions ``(n, d)`` in cells, checked to lie on a grid of this shape. Rounding at its edges is forgiven."""
    given = as_float(unitless("points", points, "positions counted in cells"), "points")
    positions = given[:, None] if given.ndim == 1 and len(shape) == 1 else given
    if positions.shape[1:] != (len(shape),) or not positions.size or np.iscomplexobj(positions):
        raise ValueError(
            f"points must be real and of shape (n, {len(shape)}) for a grid of shape {shape}, got shape "
            f"{given.shape} and dtype {given.dtype}."
        )
    last = np.subtract(shape, 1)
    outside = np.flatnonzero(~(np.abs(positions - last / 2) <= last * (0.5 + 1e-12)).all(1))
    if outside.size:
        raise ValueError(
            f"{outside.size} of the points lie outside the grid or are not finite, the first at "
            f"{positions[outside[0]].tolist()}. Positions count cells, from 0 to {last.tolist()}: subtract the "
            "grid's origin and divide by its step."
        )
    return np.clip(positions, 0, last)


def crop(mask: Array) -> Array:
    """A copy of the mask within its bounding box."""
    return mask[ndimage.find_objects(mask.astype(np.uint8))[0]].copy()


def _erode(mask: Array, piece: Array) -> Array:
    """The translations that keep the cells ``piece (m, d)`` inside the mask."""
    shape = np.maximum(mask.shape - piece.max(0), 0)
    inside = np.ones(shape, bool)
    for cell in piece:
        inside &= mask[tuple(map(slice, cell, cell + shape))]
    return inside


def _dilate(mask: Array, piece: Array) -> Array:
    total = np.zeros(mask.shape + piece.max(0), bool)
    for cell in piece:
        total[tuple(map(slice, cell, cell + mask.shape))] |= mask
    return total


def _hull_edges(mask: Array) -> list[tuple[int, int]]:
    """The primitive steps along the convex hull of a plane mask, anticlockwise, shortest first."""
    lines = np.flatnonzero(mask.any(1))
    ends = np.concatenate([mask[lines].argmax(1), mask.shape[1] - 1 - mask[lines, ::-1].argmax(1)])
    rim = np.column_stack([np.tile(lines, 2), ends])
    if np.linalg.matrix_rank(rim - rim[0]) < 2:
        return []
    corners = rim[spatial.ConvexHull(rim).vertices]
    edges = np.roll(corners, -1, 0) - corners
    edges //= np.gcd.reduce(edges, axis=1)[:, None]
    return sorted(map(tuple, edges.tolist()), key=lambda edge: math.hypot(*edge))


def _polygons(edges: list[tuple[int, int]], count: int) -> Iterator[Array]:
    """The corners of polygons with ``count`` of these edges. Any summand of a convex set is made of its edges."""
    place = {edge: k for k, edge in enumerate(edges)}
    for chosen in itertools.combinations(edges, count - 1):
        last = (-sum(edge[0] for edge in chosen), -sum(edge[1] for edge in chosen))
        if place.get(last, -1) > place[chosen[-1]] and not any((-x, -y) in chosen for x, y in chosen):
            yield np.cumsum(sorted([*chosen, last], key=lambda edge: math.atan2(edge[1], edge[0])), 0)


def _filled(corners: Array) -> Array:
    """The cells of a convex polygon."""
    box = np.argwhere(np.ones(np.ptp(corners, axis=0) + 1)) + corners.min(0)
    sides, offsets = corners - np.roll(corners, 1, 0), box[:, None] - corners
    return box[(sides[:, 0] * offsets[..., 1] >= sides[:, 1] * offsets[..., 0]).all(1)]


def _pieces(mask: Array) -> list[Array]:
    """Small sets of cells that may be summands of the mask, the most compact first."""
    ndim, axes = mask.ndim, np.eye(mask.ndim, dtype=int)
    origin, reach = np.zeros(ndim, int), 3 if ndim == 3 else 1
    found = [np.vstack([origin, axes, -axes]), np.vstack([origin, axes]), np.vstack([origin, -axes])] * (ndim > 1)
    if ndim == 2:
        edges = _hull_edges(mask)
        for count, most in enumerate(_EDGES, 2):
            polygons = list(itertools.islice(_polygons(edges[:most], count), _POLYGONS))
            found += polygons + [_filled(p) for p in polygons if count > 2 and np.ptp(p, axis=0).prod() <= 36]
    else:
        steps = itertools.product(range(-reach, reach + 1), repeat=ndim)
        found += [np.array([origin, step]) for step in steps if step > (0,) * ndim and math.gcd(*step) == 1]
    return sorted((piece - piece.min(0) for piece in found), key=lambda piece: (piece.max(0) ** 2).sum())


def _is_sum(mask: Array, part: Array, pieces: list[Array]) -> bool:
    for piece in pieces:
        part = _dilate(part, piece)
    return np.array_equal(part, mask)


def factor_domain(mask: Array) -> tuple[Array, Array] | None:
    """Two masks, the larger first, whose Minkowski sum is exactly ``mask`` within its bounding box.

    Both have at least two cells along every axis. None means that no such pair was found.

    The small mask grows as a sum of little pieces, and the large one is the mask eroded by it. A piece that fails
    once would fail at every later stage, so each is refused at most once.
    """
    if not mask.any():
        return None
    mask = crop(mask)
    large, small = mask, np.ones((1,) * mask.ndim, bool)
    taken: list[Array] = []
    pieces = [piece for piece in _pieces(mask) if _is_sum(mask, _erode(mask, piece), [piece])]
    reach = np.array([piece.max(0) for piece in pieces])
    while pieces:
        # The piece that enlarges the small mask least keeps it solid and round, and leaves most for later.
        index = int(((reach + small.shape) ** 2 / mask.shape).sum(1).argmin())
        piece = pieces[index]
        rest, grown = _erode(large, piece), _dilate(small, piece)
        fits = min(rest.shape) > 1 and np.count_nonzero(grown) <= np.count_nonzero(rest)
        if fits and (_is_sum(large, rest, [piece]) or (mask.size <= _SMALL and _is_sum(mask, rest, [piece, *taken]))):
            large, small = rest, grown
            taken.append(piece)
        else:
            del pieces[index]
            reach = np.delete(reach, index, 0)
    return (large, small) if min(small.shape) > 1 else None


def _slide(values: Array, window: tuple[int, ...], reduce: np.ufunc) -> Array:
    """Reduce the values in a box of shape ``window``, at each of its placements inside the array."""
    for axis, width in enumerate(window):
        values = reduce.reduce(np.lib.stride_tricks.sliding_window_view(values, width, axis), -1)
    return values


def cover_mask(mask: Array, window: tuple[int, ...]) -> Array:
    """Placements of a box of shape ``window``, inside the mask's array, that hold all its cells and few others.

    A placement is kept if it is nearly as full as the fullest one that holds some cell of it.
    """
    counts = _slide(mask.astype(float), window, np.add)
    fullest = _slide(np.pad(counts, [(width - 1, width - 1) for width in window]), window, np.maximum)
    return counts >= 0.75 * _slide(np.where(mask, fullest, np.inf), window, np.minimum)


def cover_points(points: Array, window: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    """Placements of a box of shape ``window``, centred on each point as far as the grid of ``shape`` allows."""
    room = np.subtract(shape, window)
    corners = np.clip(np.floor(points + 1 - np.divide(window, 2)), 0, room).astype(np.intp)
    placements = np.zeros(room + 1, bool)
    placements[tuple(corners.T)] = True
    return placements
