"""Shrink the singular values of a slowly changing matrix, computing only those that survive."""

import numpy as np

from lrframe.engine.decomposition import Decomposer, Triplets
from lrframe.engine.implicit import Formed, Implicit, singular_values
from lrframe.protocols import Penalty
from lrframe.support.linear import EPS, Array, norm


class Shrinkage:
    """The map Z -> X = argmin p(X) + q‖X − Z/q‖², for Z and X of this shape, in multiples of ``unit``.

    ``values`` and ``kept`` are the singular values of the last Z/q, and of X. After a partial decomposition the first
    are padded with zeros.
    """

    def __init__(self, penalty: Penalty, q: float, unit: float, shape: tuple[int, int], partial: bool) -> None:
        self._penalty, self._q, self._unit, self._size = penalty, q, unit, min(shape)
        self.values, self.kept = np.zeros(self._size), np.zeros(self._size)
        self._decomposer = Decomposer(self._set_values, partial=partial)

    def __call__(self, matrix: Array, accuracy: float) -> Array:
        """Return X, with an error of about ``accuracy`` times its norm at most."""
        vectors = self._decomposer(Formed(matrix), accuracy)
        action = self._penalty.spectral_filter(vectors, self.values * self._unit, self._q, matrix.shape)
        shrunk = action.matvec(matrix.ravel()).reshape(matrix.shape)
        shrunk *= 1 / self._q
        return shrunk

    def factored(self, matrix: Implicit, accuracy: float) -> Triplets:
        """Return X by its singular triplets."""
        found = self._decomposer.triplets(matrix, accuracy)
        return found._replace(values=self.kept[: found.values.size])

    def confirm(self, matrix: Array, accuracy: float) -> bool:
        """Complete ``values``, and check that the last call, which was on ``matrix``, missed nothing."""
        return self._decomposer.exact or self._agrees(singular_values(matrix), accuracy)

    def confirm_factored(self, matrix: Implicit, accuracy: float) -> bool:
        """Check the last call against a decomposition from a new random start."""
        fresh = Decomposer(self._set_values, int(np.count_nonzero(self.kept)) + 4)
        assumed, values = self.kept, self.values
        fresh(matrix, accuracy)
        self.kept, self.values = assumed, values
        return self._agrees(fresh.values, accuracy)

    def _agrees(self, values: Array, accuracy: float) -> bool:
        assumed = self.kept
        self._set_values(values)
        if norm(self.kept - assumed) <= max(accuracy, 64 * EPS) * norm(self.values):
            return True
        self._decomposer.distrust()
        return False

    def _set_values(self, leading: Array) -> int:
        """Record the singular values of Z, and return how many survive."""
        self.values = np.zeros(self._size)
        self.values[: leading.size] = leading / self._q
        kept = np.asarray(self._penalty.shrink(self.values * self._unit, self._q), dtype=float)
        if kept.shape != (self._size,) or not np.all(np.isfinite(kept) & (kept >= 0)):
            raise ValueError(
                f"{type(self._penalty).__name__}.shrink must return one finite, non-negative value for each "
                f"singular value, got {kept!r}."
            )
        self.kept = kept / self._unit
        return int(np.flatnonzero(kept).max(initial=-1)) + 1
