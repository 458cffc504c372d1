"""The generalised fixed-point iteration of Andersson and Carlsson: its steps, accelerated and watched."""

import math
from typing import Any

import numpy as np

from lrframe.engine.anderson import Anderson
from lrframe.engine.certificate.bound import Verdict, certify
from lrframe.engine.controls import MAX_ITER, Callback, History, negligible_share, read_start, to_user
from lrframe.engine.decomposition import leading_values
from lrframe.engine.fixed_point.dense import DenseSteps, Step
from lrframe.engine.fixed_point.factored import BasesFullError, FactoredSteps, cheapest_steps
from lrframe.engine.implicit import Formed
from lrframe.engine.point import Point
from lrframe.engine.problem import Problem
from lrframe.engine.solution import Solution
from lrframe.support.linear import EPS, Array, norm

_ROUGH, _EXACT = 1e-4, 1e-14  # the accuracy of a decomposition: at worst, and where the steps must be the paper's


def iterate(
    problem: Problem,
    *,
    tol: float = 1e-10,
    max_iter: int = MAX_ITER,
    accelerate: bool = True,
    callback: Callback | None = None,
    start: Any = None,
) -> Solution:
    """Iterate to a fixed point. Running out of steps gives ``converged`` false, and no warning.

    It stops when a step changes Z by less than ``tol`` of its norm. Rejected extrapolations count towards ``max_iter``.
    The other controls are those of `lrframe.solve`, and ``start`` may also be a `Solution`.
    """
    iteration = Iteration(problem, History(problem, tol, max_iter, callback), accelerate, start)
    iteration.run(max_iter, tol)
    return iteration.conclude()


class Iteration:
    """The state of the iteration. ``current`` is its last step."""

    def __init__(self, problem: Problem, history: History, accelerate: bool, start: Any) -> None:
        self._problem, self._history, self._accelerate = problem, history, accelerate
        generator, dual = (None, None) if start is None else read_start(problem, start)
        if generator is None or not problem.target.any():  # no relative residual would detect the approach to zero
            generator, dual = np.zeros_like(problem.target), None
        self._steps: DenseSteps | FactoredSteps
        if accelerate and not isinstance(dual, Formed):
            thin = 0 if dual is None or dual.thin is None else dual.thin[0].shape[1]
            self._steps = cheapest_steps(problem, problem.rank or thin // 8, history.tol)
        else:
            self._steps = DenseSteps(problem, partial=accelerate)
        self._state = self._steps.state(problem.q * generator + problem.descent(generator), dual)
        self._accuracy = _ROUGH if accelerate else _EXACT
        self._anderson: Anderson | None = None
        self._fallback: Step | None = None  # the step that the state was extrapolated from
        self._rises = 0
        self._answer: Point | None = None
        self.converged = False

    def run(self, steps: int, tol: float) -> None:
        """Take at most so many steps, until one is shorter than ``tol``."""
        for left in reversed(range(min(steps, self._history.left))):
            residual = self._measure(tol)
            self._history.record(self.current.generator, residual)
            if self.converged or not left or not (math.isfinite(residual) or self._fallback):
                break
            self._move_on()

    def _advance(self) -> float:
        """Step from the state, and return the step's relative length."""
        while True:
            try:
                self.current = self._steps.advance(self._state, self._accuracy)
                return self._relative(self.current)
            except BasesFullError:
                assert isinstance(self._steps, FactoredSteps)
                safe = self._state if self._fallback is None else self._fallback.image
                self._steps, self._state = self._steps.successor(safe, self._history.tol)
                self._anderson = self._fallback = None

    def _relative(self, step: Step) -> float:
        # X enters the step with the factor q − 1, so near q = 1 a short step says less.
        return step.length / max(step.size, step.length) / min(self._problem.q - 1, 1.0) if step.length else 0.0

    def _measure(self, tol: float) -> float:
        """Step from the state, and decide whether it is a fixed point."""
        residual = self._advance()
        if residual <= tol and self._accuracy > max(tol, _EXACT):
            self._accuracy = tol / 10
            residual = self._advance()
        if residual <= tol and not self._steps.confirm(self.current, tol):  # a singular value was missed
            self._anderson = self._fallback = None
            residual = self._advance()
        self.converged = residual <= tol
        if self.converged and (drift := self._drift(tol)) > 1:
            self.converged = False
            return tol * drift
        return residual

    def _move_on(self) -> None:
        current, fallback = self.current, self._fallback
        if not self._accelerate:
            self._state = current.image
            return
        self._anderson = self._anderson or Anderson(current.image, current.move)
        if fallback is not None and not current.length <= fallback.length:
            # Some rises speed things up. The allowance shrinks, so that together they are bounded.
            if current.length <= fallback.length * (1 + 1 / (1 + (self._rises / 10) ** 2)):
                self._rises += 1
            else:
                current = fallback
                self._anderson.reset()
        proposal = self._anderson.extrapolate(current.image, current.move)
        self._state, self._fallback = (current.image, None) if proposal is None else (proposal, current)
        self._accuracy = min(1e-2 * self._relative(current), _ROUGH)

    def _drift(self, tol: float) -> float:
        """Return the step in multiples of what is negligible beside the penalty's pull, or 0 where that is no test.

        Only the penalty moves what the data leave free. If it is weak, steps are short however far there is to go. A
        penalty that pulls on every singular value is balanced at a fixed point, where the step is far below its pull.
        """
        problem, shrinkage = self._problem, self._steps.shrinkage
        if problem.curvature.least > 0 or not shrinkage.values.any():
            return 0.0
        slope = problem.penalty.slope(shrinkage.values * problem.unit)
        if slope is None or not np.all(slope > 0):
            return 0.0
        pull = problem.q * norm(shrinkage.values - shrinkage.kept)
        rounding = EPS * self.current.size  # a pull below this moves nothing, and proves nothing
        return float(max(self.current.length, rounding) / max(max(math.sqrt(tol), 1e-4) * pull, 1e-4 * rounding))

    def answer(self, rank: int) -> Point:
        """Return the concluded generator with so many singular triplets, which the certificate and the doubt share."""
        if self._answer is None or self._answer.triplets.values.size != rank:
            self._answer = Point.at(self._problem, self.current.generator, rank)
        return self._answer

    def conclude(self) -> Solution:
        """Return the last step's solution, with its certificate."""
        problem, tol, unit = self._problem, self._history.tol, self._problem.unit
        if not self.converged:
            if self._fallback is not None and not self.current.length <= self._fallback.length:
                self._state, self._fallback = self._fallback.state, None
                self._advance()
            if isinstance(self._steps, DenseSteps):
                self._steps.confirm(self.current, tol)
        last, shrinkage = self.current, self._steps.shrinkage
        kept, dual = shrinkage.kept, last.dual()
        negligible = negligible_share(tol) * kept.max()
        price, _ = problem.penalty.rank_problem() or (0.0, math.inf)
        if price:  # a value that the rank problem would pay for is never negligible
            negligible = min(negligible, 1e-3 * price / unit)
        rank = int(np.count_nonzero(kept > negligible))
        if self.converged:
            verdict = certify(problem, lambda: self.answer(rank), rank, dual, last.length)
        else:
            verdict = Verdict(math.nan, "the iteration did not converge")
        dual_values = np.sort(np.abs(kept + problem.q * (shrinkage.values - kept)))[::-1] * unit
        return Solution(
            generator=to_user(problem, last.generator),
            dual=dual.scaled(unit),
            singular_values=(kept if self.converged else self._singular_values(rank)) * unit,
            dual_singular_values=dual_values if isinstance(dual, Formed) else None,
            rank=rank,
            tau=problem.penalty.threshold(shrinkage.values * unit),
            residuals=np.array(self._history.residuals),
            converged=self.converged,
            gap=verdict.gap,
            reason=verdict.reason,
            solver="fixed_point",
        )

    def _singular_values(self, rank: int) -> Array:
        matrix = self._problem.space.matrix(self.current.generator)
        if isinstance(self._steps, DenseSteps):
            return matrix.singular_values()
        return leading_values(matrix, rank)
