"""lr.fit on long records, against ESPRIT by FFT products and Lanczos, and against the FFT itself."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft

import lrframe as lr

import baselines
from cases import Case, squared_errors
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
    """Mean times over the draws. On each the calls take turns, and the least time of five rounds counts."""
    seconds, errors = [], []
    for draw in map(case.draw, range(draws)):
        calls = [partial(lr.fit, draw.data, case.rank, certify=certify) for certify in (False, True)]
        calls += [partial(baselines.esprit, draw.data, case.rank, solver) for solver in baselines.SOLVERS]
        seconds.append(np.min([[timed(call, 0.01)[0] for call in calls] for _ in range(5)], 0))
        fitted, exponents = calls[0]().fitted.values, calls[2]()
        errors.append([squared_errors(draw, None, fitted)[1], squared_errors(draw, exponents, None)[1]])
    plain, certified, *solvers = np.mean(seconds, 0)
    ratios = "".join(f"{plain / theirs:10.2f}{certified / theirs:6.2f}" for theirs in solvers)
    print(f"{case!s:<52}{plain * 1e3:7.1f}{ratios}{np.sqrt(np.divide(*np.mean(errors, 0))):8.2f}", flush=True)
    return plain, certified


def long_fit(size):
    data = four_tones(size)
    return [timed(call, 5)[0] for call in (lambda: lr.fit(data, 4, certify=False), lambda: lr.fit(data, 4))] + [
        timed(lambda: fft.fft(data))[0]
    ]


if __name__ == "__main__":
    print(
        "Over ESPRIT's: the time of the fit (target <= 1), of the certified fit (<= 3), and the signal's error (< 1)."
    )
    print(f"{'':<52}     ms          ARPACK         PROPACK   error")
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
