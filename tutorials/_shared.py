"""Signals and yardsticks for the pages that repeat the paper's experiments.

The paper is Andersson and Carlsson, "Fixed-point algorithms for frequency estimation and structured low rank
approximation". Frequencies are in cycles per unit.
"""

import os

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.linalg import hankel
from scipy.optimize import linear_sum_assignment

import lrframe as lr

# Table 1 of the paper, on its 257 nodes.
X = np.linspace(-0.5, 0.5, 257)
FREQUENCIES = np.array([-23.141, -3.1416, 2.7183, 31.006])
COEFFICIENTS = np.array([1, 0.62348 + 0.78183j, -0.22252 + 0.97493j, -0.90097 + 0.43388j])
SIGNAL = np.exp(2j * np.pi * np.outer(X, FREQUENCIES)) @ COEFFICIENTS

# How often each sample appears in the 129 x 129 Hankel matrix.
MULTIPLICITY = np.minimum(np.arange(1, 258), np.arange(257, 0, -1))

# Table 2 of the paper, and the frequencies that it estimated.
PLANE_FREQUENCIES = np.column_stack(
    [
        [-50.0, -42.5903, -35.1806, -20.3613, -6.67724, 4.98657, 9.27734, 19.4458, 36.6455, 47.9858],
        [-50.0, 12.8766, 40.7788, -2.72062, -34.2402, -42.4351, 18.0841, -9.77757, -27.3052, 33.6813],
    ]
)
PLANE_ESTIMATES = np.column_stack(
    [
        [-50.0031, -42.5882, -35.1817, -20.3618, -6.67772, 4.98607, 9.27612, 19.4469, 36.6436, 47.9836],
        [-49.9989, 12.8765, 40.7763, -2.72020, -34.2389, -42.4358, 18.0857, -9.77517, -27.3033, 33.6802],
    ]
)

BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"


def repeats(default):
    """The number of Monte Carlo runs: the environment variable LRFRAME_REPEATS, or else the default."""
    return int(os.environ.get("LRFRAME_REPEATS") or default)


def rms(values, axis=None):
    """The root mean square of real or complex values."""
    return np.sqrt(np.mean(np.abs(np.asarray(values)) ** 2, axis=axis))


def noise_level(signal, snr):
    """The standard deviation of noise whose power is ``snr`` decibels below the signal's."""
    return rms(signal) * 10 ** (-snr / 20)


def noise(rng, level, *shape):
    """Circular white Gaussian noise with a mean square of ``level**2``."""
    return level * (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def noisy_runs(rng, snr, runs):
    """Noisy copies of the signal of Table 1, with dimensions ``run`` and ``x``."""
    values = SIGNAL + noise(rng, noise_level(SIGNAL, snr), runs, X.size)
    return xr.DataArray(values, dims=("run", "x"), coords={"x": X})


def hankel_matrix(samples):
    """The square Hankel matrix of an odd number of samples."""
    middle = len(samples) // 2
    return hankel(samples[: middle + 1], samples[middle:])


def esprit(samples, rank):
    """The complex frequencies ζ of exp(2πiζx) by least-squares ESPRIT, from a dense SVD of samples on `X`."""
    basis = np.linalg.svd(hankel_matrix(samples))[0][:, :rank]
    shift = np.linalg.lstsq(basis[:-1], basis[1:], rcond=None)[0]
    return np.log(np.linalg.eigvals(shift)) / (2j * np.pi * (X[1] - X[0]))


def waves(points, frequencies):
    """The matrix exp(2πi ζ·x), with a row for each point and a column for each frequency, in any dimension."""
    return np.exp(2j * np.pi * points.reshape(len(points), -1) @ frequencies.reshape(len(frequencies), -1).T)


def cramer_rao(points, frequencies, coefficients, level):
    """The least standard deviation of an unbiased estimate of each frequency, with the damping unknown too.

    The model is holomorphic in its complex parameters, so their covariance is at least ``level**2 (J* J)⁻¹``, and
    half of each variance falls on the real part.
    """
    basis = waves(points, frequencies)
    slopes = [2j * np.pi * axis[:, None] * basis * coefficients for axis in points.reshape(len(points), -1).T]
    jacobian = np.hstack([basis, *slopes])
    variance = np.linalg.inv(jacobian.conj().T @ jacobian).diagonal().real[len(frequencies) :]
    return level * np.sqrt(variance / 2).reshape(len(slopes), -1).T.reshape(frequencies.shape)


def matched(estimates, truth):
    """The estimated frequencies in the order of the true ones, paired for the least squared distance."""
    estimates = np.asarray(estimates)
    distance = (truth.reshape(len(truth), 1, -1) - estimates.reshape(1, len(estimates), -1)) ** 2
    return estimates[linear_sum_assignment(distance.sum(axis=-1))[1]]


def curve(size=20_000):
    """Points along a Lissajous curve that spans the square [-1/2, 1/2]²."""
    s = np.arange(size) / size
    return np.column_stack([np.sin(10 * np.pi * s + 0.4), np.sin(12 * np.pi * s)]) / 2


class CurveExperiment:
    """Noisy ``data`` at ``points`` along `curve`: modes of these frequencies, with unit amplitude and random phase."""

    def __init__(self, frequencies: ArrayLike, snr: float) -> None:
        rng = np.random.default_rng(0)
        self.points, self.frequencies = curve(), np.asarray(frequencies)
        self.coefficients = np.exp(2j * np.pi * rng.random(len(self.frequencies)))
        self.clean = waves(self.points, self.frequencies) @ self.coefficients
        self.level = noise_level(self.clean, snr)
        self.data = self.clean + noise(rng, self.level, self.clean.size)

    def print_frequencies(self, result: xr.Dataset) -> None:
        """Print a fit's frequencies beside the true ones, and their error beside its bound."""
        found = matched(result.frequency, self.frequencies)
        for true, estimate in zip(self.frequencies, found, strict=True):
            print(f"true {true[0]:8.4f} {true[1]:8.4f}   found {estimate[0]:8.4f} {estimate[1]:8.4f}")
        bound = cramer_rao(self.points, self.frequencies, self.coefficients, self.level)
        print(f"RMS frequency error {rms(found - self.frequencies):.4f}, Cramér-Rao bound {rms(bound):.4f}")

    def print_agreement(self, iterated: xr.Dataset, result: xr.Dataset) -> None:
        """Print how far the fixed-point iteration's frequencies are from those of the default method."""
        difference = np.abs(matched(iterated.frequency, result.frequency.values) - result.frequency.values).max()
        print(f"{iterated.iterations.item()} steps, frequencies within {difference:.0e} of the default method's")

    def show_reconstruction(self, result: xr.Dataset, size: int = 401) -> None:
        """Print and draw a fit's error along the curve, and that of its prediction over [-1/2, 1/2]²."""
        line = np.linspace(-0.5, 0.5, size)
        square = np.stack(np.meshgrid(line, line), axis=-1)
        truth = (waves(square.reshape(-1, 2), self.frequencies) @ self.coefficients).reshape(size, size)
        estimate = lr.predict(result, x=square.reshape(-1, 2)).values.reshape(size, size)
        print(f"RMS error along the curve: {rms(result.fitted - self.clean) / self.level:.1%} of the noise")
        print(f"RMS error over the square: {rms(estimate - truth) / rms(truth):.1%} of the function")
        plot_curve_experiment(self.points, self.clean, self.data, result.fitted.values, truth, estimate)
        plt.show()


def plot_curve_experiment(points, clean, data, fitted, truth, estimate):
    """Draw the real parts of a fit along a curve, and of the function over the square."""
    figure, axes = plt.subplot_mosaic("abb;cde", figsize=(11, 7), layout="constrained")
    limit = np.abs(truth.real).max()
    dots = axes["a"].scatter(*points.T, c=data.real, s=2, linewidths=0, cmap="RdBu_r", vmin=-limit, vmax=limit)
    axes["a"].set(title="Noisy samples", xlim=(-0.52, 0.52), ylim=(-0.52, 0.52), aspect="equal")
    figure.colorbar(dots, shrink=0.75)

    shown = slice(400)
    axes["b"].plot((data - clean).real[shown], color=RED, linewidth=0.6, alpha=0.6, label="noise")
    axes["b"].plot(clean.real[shown], color="black", linewidth=1, label="true signal")
    axes["b"].plot((fitted - clean).real[shown], color=BLUE, linewidth=2, label="error of the fit")
    axes["b"].set(title=f"The first {shown.stop} of {len(points):,} samples", xlabel="sample", ylabel="real part")
    axes["b"].margins(x=0, y=0.18)
    axes["b"].legend(ncols=3, loc="upper center", frameon=False)

    error = estimate - truth
    panels = [
        ("c", "True function", truth, limit),
        ("d", "Reconstruction", estimate, limit),
        ("e", "Error, on its own scale", error, np.abs(error.real).max()),
    ]
    for key, title, values, top in panels:
        image = axes[key].imshow(
            values.real, origin="lower", extent=(-0.5, 0.5) * 2, cmap="RdBu_r", vmin=-top, vmax=top
        )
        axes[key].set_title(title)
        figure.colorbar(image, shrink=0.75)
    for key in "acde":
        axes[key].set(xlabel="$x_1$", ylabel="$x_2$", xticks=[-0.5, 0, 0.5], yticks=[-0.5, 0, 0.5])
