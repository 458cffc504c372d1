"""The directions of sources, from the covariance of a uniform line array."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import optimize

import lrframe as lr
from lrframe_structures.checks import Array, as_count, as_numbers
from lrframe_structures.engine import doubt, report, run
from lrframe_structures.toeplitz import HermitianToeplitz

_SPREAD = 1e-4  # the least eigenvalue ratio that is whitened: the structure's Gram matrix has its square


def find_directions(covariance: ArrayLike, sources: int, *, spacing: float = 0.5) -> xr.Dataset:
    """Fit uncorrelated sources and white noise to the covariance matrix of a uniform line array.

    A source at angle θ reaches sensor k with the factor exp(2πi·spacing·k·sin θ). The model is a Hermitian Toeplitz
    matrix of rank ``sources`` plus a multiple of the identity, fitted by least squares after whitening.

    Parameters
    ----------
    covariance : array_like, shape (sensors, sensors)
        The mean of x·x* over snapshots x, as from `numpy.cov`.
    sources : int
        Fewer than the sensors.
    spacing : float
        The distance between sensors, in wavelengths. Above 0.5 directions alias, and the one nearest broadside
        is returned.

    Returns
    -------
    xarray.Dataset
        ``angle`` (ascending, in degrees from broadside; NaN if no direction gives the phase found) and ``power`` of
        each source; ``noise_power``; the model ``fitted``; ``converged``; and ``certified``, true if no such matrix
        fits better under this whitening and above this noise floor. If it is false,
        the attribute ``reason`` says why.

    Warns
    -----
    lrframe.ConvergenceWarning
        If the refinement did not converge.

    Examples
    --------
    >>> import numpy as np
    >>> wave = np.exp(1j * np.pi * np.arange(6) * np.sin(np.radians(20)))
    >>> result = find_directions(np.outer(wave, wave.conj()) + 0.5 * np.eye(6), sources=1)
    >>> result.angle.values.round(6), round(float(result.noise_power), 6)
    (array([20.]), 0.5)
    """
    matrix, sources = as_numbers(covariance, "covariance", 2), as_count(sources, "sources")
    unit = np.abs(matrix).max()
    matrix = matrix / unit
    if matrix.shape[0] != matrix.shape[1] or np.abs(matrix - matrix.conj().T).max() > 1e-5:
        raise ValueError("covariance must be square and Hermitian. For snapshots x in columns, pass numpy.cov(x).")
    if sources >= len(matrix):
        raise ValueError(f"{len(matrix)} sensors can find at most {len(matrix) - 1} sources, got {sources}.")
    if not 0 < spacing < np.inf:
        raise ValueError(f"spacing must be a positive number of wavelengths, got {spacing}.")
    if np.trace(matrix).real <= 0:
        raise ValueError("covariance must have a positive diagonal: it holds the power at each sensor.")

    problem, fit = _search((matrix + matrix.conj().T) / 2, sources)
    signal = _model(fit.phases, fit.powers, 0.0, len(matrix))
    start = np.append(signal[:, 0].real, signal[1:, 0].imag)
    reason = doubt(problem.iterate(fit.floor, start=start, max_iter=150), problem.whiten(signal))

    sines = np.angle(np.exp(1j * fit.phases)) / (2 * np.pi * spacing)
    order, visible = np.argsort(sines), np.abs(sines) <= 1 + 1e-9
    if not visible.all():
        reason = "a phase step fits no direction at this spacing"
    if fit.powers.min() <= 1e-12 * fit.powers.max():
        reason = "a source has no power, so its angle means nothing: try fewer sources"
    angles = np.degrees(np.arcsin(np.where(visible, np.clip(sines, -1, 1), np.nan)))
    variables = {
        "angle": ("source", angles[order], {"units": "degree"}),
        "power": ("source", fit.powers[order] * unit),
        "noise_power": fit.floor * unit,
        "fitted": (("matrix_row", "matrix_column"), (signal + fit.floor * np.eye(len(matrix))) * unit),
    }
    return report(xr.Dataset(variables), fit.converged, reason)


class _Fit(NamedTuple):
    phases: Array
    powers: Array
    floor: float
    converged: bool


def _model(phases: Array, powers: Array, floor: float, size: int) -> Array:
    waves = np.exp(1j * np.outer(np.arange(size), phases))
    return (waves * powers) @ waves.conj().T + floor * np.eye(size)


def _search(matrix: Array, sources: int) -> tuple["_Problem", _Fit]:
    """Refine three starts, and return the likeliest fit with the whitening that it was made under.

    Whitening by the data favours noise when snapshots are few, so it only gives starts. Whitening by the model makes
    each refinement a step towards the maximum of the Gaussian likelihood.
    """
    size = len(matrix)
    first = _Problem(matrix, sources, matrix)
    rough = first.toeplitz @ first.iterate(first.floor, tol=1e-6, max_iter=40)["generator"].values
    loading = 1e-12 * np.eye(size)

    def improve(phases: Array, model: Array) -> tuple[_Problem, _Fit, Array]:
        problem = _Problem(matrix, sources, model)
        fit = problem.refine(phases)
        return problem, fit, _model(fit.phases, fit.powers, fit.floor, size)

    def surprise(model: Array) -> float:
        return np.linalg.slogdet(model + loading)[1] + np.trace(np.linalg.solve(model + loading, matrix + loading)).real

    trials = []
    for phases in _esprit(rough, sources), _esprit(matrix, sources), first.greedy():
        unmix = np.linalg.pinv(first.waves(phases), rtol=1e-4)
        powers = np.abs(np.diag(unmix @ matrix @ unmix.conj().T))
        trials.append(improve(phases, _model(phases, powers, first.floor, size)))
    _, fit, model = min(trials, key=lambda trial: surprise(trial[2]))
    return improve(fit.phases, model)[:2]


class _Whitened(lr.Structure):
    """W·T·W for Hermitian Toeplitz T. It has the rank of T, and sampling errors of equal size in every entry."""

    def __init__(self, toeplitz: HermitianToeplitz, whitener: Array) -> None:
        super().__init__(dtype=np.complex128, dims=toeplitz.dims, dimsd=toeplitz.dimsd, clinear=False)
        self._toeplitz, self._whitener = toeplitz, whitener

    def _matvec(self, x: Array) -> Array:
        return (self._whitener @ self._toeplitz.matvec(x).reshape(self.dimsd) @ self._whitener).ravel()

    def _rmatvec(self, x: Array) -> Array:
        return self._toeplitz.rmatvec((self._whitener @ x.reshape(self.dimsd) @ self._whitener).ravel())


class _Problem:
    """The misfit whitened by ``reference``, as a function of each source's phase step between sensors."""

    def __init__(self, matrix: Array, sources: int, reference: Array) -> None:
        self._matrix, self._sources, self._sensors = matrix, sources, np.arange(len(matrix))
        values, vectors = np.linalg.eigh(reference)
        self.floor = max(float(values[:-sources].mean()), 0.0)
        values[:-sources] = self.floor
        self._whitener = (vectors / np.sqrt(np.maximum(values, _SPREAD * values[-1]))) @ vectors.conj().T
        self._identity = np.eye(len(matrix), dtype=complex)
        self._target, self._noise = (self.whiten(m).astype(complex).ravel() for m in (matrix, self._identity))
        self.toeplitz = HermitianToeplitz(2 * len(matrix) - 1)

    def whiten(self, matrix: Array) -> Array:
        return self._whitener @ matrix @ self._whitener

    def waves(self, phases: Array) -> Array:
        return np.exp(1j * np.outer(self._sensors, phases))

    def iterate(self, floor: float, **controls: object) -> xr.Dataset:
        structure = _Whitened(self.toeplitz, self._whitener)
        data = self.whiten(self._matrix - floor * self._identity)
        return run(structure, structure, self._sources, data, weights=2, **controls)

    def greedy(self) -> Array:
        """Add one source at a time, where the residual most resembles one."""
        grid = np.linspace(-np.pi, np.pi, 16 * self._sensors.size, endpoint=False)
        waves = self._whitener @ self.waves(grid)
        phases = np.empty(0)
        for _ in range(self._sources):
            residual = self._project(phases)[1].view(complex).reshape(self._matrix.shape)
            match = np.sum(waves.conj() * (residual @ waves), axis=0).real / np.sum(np.abs(waves) ** 2, axis=0)
            phases = np.append(phases, grid[match.argmax()])
        return phases

    def refine(self, phases: Array) -> _Fit:
        best = optimize.least_squares(lambda x: self._project(x)[1], phases, ftol=1e-13, xtol=1e-13, gtol=1e-13)
        powers = self._project(best.x)[0]
        return _Fit(best.x, powers[:-1], powers[-1], bool(best.success))

    def _project(self, phases: Array) -> tuple[Array, Array]:
        """Return the best non-negative powers, that of the noise last, and the residual as a real vector."""
        waves = self._whitener @ self.waves(phases)
        basis = np.array([*(np.outer(wave, wave.conj()).ravel() for wave in waves.T), self._noise]).view(float).T
        powers = optimize.nnls(basis, self._target.view(float), maxiter=100 * basis.shape[1])[0]
        return powers, self._target.view(float) - basis @ powers


def _esprit(matrix: Array, sources: int) -> Array:
    basis = np.linalg.eigh(matrix)[1][:, -sources:]
    return np.angle(np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:])[0]))
