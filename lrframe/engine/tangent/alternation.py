"""Alternating least squares: the start where the generator is the matrix itself, and each entry has its own weight."""

import numpy as np

from lrframe.engine.decomposition import svd
from lrframe.engine.implicit import adjoint
from lrframe.engine.problem import Problem
from lrframe.support.linear import Array, norm

_SWEEPS, _SETTLED = 200, 1e-4  # a fit that still turns by this share after so many is probably running away
_POWER_STEPS, _OVERSAMPLING = 3, 4  # for the first singular vectors, which need only be rough
_LEAST_RIDGE = 1e-13  # of the rows' mean curvature: holds at zero what too few entries leave free


def alternating_fit(problem: Problem, rank: int, tol: float, cautious: bool) -> Array | None:
    """Return the flat generator of a fit of this rank, or None if there is none or the problem is of another kind.

    A ``cautious`` fit keeps rows with few entries from running away, by a ridge that fades as the basis settles. That
    can cost it a component far weaker than the rest.
    """
    space = problem.space
    if not space.is_everything or problem.diagonal is None or space.multiplicity is None:
        return None
    if space.dtype != space.matrix_dtype or np.ptp(space.multiplicity):
        return None
    weights, target = np.abs(space.lift(problem.diagonal)), space.lift(problem.target)
    right = space.random_block(np.random.default_rng(12), 1, min(rank + _OVERSAMPLING, *space.shape))
    for _ in range(_POWER_STEPS):
        right = svd(adjoint(adjoint(np.linalg.qr(target @ right)[0]) @ target))[0]
    right, turn = right[:, :rank], 1.0
    for _ in range(_SWEEPS):
        ridge = max(turn**2, _LEAST_RIDGE) if cautious else _LEAST_RIDGE
        left = np.linalg.qr(_best_rows(weights, target @ right, right, ridge))[0]
        factor = _best_rows(weights.T, adjoint(adjoint(left) @ target), left, ridge)
        turn = norm(factor - right @ (adjoint(right) @ factor)) / norm(factor)
        right = np.linalg.qr(factor)[0]
        if turn <= tol and ridge <= max(tol, 2 * _LEAST_RIDGE):
            break
    return space.solve(space.gather_outer(left, factor)) if turn <= max(tol, _SETTLED) else None


def _best_rows(weights: Array, projected: Array, basis: Array, ridge: float) -> Array:
    """Return the X for which X·basis* fits best. ``projected`` is the weighted data times ``basis``."""
    count = basis.shape[1]
    pairs = np.ascontiguousarray(basis[:, :, None] * basis[:, None].conj()).reshape(len(basis), -1)
    grams = (weights @ pairs.view(float)).view(basis.dtype).reshape(-1, count, count)
    grams += ridge * np.trace(grams, axis1=1, axis2=2).real.mean() / count * np.eye(count)
    return np.linalg.solve(grams, projected[:, :, None])[:, :, 0]
