"""Singular spectrum analysis on any structure Λ, through its products.

With the singular value decomposition Λa = Σ σ_k u_k v_k*, the elementary components are the generators nearest to its
terms, a_k = (Λ*Λ)⁻¹ Λ*(σ_k u_k v_k*). For a Hankel matrix these are the means of the antidiagonals. Their
w-correlation is the cosine of the angle between Λa_j and Λa_k, and it is small if the two are separable.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.cluster import hierarchy

from lrframe.completion.parts import Part
from lrframe.engine.decomposition import Triplets, leading_triplets
from lrframe.engine.problem import checked_structure
from lrframe.engine.products import structure_map
from lrframe.engine.subspace import Subspace
from lrframe.support.linear import EPS, Array, Shape, power


class _Settings(NamedTuple):
    joined: float = (
        0.5  # the w-correlation from which two components are one: a pair has about 1, and strangers under 0.3
    )
    resolved: float = 1.0  # periods in the window, below which a component is a part of the trend
    fine: int = 2**12  # bins: a shorter spectrum is padded, up to eightfold, to place its peak
    rounding: float = 1e3 * EPS  # of the largest singular value


_SETTINGS = _Settings()


class Embedding:
    """A structure for generators of these ``channels``, if any, on this ``grid``."""

    def __init__(self, part: Part, channels: Shape, grid: Shape, window: Shape, is_complex: bool) -> None:
        self.grid, self.window, dims = grid, window if part.has_window else (), (*channels, *grid)
        sides = (1,) * len(channels) + window if part.is_called("hankel") else window
        offered = dict.fromkeys(("rows", "window"), sides[0] if len(sides) == 1 else sides)
        structure = checked_structure(part.build(size=math.prod(dims), dims=dims, **offered))
        if tuple(structure.dims) != dims:
            raise ValueError(
                f"The structure {part.label} has a generator of shape {tuple(structure.dims)}, but one series has "
                f"shape {dims}, with its channels first and absent rows included. Build it for that shape."
            )
        lift = structure_map(structure)
        self.space = Subspace(lift, is_complex)
        if (self.space.matrix_dtype.kind == "c") != is_complex:
            raise ValueError(
                f"The structure {part.label} does not give a matrix of the data's kind. Pass complex data."
            )
        self.shape, self.size = self.space.shape, self.space.size
        self.record = {"structure": part.label, "window": "x".join(map(str, self.window)) or "none"}


class Analysis(NamedTuple):
    triplets: Triplets
    components: Array  # (G, C, cells)
    owners: Array  # (rank,): the component of each triplet, or -1
    correlations: Array  # (rank, rank)
    periods: Array  # (G, axes), in cells
    shares: Array  # (G,)


def _periods(component: Array, grid: Shape) -> Array:
    """Along each axis, the period of the highest peak in the spectrum of ``(C, cells)``. A trend's is infinite."""
    boxes, found = component.reshape(-1, *grid), []
    for axis, count in enumerate(grid, 1):
        length = fft.next_fast_len(count * int(np.clip(_SETTINGS.fine // boxes.size, 1, 8)), real=True)
        spectrum = power((fft.rfft if np.isrealobj(boxes) else fft.fft)(boxes, length, axis))
        spectrum = spectrum.sum(tuple(other for other in range(boxes.ndim) if other != axis))
        peak = int(spectrum.argmax())
        found.append(
            _between_bins(boxes, axis, peak / length, length) if min(peak, length - peak) * count >= length else np.inf
        )
    return np.array(found)


def _between_bins(boxes: Array, axis: int, frequency: float, length: int) -> float:
    """The period, corrected by the advance in phase from the first half of the record to the second."""
    lines = np.moveaxis(boxes, axis, -1)
    half = lines.shape[-1] // 2
    wave = np.exp(-2j * np.pi * frequency * np.arange(half)) * np.hanning(half + 2)[1:-1]
    early, late = (
        part @ wave.real + 1j * (part @ wave.imag) for part in (lines[..., :half], lines[..., half : 2 * half])
    )
    advance = np.angle(np.vdot(early, late) * np.exp(-2j * np.pi * frequency * half)) / (2 * np.pi * half)
    frequency += float(np.clip(advance, -1 / length, 1 / length))
    return 1 / max(abs((frequency + 0.5) % 1 - 0.5), EPS)


def _grouped(embedding: Embedding, elementary: Array, correlations: Array, is_real: Array) -> list[list[int]]:
    """Join components that are all correlated with each other, and those that do not turn once within the window."""
    distances = 1 - np.abs(correlations).clip(max=1)
    if embedding.window:
        periods = np.array([_periods(own, embedding.grid) for own in elementary])
        slow = (_SETTINGS.resolved * periods > embedding.window).all(1) & is_real
        distances[slow & slow[:, None]] = 0
    labels = np.zeros(1, int)
    if len(distances) > 1:
        tree = hierarchy.linkage(distances[np.triu_indices(len(distances), 1)], "complete")
        labels = hierarchy.fcluster(tree, 1 - _SETTINGS.joined, "distance")
    return [np.flatnonzero(labels == label).tolist() for label in dict.fromkeys(labels[is_real].tolist())]


def analysed(embedding: Embedding, cells: Array, rank: int, groups: list[list[int]] | None) -> Analysis:
    """Of the values ``(C, cells)``, which have no gaps."""
    space, unit = embedding.space, float(np.ldexp(0.5, np.frexp(np.abs(cells).max())[1]))  # so that no square overflows
    cells = cells / unit
    left, values, right = leading_triplets(space.matrix(cells.ravel()), rank)
    is_real = values > _SETTINGS.rounding * values[0]

    elementary, images = np.zeros((2, rank, space.size), space.dtype)
    for k in np.flatnonzero(is_real):
        images[k] = space.gather_outer(left[:, k, None] * values[k], right[:, k, None])
        elementary[k] = space.solve(images[k])
    products = elementary.view(float) @ images.view(float).T
    norms = np.sqrt(np.where(is_real, products.diagonal(), 1))
    correlations = (products + products.T) / 2 / norms / norms[:, None]
    np.fill_diagonal(correlations, 1)

    elementary = elementary.reshape(rank, *cells.shape)
    groups = _grouped(embedding, elementary, correlations, is_real) if groups is None else groups
    owners, components = np.full(rank, -1), np.zeros((len(groups), *cells.shape), space.dtype)
    for place, members in enumerate(groups):
        owners[members], components[place] = place, elementary[members].sum(0)
    periods = np.reshape([_periods(own, embedding.grid) for own in components], (len(groups), len(embedding.grid)))
    shares = np.var(components, -1).sum(-1) / (np.var(cells, -1).sum() or np.inf)
    return Analysis(Triplets(left, values * unit, right), components * unit, owners, correlations, periods, shares)
