"""What the engine returns."""

from dataclasses import dataclass

from lrframe.engine.implicit import Implicit
from lrframe.support.linear import Array


@dataclass(frozen=True, eq=False)
class Solution:
    """The last iterate, in the units of the data."""

    generator: Array  # a, in the shape of the structure's `dims`
    dual: Implicit  # the matrix W. With the generator it is a warm start
    singular_values: Array  # of A = Λa, to the iteration's tolerance
    dual_singular_values: Array | None  # of W, or None if they are costly
    rank: int  # the number of singular values that the penalty keeps
    tau: float  # the penalty's threshold at the last step, or NaN if it has none
    residuals: Array  # the relative length of each step
    converged: bool
    gap: float  # the most that any competitor can gain in the rank problem, or NaN if no bound is known
    reason: str  # why the solution is not certified, or '' if it is
    solver: str  # what found it: "tangent", "fixed_point" or "reweighted"
    doubt: str = ""  # a warning that the misfit is far above what the data allow

    @property
    def iterations(self) -> int:
        return self.residuals.size

    @property
    def certified(self) -> bool:
        return not self.reason
