"""Standard errors from the curvature of the misfit, with the noise level that each mode meets.

To first order the exponents move by ``δθ = L ξ`` for unit real noise ξ. The coefficients move by a part of their own,
of covariance σ²G⁻¹, and by ``-X diag(c) δθ``, where X is the regression of the derivatives on the columns.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.inference.levels import Noise, noise_levels
from lrframe.modes.least_squares.projection import Projection, project
from lrframe.modes.least_squares.refinement import as_real, gauss_newton
from lrframe.sampling.grid import columns_at
from lrframe.sampling.record import Record, partners
from lrframe.support.linear import Array


class Channels(NamedTuple):
    """The true channels of a record whose own are compressed."""

    coefficients: Array  # (B, P, C)
    covariance: Array  # (B, C, P, P), with the exponents held


class Errors(NamedTuple):
    """Standard errors. The modes are the fixed ones and then the free ones."""

    exponents: Array  # (B, K, d): of Re θ in the real part, and of Im θ in the imaginary part
    size: Array  # (B, K, C): of the amplitude, relative to it
    angle: Array  # (B, K, C)
    trend: Array  # (B, terms, C)
    taken: Array  # (B,): the samples' worth of noise that the fit has taken out of the residual


def _exponent_noise(hessian: Array, score: Array, free: Array) -> Array:
    """L ``(B, Kd, 2Kd)``, from the curvature and from the covariance of the gradient, in real variables."""
    scale = free * np.maximum(np.abs(np.diagonal(hessian, 0, 1, 2)), 1e-290) ** -0.5
    outer = scale[:, :, None] * scale[:, None]
    inverse = np.linalg.inv(hessian * outer + np.eye(len(free)) * np.where(free, 1e-15, 1))
    values, vectors = np.linalg.eigh(score * outer)
    root = scale[:, :, None] * (inverse @ vectors) * np.sqrt(np.abs(values))[:, None]
    return root[:, : len(free) // 2] + 1j * root[:, len(free) // 2 :]


def standard_errors(
    record: Record,
    exponents: Array,
    residual: Array,
    *,
    rank: int,
    damped: bool,
    white: bool,
    to_powers: Array,
    precision: Array | None = None,
    channels: Channels | None = None,
    inflation: Array | float = 1.0,
) -> Errors:
    """The errors of fits with ``exponents (B, K, d)``, of which the last ``rank`` are free.

    ``precision (B, n)`` holds the inverse variances, where the record's weights are something else. ``inflation``
    multiplies the errors that come from the residual, where that has been shrunk by clipping or filling in.
    """
    batch, count, ndim = exponents.shape
    terms, free = len(to_powers), exponents[:, count - rank :]
    state = project(record, free)
    plain = record if precision is None else replace(record, weights=precision)
    noise = noise_levels(plain, residual, exponents, rank=rank, damped=damped, white=white)
    known = np.isfinite(noise.variance) & np.isfinite(state.misfit)
    colour = np.sqrt(np.repeat(noise.colour, [terms, *[1] * count], 1))
    covariance = plain.weigh(residual) @ residual.mT.conj()
    if record.whiten is not None:  # the curvature has the colour in it
        colour, covariance = np.ones(colour.shape), record.whiten(residual) @ record.whiten(residual).mT.conj()
    with np.errstate(all="ignore"):
        covariance *= (np.nan_to_num(noise.variance / plain.misfit(residual)) * np.square(inflation))[:, None, None]

    inverse, schur = state.inverse, state.schur
    if precision is not None and record.weights is not None:  # the sandwich
        squared = record.weights**2 / np.where(precision > 0, precision, 1)
        other = project(replace(record, weights=squared), free)
        gram, shift = np.linalg.pinv(other.inverse, hermitian=True), other.regression - state.regression
        inverse, schur = inverse @ gram @ inverse, other.schur + shift.mT.conj() @ gram @ shift
    coefficients, own = channels or (state.coefficients, inverse[:, None] * covariance.real[..., None])

    twin = partners(exponents) if record.real else np.tile(np.arange(count), (batch, 1))
    moves = np.zeros((batch, count, ndim, 2 * rank * ndim), complex)
    if rank:
        curvature, amplitudes = gauss_newton(state, ndim)
        score = schur * (amplitudes.conj() @ covariance @ amplitudes.mT) / (1 if record.real else 2)
        lost = ~known[:, None, None]
        hessian, score = (as_real(np.where(lost, 0, matrix)) for matrix in (curvature, score))
        noise_map = _exponent_noise(hessian, score, np.repeat([damped, True], rank * ndim))
        moves[:, count - rank :] = noise_map.reshape(batch, rank, ndim, -1) * colour[:, -rank:, None, None]
        if record.real:
            moves = (moves + moves[np.arange(batch)[:, None], twin].conj()) / 2
    held = Channels(coefficients, own)
    return _propagated(state, held, moves, twin if record.real else None, colour, to_powers, known, noise.taken)


def tied_errors(
    records: Sequence[Record],
    exponents: Array,
    residuals: Sequence[Array],
    *,
    tie: Array,
    damped: bool,
    white: bool,
    to_powers: Array,
    inflation: float = 1.0,
) -> list[Errors]:
    """The errors for each of some records of one series, which share the ``exponents (K, 1)``.

    The last of these are free, and ``tie`` gives their real and imaginary parts from those of fewer exponents.
    """
    rank, terms, real = len(tie) // 2, len(to_powers), records[0].real
    free = exponents[None, len(exponents) - rank :]
    hessian, score, found = np.zeros((1, 2 * rank, 2 * rank)), np.zeros((1, 2 * rank, 2 * rank)), []
    for record, residual in zip(records, residuals, strict=True):
        state = project(record, free)
        noise = _linear_noise(record, residual, exponents, rank, white)
        colour = np.sqrt(np.repeat(noise.colour, [terms, *[1] * len(exponents)], 1))
        with np.errstate(all="ignore"):
            factor = np.nan_to_num(noise.variance / record.misfit(residual)) * inflation**2
        covariance = record.weigh(residual) @ residual.mT.conj() * factor
        if rank:
            curvature, amplitudes = gauss_newton(state, 1)
            amplitudes = amplitudes * colour[:, -rank:, None]
            hessian += as_real(curvature)
            score += as_real(state.schur * (amplitudes.conj() @ covariance @ amplitudes.mT)) / (1 if real else 2)
        own = state.inverse[:, None] * np.diagonal(covariance, 0, 1, 2).real[..., None, None]
        found.append((state, Channels(state.coefficients, own), colour, noise))

    moves = np.zeros((1, len(exponents), 1, tie.shape[1]), complex)
    if rank:
        moving = np.repeat([damped, True], tie.shape[1] // 2)
        (root,) = _exponent_noise(tie.T @ hessian @ tie, tie.T @ score @ tie, moving)
        flat = tie @ np.concatenate([root.real, root.imag])
        moves[0, -rank:, 0] = flat[:rank] + 1j * flat[rank:]
    twin = partners(exponents[None]) if real else None
    return [
        _propagated(state, held, moves, twin, colour, to_powers, np.isfinite(noise.variance), noise.taken)
        for state, held, colour, noise in found
    ]


def _linear_noise(record: Record, residual: Array, exponents: Array, rank: int, white: bool) -> Noise:
    """The noise around modes that take one sample each, since the last ``rank`` have no exponents of their own."""
    columns = columns_at(exponents[len(exponents) - rank :], record.sampling.positions)
    linear = replace(record, known=np.concatenate([record.known, columns]))
    return noise_levels(linear, residual, exponents[None], rank=0, damped=False, white=white)


def _propagated(
    state: Projection,
    held: Channels,
    moves: Array,
    twin: Array | None,
    colour: Array,
    to_powers: Array,
    known: Array,
    taken: Array,
) -> Errors:
    """The errors that follow from the ``moves (B, K, d, ·)`` of the exponents. Real data have a ``twin`` for each."""
    (batch, count, ndim, sources), terms, (coefficients, own) = moves.shape, len(to_powers), held
    rank, rows = state.schur.shape[1] // ndim, np.arange(batch)[:, None]
    report = np.eye(terms + count)
    report[:terms, :terms] = to_powers
    moving = np.repeat(coefficients[:, terms + count - rank :], ndim, 1).mT
    carried = (report @ state.regression)[:, None] * moving[:, :, None]
    carried = carried @ moves[:, None, count - rank :].reshape(batch, 1, rank * ndim, sources)
    own = report @ own @ report.T * colour[:, None, :, None] * colour[:, None, None]
    variance = (np.diagonal(own, 0, 2, 3).real + (np.abs(carried) ** 2).sum(3)).mT
    pseudo = (carried[:, :, terms:] ** 2).sum(3).mT  # E δc², which makes the error of c an ellipse
    if twin is not None:
        pseudo = pseudo + own[rows, :, terms + np.arange(count), terms + twin]
    modes = coefficients[:, terms:]
    with np.errstate(all="ignore"):
        square = np.abs(modes) ** 2
        radial = (pseudo * modes.conj() ** 2).real / square
        size, angle = (np.sqrt(np.maximum(variance[:, terms:] + sign * radial, 0) / (2 * square)) for sign in (1, -1))
    if twin is not None:
        angle = angle * (twin != np.arange(count))[..., None]
    blank = np.where(known, 1, np.nan)[:, None, None]
    spreads = np.linalg.norm(moves.real, axis=3) + 1j * np.linalg.norm(moves.imag, axis=3)
    trend = np.sqrt(np.abs(variance[:, :terms]))
    return Errors(spreads * blank, size * blank, angle * blank, trend * blank, taken)
