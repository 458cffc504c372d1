"""Exponentials on an even grid, as products of two short factors.

The flat grid is cut into an outer and an inner index with ``u = u_outer + u_inner``. Every sum over the grid is
then a matrix product, and needs about ``2√n`` calls of ``exp`` a mode in place of ``n``.
"""

import itertools
import math
from functools import cached_property, lru_cache

import numpy as np

from lrframe.sampling.base import Sampling
from lrframe.structures.products.fourier import HankelProducts
from lrframe.support.linear import Array


def _lattice(shape: tuple[int, ...]) -> Array:
    return np.indices(shape, dtype=float).reshape(len(shape), -1).T


def _times(values: Array, matrix: Array) -> Array:
    """``values @ matrix`` for a complex matrix, at half the cost where the values are real."""
    if values.dtype.kind == "c":
        return values @ matrix
    return (values @ np.ascontiguousarray(matrix).view(float)).view(complex)


def _gram(rows: Array) -> Array:
    return rows.conj() @ rows.mT


class Grid(Sampling):
    """A box of evenly spaced cells, flattened in C order. ``span`` is the record's length in cells."""

    is_grid = True

    def __init__(self, shape: tuple[int, ...], span: tuple[float, ...] | None = None) -> None:
        self.shape, self.size, self.ndim = shape, math.prod(shape), len(shape)
        self.span = np.maximum(np.array(shape, float) - 1, 1) if span is None else np.array(span, float)
        self.nyquist = self.band = np.pi * self.span
        cut = min(range(1, self.ndim), key=lambda k: abs(math.log(math.prod(shape[:k]) ** 2 / self.size)), default=1)
        if self.ndim == 1:
            width = math.isqrt(self.size)
            outer, inner = np.arange(0.0, self.size, width)[:, None], _lattice((width,))
        else:
            outer = _lattice(shape[:cut] + (1,) * (self.ndim - cut))
            inner = _lattice((1,) * cut + shape[cut:])
        self._outer, self._inner = outer / self.span, inner / self.span
        # From the exponents, and those of the growing axes again, to the phases of both anchored factors.
        own = np.repeat([np.arange(self.ndim) < cut, np.arange(self.ndim) >= cut], [len(outer), len(inner)], 0)
        corner = (np.array(shape) - 1) / self.span
        self._phases = np.hstack([np.vstack([self._outer, self._inner]), -corner * own]).T.astype(complex)
        self._products: dict[bool, HankelProducts] = {}
        self._rows, self._rest = divmod(self.size, len(inner))

    def __reduce__(self) -> tuple[object, ...]:
        return grid_of, (self.shape, tuple(self.span))  # without the cached tables

    @cached_property
    def positions(self) -> Array:  # type: ignore[override]
        return _lattice(self.shape) / self.span

    @property
    def box(self) -> "Grid":
        return self

    @property
    def window(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The shapes of the row and column domains of the squarest Hankel matrix."""
        return tuple(n // 2 + 1 for n in self.shape), tuple(n - n // 2 for n in self.shape)

    @cached_property
    def halves(self) -> tuple["Grid", "Grid"]:
        """The row and column domains in this grid's units. Their anchored columns multiply to this grid's."""
        return grid_of(self.window[0], tuple(self.span)), grid_of(self.window[1], tuple(self.span))

    def products(self, real: bool) -> HankelProducts:
        if real not in self._products:
            self._products[real] = HankelProducts(*(np.ones(shape, bool) for shape in self.window), real=real)
        return self._products[real]

    @cached_property
    def _monomials(self) -> tuple[Array, Array, Array]:
        """Monomials up to degree 2 in each factor, and the matrix that expands ``h_a h_b`` in their products."""
        terms, tables = [], []
        for u in (self._outer, self._inner):
            axes = np.flatnonzero(u.any(0)).tolist()
            terms.append([c for k in range(3) for c in itertools.combinations_with_replacement(axes, k)])
            tables.append(np.stack([u[:, list(term)].prod(1) for term in terms[-1]], 1))
        mix = np.zeros((len(terms[0]), len(terms[1]), self.ndim + 1, self.ndim + 1))
        for a, b in np.ndindex(mix.shape[2:]):
            axes = sorted(k - 1 for k in (a, b) if k)
            for sides in itertools.product((0, 1), repeat=len(axes)):
                outer, inner = (tuple(k for k, s in zip(axes, sides, strict=True) if s == side) for side in (0, 1))
                if outer in terms[0] and inner in terms[1]:
                    mix[terms[0].index(outer), terms[1].index(inner), a, b] += 1
        return tables[0], tables[1], mix.reshape(-1, (self.ndim + 1) ** 2).astype(complex)

    def factors(self, exponents: Array) -> tuple[Array, Array]:
        """The outer and inner factors ``(B, K, ·)`` of the anchored columns."""
        both = np.concatenate([exponents, exponents * (exponents.real > 0)], -1) @ self._phases
        np.exp(both, out=both)
        return both[..., : len(self._outer)], both[..., len(self._outer) :]

    def columns(self, exponents: Array) -> Array:
        outer, inner = self.factors(exponents)
        table = outer[..., None] * inner[..., None, :]
        return table.reshape(*outer.shape[:-1], outer.shape[-1] * inner.shape[-1])[..., : self.size]

    def combine(self, outer: Array, inner: Array, coefficients: Array, real: bool) -> Array:
        """The sums ``(B, C, n)`` of the columns with coefficients ``(B, K, C)``."""
        left = coefficients.mT[:, :, None, :] * outer.mT[:, None]
        if real:
            left, inner = (np.concatenate([left.real, -left.imag], -1), np.concatenate([inner.real, inner.imag], 1))
        table = left @ inner[:, None]
        return table.reshape(*table.shape[:2], -1)[..., : self.size]

    def synthesise(self, exponents: Array, coefficients: Array, real: bool) -> Array:
        return self.combine(*self.factors(exponents), coefficients, real)

    def gram(self, exponents: Array, weights: Array | None = None) -> Array:
        """The Gram matrices ``(B, K, K)`` of the anchored columns."""
        outer, inner = self.factors(exponents)
        if weights is not None:
            return self.pair_moments(weights, outer, inner)[..., 0, 0]
        table = _gram(outer[..., : self._rows]) * _gram(inner)
        if self._rest:
            table += _gram(outer[..., self._rows :]) * _gram(inner[..., : self._rest])
        return table

    def _contract(self, values: Array, table: Array) -> Array:
        """Sum ``values (B, C, n)`` against ``table (B, inner, J)`` within each outer row."""
        whole = self.size - self._rest
        sums = _times(values[..., :whole].reshape(*values.shape[:2], self._rows, -1), table[:, None])
        if not self._rest:
            return sums
        return np.concatenate([sums, _times(values[..., None, whole:], table[:, None, : self._rest])], 2)

    def correlate(self, values: Array, outer: Array, inner: Array) -> Array:
        """``Σ values · φ`` for each column φ, as ``(B, C, K)``."""
        return (self._contract(values, inner.mT) * outer.mT[:, None]).sum(2)

    def moments(self, values: Array, outer: Array, inner: Array) -> Array:
        """``Σ values · φ · h_a · h_b`` with ``h = (1, u)``, as ``(B, C, K, d+1, d+1)``."""
        by_outer, by_inner, mix = self._monomials
        (batch, count), channels = outer.shape[:2], values.shape[1]
        table = inner.mT[:, :, None, :] * by_inner[:, :, None]
        rows = self._contract(values, table.reshape(batch, len(by_inner), -1))
        rows = rows.reshape(batch, channels, len(by_outer), by_inner.shape[1], count) * outer.mT[:, None, :, None]
        sums = _times(by_outer.T, rows.reshape(batch, channels, len(by_outer), -1))
        sums = sums.reshape(batch, channels, len(mix), count).mT
        return (sums.reshape(-1, len(mix)) @ mix).reshape(batch, channels, count, self.ndim + 1, self.ndim + 1)

    def pair_moments(self, weights: Array | None, outer: Array, inner: Array) -> Array:
        """``Σ w · conj(φ_k) · φ_l · h_a · h_b``, as ``(B, K, K, d+1, d+1)``."""
        batch, count = outer.shape[:2]
        if weights is None:
            by_outer, by_inner, mix = self._monomials

            def gram(factor: Array, monomials: Array, part: slice) -> Array:
                factor = factor[..., part]
                table = (factor[:, :, None] * monomials[part].T).reshape(batch, -1, factor.shape[2])
                return (factor.conj() @ table.mT).reshape(batch, count, count, 1, -1)

            sums = gram(outer, by_outer, slice(self._rows)).mT * gram(inner, by_inner, slice(None))
            if self._rest:
                sums += gram(outer, by_outer, slice(-1, None)).mT * gram(inner, by_inner, slice(self._rest))
            return (sums.reshape(-1, len(mix)) @ mix).reshape(batch, count, count, self.ndim + 1, self.ndim + 1)
        first, second = _upper(count)
        pairs = (f[:, first].conj() * f[:, second] for f in (outer, inner))
        upper = self.moments(weights[:, None], *pairs)[:, 0]
        table = np.empty((batch, count, count, self.ndim + 1, self.ndim + 1), complex)
        table[:, second, first] = upper.conj()
        table[:, first, second] = upper
        return table


_small_grid = lru_cache(maxsize=64)(Grid)
_upper = lru_cache(maxsize=128)(np.triu_indices)


def grid_of(shape: tuple[int, ...], span: tuple[float, ...] | None = None) -> Grid:
    """A grid. Small ones are kept with their tables, which would cost a short fit a fifth of its time."""
    return (_small_grid if math.prod(shape) <= 2**15 else Grid)(shape, span)
