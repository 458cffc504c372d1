"""The likeliest parameters of a model, by Newton's method with the average information.

With α = K⁻¹y and K_i the derivative of the covariance in the parameter θ_i,

    deviance = log det K + yᵀα,    gradient_i = ∂_i log det K − αᵀK_i α,    curvature_ij ≈ (K_i α)ᵀ K⁻¹ (K_j α).

That curvature is the mean of the observed and the expected one, and needs no trace. Half of it is the information,
whose inverse gives the errors of the parameters. The steps keep within a trust region and the parameters' limits.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrframe.noise.process.model import SIZE, Limits, Model, Series, Term
from lrframe.support.linear import Array


class _Settings(NamedTuple):
    steps: int = 30  # at most; five to ten are usual
    negligible: float = 0.1  # a gain in deviance that is not worth a step, for each series
    few: int = 15  # parameters: with more, that gain grows with their number
    radius: float = 3.0  # of the trust region, in strides
    vague: float = 1.5  # strides: the error of a parameter of which the data say nothing
    hope: float = 4.0  # times the last gain, which further steps seldom exceed in all
    louder: float = 100.0  # the factor on the white noise of a start that rounding has made singular


_SETTINGS = _Settings()


class Fitted(NamedTuple):
    """Terms at their likeliest parameters."""

    terms: tuple[Term, ...]
    deviance: float
    innovations: Array  # (K, m), at the observed samples; complex for complex data
    forces: Array  # (K, m): K⁻¹y
    covariances: Array  # (K, P, P), of each series' parameters
    precisions: Array  # (K, m): the diagonal of K⁻¹

    def errors(self, k: int) -> Array:
        """The standard errors of the parameters of term k, in the first series."""
        first = sum(term.parameters.shape[1] for term in self.terms[:k])
        return np.sqrt(self.covariances[0].diagonal()[first : first + self.terms[k].parameters.shape[1]])


class _Point:
    """One series at one value of its parameters."""

    def __init__(self, model: Model, observed: Series, row: int, parameters: Array, waves: Array) -> None:
        self.model, self.waves = model, waves
        self.covariance = model.covariance(parameters, observed, waves)
        self.white = self.covariance.whiten(observed.rows[row])
        self.deviance = self.covariance.log_det + float(self.white @ self.white)

    def derivatives(self) -> tuple[Array, Array]:
        """The gradient and the curvature of the deviance."""
        model, covariance = self.model, self.covariance
        columns, turned = covariance.columns, model.as_rows(1j * self.waves)  # and their derivative in the phase
        to_rate = covariance.rates[:, None] * model.to_rate
        self.forces = covariance.forces(self.white)

        means, by_distance, by_lag = covariance.spread(self.forces)
        moves = (columns * means) @ model.to_variance - (columns * by_distance) @ to_rate  # K_i α
        moves += (turned * by_lag) @ model.to_turns
        moves[:, SIZE] = self.forces / covariance.weights

        slopes = covariance.slopes()
        self.precisions = slopes.diagonal
        of_log_det = np.vecdot(slopes.columns.T, columns.T) @ model.to_variance / 2 + slopes.rates @ to_rate
        of_log_det += covariance.times @ (slopes.columns * turned) @ model.to_turns
        of_log_det[SIZE] = (slopes.diagonal / covariance.weights).sum()

        white = covariance.whiten(moves)
        return of_log_det - self.forces @ moves, white.T @ white


class _Objective:
    """The deviance of all the series with the prior, as a function of one vector that holds shared parameters once."""

    def __init__(self, model: Model, observed: Series) -> None:
        self.model, self.observed = model, observed
        count, size = model.parameters.shape
        places = np.where(model.limits.is_shared, 0, size * np.arange(count)[:, None]) + np.arange(size)
        firsts, self.places = np.unique(places, return_inverse=True)
        self.places = self.places.reshape(count, size)
        self.limits = Limits(*(field[firsts % size] for field in model.limits))
        self.start = model.parameters.ravel()[firsts].clip(self.limits.low, self.limits.high)

    def at(self, vector: Array) -> tuple[float, list[_Point]]:
        each = vector[self.places]
        waves = self.model.waves(each[0], self.observed.times)
        try:
            points = [_Point(self.model, self.observed, row, own, waves) for row, own in enumerate(each)]
        except np.linalg.LinAlgError:
            return math.inf, []
        prior = vector @ (self.limits.precision * vector - self.limits.barrier)
        return sum(point.deviance for point in points) + prior, points

    def derivatives(self, vector: Array, points: list[_Point]) -> tuple[Array, Array]:
        gradient = 2 * self.limits.precision * vector - self.limits.barrier
        curvature = np.diag(2 * self.limits.precision)
        for places, point in zip(self.places, points, strict=True):
            own = point.derivatives()
            gradient[places] += own[0]
            curvature[places[:, None], places] += own[1]
        return gradient, curvature


def _step(vector: Array, gradient: Array, curvature: Array, limits: Limits, radius: float) -> Array:
    """Newton's step, damped until it lies within the radius. A parameter that would cross a limit stops there."""
    step, free = np.zeros(len(vector)), ~np.where(gradient > 0, vector <= limits.low, vector >= limits.high)
    dampings = np.abs(gradient * limits.stride).max() / radius * 0.25 ** np.arange(-1, 16)[:, None] + 1e-9
    while free.any():
        strides = limits.stride[free]
        levels, vectors = np.linalg.eigh(curvature[free][:, free] * strides * strides[:, None])
        pull = ((gradient + curvature[:, ~free] @ step[~free])[free] * strides) @ vectors
        trials = -(pull / (levels.clip(0) + dampings)) @ vectors.T
        step[free] = trials[max(np.count_nonzero(np.abs(trials).max(1) <= radius) - 1, 0)] * strides
        kept = step.clip(limits.low - vector, limits.high - vector)
        if (kept == step).all():
            break
        step, free = kept, free & (kept == step)
    return step


def _first_point(objective: _Objective) -> tuple[Array, float, list[_Point]]:
    vector, noises = objective.start.copy(), objective.places[:, 0]
    while not math.isfinite((found := objective.at(vector))[0]):
        if not (vector[noises] < objective.limits.high[noises]).all():
            raise np.linalg.LinAlgError("The covariance is not positive definite.")
        vector[noises] += math.log(_SETTINGS.louder)
    return vector, *found


def deviance_of(terms: Sequence[Term], series: Series) -> float:
    """That of the terms as they are."""
    objective = _Objective(Model(terms, series), series.observed)
    value, points = objective.at(objective.start)
    return sum(point.deviance for point in points) if points else value


def likeliest(terms: Sequence[Term], series: Series, goal: float = math.inf) -> Fitted:
    """The terms with their parameters refined. The search gives up early if the deviance cannot reach the ``goal``."""
    objective = _Objective(Model(terms, series), series.observed)
    limits, radius, gain = objective.limits, _SETTINGS.radius, math.inf
    vector, value, points = _first_point(objective)
    gradient, curvature = objective.derivatives(vector, points)
    for _ in range(_SETTINGS.steps):
        step = _step(vector, gradient, curvature, limits, radius)
        expected = -step @ (gradient + curvature @ step / 2)
        is_hopeless = sum(point.deviance for point in points) - _SETTINGS.hope * max(gain, expected) > goal
        if (
            expected < _SETTINGS.negligible * max(len(points), (len(vector) / _SETTINGS.few) ** 2 / len(points))
            or is_hopeless
        ):
            break
        reached = (vector + step).clip(limits.low, limits.high)
        new_value, new_points = objective.at(reached)
        length = np.abs(step / limits.stride).max()
        radius = min(2 * radius, _SETTINGS.radius) if value - new_value > expected / 4 else length / 2.5
        if new_value < value:
            gain, vector, value, points = value - new_value, reached, new_value, new_points
            gradient, curvature = objective.derivatives(vector, points)
    return _fitted(objective, vector, points, curvature)


def _fitted(objective: _Objective, vector: Array, points: list[_Point], curvature: Array) -> Fitted:
    limits, places, dtype = objective.limits, objective.places, objective.observed.values.dtype
    spreads = np.where(limits.low < limits.high, _SETTINGS.vague * limits.stride, 0)
    scaled = curvature / 2 * spreads * spreads[:, None] + np.eye(len(spreads))
    covariance = np.linalg.inv(scaled) * spreads * spreads[:, None]
    return Fitted(
        objective.model.with_parameters(vector[places]),
        sum(point.deviance for point in points),
        np.array([point.white for point in points]).view(dtype),
        np.array([point.forces for point in points]).view(dtype),
        covariance[places[:, :, None], places[:, None]],
        np.array([point.precisions[:: objective.observed.parts] for point in points]),
    )
