"""Alternating least squares: the start where the generator is the matrix itself, and each entry has its own weight."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from lrframe.engine.decomposition import svd
from lrframe.engine.implicit import adjoint
from lrframe.engine.problem import Problem
from lrframe.engine.subspace import Subspace
from lrframe.support.linear import Array, norm

_SWEEPS, _SETTLED = 200, 1e-4  # a fit that still turns by this share after so many is probably running away
_SPARSE = 0.15  # the share of entries observed, up to which sparse products are quicker
_POWER_STEPS, _OVERSAMPLING = 3, 4  # for the first singular vectors, which need only be rough
_LEAST_RIDGE = 1e-13  # of the rows' mean curvature: holds at zero what too few entries leave free


def alternating_fit(problem: Problem, rank: int, tol: float) -> Array | None:
    """Return the flat generator of a fit of this rank, or None if there is none or the problem is of another kind."""
    space = problem.space
    if not space.is_everything or problem.diagonal is None or space.multiplicity is None:
        return None
    if space.dtype != space.matrix_dtype or np.ptp(space.multiplicity):
        return None
    weights, target = np.abs(space.lift(problem.diagonal)), space.lift(problem.target)
    if np.count_nonzero(weights) <= _SPARSE * weights.size:
        weights, target = _as_sparse(weights, target)
    fits = []
    for left, factor, turn in _attempts(space, weights, target, rank, tol):
        if turn <= tol:
            return space.solve(space.gather_outer(left, factor))
        if turn <= _SETTLED:
            fits.append(space.solve(space.gather_outer(left, factor)))
    return min(fits, key=problem.misfit, default=None)


def _attempts(
    space: Subspace, weights: Any, target: Any, rank: int, tol: float
) -> Iterator[tuple[Array, Array, float]]:
    """Yield a plain fit, one grown a component at a time, and a cautious one."""
    right = _leading_vectors(space, target, rank)
    yield _alternate(weights, target, right, tol)
    # The holes in a strong component hide a far weaker one, until the strong one is taken out.
    grown = right[:, :1]
    for _ in range(rank - 1):
        left, factor, _ = _alternate(weights, target, grown, _SETTLED, sweeps=_SWEEPS // 10)
        rest = target - weights * (left @ adjoint(factor))
        grown = np.linalg.qr(np.hstack([factor, _leading_vectors(space, rest, 1)]))[0]
    yield _alternate(weights, target, grown, tol)
    yield _alternate(weights, target, right, tol, cautious=True)


def _leading_vectors(space: Subspace, matrix: Any, count: int) -> Array:
    right = space.random_block(np.random.default_rng(12), 1, min(count + _OVERSAMPLING, *space.shape))
    for _ in range(_POWER_STEPS):
        right = svd(_adjoint_times(matrix, np.linalg.qr(matrix @ right)[0]))[0]
    return right[:, :count]


def _as_sparse(weights: Array, target: Array) -> tuple[Any, Any]:
    seen = np.flatnonzero(weights > 0)
    rows, columns = np.divmod(seen, weights.shape[1])
    pattern = columns, np.searchsorted(rows, np.arange(len(weights) + 1))
    return tuple(sparse.csr_array((dense.ravel()[seen], *pattern), dense.shape) for dense in (weights, target))


def _adjoint_times(matrix: Any, block: Array) -> Array:
    return (matrix.T @ block.conj()).conj()


def _alternate(
    weights: Any, target: Any, right: Array, tol: float, *, sweeps: int = _SWEEPS, cautious: bool = False
) -> tuple[Array, Array, float]:
    """Return the two factors, and the share by which the second turned in the last sweep.

    A ``cautious`` fit keeps rows with few entries from running away, by a ridge that fades as the basis settles. That
    can cost it a component far weaker than the rest.
    """
    turn = 1.0
    for _ in range(sweeps):
        ridge = max(turn**2, _LEAST_RIDGE) if cautious else _LEAST_RIDGE
        left = np.linalg.qr(_best_rows(weights, target @ right, right, ridge))[0]
        factor = _best_rows(weights.T, _adjoint_times(target, left), left, ridge)
        turn = norm(factor - right @ (adjoint(right) @ factor)) / norm(factor)
        right = np.linalg.qr(factor)[0]
        if turn <= tol and ridge <= max(tol, _LEAST_RIDGE):
            break
    return left, factor, turn


def _best_rows(weights: Any, projected: Array, basis: Array, ridge: float) -> Array:
    """Return the X for which X·basis* fits best. ``projected`` is the weighted data times ``basis``."""
    count = basis.shape[1]
    pairs = np.ascontiguousarray(basis[:, :, None] * basis[:, None].conj()).reshape(len(basis), -1)
    grams = (weights @ pairs.view(float)).view(basis.dtype).reshape(-1, count, count)
    grams += ridge * np.trace(grams, axis1=1, axis2=2).real.mean() / count * np.eye(count)
    return np.linalg.solve(grams, projected[:, :, None])[:, :, 0]
