"""Conjugate gradients, in the real inner product, which also serves maps that are only real-linear."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lrframe.support.linear import Array, Map

State = tuple[Array, Array, Array, Any]  # the solution, residual and direction, and the residual's squared size
Dot = Callable[[Array, Array], Any]  # np.vdot for one system, or a column of products for a stack of them


def first_state(target: Array, precondition: Map, dot: Dot) -> State:
    direction = precondition(target.copy())
    return np.zeros_like(target), target.copy(), direction, dot(target, direction).real


def next_state(state: State, image: Array, length: Any, precondition: Map, dot: Dot) -> State:
    """Go ``length`` along the direction, whose image is given. The solution and the residual change in place."""
    solution, residual, direction, last = state
    solution += length * direction
    residual -= length * image
    scaled = precondition(residual)
    size = dot(residual, scaled).real
    return solution, residual, scaled + size / last * direction, size


def conjugate_gradients(apply: Map, target: Array, precondition: Map, drop: float, limit: int) -> tuple[Array, bool]:
    """Solve apply(x) = target from zero. Return x, and whether the residual fell by ``drop`` in ``limit`` steps."""
    state = first_state(target, precondition, np.vdot)
    direction, size = state[2:]
    goal = drop**2 * size
    for _ in range(limit):
        if size <= goal:
            break
        image = apply(direction)
        curvature = np.vdot(direction, image).real
        if not curvature > 0:
            break
        state = next_state(state, image, size / curvature, precondition, np.vdot)
        direction, size = state[2:]
    return state[0], bool(size <= goal)
