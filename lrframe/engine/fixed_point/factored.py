"""One step of the paper's iteration, from the structure's two products alone.

Each step adds to Z a structured matrix and a multiple of the thin matrix X. So Z = Λg + L, where L is thin:

    X = shrink(Z/q),    a = Λ⁺X,    L' = L − (q − 1)X,    g' = (2q − 1)a + (Λ*Λ)⁻¹G*μ(f − Ga) − Λ⁺L.

L is a small core between two orthonormal bases, which grow by what is new in X. When they are full, L is truncated.
Steps are measured on a sketch, the product with a few fixed random columns: it is linear, so Anderson's acceleration
can use it, and unlike a norm from the factors it loses nothing to cancellation.
"""

import math

import numpy as np

from lrframe.engine.decomposition import Triplets, svd
from lrframe.engine.fixed_point.dense import DenseSteps, Step
from lrframe.engine.fixed_point.shrinkage import Shrinkage
from lrframe.engine.implicit import Formed, Implicit, adjoint, outside
from lrframe.engine.problem import Problem
from lrframe.protocols import Penalty
from lrframe.support.linear import Array, flat_real, norm
from lrframe.support.memory import require

_SKETCH = 4  # columns
_KEPT = 4  # the rank of a truncated L, in multiples of X's. At a fixed point it needs 2
_ROOM = 16  # the width of the bases, likewise
_LEAST_COUNT = 4  # that these are multiples of
_WORK = 8  # the columns that a step multiplies, likewise, against the matrices that a dense step forms
_FINEST = 1e-12  # the least tolerance that the rounding of Λg + L, which cancel, leaves within reach
_AFFORDABLE = 2**23  # entries, up to which a finer tolerance is worth the dense step


class BasesFullError(Exception):
    """The step needs wider bases."""


def cheapest_steps(problem: Problem, count: int, tol: float) -> "DenseSteps | FactoredSteps":
    """Return the accelerated steps that suit a penalty which leaves about ``count`` singular values."""
    space, count = problem.space, max(count, _LEAST_COUNT)
    plain_filter = type(problem.penalty).spectral_filter is Penalty.spectral_filter
    pays = space.prefers_products(_WORK * count) and 2 * _ROOM * count <= min(space.shape)
    if plain_filter and pays and (tol >= _FINEST or space.entries > _AFFORDABLE):
        return FactoredSteps(problem, count)
    return DenseSteps(problem, partial=True)


class _Basis:
    """Orthonormal columns, in an array with room for more."""

    def __init__(self, length: int, room: int, dtype: np.dtype) -> None:
        self._store, self.used = np.empty((length, room), dtype, order="F"), 0

    @property
    def columns(self) -> Array:
        return self._store[:, : self.used]

    def take_in(self, block: Array, least: float) -> None:
        """Add the directions in which the block leaves the span by more than ``least``."""
        vectors, values, _ = svd(outside(block, self.columns))
        fresh = vectors[:, values > least]
        if self.used + fresh.shape[1] > self._store.shape[1]:
            raise BasesFullError
        self._store[:, self.used : self.used + fresh.shape[1]] = np.linalg.qr(outside(fresh, self.columns))[0]
        self.used += fresh.shape[1]

    def coordinates(self, block: Array) -> Array:
        return adjoint(adjoint(block) @ self.columns)


class FactoredSteps:
    """Steps whose state holds, end to end, the sketch of Z, g, Λ⁺L and the core of L."""

    def __init__(self, problem: Problem, count: int) -> None:
        space = problem.space
        self._problem, self._count, self._room = problem, count, _ROOM * count
        size = float(space.matrix_dtype.itemsize) * sum(space.shape) * 2 * self._room
        require(size, f"Iterating on {count} singular values", "Lower the rank, or make the penalty stronger.")
        self.shrinkage = Shrinkage(problem.penalty, problem.q, problem.unit, space.shape, partial=True)
        self._left, self._right = (_Basis(n, self._room, space.matrix_dtype) for n in space.shape)
        self._tall = space.shape[0] > space.shape[1]
        width = _SKETCH * max(1, 256 // max(space.shape))
        self._probes = space.random_block(np.random.default_rng(7), int(self._tall), width) / math.sqrt(width)

    def state(self, structured: Array, dual: Implicit | None) -> Array:
        """Return the state Z = Λ·structured + P⊥W."""
        space = self._problem.space
        core = np.zeros((0, 0))
        if dual is not None and dual.thin is not None:
            left, right = dual.thin
            self._left.take_in(left, 0.0)
            self._right.take_in(right, 0.0)
            core = self._left.coordinates(left) @ adjoint(self._right.coordinates(right))
        left, right = self._left.columns @ core, self._right.columns
        part = space.solve(space.gather_outer(left, right))
        return self._pack(self._sketch(space.matrix(structured - part, left, right)), structured - part, part, core)

    def advance(self, state: Array, accuracy: float) -> Step:
        problem, q, space = self._problem, self._problem.q, self._problem.space
        sketch, shift, part, core = self._unpack(state)
        matrix = self._matrix(shift, core)
        found = self.shrinkage.factored(matrix, accuracy)
        if found.values.size > 2 * self._count:
            raise BasesFullError
        left, right = self._within_bases(found, accuracy)
        thin = self._left.columns @ left, self._right.columns @ right
        generator = space.solve(space.gather_outer(*thin))
        new_shift = (2 * q - 1) * generator + problem.descent(generator) - part
        new_core = np.pad(core, [(0, len(side) - n) for side, n in zip((left, right), core.shape, strict=True)])
        new_core -= (q - 1) * left @ adjoint(right)
        move = self._sketch(space.matrix(new_shift - shift, (1 - q) * thin[0], thin[1]))
        image = self._pack(sketch + move, new_shift, part - (q - 1) * generator, new_core)
        size = max(space.length(shift + part), norm(self.shrinkage.values) * q)
        return Step(state, image, move, generator, size, norm(move), lambda: self._matrix(shift, new_core))

    def confirm(self, step: Step, accuracy: float) -> bool:
        """Return whether the last decomposition, that of this step, missed no singular value."""
        _, shift, _, core = self._unpack(step.state)
        return self.shrinkage.confirm_factored(self._matrix(shift, core), accuracy)

    def successor(self, state: Array, tol: float) -> "tuple[DenseSteps | FactoredSteps, Array]":
        """Return steps with room to go on, and this state in their form."""
        _, shift, part, core = self._unpack(state)
        count = int(np.count_nonzero(self.shrinkage.kept))
        steps = cheapest_steps(self._problem, count, tol)
        if isinstance(steps, DenseSteps):
            return steps, steps.state(shift + part, Formed(self._matrix(shift, core).dense()))
        steps.shrinkage = self.shrinkage
        return steps, steps.state(shift + part, self._matrix(shift, core, _KEPT * max(count, _LEAST_COUNT)))

    def _within_bases(self, found: Triplets, accuracy: float) -> tuple[Array, Array]:
        """Return the factors of X in the bases, which grow until they hold it to ``accuracy``."""
        least = max(accuracy / self._problem.q, 1e-15) * norm(found.values)
        self._left.take_in(found.left * found.values, least)
        self._right.take_in(found.right * found.values, least)
        return self._left.coordinates(found.left * found.values), self._right.coordinates(found.right)

    def _matrix(self, shift: Array, core: Array, most: int | None = None) -> Implicit:
        left, right = self._left.columns[:, : core.shape[0]], self._right.columns[:, : core.shape[1]]
        if most is None:
            return self._problem.space.matrix(shift, left @ core, right)
        inner, values, outer = svd(core)
        return self._problem.space.matrix(shift, left @ (inner * values)[:, :most], right @ adjoint(outer[:most]))

    def _sketch(self, matrix: Implicit) -> Array:
        return np.ravel(matrix.times(self._probes) if self._tall else matrix.adjoint_times(self._probes))

    def _pack(self, sketch: Array, shift: Array, part: Array, core: Array) -> Array:
        padded = np.zeros((self._room, self._room), self._problem.space.matrix_dtype)
        padded[: core.shape[0], : core.shape[1]] = core
        return np.concatenate([flat_real(piece) for piece in (sketch, shift, part, padded)])

    def _unpack(self, state: Array) -> tuple[Array, Array, Array, Array]:
        space = self._problem.space
        core_size = self._room**2 * space.matrix_dtype.itemsize // 8
        ends = len(state) - core_size - space.real_size * np.array([2, 1, 0])
        sketch, shift, part, padded = np.split(state, ends)
        core = padded.view(space.matrix_dtype).reshape(self._room, self._room)[: self._left.used, : self._right.used]
        return sketch.view(space.matrix_dtype), shift.view(space.dtype), part.view(space.dtype), core
