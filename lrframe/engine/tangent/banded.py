"""The tangent moves where one side of the matrix is short, by sparse factorisation.

Such a rank is a long recurrence, too badly conditioned for conjugate gradients. With Q the few directions that U
leaves out, the tail after a move δ is Q*Λ(a + δ) − Z·V*, for a small free Z. Its first term is a sparse matrix J
times a + δ. Each move minimises δ*Dδ − 2 Re(g*δ) + ‖tail‖²/ε, through the saddle-point system

    [D   J*] [δ]   [g          ]
    [J  −ε ] [y] = [Z·V* − J·a],

which stays accurate as ε falls to the rounding.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lrframe.engine.implicit import adjoint
from lrframe.engine.point import Point
from lrframe.engine.problem import Problem
from lrframe.engine.tangent.moves import CALL_WORK, RIDGE, Moves, damping
from lrframe.support.linear import Array

_RIGID = 1e-16  # the ε that stands in for a tail of zero
_REDUNDANT = 1e-11  # the same where equations repeat each other: below it, rounding sets them against each other
_SPARSE_COST = 10  # of a multiplication in a sparse factorisation, against one in a matrix product
_LEAST_BAND = 50  # the bandwidth that the bookkeeping of a sparse factorisation is worth


def factorisation_work(cells: Array, rank: int) -> float:
    """Return the cost of one move. The system's bandwidth follows from how many columns a cell's copies span."""
    wide = cells.T if cells.shape[0] > cells.shape[1] else cells
    columns = np.nonzero(wide >= 0)[1]
    first, last = np.full(cells.max() + 1, wide.shape[1]), np.zeros(cells.max() + 1, int)
    np.minimum.at(first, wide[wide >= 0], columns)
    np.maximum.at(last, wide[wide >= 0], columns)
    unknowns = len(wide) - rank + 1  # for each column
    return _SPARSE_COST * wide.shape[1] * unknowns * (_LEAST_BAND + unknowns * float((last - first).max())) ** 2


def _least_slack(point: Point) -> float:
    return _REDUNDANT if point.is_overdetermined else _RIGID


class BandedMoves(Moves):
    """The moves for a structure whose entries copy these ``cells``, where G*μG is diagonal. Each costs ``work``."""

    def __init__(self, problem: Problem, diagonal: Array, cells: Array, work: float) -> None:
        super().__init__(problem)
        self._work, self._tall = work, cells.shape[0] > cells.shape[1]
        self._cells = cells.T if self._tall else cells
        self._counts = self.space.gram(np.ones(self.space.size))
        self._curvature = diagonal / problem.balance + RIDGE * self._counts

    def relax(self, point: Point, stiffness: float) -> Array:
        return self._move(point, self._curvature, point.force / self.problem.balance, point.generator, 1 / stiffness)

    def restore(self, point: Point) -> Array:
        slack = max(damping(point), _least_slack(point))
        return self._move(point, self._counts, 0 * point.force, point.generator, slack)

    def descend(self, point: Point, negligible: float) -> Array:
        slack = max((100 * point.blur) ** 2, _least_slack(point))
        return self._move(point, self._curvature, point.force / self.problem.balance, 0 * point.generator, slack)

    def _move(self, point: Point, metric: Array, force: Array, origin: Array, slack: float) -> Array:
        left, _, right = point.triplets
        if self._tall:
            left, right = right.conj(), left.conj()
        rest = adjoint(np.linalg.qr(left, mode="complete")[0][:, left.shape[1] :])
        jacobian, size = self._jacobian(rest), self.space.size
        self.work += CALL_WORK + self._work
        softness = sparse.diags_array(np.full(jacobian.shape[0], -slack))
        blocks = [[sparse.diags_array(metric), adjoint(jacobian)], [jacobian, softness]]
        system = sparse.block_array(blocks, format="csc")
        turns = np.kron(right.conj(), np.eye(len(rest)))  # Z·V*, for each entry of Z
        sides = np.zeros((system.shape[0], 1 + turns.shape[1]), self.space.dtype)
        sides[:size, 0], sides[size:, 0], sides[size:, 1:] = force, -(jacobian @ origin), turns
        try:
            solutions = splu(system).solve(sides)
        except RuntimeError:  # a degenerate kernel makes equations repeat, and they can cancel to an exact zero
            return self._move(point, metric, force, origin, 100 * slack)

        # The best Z is a small problem of least squares, since the objective is ‖√D δ − g/√D‖² + ε‖y‖².
        roots = np.sqrt(np.concatenate([metric, np.full(jacobian.shape[0], slack)]))
        scaled = roots[:, None] * solutions
        scaled[:size, 0] -= force / roots[:size]
        turn = np.linalg.lstsq(scaled[:, 1:], -scaled[:, 0])[0]
        return solutions[:size, 0] + solutions[:size, 1:] @ turn

    def _jacobian(self, rest: Array) -> sparse.csr_array:
        """Return the matrix of a -> Q*Λa, whose rows run through that product column by column."""
        rows, columns = np.nonzero(self._cells >= 0)
        equations = columns * len(rest) + np.arange(len(rest))[:, None]
        cells = np.broadcast_to(self._cells[rows, columns], equations.shape)
        shape = (len(rest) * self._cells.shape[1], self.space.size)
        return sparse.csr_array((rest[:, rows].ravel(), (equations.ravel(), cells.ravel())), shape=shape)
