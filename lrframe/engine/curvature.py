"""The extreme eigenvalues of (Λ⁺)* G*μG Λ⁺: the largest sets q, and the least decides convexity."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from lrframe.engine.subspace import DENSE_LIMIT, Subspace
from lrframe.support.linear import EPS, Map, flat_real, noise

_LANCZOS_STEPS = 80
_LANCZOS_MARGIN = 1.02  # after 80 steps from a random start, a larger shortfall has probability 3e-10·√size


class Curvature(NamedTuple):
    """The misfit's curvature along structured matrices of unit Frobenius norm."""

    least: float  # a lower bound on the least eigenvalue
    largest: float  # the largest eigenvalue, or an estimate from below
    ceiling: float  # a q that is safe
    known: bool = True  # whether `least` is the least eigenvalue, and not just the trivial bound 0

    @classmethod
    def between(cls, least: float, largest: float) -> "Curvature":
        return cls(float(least), float(largest), float(largest))


def measure_curvature(space: Subspace, normal: Map, singular: bool) -> Curvature:
    """Bound the spectrum for any G*μG, given as ``normal``. ``singular`` says that it has a null space."""
    if space.real_size > (DENSE_LIMIT // 8 if singular else DENSE_LIMIT):
        largest = _lanczos(space, normal)
        return Curvature(0.0, largest, _LANCZOS_MARGIN * largest, known=singular)
    gram = space.dense_gram
    if space.multiplicity is not None:
        gram = np.diag(np.repeat(space.multiplicity, space.real_size // space.size))
    values = linalg.eigvalsh(space.to_dense(normal), gram)
    rounding = 4 * EPS * np.sqrt(space.real_size) * space.condition * values[-1]
    return Curvature.between(max(values[0] - rounding, 0.0), values[-1])


def _lanczos(space: Subspace, normal: Map) -> float:
    """Return the largest Ritz value of (Λ*Λ)⁻¹G*μG, by Lanczos in the inner product of Λ*Λ."""
    rng = np.random.default_rng(3)
    start = noise(rng, space.size, space.is_complex)
    if space.multiplicity is not None:
        start *= np.sqrt(space.multiplicity)
    image, previous = start, np.zeros_like(start)  # Λ*Λ times the Lanczos vectors
    diagonal: list[float] = []
    lengths: list[float] = []
    for _ in range(_LANCZOS_STEPS):
        vector = space.solve(image)
        length = max(float(flat_real(vector) @ flat_real(image)), 0.0) ** 0.5
        if diagonal and length <= 1e-12 * max(diagonal):
            break
        vector, image = vector / length, image / length
        product = normal(vector)
        diagonal.append(float(flat_real(vector) @ flat_real(product)))
        lengths.append(length)
        image, previous = product - diagonal[-1] * image - length * previous, image
    return float(linalg.eigvalsh_tridiagonal(diagonal, lengths[1:])[-1])
