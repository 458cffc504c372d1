"""A basis for what is of no interest in a run of DFT bins: the tails of any signal outside it, and missing samples.

A mode is a simple pole of the DFT as a function of the bin. Poles beyond the ends of the run leave smooth tails, which
span a space whose dimension grows with the logarithms of the run's length and of the precision. A missing sample is a
spike of unknown height, and so one more row.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lrframe.modes.models.window.bins import Run
from lrframe.noise.white import ORDER
from lrframe.support.linear import Array

APEX = 2.0  # bins beyond an end, from which the basis holds every pole whose half-width is below its distance
BINS_A_GAP = 8  # at least: each gap takes a bin's worth of the window


class _Settings(NamedTuple):
    # On an edge of that sector: their real and imaginary parts outnumber the dimensions at any precision:
    poles: int = 40
    # Lengths of the run: a pole further away is a polynomial of low degree, as nearer ones combine to:
    farthest: int = 30
    # Of reweighting, and the bins whose power sets a weight:
    rounds: int = 6
    neighbours: int = 5
    independent: float = 1e-13  # of a spike's norm: a smaller part beyond the other rows is rounding


_SETTINGS = _Settings()


@lru_cache(maxsize=4)
def _singular_vectors(half: int) -> tuple[Array, Array]:
    """The even and the odd tails are decomposed apart, on half of the bins."""
    bins = np.arange(half + 1)
    poles = half + APEX + (1 + 1j) * (np.geomspace(1, _SETTINGS.farthest * (2 * half + 1), _SETTINGS.poles) - 1)
    near, far = 1 / (bins[:, None] - poles), 1 / (-bins[:, None] - poles)
    norms = np.linalg.norm(near, axis=0)
    even, odd = (near + far) / norms, (near - far)[1:] / norms
    even[0] /= np.sqrt(2)  # the middle bin has no mirror image
    (even, even_values, _), (odd, odd_values, _) = (
        np.linalg.svd(np.hstack([tails.real, tails.imag]), full_matrices=False) for tails in (even, odd)
    )
    even = np.vstack([even[:0:-1], np.sqrt(2) * even[:1], even[1:]])
    odd = np.vstack([-odd[::-1], 0 * odd[:1], odd])
    return np.hstack([even, odd]).T / np.sqrt(2), np.r_[even_values, odd_values]


def tail_basis(half: int, precision: float) -> Array:
    """Real orthonormal rows ``(·, 2 half + 1)`` that hold any tail to about this share of its norm."""
    vectors, values = _singular_vectors(half)
    return vectors[values > precision]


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
    for _ in range(_SETTINGS.rounds):
        power = ndimage.maximum_filter1d((np.abs(rough - heights @ rows) ** 2).sum(0), _SETTINGS.neighbours)
        root = (power + np.median(power) + np.finfo(float).tiny) ** -0.5
        heights = np.linalg.lstsq(np.hstack([rows * root, prior]).T, np.hstack([rough * root, 0 * heights]).T)[0].T
    return bins - heights @ spikes


def with_spikes(basis: Array, missing: Array, run: Run, size: int) -> Array:
    """A real orthonormal basis, with further rows that hold the spikes."""
    if not len(missing):
        return basis
    rows = _spikes(missing, run, size) / np.sqrt(basis.shape[1])
    _, singular, span = np.linalg.svd(rows - rows @ basis.T @ basis, full_matrices=False)
    span = span[singular > _SETTINGS.independent]
    return np.vstack([basis, np.linalg.qr((span - span @ basis.T @ basis).T)[0].T])
