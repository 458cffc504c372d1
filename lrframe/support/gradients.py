"""Conjugate gradients, in the real inner product, which also serves maps that are only real-linear."""

import numpy as np

from lrframe.support.linear import Array, Map


def conjugate_gradients(apply: Map, target: Array, precondition: Map, drop: float, limit: int) -> tuple[Array, bool]:
    """Solve apply(x) = target from zero. Return x, and whether the residual fell by ``drop`` in ``limit`` steps."""
    solution, residual = np.zeros_like(target), target.copy()
    direction = precondition(residual)
    size = np.vdot(residual, direction).real
    goal = drop**2 * size
    for _ in range(limit):
        if size <= goal:
            break
        image = apply(direction)
        curvature = np.vdot(direction, image).real
        if not curvature > 0:
            break
        solution += size / curvature * direction
        residual -= size / curvature * image
        scaled = precondition(residual)
        size, last = np.vdot(residual, scaled).real, size
        direction = scaled + size / last * direction
    return solution, bool(size <= goal)
