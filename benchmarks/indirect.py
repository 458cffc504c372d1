"""``fit`` through a measurement: how often it finds the optimum, how well its errors cover, and what it costs.

Run ``python benchmarks/indirect.py [draws]``. Times are CPU times.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
import pylops
from scipy import optimize

import lrframe as lr

import common  # noqa: F401  (puts the tests' problems on the path)
import problems
from common import row

Z95 = 1.959964
DAYS = pd.date_range("2000-01-01", "2009-12-31")


def monthly_problem(seed):
    """Three tones in ten years of days, as pandas' monthly means with 2 % noise."""
    rng = np.random.default_rng([7, seed])
    frequencies = (np.sort(rng.uniform(0.03, 0.39, 3)) + 0.02 * np.arange(3)) / 30.44
    t = np.arange(len(DAYS))[:, None]
    waves = np.exp(-rng.uniform(0, 2 / len(t), 3) * t) * np.cos(2 * np.pi * (frequencies * t + rng.random(3)))
    truth = waves @ rng.uniform(0.4, 1, 3)
    clean = pd.Series(truth, DAYS).resample("MS").mean()
    data = clean + problems.NOISE * clean.std() * rng.standard_normal(len(clean))
    return data, {"measurement": "average", "grid": {"time": DAYS}}, clean.values, truth


def draw(kind, seed):
    """The data, the arguments of the fit, the data without noise, and the signal."""
    if kind == "average":
        return monthly_problem(seed)
    measurement, data, truth = problems.measured_problem(kind, seed)
    return data, {"measurement": measurement}, measurement.matvec(truth), truth


def true_frequencies(truth):
    """By ESPRIT on the signal without noise, where it is exact."""
    matrix = np.lib.stride_tricks.sliding_window_view(truth, len(truth) // 2)[:: len(truth) // 64].T
    basis = np.linalg.svd(matrix, full_matrices=False)[0][:, : problems.RANK]
    angles = np.angle(np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:])[0]))
    return np.sort(angles[angles > 0]) / (2 * np.pi)


def score(kind, seeds, rank):
    """The shares of fits as good as the truth, of covered frequencies and signal values, and of fits with caveats."""
    outcomes = []
    for seed in seeds:
        data, options, clean, truth = draw(kind, seed)
        result = lr.fit(data, rank, **options)
        errors = np.abs(true_frequencies(truth)[:, None] - result.frequency.values)
        true, found = optimize.linear_sum_assignment(errors)
        covered = np.count_nonzero(errors[true, found] <= Z95 * result.frequency_std.values[found]) / len(errors)
        band = lr.predict(result, band=0.95)
        inside = np.mean((band.lower.values <= truth) & (truth <= band.upper.values))
        outcomes.append((result.misfit <= np.sum((data - clean) ** 2), covered, inside, result.caveats != ""))
    return np.mean(outcomes, axis=0)


def cpu_time(function):
    times = []
    for _ in range(3):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def long_record(size=100_000):
    rng, t = np.random.default_rng(0), np.arange(size)[:, None]
    truth = (np.exp(-t / size) * np.cos(2 * np.pi * (np.array([0.05, 0.12, 0.21]) * t + rng.random(3)))) @ [1, 0.7, 0.5]
    bell = np.exp(-0.5 * (np.arange(-7, 8) / 2) ** 2)
    blur = pylops.signalprocessing.Convolve1D(size, bell / bell.sum(), offset=7)
    plain, blurred = (
        clean + problems.NOISE * clean.std() * rng.standard_normal(size) for clean in (truth, blur @ truth)
    )
    for rank in (problems.RANK, None):
        alone = cpu_time(lambda rank=rank: lr.fit(plain, rank))
        through = cpu_time(lambda rank=rank: lr.fit(blurred, rank, measurement=blur))
        label = f"{size:,} unknowns, rank {rank or 'automatic'}: {through:.2f} s, and plain {alone:.2f} s"
        row(label, f"{through / alone:.1f} times", "at most 10")


def main(draws=100):
    warnings.simplefilter("ignore", lr.FitWarning)
    for rank in (problems.RANK, None):
        for kind in (*problems.MEASUREMENTS, "average"):
            shares = " ".join(f"{share:4.0%}" for share in score(kind, range(draws), rank))
            row(f"{kind}, rank {rank or 'automatic'}: misfit, frequency, band, caveats", shares, "95 %, 92 to 98 %")
    long_record()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
