"""Exponentials on an even grid, seen through a measurement G."""

import math
import threading
from collections.abc import Hashable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lrframe.sampling.base import Sampling
from lrframe.sampling.grid import Grid, grid_of
from lrframe.support.linear import Array, LinearMap, flat_real, noise


class _Settings(NamedTuple):
    dense: int = 2**19  # entries, up to which a product with the matrix of G costs less than a call for each column
    probes: int = 6  # random ones. Each costs an adjoint, and an FFT for each window of the periodogram
    hidden: float = 1e-10  # of the image of noise: the image of a column that is smaller is rounding alone


_SETTINGS = _Settings()


class Indirect(Sampling):
    """The samples ``Ga`` of an unknown ``a`` on ``grid``, which is ``real`` or complex.

    The samples have the type of the unknown. Where a real unknown gives complex data, each of those is two real
    samples, so G need only be real-linear. For a complex unknown G must be complex-linear.

    G is ``operator`` over ``gain``, a power of two near its size, so amplitudes come out ``gain`` times too large.
    ``sites`` are the data's own positions, along which their noise may be coloured.
    """

    is_measured = True

    def __init__(self, grid: Grid, operator: LinearMap, real: bool, sites: Sampling | None = None) -> None:
        self._grid, self.operator, self.real = grid, operator, real
        self.ndim, self.span, self.band, self.nyquist = grid.ndim, grid.span, grid.band, grid.nyquist
        image = operator.forward(noise(np.random.default_rng(0), grid.size, not real))
        self.gain = math.ldexp(1.0, math.frexp(np.abs(image).max())[1])
        self.paired = real and np.iscomplexobj(image)
        self.size = 2 * operator.rows if self.paired else operator.rows
        self.dense = self.size * grid.size <= _SETTINGS.dense
        self._sites, self._typical = sites, float(np.abs(image).max() / self.gain)
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Indirect, (self.box, self.operator, self.real, self._sites)  # without the caches

    @property
    def box(self) -> Grid:
        return self._grid

    @property
    def signal_positions(self) -> Array:
        return self._grid.positions

    @cached_property
    def sites(self) -> Sampling:
        if self.paired:
            return grid_of((self.operator.rows, 2))
        return self._sites or grid_of((self.size,))

    @cached_property
    def positions(self) -> Array:  # type: ignore[override]
        """Roughly where on the grid each sample looks: the centroid of its squared weights, from random probes."""
        probes = noise(np.random.default_rng(0), _SETTINGS.probes * self.box.size, not self.real).reshape(
            _SETTINGS.probes, -1
        )
        images = self.measure(probes).T
        moments = [np.vecdot(images, self.measure(probes * u).T).real for u in self.box.positions.T]
        return (np.array(moments) / np.maximum(np.vecdot(images, images).real, np.finfo(float).tiny)).T.clip(0, 1)

    @cached_property
    def centres(self) -> Array | None:
        """Each sample must be a weighted mean of the signal, as of a blur or of a month's days."""
        total = self.constant.real
        if self.paired or not (total > np.abs(self.constant).max() / 10).all():
            return None
        return (self.image(self.box.positions.T.copy()).real / total).T

    @cached_property
    def constant(self) -> Array:
        """The image of a constant, which is zero if G hides that."""
        image = self.image(np.ones(self.box.size))
        return np.zeros(self.size) if self.hidden(image) else image

    def hidden(self, images: Array) -> Array:
        """Which of these images ``(..., size)``, of columns no larger than one, are rounding alone."""
        return np.abs(images).max(-1) <= _SETTINGS.hidden * self._typical

    def samples(self, data: Array) -> Array:
        """Flat data as samples."""
        if self.paired:
            return flat_real(data.astype(complex, copy=False))
        return data.real if self.real else data.astype(complex, copy=False)

    def _forward(self, unknown: Array) -> Array:
        return self.samples(self.operator.forward(unknown / self.gain))

    def _adjoint(self, samples: Array) -> Array:
        samples = np.ascontiguousarray(samples / self.gain)
        unknown = self.operator.adjoint(samples.view(complex) if self.paired else samples)
        return unknown.real if self.real else unknown

    @cached_property
    def _matrix(self) -> Array:
        if self.size < self.box.size:
            return np.array([self._adjoint(unit) for unit in np.eye(self.size)]).conj()
        return np.array([self._forward(unit) for unit in np.eye(self.box.size)]).T

    def measure(self, unknowns: Array) -> Array:
        """G for each row of ``(..., cells)``, which has the type of the unknown."""
        rows = unknowns.reshape(-1, self.box.size)
        images = rows @ self._matrix.T if self.dense else np.array([self._forward(row) for row in rows])
        return images.reshape(*unknowns.shape[:-1], self.size)

    def back_project(self, samples: Array) -> Array:
        """G* for each row of ``(..., size)``, which has the type of the unknown."""
        if self.dense:
            return (samples.conj() @ self._matrix).conj()
        images = np.array([self._adjoint(row) for row in samples.reshape(-1, self.size)])
        return images.reshape(*samples.shape[:-1], self.box.size)

    def image(self, columns: Array) -> Array:
        """G for each row of ``(..., cells)``, real or complex."""
        if not self.real:
            return self.measure(columns.astype(complex, copy=False))
        if np.isrealobj(columns):
            return self.measure(columns)
        return self.measure(columns.real) + 1j * self.measure(columns.imag)

    def back_image(self, samples: Array) -> Array:
        """The adjoint of `image`, for complex samples."""
        if not self.real:
            return self.back_project(samples)
        return self.back_project(samples.real) + 1j * self.back_project(samples.imag)

    def columns(self, exponents: Array) -> Array:
        return self.image(self.box.columns(exponents))

    def linearised(self, exponents: Array, known: Array, values: Array) -> Array:
        """The ``known`` columns, those of the modes, their derivatives and the ``values``, as rows ``(B, ·, n)``.

        A real unknown keeps to real arithmetic, with Hartley's columns Re φ + Im φ in place of each conjugate pair.
        """
        batch, count, ndim = exponents.shape
        linear, both = len(known) + count, len(known) + count + count * ndim
        columns = self.box.columns(exponents)
        if self.real:
            columns = columns.real + columns.imag
        slopes = (columns[:, :, None] * self.box.positions.T).reshape(batch, count * ndim, self.box.size)
        rows = np.empty((batch, both + values.shape[1], self.size), np.result_type(columns, known))
        rows[:, : len(known)] = known
        rows[:, len(known) : linear] = self.measure(columns)
        rows[:, linear:both] = self.measure(slopes)
        rows[:, both:] = values
        return rows

    def synthesise(self, exponents: Array, coefficients: Array, real: bool) -> Array:
        return self.measure(self.box.synthesise(exponents, coefficients, real))

    def gram(self, exponents: Array, weights: Array | None = None) -> Array:
        """The Gram matrices ``(B, K, K)`` of the measured columns."""
        columns = self.columns(exponents)
        return (columns.conj() if weights is None else columns.conj() * weights[:, None]) @ columns.mT

    def responses(self, weights: Array | None) -> dict[Hashable, Array]:
        """This thread's store for what follows from the weights ``(B, size)`` alone. Other weights empty it."""
        local = vars(self._local)
        before = local.get("weights", ())
        if weights is not before and not np.array_equal(np.asarray(weights), np.asarray(before)):
            local.update(weights=weights, responses={})
        return local["responses"]

    def probes(self, weights: Array | None) -> Array:
        """Rows p ``(B, ·, cells)`` with Σ|⟨p, a⟩|² = ‖√μ Ga‖²: exactly if ``dense``, and otherwise on average."""
        known = self.responses(weights)
        if "probes" not in known:
            root = np.ones((1, 1)) if weights is None else np.sqrt(weights)
            if self.dense:
                known["probes"] = root[:, :, None] * self._matrix.conj()
            else:
                signs = np.random.default_rng(0).choice([-1.0, 1.0], (_SETTINGS.probes, self.size))
                known["probes"] = self.back_project(root[:, None] * signs / np.sqrt(_SETTINGS.probes))
        return known["probes"]
