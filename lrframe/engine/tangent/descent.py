"""From one start to a stationary point of the misfit among the structured matrices of a given rank.

First the rank is only a spring, λ times the squared tail, which stiffens step by step: the fit can still pass from one
valley to another. Then the tail is removed, and Gauss-Newton steps, each restored to the rank, lower the misfit itself.
"""

import math
from typing import NamedTuple

import numpy as np

from lrframe.engine.anderson import Anderson
from lrframe.engine.controls import History
from lrframe.engine.point import FINEST, Point, rank_decomposer
from lrframe.engine.tangent.moves import Moves
from lrframe.support.linear import EPS, Array

_EXACT = 1e-13  # the share of the matrix in a tail that is rounding
_NEARLY_EXACT = 1e-10  # that share, where no step lowers it further
_NEGLIGIBLE = 1e-11  # of the largest singular value: one below it is no part of the rank
_CLOSE = 1e-3  # the blur from which Newton's method finds the nearest matrix of the rank
_STIFFEST = 1e10  # beyond this the spring drowns the data in rounding
_CALM = 0.03  # after a step shorter than this share of the matrix, the spring stiffens twice over
_PATH_ACCURACY = 1e-3  # of singular vectors on the way, against the tail
_RESTORATIONS = 30
_HALVINGS = 12
_SLOW = 0.2  # the ratio of two steps from which acceleration is worth its memory
_STALLED = 1e-6  # a shorter step changes the misfit by less than rounding can hide
_GAINING, _IDLE_STEPS = 0.9, 4  # so many such steps, none below this share of the shortest, are all rounding
# A tail that falls more slowly than 1/√λ, between these values of λ, has no matrix of the rank nearby to fall to.
_TRIAL = (10.0, 1e3)
_PATIENT_WORK = 1e7  # entries × rank, up to which the spring stiffens to the end all the same


class Start(NamedTuple):
    """A generator, the first λ, the factor by which λ grows, and the relative length of its step, if known."""

    generator: Array
    stiffness: float = 1.0
    growth: float = 3.0
    step: float = math.inf


class Descent:
    """One run, which has got to ``point``. That is ``exact`` if it has the rank, and ``converged`` if it rests."""

    def __init__(self, moves: Moves, history: History, rank: int, start: Start) -> None:
        self._moves, self._history, self._problem = moves, history, moves.problem
        self._decomposer, self.converged, self.residual = rank_decomposer(rank), False, start.step
        self.point = self._locate(start.generator, _PATH_ACCURACY)
        reached: Point | None = self.point
        if self.point.tail > max(_EXACT, min(history.tol, _NEARLY_EXACT) / 5) * self.point.size:
            reached = self._restore(self.point) if self._is_close(self.point, start.stiffness) else None
        # A start that is known to rest is spared a test by conjugate gradients, which can be very slow.
        self._rests = reached is not None and type(moves) is Moves
        reached = reached or self._follow(start)
        self.exact = reached is not None
        if reached is not None:
            self.point = self._trimmed(reached, _NEGLIGIBLE * reached.size)

    def _locate(self, generator: Array, accuracy: float) -> Point:
        return Point(self._problem, generator, self._decomposer.triplets(self._moves.space.matrix(generator), accuracy))

    def _is_close(self, point: Point, stiffness: float) -> bool:
        return point.tail <= _EXACT * point.size or (stiffness >= 1 and point.blur <= _CLOSE)

    def _trimmed(self, point: Point, least: float) -> Point:
        """Return the point at the rank of its singular values above ``least``, which the run then keeps."""
        rank = int(np.count_nonzero(point.triplets.values > least))
        if rank == point.triplets.values.size:
            return point
        self._decomposer = rank_decomposer(rank)
        return Point(self._problem, point.generator if rank else 0 * point.generator, point.triplets.leading(rank))

    def _follow(self, start: Start) -> Point | None:
        """Stiffen the spring until the tail can be removed. Failing that, stay where it balanced the data."""
        point, stiffness, trial = self.point, start.stiffness, None
        first_size = point.size
        while stiffness <= _STIFFEST and self._history.left:
            point, step = self._relax(point, stiffness)
            self.residual = max(step, point.tail / (point.size or 1))
            self._history.record(point.generator, self.residual)
            if self._is_close(point, stiffness) and (reached := self._restore(point)):
                return reached
            if stiffness <= 1:
                self.point = point
            if trial is None and stiffness >= _TRIAL[0]:
                trial = point.tail * math.sqrt(stiffness)
            stuck = trial and stiffness >= _TRIAL[1] and point.tail * math.sqrt(stiffness) > trial
            if stuck and point.is_overdetermined and point.space.entries * point.triplets.values.size > _PATIENT_WORK:
                return None
            stiffness *= start.growth ** (2 if step <= _CALM else 1)
        if not self._history.left:
            self.point = point
            return None
        # The structure may have no matrix of just this rank nearby. The spring has then crushed the weakest values.
        return self._restore(self._trimmed(point, max(point.tail / _CLOSE, math.sqrt(EPS) * first_size)))

    def _relax(self, point: Point, stiffness: float) -> tuple[Point, float]:
        """Return the point after a move, halved until it lowers the misfit plus the spring, and its relative length."""
        weight, move = stiffness * self._problem.balance, self._moves.relax(point, stiffness)
        accuracy = _PATH_ACCURACY * point.tail / (point.size or 1)
        for _ in range(_HALVINGS // 3):
            trial = self._locate(point.generator + move, accuracy)
            if trial.misfit + weight * trial.tail**2 <= point.misfit + weight * point.tail**2:
                break
            move = move / 2
        return trial, point.space.length(trial.generator - point.generator) / max(trial.size, point.size, 1e-300)

    def _restore(self, point: Point) -> Point | None:
        """Return the nearest point of the rank, by Newton's method, or None if that does not find one."""
        for _ in range(_RESTORATIONS):
            if point.tail <= _EXACT * point.size:
                return point
            following = self._locate(point.generator + self._moves.restore(point), FINEST)
            if not following.tail < point.tail * (0.5 if point.tail <= _NEARLY_EXACT * point.size else 1):
                break
            point = following
        return point if point.tail <= _NEARLY_EXACT * point.size else None

    def settle(self, tol: float, steps: int, work: float) -> None:
        """Descend at the rank, until a step is shorter than ``tol``, or so many steps or so much work are spent."""
        if self._rests and self.residual <= max(tol, _NEARLY_EXACT):
            self._history.record(self.point.generator, self.residual)
            self.converged = True
            return
        limit, self._rests = self._moves.work + work, False
        anderson, last, share, idle, shortest = None, math.inf, 1.0, 0, math.inf
        self.converged = False
        for _ in range(min(steps, self._history.left)):
            point = self.point
            move = self._moves.descend(point, tol * point.size) if point.size else point.generator
            step = point.space.length(move) / (point.size or 1)
            idle = idle + 1 if shortest <= step <= _STALLED else 0
            following = None
            if step > tol and idle < _IDLE_STEPS:
                anderson = anderson or (Anderson(move, move) if step > _SLOW * last else None)
                following, share = self._step(move, anderson, min(2 * share, 1.0, 1 / step))
            self.point, self.residual = following or point, step
            last, shortest = step, min(shortest, _GAINING * step)
            self._history.record(self.point.generator, step)
            if following is None:
                self.converged = step <= max(tol, _STALLED)
            if following is None or self._moves.work > limit:
                return

    def _step(self, move: Array, anderson: Anderson | None, share: float) -> tuple[Point | None, float]:
        """Return a better point, from the extrapolation or from a share of the move, and that share."""
        generator = self.point.generator
        proposal = anderson.extrapolate(generator + move, move) if anderson else None
        if anderson and proposal is not None:
            if following := self._if_better(proposal):
                return following, share
            anderson.reset()
        for _ in range(_HALVINGS):
            if following := self._if_better(generator + share * move):
                return following, share
            share /= 2
        return None, share

    def _if_better(self, generator: Array) -> Point | None:
        point, found = self.point, self._restore(self._locate(generator, FINEST))
        # The misfit is known only as well as the tail is removed.
        uncertainty = 2 * math.sqrt(point.misfit * self._problem.balance) * (point.tail + 8 * EPS * point.size)
        return found if found is not None and found.misfit <= point.misfit + uncertainty else None
