"""What the samples of one series say of its terms at every cell, observed or not.

The error of an estimate has two parts: its posterior variance at the likeliest parameters, and the change that the
errors of those parameters make in it. The second is measured by moving them one standard error along each principal
axis of their covariance.
"""

import contextlib

import numpy as np

from lrframe.noise.process.covariance import Covariance
from lrframe.noise.process.model import GAIN, SIZE, Model, Series
from lrframe.support.linear import Array, power


class Posterior:
    """That of the series in this ``row``. The model's parameters have the covariance ``doubt``, or None if exact."""

    def __init__(self, model: Model, series: Series, row: int = 0, doubt: Array | None = None) -> None:
        self.model, self.series, self.row, self.doubt = model, series, row, doubt
        self.parameters = model.parameters[row]
        self.waves = model.waves(self.parameters, series.times)
        self.covariance = model.covariance(self.parameters, series, self.waves)
        self.white, self.forces, self.coefficients = self._conditioned(self.covariance)

    @property
    def noise(self) -> float:
        """The white noise's variance in a sample of weight one."""
        return float(np.exp(self.parameters[SIZE])) * self.series.parts

    def _conditioned(self, covariance: Covariance) -> tuple[Array, Array, Array]:
        """The innovations, K⁻¹y, and the means ``(n, J)`` of the coefficients."""
        white = covariance.whiten(self.series.rows[self.row])
        forces = covariance.forces(white)
        return white, forces, covariance.spread(forces)[0, :: self.series.parts].copy()

    def _summed(self, waves: Array, coefficients: Array, groups: Array) -> Array:
        return groups @ ((waves if self.model.parts == 2 else waves.real) * coefficients).T

    def means(self, groups: Array) -> Array:
        """The estimates ``(G, n)`` of the sums of the coefficients' terms that the ``groups (G, J)`` mark."""
        return self._summed(self.waves, self.coefficients, groups)

    def fundamentals(self, groups: Array) -> Array:
        """The analytic signals ``(G, n)`` of the first harmonics in those sums."""
        waves = np.where(self.model.orders == 1, self.waves, 0)
        for k, term in enumerate(self.model.terms):
            if term.kind == GAIN:
                turns, amplitude = term.pattern[0]
                waves[:, self.model.owners == k] = amplitude * np.exp(1j * turns * self.series.times)[:, None]
        return groups @ (waves * self.coefficients).T

    def amplitudes(self, k: int) -> Array:
        """The complex amplitudes ``(n, H)`` of the harmonics of the cycle that is term k."""
        return np.ascontiguousarray(self.coefficients[:, self.model.owners == k]).view(complex)

    def variances(self, groups: Array) -> Array:
        """The expected squared errors ``(G, n)`` of those estimates."""
        found = np.concatenate([self.covariance.posterior_variances(group[None]) for group in groups])
        squares, means = found.reshape(len(groups), -1, self.model.parts).sum(2), self.means(groups)
        for move in self._moves:
            moved = self.parameters + move
            waves = self.model.waves(moved, self.series.times)
            with contextlib.suppress(np.linalg.LinAlgError):  # the move has left the noise too faint for the digits
                coefficients = self._conditioned(self.model.covariance(moved, self.series, waves))[2]
                squares += power(self._summed(waves, coefficients, groups) - means)
        return squares

    @property
    def _moves(self) -> Array:
        """One standard error along each principal axis, with the parameters measured in strides."""
        if self.doubt is None:
            return np.zeros((0, len(self.parameters)))
        strides = self.model.limits.stride
        levels, vectors = np.linalg.eigh(self.doubt / strides / strides[:, None])
        vectors *= np.sign(vectors[np.abs(vectors).argmax(0), np.arange(len(vectors))])
        return (vectors * np.sqrt(levels.clip(0))).T[levels > 0] * strides

    def left_out(self) -> Array:
        """Each observed sample less what the others predict."""
        known = self.covariance.weights > 0
        return (self.forces[known] / self.covariance.slopes().diagonal[known]).view(self.series.values.dtype)
