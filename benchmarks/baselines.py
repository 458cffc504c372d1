"""ESPRIT and Cadzow by FFT products and SciPy's Lanczos, the way Rssa works. They share no code with lrframe."""

import math

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, svds

SOLVERS = ("arpack", "propack")


class Trajectory:
    """The squarest (block) Hankel matrices of arrays of one shape. Real arrays get real transforms."""

    def __init__(self, data):
        self.shape, self.dtype, self.real = data.shape, data.dtype, np.isrealobj(data)
        self.rows, self.columns = tuple(n // 2 + 1 for n in data.shape), tuple(n - n // 2 for n in data.shape)
        lengths = [fft.next_fast_len(n, real=True) for n in data.shape]
        name, size = ("r" * self.real + "fft", lengths[0]) if data.ndim == 1 else ("r" * self.real + "fftn", lengths)
        forward, inverse = getattr(fft, name), getattr(fft, "i" + name)
        self.forward = lambda box: forward(box, size)
        self.inverse = lambda spectrum, shape: inverse(spectrum, size, overwrite_x=True)[tuple(map(slice, shape))]

    def svd(self, data, rank, solver):
        spectrum = self.forward(data)

        def product(conjugate, own, other):
            return self.inverse(spectrum * self.forward(conjugate.reshape(own)).conj(), other).ravel()

        operator = LinearOperator(
            (math.prod(self.rows), math.prod(self.columns)),
            matvec=lambda v: product(v.conj(), self.columns, self.rows),
            rmatvec=lambda u: product(u, self.rows, self.columns).conj(),
            dtype=self.dtype,
        )
        limit = {"maxiter": min(10 * rank + 60, *operator.shape)} if solver == "propack" else {}
        return svds(operator, rank, tol=1e-6, solver=solver, random_state=0, **limit)

    def sums(self, left, right):
        """The antidiagonal sums of ``left @ right``."""
        pairs = zip(left.T, right, strict=True)
        total = sum(self.forward(u.reshape(self.rows)) * self.forward(v.reshape(self.columns)) for u, v in pairs)
        return self.inverse(total, self.shape)


def esprit(data, rank, solver="arpack"):
    """The exponents per sample, ``(rank, axes)``, and nothing else: no amplitudes, no fit."""
    trajectory = Trajectory(data)
    left = trajectory.svd(data, rank, solver)[0].reshape(*trajectory.rows, rank)
    shifts = []
    for axis in range(data.ndim):
        moved = np.moveaxis(left, axis, 0)
        here, there = moved[:-1].reshape(-1, rank), moved[1:].reshape(-1, rank)
        shifts.append(np.linalg.solve(here.conj().T @ here, here.conj().T @ there))
    if data.ndim == 1:
        return np.log(np.linalg.eigvals(shifts[0]) + 0j)[:, None]
    basis = np.linalg.eig(sum(8**-axis * shift for axis, shift in enumerate(shifts)))[1]
    return np.log(np.stack([np.linalg.solve(basis, shift @ basis).diagonal() for shift in shifts], 1) + 0j)


def cadzow(data, rank, solver="arpack", steps=30):
    """Alternate between rank and structure. With gaps, observed samples go back in at each step but the last."""
    trajectory, missing = Trajectory(data), np.isnan(data)
    ones = np.ones((math.prod(trajectory.rows), 1)), np.ones((1, math.prod(trajectory.columns)))
    counts, current = trajectory.sums(*ones).real, np.nan_to_num(data)
    for _ in range(steps):
        left, values, right = trajectory.svd(current, rank, solver)
        smooth = trajectory.sums(left * values, right) / counts
        current, before = np.where(missing, smooth, data) if missing.any() else smooth, current
        if np.linalg.norm(current - before) < 1e-5 * np.linalg.norm(current):
            break
    return smooth
