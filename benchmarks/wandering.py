"""The time and memory of `decompose`, `forecast` and `ssa`. The comparisons need R, with Rssa and forecast.

python benchmarks/wandering.py [spectra | monthly | long]
"""

import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import lrframe as lr

from common import isolated, row, timed
from component_families import red
from forecasts import in_r

TASKS = {"decompose": lr.decompose, "forecast": partial(lr.forecast, horizon=24)}
# Rssa's kind, the shape, the window and the rank
SPECTRA = [("1d-ssa", (size, 1), (size + 1) // 2, rank) for size in (4097, 2**16, 2**20) for rank in (5, 20)][:-1]
SPECTRA += [("mssa", (4097, 4), 2049, 10), ("2d-ssa", (256, 256), 64, 10)]


def monthly_series(rng, size=480):
    """A trend, a season that grows, a cycle that wanders and red noise."""
    t = np.arange(size)
    season = (1 + t / size) * (np.cos(np.pi * t / 6 + rng.uniform(0, 7)) + 0.4 * np.cos(np.pi * t / 3))
    return 10 + 2 * t / size + season + np.cos(t / 4.4 + rng.normal(0, 0.05, size).cumsum()) + red(rng, size, 0.6, 0.5)


def spectra():
    print("kind, shape, rank                     Rssa, ms   ours/its   largest difference of components, of wcor")
    for kind, shape, window, rank in SPECTRA:
        rng, (rows, columns) = np.random.default_rng(0), np.indices(shape)
        data = 3 + np.cos(0.3 * rows + 0.2 * columns) + 0.5 * np.cos(0.07 * rows - columns) + rng.normal(0, 1, shape)
        with tempfile.TemporaryDirectory() as folder:
            data.tofile(given := Path(folder, "given"))
            arguments = [Path(__file__).with_name("spectra.R"), kind, given, *shape, window, rank, Path(folder, "out")]
            subprocess.run(["Rscript", *map(str, arguments)], check=True, capture_output=True)
            (its,), correlations, parts = np.split(np.fromfile(Path(folder, "out")), [1, 1 + rank**2])
        dims = {"dim": ["a", "b"]} if kind == "2d-ssa" else {"dim": "a", "shared": "b" if kind == "mssa" else None}
        labelled = xr.DataArray(data, dims=("a", "b")).squeeze()
        seconds, ds = timed(partial(lr.ssa, labelled, window, rank, range(rank), **dims))
        misses = [
            np.abs(own.values.ravel() - theirs).max()
            for own, theirs in ((ds.components, parts), (ds.w_correlation, correlations))
        ]
        print(
            f"{f'{kind}, {shape}, {rank}':<36}{its * 1e3:10.0f}{seconds / its:11.2f}{misses[0]:14.0e}{misses[1]:10.0e}"
        )


def monthly():
    rng = np.random.default_rng(0)
    batch = xr.DataArray([monthly_series(rng) for _ in range(40)], dims=("s", "t"))
    arima = np.mean([in_r("arima", own, 12, 24)[0] for own in batch.values[:5]])
    t = np.arange(480)
    steady = batch.copy(data=[10 + np.cos(np.pi * t / 6 + k) + red(rng, 480, 0.6, 0.5) for k in range(len(batch))])
    for name, task in TASKS.items():
        alone = np.mean([timed(partial(task, own), 0.5)[0] for own in batch.values[:5]])
        row(
            f"{name} of 480 months, {alone * 1e3:.0f} ms, over auto.arima, {arima:.1f} s",
            f"{alone / arima:.3f}",
            "< 0.1",
        )
        for kind, own in (("wandering", batch), ("steady", steady)):
            seconds, fit = (timed(partial(call, own, dim="t"))[0] for call in (task, lr.fit))
            label = f"{name} of a {kind} batch, {seconds / len(own) * 1e3:.0f} ms each, over fit"
            row(label, f"{seconds / fit:.1f}", "< 30")


def _timed_alone(name, size):
    warnings.simplefilter("ignore", lr.FitWarning)
    TASKS[name](monthly_series(np.random.default_rng(1), 100))
    data, start = monthly_series(np.random.default_rng(0), size), time.perf_counter()
    TASKS[name](data)
    return time.perf_counter() - start


def long():
    for name in TASKS:
        last = None
        for size in (10**3, 10**4, 10**5, 10**6):
            seconds, peak = isolated(_timed_alone, name, size)
            label = f"{name} of {size:,}: {seconds:.2f} s, peak {peak:.2f} GB; over a tenth"
            row(label, f"{seconds / last:.1f}" if last else "", "< 15, and 1 GB")
            last = seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore", lr.FitWarning)
    for part in sys.argv[1:] or ("spectra", "monthly", "long"):
        {"spectra": spectra, "monthly": monthly, "long": long}[part]()
