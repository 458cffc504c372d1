"""Run the engine for `solve` and `approximate`, and warn of an answer that falls short."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

from lrframe.engine.controls import Callback
from lrframe.engine.methods import run
from lrframe.engine.problem import Problem
from lrframe.engine.solution import Solution
from lrframe.errors import ConvergenceWarning, FitWarning
from lrframe.modes.iteration.start import modal_start
from lrframe.support.callers import caller_level

_ADVICE = {
    "fixed_point": "Raise max_iter or tol; for a weak penalty with gaps, pass method='reweighted'.",
    "reweighted": "Raise max_iter or tol.",
}


@dataclass(frozen=True)
class Solver:
    """The engine with the user's controls. It can be sent to dask's workers."""

    method: str
    tol: float
    max_iter: int
    accelerate: bool = True
    callback: Callback | None = None
    has_q: bool = False  # q belongs to the fixed-point iteration, so giving it chooses that iteration
    unevenness: str = ""  # voids the certificate, which is about a problem that the user did not mean

    def __call__(self, problem: Problem, start: Any = None) -> Solution:
        wants_fixed_point = self.method == "auto" and self.has_q and problem.rank is None
        solution = run(
            problem,
            "fixed_point" if wants_fixed_point else self.method,
            tol=self.tol,
            max_iter=self.max_iter,
            accelerate=self.accelerate,
            callback=self.callback,
            start=start,
            suggest=modal_start,
        )
        return replace(solution, gap=math.nan, reason=self.unevenness) if self.unevenness else solution

    def for_labels(self, unevenness: str) -> "Solver":
        if unevenness:
            warnings.warn(unevenness, FitWarning, stacklevel=caller_level())
        return replace(self, unevenness=unevenness)

    def warn_of(self, solution: Solution) -> None:
        if not solution.converged:
            warnings.warn(self._shortfall(solution), ConvergenceWarning, stacklevel=caller_level())
        if solution.doubt:
            warnings.warn(solution.doubt, FitWarning, stacklevel=caller_level())

    def _shortfall(self, solution: Solution) -> str:
        cause = solution.reason.removeprefix("doubtful: ")
        at_rank = f"{cause[:1].upper()}{cause[1:]}. Try another rank, a start= or a higher max_iter."
        residual = solution.residuals[-1] if solution.iterations else math.nan
        return (
            f"The iteration did not converge: after {solution.iterations} steps the residual is {residual:.2g}, and "
            f"tol is {self.tol:.2g}. {_ADVICE.get(solution.solver, at_rank)}"
        )
