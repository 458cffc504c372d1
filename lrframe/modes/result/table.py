"""Fitted exponents as the modes that users see: paired, at their lowest alias, and in order of energy."""

from typing import NamedTuple

import numpy as np

from lrframe.sampling.base import anchor, partners
from lrframe.sampling.grid import Grid
from lrframe.sampling.record import Record
from lrframe.support.linear import Array


class Modes(NamedTuple):
    """A stack of mode tables with K rows. For real data one of each pair is kept, and spare rows come last."""

    exponents: Array  # (B, K, d)
    amplitudes: Array  # (B, K, C): complex, at the origin, and for a pair doubled
    used: Array  # (B, K)
    source: Array  # (B, K): the column that each row came from


def tabulate(record: Record, exponents: Array, coefficients: Array, fixed: int) -> Modes:
    """Arrange the modes of each series. The first ``fixed`` were given by the user, and keep their alias."""
    batch, count, _ = exponents.shape
    own, rows = np.arange(count), np.arange(batch)[:, None]
    twin = partners(exponents) if record.real else np.tile(own, (batch, 1))
    paired = twin != own
    energy = np.zeros((batch, count))
    if count:
        products = record.sampling.gram(exponents, None if record.weights is None else 1.0 * (record.weights > 0))
        squares = np.where(np.isnan(coefficients), 0, coefficients) ** 2
        energy = products.diagonal(0, 1, 2).real * np.abs(squares).sum(2)
        energy[paired] = 2 * (energy + (products[rows, twin, own] * squares.sum(2)).real)[paired]

    amplitudes = coefficients * np.exp(-(exponents * anchor(exponents)).sum(-1, keepdims=True))  # at the origin
    nyquist = record.sampling.nyquist
    turns = np.where(own[:, None] < fixed, 0, np.ceil(exponents.imag / (2 * nyquist) - 0.5 - 1e-14))
    exponents = exponents - 2j * np.where(turns != 0, nyquist, 0) * turns
    used = np.ones((batch, count), bool)
    if record.real:
        size = np.abs(exponents.imag)
        leading = (size > 1e-9 * size.max(2, keepdims=True)).argmax(2)
        sense = exponents.imag[rows, own, leading]
        used = (sense > sense[rows, twin]) | ((sense == sense[rows, twin]) & (own <= twin))
        amplitudes = np.where(paired[..., None], 2 * amplitudes, amplitudes.real)
    order = np.argsort(np.where(used, -energy, np.inf), 1, kind="stable")
    return Modes(exponents[rows, order], amplitudes[rows, order], used[rows, order], order)


def by_series(modes: Modes, orders: Array, bases: Array) -> tuple[Modes, Array, Array]:
    """One table with each harmonic series together, in the place of its strongest row; and the rows' orders and bases.

    The last columns have these ``orders`` and ``bases``, the Im θ of their fundamentals. The others are in no series.
    """
    source, held = modes.source[0], modes.source.shape[1] - len(orders)
    orders, bases = np.r_[np.zeros(held, int), orders][source], np.r_[np.full(held, np.nan), bases][source]
    leaders = ((bases[:, None] == bases) | np.eye(len(source), dtype=bool)).argmax(1) if len(source) else source
    rows = np.lexsort((orders, leaders, ~modes.used[0]))
    modes = Modes._make(column[:, rows] for column in modes)
    return modes, np.where(modes.used, orders[rows], 0), np.where(modes.used, bases[rows], np.nan)


def singular_values(grid: Grid, exponents: Array, coefficients: Array) -> Array:
    """The K singular values ``(B, K)`` of the squarest Hankel matrix of the modes, channels side by side."""
    if not exponents.shape[1]:
        return np.zeros(exponents.shape[:2])
    coefficients = np.where(np.isnan(coefficients), 0, coefficients)
    rows, columns = grid.halves
    left = rows.gram(exponents)
    right = left if columns.shape == rows.shape else columns.gram(exponents)
    tables = np.array([left, right * (coefficients.conj() @ coefficients.mT)])
    norms = np.sqrt(np.maximum(tables.diagonal(0, 2, 3).real, 1e-300))[..., None]
    values, vectors = np.linalg.eigh(tables / norms.mT / norms)
    roots = np.sqrt(np.maximum(values, 0))[..., None] * vectors.mT.conj() * norms.mT
    return np.linalg.svd(roots[0] @ roots[1].mT, compute_uv=False)
