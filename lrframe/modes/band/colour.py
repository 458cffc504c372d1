"""Noise that is not level across a window: which of its modes are more than that noise, and how loud it is at each.

The search of a window takes the noise as level from one bin to the next. Where that fails, the noise model of whole
records judges the window's bins, as a record of their own.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from lrframe.modes.band.search import Seeker
from lrframe.modes.inference.levels import noise_levels
from lrframe.modes.inference.order.selection import choose_ranks
from lrframe.modes.least_squares.refinement import Fit
from lrframe.modes.search.stages import explorers
from lrframe.sampling.grid import anchor, grid_of
from lrframe.sampling.record import Record
from lrframe.support.linear import Array

_INTACT = 0.5  # of a bin's noise: where the basis leaves less, towards the window's ends, it would look like colour
_FAINT, _HUMP = 4, 3  # prices under which a mode is faint, and the number of faint modes that may be a hump of noise


def _residual(seeker: Seeker, fit: Fit) -> Record:
    """That of the window's intact bins, on a grid with a cell for each."""
    window = seeker.window
    half = max(window.run.half - int(np.argmax(seeker.free > _INTACT)), 1)
    bins = window.residual(fit.exponents, fit.coefficients)[:, window.run.half - half : window.run.half + half + 1]
    size = bins.shape[1]
    values = fft.ifft(fft.ifftshift(bins, 1), norm="ortho")[None]
    grid = grid_of((size,), (size * (window.length - 1) / window.length,))
    return Record(grid, values.real.copy() if window.real else values, None, np.zeros((0, size)))


def confirmed(seeker: Seeker, fit: Fit) -> Array:
    """Which modes stand out from a smooth background."""
    faint = np.count_nonzero(fit.loss < _FAINT * seeker.hurdles(fit, fit.exponents)) / (2 if seeker.window.real else 1)
    if seeker.white or not fit.rank or (faint < _HUMP and seeker.is_level(fit)):
        return np.ones(fit.rank, bool)
    window, record = seeker.window, _residual(seeker, fit)
    grid = record.sampling.box
    held = np.abs(fit.exponents[:, 0].imag) < grid.nyquist[0]
    exponents = fit.exponents[held]
    moved = np.exp(exponents * anchor(exponents) * (grid.positions[-1] - window.grid.positions[-1]))
    coefficients = fit.coefficients[len(window.known) :][held] * moved * np.sqrt(window.grid.size / grid.size)
    record = replace(record, values=record.values + record.model(exponents[None], coefficients[None]))
    (choice,) = choose_ranks(record, explorers(record), [min(fit.rank + 2, grid.size // 3)], white=False)
    known_mean = choice.fit.mean and window.run.centre == 0
    distances = np.abs(choice.fit.exponents[int(known_mean) :] - fit.exponents.T)
    nearest = distances <= distances.min(1, keepdims=True)
    return ~held | (nearest & (distances < np.pi + np.abs(fit.exponents.real.T))).any(0)


def colours(seeker: Seeker, fit: Fit, exponents: Array) -> Array:
    """The noise at the window's centre and then at each exponent, over its mean in the window."""
    if seeker.is_level(fit):
        return np.ones(1 + len(exponents))
    record = _residual(seeker, fit)
    record = replace(record, known=np.zeros((len(seeker.window.known), record.sampling.size)))  # their number counts
    noise = noise_levels(record, record.values, exponents[None], rank=fit.rank, damped=True, white=False)
    return noise.colour[0] * noise.variance[0] / seeker.variance(fit)
