"""The certificate's dual: the least matrix N of a complement with a given Λ*N, and bounds on its singular values."""

import numpy as np

from lrframe.engine.certificate.complement import Complement
from lrframe.support.linear import Array

_LONG = 1000  # samples, from which single precision saves time
_SLIP = 2 * float(np.finfo(np.float32).eps)  # of a product with Λ*PΛ in single precision, relative to max β
_RISK = 1e-10  # the chance, over its random start, that Lanczos reads lower than is allowed for
_DENSE = 48  # up to this many rows or columns, N is decomposed outright


def _conjugate_gradients(space: Complement, target: Array, goal: Array, slip: float) -> tuple[Array, Array, Array]:
    """Preconditioned by Λ*Λ. With ``slip``, the error of a product for each unit of its vector, in single precision."""
    solution, rest, drift = np.zeros_like(target), target.copy(), np.zeros(len(target))
    direction = space.solve(rest)
    error = np.vecdot(rest, direction).real
    active, normal = np.flatnonzero(error > goal), None
    for _ in range(30 if slip else 120):
        if not len(active):
            break
        rows, normal = slice(None) if len(active) == len(target) else active, normal or space.normal(slip > 0)
        along = direction[rows]
        image = normal(along, rows)
        curvature = np.vecdot(along, image).real
        # A direction that the operator all but annihilates is the gradient left by the refinement: stop there.
        useful = curvature > (1e-4 if slip else 1e-9) * np.vecdot(along, space.gram(along)).real
        length = (useful * error[rows] / np.where(useful, curvature, 1))[:, None]
        drift[rows] += slip * length[:, 0] * np.sqrt(np.vecdot(along, along).real)
        solution[rows] += length * along
        rest[rows] -= length * image
        scaled = space.solve(rest[rows])
        new = np.vecdot(rest[rows], scaled).real
        direction[rows] = scaled + (new / error[rows])[:, None] * along
        error[rows] = new
        active = active[useful & ((np.sqrt(new) + drift[rows]) ** 2 > goal[rows])]
    reach = np.sqrt(np.vecdot(solution, space.gram(solution)).real)
    total = np.abs(np.vecdot(solution, target - rest).real) + drift * reach
    return solution, total, (np.sqrt(error) + drift) ** 2


def least_dual(space: Complement, target: Array, goal: Array) -> tuple[Array, Array, Array]:
    """Solve Λ*N = ``target``. Return y, ``|N|²`` and the squared norm of the matrix left over, which aims at ``goal``.

    Long records try single precision first, where its rounding, which counts as left over, leaves room.
    """
    beta, target, slip = space.multiplicity, target - space.offset_image, 0.0
    if beta is not None and len(beta) >= _LONG:
        slip = _SLIP * beta.max() * np.sqrt(np.mean(1 / beta))
        if not (10 * slip**2 * np.vecdot(target, target / beta**2).real < goal).all():
            slip = 0.0
    found = _conjugate_gradients(space, target, goal, slip)
    if slip and len(rows := np.flatnonzero(~(found[2] <= goal))):
        for whole, part in zip(found, _conjugate_gradients(space.take(rows), target[rows], goal[rows], 0), strict=True):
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
    draw = np.random.default_rng(0).standard_normal((2, size))
    start, delta = (draw[0], _RISK / np.sqrt(size)) if real else (draw[0] + 1j * draw[1], np.sqrt(_RISK / size))
    vector, last = np.tile(start / np.linalg.norm(start), (len(y), 1)), np.zeros((len(y), 1))
    ladder = low[:, None] * np.maximum(high / low, 1)[:, None] ** np.linspace(0, 1, 96)
    off, pivot, growth = np.zeros((len(y), 1)), np.ones(ladder.shape), np.full(ladder.shape, np.log(delta))
    bound, rows = np.full(len(y), np.inf), np.arange(len(y))
    for _ in range(60):
        image = backward(forward(vector[:, None]))[:, 0]
        along = np.vecdot(vector, image).real[:, None]
        image -= along * vector + off * last
        pivot = ladder - along - off * (off / pivot)  # p_k / p_{k-1}, which stays positive just beyond the last root
        pivot[~(pivot > 0)] = np.nan
        off = np.maximum(np.sqrt(np.vecdot(image, image).real)[:, None], 1e-20 * ladder[:, :1])
        vector, last, growth = image / off, vector, growth + np.log(pivot / off)
        bound[rows] = np.minimum(bound[rows], np.where(growth > 0, ladder, np.inf).min(1))
        # Where no proof is to be had, a bound within a half of the truth is worth no further steps.
        least = np.where(pivot > 0, ladder, np.inf).min(1)
        go = bound[rows] > np.where(pivot[:, 0] > 0, least, 1.5 * least)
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
