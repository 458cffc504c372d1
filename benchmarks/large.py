"""The generic engine on problems too large for a dense step, against `fit` and against short NumPy loops.

Each call of `solve` runs in a process of its own, with 8 GB of address space, so that a solver that forms a huge matrix
fails and spares the machine. The section ``coils`` takes a few minutes, nearly all for the Cadzow loops.
"""

import argparse
import resource
import time
import warnings
from functools import partial

import numpy as np
import pylops
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, sparse
from scipy.sparse.linalg import svds

import lrframe as lr
from lrframe.structures import Hankel

from common import four_tones, isolated, row, timed

ADDRESS_SPACE = 8 * 2**30
COILS, PATCH, COIL_RANK = 8, 6, 50
COMPLETION_RANK = 5
# Brightness, the two semi-axes and the centre.
ELLIPSES = (
    (1, 0.69, 0.9, 0),
    (-0.6, 0.62, 0.82, -0.02j),
    (-0.2, 0.11, 0.31, 0.22),
    (-0.2, 0.16, 0.4, -0.22),
    (0.3, 0.2, 0.25, 0.35j),
)


class Correlation(pylops.LinearOperator):
    """The Hankel matrix of a sequence, through FFTs."""

    def __init__(self, sequence, shape):
        super().__init__(dtype=sequence.dtype, shape=shape)
        self.length = fft.next_fast_len(sequence.size, real=True)
        self.spectrum = fft.fft(sequence, self.length)

    def _matmat(self, x, pool=None):  # recent versions of pylops pass a pool
        real = self.dtype.kind != "c" and not np.iscomplexobj(x)
        forward, inverse = transforms(real, self.length)
        spectra = forward(x[::-1].T)
        return inverse(spectra * self.spectrum[: spectra.shape[1]])[:, len(x) - 1 : sum(self.shape) - 1].T

    def _rmatmat(self, x, pool=None):
        return self._matmat(x.conj()).conj()  # the transpose is the other Hankel matrix of the same sequence

    def _matvec(self, x):
        return self._matmat(x.reshape(-1, 1))[:, 0]

    def _rmatvec(self, x):
        return self._rmatmat(x.reshape(-1, 1))[:, 0]


class PluginHankel(lr.Structure):
    """The Hankel structure as a plugin would write it: the lift, its adjoint and the two products, and nothing else.

    Sample t is stored in cell ``cells[t]``. In a shuffled order the engine cannot see that the matrix is Hankel.
    """

    def __init__(self, cells):
        self.cells, self.samples = cells, np.argsort(cells)
        rows = (cells.size + 1) // 2
        super().__init__(dims=cells.shape, dimsd=(rows, cells.size - rows + 1), dtype=float)

    def _matvec(self, a):
        return sliding_window_view(a[self.cells], self.dimsd[1]).ravel()

    def _rmatvec(self, matrix):
        total = np.zeros(self.dims, matrix.dtype)
        for i, line in enumerate(matrix.reshape(self.dimsd)):
            total[i : i + line.size] += line
        return total[self.samples]

    def operator(self, generator):
        return Correlation(np.ravel(generator)[self.cells], self.dimsd)

    def adjoint_outer(self, left, right):
        real = not (np.iscomplexobj(left) or np.iscomplexobj(right))
        forward, inverse = transforms(real, fft.next_fast_len(self.cells.size, real=True))
        return inverse(np.einsum("kf,kf->f", forward(left.T), forward(right.conj().T)))[self.samples]


class Patches(lr.Structure):
    """Every patch of k-space as a column, with the coils stacked. It offers only the lift and its adjoint."""

    def __init__(self, dims):
        self.corners = tuple(n - PATCH + 1 for n in dims[1:])
        super().__init__(dims=dims, dimsd=(dims[0] * PATCH**2, self.corners[0] * self.corners[1]), dtype=float)

    def _matvec(self, a):
        return sliding_window_view(a.reshape(self.dims), self.corners, axis=(1, 2)).ravel()

    def _rmatvec(self, matrix):
        height, width = self.corners
        shifted, total = matrix.reshape(-1, PATCH, PATCH, height, width), np.zeros(self.dims, matrix.dtype)
        for down, across in np.ndindex(PATCH, PATCH):
            total[:, down : down + height, across : across + width] += shifted[:, down, across]
        return total.ravel()


def transforms(real, length):
    pair = (fft.rfft, fft.irfft) if real else (fft.fft, fft.ifft)
    return [partial(transform, n=length) for transform in pair]


def distance(estimate, truth):
    return float(np.linalg.norm(np.ravel(estimate) - np.ravel(truth)) / np.linalg.norm(truth))


def limited(function, *arguments):
    resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, resource.getrlimit(resource.RLIMIT_AS)[1]))
    lr.solve("hankel", "identity", "fixed_rank", np.ones(9), rank=1)  # the first call pays for imports and plugins
    return function(*arguments)


def ending(result):
    return f"{result.iterations.item()} steps{'' if result.converged else ', unconverged'}"


def gappy_tones(size):
    """Three real tones, and a noisy record of them with 60 % missing."""
    rng, t = np.random.default_rng(0), np.arange(size)[:, None]
    truth = np.cos(2 * np.pi * t * [0.05, 0.12, 0.21] + [0, 1, 2]) @ [1, 0.7, 0.5]
    return truth, np.where(rng.random(size) < 0.6, np.nan, truth + 0.1 * rng.standard_normal(size))


def solve_long(kind, size):
    truth, data = gappy_tones(size)
    cells = np.random.default_rng(1).permutation(size) if kind == "shuffled" else np.arange(size)
    stored = data[np.argsort(cells)]

    def run():
        return lr.solve(
            "hankel" if kind == "built-in" else PluginHankel(cells), "identity", "fixed_rank", stored, rank=6
        )

    seconds, result = timed(run)
    return seconds, distance(result.generator.values[cells], truth), ending(result)


def long(size=100_001):
    truth, data = gappy_tones(size)
    reference, fitted = timed(lambda: lr.fit(data, 6).fitted)
    row(f"fit, {size:,} samples: error {distance(fitted, truth):.2e}", f"{reference:.2f} s")
    for kind in ("built-in", "plugin", "shuffled"):
        try:
            (seconds, error, steps), memory = isolated(limited, solve_long, kind, size)
            (tenth, _, _), _ = isolated(limited, solve_long, kind, size // 10 + 1)
        except MemoryError as refusal:
            row(f"{kind}: {refusal}", "no memory")
            continue
        row(f"{kind}: error {error:.2e}, {steps}", f"{seconds:.2f} s")
        row("  peak memory", f"{memory:.2f} GB", "< 1")
        row("  time over fit's", f"{seconds / reference:.1f}", "<= 30")
        row(f"  time over that of a tenth of the data ({tenth:.2f} s)", f"{seconds / tenth:.1f}", "<= 15")


def k_space(size):
    """A head of five ellipses seen by a ring of coils, and noisy samples of 40 % of its k-space and of the centre."""
    axis = np.linspace(-1, 1, size)
    z = axis + 1j * axis[:, None]
    head = sum(value * (np.hypot((z - at).real / a, (z - at).imag / b) < 1) for value, a, b, at in ELLIPSES)
    ring = np.exp(2j * np.pi * np.arange(COILS) / COILS)[:, None, None]
    images = head * ring * np.exp(1j * (z * ring.conj()).real - abs(z - 1.2 * ring) ** 2 / 1.5)
    truth = fft.fftshift(fft.fft2(fft.ifftshift(images, axes=(1, 2)), norm="ortho"), axes=(1, 2))
    rng, centre = np.random.default_rng(0), slice(size // 2 - 3, size // 2 + 3)
    sampled = rng.random((size, size)) < 0.4
    sampled[centre, centre] = True
    real, imaginary = 0.002 * rng.standard_normal((2, *truth.shape))
    return truth, np.where(sampled, truth + real + 1j * imaginary, np.nan)


def truncate_by_svd(matrix):
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return (left[:, :COIL_RANK] * values[:COIL_RANK]) @ right[:COIL_RANK]


def truncate_by_gram(matrix):
    leading = (len(matrix) - COIL_RANK, len(matrix) - 1)
    left = scipy.linalg.eigh(matrix @ matrix.conj().T, subset_by_index=leading)[1]
    return left @ (left.conj().T @ matrix)


def cadzow(data, truncate, count):
    """Lift, truncate, average, and put the data back."""
    structure, missing = Patches(data.shape), np.isnan(data).ravel()
    copies, estimate = structure.rmatvec(np.ones(structure.shape[0])), np.nan_to_num(data).ravel()
    for _ in range(count):
        matrix = truncate(structure.matvec(estimate).reshape(structure.dimsd))
        estimate[missing] = (structure.rmatvec(matrix.ravel()) / copies)[missing]
    return estimate


def solve_coils(size):
    """The time and the error after each step and at the end, and how the iteration ended."""
    (truth, data), history, begin = k_space(size), [], time.perf_counter()

    def note(_iteration, generator, _residual):
        history.append((time.perf_counter() - begin, distance(generator, truth)))

    warnings.simplefilter("ignore", lr.ConvergenceWarning)  # k-space has no exact low rank: the row says "unconverged"
    result = lr.solve(Patches(data.shape), "identity", "fixed_rank", data, rank=COIL_RANK, callback=note)
    note(None, result.generator.values, None)
    return history, ending(result)


def coils(size=64, count=200):
    truth, data = k_space(size)
    (history, steps), _ = isolated(limited, solve_coils, size)
    seconds, error = history[-1]
    row(f"solve, {size} x {size} x {COILS}: error {error:.4f}, {steps}", f"{seconds:.1f} s")
    for name, truncate in (("the Gram matrix", truncate_by_gram), ("NumPy's SVD", truncate_by_svd)):
        reference, estimate = timed(partial(cadzow, data, truncate, count), 0)
        goal = distance(estimate, truth)
        first = next((at for at, reached in history if reached <= goal), np.inf)
        row(f"{count} Cadzow steps by {name}: error {goal:.4f}", f"{reference:.1f} s")
        row(f"  solve's time to that error ({first:.1f} s) over theirs", f"{first / reference:.2f}", "<= 0.5")
        row("  solve's whole time over theirs", f"{seconds / reference:.2f}")
        row("  solve's final error over theirs", f"{error / goal:.2f}", "<= 1")


def coils256(size=256):
    (history, steps), memory = isolated(limited, solve_coils, size)
    seconds, error = history[-1]
    row(f"solve, {size} x {size} x {COILS}: error {error:.4f}, {steps}", f"{seconds:.0f} s")
    row("  peak memory", f"{memory:.2f} GB", "< 3")


def holed_matrix(size, share):
    rng = np.random.default_rng(0)
    truth = rng.standard_normal((size, COMPLETION_RANK)) @ rng.standard_normal((COMPLETION_RANK, size))
    noisy = truth + 0.01 * truth.std() * rng.standard_normal(truth.shape)
    return truth, np.where(rng.random(truth.shape) < share, noisy, np.nan)


def alternating_least_squares(data, tol=1e-10):
    """The completed matrix and the number of sweeps, from a spectral start to a relative change below ``tol``."""
    seen = np.nonzero(~np.isnan(data))
    values, mask = (sparse.csr_array((entries, seen), data.shape) for entries in (data[seen], np.ones(seen[0].size)))

    def best_factor(values, mask, other):
        grams = mask @ np.einsum("ij,ik->ijk", other, other).reshape(len(other), -1)
        return np.linalg.solve(grams.reshape(-1, COMPLETION_RANK, COMPLETION_RANK), (values @ other)[..., None])[..., 0]

    def product_norm(left, right):
        return np.linalg.norm(left @ np.linalg.qr(right, mode="r").T)

    right = svds(values, COMPLETION_RANK, v0=np.ones(min(data.shape)))[2].T
    left = np.zeros((len(data), COMPLETION_RANK))
    for sweep in range(1, 1001):
        last_left, last_right = left, right
        left = best_factor(values, mask, right)
        right = best_factor(values.T, mask.T, left)
        if product_norm(np.c_[left, -last_left], np.c_[right, last_right]) < tol * product_norm(left, right):
            return left @ right.T, sweep
    raise RuntimeError(f"Alternating least squares did not converge in {sweep} sweeps.")


def solve_completion(size, share):
    data = holed_matrix(size, share)[1]
    seconds, result = timed(lambda: lr.solve("matrix", "identity", "fixed_rank", data, rank=COMPLETION_RANK))
    return seconds, result.generator.values, ending(result)


def completion(size=1000):
    for share in (0.1, 0.3):
        truth, data = holed_matrix(size, share)
        reference, (theirs, sweeps) = timed(partial(alternating_least_squares, data))
        row(f"ALS, {share:.0%} observed: error {distance(theirs, truth):.2e}, {sweeps} sweeps", f"{reference:.2f} s")
        (seconds, ours, steps), _ = isolated(limited, solve_completion, size, share)
        row(
            f"solve: error {distance(ours, truth):.2e}, {distance(ours, theirs):.0e} apart, {steps}", f"{seconds:.2f} s"
        )
        row("  time over that of ALS", f"{seconds / reference:.1f}", "<= 3")


def solve_frobenius(size):
    data, weights = four_tones(size), 2 * Hankel(size).multiplicity
    seconds, result = timed(
        lambda: lr.solve("hankel", "identity", "fixed_rank", data, weights=weights, rank=4, method="fixed_point")
    )
    return seconds, result.generator.values, ending(result)


def steps(sizes=(2049, 16_385)):
    for size in sizes:
        (seconds, ours, count), memory = isolated(limited, solve_frobenius, size)
        row(f"the paper's iteration, {size:,} samples: {count}, {memory:.2f} GB", f"{seconds:.2f} s")
        apart = distance(ours, lr.fit(four_tones(size), 4, norm="frobenius").fitted)
        row("  distance from fit", f"{apart:.0e}", "<= 1e-8")


def main():
    sections = {section.__name__: section for section in (long, coils, coils256, completion, steps)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"run only these sections, of {', '.join(sections)}")
    names = parser.parse_args().names or sections
    if unknown := sorted(set(names) - set(sections)):
        parser.error(f"{unknown[0]} is not one of {', '.join(sections)}")
    for name in names:
        sections[name]()


if __name__ == "__main__":
    main()
