"""All the peaks of a periodogram that are modes and not sidelobes, as a start for a long record."""

import numpy as np

from lrframe.modes.search.periodogram import Peaks, peaks
from lrframe.sampling.grid import Grid
from lrframe.sampling.record import Record
from lrframe.support.linear import Array

_SIDELOBE = 0.12  # of a peak's power: well above its first sidelobe, 0.047
_FAINT = 0.003  # of a peak's power: the lowest peak to try where sidelobes can be told by their shape


def _offsets(grid: Grid, residual: Array, exponents: Array) -> Array:
    """From each peak ``(m, d)`` of a residual ``(C, n)`` to the exponent of the mode that makes it.

    Half a cycle a record to either side of θ, the spectrum of a lone mode at θ + δ is ``c/(δ ∓ iπ)`` with one c.
    """
    half = 1j * np.pi * grid.span / grid.shape
    probes = exponents + np.multiply.outer([1, -1], np.diag(half))[:, :, None]
    sums = grid.correlate(residual[None], *grid.factors(probes.reshape(1, -1, grid.ndim).conj()))
    above, below = sums.reshape(len(residual), 2, grid.ndim, -1).transpose(1, 3, 2, 0)
    return half * np.vecdot(above - below, above + below) / (np.vecdot(above - below, above - below).real + 1e-300)


def pick_peaks(record: Record, residual: Array, band: Array, count: int, damped: bool) -> list[Peaks]:
    """Up to ``count`` modes for each residual ``(B, C, n)``, strongest first."""
    grid = record.sampling
    if record.weights is not None or not isinstance(grid, Grid):
        candidates = peaks(record, residual, band, count=count, floor=_SIDELOBE, damped=False)
        highs = ((p, p.gains > _SIDELOBE * p.gain) for p in candidates)
        return [p._replace(exponents=p.exponents[high], gains=p.gains[high]) for p, high in highs]
    picked = []
    candidates = peaks(record, residual, band, count=4 * count, floor=_FAINT, damped=False)
    noise = record.misfit(residual) / grid.size * (np.log(grid.size) + 3)  # the highest peak that chance gives
    for own, found, least in zip(residual, candidates, noise, strict=True):
        high = found.gains > min(max(_FAINT * found.gain, least), _SIDELOBE * found.gain)
        exponents, gains = found.exponents[high], found.gains[high]
        if high.any():
            offsets = _offsets(grid, own, exponents)
            centred = (np.abs(offsets.imag) < 2 + np.abs(offsets.real) / 2).all(1)  # a sidelobe points at its mode
            offsets *= centred[:, None]
            tails = 4 * (4 + offsets.real**2) / ((exponents.imag[:, None] - exponents.imag) ** 2 + 1e-100)
            keep = gains >= (gains * np.minimum(tails.min(2), _SIDELOBE)).max(1)
            keep &= centred | (gains > _SIDELOBE * found.gain)
            exponents, gains = (exponents + (offsets if damped else 1j * offsets.imag))[keep], gains[keep]
        picked.append(found._replace(exponents=exponents[:count], gains=gains[:count]))
    return picked
