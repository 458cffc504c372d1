"""Searching through a measurement G: the gain of one more mode φ at each bin, and a record that gives starts."""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from scipy import fft, ndimage

from lrframe.sampling.grid import grid_of
from lrframe.sampling.indirect import Indirect
from lrframe.sampling.record import Record
from lrframe.sampling.windows import Window, power_of
from lrframe.support.linear import Array


class _Settings(NamedTuple):
    floor: float = 1e-9  # of the mean response: a mode that the measurement all but hides must not win by rounding
    # Bins over which a response from random probes is averaged, which leaves it within about a fifth:
    smoothing: int = 25
    alone: float = 1e-6  # relative: a column that is this close to its conjugate is a lone real mode


_SETTINGS = _Settings()


class Gains:
    """|⟨Gφ, μr⟩|² over the response ‖√μ Gφ‖², for residuals ``(B, C, n)``.

    Where G is dense the response is exact, and leaves out what the ``fitted`` modes can supply already. That matters
    in a stop band: there all modes show mostly at the ends of the record, and so look alike.
    """

    def __init__(self, record: Record, sampling: Indirect, residual: Array, fitted: Array | None, damped: bool) -> None:
        self.grid, self._record, self._sampling = sampling.box, record, sampling
        self._back = sampling.back_project(record.weigh(residual))
        self._taken = np.zeros((1, 0, self.grid.size))
        if sampling.dense and fitted is not None:
            self._leave_out(fitted, residual, damped)

    def _leave_out(self, fitted: Array, residual: Array, damped: bool) -> None:
        """Project off the fit's columns and, if its exponents move freely, their derivatives."""
        record = self._record
        root = np.ones(1) if record.weights is None else np.sqrt(record.weights[:, None])
        rows = self._sampling.linearised(fitted, record.known, residual[:, :0])
        if not damped or residual.shape[1] > 1:
            rows = rows[:, : len(record.known) + fitted.shape[1]]
        if record.real:
            rows = rows.real + rows.imag
        basis = np.linalg.qr((rows * root).mT)[0].mT
        self._taken = self._sampling.back_project(basis * root)
        self._back = self._back - ((residual * root) @ basis.mT.conj()) @ self._taken

    def _of_probes(self, window: Window, reduce: Callable[[Array], Array]) -> Array:
        known, key = self._sampling.responses(self._record.weights), (reduce, window.rate, *window.lengths)
        if key not in known:
            known[key] = reduce(window.spectrum(self._sampling.probes(self._record.weights)))
        return known[key]

    def _floor(self, window: Window) -> Array:
        known = self._sampling.responses(self._record.weights)
        if "mean" not in known:
            probes = self._sampling.probes(self._record.weights)
            known["mean"] = np.vecdot(probes, probes).real.sum(1).reshape(-1, *[1] * self.grid.ndim) / self.grid.size
        return _SETTINGS.floor * known["mean"] * np.vdot(window.taper, window.taper)

    def through(self, window: Window) -> Array:
        """The gains ``(B, *bins)`` for each unit of rank."""
        spectrum = window.spectrum(self._back)
        if not self._sampling.dense:
            return power_of(spectrum) / (self._of_probes(window, _smoothed_power) + self._floor(window))
        taken = window.spectrum(self._taken)
        response = np.maximum(self._of_probes(window, power_of) - power_of(taken), 0) + self._floor(window)
        if not window.real:
            return power_of(spectrum) / response
        # A pair's two columns overlap by this much, and are fitted together.
        overlap = (self._of_probes(window, _squares) - _squares(taken)) / response
        overlap = np.where(
            np.abs(overlap) * response + self._floor(window) < (1 - _SETTINGS.alone) * response, overlap, 0
        )
        return (power_of(spectrum) - (overlap.conj() * _squares(spectrum)).real) / (response * (1 - abs(overlap) ** 2))


def _squares(spectrum: Array) -> Array:
    return (spectrum * spectrum).sum(1)


def _smoothed_power(spectrum: Array) -> Array:
    power = power_of(spectrum)
    width = round(_SETTINGS.smoothing ** (1 / (power.ndim - 1)))
    for axis in range(1, power.ndim):
        power = ndimage.convolve1d(power, np.full(width, 1 / width), axis, mode="mirror")
    return power


def equalised(record: Record) -> Record:
    """G*μf, filtered so that white noise stays white.

    Through a convolution this is the same problem but for its ends: each mode keeps its exponent, and its strength
    against the noise. The response is smoothed, so that the filter is short and bends no mode's peak.
    """
    sampling = cast(Indirect, record.sampling)
    grid = grid_of(sampling.box.shape)

    def spectrum(values: Array) -> Array:
        return fft.fftn(values.reshape(*values.shape[:2], *grid.shape), lengths)

    lengths = [fft.next_fast_len(n) for n in grid.shape]
    response = (np.abs(spectrum(sampling.probes(record.weights))) ** 2).sum(1, keepdims=True)
    widths = [2 * int(np.sqrt(n) / 2) + 1 for n in lengths]
    response = np.abs(ndimage.uniform_filter(response, (1, 1, *widths), mode="wrap"))
    gain = np.sqrt(response / grid.size + _SETTINGS.floor * response.mean() / grid.size)

    def filtered(samples: Array) -> Array:
        box = fft.ifftn(spectrum(sampling.back_project(record.weigh(samples))) / gain, lengths)
        values = box[(..., *map(slice, grid.shape))].reshape(*box.shape[:2], grid.size)
        return values.real.copy() if record.real else values

    # The known columns take the type of the unknown, and keep their span.
    columns = record.known.real + record.known.imag if record.real else record.known.astype(complex)
    known = filtered(columns[None])[0] if len(columns) else np.zeros((0, grid.size))
    return Record(grid, filtered(record.values), None, known, record.band)
