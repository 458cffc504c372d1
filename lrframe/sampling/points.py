"""Exponentials at uneven positions."""

import math
import threading
from functools import cached_property
from typing import Any

import numpy as np

from lrframe.sampling.base import BLOCK, Sampling, columns_at, partners
from lrframe.sampling.grid import Grid
from lrframe.support.linear import Array


class Points(Sampling):
    """Positions ``(n, d)`` in the unit cube.

    ``band`` is the largest |Im θ| that is searched on each axis. ``nyquist`` is half the period of Im θ on an axis
    whose positions lie on a lattice, and infinite on the others. ``near`` is an even grid that runs close to the
    points, with the cell of each: starts may then come from it.
    """

    def __init__(self, positions: Array, band: Array, nyquist: Array, near: tuple[Grid, Array] | None = None) -> None:
        self.positions, self.band, self.nyquist, self.near = positions, band, nyquist, near
        self.size, self.ndim = positions.shape
        self.span = np.maximum(band / np.pi, self.size ** (1 / self.ndim))
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Points, (self.positions, self.band, self.nyquist, self.near)  # NUFFT plans do not pickle

    @property
    def box(self) -> Grid:
        """An even grid of about as many cells, for figures that are defined by a Hankel matrix."""
        return self.near[0] if self.near else Grid((max(2, round(self.size ** (1 / self.ndim))),) * self.ndim)

    def _blocks(self, exponents: Array) -> list[slice]:
        step = max(256, BLOCK // max(exponents[..., 0].size, 1))
        return [slice(start, start + step) for start in range(0, self.size, step)]

    def columns(self, exponents: Array, rows: slice = slice(None)) -> Array:
        """A mode whose conjugate is there too costs no exponentials of its own."""
        if exponents.ndim != 3:
            return columns_at(exponents, self.positions[rows])
        paired = (exponents[:, :, 0].imag < 0) & ((twin := partners(exponents)) != np.arange(exponents.shape[1]))
        columns = np.empty((*exponents.shape[:2], len(self.positions[rows])), complex)
        columns[~paired] = columns_at(exponents[~paired], self.positions[rows])
        columns[paired] = columns[np.nonzero(paired)[0], twin[paired]].conj()
        return columns

    def synthesise(self, exponents: Array, coefficients: Array, real: bool) -> Array:
        total = np.empty((len(exponents), coefficients.shape[2], self.size), float if real else complex)
        for rows in self._blocks(exponents):
            part = coefficients.mT @ self.columns(exponents, rows)
            total[..., rows] = part.real if real else part
        return total

    def gram(self, exponents: Array, weights: Array | None = None) -> Array:
        total = np.zeros((len(exponents), exponents.shape[1], exponents.shape[1]), complex)
        for rows in self._blocks(exponents):
            columns = self.columns(exponents, rows)
            total += (columns.conj() if weights is None else columns.conj() * weights[:, None, rows]) @ columns.mT
        return total

    def factors(self, exponents: Array) -> tuple[Array]:
        """The columns, which have no factors here. This method and the next four are those of a `Grid`."""
        return (self.columns(exponents),)

    @cached_property
    def _monomials(self) -> Array:
        """``h_a · h_b`` with ``h = (1, u)``, as ``((d + 1)², n)``."""
        linear = np.vstack([np.ones(self.size), self.positions.T])
        return (linear[:, None] * linear).reshape(-1, self.size)

    def combine(self, columns: Array, coefficients: Array, real: bool) -> Array:
        total = coefficients.mT @ columns
        return total.real.copy() if real else total

    def correlate(self, values: Array, columns: Array) -> Array:
        return values @ columns.mT

    def moments(self, values: Array, columns: Array) -> Array:
        sums = (values[:, :, None] * self._monomials) @ columns.mT[:, None]
        return sums.mT.reshape(*sums.shape[:2], -1, self.ndim + 1, self.ndim + 1)

    def pair_moments(self, weights: Array | None, columns: Array) -> Array:
        (batch, count), terms = columns.shape[:2], self.ndim + 1
        rows = (columns[:, :, None] * self._monomials[:terms]).reshape(batch, -1, self.size)
        sums = (rows.conj() if weights is None else rows.conj() * weights[:, None]) @ rows.mT
        return sums.reshape(batch, count, terms, count, terms).transpose(0, 1, 3, 2, 4)

    @cached_property
    def doubled(self) -> "Points":
        """The points whose spectrum at a frequency is that of these at twice the frequency."""
        return Points(2 * self.positions, self.band, self.nyquist)

    def spectrum(self, values: Array, rows: Any, key: float, spacing: float) -> tuple[Array, list[Array]]:
        """``Σ values · exp(-iω·u)`` over the samples ``rows``, on a lattice of ω that covers the band.

        Real values need only half of the last axis. Calls with the same ``key`` share their plan.
        """
        import finufft  # only uneven samples pay for loading it

        real, plans = np.isrealobj(values), self._local.__dict__.setdefault("plans", {})
        if (key, real) not in plans:
            reach = [math.ceil(band / spacing) for band in self.band]
            bins = [np.arange(-k, k + 1) for k in reach]
            if real:
                bins[-1] = bins[-1][reach[-1] :]
            angles = np.ascontiguousarray(self.positions[rows].T * spacing % (2 * np.pi))
            plan = finufft.Plan(1, tuple(map(len, bins)), eps=1e-3, isign=-1, nthreads=1, upsampfac=1.25)
            plan.setpts(*angles)
            turn = np.exp(-1j * bins[-1][len(bins[-1]) // 2] * angles[-1]) if real else 1.0
            plans[key, real] = plan, turn, [spacing * k for k in bins]
        plan, turn, axes = plans[key, real]
        spectra = np.empty((*values.shape[:2], *map(len, axes)), complex)
        for index in np.ndindex(values.shape[:2]):
            plan.execute(np.ascontiguousarray(values[index] * turn, complex), spectra[index])
        return spectra, axes
