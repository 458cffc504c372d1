"""A basis for what any signal outside a run of DFT bins leaves in them.

A mode is a simple pole of the DFT as a function of the bin. Poles beyond the ends of the run leave smooth tails, which
span a space whose dimension grows with the logarithms of the run's length and of the precision.
"""

from functools import lru_cache

import numpy as np

from lrframe.support.linear import Array

APEX = 2.0  # bins beyond an end, from which the basis holds every pole whose half-width is below its distance
_POLES = 40  # on an edge of that sector: their real and imaginary parts outnumber the dimensions at any precision
_FARTHEST = 30  # lengths of the run: a pole further away is a polynomial of low degree, as nearer ones combine to


@lru_cache(maxsize=4)
def _singular_vectors(size: int) -> tuple[Array, Array]:
    """The even and the odd tails are decomposed apart, on half of the bins."""
    half = (size - 1) / 2
    bins = np.arange(size // 2, size) - half
    poles = half + APEX + (1 + 1j) * (np.geomspace(1, _FARTHEST * size, _POLES) - 1)
    near, far = 1 / (bins[:, None] - poles), 1 / (-bins[:, None] - poles)
    scale = np.where(bins == 0, np.sqrt(0.5), 1)[:, None]
    vectors, values = [], []
    for sign in (1, -1):
        tails = scale * (near + sign * far) / np.linalg.norm(near, axis=0)
        left, singular, _ = np.linalg.svd(np.hstack([tails.real, tails.imag]), full_matrices=False)
        left = left / scale / np.sqrt(2)
        vectors.append(np.vstack([sign * left[::-1][: size // 2], left]).T)
        values.append(singular)
    return np.vstack(vectors), np.concatenate(values)


def tail_basis(size: int, precision: float) -> Array:
    """Real orthonormal rows ``(·, size)`` that hold any tail to about this share of its norm."""
    vectors, values = _singular_vectors(size)
    return vectors[values > precision]
