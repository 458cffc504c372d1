"""The certificate's dual: the least matrix N of a complement with a given Λ*N, and bounds on its singular values."""

import numpy as np

from lrframe.engine.certificate.complement import Complement
from lrframe.support.gradients import first_state, next_state
from lrframe.support.linear import Array

_LONG = 1000  # samples, from which single precision saves time
_SLIP = 2 * float(np.finfo(np.float32).eps)  # of a product with Λ*PΛ in single precision, relative to max β
_RISK = 1e-10  # the chance, over its random start, that Lanczos reads lower than is allowed for
_DENSE = 48  # up to this many rows or columns, N is decomposed outright
_ROOM = 10  # by which the goal must pass the squared rounding of one product, for single precision to be tried
_SINGLE_STEPS, _DOUBLE_STEPS = 30, 120  # of conjugate gradients. Single precision has double to fall back on
_SINGLE_NULL, _DOUBLE_NULL = 1e-4, 1e-9  # a curvature, relative to that of Λ*Λ, that each cannot tell from zero
_LANCZOS_STEPS = 60  # beyond which the bound hardly falls
_RUNGS = np.linspace(0, 1, 96)  # of the ladder: fine enough that its spacing costs the bound little
_CLOSE_ENOUGH = 1.5  # where no proof is to be had, a bound this near the truth is worth no further steps
_BREAKDOWN = 1e-20  # of the lowest rung: the least length of a Lanczos vector, which is divided by


def _dots(first: Array, second: Array) -> Array:
    return np.vecdot(first, second).real[:, None]


def _solve(space: Complement, target: Array, goal: Array, slip: float) -> tuple[Array, Array, Array]:
    """Preconditioned by Λ*Λ. With ``slip``, the error of a product for each unit of its vector, in single precision."""
    steps, null = (_SINGLE_STEPS, _SINGLE_NULL) if slip else (_DOUBLE_STEPS, _DOUBLE_NULL)
    solution, residual, direction, error = state = first_state(target, space.solve, _dots)
    drift = np.zeros_like(error)  # of the recurrence's residual from the true one
    active, normal = np.flatnonzero(error[:, 0] > goal), None
    for _ in range(steps):
        if not len(active):
            break
        normal = normal or space.normal(slip > 0)
        rows = slice(None) if len(active) == len(target) else active
        along = direction[rows]
        image = normal(along, rows)
        curvature = _dots(along, image)
        # A direction that the operator all but annihilates is the gradient left by the refinement: stop there.
        useful = curvature > null * _dots(along, space.gram(along))
        length = error[rows] / np.where(useful, curvature, np.inf)
        drift[rows] += slip * length * np.sqrt(_dots(along, along))
        stepped = next_state((solution[rows], residual[rows], along, error[rows]), image, length, space.solve, _dots)
        for whole, part in zip(state, stepped, strict=True):
            whole[rows] = part
        unmet = (np.sqrt(error[rows]) + drift[rows]) ** 2 > goal[rows, None]
        active = active[(useful & unmet)[:, 0]]
    reach = np.sqrt(_dots(solution, space.gram(solution)))
    total = np.abs(_dots(solution, target - residual)) + drift * reach
    return solution, total[:, 0], (np.sqrt(error) + drift)[:, 0] ** 2


def least_dual(space: Complement, target: Array, goal: Array) -> tuple[Array, Array, Array]:
    """Solve Λ*N = ``target``. Return y, ``|N|²`` and the squared norm of the matrix left over, which aims at ``goal``.

    Long records try single precision first, where its rounding, which counts as left over, leaves room.
    """
    beta, target, slip = space.multiplicity, target - space.offset_image, 0.0
    if beta is not None and len(beta) >= _LONG:
        slip = _SLIP * beta.max() * np.sqrt(np.mean(1 / beta))
        if not (_ROOM * slip**2 * np.vecdot(target, target / beta**2).real < goal).all():
            slip = 0.0
    found = _solve(space, target, goal, slip)
    if slip and len(rows := np.flatnonzero(~(found[2] <= goal))):
        for whole, part in zip(found, _solve(space.take(rows), target[rows], goal[rows], 0), strict=True):
            whole[rows] = part
    y, total, error = found
    return y, (np.sqrt(total) + space.offset_norm) ** 2, error


def _top_square(space: Complement, y: Array, low: Array, high: Array) -> Array:
    """An upper bound on ``σ_1(N)²`` by Lanczos: ``low`` if that holds, and infinite if ``high`` does not.

    The k-th Lanczos vector is ``p_k(N*N)`` times the start, and has length one. So ``p_k(σ_1²) ≤ 1/δ``, unless the
    random start has under δ of its length along the top singular vector. As ``p_k`` rises beyond its last root,
    any t there with ``p_k(t) > 1/δ`` is a bound. The recurrence of ``p_k`` runs on a ladder of such t.
    """
    forward, backward = space.products(y)
    size, real = space.shape[1], space.real
    draw = np.random.default_rng(0).standard_normal((1 if real else 2, size))
    start, delta = (draw[0], _RISK / np.sqrt(size)) if real else (draw[0] + 1j * draw[1], np.sqrt(_RISK / size))
    vector, last = np.tile(start / np.linalg.norm(start), (len(y), 1)), np.zeros((len(y), 1))
    ladder = low[:, None] * np.maximum(high / low, 1)[:, None] ** _RUNGS
    off, pivot, growth = np.zeros((len(y), 1)), np.ones(ladder.shape), np.full(ladder.shape, np.log(delta))
    bound, rows = np.full(len(y), np.inf), np.arange(len(y))
    for _ in range(_LANCZOS_STEPS):
        image = backward(forward(vector[:, None]))[:, 0]
        along = _dots(vector, image)
        image -= along * vector + off * last
        pivot = ladder - along - off * (off / pivot)  # p_k / p_{k-1}, which stays positive just beyond the last root
        pivot[~(pivot > 0)] = np.nan
        off = np.maximum(np.sqrt(_dots(image, image)), _BREAKDOWN * ladder[:, :1])
        vector, last, growth = image / off, vector, growth + np.log(pivot / off)
        bound[rows] = np.minimum(bound[rows], np.where(growth > 0, ladder, np.inf).min(1))
        least = np.where(pivot > 0, ladder, np.inf).min(1)
        go = bound[rows] > np.where(pivot[:, 0] > 0, least, _CLOSE_ENOUGH * least)
        if not go.any():
            break
        if not go.all():
            rows, vector, last, off, pivot, growth, ladder = (
                a[go] for a in (rows, vector, last, off, pivot, growth, ladder)
            )
            forward, backward = space.take(rows).products(y[rows])
    return bound


def squared_values(space: Complement, y: Array, total: Array, count: int, wanted: Array, useless: Array) -> Array:
    """Upper bounds ``(B, count)`` on the leading ``σ_i(N)²``, by the cheapest means that gets under ``wanted``."""
    squares = total[:, None] / np.arange(1, count + 1)
    doubt = np.flatnonzero(total > wanted)
    if len(doubt):
        top = space.norm_bound(y[doubt]) ** 2
        squares[doubt] = np.minimum(squares[doubt], top[:, None])
        doubt = doubt[top >= wanted[doubt]]
    if len(doubt) and min(space.shape) <= _DENSE:
        forward, backward = space.take(doubt).products(y[doubt])
        rows, columns = space.shape
        matrix = forward(np.eye(columns)[None]) if columns <= _DENSE else backward(np.eye(rows)[None])
        squares[doubt] = np.linalg.svd(matrix, compute_uv=False)[:, :count] ** 2
    elif len(doubt):
        low = np.maximum(wanted, total / min(space.shape))[doubt]
        top = _top_square(space.take(doubt), y[doubt], low, np.minimum(useless, squares[:, 0])[doubt])
        squares[doubt] = np.minimum(squares[doubt], top[:, None])
    return squares
