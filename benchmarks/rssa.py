"""lrframe beside Rssa, which is told the rank. It needs R, with Rssa installed.

Times are taken inside each language, so R's start-up does not count. Rssa decomposes, estimates and reconstructs.
"""

import shutil
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import lrframe as lr

from cases import Case
from common import timed

SOLVERS = ("propack", "nutrlan")
ROUNDS = 3  # in which the two take turns, so that a drift in the machine's speed cancels
SIZES = [(257, 4), *((size, rank) for size in (4097, 2**16, 2**20) for rank in (4, 20))]


def is_installed():
    command = ["Rscript", "-e", "library(Rssa)"]
    return bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True, check=False).returncode == 0


def rssa(job, data, rank):
    with tempfile.TemporaryDirectory() as folder:
        given, result = Path(folder, "given"), Path(folder, "result")
        data.tofile(given)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, job, given, str(rank), result], check=True, capture_output=True)
        return np.fromfile(result)


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def modes():
    print("real samples, rank    Rssa, ms  given/its  default/its  default/given  its error/ours")
    for size, rank in SIZES:
        draw = Case((size,), rank, real=True).draw(0)
        times = []
        for _ in range(ROUNDS if size < SIZES[-1][0] else 1):
            theirs = min((rssa(solver, draw.data, rank) for solver in SOLVERS), key=lambda result: result[0])
            (given, _), (default, ds) = (timed(partial(lr.fit, draw.data, own), 1.0) for own in (rank, None))
            times.append([theirs[0], given, default])
        its, given, default = np.min(times, 0)
        lead = rms(theirs[1:] - draw.signal) / rms(ds.fitted.values - draw.signal)
        ratios = f"{given / its:11.2f}{default / its:13.2f}{default / given:15.2f}{lead:16.2f}"
        print(f"{f'{size:,}, {rank}':<20}{its * 1e3:10.1f}{ratios}", flush=True)


def gaps():
    for size in (1025, 4097):
        draw = Case((size,), 6, "damped", real=True, snr=20, missing=0.3).draw(0)
        theirs, (seconds, filled) = rssa("igapfill", draw.data, 6), timed(partial(lr.fill, draw.data))
        hidden = np.isnan(draw.data)
        lead = rms((theirs[1:] - draw.signal)[hidden]) / rms((filled - draw.signal)[hidden])
        print(f"{size:,}, 30 % missing: fill's time/igapfill's {seconds / theirs[0]:.2f}, its error/ours {lead:.2f}")


def conventions():
    """Both sides of the table in docs/migrating.md, on a record with little noise."""
    t, noise = np.arange(200), np.random.default_rng(0).normal(0, 1e-4, 200)
    data = np.exp(-0.004 * t) * np.cos(0.5 * t) + 0.5 * np.cos(1.3 * t + 1) + noise
    periods, moduli, smooth, cadzow, *forecasts = np.split(rssa("conventions", data, 4), [4, 8, 208, 408, 418])
    ds = lr.fit(data, 4)
    pairs = [(np.unique(np.abs(periods).round(9)), np.sort(1 / ds.frequency.values))]
    pairs += [(np.unique(moduli.round(9)), np.sort(np.exp(-ds.damping.values))), (smooth, lr.denoise(data))]
    pairs += [(cadzow, ds.fitted.values), *((f, lr.predict(ds, x=np.arange(200, 210)).values) for f in forecasts)]
    print(f"The migration page's calls agree to {max(np.abs(theirs - ours).max() for theirs, ours in pairs):.0e}")


def main():
    if not is_installed():
        print("Rssa is not installed, so it is left out.")
        return
    warnings.simplefilter("ignore", lr.FitWarning)
    conventions()
    gaps()
    modes()


if __name__ == "__main__":
    main()
