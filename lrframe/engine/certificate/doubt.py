"""Whether a fit that is not certified is merely unproved, or doubtful: whether its residual holds a rival.

The rival is the residual's strongest component of rank one. A fit in the wrong valley has left a true component
there, and spent part of its rank on something weaker. The same residual with random signs shows what noise would hold.
"""

from typing import NamedTuple

import numpy as np

from lrframe.engine.decomposition import EPS, svd
from lrframe.engine.implicit import adjoint
from lrframe.engine.point import Point
from lrframe.engine.problem import Problem
from lrframe.support.linear import Array, flat_real

_COLUMNS, _SWEEPS = 2, 2  # of the search for the rival: enough for one that stands out
_COMPARABLE = 0.3  # of the weakest fitted component. One vector holds only half of a real sinusoid
_ABOVE_CHANCE, _DRAWS = 4.0, 3  # times the strongest rival in so many draws of the residual with random signs
_LARGE_SHARE = 0.1  # of the misfit

CLOSE_CALL = "doubtful: the residual holds a component about as strong as the weakest one fitted"
POOR_FIT = "doubtful: the misfit is far above what the data allow"


class Doubt(NamedTuple):
    """A reason for the result, and a warning for the user. Either may be empty."""

    reason: str = ""
    warning: str = ""


def doubt(point: Point) -> Doubt:
    """Judge a fit of a given rank by its residual."""
    problem, (left, values, right) = point.problem, point.triplets
    if point.misfit <= EPS * problem.energy:
        return Doubt()
    gain = _rival(problem, point.force)
    weakest = point.space.solve(point.space.gather_outer(left[:, -1:] * values[-1:], right[:, -1:]))
    comparable = gain > _COMPARABLE * _energy(problem, weakest)
    if not comparable and gain <= _LARGE_SHARE * point.misfit:
        return Doubt()
    rng, residual = np.random.default_rng(9), problem.residual(point.generator)
    draws = (problem.back(rng.choice([-1.0, 1.0], residual.size) * residual) for _ in range(_DRAWS))
    if any(gain <= _ABOVE_CHANCE * _rival(problem, force) for force in draws):
        return Doubt(CLOSE_CALL if comparable else "")
    return Doubt(
        POOR_FIT,
        f"The misfit is far above what the data allow: one more component would remove {gain / point.misfit:.0%} of "
        "it, and noise would not. Raise the rank, or if it is right, give a better start= or use method='auto'.",
    )


def _energy(problem: Problem, generator: Array) -> float:
    return float(flat_real(generator) @ flat_real(problem.normal(generator)))


def _rival(problem: Problem, force: Array) -> float:
    """Return how far the misfit falls along the strongest component of rank one in a residual's G*μr."""
    space = problem.space
    # Dividing by the multiplicities would favour the corners, where noise is strongest.
    matrix = space.matrix(space.solve(force) if space.multiplicity is None else force)
    right = space.random_block(np.random.default_rng(10), 1, _COLUMNS)
    for _ in range(_SWEEPS):
        basis = np.linalg.qr(matrix.times(right))[0]
        right, _, rotation = svd(matrix.adjoint_times(basis))
    direction = space.solve(space.gather_outer(basis @ adjoint(rotation[:1]), right[:, :1]))
    energy = _energy(problem, direction)
    return float(flat_real(force) @ flat_real(direction)) ** 2 / energy if energy > 0 else 0.0
