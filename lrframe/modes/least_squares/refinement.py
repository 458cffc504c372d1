"""The nonlinear half of variable projection: a damped Newton descent on the exponents, for many starts at once."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lrframe.modes.least_squares.projection import Projection, project
from lrframe.modes.sampling.record import Record, partners
from lrframe.support.linear import Array

GROWTH = 400.0  # e-foldings over the record: the amplitude at the origin must stay a normal float
DECAY = 30.0  # e-foldings a cell: beyond it a mode is one sample
_POLISH_STEPS = 8  # Newton's steps double the digits, so more than these mean that there is no regular minimum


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
    mean: bool = False  # the first mode is a constant, whose exponent is held at zero

    @property
    def rank(self) -> int:
        return len(self.exponents)


def gauss_newton(state: Projection, ndim: int) -> tuple[Array, Array]:
    """Kaufman's Hermitian curvature ``(B, Kd, Kd)``, and the coefficients repeated for each axis."""
    count = state.schur.shape[1] // ndim
    amplitudes = np.repeat(state.coefficients[:, state.coefficients.shape[1] - count :], ndim, 1)
    return state.schur * (amplitudes.conj() @ amplitudes.mT), amplitudes


def as_real(hermitian: Array, symmetric: Array | float = 0.0) -> Array:
    """The matrix of ``δ*Hδ + Re(δᵀSδ)`` in the real variables ``(Re δ, Im δ)``."""
    size = hermitian.shape[1]
    plus, minus = hermitian + symmetric, hermitian - symmetric
    matrix = np.empty((len(hermitian), 2 * size, 2 * size))
    matrix[:, :size, :size], matrix[:, :size, size:] = plus.real, -plus.imag
    matrix[:, size:, :size], matrix[:, size:, size:] = minus.imag, minus.real
    return matrix


def _quadratic(state: Projection, ndim: int, newton: Array) -> tuple[Array, Array]:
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


def _bounds(record: Record, count: int, damped: bool) -> tuple[Array, Array]:
    sampling = record.sampling
    band = np.full(sampling.ndim, np.inf) if record.band is None else record.band
    growth = np.minimum(GROWTH / sampling.ndim, DECAY * sampling.span)
    low, high = (-DECAY * sampling.span * damped, -band), (growth * damped, band)
    table = np.array([low, high])[:, :, None].repeat(count, 2).reshape(2, -1)
    return table[0], table[1]


def refine(record: Record, starts: Array, *, damped: bool, tol: float, max_iter: int) -> list[Fit]:
    """Descend from each start ``(B, K, d)`` until a step would gain under ``tol`` of the misfit."""
    batch, count, ndim = starts.shape
    size = count * ndim
    low, high = _bounds(record, count, damped)
    point = np.clip(_flat(starts), low, high)

    def exponents(flat: Array) -> Array:
        return (flat[:, :size] + 1j * flat[:, size:]).reshape(len(flat), count, ndim)

    # Real data: a step keeps each pair conjugate, and leaves the frequency of a lone mode where it is.
    frozen = np.tile(low == high, (batch, 1))
    if record.real:
        twin = (partners(exponents(point))[..., None] * ndim + np.arange(ndim)).reshape(batch, size)
        frozen[:, size:] |= twin == np.arange(size)
        if record.band is not None:  # a lone mode is real at zero and at the Nyquist rate, not at the band's edge
            point[:, size:] *= (twin != np.arange(size)) | (point == _flat(starts))[:, size:]
        twin, sign = np.concatenate([twin, twin + size], 1), np.repeat([1.0, -1.0], size)

    def symmetric(step: Array, rows: Array) -> Array:
        return (step + sign * step[np.arange(len(rows))[:, None], twin[rows]]) / 2 if record.real else step

    state, damping_of = project(record, exponents(point)), np.arange(2 * size) % max(size, 1)
    rounding = record.rounding(starts)
    damping, newton, refused = np.zeros(batch), np.zeros(batch, bool), np.zeros(batch, bool)
    iterations, converged = np.zeros(batch, int), np.full(batch, count == 0)
    active = np.flatnonzero(np.isfinite(state.misfit) & ~converged)
    while len(active):
        now = state if len(active) == batch else state.take(active)
        here = point[active]
        gradient, hessian = _quadratic(now, ndim, newton[active])
        free = ~(frozen[active] | ((here <= low) & (gradient < 0)) | ((here >= high) & (gradient > 0)))
        reach = 3 + 0.7 * np.abs(here[:, damping_of])  # how far a column stays like itself
        step = _step(gradient, hessian, damping[active, None] / reach**2, free)
        step = symmetric(step, active)
        gain = np.vecdot(step, gradient)

        # A gain that is small only because of the damping is no proof of a minimum, unless a longer step failed.
        noise = rounding[active] * np.sqrt(now.misfit)
        small = gain <= tol * now.misfit + (rounding[active] / 16) ** 2 + refused[active] * noise
        done = small & ((damping[active] == 0) | refused[active])
        converged[active[done]] = True
        go = ~done & (iterations[active] < max_iter)
        if not go.all():
            active, here, step, gain, reach, small = (a[go] for a in (active, here, step, gain, reach, small))
            if not len(active):
                break
        move = np.minimum(np.maximum(step, -reach), reach)
        if ndim == 1 and damped and len(rows := np.flatnonzero(state.inflation[active].max(1) > 10)):
            bent = _flat(_bend(exponents(here[rows])[..., 0], exponents(move[rows])[..., 0]))
            move[rows] = symmetric(bent, active[rows]) * ~frozen[active[rows]]
        trial = np.minimum(np.maximum(here + move, low), high)
        tried = project(record if len(active) == batch else record.take(active), exponents(trial))
        before = state.misfit[active]
        fall = before - tried.misfit
        better = fall > 0
        iterations[active] += 1
        refused[active] = ~better
        along = np.abs(gain) / np.maximum(np.vecdot(step / reach, step / reach), 1e-300)
        eased = np.where(small | (damping[active] < 1e-3 * along), 0, damping[active] / 6)
        damping[active] = np.where(fall > 0.25 * gain, eased, np.maximum(3 * damping[active], along))
        if record.whiten is None:  # Fletcher and Xu's switch
            newton[active] = np.where(better, fall < 0.2 * before, newton[active])
        if len(active) == batch and better.all():
            state, point = tried, trial
        else:
            state.put(active[better], tried.take(better))
            point[active[better]] = trial[better]

    known = len(record.known)
    with np.errstate(all="ignore"):
        loss = (np.abs(state.coefficients) ** 2).sum(2) / np.diagonal(state.inverse, 0, 1, 2).real
        strength = loss / state.inflation
    exact = state.misfit <= (4 * rounding) ** 2
    fields = exponents(point), state.coefficients, state.misfit.tolist(), loss[:, known:], strength[:, known:]
    return list(map(Fit, *fields, exact.tolist(), iterations.tolist(), converged.tolist()))


def polish(record: Record, exponents: Array) -> tuple[Array, Projection, float]:
    """Exponents ``(K, d)`` taken on to where the gradient is rounding, their projection, and what a step would gain.

    `refine` judges a step by the misfit, which is blind to the last half of the digits. These Newton steps are
    judged by the gradient. All the series of the record share the exponents.
    """
    (count, ndim), series = exponents.shape, len(record.values)
    low, high = _bounds(record, count, True)
    twin = partners(exponents) if record.real else np.arange(count)
    lone = record.real & (twin == np.arange(count))
    movable = np.concatenate([np.ones(count * ndim, bool), ~lone.repeat(ndim)])
    rounding = float(np.linalg.norm(record.rounding(exponents[None])))
    best = exponents, project(record, np.tile(exponents, (series, 1, 1)))
    state, least = best[1], np.inf
    for _ in range(_POLISH_STEPS if count and np.isfinite(state.misfit).all() else 0):
        point = _flat(exponents[None])
        gradient, hessian = (part.sum(0, keepdims=True) for part in _quadratic(state, ndim, np.ones(series, bool)))
        step = _step(gradient, hessian, np.zeros(point.shape), movable & (low < point) & (point < high))
        gain = np.vdot(step, gradient)
        if not gain < least:
            break
        best, least = (exponents, state), gain
        if gain <= (rounding / 16) ** 2:
            break
        real, imaginary = (np.clip(point + step, low, high) - point).reshape(2, count, ndim)
        move = real + 1j * imaginary
        exponents = exponents + ((move + move[twin].conj()) / 2 if record.real else move)
        state, misfit = project(record, np.tile(exponents, (series, 1, 1))), state.misfit.sum()
        if not np.sqrt(state.misfit.sum()) <= np.sqrt(misfit) + rounding:
            break
    return *best, abs(float(least))


def _bend(roots: Array, step: Array) -> Array:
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


def _step(gradient: Array, hessian: Array, damping: Array, free: Array) -> Array:
    """Solve ``(|H| + damping) x = b`` in the free variables. Negative curvature is followed downhill."""
    diagonal = np.einsum("bii->bi", hessian)
    size = np.abs(diagonal) + damping
    diagonal += damping
    scale = np.where(free & (size > 0), np.maximum(size, 1e-290) ** -0.5, 0)
    hessian *= scale[:, :, None] * scale[:, None]
    if len(hessian) == 1:  # Cholesky is several times cheaper where it applies, but cannot fail for part of a stack
        diagonal[scale == 0] = 1
        factor, solution, failed = lapack.dposv(hessian[0], (gradient * scale)[0])
        if not failed and factor.diagonal().min() > 1e-5:
            return solution * scale
    values, vectors = np.linalg.eigh(hessian)
    along = ((gradient * scale)[:, None] @ vectors)[:, 0] / np.maximum(np.abs(values), 1e-14)
    return (vectors @ along[..., None])[..., 0] * scale
