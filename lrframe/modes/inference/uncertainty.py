"""Standard errors from the curvature of the misfit, with the noise level that each mode meets.

To first order the exponents move by ``δθ = L ξ`` for unit real noise ξ. The coefficients move by a part of their own,
of covariance σ²G⁻¹, and by ``-X diag(c) δθ``, where X is the regression of the derivatives on the columns.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.inference.noise.levels import noise_levels
from lrframe.modes.least_squares.projection import project
from lrframe.modes.least_squares.refinement import as_real, gauss_newton
from lrframe.modes.sampling.record import Record, partners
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


def _exponent_noise(curvature: Array, score: Array, free: Array) -> Array:
    """L ``(B, Kd, 2Kd)``, from the curvature and from the covariance of the gradient, both Hermitian."""
    hessian = as_real(curvature)
    scale = free * np.maximum(np.abs(np.diagonal(hessian, 0, 1, 2)), 1e-290) ** -0.5
    outer = scale[:, :, None] * scale[:, None]
    inverse = np.linalg.inv(hessian * outer + np.eye(len(free)) * np.where(free, 1e-15, 1))
    values, vectors = np.linalg.eigh(as_real(score) * outer)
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
    rows = np.arange(batch)[:, None]
    moves = np.zeros((batch, count, ndim, 2 * rank * ndim), complex)
    if rank:
        curvature, amplitudes = gauss_newton(state, ndim)
        score = schur * (amplitudes.conj() @ covariance @ amplitudes.mT) / (1 if record.real else 2)
        lost = ~known[:, None, None]
        noise_map = _exponent_noise(
            np.where(lost, 0, curvature), np.where(lost, 0, score), np.repeat([damped, True], rank * ndim)
        )
        moves[:, count - rank :] = noise_map.reshape(batch, rank, ndim, -1) * colour[:, -rank:, None, None]
        if record.real:
            moves = (moves + moves[rows, twin].conj()) / 2

    report = np.eye(terms + count)
    report[:terms, :terms] = to_powers
    moving = np.repeat(coefficients[:, terms + count - rank :], ndim, 1).mT
    carried = (report @ state.regression)[:, None] * moving[:, :, None]
    carried = carried @ moves[:, None, count - rank :].reshape(batch, 1, rank * ndim, 2 * rank * ndim)
    own = report @ own @ report.T * colour[:, None, :, None] * colour[:, None, None]
    variance = (np.diagonal(own, 0, 2, 3).real + (np.abs(carried) ** 2).sum(3)).mT
    pseudo = (carried[:, :, terms:] ** 2).sum(3).mT  # E δc², which makes the error of c an ellipse
    if record.real:
        pseudo = pseudo + own[rows, :, terms + np.arange(count), terms + twin]
    modes = coefficients[:, terms:]
    with np.errstate(all="ignore"):
        square = np.abs(modes) ** 2
        radial = (pseudo * modes.conj() ** 2).real / square
        size, angle = (np.sqrt(np.maximum(variance[:, terms:] + sign * radial, 0) / (2 * square)) for sign in (1, -1))
    if record.real:
        angle = angle * (twin != np.arange(count))[..., None]
    blank = np.where(known, 1, np.nan)[:, None, None]
    spreads = np.linalg.norm(moves.real, axis=3) + 1j * np.linalg.norm(moves.imag, axis=3)
    trend = np.sqrt(np.abs(variance[:, :terms]))
    return Errors(spreads * blank, size * blank, angle * blank, trend * blank, noise.taken)
