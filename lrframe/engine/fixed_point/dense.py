"""One step of the paper's iteration, on the whole matrix.

The paper's pair (W, A) enters its next step only through one matrix, Z = qΛu + P⊥W, where
u = a + (Λ*Λ)⁻¹G*μ(f − Ga)/q. So Z is the state, and a step is

    X = shrink(Z/q),    W = Z − (q − 1)X,    a = Λ⁺X,    Z' = qΛu + P⊥W.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lrframe.engine.fixed_point.shrinkage import Shrinkage
from lrframe.engine.implicit import Formed, Implicit
from lrframe.engine.problem import Problem
from lrframe.support.linear import Array, norm

_COPIES = 10  # of the matrix that a step holds, with the least memory for acceleration


class Step(NamedTuple):
    """A step from a state to its image. ``move`` is their difference, or a sketch of it."""

    state: Array
    image: Array
    move: Array
    generator: Array
    size: float  # of Z
    length: float  # of Z' − Z
    dual: Callable[[], Implicit]  # W


class DenseSteps:
    """Steps whose state is Z itself."""

    def __init__(self, problem: Problem, partial: bool) -> None:
        problem.space.require_formed(
            _COPIES,
            "The fixed-point iteration",
            "It avoids the matrix only with accelerate=True, a structure that has the methods operator and "
            "adjoint_outer, and a penalty that leaves few singular values.",
        )
        self._problem = problem
        self.shrinkage = Shrinkage(problem.penalty, problem.q, problem.unit, problem.space.shape, partial)

    def state(self, structured: Array, dual: Implicit | None) -> Array:
        """Return the state Z = Λ·structured + P⊥W."""
        space = self._problem.space
        if dual is None:
            return np.array(space.lift(structured), order="C")
        matrix = dual.dense()
        return matrix + space.lift(structured - space.project(matrix))

    def advance(self, state: Array, accuracy: float) -> Step:
        problem, q, space = self._problem, self._problem.q, self._problem.space
        shrunk = self.shrinkage(state, accuracy)
        generator = space.project(shrunk)
        move = shrunk * (1 - q)
        move += space.lift((2 * q - 1) * generator + problem.descent(generator) - space.project(state))
        return Step(
            state, state + move, move, generator, norm(state), norm(move), lambda: Formed(state - (q - 1) * shrunk)
        )

    def confirm(self, step: Step, accuracy: float) -> bool:
        """Return whether the last decomposition, that of this step, missed no singular value."""
        return self.shrinkage.confirm(step.state, accuracy)
