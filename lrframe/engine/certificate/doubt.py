"""Whether a fit that is not certified is merely unproved, or doubtful: whether its residual holds a rival.

The rival is the residual's strongest component of rank one. A fit in the wrong valley has left a true component
there, and spent part of its rank on something weaker. The same residual with random signs shows what noise would hold.
"""

from typing import NamedTuple

import numpy as np

from lrframe.engine.decomposition import Triplets, svd
from lrframe.engine.implicit import adjoint
from lrframe.engine.point import Point
from lrframe.engine.problem import Problem
from lrframe.engine.subspace import Subspace
from lrframe.support.linear import EPS, Array, flat_real

_COLUMNS, _SWEEPS = 2, 5  # of the search for the rival: enough for one that stands out
_COMPARABLE = 0.3  # of the weakest fitted component
_DRAWS = 16  # of random signs. The first that explains the rival ends the test
_VALUE_MARGIN, _GAIN_MARGIN = 1.5, 4.0  # by which a rival must pass that of every draw
_LARGE_SHARE = 0.1  # of the misfit

CLOSE_CALL = "doubtful: the residual holds a component about as strong as the weakest one fitted"
POOR_FIT = "doubtful: the misfit is far above what the data allow"


class Doubt(NamedTuple):
    """A reason for the result, and a warning for the user. Either may be empty."""

    reason: str = ""
    warning: str = ""


def doubt(point: Point) -> Doubt:
    """Judge a fit of a given rank by its residual."""
    problem, space, (left, values, right) = point.problem, point.space, point.triplets
    if point.misfit <= EPS * problem.energy:
        return Doubt()
    rival = _rival(space, point.force)
    gain = _gain(problem, point.force, rival)
    weakest = space.solve(space.gather_outer(left[:, -1:] * values[-1:], right[:, -1:]))
    comparable = gain > _COMPARABLE * _energy(problem, weakest)
    if not comparable and gain <= _LARGE_SHARE * point.misfit:
        return Doubt()
    rng, residual = np.random.default_rng(9), problem.residual(point.generator)
    draws = (problem.back(rng.choice([-1.0, 1.0], residual.size) * residual) for _ in range(_DRAWS))
    if any(_could_be_chance(problem, rival, gain, force) for force in draws):
        return Doubt(CLOSE_CALL if comparable else "")
    return Doubt(
        POOR_FIT,
        f"The misfit is far above what the data allow: one more component would remove {gain / point.misfit:.0%} of "
        "it, and noise would not. Raise the rank, or if it is right, give a better start= or use method='auto'.",
    )


def _could_be_chance(problem: Problem, rival: Triplets, gain: float, noise_force: Array) -> bool:
    """The singular value tells best where G is flat, and the gain where G weakens the rival."""
    chance = _rival(problem.space, noise_force)
    as_large = rival.values[0] <= _VALUE_MARGIN * chance.values[0]
    return bool(as_large and gain <= _GAIN_MARGIN * _gain(problem, noise_force, chance))


def _energy(problem: Problem, generator: Array) -> float:
    return float(flat_real(generator) @ flat_real(problem.normal(generator)))


def _rival(space: Subspace, force: Array) -> Triplets:
    """Return the strongest component of rank one in the matrix of a residual's G*μr."""
    # Dividing by the multiplicities would favour the corners, where noise is strongest.
    matrix = space.matrix(space.solve(force) if space.multiplicity is None else force)
    right = space.random_block(np.random.default_rng(10), 1, _COLUMNS)
    for _ in range(_SWEEPS):
        basis = np.linalg.qr(matrix.times(right))[0]
        right, values, rotation = svd(matrix.adjoint_times(basis))
    return Triplets(basis @ adjoint(rotation), values, right).leading(1)


def _gain(problem: Problem, force: Array, rival: Triplets) -> float:
    """Return how far the misfit falls along the rival."""
    direction = problem.space.solve(problem.space.gather_outer(rival.left, rival.right))
    energy = _energy(problem, direction)
    return float(flat_real(force) @ flat_real(direction)) ** 2 / energy if energy > 0 else 0.0
