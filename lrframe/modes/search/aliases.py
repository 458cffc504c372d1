"""Frequencies that gaps, uneven times or a straight track make look alike.

A wave changes little on the samples when its frequency moves by a peak of the spectral window Σ w exp(−iωu). Where it
does not change at all, the lowest such frequency is reported. Otherwise the alias is refined, and is a rival unless
its misfit is higher by more than noise gives in one record of a hundred.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from lrframe.modes.least_squares.refinement import Fit, refine
from lrframe.modes.search.thresholds import FALSE_ALARM, chance_gain
from lrframe.noise.model import independent_channels
from lrframe.sampling.base import Sampling, partners
from lrframe.sampling.grid import Grid
from lrframe.sampling.periodogram import summits
from lrframe.sampling.points import Points
from lrframe.sampling.record import Record
from lrframe.support.linear import Array, power


class Aliasing(NamedTuple):
    window: float = 0.5  # of the spectral window's main peak: a lower one gives an alias under a quarter of the gain
    beyond: int = 64  # times a default fmax, to which aliases are sought: enough for one night in a hundred
    cycles: int = 2**14  # in the record, which bound the work of that search
    few_gaps: float = 0.75  # of a grid, observed: its window then has no second peak
    steps: int = 3  # of refinement for an alias, which starts next to its minimum
    tied: float = 1e-9  # of the misfit: its rounding
    strongest: int = 4  # modes that are checked
    rivals: int = 6  # aliases that are tried for each


ALIASING = Aliasing()


class Alias(NamedTuple):
    """Im θ ``(d,)`` of a mode, and of another that the data cannot reject."""

    own: Array
    rival: Array
    searched: bool = True  # the rival lies within the band


def _lattice_basis(steps: Array) -> Array:
    """Rows that generate the same lattice as the integer rows of ``steps``, by Euclid's algorithm on each axis."""
    basis = []
    for axis in range(steps.shape[1]):
        while len(live := np.flatnonzero(steps[:, axis])):
            pivot = steps[live[np.abs(steps[live, axis]).argmin()]].copy()
            steps = steps - np.outer(steps[:, axis] // pivot[axis], pivot)
            if not steps[:, axis].any():
                basis.append(pivot)
                break
            steps = np.vstack([steps, pivot])
    return np.array(basis).reshape(-1, steps.shape[1])


def _grid_shifts(grid: Grid, seen: Array) -> Array | None:
    """The changes of Im θ, within one period of the grid, that alter no mode on the observed cells."""
    box = seen.reshape(grid.shape)
    if all((np.moveaxis(box, a, 0)[1:] & np.moveaxis(box, a, 0)[:-1]).any() for a in range(grid.ndim)):
        return None
    cells = np.argwhere(box)
    basis = _lattice_basis(cells - cells[0])
    count = round(abs(np.linalg.det(basis))) if len(basis) == grid.ndim else 1
    if count == 1:
        return None
    sizes = np.abs(basis.diagonal())
    return 2 * grid.nyquist * (np.indices(tuple(sizes)).reshape(grid.ndim, -1).T @ np.linalg.inv(basis).T)


def lowest_aliases(record: Record, row: int, exponents: Array, lengths: Array) -> Array | None:
    """The exponents of least frequency that agree with these on the samples of a series; None if there is no choice."""
    sampling = record.sampling
    gridded = sampling.is_grid
    if not len(exponents) or (record.weights is None if gridded else sampling.ndim == 1):
        return None
    seen = np.ones(sampling.size, bool) if record.weights is None else record.weights[row] > 0
    if sampling.ndim > 1:
        centred = sampling.positions[seen] - sampling.positions[seen].mean(0)
        _, spread, directions = np.linalg.svd(centred, full_matrices=False)
        if (flat := spread < 1e-9 * spread[0]).any():
            blind = directions[flat] / lengths  # in the user's units, which "lowest" refers to
            rates = exponents / lengths
            return (rates - rates @ np.linalg.pinv(blind) @ blind) * lengths
    shifts = _grid_shifts(sampling.box, seen) if gridded else None
    if shifts is None:
        return None
    sign = np.where(exponents.imag @ np.pi ** np.arange(sampling.ndim) < 0, -1, 1)[:, None]  # keeps pairs conjugate
    options = ((sign * exponents.imag)[:, None] + shifts + sampling.nyquist) % (2 * sampling.nyquist) - sampling.nyquist
    lowest = options[np.arange(len(options)), np.linalg.norm(options / lengths, axis=2).argmin(1)]
    return exponents.real + 1j * sign * np.where(np.abs(lowest) < 1e-13 * sampling.nyquist, 0, lowest)


def window_peaks(sampling: Sampling, weights: Array, wide: bool) -> Array:
    """The shifts of Im θ that change a wave little on these samples of a line."""
    if sampling.is_grid:
        length = 2 * fft.next_fast_len(2 * sampling.size, real=True)
        window, shifts = fft.rfft(weights, length), 2 * np.pi * sampling.span[0] * fft.rfftfreq(length)
    else:
        reach = 2 * sampling.band
        if wide:
            reach = np.maximum(np.minimum(ALIASING.beyond * sampling.band, 2 * np.pi * ALIASING.cycles), sampling.band)
        reach = np.minimum(reach, sampling.nyquist)
        points = Points(sampling.positions, reach, sampling.nyquist)
        spacing = np.pi / 2 if reach[0] <= 2 * np.pi * ALIASING.cycles else np.pi
        window, (shifts,) = points.spectrum(weights[None, None], slice(None), 0.0, spacing)
    height = np.abs(window.ravel()) / weights.sum()
    cells, heights = summits(np.r_[0, height, 0][None], ALIASING.rivals + 1, ALIASING.window)
    return shifts[cells[(heights > ALIASING.window) & (cells > 1)] - 1]


def _shifted(record: Record, fit: Fit, mode: int, shifts: Array) -> Array:
    """Starts in which one mode, and its conjugate, has moved up or down by each shift, within the record's band."""
    turns, nyquist = fit.exponents[mode, 0].imag + np.r_[shifts, -shifts], record.sampling.nyquist[0]
    if nyquist < np.inf:
        turns = (turns + nyquist) % (2 * nyquist) - nyquist
    if record.band is not None:
        turns = turns[np.abs(turns) <= record.band[0]]
    starts = np.tile(fit.exponents, (len(turns), 1, 1))
    starts[:, mode, 0] = fit.exponents[mode, 0].real + 1j * turns
    if record.real:
        starts[:, partners(fit.exponents)[mode]] = starts[:, mode].conj()
    return starts


def _strongest_cycles(fit: Fit, real: bool) -> list[int]:
    turns = fit.exponents[:, 0].imag
    cycles = np.abs(turns) > np.pi
    if real:
        cycles &= (turns > 0) & (partners(fit.exponents) != np.arange(fit.rank))
    return [k for k in np.argsort(-fit.loss).tolist() if cycles[k]][: ALIASING.strongest]


def _margin(record: Record, fit: Fit, residual: Array) -> float:
    """The rise in misfit by which the data reject a frequency."""
    channels = float(independent_channels(residual * np.sqrt(1 if record.weights is None else record.weights))[0])
    spare = max(record.observed[0] - len(record.known) - record.unknowns(True) * fit.rank, 1)
    return chance_gain(FALSE_ALARM, 1) * fit.misfit / (spare * channels * (1 if record.real else 2))


@lru_cache(maxsize=2)
def _own_window_peaks(sampling: Sampling, wide: bool) -> tuple[Array, Array]:
    """Those of all the samples, and the wave of each shift, up and down."""
    shifts = window_peaks(sampling, np.ones(sampling.size), wide)
    return shifts, np.exp(1j * np.outer(np.r_[shifts, -shifts], sampling.positions[:, 0]))


def _could_gain(record: Record, fit: Fit, residual: Array, modes: list[int], waves: Array) -> Array:
    """For each mode, the most that it could take from the misfit by a share of one of its aliases."""
    root = 1.0 if record.weights is None else np.sqrt(record.weights)
    columns = record.sampling.columns(fit.exponents[modes]) * root
    squares, u = power(columns), record.sampling.positions[:, 0]
    u = u - (squares @ u / squares.sum(1))[:, None]  # so that each column is orthogonal to its derivative
    norms = np.stack([squares.sum(1), np.vecdot(squares, u * u)])
    shared = (power(np.stack([squares, squares * u]) @ waves.T) / np.maximum(norms, 1e-300)[..., None]).sum(0)
    overlaps = power((columns[:, None] * (residual[0] * root).conj()) @ waves.T).sum(1)  # the residual lacks the two
    return (overlaps / np.maximum(norms[0, :, None] - shared, 1e-12 * norms[0, :, None])).max(1) * (
        2 if record.real else 1
    )


def rival_alias(record: Record, fit: Fit, residual: Array, *, damped: bool, limited: bool) -> Alias | None:
    """A mode on a line with a rival that the data cannot reject. ``limited`` keeps that within the band.

    Samples close to an even grid count as on it: an alias beyond its Nyquist rate must then fit clearly better.
    """
    sampling, count = record.sampling, int(record.observed[0])
    nearly_whole = sampling.is_gridded and count > ALIASING.few_gaps * sampling.box.size
    if sampling.ndim > 1 or fit.exact or (sampling.is_grid and nearly_whole):
        return None
    cycles, weights = (
        _strongest_cycles(fit, record.real),
        np.ones((1, count)) if record.weights is None else record.weights,
    )
    if not cycles:
        return None
    shifts = (
        _own_window_peaks(sampling, not limited)[0] if nearly_whole else window_peaks(sampling, weights[0], not limited)
    )
    if not len(shifts):
        return None
    margin, free = _margin(record, fit, residual), record if limited else replace(record, band=None)
    if nearly_whole:
        hopes = _could_gain(record, fit, residual, cycles, _own_window_peaks(sampling, not limited)[1])
        cycles = [mode for mode, hope in zip(cycles, hopes, strict=True) if hope > 2 * margin]
    for mode in cycles:
        starts, own = _shifted(free, fit, mode, shifts), fit.exponents[mode].imag
        others = refine(free, starts, damped=damped, tol=1 / count, max_iter=ALIASING.steps) if len(starts) else []
        for other in sorted(others, key=lambda other: other.misfit):
            rival, excess = other.exponents[mode].imag, other.misfit - fit.misfit
            rival = np.abs(rival) if record.real else rival
            tied = abs(excess) < ALIASING.tied * fit.misfit  # an exact alias, of which the lowest is reported
            searched = bool(abs(rival[0]) <= record.searched[0])
            if (
                abs(rival - own) > np.pi
                and not tied
                and excess < (margin if searched or not sampling.is_gridded else -2 * margin)
            ):
                return Alias(own, rival, searched)
    return None
