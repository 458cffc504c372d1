"""Prove that a fixed point is the global minimiser of the rank problem, by dense linear algebra.

Take any N with Λ*N = G*μ(f − Ga), and let m bound the misfit's curvature from below. Expanding the misfit
about A = Λa and completing the square gives, for every structured B,

    misfit(B) ≥ misfit(A) − ‖N‖²/m + m‖B − (A + N/m)‖².

By the Eckart-Young theorem the last term is at least m·Σ_{i>k} σ_i(A + N/m)² if B has rank k. Nothing here
relies on how A or N was found.
"""

import math
from typing import NamedTuple

import numpy as np

from lrframe.engine.problem import Problem
from lrframe.engine.shrinkage import singular_values
from lrframe.support.linear import Array, norm

_EPS = float(np.finfo(float).eps)
_RANK_TOLERANCE = 1e-8


class Verdict(NamedTuple):
    """How much any competitor can gain, and why that is no proof of optimality ('' if it is one)."""

    gap: float
    reason: str


def certify(problem: Problem, generator: Array, dual: Array, rank: int, excess: float, step: float) -> Verdict:
    """Judge a converged iterate. The arguments are in multiples of ``problem.unit``, and the gap is not.

    Parameters
    ----------
    problem : Problem
    generator, dual : ndarray
        The flat generator a, and the matrix W.
    rank : int
        The rank claimed for A.
    excess : float
        A bound on the distance from A to a matrix of that rank.
    step : float
        The length of the last step.
    """
    target = problem.penalty.rank_problem()
    if target is None:
        return Verdict(math.nan, "the penalty does not stand in for a rank problem")
    m, space = problem.curvature.least, problem.space
    if not problem.curvature.known:
        return Verdict(math.nan, "the problem is too large to be proved convex with these operators")
    if not problem.convex or m <= 0:
        return Verdict(
            math.nan,
            f"the problem is not convex: the misfit's least curvature is {m:.3g}, and the penalty needs "
            f"{problem.penalty.concavity:.3g}",
        )
    tau, limit = target
    if rank > limit:
        return Verdict(math.nan, f"the iteration settled at rank {rank}, above the {limit} asked for")
    matrix = space.lift(generator)
    size = norm(matrix)
    if excess > _RANK_TOLERANCE * size:
        return Verdict(math.nan, f"the matrix is {excess / size:.1g} of its norm from rank {rank}; lower tol")

    offset = (dual + space.lift(problem.descent(generator) - space.project(dual))) / m  # N/m
    distance = norm(offset)
    squares = singular_values(matrix + offset) ** 2
    tails = np.append(np.cumsum(squares[::-1])[::-1], 0.0)[: int(min(limit, squares.size)) + 1]
    price = min(tau / problem.unit / math.sqrt(m), 1e140) ** 2
    gap = distance**2 - float(np.min(tails + price * (np.arange(tails.size) - rank)))

    # Being `excess` from the claimed rank moves the gap in first order, and an unfinished step in second.
    slack = excess + 8 * _EPS * math.sqrt(squares.size) * (size + distance)
    allowed = 2 * slack * (distance + slack) + min((4 * step / m) ** 2, 16 * _EPS * size**2)
    reason = "" if gap <= allowed else "a better fit is not ruled out: the gap is above zero"
    return Verdict(max(gap, 0.0) * m * problem.unit * problem.unit, reason)
