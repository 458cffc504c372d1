"""Whitening filters. If noise has the covariance Σ, its filter F has F Σ Fᵀ = I, so that its deviance is

    (n − 1) log ‖F r‖² + log det Σ + log ‖F 1‖²

at the best scale, once the mean is integrated out (restricted maximum likelihood). All values are scaled by the roots
of their weights. Gaps and uneven positions colour a periodogram by themselves, so a chain and a cloud write the
likelihood on the samples: each is predicted from earlier ones, and what is left, its innovation, is white.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import fft, linalg, signal, sparse, spatial
from scipy.linalg import lapack

from lrframe.noise.samples import cosines, rows_of
from lrframe.support.linear import Array, power

LIGHTEST = 1e-5  # root of a weight: a lighter sample would cost the factorisation its digits


class _Settings(NamedTuple):
    neighbours: int = 12  # that predict a sample in N-D: two rings around it
    generation: float = 1.2  # the growth of the set of earlier samples, in which one search serves all the next
    block: int = 2**10  # samples of a cloud that are kriged at a time
    order: int = 48  # of an autoregression: enough for the skirts of a sharp filter
    floor: float = 1e-12  # of the variance: white noise that keeps an autocovariance positive in double precision


_SETTINGS = _Settings()


class Filter(Protocol):
    """The matrices F of a batch of series, which act on ``values (B, L, m)``."""

    @property
    def spread(self) -> Array:
        """The standard deviation ``(B, m)`` of each innovation before it is scaled. Their product is √det Σ."""

    def apply(self, values: Array) -> Array:
        """``F @ values``."""

    def undo_transposed(self, values: Array) -> Array:
        """``inv(F).T @ values``, whose squared norm is the variance of the noise's product with ``values``."""

    def take(self, rows: Array) -> "Filter":
        """That of some of the series."""


def deviance(white: Array, constant: Array, log_determinant: Array, count: Array) -> Array:
    """That of whitened noise ``(B, C, m)``, for each real number in a sample. The mean whitens to ``constant``."""
    norm = np.vecdot(constant, constant).real
    norm = np.where(norm > 0, norm, 1.0)  # a measurement may cancel the mean
    centred = white - (np.vecdot(constant[:, None], white) / norm[:, None])[..., None] * constant[:, None]
    energy = np.maximum(np.vecdot(centred, centred).real.sum(1), 1e-300)
    return (count - 1) * np.log(energy) + log_determinant + np.log(norm)


class Envelope(NamedTuple):
    """For noise whose size changes from sample to sample."""

    spread: Array

    def apply(self, values: Array) -> Array:
        return values / self.spread[:, None]

    def undo_transposed(self, values: Array) -> Array:
        return values * self.spread[:, None]

    def take(self, rows: Array) -> "Envelope":
        return Envelope(self.spread[rows])


class Spectral(NamedTuple):
    """For noise whose cosine coefficients are independent."""

    spread: Array
    sizes: Array  # (B,): the samples of each series
    shape: tuple[int, ...] | None

    def _times(self, values: Array, factors: Array) -> Array:
        return cosines(cosines(values, self.sizes, self.shape) * factors[:, None], self.sizes, self.shape, inverse=True)

    def apply(self, values: Array) -> Array:
        return self._times(values, 1 / self.spread)

    def undo_transposed(self, values: Array) -> Array:
        return self._times(values, self.spread)

    def norms(self, values: Array, exponent: int) -> Array:
        """The squared norms after `apply` (-2) or `undo_transposed` (2), which need no way back from the cosines."""
        return (power(cosines(values, self.sizes, self.shape)) @ (self.spread**exponent)[..., None])[..., 0]

    def take(self, rows: Array) -> "Spectral":
        return Spectral(self.spread[rows], rows_of(self.sizes, rows), self.shape)


def _bidiagonal_solve(below: Array, values: Array, transposed: bool) -> Array:
    """Solve with ones on the diagonal and ``below (B, m)`` to its left. The series, end to end, make one system."""
    if not values.size:  # SciPy corrupts its heap without a right-hand side
        return values
    if np.iscomplexobj(values):
        parts = _bidiagonal_solve(below, np.concatenate([values.real, values.imag], 1), transposed)
        return parts[:, : values.shape[1]] + 1j * parts[:, values.shape[1] :]
    band = np.empty((2, below.size), order="F")
    band[1, :-1] = below.ravel()[1:]
    columns = values.swapaxes(0, 1).reshape(values.shape[1], -1).T
    solved = lapack.dtbtrs(band, columns, uplo="L", trans="T" if transposed else "N", diag="U")[0]
    return solved.T.reshape(values.shape[1], *below.shape).swapaxes(0, 1)


class Chain(NamedTuple):
    """For white noise plus an Ornstein-Uhlenbeck process, of correlation exp(−distance/length), along a line.

    Taking from each sample what the process carries over from the last leaves a tridiagonal covariance, whose
    Cholesky factor does the rest. The likelihood is exact.
    """

    carried: Array  # (B, m)
    below: Array  # (B, m)
    spread: Array

    @classmethod
    def of(cls, steps: Array, root: Array, strength: Array) -> "Chain":
        """``steps (B, m)`` are in lengths, and ``strength (B,)`` is the process's variance over the white noise's."""
        carried = np.exp(-steps)
        new = strength[:, None] * root * root * -np.expm1(-2 * steps)
        carried[:, 1:] *= root[:, 1:] / np.maximum(root[:, :-1], LIGHTEST)
        variance, below, _ = lapack.dpttrf((1 + carried * carried + new).ravel(), -carried.ravel()[1:])
        return cls(carried, np.concatenate([[0], below]).reshape(steps.shape), np.sqrt(variance).reshape(steps.shape))

    def apply(self, values: Array) -> Array:
        steps = values.copy()
        steps[..., 1:] -= self.carried[:, None, 1:] * values[..., :-1]
        return _bidiagonal_solve(self.below, steps, transposed=False) / self.spread[:, None]

    def undo_transposed(self, values: Array) -> Array:
        sums = _bidiagonal_solve(-self.carried, values, transposed=True)
        sums[..., :-1] += self.below[:, None, 1:] * sums[..., 1:]
        return sums * self.spread[:, None]

    def take(self, rows: Array) -> "Chain":
        return Chain(*(field[rows] for field in self))


class OneByOne(NamedTuple):
    """The filters of a batch, of a kind that serves one series. Each may be shorter than the batch's width."""

    filters: list[Any]
    width: int

    @property
    def spread(self) -> Array:
        return np.array([np.r_[own.spread, np.ones(self.width - len(own.spread))] for own in self.filters])

    def _each(self, name: str, values: Array) -> Array:
        result = np.zeros_like(values)
        for row, own in enumerate(self.filters):
            size = len(own.spread)
            result[row, :, :size] = getattr(own, name)(values[row, :, :size])
        return result

    def apply(self, values: Array) -> Array:
        return self._each("apply", values)

    def undo_transposed(self, values: Array) -> Array:
        return self._each("undo_transposed", values)

    def take(self, rows: Array) -> "OneByOne":
        return OneByOne([self.filters[row] for row in rows], self.width)


class Autoregression(NamedTuple):
    """One series' filter for a steep spectrum. Row k of ``start`` whitens sample k, and its last row all later ones.

    Cosines mirror a record at its ends. Under a steep spectrum the kink that this makes outweighs the quiet
    frequencies, and modes that merely smooth it would seem to pay. An autoregression assumes nothing beyond the ends.
    """

    start: Array  # (p + 1, p + 1), lower triangular
    spread: Array

    @classmethod
    def of(cls, spectrum: Array) -> "Autoregression":
        """From the variances ``(n,)`` of the cosine coefficients."""
        covariance = fft.dct(spectrum)[: 1 + min(_SETTINGS.order, len(spectrum) // 4)] / (2 * len(spectrum))
        covariance[0] *= 1 + _SETTINGS.floor
        factor = np.linalg.cholesky(linalg.toeplitz(covariance))
        spread = np.pad(factor.diagonal(), (0, len(spectrum) - len(factor)), "edge")
        return cls(linalg.solve_triangular(factor, np.eye(len(factor)), lower=True), spread)

    def apply(self, values: Array) -> Array:
        if not values.size:
            return values
        white = signal.lfilter(self.start[-1, ::-1], [1.0, 0.0], values)
        white[..., : len(self.start)] = values[..., : len(self.start)] @ self.start.T
        return white

    def undo_transposed(self, values: Array) -> Array:
        taps, head = self.start[-1, ::-1], len(self.start)
        sums = np.zeros(values.shape, values.dtype)
        sums[..., head:] = signal.lfilter([1.0], taps, values[..., : head - 1 : -1])[..., ::-1]
        reach = linalg.toeplitz(np.zeros(head), np.r_[0, taps[:0:-1]])  # of the later rows, into the first columns
        rest = values[..., :head] - sums[..., head : 2 * head] @ reach
        sums[..., :head] = rest @ np.linalg.inv(self.start)
        return sums


class CloudFilter(NamedTuple):
    prediction: sparse.csr_array
    generations: int
    spread: Array

    def apply(self, values: Array) -> Array:
        rows = values.reshape(-1, values.shape[-1])
        return (rows - (self.prediction @ rows.T).T).reshape(values.shape) / self.spread

    def undo_transposed(self, values: Array) -> Array:
        columns = total = values.reshape(-1, values.shape[-1]).T
        for _ in range(self.generations):
            total = columns + self.prediction.T @ total
        return total.T.reshape(values.shape) * self.spread


class Cloud:
    """Samples in N-D. Each is kriged from its nearest predecessors in a random order: Vecchia's approximation."""

    def __init__(self, positions: Array, root: Array) -> None:
        count = len(positions)
        order = np.random.default_rng(0).permutation(count)
        self.positions, self.root, self.generations = positions, root, 0
        self.neighbours, self.reach = (
            np.zeros((count, _SETTINGS.neighbours), int),
            np.full((count, _SETTINGS.neighbours), np.inf),
        )
        done = 1
        while done < count:
            new = order[done : int(done * _SETTINGS.generation) + 1]
            self.reach[new], found = spatial.KDTree(positions[order[:done]]).query(positions[new], _SETTINGS.neighbours)
            self.neighbours[new] = order[np.minimum(found, done - 1)]
            done, self.generations = done + len(new), self.generations + 1
        self.distances = self.reach[order[1:], 0]

    def _kriged(self, rows: slice, length: float, strength: float, power: int) -> tuple[Array, Array]:
        neighbours, reach = self.neighbours[rows], self.reach[rows]
        roots, near = np.where(reach < np.inf, self.root[neighbours], 0), self.positions[neighbours]
        apart = np.sqrt(sum((u[:, :, None] - u[:, None]) ** 2 for u in np.moveaxis(near, 2, 0)))
        among = strength * np.exp(-((apart / length) ** power)) * roots[:, :, None] * roots[:, None]
        towards = strength * np.exp(-((reach / length) ** power)) * roots * self.root[rows, None]
        shares = np.linalg.solve(among + np.eye(_SETTINGS.neighbours), towards[..., None])[..., 0]
        return shares, 1 + np.maximum(strength * self.root[rows] ** 2 - np.vecdot(shares, towards), 0)

    def filter(self, length: float, strength: float, power: int) -> CloudFilter:
        count = len(self.positions)
        parts = [
            self._kriged(slice(k, k + _SETTINGS.block), length, strength, power)
            for k in range(0, count, _SETTINGS.block)
        ]
        shares, variance = map(np.concatenate, zip(*parts, strict=True))
        starts = np.arange(count + 1) * _SETTINGS.neighbours
        prediction = sparse.csr_array((shares.ravel(), self.neighbours.ravel(), starts), (count, count))
        return CloudFilter(prediction, self.generations, np.sqrt(variance))
