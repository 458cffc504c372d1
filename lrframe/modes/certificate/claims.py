"""Fits as the certificate takes them: on the cells that a Hankel structure covers, with what is known of their gaps."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np
from scipy import ndimage

from lrframe.engine.shifts import taper
from lrframe.modes.least_squares.refinement import Fit
from lrframe.sampling.base import anchor, columns_at
from lrframe.sampling.grid import Grid, grid_of
from lrframe.sampling.record import Record
from lrframe.sampling.trend import trend_columns
from lrframe.structures.domains import factor_domain
from lrframe.structures.products.fourier import Domain, HankelProducts
from lrframe.support.linear import Array


@dataclass(frozen=True)
class Claim:
    """That no model with as many free modes, beside the same known terms, fits better than each of these."""

    grid: Grid
    products: HankelProducts
    exponents: Array  # (B, K, d), of the free modes
    amplitudes: Array  # (B, C, K), of their anchored columns
    residual: Array  # (B, C, cells)
    weights: Array  # (B, C, cells)
    rounding: Array  # (B, 2): the roundings of the modes and of the offset, in the weighted norm
    powers: Array  # (terms, d), of the trend
    fixed: Array  # (m, d): the exponents of the known frequencies

    @classmethod
    def of(cls, record: Record, fits: list[Fit], residual: Array) -> Self:
        """For fits with no known terms, on the record's whole grid."""
        grid, exponents = record.sampling.box, np.array([fit.exponents for fit in fits])
        amplitudes = np.array([fit.coefficients[len(fit.coefficients) - fit.rank :].T for fit in fits])
        weights = np.broadcast_to(1.0 if record.weights is None else record.weights[:, None], residual.shape)
        terms = np.zeros((0, grid.ndim), int), np.zeros((0, grid.ndim), complex)
        return cls(
            grid,
            grid.products(record.real),
            exponents,
            amplitudes,
            residual,
            weights,
            np.stack(np.broadcast_arrays(record.mode_rounding(exponents), record.offset_rounding), 1),
            *terms,
        )

    @property
    def known(self) -> int:
        return len(self.powers) + len(self.fixed)

    def take(self, rows: Array) -> Self:
        if len(rows) == len(self.exponents):
            return self
        names = ("exponents", "amplitudes", "residual", "weights", "rounding")
        parts: dict[str, Any] = {name: getattr(self, name)[rows] for name in names}
        return replace(self, **parts)

    def cropped(self, any_region: bool) -> Self:
        """One fit on the least box that holds its samples or, with ``any_region``, on a region that they fill."""
        seen = self.weights[0].any(0).reshape(self.grid.shape)
        spans = [
            np.flatnonzero(np.moveaxis(seen, axis, 0).reshape(n, -1).any(1))[[0, -1]]
            for axis, n in enumerate(seen.shape)
        ]
        near, far = np.transpose(spans)
        box, cells = tuple(map(slice, near, far + 1)), np.zeros(seen.shape, bool)
        cells[box] = True
        products = grid_of(seen[box].shape, tuple(self.grid.span)).products(self.products.real)
        is_region = (
            any_region and seen.ndim > 1 and not seen[box].all() and (ndimage.binary_fill_holes(seen) == seen).all()
        )
        if is_region and (masks := factor_domain(seen)):
            products, cells = HankelProducts(*masks, real=self.products.real), seen
        corners = np.where(anchor(self.exponents), far / self.grid.span - 1, near / self.grid.span)
        amplitudes = self.amplitudes * np.exp((self.exponents * corners).sum(2))[:, None]
        residual, weights = self.residual[..., cells.ravel()], self.weights[..., cells.ravel()]
        return replace(self, products=products, amplitudes=amplitudes, residual=residual, weights=weights)

    def mirrored(self) -> Self:
        """On a box, with each channel again, reversed and conjugated. Undamped modes keep their exponents in it."""
        extent = (np.array(self.products.cells.shape) - 1) / self.grid.span
        at_end = self.amplitudes * np.exp(self.exponents @ extent)[:, None]
        return replace(
            self,
            amplitudes=np.hstack([self.amplitudes, at_end.conj()]),
            residual=np.hstack([self.residual, self.residual[..., ::-1].conj()]),
            weights=np.hstack([self.weights, self.weights[..., ::-1]]) / 2,
        )

    def modes_on(self, side: Domain) -> Array:
        """The free modes ``(B, K, ·)`` on the matrix's rows or columns."""
        return side.extract(
            grid_of(side.shape, tuple(self.grid.span))
            .columns(self.exponents)
            .reshape(*self.exponents.shape[:2], *side.shape)
        )

    def terms_on(self, side: Domain) -> Array:
        """The known terms and then the free modes. A shift leaves the span of the known ones as it is."""
        cells = np.argwhere(side.mask)
        trend = trend_columns(self.powers, cells / np.maximum(cells.max(0), 1))
        known = np.vstack([trend, columns_at(self.fixed, cells / self.grid.span)])
        return np.hstack([np.broadcast_to(known, (len(self.exponents), *known.shape)), self.modes_on(side)])

    def leak(self, strength: float, counts: Array) -> float:
        """For one fit, the most of ``‖Λδ‖²`` that can lie in its missing cells, where δ leads to any competitor.

        Λδ has rank r = 2K + p at most. Its product with the matrix of one cell is then at most ``‖Λδ‖`` times the
        norm of that matrix's r largest singular values, which are entries of it.
        """
        missing, rank = self.weights[0] == 0, 2 * self.exponents.shape[1] + self.known
        cells = np.flatnonzero(missing.any(0))
        largest = np.ones((len(cells), 1))
        places = np.argwhere(self.products.cells.mask)[cells].T
        for place, rows, columns in zip(places, self.products.rows.shape, self.products.columns.shape, strict=True):
            # Along an antidiagonal the tapers' product is convex, so its largest entries are at the two ends.
            first, last = np.maximum(place - columns + 1, 0)[:, None], np.minimum(place, rows - 1)[:, None]
            steps = np.arange(rank)
            ends = np.hstack([first + steps, last - steps])
            held = np.hstack([first + steps <= last, last - steps >= first + rank])
            ends = ends.clip(first, last)
            entries = _taper(rows, strength)[ends] * _taper(columns, strength)[place[:, None] - ends]
            products = largest[:, :, None] * np.where(held, entries**2, 0)[:, None]
            largest = np.sort(products.reshape(len(cells), -1))[:, -rank:]
        return float((missing[:, cells] @ (largest.sum(1) / counts[cells])).max())

    def has_few_holes(self) -> Array:
        """A quick bound on `may_be_proved`: on a line no cell is in the matrix more than n/2 + 1 times."""
        if self.grid.ndim > 1:
            return np.ones(len(self.weights), bool)
        seen, rank = self.weights.max(1) > 0, 2 * self.exponents.shape[1] + self.known
        length = seen.shape[1] - seen.argmax(1) - seen[:, ::-1].argmax(1)
        return (length - seen.sum(1)) * rank <= length // 2 + 1

    def may_be_proved(self) -> bool:
        """For one fit: no taper gives a leak below that of none."""
        rank = 2 * self.exponents.shape[1] + self.known
        return bool(((self.weights[0] == 0) @ np.minimum(rank / self.products.multiplicity, 1)).max() < 1)


def _taper(length: int, strength: float) -> Array:
    return taper(np.arange(length)[None]) ** strength


def scales_on(side: Domain, strength: float) -> Array:
    """The scales of the matrix's rows or columns: the full taper at a strength of one, and none at zero."""
    return reduce(np.multiply.outer, [_taper(n, strength) for n in side.shape])[side.mask]
