"""The exact likelihood of a steep spectrum on an even line, through the autoregression that matches it.

Cosines mirror a record at its ends. Under a steep spectrum the kink that this makes outweighs the quiet frequencies,
and modes that merely smooth it would seem to pay. An autoregression assumes nothing beyond the ends.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, signal

from lrframe.support.linear import Array

_ORDER = 48  # enough for the skirts of a sharp filter, and at most a quarter of the samples
_FLOOR = 1e-12  # of the variance: white noise that keeps the autocovariance positive in double precision


class Autoregression(NamedTuple):
    """A filter. Row k of ``start`` whitens sample k, and its last row every later sample too."""

    start: Array  # (p + 1, p + 1), lower triangular
    spread: Array

    @classmethod
    def of(cls, spectrum: Array) -> "Autoregression":
        """From the variances ``(n,)`` of the cosine coefficients."""
        covariance = fft.dct(spectrum)[: 1 + min(_ORDER, len(spectrum) // 4)] / (2 * len(spectrum))
        covariance[0] *= 1 + _FLOOR
        factor = np.linalg.cholesky(linalg.toeplitz(covariance))
        spread = np.pad(factor.diagonal(), (0, len(spectrum) - len(factor)), "edge")
        return cls(linalg.solve_triangular(factor, np.eye(len(factor)), lower=True), spread)

    def apply(self, values: Array) -> Array:
        if not values.size:
            return values
        white = signal.lfilter(self.start[-1, ::-1], [1.0, 0.0], values)
        white[..., : len(self.start)] = values[..., : len(self.start)] @ self.start.T
        return white

    def undo_transposed(self, values: Array) -> Array:
        taps, head = self.start[-1, ::-1], len(self.start)
        sums = np.zeros(values.shape, values.dtype)
        sums[..., head:] = signal.lfilter([1.0], taps, values[..., : head - 1 : -1])[..., ::-1]
        reach = linalg.toeplitz(np.zeros(head), np.r_[0, taps[:0:-1]])  # of the later rows, into the first columns
        rest = values[..., :head] - sums[..., head : 2 * head] @ reach
        sums[..., :head] = rest @ np.linalg.inv(self.start)
        return sums
