"""What the solvers share: their limits, their callback and their warm start."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lrframe.engine.implicit import Formed, Implicit
from lrframe.engine.problem import Problem
from lrframe.engine.solution import Solution
from lrframe.support.checks import whole
from lrframe.support.linear import Array, as_float

Callback = Callable[[int, Array, float], object]
MAX_ITER = 10_000


class History:
    """The length of each step so far, over all the runs that make one solution."""

    def __init__(self, problem: Problem, tol: float, max_iter: int, callback: Callback | None) -> None:
        whole("max_iter", max_iter, 1)
        if not 0 <= tol < 1:
            raise ValueError(f"tol must be at least 0 and below 1, got {tol}.")
        self._problem, self._callback = problem, callback
        self.tol, self.max_iter = tol, max_iter
        self.residuals: list[float] = []

    @property
    def left(self) -> int:
        return self.max_iter - len(self.residuals)

    def record(self, generator: Array, residual: float) -> None:
        self.residuals.append(residual)
        if self._callback:
            self._callback(len(self.residuals), to_user(self._problem, generator), residual)


def negligible_share(tol: float) -> float:
    """Return the share of the largest singular value that an iteration to ``tol`` cannot tell from zero."""
    return float(np.clip(50 * tol, 1e-14, 5e-9))


def read_start(problem: Problem, start: Any) -> tuple[Array, Implicit | None]:
    """Return the flat generator and any matrix W of a warm start, in multiples of ``problem.unit``."""
    space = problem.space
    if isinstance(start, Solution):
        return start.generator.ravel() / problem.unit, start.dual.scaled(1 / problem.unit)
    has_dual = isinstance(start, tuple) and len(start) == 2 and np.ndim(start[1]) > 0
    given = start[0] if has_dual else start
    generator = _checked_start(given, "generator", tuple(problem.structure.dims), space.dtype).ravel() / problem.unit
    if not has_dual:
        return generator, None
    return generator, Formed(_checked_start(start[1], "dual matrix", space.shape, space.matrix_dtype) / problem.unit)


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
