"""The noise in a run of DFT bins, before any of its modes is known."""

import numpy as np

from lrframe.support.linear import Array

ORDER = 4  # of the differences between neighbouring bins, at which they show the noise and not the flanks of modes
_SIDE = 64  # of the Loewner matrix that looks between crowded modes: its decomposition takes a millisecond
_SMALLEST = 6  # singular values of that matrix, which modes leave to the noise
_SLOPE = 2.5  # noise gives a k-th smallest singular value above this many standard deviations, times k over the side
_CHANNELS = 4  # the loudest, which stand for all


def _between_modes(bins: Array) -> float:
    """About a bound on one channel's variance. It holds even where every bin is on the flank of a mode."""
    side = min(_SIDE, len(bins) // 2)
    middle = bins[len(bins) // 2 - side :][: 2 * side]
    steps = 2 * (np.arange(side)[:, None] - np.arange(side)) - 1
    singular = np.linalg.svd((middle[::2, None] - middle[1::2]) / steps, compute_uv=False)
    return float(singular[-_SMALLEST] * side / (_SLOPE * _SMALLEST)) ** 2


def noise_variance(bins: Array) -> float:
    """Of one of the ``bins (C, M)``, summed over the channels. Modes raise either guess, so the lower counts."""
    gain = np.sum(np.diff(np.eye(ORDER + 1), ORDER) ** 2)
    variances = np.median(np.abs(np.diff(bins, ORDER)) ** 2, 1) / gain / np.log(2)
    loudest = np.argsort(-variances)[:_CHANNELS]
    between, seen = sum(_between_modes(bins[row]) for row in loudest), variances[loudest].sum()
    return float(variances.sum() * (between / seen if between < seen else 1))
