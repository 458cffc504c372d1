"""The covariance of a regression whose coefficients wander, with all its algebra in linear time.

    y(t) = Σ_j h_j(t) z_j(t) + white noise,     cov(z_j(s), z_j(t)) = a_j exp(−c_j |t − s|)

The columns h_j are known, and the coefficients z_j are independent Ornstein-Uhlenbeck processes. Every operation on the
covariance K of the rows costs at most O(mJ²), at any times. Two variances may have opposite signs, as long as their sum
is a covariance.
"""

from typing import NamedTuple

import numpy as np

from lrframe.noise.process import recursions
from lrframe.support.linear import Array


class Slopes(NamedTuple):
    """The derivatives of log det K."""

    diagonal: Array  # (m,): in the variance of each row's noise, which is the diagonal of K⁻¹
    columns: Array  # (m, J): in h_j(t)
    rates: Array  # (J,): in c_j


class Covariance:
    """K for rows in order of time, whose white noise has the precisions ``weights``. Zero leaves a row unobserved.

    Rounding may raise ``numpy.linalg.LinAlgError``.
    """

    def __init__(self, times: Array, columns: Array, variances: Array, rates: Array, weights: Array) -> None:
        self.times, self.columns, self.variances, self.rates, self.weights = times, columns, variances, rates, weights
        self._decays = np.zeros(columns.shape)  # nothing is left from before the first row
        np.exp((times[:-1] - times[1:])[:, None] * rates, out=self._decays[1:])
        self.precisions, self._responses, _ = self._forward(np.zeros((0, *columns.shape)))
        if not (self.precisions >= 0).all():
            raise np.linalg.LinAlgError("The covariance is not positive definite.")
        self._gains = self._responses * self.precisions[:, None]

    def _forward(self, probes: Array) -> tuple[Array, Array, Array]:
        out = np.empty(len(self.times)), np.zeros(self.columns.shape), np.empty(probes.shape)
        recursions.forward(self._decays, self.columns, self.variances, self.weights, probes, out)
        return out

    def _backward(self, images: Array) -> tuple[Array, Array, Array]:
        out = np.empty(len(self.times)), np.empty(self.columns.shape), np.empty(images.shape[:2])
        recursions.backward(self._decays, self.columns, self._gains, self.precisions, images, out)
        return out

    @property
    def log_det(self) -> float:
        return -float(np.log(self.precisions[self.weights > 0]).sum())

    def whiten(self, values: Array) -> Array:
        """The innovations of ``values (m,)`` or ``(m, R)``, each over its standard deviation."""
        white = np.array(values, order="C")
        (recursions.innovate if white.ndim == 1 else recursions.innovate_each)(
            self._decays, self.columns, self._gains, white
        )
        return (white.T * np.sqrt(self.precisions)).T

    def forces(self, white: Array) -> Array:
        """K⁻¹y, from the whitened ``(m,)`` y. It is zero at the rows that are not observed."""
        forces = white * np.sqrt(self.precisions)
        recursions.resolve(self._decays, self.columns, self._gains, forces)
        return forces

    def spread(self, forces: Array) -> Array:
        """``(3, m, J)``: Σ_s cov(z_j(t), z_j(s)) h_j(s) f(s), and the same weighted by |t − s| and by t − s.

        For the forces K⁻¹y, the first is the posterior mean of the coefficients.
        """
        sums = np.zeros((3, *self.columns.shape))
        sums[0] = sources = self.columns * self.variances * forces[:, None]
        recursions.spread(self._decays, self.times, sources, sums)
        return sums

    def slopes(self) -> Slopes:
        """Σ_s cov(z_j(t), z_j(s)) h_j(s) (K⁻¹)_st is (DPh − Pg)_j, and its part from the later rows is −a_j g_j."""
        diagonal, pulls, _ = self._backward(np.zeros((0, *self.columns.shape)))
        whole = diagonal[:, None] * self._responses - self._forward(pulls[None])[2][0]
        earlier_less_later = whole + self.variances * (2 * pulls - diagonal[:, None] * self.columns)
        return Slopes(diagonal, 2 * whole, -2 * self.times @ (self.columns * earlier_less_later))

    def posterior_variances(self, groups: Array) -> Array:
        """Those ``(G, m)`` of Σ_j h_j z_j, over the coefficients that each of the ``groups (G, J)`` marks."""
        probes = self.columns * groups[:, None]
        images = self._forward(probes)[2]
        return (np.vecdot(probes, images) - self._backward(images)[2]).clip(0)
