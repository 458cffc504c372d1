"""The nearest generator whose matrix has dependent rows.

The fixed-rank iteration can settle at full rank, so its answer is refined over the left kernel θ. For a given θ,
θᵀΛ(a) = 0 is a sparse linear constraint on a, and the nearest a follows from one solve. Levenberg-Marquardt steps
then move θ. The rank is right by construction, and the iteration, started there, supplies the proof.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from lrframe.structures import IndexPattern
from lrframe_structures.checks import Array
from lrframe_structures.engine import doubt, run

_GAP_WEIGHT = 1e-13  # keeps the solve regular where the constraint leaves missing cells free
_STEPS = 500


class Fit(NamedTuple):
    """A kernel, the nearest generator that has it, the constraint's multipliers and the factored system."""

    kernel: Array
    generator: Array
    multipliers: Array
    misfit: float
    factors: Any
    converged: bool = False


class KernelProblem:
    """Minimise ‖a − data‖² over the cells that are not NaN, subject to Λ(a) having dependent rows."""

    def __init__(self, structure: IndexPattern, data: Array) -> None:
        self._structure, self._data = structure, data
        self._known = ~np.isnan(data)
        self._target = np.where(self._known, data, 0)
        self._weights = np.where(self._known, 1.0, _GAP_WEIGHT)
        self._cells = (structure @ np.arange(1.0, data.size + 1)).astype(int) - 1
        self._rows, self._columns = np.nonzero(self._cells >= 0)
        norms = np.linalg.norm(self.matrix(self._target), axis=1)
        self._scales = np.where(norms > 0, norms, norms.max())
        self._rank = len(self._cells) - 1

    def matrix(self, generator: Array) -> Array:
        return np.append(generator, 0)[self._cells]

    def solve(self, starts: Iterable[Array] = ()) -> Fit:
        """Return the best fit reached from the iteration's answer, from the plain SVD and from the given kernels."""
        weights = 2 * self._structure.multiplicity
        rough = run(self._structure, "identity", self._rank, self._data, weights=weights, tol=1e-6, max_iter=40)
        generator = rough["generator"].values
        kernels = [self._weakest(generator), self._weakest(np.where(self._known, self._data, generator)), *starts]
        # A loose tolerance is enough to tell the basins apart.
        best = min((self._refine(kernel, 1e-5, 40) for kernel in kernels), key=lambda fit: fit.misfit)
        return self._refine(best.kernel, 1e-14, _STEPS)

    def doubt(self, fit: Fit) -> str:
        """Say why ``fit`` is not proved the global optimum, or return '' if it is."""
        if not self._known.all():
            return "with missing samples the problem is not convex"
        weight = self._structure.multiplicity.max()  # which makes the problem convex
        dual = self.matrix(fit.generator) + weight * np.outer(fit.kernel.conj(), fit.multipliers)
        start = (fit.generator, dual)
        proof = run(self._structure, "identity", self._rank, self._data, weights=weight, start=start, max_iter=30)
        return doubt(proof, fit.generator)

    def undetermined(self, fit: Fit) -> Array:
        """Return a mask of the missing cells that the kernel and the known cells leave free."""
        pull = np.where(self._known, 0, _GAP_WEIGHT * np.random.default_rng(0).uniform(1, 2, self._known.size))
        moved = fit.factors.solve(np.append(pull, np.zeros_like(fit.multipliers)))[: pull.size]
        return (np.abs(moved) > 1e-6) & ~self._known

    def _weakest(self, generator: Array) -> Array:
        left = np.linalg.svd(self.matrix(generator) / self._scales[:, None], full_matrices=False)[0]
        return left[:, -1].conj() / self._scales

    def _project(self, kernel: Array) -> Fit:
        kernel = (kernel / np.linalg.norm(kernel)).astype(self._data.dtype)
        size, count = self._data.size, self._cells.shape[1]
        cells, entries = self._cells[self._rows, self._columns], kernel[self._rows]
        constraints, every = size + self._columns, np.arange(size + count)
        # The tiny negative block keeps the system regular if constraints repeat each other.
        values = np.concatenate([self._weights, np.full(count, -1e-20), entries, entries.conj()])
        places = np.concatenate([every, constraints, cells]), np.concatenate([every, cells, constraints])
        factors = splu(sparse.csc_array((values, places)))
        solution = factors.solve(np.append(self._target, np.zeros(count)))
        misfit = float(self._weights @ np.abs(solution[:size] - self._target) ** 2)
        return Fit(kernel, solution[:size], solution[size:], misfit, factors)

    def _refine(self, kernel: Array, tol: float, steps: int) -> Fit:
        fit, damping = self._project(kernel), 1e-4
        size, root = self._data.size, np.sqrt(self._weights)
        rounding = 1e-14 * np.linalg.norm(self._target)
        for _ in range(steps):
            balanced = fit.kernel * self._scales
            tangents = linalg.null_space(balanced.conj()[None]) / self._scales[:, None]
            forcing = np.vstack([np.zeros((size, self._rank)), -self.matrix(fit.generator).T @ tangents])
            jacobian = root[:, None] * fit.factors.solve(forcing)[:size]
            left, values, right = np.linalg.svd(jacobian, full_matrices=False)
            pull = np.where(values > 1e-13 * values[0], left.conj().T @ (root * (self._target - fit.generator)), 0)
            gain = float(np.linalg.norm(pull))
            if gain**2 <= tol * fit.misfit or gain <= rounding:
                return fit._replace(converged=True)
            while True:
                step = right.conj().T @ (pull * values / (values**2 + damping * values[0] ** 2))
                trial = self._project(fit.kernel + tangents @ step)
                if trial.misfit < fit.misfit:
                    break
                if damping > 1e3:  # rounding hides any further descent
                    return fit._replace(converged=bool(gain**2 <= 1e-7 * fit.misfit or gain <= 1e4 * rounding))
                damping = max(10 * damping, 0.01 * (values[-1] / values[0]) ** 2)
            fit, damping = trial, max(damping / 10, 1e-28)
        return fit
