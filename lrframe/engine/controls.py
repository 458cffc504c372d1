"""What the solvers share: their limits, their callback and their warm start."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lrframe.engine.problem import Problem
from lrframe.engine.solution import Solution
from lrframe.support.checks import whole
from lrframe.support.linear import Array, as_float

Callback = Callable[[int, Array, float], object]
MAX_ITER = 10_000


def check_limits(tol: float, max_iter: int) -> None:
    whole("max_iter", max_iter, 1)
    if not 0 <= tol < 1:
        raise ValueError(f"tol must be at least 0 and below 1, got {tol}.")


def read_start(problem: Problem, start: Any) -> tuple[Array, Array]:
    """Return the flat generator and the matrix W of a warm start, in multiples of ``problem.unit``."""
    space = problem.space
    if isinstance(start, Solution):
        start = (start.generator, start.dual)
    if not (isinstance(start, tuple) and len(start) == 2 and np.ndim(start[1]) > 0):
        start = (start, np.zeros(space.shape))
    generator = _checked_start(start[0], "generator", tuple(problem.structure.dims), space.dtype).ravel()
    dual = _checked_start(start[1], "dual matrix", space.shape, space.matrix_dtype)
    return generator / problem.unit, dual / problem.unit


def to_user(problem: Problem, generator: Array) -> Array:
    """Return a flat generator in the structure's shape and the data's units."""
    return (generator * problem.unit).reshape(problem.structure.dims)


def _checked_start(values: Any, name: str, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    array = as_float(values, "start")
    if array.shape not in (shape, (math.prod(shape),)):
        raise ValueError(f"The {name} in start must have shape {shape}, got {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"The {name} in start must be finite. Fill its gaps, with zeros for example.")
    if dtype.kind != "c" and np.any(array.imag):
        raise ValueError(f"The {name} in start is complex, but the problem is real. Pass its real part.")
    return (array if dtype.kind == "c" else array.real).astype(dtype).reshape(shape)
