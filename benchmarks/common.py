"""Timers, memory probes and signals that the benchmarks share."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))  # the literal loops and the paper's signals
import literal  # noqa: F401
import signals


def timed(function, budget=2.0):
    """The least time of as many calls as fit in the budget, and the result."""
    times, begin = [], time.perf_counter()
    while not times or (time.perf_counter() - begin < budget and len(times) < 50):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_memory():
    """This process's peak resident memory in GB."""
    status = Path("/proc/self/status")
    if status.exists():  # ru_maxrss would carry over the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def _measured(function, arguments):
    return function(*arguments), peak_memory()


def isolated(function, *arguments):
    """The result of a call in a new process, and that process's peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, function, arguments).result()


def four_tones(size, snr=20, seed=0):
    """The paper's four modes at their frequencies per sample, continued to any length."""
    t, modes = np.arange(size) - 128, zip(signals.FREQUENCIES, signals.AMPLITUDES, strict=True)
    signal = sum(c * np.exp(2j * np.pi * f / 256 * t) for f, c in modes)
    return signals.noisy(signal, snr, np.random.default_rng(seed))


def row(label, value, target=""):
    print(f"{label:<66}{value:>12}   {target}", flush=True)
