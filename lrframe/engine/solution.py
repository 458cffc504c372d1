"""What the engine returns."""

from dataclasses import dataclass

from lrframe.engine.implicit import Implicit
from lrframe.support.linear import Array


@dataclass(frozen=True, eq=False)
class Solution:
    """The last iterate, in the units of the data.

    Attributes
    ----------
    generator : ndarray
        a, in the shape of the structure's ``dims``.
    dual : Implicit
        The matrix W. ``(generator, dual)`` is a warm start.
    singular_values, dual_singular_values : ndarray
        Those of A = Λa, to the iteration's tolerance, and of W. The second are None if they are costly.
    rank : int
        The number of singular values that the penalty keeps.
    tau : float
        The penalty's threshold at the last step, or NaN if it has none.
    residuals : ndarray
        The relative length of each step.
    gap : float
        The most that any competitor can gain in the rank problem, or NaN if no bound is known.
    reason : str
        Why the solution is not certified, or '' if it is.
    solver : str
        What found it: "tangent", "fixed_point" or "reweighted".
    doubt : str
        A warning that the misfit is far above what the data allow, or ''.
    """

    generator: Array
    dual: Implicit
    singular_values: Array
    dual_singular_values: Array | None
    rank: int
    tau: float
    residuals: Array
    converged: bool
    gap: float
    reason: str
    solver: str
    doubt: str = ""

    @property
    def iterations(self) -> int:
        return self.residuals.size

    @property
    def certified(self) -> bool:
        return not self.reason
