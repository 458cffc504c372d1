"""lr.fit on long records, against ESPRIT by FFT products and Lanczos, and against the FFT itself."""

from dataclasses import replace
from functools import partial

import baselines
import numpy as np
from cases import Case, squared_errors
from scipy import fft

import lrframe as lr

from common import four_tones, isolated, row, timed

CASES = [Case((4097,), modes="paper", snr=20)] + [
    Case((size,), rank, modes, real, snr=30 if modes == "close" else 10)
    for size, rank, modes in [
        *((size, 4, modes) for size in (4097, 2**16) for modes in ("spread", "damped", "close")),
        *((4097, rank, modes) for rank in (20, 50) for modes in ("spread", "damped")),
        (2**14, 10, "spread"),
        (2**16, 20, "damped"),
    ]
    for real in (False, True)
]


def against_esprit(case, draws=5):
    """Total times over the draws, the calls taking turns. The baseline gets its faster solver."""
    seconds, errors = [], []
    for draw in map(case.draw, range(draws)):
        calls = [partial(lr.fit, draw.data, case.rank, certify=certify) for certify in (False, True)]
        calls += [partial(baselines.esprit, draw.data, case.rank, solver) for solver in baselines.SOLVERS]
        times, results = zip(*(timed(call, 0.1) for call in calls), strict=True)
        seconds.append(times)
        errors.append([squared_errors(draw, None, results[0].fitted.values), squared_errors(draw, results[2], None)])
    plain, certified, *solvers = np.mean(seconds, 0)
    ours, theirs = np.mean(errors, 0)[:, 1]
    ratios = f"{plain / min(solvers):6.2f} {certified / min(solvers):9.2f} {np.sqrt(ours / theirs):6.2f}"
    print(f"{case!s:<52}{plain * 1e3:8.1f} {min(solvers) * 1e3:9.1f} {ratios}", flush=True)
    return plain, certified


def long_fit(size):
    data = four_tones(size)
    return [timed(call, 5)[0] for call in (lambda: lr.fit(data, 4, certify=False), lambda: lr.fit(data, 4))] + [
        timed(lambda: fft.fft(data))[0]
    ]


if __name__ == "__main__":
    print(f"{'':<52}  fit ms ESPRIT ms   time certified  error\n{'targets for the ratios':<72} <= 1      <= 3    < 1")
    times = {case: against_esprit(case) for case in CASES}
    ratios = np.array([np.divide(times[case], times[replace(case, real=False)]) for case in CASES if case.real])
    for name, column in zip(("fit", "certified fit"), ratios.T, strict=True):
        row(f"real / complex, {name}: median (most {column.max():.2f})", f"{np.median(column):.2f}", "<= 1")
    (plain, certified, transform), peak = isolated(long_fit, 2**20)
    row(f"2^20 samples: fit ({plain:.2f} s) / FFT", f"{plain / transform:.0f}", "<= 150")
    row(f"2^20 samples: certified fit ({certified:.2f} s) / FFT", f"{certified / transform:.0f}", "<= 500")
    row("2^20 samples: peak GB", f"{peak:.2f}", "< 1")
    short = isolated(long_fit, 2**16)[0]
    row("2^20 / 2^16 samples: fit, certified fit", f"{plain / short[0]:.1f}, {certified / short[1]:.1f}", "<= 25")
