"""Ten modes in two variables at 5 dB, from 20,000 points along a curve: Table 2 of Andersson and Carlsson."""

import time

import numpy as np

import lrframe as lr
from lrframe.engine.fixed_point.iteration import iterate
from lrframe.engine.problem import Problem
from lrframe.measurements import Interpolation
from lrframe.penalties import FixedRank
from lrframe.structures import GeneralHankel

from common import row, timed
from signals import frequency_bound, noise_std, noisy

FREQUENCIES = np.column_stack(
    [
        [-50, -42.5903, -35.1806, -20.3613, -6.67724, 4.98657, 9.27734, 19.4458, 36.6455, 47.9858],
        [-50, 12.8766, 40.7788, -2.72062, -34.2402, -42.4351, 18.0841, -9.77757, -27.3052, 33.6813],
    ]
)
S = np.linspace(0, 1, 20_000)
CURVES = {
    "Lissajous": np.column_stack([np.sin(10 * np.pi * S + 0.4), np.sin(12 * np.pi * S)]) / 2,
    "spiral": np.column_stack([np.cos(6 * np.pi * S), np.sin(6 * np.pi * S)]) * S[:, None] / 2,
}


def draw(x, seed):
    """Noisy data with random phases, and the Cramér-Rao bound on each frequency."""
    rng = np.random.default_rng(seed)
    amplitudes = np.exp(2j * np.pi * rng.random(10))
    signal = np.exp(2j * np.pi * x @ FREQUENCIES.T) @ amplitudes
    return noisy(signal, 5, rng), frequency_bound(x, FREQUENCIES, amplitudes, noise_std(signal, 5))


def errors(ds):
    """From each true frequency to the nearest one found."""
    offsets = ds.frequency.values - FREQUENCIES[:, None]
    return offsets[np.arange(10), np.linalg.norm(offsets, axis=2).argmin(1)]


def plain_seconds(x, data):
    """The time of 200 plain steps, with a grid step of 1/128, 11 x 11 rows and 6-point interpolation."""
    points = (x + 0.5) * 128 + 5
    structure = GeneralHankel.from_points(points, 11, (139, 139))
    problem = Problem(structure, Interpolation(structure.domain, points, 6), FixedRank(10), data)
    return timed(lambda: iterate(problem, tol=0, max_iter=200, accelerate=False))[0]


def trial(x, runs, method):
    """The number of modes found in all runs, the RMS error over the RMS bound, and the median time."""
    found, bounds, seconds = [], [], []
    for seed in range(runs):
        data, bound = draw(x, seed)
        start = time.perf_counter()
        ds = lr.fit(data, 10, x=x, method=method)
        seconds.append(time.perf_counter() - start)
        found.append(errors(ds))
        bounds.append(bound)
    hits = int((np.abs(found).max(2) < 0.1).sum())
    return hits, np.linalg.norm(found) / np.linalg.norm(bounds), np.median(seconds)


if __name__ == "__main__":
    for name, x in CURVES.items():
        hits, ratio, seconds = trial(x, 10, "auto")
        row(f"{name}: RMS frequency error / bound ({hits} of 100 modes)", f"{ratio:.2f}", "<= 1.3")
        plain = plain_seconds(x, draw(x, 0)[0])
        row(f"{name}: fit ({seconds:.2f} s) / 200 plain steps ({plain:.1f} s)", f"{seconds / plain:.2f}", "<= 1")
    hits, ratio, seconds = trial(CURVES["Lissajous"], 5, "fixed_point")
    row(f"Lissajous, fixed_point: modes found ({seconds:.0f} s, error / bound {ratio:.2f})", hits, "50")
