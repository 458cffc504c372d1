"""A generator with the leading singular triplets of its matrix."""

import math
from functools import cached_property

import numpy as np

from lrframe.engine.decomposition import Decomposer, Triplets
from lrframe.engine.implicit import adjoint, outside
from lrframe.engine.problem import Problem
from lrframe.engine.subspace import Subspace
from lrframe.support.linear import EPS, Array, Map, norm

FINEST = 1e-14  # the accuracy of singular vectors where a rank is to be exact
_PROBES = 8
_PROBE_MARGIN = 30  # the probes read the tail lower than this with a probability of 1e-11


def rank_decomposer(rank: int) -> Decomposer:
    return Decomposer(lambda values: min(rank, values.size), rank)


def tangent_part(times: Map, adjoint_times: Map, left: Array, right: Array) -> tuple[Array, Array]:
    """Return thin factors of Y − P_U⊥ Y P_V⊥, for Y given by its products and the columns of U and V."""
    return np.hstack([left, outside(times(right), left)]), np.hstack([adjoint_times(left), right])


class Point:
    """A flat generator a, in multiples of ``problem.unit``. Its matrix A is U·diag(values)·V* plus a tail."""

    def __init__(self, problem: Problem, generator: Array, triplets: Triplets) -> None:
        self.problem, self.generator, self.triplets = problem, generator, triplets
        self.space: Subspace = problem.space

    @classmethod
    def at(cls, problem: Problem, generator: Array, rank: int) -> "Point":
        return cls(problem, generator, rank_decomposer(rank).triplets(problem.space.matrix(generator), FINEST))

    @cached_property
    def misfit(self) -> float:
        return self.problem.misfit(self.generator)

    @cached_property
    def force(self) -> Array:
        return self.problem.force(self.generator)

    @cached_property
    def size(self) -> float:
        """The Frobenius norm of A."""
        return self.space.length(self.generator)

    @cached_property
    def pull(self) -> Array:
        """Λ* of the tail: half the gradient of its squared norm."""
        left, values, right = self.triplets
        return self.space.gram(self.generator) - self.space.gather_outer(left * values, right)

    @cached_property
    def tail(self) -> float:
        """The Frobenius norm of the tail. If that is tiny and the matrix is not formed, random probes estimate it."""
        matrix, (left, values, right) = self.space.matrix(self.generator), self.triplets
        squared = self.size**2 - float(values @ values)
        if squared > math.sqrt(EPS) * self.size**2:
            return math.sqrt(squared)
        if matrix.is_formed(_PROBES):
            return norm(matrix.dense() - (left * values) @ adjoint(right))
        probes = self.space.random_block(np.random.default_rng(8), 1, _PROBES)
        return norm(matrix.times(probes) - (left * values) @ (adjoint(right) @ probes)) / math.sqrt(_PROBES)

    @property
    def tail_bound(self) -> float:
        """An upper bound on the tail."""
        return self.tail * (1 if self.space.matrix(self.generator).is_formed(_PROBES) else _PROBE_MARGIN)

    @property
    def blur(self) -> float:
        """The tail against the weakest kept value: how far the singular vectors may turn when it is removed."""
        return (self.tail + EPS * self.size) / max(self.triplets.values.min(initial=self.size), EPS * self.size, 1e-300)

    @property
    def is_overdetermined(self) -> bool:
        """Whether the rank asks for more equations than there are unknowns, so that only their dependence meets it."""
        rows, columns = (n - self.triplets.values.size for n in self.space.shape)
        return rows * columns * self.space.matrix_dtype.itemsize >= self.space.size * self.space.dtype.itemsize

    def tangent_factors(self, generator: Array) -> tuple[Array, Array]:
        """Return thin factors of the part of Λy that keeps the rank. The rest is P_U⊥ Λy P_V⊥."""
        matrix = self.space.matrix(generator)
        return tangent_part(matrix.times, matrix.adjoint_times, self.triplets.left, self.triplets.right)
