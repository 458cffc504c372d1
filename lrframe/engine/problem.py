"""A checked problem: minimise p(Λa) + Σ μ|Ga − f|² over generators a."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator, MatrixMult
from scipy import sparse

from lrframe.engine.curvature import Curvature, measure_curvature
from lrframe.engine.products import structure_map
from lrframe.engine.shifts import Shifts, find_shifts
from lrframe.engine.subspace import Subspace
from lrframe.protocols import Penalty
from lrframe.support.gradients import conjugate_gradients
from lrframe.support.linear import Array, LinearMap, Map, as_float, flat_real, noise, probe_diagonal

_ROUNDING = 1e-14  # of a curvature, which may be meant to equal the penalty's concavity


class Problem:
    """A structure Λ, a measurement G, a penalty p, data f and weights μ, checked against each other.

    The arguments are as for `lrframe.solve`, with the parts as objects.

    Attributes
    ----------
    unit : float
        A power of two near the size of the data. The engine divides by it, so that no square overflows.
    rank : int or None
        K, if the penalty is just the constraint rank ≤ K. The scale of the weights is then free.
    operator : LinearMap
        G, on flat arrays.
    observed : ndarray
        The flat data in multiples of ``unit``, with zeros where they are missing.
    target : ndarray
        G*μf, in multiples of ``unit``.
    diagonal : ndarray or None
        The diagonal of G*μG, or None if it is not diagonal.
    """

    def __init__(
        self,
        structure: LinearOperator,
        measurement: Any,
        penalty: Penalty,
        data: ArrayLike,
        weights: ArrayLike | None = None,
        q: float | None = None,
    ) -> None:
        self.data = checked_data(data)
        self.weights = _checked_weights(weights, self.data)
        self.structure = checked_structure(structure)
        self.measurement = checked_measurement(measurement)
        self.penalty = penalty
        self._check_sizes()
        price, limit = penalty.rank_problem() or (0.0, math.inf)
        self.rank = int(limit) if price == 0 and limit < math.inf else None

        lift, self.operator = structure_map(structure), LinearMap(self.measurement, "measurement")
        is_complex = lift.needs_complex or (
            lift.clinear and (self.operator.needs_complex or (self.operator.clinear and np.iscomplexobj(self.data)))
        )
        self.space = Subspace(lift, is_complex)
        self._weights = self.weights.ravel()
        observed = np.where(self._weights > 0, self.data.ravel(), 0)
        complex_range = self.operator.check_adjoint(is_complex)
        if not complex_range and np.any(observed.imag):
            raise ValueError(
                "The data are complex, but this structure and measurement give real values only. Pass the "
                "real part of the data, or use operators that are complex-linear."
            )

        self.unit = math.ldexp(1.0, math.frexp(np.abs(observed).max())[1] - 1)
        self.observed = observed / self.unit
        self.target = self.back(self.observed)
        direct = self.operator.is_identity
        self.diagonal = self._weights if direct else probe_diagonal(self._normal, self.space.size, is_complex)
        self._equations = int(np.count_nonzero(self._weights)) * (2 if complex_range else 1)
        if not self.balance > 0:
            raise ValueError("The measurement is zero at every observed sample, so the data say nothing.")
        if q is not None:
            self.q = _checked_q(q, self.curvature)

    @cached_property
    def q(self) -> float:
        return max(2.0, self.curvature.ceiling)

    @property
    def convex(self) -> bool:
        """Whether the objective is proved convex."""
        needed = self.penalty.concavity * (1 - _ROUNDING)
        if 2 * self.balance < needed:  # the mean is at hand, where the least may take a dense decomposition
            return False
        return bool(self.curvature.least >= needed)

    @cached_property
    def balance(self) -> float:
        """The misfit's mean curvature along structured matrices of unit norm."""
        if self.diagonal is not None and self.space.multiplicity is not None:
            return float(self.diagonal.sum() / self.space.multiplicity.sum())
        probe = noise(np.random.default_rng(5), self.space.size, self.space.is_complex)
        return float(flat_real(probe) @ flat_real(self.normal(probe))) / self.space.length(probe) ** 2

    @cached_property
    def energy(self) -> float:
        """The misfit of zero."""
        return float(np.vdot(self.observed, self._weights * self.observed).real)

    @cached_property
    def variation(self) -> float:
        """The misfit of the data's mean."""
        rest = self.observed - np.average(self.observed, weights=self._weights)
        return float(np.vdot(rest, self._weights * rest).real)

    @cached_property
    def shifts(self) -> Shifts | None:
        return find_shifts(self.structure)

    def _check_sizes(self) -> None:
        if not isinstance(self.penalty, Penalty):
            raise TypeError(f"penalty must be an instance of lrframe.Penalty, got {self.penalty!r}.")
        samples, size = self.measurement.shape
        if size != self.structure.shape[1]:
            raise ValueError(
                f"The measurement takes a generator of size {size}, but the structure takes one of size "
                f"{self.structure.shape[1]}. Build both for the same generator."
            )
        shape = tuple(self.measurement.dimsd)
        if samples != self.data.size or (min(len(shape), self.data.ndim) > 1 and shape != self.data.shape):
            raise ValueError(f"The measurement gives shape {shape}, but the data have shape {self.data.shape}.")
        _, rank = self.penalty.rank_problem() or (0.0, math.inf)
        if rank == math.inf:
            return
        if rank > min(self.structure.dimsd):
            raise ValueError(
                f"rank {rank} is more than a matrix of shape {tuple(self.structure.dimsd)} can have. Lower "
                "the rank, or use more samples or a squarer matrix."
            )
        observed, needed = np.count_nonzero(self.weights), min(2 * rank, size)
        if observed < needed:
            raise ValueError(
                f"{observed} observed samples cannot determine a matrix of rank {rank}: that takes at least "
                f"{needed}. Lower the rank."
            )

    @cached_property
    def curvature(self) -> Curvature:
        if self.diagonal is not None and self.space.multiplicity is not None:
            ratios = self.diagonal / self.space.multiplicity
            return Curvature.between(ratios.min(), ratios.max())
        if self.measurement is self.structure and np.ptp(self._weights) == 0:
            return Curvature.between(self._weights[0], self._weights[0])
        return measure_curvature(self.space, self.normal, singular=self._equations < self.space.real_size)

    def back(self, values: Array) -> Array:
        """Return G*μ times flat values."""
        return self.space.as_generator(self.operator.adjoint(self._weights * values))

    def _normal(self, generator: Array) -> Array:
        return self.back(self.operator.forward(generator))

    def normal(self, generator: Array) -> Array:
        """Return G*μGa, for a flat generator."""
        return self._normal(generator) if self.diagonal is None else self.diagonal * generator

    def preconditioner(self, weight: float) -> Map:
        """Return an inverse of G*μG + weight·Λ*Λ: exact where both are diagonal, and otherwise that of Λ*Λ."""
        if self.diagonal is None or self.space.multiplicity is None or weight <= 0:
            return self.space.solve
        return (1 / (self.diagonal + weight * self.space.multiplicity)).__mul__

    def ridge_fit(self, ridge: float, drop: float, steps: int) -> Array:
        """Return the flat generator that minimises the misfit plus ridge·‖Λa‖², by conjugate gradients."""

        def curvature(generator: Array) -> Array:
            return self.normal(generator) + ridge * self.space.gram(generator)

        return conjugate_gradients(curvature, self.target, self.preconditioner(ridge), drop, steps)[0]

    def measure(self, generator: Array) -> Array:
        """Return Ga, shaped like the data."""
        return self.operator.forward(generator.flatten()).reshape(self.data.shape)

    def residual(self, generator: Array) -> Array:
        """Return f − Ga as a flat array. Here and below a is flat, and all is in multiples of ``unit``."""
        return self.observed - self.operator.forward(generator)

    def misfit(self, generator: Array) -> float:
        """Return Σ μ|Ga − f|²."""
        residual = self.residual(generator)
        return float(np.vdot(residual, self._weights * residual).real)

    def force(self, generator: Array) -> Array:
        """Return G*μ(f − Ga)."""
        return self.target - self.normal(generator)

    def descent(self, generator: Array) -> Array:
        """Return (Λ*Λ)⁻¹G*μ(f − Ga)."""
        return self.space.solve(self.force(generator))


def checked_data(data: ArrayLike) -> Array:
    values = as_float(data, "The data")
    if values.size == 0 or values.ndim == 0:
        raise ValueError(f"The data are empty or a scalar (shape {values.shape}). Pass an array of samples.")
    if np.isinf(values).any():
        raise ValueError("The data hold infinite values. Replace them with NaN to treat them as missing.")
    if np.isnan(values).all():
        raise ValueError("The data are all NaN, so there is nothing to fit.")
    return values


def checked_structure(structure: Any) -> LinearOperator:
    if not isinstance(structure, LinearOperator):
        raise TypeError(f"structure must be an lrframe.Structure or a pylops operator, got {structure!r}.")
    if len(structure.dimsd) != 2:
        raise ValueError(f"A structure gives a matrix, so its dimsd must be (rows, columns), got {structure.dimsd}.")
    return structure


def checked_measurement(measurement: Any) -> LinearOperator:
    if isinstance(measurement, LinearOperator):
        return measurement
    if sparse.issparse(measurement):
        matrix = sparse.csr_array(measurement, dtype=np.result_type(measurement.dtype, float))
        entries = matrix.data
    elif np.ndim(measurement) == 2:
        matrix = entries = as_float(measurement, "The measurement")
    else:
        raise TypeError(f"measurement must be a pylops operator or a matrix, got {measurement!r}.")
    if not np.isfinite(entries).all():
        raise ValueError("The measurement must be finite, but it holds NaN or infinity.")
    return MatrixMult(matrix, dtype=matrix.dtype)


def _checked_weights(weights: ArrayLike | None, data: Array) -> Array:
    given = as_float(1.0 if weights is None else weights, "weights")
    if np.iscomplexobj(given):
        raise ValueError("weights must be real, got complex values.")
    try:
        given = np.broadcast_to(given, data.shape)
    except ValueError:
        raise ValueError(f"weights of shape {given.shape} do not match data of shape {data.shape}.") from None
    if np.any(given < 0):
        raise ValueError(f"weights must not be negative, got {np.nanmin(given)}. Use 0 to ignore a sample.")
    given = np.where(np.isnan(data), 0.0, given)
    if not np.isfinite(given).all():
        raise ValueError("weights must be finite at every observed sample. Use 0 to ignore a sample.")
    if not given.any():
        raise ValueError("The weights are zero at every observed sample, so there is nothing to fit.")
    return given


def check_q(q: float) -> float:
    if not 1 < q < math.inf:
        raise ValueError(f"q must be finite and greater than 1, got {q}. 2 works well.")
    return float(q)


def _checked_q(q: float, curvature: Curvature) -> float:
    if q < curvature.largest * (1 - 1e-9):
        raise ValueError(
            f"q = {q} is too small for these weights: the iteration needs q > 1 and q ≥ ‖√μ G Λ⁺‖². Use at "
            f"least {curvature.ceiling:.10g}, or leave q out."
        )
    return check_q(q)
