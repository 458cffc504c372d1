"""Monthly cubes, short series and long tides, beside another checkout of lrframe.

python benchmarks/monthly.py CHECKOUT [word ...]

Each checkout runs in a process of its own. They take turns, and the least time of each counts. The words select cases.
"""

import os
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

import lrframe as lr

from common import four_tones, row, timed

SERIES, MONTHS, ROUNDS = 300, 480, 3
YEAR = 8766
# Cycles an hour of 24 tidal constituents, from the long-period ones to the quarter-diurnal, and their sizes.
LINES = [0.0015122, 0.0028219, 0.0030501, 0.0359087, 0.0372185, 0.0387307, 0.0402686, 0.0415526, 0.0417807, 0.0432929]
LINES += [0.0448308, 0.0774871, 0.0776895, 0.0789992, 0.0792016, 0.0805114, 0.0820236, 0.0833333, 0.0835615, 0.1207671]
LINES += [0.1222921, 0.1595106, 0.1610228, 0.1638447]
SIZES = [2, 1, 2, 1, 3, 16, 1, 9, 30, 2, 1, 1, 2, 8, 2, 50, 1, 17, 5, 1, 1, 1, 2, 1]


def cube(missing=0.0):
    """A mean, one to three cycles and red noise."""
    rng, t = np.random.default_rng(0), np.arange(MONTHS)
    cycles, values = (
        rng.integers(1, 4, (SERIES, 1)),
        signal.lfilter([0.5], [1, -0.6], rng.standard_normal((SERIES, MONTHS))),
    )
    for k, (period, amplitude) in enumerate(((12, 3), (6, 1), (43, 0.8))):
        values += (cycles > k) * amplitude * np.cos(2 * np.pi * (t / period + rng.random((SERIES, 1))))
    return xr.DataArray(np.where(rng.random(values.shape) < missing, np.nan, 15 + values), dims=("cell", "time"))


def dated(data):
    return data.assign_coords(time=pd.date_range("1980", periods=MONTHS, freq="MS"))


KNOWN = {"rank": 0, "trend": 1, "frequencies": [1 / 12, 1 / 6], "dim": "time"}
CASES = {  # the call, the series in it, and the gain that is aimed at
    "fit, batch": (lambda: partial(lr.fit, cube(), dim="time"), SERIES, 10),
    "fit, batch, dates": (lambda: partial(lr.fit, dated(cube()), dim="time"), SERIES, 10),
    "fit, batch, 15 % gaps": (lambda: partial(lr.fit, cube(0.15), dim="time"), SERIES, 5),
    "fit, batch, known terms": (lambda: partial(lr.fit, cube(), **KNOWN), SERIES, 5),
    "fit, batch, known terms, 15 % gaps": (lambda: partial(lr.fit, cube(0.15), **KNOWN), SERIES, 5),
    "fill, batch, 15 % gaps": (lambda: partial(lr.fill, cube(0.15), dim="time"), SERIES, 3),
    "denoise, batch": (lambda: partial(lr.denoise, cube(), dim="time"), SERIES, 3),
    "fit, 257 samples": (lambda: partial(lr.fit, four_tones(257)), 1, 3),
    "fit, 257 samples, rank given": (lambda: partial(lr.fit, four_tones(257), 4), 1, 2),
}


def serve():
    """Time each case that is named on a line of the input."""
    for name in sys.stdin:
        make, count, _ = CASES[name.strip()]
        print(timed(make(), 1.0)[0] / count, flush=True)


def compare(checkout, names):
    command, pipes = [sys.executable, __file__, "--serve"], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    folders = (Path(checkout).resolve(), Path(__file__).parents[1])
    workers = [
        subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(own)}, text=True, **pipes) for own in folders
    ]

    def seconds(worker, name):
        print(name, file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    for name in names:
        theirs, ours = np.min([[seconds(worker, name) for worker in workers] for _ in range(ROUNDS)], 0)
        row(f"{name}: {theirs * 1e3:.3g} ms, now {ours * 1e3:.3g} ms", f"{theirs / ours:.1f}", f"> {CASES[name][2]}")
    for worker in workers:
        worker.communicate()


def tide(years):
    rng, t = np.random.default_rng(0), np.arange(years * YEAR)
    lines = sum(size * np.cos(2 * np.pi * (f * t + rng.random())) for f, size in zip(LINES, SIZES, strict=True))
    return 140 + lines + signal.lfilter([0.5], [1, -0.98], rng.standard_normal(len(t))) + rng.standard_normal(len(t))


def tide_calls(years):
    level = tide(years)
    gappy, hours = np.where(np.random.default_rng(1).random(len(level)) < 0.04, np.nan, level), np.arange(len(level))
    means = xr.DataArray(level.reshape(-1, 2).mean(1), coords={"time": hours[::2] + 0.5})
    return {
        "plain": partial(lr.fit, level),
        "band, 4 % gaps": partial(lr.fit, gappy, fmin=0.075, fmax=0.087),
        "harmonics=3": partial(lr.fit, level, harmonics=3),
        "means of two hours": partial(lr.fit, means, measurement="average", grid={"time": hours}),
    }


def tides():
    one, ten = ({name: timed(call, 5.0)[0] for name, call in tide_calls(years).items()} for years in (1, 10))
    for name, seconds in ten.items():
        row(f"tide, {name}: ten years, {seconds:.2f} s, over one", f"{seconds / one[name]:.1f}", "< 15")
        if name != "plain":
            row(f"tide, {name}: ten years, over the plain fit", f"{seconds / ten['plain']:.1f}", "< 5")


if __name__ == "__main__":
    warnings.simplefilter("ignore", lr.FitWarning)
    if sys.argv[1:] == ["--serve"]:
        serve()
    elif len(sys.argv) < 2:
        sys.exit(__doc__)
    else:
        words = sys.argv[2:] or [""]
        compare(sys.argv[1], [name for name in CASES if any(word in name for word in words)])
        if any(word in "tide" for word in words):
            tides()
