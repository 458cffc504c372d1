"""Prove that a fit is the global minimiser of the rank problem, from products with the structure alone.

Let A = Λa, and let m bound the misfit's curvature from below. Take any N with m·Λ*N = G*μ(f − Ga). Expanding the
misfit about A gives, for every structured B,

    misfit(B) − misfit(A) ≥ m·(‖B − A‖² − 2 Re<B − A, N>) = m·(‖B − (A + N)‖² − ‖N‖²).

If N is orthogonal to the rows and columns of A, the singular values of A + N are those of A and those of N. By the
Eckart-Young theorem, a competitor then gains only by trading one of A's for a larger one of N's. Nothing here relies
on how A or N was found, and with a given rank nothing depends on the scale of μ.

Scaling the rows and columns of Λ changes no rank, so the proof may use any scaling. One that lifts the corners of a
Hankel matrix makes β nearly flat, like the weights of least squares, and shrinks N several times against A.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lrframe.engine.certificate.complement import Complement, StructureComplement
from lrframe.engine.certificate.dual import least_dual, squared_values
from lrframe.engine.implicit import Formed, Implicit, adjoint
from lrframe.engine.point import Point
from lrframe.engine.problem import Problem
from lrframe.support.linear import EPS, Array

UNPROVED = "a better fit is not ruled out: the gap is above zero"
BLUR = 1e-2  # the most of the misfit that rounding may leave open in a proof, unless the fit is exact
_NEGLIGIBLE = 1e-6  # of the data's variation: a misfit that an unfinished iteration may leave on exact data
_RANK_TOLERANCE = 1e-8  # of its norm, that a matrix may lie from the rank claimed
_MISFIT_TOLERANCE = 1e-9  # the share of the misfit that a proof leaves open
_MARGIN, _PRICED_MARGIN = 0.9, 0.999  # of A's weakest σ²: a bound on σ(N)² below this leaves a share for the error
_ROOMY = 10  # A's weakest σ² over ‖N‖², from which most of the share can go to the error
_ROOMY_SPLIT, _TIGHT_SPLIT = 3, 40  # the tolerance over the error allowed: with that room, and without
_ROUGH_ERROR = 1e-5  # of the misfit: an error that hardly adds to the gap of a fit that has no proof
# N misses Λ*N by a matrix E. A share η of ‖B − A‖² pays for that, at a cost of ‖E‖²/η. These are tried.
_SHARES = np.concatenate([1 - 0.5 ** np.arange(1, 8), 0.5 ** np.arange(2, 30)])[:, None]


class Verdict(NamedTuple):
    """How much any competitor can gain, and why that is no proof of optimality ('' if it is one)."""

    gap: float
    reason: str


def optimality_gap(
    space: Complement,
    values: Array,
    force: Array,
    misfit: Array,
    tolerance: Array,
    limit: int,
    price: Array | None = None,
) -> Array:
    """Return, for each fit of a stack, the most that a competitor can gain. The misfit's curvature must be at least 1.

    ``values (B, K)`` are the descending singular values of A, and ``force (B, n)`` is G*μ(f − Ga). No effort goes into
    a gap above ``misfit (B,)``, or into lowering one under ``tolerance (B,)``. A competitor's rank is at most
    ``limit``, and each unit of it costs ``price (B,)``.
    """
    own, cost = values[:, ::-1] ** 2, np.zeros((len(values), 1)) if price is None else price[:, None]
    weakest = own.min(1, initial=np.inf)  # what a value of N must pass, for a competitor to gain
    if limit > own.shape[1]:
        weakest = np.minimum(weakest, cost[:, 0])
    energy = np.vecdot(force, space.solve(force)).real  # about ‖N‖²
    wanted = weakest * (_MARGIN if price is None else _PRICED_MARGIN)
    goal = tolerance / np.where(_ROOMY * energy < weakest, _ROOMY_SPLIT, _TIGHT_SPLIT)
    useless = ((misfit[:, None] + own.cumsum(1)) / np.arange(1, own.shape[1] + 1)).min(1, initial=np.inf)
    useless = np.maximum(useless, wanted)
    # Where noise would defeat the proof, a rough dual gives as good a gap. Other residuals get a second pass.
    hopeless = 0.5 * np.log(space.shape[0]) * energy / min(space.shape) > weakest
    y, total, error = least_dual(space, force, np.where(hopeless, np.maximum(_ROUGH_ERROR * misfit, goal), goal))
    squares = squared_values(space, y, total, limit, wanted, useless)
    if len(rows := np.flatnonzero(hopeless & (squares[:, 0] < weakest))):
        y, total, error[rows] = least_dual(space.take(rows), force[rows], goal[rows])
        squares[rows] = squared_values(space.take(rows), y, total, limit, wanted[rows], useless[rows])
    gap = _gain(own, squares, error, cost)
    if price is None:
        return gap
    # Where no competitor of another rank can gain, the rest can be judged with a larger share.
    kept = 1 - _SHARES[:, 0]
    margin = np.minimum(kept * own.min(1, initial=np.inf)[:, None] - cost, cost - squares[:, :1] / kept)
    rank_is_best = (margin > error[:, None] / _SHARES[:, 0]).any(1)
    return np.where(rank_is_best, _gain(own, squares[:, : own.shape[1]], error, 0 * cost), gap)


def _gain(own: Array, squares: Array, error: Array, cost: Array) -> Array:
    """Return the most that is gained by trading the ascending σ(A)², or vacant places, for the descending σ(N)²."""
    held = (1 - _SHARES) * own[:, None] - cost[:, None]
    if vacant := squares.shape[1] - own.shape[1]:
        held = np.sort(np.pad(held, [(0, 0), (0, 0), (0, vacant)]))
    offered = np.maximum(squares[:, None] / (1 - _SHARES) - cost[:, None], 0)
    return (np.maximum(offered - held, 0).sum(2) + error[:, None] / _SHARES[:, 0]).min(1)


def obstacle(problem: Problem) -> str:
    """Say why no fit of this problem can be certified, or return ''."""
    if problem.penalty.rank_problem() is None:
        return "the penalty does not stand in for a rank problem"
    if not problem.curvature.known:
        return "the problem is too large to be proved convex with these operators"
    if problem.curvature.least <= 0:
        return "the problem is not convex at any scale of the weights: the data leave part of the generator free"
    return ""


def certify(
    problem: Problem, locate: Callable[[], Point], rank: int, dual: Implicit | None = None, step: float = 0.0
) -> Verdict:
    """Judge a converged fit. The arguments are in multiples of ``problem.unit``, and the gap is not.

    ``locate`` returns the fit with the ``rank`` claimed for it, and is not called where no proof can be had. ``dual``
    is the fixed-point iteration's W, which may hold a better N than the least one, and ``step`` its last step's length.
    """
    tau, limit = problem.penalty.rank_problem() or (0.0, math.inf)
    if rank > limit:
        return Verdict(math.nan, f"doubtful: the iteration settled at rank {rank}, above the {limit} asked for")
    if reason := obstacle(problem):
        return Verdict(math.nan, reason)
    point = locate()
    if point.tail > _RANK_TOLERANCE * point.size:
        return Verdict(math.nan, f"the matrix is {point.tail / point.size:.1g} of its norm from rank {rank}; lower tol")
    least, limit = math.inf, int(min(limit, *problem.space.shape))
    for space, convexity, largest_scale in _complements(point, dual):
        price = np.array([min(tau / problem.unit / math.sqrt(convexity), 1e140) ** 2]) if tau else None
        gap, allowed = _gap(point, space, convexity, limit, price, largest_scale, step)
        if gap <= allowed:
            return Verdict(0.0, "")
        least = min(least, gap * convexity)
    return Verdict(least * problem.unit * problem.unit, UNPROVED)


def _complements(point: Point, dual: Implicit | None) -> Iterator[tuple[StructureComplement, float, float]]:
    """Yield the complements worth trying, each with the misfit's least curvature and the largest scale in it."""
    problem, (left, _, right) = point.problem, point.triplets
    least = problem.curvature.least
    if isinstance(dual, Formed):
        yield StructureComplement(point.space, left, right, offset=dual.dense() / least), least, 1.0
    if problem.diagonal is not None and problem.shifts is not None and problem.shifts.axes:
        scales = problem.shifts.tapers()
        tapered = StructureComplement(point.space, left, right, scales)
        yield tapered, float((problem.diagonal / tapered.counts).min()), scales[0].max() * scales[1].max()
    yield StructureComplement(point.space, left, right), least, 1.0


def _is_exact(point: Point) -> bool:
    """Whether the residual is negligible beside the data's variation. It always is beside a large enough offset."""
    problem = point.problem
    rounding = (4 * EPS) ** 2 * problem.energy
    return problem.variation <= rounding or point.misfit <= max(_NEGLIGIBLE * problem.variation, rounding)


def _gap(
    point: Point,
    space: StructureComplement,
    convexity: float,
    limit: int,
    price: Array | None,
    scale: float,
    step: float,
) -> tuple[float, float]:
    """Return the gap in one complement, and what rounding and the tolerance account for, over the curvature."""
    values = np.linalg.svd((space.left_core * point.triplets.values) @ adjoint(space.right_core), compute_uv=False)
    force, misfit = point.force[None] / convexity, point.misfit / convexity
    distance = math.sqrt(np.vdot(force, space.solve(force)).real)
    # A tail moves the gap in first order, and an unfinished step in second.
    slack = scale * (point.tail_bound + 8 * EPS * math.sqrt(min(space.shape)) * point.size)
    curvature = point.problem.curvature
    rounding = 8 * EPS * point.size * curvature.largest * point.space.condition  # of the normal equations
    unfinished = scale**2 * min(((4 * step + rounding) / curvature.least) ** 2, 16 * EPS * point.size**2)
    allowed = _MISFIT_TOLERANCE * misfit + 2 * slack * (distance + slack) + unfinished
    if not _is_exact(point):
        allowed = min(allowed, BLUR * misfit)
    gap = optimality_gap(space, values[None], force, np.array([misfit]), np.array([allowed]), limit, price)
    return float(gap[0]) if price is not None else min(float(gap[0]), misfit), allowed
