"""Standard errors from the curvature of the misfit, with the noise level that each mode meets.

To first order the exponents move by ``δθ = L ξ`` for unit real noise ξ. The coefficients move by a part of their own,
of covariance σ²G⁻¹, and by ``-X diag(c) δθ``, where X is the regression of the derivatives on the columns.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.least_squares.levels import Levels
from lrframe.modes.least_squares.projection import Projection, project
from lrframe.modes.least_squares.refinement import as_real, gauss_newton
from lrframe.sampling.base import partners
from lrframe.sampling.record import Record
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


def _exponent_noise(hessian: Array, score: Array, damped: bool, tie: Array | None) -> Array:
    """L ``(B, Kd, ·)``, from the curvature and from the covariance of the gradient, in real variables."""
    if tie is not None:
        hessian, score = tie.T @ hessian @ tie, tie.T @ score @ tie
    free = np.repeat([damped, True], hessian.shape[1] // 2)
    scale = free * np.maximum(np.abs(np.diagonal(hessian, 0, 1, 2)), 1e-290) ** -0.5
    outer = scale[:, :, None] * scale[:, None]
    inverse = np.linalg.inv(hessian * outer + np.eye(len(free)) * np.where(free, 1e-15, 1))
    values, vectors = np.linalg.eigh(score * outer)
    root = scale[:, :, None] * (inverse @ vectors) * np.sqrt(np.abs(values))[:, None]
    real, imaginary = np.split(root if tie is None else tie @ root, 2, 1)
    return real + 1j * imaginary


class Reading(NamedTuple):
    """How the errors of a fit are read from its residual."""

    levels: Levels
    damped: bool
    to_powers: Array  # from the trend's columns to its reported terms
    precision: Array | None = None  # (B, n): the inverse variances, where the record's weights are something else
    channels: Channels | None = None
    inflation: float = 1.0  # of the errors, where the residual has been shrunk by clipping or by filling in


def _noise_covariance(record: Record, residual: Array, reading: Reading) -> Array:
    """That ``(B, C, C)`` of the channels' noise, in a sample of weight one."""
    plain = record if reading.precision is None else replace(record, weights=reading.precision)
    if record.whiten is None:
        covariance = plain.weigh(residual) @ residual.mT.conj()
    else:
        covariance = (white := record.whiten(residual)) @ white.mT.conj()
    with np.errstate(all="ignore"):
        factor = np.nan_to_num(reading.levels.variance / plain.misfit(residual)) * reading.inflation**2
    return covariance * factor[:, None, None]


def _sandwich(record: Record, free: Array, state: Projection, precision: Array | None) -> tuple[Array, Array]:
    """The state's ``inverse`` and ``schur``, for noise whose inverse variances are not the weights."""
    if precision is None or record.weights is None:
        return state.inverse, state.schur
    other = project(replace(record, weights=record.weights**2 / np.where(precision > 0, precision, 1)), free)
    gram, shift = np.linalg.pinv(other.inverse, hermitian=True), other.regression - state.regression
    return state.inverse @ gram @ state.inverse, other.schur + shift.mT.conj() @ gram @ shift


def standard_errors(
    record: Record, exponents: Array, free: int, residual: Array, reading: Reading, tie: Array | None = None
) -> Errors:
    """The errors of fits with ``exponents (B, K, d)``, of which the last ``free`` were fitted.

    The matrix ``tie`` gives the real and imaginary parts of those from fewer parameters. Channels with weights of their
    own have their ``levels`` as a batch, and share their exponents.
    """
    if linked := record.channel_weights is not None:
        record, residual = record.by_channel, residual.swapaxes(0, 1)
        exponents = exponents.repeat(len(residual), 0)
    (batch, count, ndim), levels = exponents.shape, reading.levels
    state = project(record, exponents[:, count - free :])
    known = np.isfinite(levels.variance) & np.isfinite(state.misfit)
    colour = np.sqrt(np.repeat(levels.colour, [len(reading.to_powers), *[1] * count], 1))
    colour = colour if record.whiten is None else np.ones(colour.shape)  # the curvature then has the colour in it
    covariance = _noise_covariance(record, residual, reading)
    inverse, schur = _sandwich(record, exponents[:, count - free :], state, reading.precision)
    variances = np.diagonal(covariance, 0, 1, 2).real[..., None, None]
    held = reading.channels or Channels(state.coefficients, inverse[:, None] * variances)

    twin = partners(exponents) if record.real else None
    moves = np.zeros((batch, count, ndim, 2 * free * ndim if tie is None else tie.shape[1]), complex)
    if free:
        curvature, amplitudes = gauss_newton(state, ndim)
        # Tied modes meet different noise, which each brings to the gradient. A free mode's errors follow its own.
        amplitudes = amplitudes if tie is None else amplitudes * colour[:, -free:, None].repeat(ndim, 1)
        score = schur * (amplitudes.conj() @ covariance @ amplitudes.mT) / (1 if record.real else 2)
        hessian, score = (as_real(np.where(known[:, None, None], matrix, 0)) for matrix in (curvature, score))
        if linked:
            hessian, score = hessian.sum(0, keepdims=True), score.sum(0, keepdims=True)
        root = _exponent_noise(hessian, score, reading.damped, tie).reshape(-1, free, ndim, moves.shape[3])
        moves[:, count - free :] = root * colour[:, -free:, None, None] if tie is None else root
        if twin is not None:
            moves = (moves + moves[np.arange(batch)[:, None], twin].conj()) / 2
    errors = _propagated(state, held, moves, twin, colour, reading.to_powers, known, levels.taken)
    if not linked:
        return errors
    size, angle, trend = (field.transpose(2, 1, 0) for field in (errors.size, errors.angle, errors.trend))
    return Errors(errors.exponents[known.argmax()][None], size, angle, trend, errors.taken.mean(keepdims=True))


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
