"""Seeded problems for the engine with a given rank, and the oracles that judge its answers.

``small_problem`` has a rank one less than the rows, so `kernel_search` can find its optimum. ``measured_problem``
observes three tones through an operator, and the optimum's misfit is at most the truth's. No oracle uses the engine.
"""

import zlib
from typing import NamedTuple

import numpy as np
import pylops

from lrframe.structures import Basis, Hankel, IndexPattern

STRUCTURES = ("hankel", "toeplitz", "sylvester", "basis")
MEASUREMENTS = ("kept", "blur", "derivative", "stacked", "random", "blur_kept")
NOISE_LEVELS = (0.03, 0.1, 0.3, 1.0, np.inf)  # the norm of the noise over that of the signal
SAMPLES, RANK, NOISE = 256, 6, 0.02  # of the measured problems
RANK_TOLERANCE = 1e-8  # a singular value below this share of the largest is zero
MISFIT_TOLERANCE = 1e-6  # misfits that differ by less than this share are equal


class Problem(NamedTuple):
    """The arguments of ``lr.solve(structure, "identity", "fixed_rank", data, weights=weights, rank=rank)``."""

    structure: pylops.LinearOperator
    data: np.ndarray
    weights: np.ndarray
    rank: int

    def misfit(self, generator):
        return float(self.weights @ abs(np.asarray(generator) - self.data) ** 2)


class Measured(NamedTuple):
    """The arguments of ``lr.solve("hankel", measurement, "fixed_rank", data, rank=RANK)``, and the true generator."""

    measurement: pylops.LinearOperator
    data: np.ndarray
    truth: np.ndarray

    def misfit(self, generator):
        return float(np.sum(abs(self.measurement.matvec(np.asarray(generator)) - self.data) ** 2))

    def scaled(self, factor):
        """The same problem with the data in other units."""
        return Measured(factor * self.measurement, factor * self.data, self.truth)


def matrix_rank(structure, generator):
    """The rank of a generator's matrix, whatever the solver reports."""
    matrix = structure.matvec(np.ravel(generator)).reshape(structure.dimsd)
    return int(np.linalg.matrix_rank(matrix, rtol=RANK_TOLERANCE))


def small_problem(kind, seed):
    """A noisy problem of 3 to 6 rows and at most 14 columns. A third are complex, and a third have uneven weights."""
    rng = _generator(kind, STRUCTURES, seed)
    is_complex, uneven = rng.random(2) < 1 / 3

    def normal(*shape):
        return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)

    rows = int(rng.integers(3, 7))
    structure = _structure(kind, rows, int(rng.integers(rows, 15)), rng, normal)
    size = structure.dims[0]
    constraints = np.tensordot(normal(rows), _rows(structure), 1)
    signal = normal(size)
    signal -= np.linalg.pinv(constraints) @ (constraints @ signal)
    noise, level = normal(size), NOISE_LEVELS[seed % len(NOISE_LEVELS)]
    data = noise + signal * np.linalg.norm(noise) / (level * np.linalg.norm(signal))
    weights = 10 ** rng.uniform(-1, 1, size) if uneven else np.ones(size)
    return Problem(structure, data / np.sqrt(np.mean(abs(data) ** 2)), weights, rows - 1)


def kernel_search(problem, starts=30):
    """The least misfit that damped Newton steps on the left kernel reach from many starts.

    For a kernel vector r the condition r·Λa = 0 is linear in a, so the least misfit is that of a projection. The result
    is the misfit of a feasible generator, and so an upper bound on the optimum. The search cannot see an optimum at
    which those linear conditions are dependent, such as two real polynomials with a common pair of complex roots where
    one common root was asked for.
    """
    root = np.sqrt(problem.weights)
    rows, data = _rows(problem.structure) / root, root * problem.data
    singular = np.linalg.svd(rows @ data)[0].conj().T[::-1]
    is_complex = np.iscomplexobj(singular)
    if is_complex:
        rows = np.concatenate([np.block([[b.real, -b.imag], [b.imag, b.real]]) for b in (rows, 1j * rows)])
        data, singular = np.r_[data.real, data.imag], np.c_[singular.real, singular.imag]
    kernels = np.r_[singular, np.random.default_rng(0).standard_normal((starts, len(rows)))][:starts]
    kernels /= np.linalg.norm(kernels, axis=1, keepdims=True)
    value, gradient, hessian = _projection(rows, data, kernels)
    damping, active = np.ones(starts), np.arange(starts)
    for _ in range(200):
        step = _newton_step(kernels[active], gradient[active], hessian[active], (damping * value)[active], is_complex)
        promised = -np.sum(step * gradient[active], axis=1)
        trial = kernels[active] + step
        trial /= np.linalg.norm(trial, axis=1, keepdims=True)
        reached = _projection(rows, data, trial)
        better = reached[0] < value[active]
        for old, new in zip((kernels, value, gradient, hessian), (trial, *reached), strict=True):
            old[active[better]] = new[better]
        damping[active] *= np.where(better, 0.25, 8)
        active = active[promised > 1e-13 * value[active]]
        if not active.size:
            break
    return float(value.min())


def measured_problem(kind, seed):
    """Three real tones in 256 samples, seen through an operator with 2 % noise.

    Even seeds draw the phases, the noise and the operator. Odd seeds draw frequencies, amplitudes and damping too.
    """
    rng = _generator(kind, MEASUREMENTS, seed)
    frequencies, amplitudes, damping = np.array([0.05, 0.12, 0.21]), np.array([1, 0.7, 0.5]), np.zeros(3)
    if seed % 2:
        highest = 0.22 if "blur" in kind else 0.48  # above 0.22 the blur leaves less of a tone than the noise
        apart = 2 / SAMPLES * np.arange(3)
        frequencies = np.sort(rng.uniform(0.02, highest - apart[-1], 3)) + apart
        amplitudes, damping = rng.uniform(0.4, 1, 3), rng.uniform(0, 2 / SAMPLES, 3)
    t = np.arange(SAMPLES)[:, None]
    truth = (np.exp(-damping * t) * np.cos(2 * np.pi * (frequencies * t + rng.random(3)))) @ amplitudes
    measurement = _measurement(kind, rng)
    clean = measurement.matvec(truth)
    return Measured(measurement, clean + NOISE * clean.std() * rng.standard_normal(clean.size), truth)


def _generator(kind, kinds, seed):
    if kind not in kinds:
        raise ValueError(f"kind must be one of {', '.join(kinds)}, got {kind!r}.")
    return np.random.default_rng([zlib.crc32(kind.encode()), seed])


def _structure(kind, rows, columns, rng, normal):
    if kind == "hankel":
        return Hankel(rows + columns - 1, rows)
    if kind == "toeplitz":
        return IndexPattern(np.arange(columns) - np.arange(rows)[:, None] + rows - 1)
    if kind == "basis":
        size = rng.integers(columns + 2, 2 * columns + 3)
        return Basis(normal(size, rows, columns))
    indices, first = np.full((rows, columns), -1), 0
    for block in np.array_split(indices, 2):  # the shifts of one polynomial, and then of the other
        length = columns - len(block) + 1
        for shift, line in enumerate(block):
            line[shift : shift + length] = first + np.arange(length)
        first += length
    return IndexPattern(indices)


def _measurement(kind, rng):
    bell = np.exp(-0.5 * (np.arange(-7, 8) / 2) ** 2)
    blur = pylops.signalprocessing.Convolve1D(SAMPLES, bell / bell.sum(), offset=7)
    kept = pylops.Restriction(SAMPLES, np.sort(rng.choice(SAMPLES, 100, replace=False)))
    derivative = pylops.FirstDerivative(SAMPLES)
    return {
        "kept": kept,
        "blur": blur,
        "derivative": derivative,
        "stacked": pylops.VStack([kept, derivative]),
        "random": pylops.MatrixMult(rng.standard_normal((60, SAMPLES))),
        "blur_kept": kept @ blur,
    }[kind]


def _rows(structure):
    """The array B of shape (rows, columns, cells) with Λa = B @ a."""
    return np.stack([structure.matvec(cell).reshape(structure.dimsd) for cell in np.eye(structure.dims[0])], axis=-1)


def _projection(rows, data, kernels):
    """For each real kernel r, the squared distance from the data to the null space of r·B, its gradient and Hessian."""
    basis, triangle = np.linalg.qr(np.tensordot(kernels, rows, 1).mT)
    inverse, coefficients = np.linalg.inv(triangle), data @ basis
    multipliers = np.einsum("sij,sj->si", inverse, coefficients)
    generators = data - np.einsum("sij,sj->si", basis, coefficients)
    matrices, pulled = np.tensordot(generators, rows, (1, 2)), np.tensordot(multipliers, rows, (1, 1))
    moved = matrices @ inverse - pulled @ basis
    gradient = 2 * np.einsum("sij,sj->si", matrices, multipliers)
    return np.sum(coefficients**2, axis=1), gradient, 2 * (moved @ moved.mT - pulled @ pulled.mT)


def _newton_step(kernels, gradient, hessian, damping, is_complex):
    """A step that descends at any curvature, and changes neither the kernel's length nor its phase."""
    idle = kernels[:, None]
    if is_complex:
        real, imaginary = np.split(kernels, 2, axis=1)
        idle = np.stack([kernels, np.c_[-imaginary, real]], axis=1)
    tangent = np.linalg.qr(idle.mT, mode="complete")[0][..., idle.shape[1] :]
    curvatures, vectors = np.linalg.eigh(tangent.mT @ hessian @ tangent)
    directions = tangent @ vectors
    slopes = np.einsum("sij,si->sj", directions, gradient)
    return -np.einsum("sij,sj->si", directions, slopes / (abs(curvatures) + damping[:, None]))
