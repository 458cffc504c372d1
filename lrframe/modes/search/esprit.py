"""ESPRIT: exponents from the shift invariance of a Hankel matrix's column space.

K modes give the matrix K left singular vectors U. Shifting them by one cell along an axis multiplies each mode by its
pole, so the poles are the eigenvalues of the least-squares solution X of U[:-1] X = U[1:].
"""

from typing import NamedTuple

import numpy as np
from scipy import interpolate

from lrframe.sampling.base import BLOCK
from lrframe.sampling.gains import equalised
from lrframe.sampling.grid import Grid
from lrframe.sampling.record import Record
from lrframe.structures.products.fourier import HankelProducts
from lrframe.support.linear import Array, orthonormal_rows, power, single


class _Settings(NamedTuple):
    spare: int = 3  # vectors beyond the rank, which speed up the subspace iteration
    long: int = 1000  # rows, from which the products cost more than the calls
    separated: float = 0.3  # of the weakest mode's singular value: with the spare ones below it, the iteration is done
    single_floor: float = 1e-4  # of the matrix's norm: single precision loses a weaker mode
    offset: float = 0.5  # of the energy: such a mean, put in the gaps, at least halves the noise that they make
    rounding: float = 1e-14  # a singular value below this share of the norm is zero, and so is a pole of this size


_SETTINGS = _Settings()


def column_space(
    products: HankelProducts, values: Array, known: Array, rank: int, sweeps: int = 1
) -> tuple[Array, Array]:
    """Leading left singular vectors ``(B, K, rows)`` and values of the channels' Hankel matrices, side by side.

    ``known`` holds shift-invariant functions on the column domain. Projecting them out of the row space takes
    their part of the data out of the column space exactly. The products have the precision of ``values``.
    """
    batch, channels, _ = values.shape
    rows, columns = products.shape
    size = min(rank + _SETTINGS.spare, rows, columns * channels)
    spectrum, rough = products.spectrum(values)[:, None], values.real.dtype == np.float32
    basis = orthonormal_rows((known.real + known.imag if products.real else known)[None])[0][0] if len(known) else None
    step, double = 4 * max(1, BLOCK // (4 * spectrum.size)), np.result_type(values, float)
    cast, loss = (single, 1e10) if rough else (np.asarray, 30)

    def clean(vectors: Array) -> Array:
        return vectors if basis is None else vectors - (vectors @ basis.mT.conj()) @ basis

    def forward(vectors: Array) -> Array:
        vectors = cast(clean(vectors.reshape(len(vectors), size, channels, columns)))
        parts = (products.column_spectrum(vectors[:, k : k + step]).conj() * spectrum for k in range(0, size, step))
        images = [products.to_rows(part.sum(2) if channels > 1 else part[:, :, 0]) for part in parts]
        return np.concatenate(images, 1, dtype=double)

    def backward(vectors: Array) -> Array:
        parts = (products.row_spectrum(cast(vectors[:, k : k + step, None])).conj() for k in range(0, size, step))
        images = np.concatenate([products.to_columns(part * spectrum) for part in parts], 1, dtype=double)
        return orthonormal_rows(clean(images).reshape(batch, size, -1), loss)[0]

    most = sweeps + 2 if batch == 1 and rows > _SETTINGS.long else sweeps
    left = forward(np.random.default_rng(0).random((1, size, channels * columns)) - 0.5)
    for sweep in range(most + 1):
        span, triangle = orthonormal_rows(left, loss)
        if sweep >= sweeps:  # a long record goes on while its weakest mode is hard to tell from the noise
            rotation, singular, _ = np.linalg.svd(triangle)
            if sweep == most or singular[0, -1] < _SETTINGS.separated * singular[0, min(rank, size) - 1]:
                break
        left = forward(backward(span))
    return rotation[..., :rank].mT @ span, singular[:, :rank]


def shift_exponents(vectors: Array, domain: Array) -> Array:
    """Exponents per cell ``(B, K, d)`` of the exponentials that span ``vectors (B, K, cells of domain)``.

    The shift matrices of all axes share their eigenvectors. Taking these from a generic combination pairs the
    axes correctly even where two modes agree on one of them. Real vectors give exact conjugate pairs.
    """
    number = np.cumsum(domain).reshape(domain.shape) - 1
    shifts = []
    for axis in range(domain.ndim):
        inside, index = np.moveaxis(domain, axis, 0), np.moveaxis(number, axis, 0)
        both = inside[:-1] & inside[1:]
        here, there = vectors.take(index[:-1][both], -1), vectors.take(index[1:][both], -1)
        dual = here.conj()
        shifts.append(np.linalg.solve(dual @ here.mT + 1e-15 * np.eye(here.shape[1]), dual @ there.mT))
    if domain.ndim == 1:
        roots = np.linalg.eigvals(shifts[0]).astype(complex)
        poles = roots[..., None]
    else:
        mixes = np.random.default_rng(0).standard_normal((6, domain.ndim))
        mixes /= np.linalg.norm(mixes, axis=1, keepdims=True)
        every, bases = np.linalg.eig(np.einsum("ma,abij->bmij", mixes, np.array(shifts)))
        apart = np.abs(every[..., None] - every[..., None, :]) + 1e9 * np.eye(every.shape[-1])
        best = np.arange(len(every)), apart.min((2, 3)).argmax(1)
        roots, basis = every[best].astype(complex), bases[best].astype(complex)
        dual = np.linalg.pinv(basis)
        poles = np.stack([np.einsum("bki,bik->bk", dual, shift @ basis) for shift in shifts], -1)
    real = np.isrealobj(vectors)
    if real:
        poles = np.where(roots.imag[..., None] == 0, poles.real + 0j, poles)
    exponents = np.log(np.where(np.abs(poles) > _SETTINGS.rounding, poles, _SETTINGS.rounding))
    if real:  # LAPACK lists a pair together, the upper root first
        exponents = np.where(roots.imag[..., None] < 0, np.roll(exponents, 1, 1).conj(), exponents)
    return exponents


def signal_exponents(products: HankelProducts, values: Array, known: Array, rank: int, sweeps: int = 1) -> list[Array]:
    """ESPRIT's exponents per cell for each series: ``rank`` of them, or fewer where the matrix has no more."""
    size = np.sqrt(products.shape[1]) * np.linalg.norm(values, axis=(1, 2))[:, None]
    rough = sweeps == 1 and products.shape[0] > _SETTINGS.long and size.min() > 1e-12
    if rough:  # single precision serves for a start, unless a mode is lost in its rounding
        vectors, singular = column_space(products, single(values), known, rank, sweeps)
    if not rough or (singular < _SETTINGS.single_floor * size).any():
        vectors, singular = column_space(products, values, known, rank, sweeps)
    ranks = (singular > _SETTINGS.rounding * size).sum(1)
    found = [np.zeros((0, products.rows.mask.ndim), complex)] * len(values)
    for count in set(ranks.tolist()) - {0}:
        series = np.flatnonzero(ranks == count)
        for index, exponents in zip(series, shift_exponents(vectors[series, :count], products.rows.mask), strict=True):
            found[index] = exponents
    return found


def _resampled(record: Record) -> Record:
    """Uneven 1-D series on an even grid, through a least-squares spline with a knot at every third sample."""
    grid, order = Grid((max(record.sampling.size // 2, 4),)), np.argsort(record.sampling.positions[:, 0])
    resampled = []
    for row, values in enumerate(record.values):
        seen = order if record.weights is None else order[record.weights[row, order] > 0]
        u = record.sampling.positions[seen, 0]
        knots = np.concatenate([[u[0]] * 6, np.unique(u)[4:-4:3], [u[-1]] * 6])
        spline = interpolate.make_lsq_spline(u, np.concatenate([values, record.known])[:, seen], knots, 5, axis=1)
        resampled.append(spline(np.clip(grid.positions[:, 0], u[0], u[-1])))
    table, channels = np.nan_to_num(resampled), record.values.shape[1]
    return Record(grid, table[:, :channels].real if record.real else table[:, :channels], None, table[0, channels:])


def _means(values: Array, seen: Array) -> Array:
    """Those ``(B, C, 1)`` of the samples that are ``seen (B, 1, n)``."""
    return (values * seen).sum(2, keepdims=True) / np.maximum(seen.sum(2, keepdims=True), 1)


def has_offset(record: Record) -> Array:
    """For each series, whether zeros in its gaps would turn a large mean into noise that hides the weaker modes."""
    if record.weights is None or not record.sampling.is_grid:
        return np.zeros(len(record.values), bool)
    seen = (record.weights > 0)[:, None]
    of_mean = record.observed * power(_means(record.values, seen)).sum((1, 2))
    return (record.observed < record.sampling.size) & (
        of_mean > _SETTINGS.offset * power(record.values * seen).sum((1, 2))
    )


def esprit(record: Record, rank: int, levelled: bool = False) -> list[Array]:
    """A start for each series of a 1-D record or one near a grid. Gaps hold zeros or, if ``levelled``, the mean."""
    if record.sampling.is_measured:
        record = equalised(record)
    exact = record.sampling.is_grid
    record = record.on_grid(record.values) or _resampled(record)
    grid, values, known = record.sampling.box, record.values, record.known
    if record.weights is not None and not record.weights.all():
        seen = (record.weights > 0)[:, None]
        values = np.where(seen, values, _means(values, seen) if levelled else 0)
    products = grid.products(record.real)
    corner = known.reshape(len(known), *grid.shape)[(slice(None), *map(slice, grid.window[1]))]
    corner = corner.reshape(len(known), products.shape[1])
    starts = signal_exponents(products, values, corner, rank)
    if record.real and not exact:  # an alternating mode is real on the grid alone
        starts = [start[(np.abs(start.imag) < np.pi).all(1)] for start in starts]
    return [start * grid.span for start in starts]
