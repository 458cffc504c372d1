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
def _singular_vectors(half: int) -> tuple[Array, Array]:
    """The even and the odd tails are decomposed apart, on half of the bins."""
    bins = np.arange(half + 1)
    poles = half + APEX + (1 + 1j) * (np.geomspace(1, _FARTHEST * (2 * half + 1), _POLES) - 1)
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
