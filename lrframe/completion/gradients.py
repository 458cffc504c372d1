"""Conjugate gradients from a good start, with a bounded number of steps."""

from collections.abc import Callable

import numpy as np

from lrframe.support.linear import Array


def conjugate_gradients(
    apply: Callable[[Array], Array], target: Array, start: Array, diagonal: Array, steps: int, drop: float = 1e-3
) -> Array:
    """Improve ``start`` until the residual has fallen by ``drop``, preconditioned by the matrix's diagonal."""
    solution, residual = start.copy(), target - apply(start)
    direction = residual / diagonal
    size = np.vdot(residual, direction).real
    goal = drop**2 * size
    for _ in range(steps):
        if size <= goal:
            break
        image = apply(direction)
        curvature = np.vdot(direction, image).real
        if not curvature > 0:
            break
        solution += size / curvature * direction
        residual -= size / curvature * image
        scaled = residual / diagonal
        size, last = np.vdot(residual, scaled).real, size
        direction = scaled + size / last * direction
    return solution
