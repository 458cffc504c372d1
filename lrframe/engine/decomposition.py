"""The leading singular vectors of a slowly changing matrix, by the cheapest of three means."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse import linalg as sparse_linalg

from lrframe.engine.implicit import Implicit, adjoint
from lrframe.support.linear import EPS, Array, noise, norm

_OVERSAMPLING = 4
_SWEEPS = 10  # of subspace iteration, after which a matrix at hand is better decomposed outright
_PATIENCE = 3  # times as many, where the matrix would first have to be formed
_WIDEST = 256  # vectors, beyond which the search for more is left to a full decomposition
_LEAST_SIDE = 24  # below which a full SVD is the quickest
OBLONG = 2  # the ratio of the sides from which the short side's Gram matrix saves work
_TOO_MANY = "The penalty leaves too many singular values for less to do: make it stronger, or use fewer rows."
_QUICK = 4e6  # short side² × long side, up to which a full SVD takes a few milliseconds
_LANCZOS_STEPS = 60  # beyond six for each triplet, at most: PROPACK keeps the vectors of them all
_LANCZOS_TOL = 1e-6  # SciPy squares it
_ORTHOGONAL = 1e-7  # the overlap of two singular vectors that PROPACK's partial reorthogonalisation allows


class Triplets(NamedTuple):
    """The matrix left·diag(values)·right*, with orthonormal columns in both factors."""

    left: Array
    values: Array
    right: Array

    def leading(self, count: int) -> "Triplets":
        return Triplets(self.left[:, :count], self.values[:count], self.right[:, :count])


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer fails on rare matrices
        return linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


class Decomposer:
    """Subspace iteration from the last call's vectors, the Gram matrix of the short side, or a full SVD.

    ``wanted`` tells from the leading singular values how many vectors are needed, and ``expected`` is how many to look
    for at first. ``partial`` allows subspace iteration. A call leaves the singular values that it found in ``values``.
    """

    def __init__(self, wanted: Callable[[Array], int], expected: int = 8, partial: bool = True) -> None:
        self._wanted, self._count, self._partial = wanted, expected, partial
        self._rng = np.random.default_rng(4)
        self._block: Array | None = None  # estimates of the leading vectors of the short side
        self._long: Array | None = None  # those of the long side, where the last call gave them
        self._misses = 0
        self._pause = 0  # calls left before subspace iteration is tried again
        self.exact = False  # whether the last call was a full SVD

    def __call__(self, matrix: Implicit, accuracy: float) -> Array:
        """Return leading vectors of the short side (the left, if it is square), the wanted ones to ``accuracy``."""
        short, long = sorted(matrix.shape)
        width = self._count + _OVERSAMPLING
        oblong, vectors, self._long = long >= OBLONG * short, None, None
        # Three sweeps of two thin products, against the Gram matrix and its eigenvectors.
        gram_is_cheaper = oblong and short * (1 + 10 * short / long) <= 12 * width
        if not matrix.is_formed(width):
            vectors = self._by_subspace(matrix, accuracy, insist=True)
        elif self._partial and self._misses < 2 and self._pause <= 0 and not gram_is_cheaper:
            vectors = self._by_subspace(matrix, accuracy, insist=False)
        self._pause -= 1
        self.exact = False
        if vectors is None:
            vectors = self._outright(matrix.dense(_TOO_MANY), accuracy, oblong)
        self._count = self._wanted(self.values)
        self._block = vectors[:, : self._count + _OVERSAMPLING]
        return vectors

    def triplets(self, matrix: Implicit, accuracy: float) -> Triplets:
        """Return the wanted singular values with the vectors of both sides."""
        short, tall = self(matrix, accuracy), matrix.shape[0] > matrix.shape[1]
        count, short = self._count, short[:, : self._count]
        if self._long is None:
            long, values, rotation = svd(matrix.times(short) if tall else matrix.adjoint_times(short))
            short = short @ adjoint(rotation)
        else:
            long, values = self._long[:, :count], self.values[:count]
        return Triplets(long, values, short) if tall else Triplets(short, values, long)

    def distrust(self) -> None:
        """Note that a singular value was missed, so that the next call looks afresh."""
        self._misses += 1
        self._pause = 1
        self._block = None

    def _outright(self, matrix: Array, accuracy: float, oblong: bool) -> Array:
        tall = matrix.shape[0] > matrix.shape[1]
        wide = matrix.T if tall else matrix
        use_gram = oblong and self._misses < 2 and matrix.size >= _LEAST_SIDE**2
        vectors = self._by_gram(wide, accuracy) if use_gram else None
        if vectors is None:
            vectors, self.exact = self._by_svd(wide), True
        return vectors.conj() if tall else vectors

    def _by_svd(self, wide: Array) -> Array:
        if wide.shape[1] >= OBLONG * len(wide) and wide.size >= _LEAST_SIDE**2:
            wide = np.transpose(np.linalg.qr(wide.T, mode="r"))
        left, self.values, _ = svd(wide)
        return left

    def _by_gram(self, wide: Array, accuracy: float) -> Array | None:
        update = linalg.get_blas_funcs("herk" if np.iscomplexobj(wide) else "syrk", (wide,))
        gram = update(1.0, wide) if wide.flags.f_contiguous else update(1.0, wide.T, trans=2).conj()
        squares, vectors = np.linalg.eigh(gram, UPLO="U")
        # Squares below the floor are rounding. If they are wanted, the spread is too wide.
        self.values = np.sqrt(np.maximum(squares[::-1], 16 * EPS * squares[-1]))
        count = self._wanted(self.values)
        if count and EPS * self.values[0] > min(accuracy, 1e-10) * self.values[count - 1]:
            return None
        return vectors[:, ::-1]

    def _by_subspace(self, matrix: Implicit, accuracy: float, insist: bool) -> Array | None:
        """With ``insist``, the best vectors found are returned even if they fall short of ``accuracy``."""
        size, tall = min(matrix.shape), matrix.shape[0] > matrix.shape[1]
        to_long, to_short = (matrix.times, matrix.adjoint_times) if tall else (matrix.adjoint_times, matrix.times)
        cold = self._block is None
        block = np.zeros((size, 0), matrix.dtype) if self._block is None else self._block
        block = self._widened(block, self._count + _OVERSAMPLING)
        widest = min(size // 2, max(_WIDEST, block.shape[1]))
        image, sweeps = None, _SWEEPS * (_PATIENCE if insist else 1)
        while sweeps and size >= _LEAST_SIDE and block.shape[1] <= widest:
            basis = np.linalg.qr(to_long(block) if image is None else image)[0]
            block, self.values, rotation = svd(to_short(basis))
            count = self._wanted(self.values)
            if count + 2 > self.values.size:  # the smallest are still wanted, so there may be more
                block, image = self._widened(block, 2 * self.values.size), None
                insist = insist and not matrix.is_formed(block.shape[1])
                continue
            long, image, sweeps = basis @ adjoint(rotation), to_long(block), sweeps - 1
            error = norm(image[:, :count] - long[:, :count] * self.values[:count])
            if (error <= max(accuracy, 16 * EPS) * norm(self.values) and not cold) or (insist and not sweeps):
                self._long = long
                return block
            cold = False
        self._pause = 4  # no gap below the wanted values
        return None

    def _widened(self, block: Array, width: int) -> Array:
        extra = max(width - block.shape[1], 0)
        fresh = noise(self._rng, len(block) * extra, np.iscomplexobj(block)).reshape(len(block), extra)
        return np.hstack([block, fresh]) if extra else block


def leading_values(matrix: Implicit, count: int) -> Array:
    """Return the singular values. Where all would be costly, those beyond the first few after ``count`` are NaN."""
    if not matrix.is_costly:
        return matrix.singular_values()
    decomposer = Decomposer(lambda values: min(count, values.size), count)
    decomposer(matrix, 1e-8)
    return np.pad(decomposer.values, (0, min(matrix.shape) - decomposer.values.size), constant_values=np.nan)


def leading_triplets(matrix: Implicit, count: int) -> Triplets:
    """Return so many leading triplets to full accuracy, however close their values. Each left vector peaks above zero.

    Lanczos' method needs no gap below the wanted values, as subspace iteration does. PROPACK's form is the fastest,
    but it gives up on a matrix of lower rank, and may return a vector twice. ARPACK's then takes over.
    """
    short, found = min(matrix.shape), None
    if short > max(_LEAST_SIDE, 3 * count) and short * math.prod(matrix.shape) > _QUICK:
        found = _by_lanczos(matrix, count, "propack") or _by_lanczos(matrix, count, "arpack")
    if found is None:
        left, values, right = svd(matrix.dense(_TOO_MANY))
        found = Triplets(left, values, adjoint(right)).leading(count)
    peaks = found.left[np.abs(found.left).argmax(0), np.arange(count)]
    return Triplets(found.left * np.sign(peaks).conj(), found.values, found.right * np.sign(peaks).conj())


def _by_lanczos(matrix: Implicit, count: int, solver: str) -> Triplets | None:
    products = (lambda v, own=own: own(v.reshape(len(v), -1)) for own in (matrix.times, matrix.adjoint_times))
    operator = sparse_linalg.LinearOperator(matrix.shape, *products, dtype=matrix.dtype)
    start = noise(
        np.random.default_rng(0),
        matrix.shape[0] if solver == "propack" else min(matrix.shape),
        matrix.dtype.kind == "c",
    )
    steps = {"maxiter": min(*matrix.shape, _LANCZOS_STEPS + 6 * count)} if solver == "propack" else {}
    try:
        left, values, right = sparse_linalg.svds(
            operator, count, tol=_LANCZOS_TOL, v0=start, solver=solver, random_state=0, **steps
        )
    except (np.linalg.LinAlgError, sparse_linalg.ArpackError):
        return None
    order = np.argsort(-values)
    found = Triplets(left[:, order], values[order], adjoint(right[order]))
    overlap = max(np.abs(adjoint(side) @ side - np.eye(count)).max() for side in (found.left, found.right))
    return found if overlap < _ORTHOGONAL or solver == "arpack" else None
