"""What the engine returns."""

from dataclasses import dataclass

from lrframe.support.linear import Array


@dataclass(frozen=True, eq=False)
class Solution:
    """The last iterate, in the units of the data.

    Attributes
    ----------
    generator : ndarray
        a, in the shape of the structure's ``dims``.
    dual : ndarray
        The matrix W. ``(generator, dual)`` is a warm start.
    singular_values, dual_singular_values : ndarray
        Those of A = Λa, to the iteration's tolerance, and of W.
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
    """

    generator: Array
    dual: Array
    singular_values: Array
    dual_singular_values: Array
    rank: int
    tau: float
    residuals: Array
    converged: bool
    gap: float
    reason: str

    @property
    def iterations(self) -> int:
        return self.residuals.size

    @property
    def certified(self) -> bool:
        return not self.reason
