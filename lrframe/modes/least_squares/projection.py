"""The linear half of variable projection: the best coefficients for given exponents, and the derivatives there.

With the known and the free columns in Φ and the weights W, the coefficients are c = (Φ*WΦ)⁻¹Φ*Wy, and the misfit is
‖y − Φc‖² in those weights. It depends on the exponents alone, and its derivatives need the columns D = ∂Φ/∂θ. Well
separated modes take the normal equations, and others a QR factorisation of [Φ, D, y].

For an introduction to variable projection, see the documentation of the varpro library (docs.rs/varpro).
"""

from typing import Any, NamedTuple

import numpy as np

from lrframe.sampling.base import BLOCK, columns_at, partners
from lrframe.sampling.record import Record
from lrframe.support.linear import Array, Map


class _Settings(NamedTuple):
    # Limits on variance inflation, diag(G)·diag(G⁻¹). Two close modes make that of Φ with D about its cube.
    normal_equations: float = 3e3
    degenerate: float = 1e14  # beyond it, amplitudes cancel to no purpose
    fewest_cells: int = 48  # from which the normal equations cost less than QR,
    least_coverage: float = 1 / 16  # if this share of the cells is observed


_SETTINGS = _Settings()


class Projection(NamedTuple):
    """Φ holds the P known and free columns, D the derivatives ``u_a φ_k`` of the free ones, and G = Φ*WΦ."""

    misfit: Array  # (B,), infinite where the columns are dependent
    coefficients: Array  # (B, P, C)
    inverse: Array  # (B, P, P): G⁻¹
    inflation: Array  # (B, P)
    regression: Array  # (B, P, Kd): G⁻¹Φ*WD
    schur: Array  # (B, Kd, Kd): the Gram matrix of the part of D orthogonal to Φ
    slope: Array  # (B, Kd, C): D*Wr
    bend: Array  # (B, C, K, d, d): (u_a u_b φ_k)*Wr

    def importance(self) -> tuple[Array, Array]:
        """What the misfit gains without each column ``(B, P)``, and a cautious estimate if the others may move."""
        with np.errstate(all="ignore"):
            loss = (np.abs(self.coefficients) ** 2).sum(2) / _diagonal(self.inverse)
            return loss, loss / self.inflation

    def take(self, rows: Array) -> "Projection":
        return Projection(*(field[rows] for field in self))

    def put(self, rows: Array, other: "Projection") -> None:
        for field, new in zip(self, other, strict=True):
            field[rows] = new


def project(record: Record, exponents: Array) -> Projection:
    """Solve the weighted linear problem for each set of exponents ``(B, K, d)``."""
    sampling = record.sampling
    if not exponents.shape[1] + len(record.known):
        batch, channels, ndim = len(exponents), record.values.shape[1], sampling.ndim
        none, empty = np.zeros((batch, 0, channels), complex), np.zeros((batch, 0, 0), complex)
        bend = np.zeros((batch, channels, 0, ndim, ndim), complex)
        return Projection(record.energy * np.ones(batch), none, empty, np.zeros((batch, 0)), empty, empty, none, bend)
    with np.errstate(all="ignore"):
        if sampling.is_measured:
            result = _by_measuring(record, sampling, exponents)
        elif record.whiten is not None:
            result = _by_whitening(record, record.whiten, exponents)
        elif not exponents.shape[1] and (shared := _known_alone(record, len(exponents))) is not None:
            result = shared
        elif exponents.shape[1] and _worth_factors(record, exponents):
            result = _by_gram(record, sampling, exponents)
            if not result.inflation.max() < _SETTINGS.normal_equations:
                poor = np.flatnonzero(~(result.inflation.max(1) < _SETTINGS.normal_equations))
                result.put(poor, _by_qr(record.take(poor), exponents[poor]))
        else:
            result = _by_qr(record, exponents)
        sound = (result.inflation.max(1, initial=1) < _SETTINGS.degenerate) & np.isfinite(result.misfit)
        sound &= np.abs(result.inverse).max((1, 2), initial=0) < 1e150
    result.misfit[~sound] = np.inf
    return result


def _worth_factors(record: Record, exponents: Array) -> bool:
    """Uneven samples have no factors, so their columns must be formed at once."""
    cells = record.sampling.size
    observed = record.weights is None or record.observed.min() >= _SETTINGS.least_coverage * cells
    affordable = record.sampling.is_grid or cells * exponents[0].size <= BLOCK
    return cells >= _SETTINGS.fewest_cells and bool(observed) and affordable


def _known_alone(record: Record, batch: int) -> Projection | None:
    """With no free modes, by normal equations whose matrix all the series of one weight share. None if ill-posed."""
    known = record.known
    weighted = record.weigh(known.conj()[None])
    gram = weighted @ known.T
    inverse, inflation = _inverse(gram)
    if not inflation.max() < _SETTINGS.normal_equations:
        return None
    coefficients = inverse @ (weighted @ record.values.mT)
    for _ in range(2):  # the second pass is iterative refinement
        residual = record.values - record.add_known(np.zeros_like(record.values), coefficients)
        coefficients, misfit = coefficients + inverse @ (weighted @ residual.mT), record.misfit(residual)
    size, channels, ndim = len(known), record.values.shape[1], record.sampling.ndim
    filled = (
        np.array(np.broadcast_to(a, (batch, *a.shape[1:])))
        for a in (misfit, coefficients + 0j, inverse + 0j, inflation)
    )
    shapes = (size, 0), (0, 0), (0, channels), (channels, 0, ndim, ndim)
    return Projection(*filled, *(np.zeros((batch, *shape), complex) for shape in shapes))


def _inverse(gram: Array) -> tuple[Array, Array]:
    """That of Gram matrices, and the variance inflation of each column."""
    norms = np.sqrt(np.maximum(_diagonal(gram), 1e-290))
    scale = norms[:, :, None] * norms[:, None]
    inverse = np.linalg.inv(gram / scale + 2e-15 * np.eye(gram.shape[1]))
    return inverse / scale, np.abs(_diagonal(inverse))


def _diagonal(matrices: Array) -> Array:
    return matrices.diagonal(0, 1, 2).real


def _by_gram(record: Record, grid: Any, exponents: Array) -> Projection:
    """Normal equations from the factors of the columns, with one step of iterative refinement."""
    batch, count, ndim = exponents.shape
    known, wide = len(record.known), count * ndim
    factors = grid.factors(exponents)
    pairs = grid.pair_moments(record.weights, *factors)
    derivatives = pairs[..., 1:, 1:].transpose(0, 1, 3, 2, 4).reshape(batch, wide, wide)
    dual = [factor.conj() for factor in factors]
    gram, cross = (
        np.empty((batch, known + count, known + count), complex),
        np.empty((batch, known + count, wide), complex),
    )
    target = np.empty((batch, known + count, record.values.shape[1]), complex)
    gram[:, known:, known:], cross[:, known:] = pairs[..., 0, 0], pairs[..., 0, 1:].reshape(batch, count, wide)
    target[:, known:] = grid.correlate(record.weigh(record.values), *dual).mT
    if known:
        weighted = record.weigh(record.known.conj()[None])
        mixed = grid.moments(weighted, *factors)[..., 0, :]
        gram[:, :known, :known], gram[:, :known, known:] = weighted @ record.known.T, mixed[..., 0]
        gram[:, known:, :known] = mixed[..., 0].mT.conj()
        cross[:, :known], target[:, :known] = mixed[..., 1:].reshape(batch, known, wide), weighted @ record.values.mT
    inverse, inflation = _inverse(gram)
    coefficients = inverse @ target

    model = grid.combine(*factors, coefficients[:, known:], record.real)
    residual = np.subtract(record.values, record.add_known(model, coefficients[:, :known]), out=model)
    weighed = record.weigh(residual)
    moments = grid.moments(weighed, *dual)
    left = moments[..., 0, 0].mT
    if known:
        left = np.concatenate([weighted @ residual.mT, left], 1)
    correction = inverse @ left
    misfit = np.vecdot(residual, weighed).real.sum(1) - (left.conj() * correction).real.sum((1, 2))
    regression, adjoint = inverse @ cross, cross.mT.conj()
    slope = moments[..., 0, 1:].reshape(batch, -1, wide).mT - adjoint @ correction
    schur = derivatives - adjoint @ regression
    return Projection(
        np.maximum(misfit, 0), coefficients + correction, inverse, inflation, regression, schur, slope,
        moments[..., 1:, 1:],
    )  # fmt: skip


def _by_qr(record: Record, exponents: Array) -> Projection:
    """A QR factorisation of ``[Φ, D, values]``, block of samples by block of samples."""
    batch, count, ndim = exponents.shape
    known, channels = len(record.known), record.values.shape[1]
    linear, both = known + count, known + count + count * ndim
    width = both + channels
    positions = record.sampling.positions
    live = None if isinstance(record.live, slice) else record.live
    triangle = np.zeros((batch, width, 0), complex)
    second = np.zeros((batch, count * ndim * ndim, width), complex)
    step = max(BLOCK // (4 * width), 8 * width)
    for start in range(0, len(positions) if live is None else len(live), step):
        rows = slice(start, start + step) if live is None else live[start : start + step]
        u = positions[rows]
        top = triangle.shape[2]
        stacked = np.empty((batch, width, top + len(u)), complex)
        stacked[..., :top] = triangle
        block = stacked[..., top:]
        block[:, :known] = record.known[:, rows]
        block[:, known:linear] = columns_at(exponents, u)
        block[:, linear:both] = (block[:, known:linear, None] * u.T).reshape(batch, count * ndim, len(u))
        block[:, both:] = record.values[..., rows]
        if record.weights is not None:
            block *= np.sqrt(record.weights[:, None, rows])
        second += (block[:, linear:both, None].conj() * u.T).reshape(*second.shape[:2], len(u)) @ block.mT
        triangle = np.asarray(np.linalg.qr(stacked.mT, mode="r")).mT
    return _from_triangle(triangle.mT, second, exponents.shape, linear)


def _by_whitening(record: Record, whiten: Map, exponents: Array) -> Projection:
    """Generalised least squares. It has no second derivatives, so the descent is Gauss-Newton's."""
    batch, count, ndim = exponents.shape
    sampling, known, linear = record.sampling, len(record.known), len(record.known) + count
    rows = np.empty((batch, linear + count * ndim + record.values.shape[1], sampling.size), complex)
    rows[:, :known], rows[:, known:linear] = record.known, sampling.columns(exponents)
    slopes = rows[:, known:linear, None] * sampling.positions.T
    rows[:, linear : linear + count * ndim] = slopes.reshape(batch, count * ndim, sampling.size)
    rows[:, linear + count * ndim :] = record.values
    second = np.zeros((batch, count * ndim * ndim, rows.shape[1]), complex)
    return _from_triangle(_triangle(whiten(rows)), second, exponents.shape, linear)


def _by_measuring(record: Record, sampling: Any, exponents: Array) -> Projection:
    """A QR factorisation of ``[GΦ, GD, values]``. The second derivatives need only G* of the residual."""
    batch, count, ndim = exponents.shape
    grid, known = sampling.box, len(record.known)
    linear = known + count
    rows = sampling.linearised(exponents, record.known, record.values)
    triangle = _triangle(_whitened(record, rows))
    from_hartley = _from_hartley(exponents, known, rows.shape[1]) if record.real else np.eye(rows.shape[1]) + 0j
    if record.real:
        triangle = np.asarray(np.linalg.qr(triangle @ from_hartley, mode="r"))
    second = np.zeros((batch, count * ndim * ndim, rows.shape[1]), complex)
    result = _from_triangle(triangle, second, exponents.shape, linear)
    if record.whiten is not None or not count:
        return result
    amplitudes = from_hartley[..., :linear, :linear] @ result.coefficients
    model = (amplitudes if np.iscomplexobj(rows) else amplitudes.real).mT @ rows[:, :linear]
    residual = record.values - (model.real if record.real else model)
    moments = grid.moments(sampling.back_project(record.weigh(residual)), *grid.factors(exponents.conj()))
    return result._replace(bend=moments[..., 1:, 1:])


def _whitened(record: Record, rows: Array) -> Array:
    if record.whiten is not None:
        return record.whiten(rows)
    return rows if record.weights is None else rows * np.sqrt(record.weights[:, None])


def _triangle(rows: Array) -> Array:
    """The R of the matrices whose columns are ``rows (B, width, n)``, in blocks that stay in cache."""
    step = max(BLOCK // (8 * rows.shape[1]), 8 * rows.shape[1])
    parts = [np.linalg.qr(rows[..., start : start + step].mT, mode="r") for start in range(0, rows.shape[2], step)]
    return np.asarray(parts[0] if len(parts) == 1 else np.linalg.qr(np.concatenate(parts, 1), mode="r"))


def _from_hartley(exponents: Array, known: int, width: int) -> Array:
    """The matrices that take ``[Φ, D, values]`` from Hartley's columns h to φ = ((1 + i)h + (1 − i)h̄)/2.

    Here h̄ is the column of the conjugate mode.
    """
    batch, count, ndim = exponents.shape
    twin = partners(exponents)
    slopes = (twin[..., None] * ndim + np.arange(ndim)).reshape(batch, count * ndim)
    conjugate = np.tile(np.arange(width), (batch, 1))
    conjugate[:, known : known + count * (1 + ndim)] = known + np.concatenate([twin, count + slopes], 1)
    eye = np.eye(width)
    return ((1 + 1j) * eye + (1 - 1j) * eye[conjugate]) / 2


def _from_triangle(triangle: Array, second: Array, shape: tuple[int, ...], linear: int) -> Projection:
    """From the R of ``[Φ, D, values]``, and the products of the second derivatives with the same columns."""
    batch, count, ndim = shape
    both, width = linear + count * ndim, triangle.shape[2]
    channels = width - both
    factor = np.zeros((batch, width, width), complex)
    factor[:, : triangle.shape[1]] = triangle

    head = factor[:, :linear, :linear]
    norms = np.maximum(np.linalg.norm(head, axis=1), 1e-145)
    head = head / norms[:, None]
    pivots = np.einsum("bii->bi", head)
    pivots[~(np.abs(pivots) > 1e-18)] = 1e-18
    unit = np.linalg.inv(head)
    root = unit / norms[:, :, None]
    solved = np.linalg.solve(head, factor[:, :linear, linear:]) / norms[:, :, None]
    coefficients = solved[..., both - linear :]
    derivatives, residual = factor[:, linear:, linear:both], factor[:, linear:, both:]
    bend = second[..., both:] - second[..., :linear] @ coefficients
    return Projection(
        (np.abs(residual) ** 2).sum((1, 2)),
        coefficients,
        root @ root.mT.conj(),
        (np.abs(unit) ** 2).sum(2),
        solved[..., : both - linear],
        derivatives.mT.conj() @ derivatives,
        derivatives.mT.conj() @ residual,
        bend.mT.reshape(batch, channels, count, ndim, ndim),
    )
