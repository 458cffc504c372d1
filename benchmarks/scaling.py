"""Time and memory on a large 2-D grid and on many uneven points, against a tenth of the data."""

import numpy as np

import lrframe as lr

from common import isolated, row, timed
from signals import noisy


def fit_grid(side):
    rng = np.random.default_rng(0)
    frequencies, t = rng.uniform(-0.45, 0.45, (2, 10)), np.arange(side)[:, None]
    data = noisy(np.exp(2j * np.pi * t * frequencies[0]) @ np.exp(2j * np.pi * t * frequencies[1]).T, 10, rng)
    seconds, ds = timed(lambda: lr.fit(data, 10), 8)
    return seconds, np.abs(np.sort(ds.frequency[:, 0]) - np.sort(frequencies[0])).max() * side


def fit_points(size):
    rng = np.random.default_rng(0)
    x, frequencies = rng.uniform(0, size, size), np.array([-0.8, -0.1, 0.23, 0.4])
    data = noisy(sum(np.exp(2j * np.pi * f * x) for f in frequencies), 10, rng)
    seconds, ds = timed(lambda: lr.fit(data, 4, x=x), 8)
    return seconds, np.abs(np.sort(ds.frequency) - frequencies).max() * size


if __name__ == "__main__":
    for name, function, large, small in [
        ("512 x 512 grid", fit_grid, 512, 162),
        ("10^6 points", fit_points, 10**6, 10**5),
    ]:
        (seconds, error), peak = isolated(function, large)
        (tenth, _), _ = isolated(function, small)
        row(f"{name}: peak GB ({seconds:.2f} s, error {error:.0e} cycles)", f"{peak:.2f}", "< 2")
        row(f"{name}: time / time for a tenth", f"{seconds / tenth:.1f}", "<= 15")
