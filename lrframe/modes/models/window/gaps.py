"""A few missing samples. Each is a spike of unknown height, and so one more row that a window leaves out."""

import numpy as np
from scipy import ndimage

from lrframe.modes.models.window.bins import Run
from lrframe.noise.bins import ORDER
from lrframe.support.linear import Array

BINS_A_GAP = 8  # at least: each gap takes a bin's worth of the window
_ROUNDS, _NEIGHBOURS = 6, 5  # of reweighting, and the bins whose power sets a weight
_INDEPENDENT = 1e-13  # of a spike's norm: a smaller part beyond the other rows is rounding


def _spikes(missing: Array, run: Run, size: int) -> Array:
    """The bins ``(gaps, M)`` of a spike at each missing cell, up to its height."""
    return np.exp(-2j * np.pi / size * (missing[:, None] * np.arange(-run.half, run.half + 1) % size))


def without_spikes(bins: Array, missing: Array, run: Run, size: int) -> Array:
    """The bins ``(C, M)`` less the spikes that make them smoothest between their peaks, for a first guess."""
    if not len(missing):
        return bins
    spikes = _spikes(missing, run, size)
    rows, rough = np.diff(spikes, ORDER), np.diff(bins, ORDER)
    heights = np.zeros((len(bins), len(missing)))
    # A spike near an end of the record is smooth at any height, so no height may far exceed the largest bin.
    prior = np.eye(len(missing)) / (np.abs(bins).max() or 1)
    for _ in range(_ROUNDS):
        power = ndimage.maximum_filter1d((np.abs(rough - heights @ rows) ** 2).sum(0), _NEIGHBOURS)
        root = (power + np.median(power) + np.finfo(float).tiny) ** -0.5
        heights = np.linalg.lstsq(np.hstack([rows * root, prior]).T, np.hstack([rough * root, 0 * heights]).T)[0].T
    return bins - heights @ spikes


def with_spikes(basis: Array, missing: Array, run: Run, size: int) -> Array:
    """A real orthonormal basis, with further rows that hold the spikes."""
    if not len(missing):
        return basis
    rows = _spikes(missing, run, size) / np.sqrt(basis.shape[1])
    _, singular, span = np.linalg.svd(rows - rows @ basis.T @ basis, full_matrices=False)
    span = span[singular > _INDEPENDENT]
    return np.vstack([basis, np.linalg.qr((span - span @ basis.T @ basis).T)[0].T])
