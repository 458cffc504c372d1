"""The nonlinear half of variable projection: a damped Newton descent on the exponents, for many starts at once.

Each step minimises the quadratic model misfit − 2 b·x + x·(H + λ)x of the change x. H is Gauss and Newton's curvature
while the misfit falls fast, and the exact one after that. The damping λ rises when a step gains less than it promised,
as in the method of Levenberg and Marquardt.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from lrframe.modes.least_squares.projection import Projection, project
from lrframe.sampling.base import MAX_GROWTH, partners
from lrframe.sampling.record import Record
from lrframe.support.linear import Array


class Descent(NamedTuple):
    tolerance: float = 1e-13  # of the misfit: by default, a descent ends when a step would gain less
    max_steps: int = 500
    max_decay: float = 30.0  # e-foldings a cell: beyond it a mode is one sample
    polish_steps: int = 8  # Newton's steps double the digits, so more mean that there is no regular minimum
    clustered: float = 10  # variance inflation, from which modes lie in a curved valley
    trusted: float = 0.25  # of the promised gain: a step that achieves it eases the damping
    slow: float = 0.2  # of the misfit: after a step that gains less, the exact curvature takes over
    pivot: float = 1e-5  # of a curvature scaled to a unit diagonal: with a smaller one it may not be positive
    better: float = 1e-3  # of the misfit: a new search that gains less has found the same minimum


DESCENT = Descent()


class Fit(NamedTuple):
    """One set of modes, at a local minimum of the misfit."""

    exponents: Array  # (K, d)
    coefficients: Array  # (p + K, C), of the known and the anchored columns
    misfit: float
    loss: Array  # (K,): what the misfit gains if a mode goes and the other exponents stay
    strength: Array  # (K,): a cautious estimate of the same if the others may move
    exact: bool  # the misfit is rounding alone
    iterations: int
    converged: bool
    tolerance: float = np.inf  # to which it was refined
    ties: Any = None  # a model's own parameters, with their ``rank``, where the exponents are not free

    @property
    def rank(self) -> int:
        return len(self.exponents) if self.ties is None else self.ties.rank

    def confirms(self, earlier: "Fit") -> bool:
        """Whether this result of a new search leaves the earlier fit standing."""
        return self.rank == earlier.rank and (self.exact or self.misfit > earlier.misfit * (1 - DESCENT.better))


def gauss_newton(state: Projection, ndim: int) -> tuple[Array, Array]:
    """Kaufman's Hermitian curvature ``(B, Kd, Kd)``, and the coefficients repeated for each axis."""
    count = state.schur.shape[1] // ndim
    amplitudes = state.coefficients[:, state.coefficients.shape[1] - count :].repeat(ndim, 1)
    return state.schur * (amplitudes.conj() @ amplitudes.mT), amplitudes


def as_real(hermitian: Array, symmetric: Array | float = 0.0) -> Array:
    """The matrix of ``δ*Hδ + Re(δᵀSδ)`` in the real variables ``(Re δ, Im δ)``."""
    size = hermitian.shape[1]
    plus, minus = hermitian + symmetric, hermitian - symmetric
    matrix = np.empty((len(hermitian), 2 * size, 2 * size))
    matrix[:, :size, :size], matrix[:, :size, size:] = plus.real, -plus.imag
    matrix[:, size:, :size], matrix[:, size:, size:] = minus.imag, minus.real
    return matrix


def quadratic(state: Projection, ndim: int, newton: Array) -> tuple[Array, Array]:
    """``b`` and ``H`` of the model ``misfit - 2 b·x + x·Hx``: exact where ``newton``, else Gauss-Newton."""
    curvature, amplitudes = gauss_newton(state, ndim)
    gradient = (amplitudes.conj() * state.slope).sum(2)
    symmetric: Array | float = 0.0
    if newton.any():
        count = state.bend.shape[2]
        mode = np.arange(count).repeat(ndim)
        free = mode + state.inverse.shape[1] - count
        slope = state.slope * newton[:, None, None]
        curvature = curvature - (slope @ slope.mT.conj()) * state.inverse[:, free[:, None], free].conj()
        mixed = (slope.conj() @ amplitudes.mT) * state.regression[:, free]
        own = (state.bend.conj() * amplitudes[:, ::ndim].mT[..., None, None]).sum(1) * newton[:, None, None, None]
        own = np.tile(own.reshape(len(own), -1, ndim), count) * (mode[:, None] == mode)
        symmetric = mixed + mixed.mT - own
    return np.concatenate([gradient.real, gradient.imag], 1), as_real(curvature, symmetric)


def _flat(exponents: Array) -> Array:
    flat = exponents.reshape(len(exponents), -1)
    return np.concatenate([flat.real, flat.imag], 1)


class _Constraints:
    """The limits on flat points ``(B, 2Kd)``, which hold the real parts of the exponents and then the imaginary.

    There are bounds on both. For real data each pair stays conjugate, and a lone mode keeps its frequency.
    """

    def __init__(self, record: Record, starts: Array, damped: bool) -> None:
        batch, count, ndim = starts.shape
        self.real, self.shape, size = record.real, (count, ndim), count * ndim
        band = np.full(ndim, np.inf) if record.band is None else record.band
        decay = DESCENT.max_decay * record.sampling.span if damped else np.zeros(ndim)
        table = np.array([(-decay, -band), (np.minimum(MAX_GROWTH / ndim, decay), band)])
        self.low, self.high = table[:, :, None].repeat(count, 2).reshape(2, -1)
        self.start = self.clip(_flat(starts))
        self.frozen = (self.low == self.high)[None].repeat(batch, 0)
        if self.real:
            twin = (partners(self.exponents(self.start))[..., None] * ndim + np.arange(ndim)).reshape(batch, size)
            lone = twin == np.arange(size)
            self.frozen[:, size:] |= lone
            if record.band is not None:  # a lone mode is real at zero and at the Nyquist rate, not at the band's edge
                self.start[:, size:][lone & (self.start != _flat(starts))[:, size:]] = 0
            self.twin, self.sign = np.concatenate([twin, twin + size], 1), np.array([1.0, -1.0]).repeat(size)

    def exponents(self, points: Array) -> Array:
        size = points.shape[1] // 2
        return (points[:, :size] + 1j * points[:, size:]).reshape(len(points), *self.shape)

    def clip(self, points: Array) -> Array:
        return np.minimum(np.maximum(points, self.low), self.high)

    def free(self, points: Array, downhill: Array, rows: Array) -> Array:
        """The variables of these rows that are neither frozen nor pressed against a bound."""
        pressed = ((points <= self.low) & (downhill < 0)) | ((points >= self.high) & (downhill > 0))
        return ~(self.frozen[rows] | pressed)

    def symmetric(self, step: Array, rows: Array) -> Array:
        """The nearest step that keeps the pairs of these rows conjugate."""
        return (step + self.sign * step[np.arange(len(rows))[:, None], self.twin[rows]]) / 2 if self.real else step


class Landscape(Protocol):
    """A misfit as a function of real variables, for a stack of descents. ``rows`` say which of these are meant.

    A state has ``misfit``, ``take`` and ``put``, as a `Projection` does.
    """

    start: Array  # (B, variables)
    rounding: Array  # (B,): how far rounding can move the model
    curved: bool  # whether the states hold second derivatives

    def at(self, points: Array, rows: Array) -> Any:
        """The state at these points."""

    def quadratic(self, state: Any, newton: Array) -> tuple[Array, Array]:
        """As `quadratic`, in these variables."""

    def reach(self, points: Array) -> Array:
        """How far each variable can move while the columns stay like themselves."""

    def free(self, points: Array, downhill: Array, rows: Array) -> Array:
        """The variables that are neither frozen nor pressed against a bound."""

    def symmetric(self, step: Array, rows: Array) -> Array:
        """The nearest step that is allowed."""

    def moved(self, state: Any, points: Array, move: Array, rows: Array) -> Array:
        """The points after a move, within the bounds. The state is that of the whole stack."""


class _FreeModes(_Constraints):
    """The `Landscape` of modes that each have an exponent of their own."""

    def __init__(self, record: Record, starts: Array, damped: bool) -> None:
        super().__init__(record, starts, damped)
        self.record, self.damped = record, damped
        self.rounding, self.curved = record.rounding(starts), record.whiten is None
        self.real_part = np.arange(2 * math.prod(self.shape)) % math.prod(self.shape)  # of each variable's exponent

    def at(self, points: Array, rows: Array) -> Projection:
        return project(self.record if len(rows) == len(self.start) else self.record.take(rows), self.exponents(points))

    def quadratic(self, state: Projection, newton: Array) -> tuple[Array, Array]:
        return quadratic(state, self.shape[1], newton)

    def reach(self, points: Array) -> Array:
        return reach_at(points[:, self.real_part])

    def moved(self, state: Projection, points: Array, move: Array, rows: Array) -> Array:
        bends = self.shape[1] == 1 and self.damped
        if bends and len(tight := np.flatnonzero(state.inflation[rows].max(1) > DESCENT.clustered)):
            roots, step = self.exponents(points[tight])[..., 0], self.exponents(move[tight])[..., 0]
            bent = self.symmetric(_flat(_polynomial_step(roots, step)), rows[tight])
            move[tight] = np.where(self.frozen[rows[tight]], 0, bent)
        return self.clip(points + move)


def reach_at(rates: Array) -> Array:
    """How far the exponent of a column with this Re θ can move while the column stays like itself."""
    return 3 + 0.7 * np.abs(rates)


def descend(land: Landscape, tol: Array | float, max_iter: int) -> tuple[Array, Any, Array, Array]:
    """The points at which a step would gain under ``tol`` of the misfit, their state, steps taken and convergence."""
    point, rounding, batch = land.start, land.rounding, len(land.start)
    state = land.at(point, np.arange(batch))
    tol = tol * np.ones(batch)
    damping, newton, refused = np.zeros(batch), np.zeros(batch, bool), np.zeros(batch, bool)
    iterations, converged = np.zeros(batch, int), np.full(batch, point.shape[1] == 0)
    active = np.flatnonzero(np.isfinite(state.misfit) & ~converged)
    while len(active):
        now = state if len(active) == batch else state.take(active)
        here = point[active]
        gradient, hessian = land.quadratic(now, newton[active])
        reach = land.reach(here)
        step = _step(gradient, hessian, damping[active, None] / reach**2, land.free(here, gradient, active))
        step = land.symmetric(step, active)
        gain = np.vecdot(step, gradient)

        # A gain that is small only because of the damping is no proof of a minimum, unless a longer step failed.
        noise = np.where(refused[active], rounding[active] * np.sqrt(now.misfit), 0)
        small = gain <= tol[active] * now.misfit + (rounding[active] / 16) ** 2 + noise
        done = small & ((damping[active] == 0) | refused[active])
        converged[active[done]] = True
        go = ~done & (iterations[active] < max_iter)
        if not go.all():
            active, here, step, gain, reach, small = (a[go] for a in (active, here, step, gain, reach, small))
            if not len(active):
                break
        trial = land.moved(state, here, np.minimum(np.maximum(step, -reach), reach), active)
        tried = land.at(trial, active)
        before = state.misfit[active]
        fall = before - tried.misfit
        better = fall > 0
        iterations[active] += 1
        refused[active] = ~better
        along = np.abs(gain) / np.maximum(np.vecdot(step / reach, step / reach), 1e-300)
        eased = np.where(small | (damping[active] < 1e-3 * along), 0, damping[active] / 6)
        damping[active] = np.where(fall > DESCENT.trusted * gain, eased, np.maximum(3 * damping[active], along))
        if land.curved:
            newton[active] = np.where(better, fall < DESCENT.slow * before, newton[active])
        if len(active) == batch and better.all():
            state, point = tried, trial
        else:
            state.put(active[better], tried.take(better))
            point[active[better]] = trial[better]
    return point, state, iterations, converged


def refine(record: Record, starts: Array, *, damped: bool, tol: Array | float, max_iter: int) -> list[Fit]:
    """Descend from each start ``(B, K, d)`` until a step would gain under ``tol`` of the misfit."""
    if starts.shape[1]:
        land = _FreeModes(record, starts, damped)
        point, state, iterations, converged = descend(land, tol, max_iter)
        exponents = land.exponents(point)
    else:
        exponents = starts.astype(complex)
        state = project(record, exponents)
        iterations, converged = np.zeros(len(starts), int), np.ones(len(starts), bool)
    return fits_of(record, exponents, state, iterations, converged, tol)


def fits_of(record: Record, exponents: Array, state: Any, iterations: Array, converged: Array, tol: Any) -> list[Fit]:
    """The fits at which descents have ended, in this state."""
    known, (loss, strength) = len(record.known), state.importance()
    exact = state.misfit <= record.exact_norm(exponents) ** 2
    fields = exponents, state.coefficients, state.misfit.tolist(), loss[:, known:], strength[:, known:], exact.tolist()
    return list(map(Fit, *fields, iterations.tolist(), converged.tolist(), (tol * np.ones(len(exact))).tolist()))


def residuals(record: Record, fits: Sequence[Fit]) -> Array:
    return record.residual(np.array([fit.exponents for fit in fits]), np.array([fit.coefficients for fit in fits]))


def best(fits: Any) -> Fit:
    """The least misfit. Among exact fits, the fewest modes."""
    return min(fits, key=lambda fit: (0.0 if fit.exact else fit.misfit, fit.rank))


def polish(record: Record, exponents: Array) -> tuple[Array, Projection, float]:
    """Exponents ``(K, d)`` taken on to where the gradient is rounding, their projection, and what a step would gain.

    `refine` judges a step by the misfit, which is blind to the last half of the digits. These Newton steps are
    judged by the gradient. All the series of the record share the exponents.
    """
    (count, ndim), series = exponents.shape, len(record.values)
    limits, row = _Constraints(record, exponents[None], damped=True), np.array([0])
    rounding = float(np.linalg.norm(record.rounding(exponents[None])))
    best = exponents, project(record, np.tile(exponents, (series, 1, 1)))
    state, least = best[1], np.inf
    for _ in range(DESCENT.polish_steps if count and np.isfinite(state.misfit).all() else 0):
        point = _flat(exponents[None])
        gradient, hessian = (part.sum(0, keepdims=True) for part in quadratic(state, ndim, np.ones(series, bool)))
        step = _step(gradient, hessian, np.zeros(point.shape), limits.free(point, gradient, row))
        gain = np.vdot(step, gradient)
        if not gain < least:
            break
        best, least = (exponents, state), gain
        if gain <= (rounding / 16) ** 2:
            break
        (exponents,) = limits.exponents(limits.clip(point + limits.symmetric(step, row)))
        state, misfit = project(record, np.tile(exponents, (series, 1, 1))), state.misfit.sum()
        if not np.sqrt(state.misfit.sum()) <= np.sqrt(misfit) + rounding:
            break
    return *best, abs(float(least))


def _polynomial_step(roots: Array, step: Array) -> Array:
    """The step ``(B, K)`` carried on straight in the coefficients of the polynomial with these roots.

    A cluster of modes has a narrow curved valley in its exponents, which is nearly straight in those coefficients.
    The new roots come from Weierstrass's iteration; where it fails, the step stays as it was.
    """
    eye, apart = np.eye(roots.shape[1]), roots[:, :, None] - roots[:, None]
    move = step
    with np.errstate(all="ignore"):
        for _ in range(6):
            old = apart + move[:, :, None] + eye * (1 - move[:, :, None])
            new = old - move[:, None] * (1 - eye)
            change = (move * (1 - (step[:, None] * (1 - eye) / old).sum(2)) - step) * (old / new).prod(2)
            move = move - change
        settled = np.abs(change).max(1) < 1e-3 * np.abs(step).max(1)
    return np.where(settled[:, None], move, step)


def _by_cholesky(matrices: Array, targets: Array) -> Array | None:
    """The solutions if all the matrices are clearly positive, at a fraction of the cost of eigenvectors."""
    if len(matrices) == 1:
        factor, solution, failed = lapack.dposv(matrices[0], targets[0])
        return None if failed or not factor.diagonal().min() > DESCENT.pivot else solution
    with contextlib.suppress(np.linalg.LinAlgError):
        if np.linalg.cholesky(matrices).diagonal(0, 1, 2).min() > DESCENT.pivot:
            return np.linalg.solve(matrices, targets[..., None])[..., 0]
    return None


def _step(gradient: Array, hessian: Array, damping: Array, free: Array) -> Array:
    """Solve ``(|H| + damping) x = b`` in the free variables. Negative curvature is followed downhill."""
    diagonal = np.einsum("bii->bi", hessian)
    size = np.abs(diagonal) + damping
    diagonal += damping
    scale = np.where(free & (size > 0), np.maximum(size, 1e-290) ** -0.5, 0)
    hessian *= scale[:, :, None] * scale[:, None]
    diagonal[scale == 0] = 1
    if (solution := _by_cholesky(hessian, gradient * scale)) is not None:
        return solution * scale
    values, vectors = np.linalg.eigh(hessian)
    along = ((gradient * scale)[:, None] @ vectors)[:, 0] / np.maximum(np.abs(values), 1e-14)
    return (vectors @ along[..., None])[..., 0] * scale
