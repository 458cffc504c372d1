"""Shrink the singular values of a slowly changing matrix, computing only those that survive."""

import numpy as np
from scipy import linalg

from lrframe.protocols import Penalty
from lrframe.support.linear import Array, noise, norm

_EPS = float(np.finfo(float).eps)
_OVERSAMPLING = 4
_SWEEPS = 10


def singular_values(matrix: Array) -> Array:
    """Return all singular values, to full accuracy."""
    return np.linalg.svd(matrix.T if matrix.shape[0] < matrix.shape[1] else matrix, compute_uv=False)


class Shrinkage:
    """The map Z -> X = argmin p(X) + q‖X − Z/q‖², for Z and X in multiples of ``unit``.

    Attributes
    ----------
    values, kept : ndarray
        The singular values of the last Z/q, and of X. After a partial decomposition the first are
        padded with zeros.
    exact : bool
        Whether the last call used a full decomposition.
    """

    def __init__(self, penalty: Penalty, q: float, unit: float, partial: bool) -> None:
        self._penalty, self._q, self._unit, self._partial = penalty, q, unit, partial
        self._rng = np.random.default_rng(4)
        self._block: Array | None = None  # estimates of the leading right singular vectors
        self._misses = 0
        self._pause = 0  # calls left before subspace iteration is tried again
        self.exact = False

    def __call__(self, matrix: Array, accuracy: float) -> Array:
        """Return X, with an error of about ``accuracy`` times its norm at most."""
        tall = matrix.shape[0] > matrix.shape[1]
        wide = matrix.T if tall else matrix
        vectors = None
        if self._misses < 2:
            if wide.shape[1] >= 8 * wide.shape[0] and wide.shape[0] <= 256:
                vectors = self._by_gram(wide, accuracy)
            elif self._partial and self._pause <= 0:
                vectors = self._by_subspace(wide, accuracy)
        self._pause -= 1
        self.exact = vectors is None
        if vectors is None:
            vectors = self._by_svd(wide)
        action = self._penalty.spectral_filter(
            vectors.conj() if tall else vectors, self.values * self._unit, self._q, matrix.shape
        )
        shrunk = action.matvec(matrix.ravel()).reshape(matrix.shape)
        shrunk *= 1 / self._q
        return shrunk

    def confirm(self, matrix: Array, accuracy: float) -> bool:
        """Complete ``values``, and check that the last call, which was on ``matrix``, missed nothing."""
        if self.exact:
            return True
        assumed = self.kept
        self._set_values(singular_values(matrix), assumed.size)
        if norm(self.kept - assumed) <= max(accuracy, 64 * _EPS) * norm(self.values):
            return True
        self._misses += 1
        self._pause = 1
        return False

    def _set_values(self, leading: Array, size: int) -> int:
        """Record the singular values of Z, and return how many survive."""
        self.values = np.zeros(size)
        self.values[: leading.size] = leading / self._q
        kept = np.asarray(self._penalty.shrink(self.values * self._unit, self._q), dtype=float)
        if kept.shape != (size,) or not np.all(np.isfinite(kept) & (kept >= 0)):
            raise ValueError(
                f"{type(self._penalty).__name__}.shrink must return one finite, non-negative value for each "
                f"singular value, got {kept!r}."
            )
        self.kept = kept / self._unit
        return int(np.flatnonzero(kept).max(initial=-1)) + 1

    def _by_svd(self, wide: Array) -> Array:
        size = len(wide)
        reduce = wide.shape[1] >= 8 * size and size <= 256
        square = np.transpose(np.linalg.qr(wide.T, mode="r")) if reduce else wide
        try:
            left, values, right = np.linalg.svd(square, full_matrices=False)
        except np.linalg.LinAlgError:  # divide and conquer fails on rare matrices
            left, values, right = linalg.svd(square, full_matrices=False, lapack_driver="gesvd")
        count = self._set_values(values, size)
        self._block = None if reduce else right[: count + _OVERSAMPLING].conj().T
        return left

    def _by_gram(self, wide: Array, accuracy: float) -> Array | None:
        update = linalg.get_blas_funcs("herk" if np.iscomplexobj(wide) else "syrk", (wide,))
        gram = update(1.0, wide) if wide.flags.f_contiguous else update(1.0, wide.T, trans=2).conj()
        squares, vectors = np.linalg.eigh(gram, UPLO="U")
        # Squares below the floor are rounding. If the penalty would keep them, the spread is too wide.
        values = np.sqrt(np.maximum(squares[::-1], 16 * _EPS * squares[-1]))
        count = self._set_values(values, len(wide))
        if count and _EPS * values[0] > min(accuracy, 1e-10) * values[count - 1]:
            return None
        return vectors[:, ::-1]

    def _by_subspace(self, wide: Array, accuracy: float) -> Array | None:
        size = len(wide)
        cold = self._block is None
        block = self._random(wide, 3 * _OVERSAMPLING) if self._block is None else self._block
        if size < 24 or block.shape[1] > size // 2:
            return None
        image = wide @ block
        for sweep in range(_SWEEPS):
            basis = np.linalg.qr(image)[0]
            right, values, rotation = np.linalg.svd((basis.conj().T @ wide).conj().T, full_matrices=False)
            count = self._set_values(values, size)
            if count + 2 > values.size:  # the smallest triplets are still kept, so there may be more
                if 2 * values.size > size // 2:
                    return None
                image = wide @ np.hstack([right, self._random(wide, values.size)])
                continue
            left = basis @ rotation.conj().T
            image = wide @ right
            error = norm(image[:, :count] - left[:, :count] * values[:count])
            if error <= max(accuracy, 16 * _EPS) * norm(values) and (sweep or not cold):
                spare = count + _OVERSAMPLING - values.size
                grown = np.hstack([right, self._random(wide, spare)]) if spare > 0 else right
                self._block = grown[:, : count + _OVERSAMPLING]
                return left
        self._pause = 4  # no gap below the kept values
        return None

    def _random(self, wide: Array, count: int) -> Array:
        return noise(self._rng, wide.shape[1] * count, np.iscomplexobj(wide)).reshape(-1, count)
