"""lrframe beside other tools, on the same draws: time, peak memory and error. It forks, so it needs Linux.

    python3 run.py peers [words]      only the cases whose names hold all the words

Each tool gets as many draws as it finishes in its time, and its errors are set against ours on those draws.
"""

import multiprocessing
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from cases import Case, squared_errors
from common import peak_memory
from tools import tools_for

SECONDS, DRAWS, PATIENCE = 2.0, 100, 60
CASES = [
    Case((257,), modes="paper", snr=20),
    Case((257,), modes="paper", snr=0),
    Case((257,), modes="close", snr=25),
    Case((257,), modes="damped", snr=20, real=True),
    Case((4097,), modes="paper", snr=20),
    Case((4097,), real=True),
    Case((4097,), 20, "damped", snr=20),
    Case((4097,), 50),
    Case((2**16,), 10, "damped", real=True),
    Case((2**20,)),
    Case((1025,), 6, "damped", snr=20, missing=0.3),
    Case((1025,), 6, real=True, missing=0.3, steady=True),
    Case((1000,), 6, real=True, uneven=True, steady=True),
    Case((100_000,), 6, real=True, uneven=True, steady=True),
    Case((64, 64), 6, "damped"),
    Case((512, 512), 10),
    Case((256,), real=True, batch=250),
]


def _work(tool, case, pipe):
    warnings.simplefilter("ignore")
    sys.stdout = open("/dev/null", "w")  # noqa: SIM115
    seconds, errors, peak, failures = [], [], None, 0
    while len(seconds) < 2 or (len(seconds) < DRAWS and sum(seconds[1:]) < SECONDS):
        draws = [case.draw(len(seconds) * case.batch + k) for k in range(case.batch)]
        Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from here
        before, start = peak_memory(), time.perf_counter()
        try:
            read = tool(draws, case)
        except (ArithmeticError, ValueError, RuntimeError):
            read, failures = None, failures + 1
        seconds.append(time.perf_counter() - start)
        peak = peak_memory() - before if peak is None else peak
        found = read() if read else []
        errors += [squared_errors(d, *f) for d, f in zip(draws, found, strict=False)] or [(np.nan, np.nan)] * case.batch
    pipe.send((np.median(seconds[1:]), peak, np.array(errors), failures))


def measure(tool, case):
    """The median time, the memory that the first call added, the squared errors, and the number of calls that raised."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(tool, case, theirs))
    process.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(PATIENCE) else None
    finally:
        process.kill()
        process.join()


def against(ours, theirs):
    """A peer's RMS error over ours, starred where theirs is lower by three standard errors on the same draws."""
    count = min(len(ours), len(theirs))
    both = np.stack([ours[:count], theirs[:count]])
    both = both[:, np.isfinite(both).all(0)]
    if not both.size:
        return ""
    lead = both[0] - both[1]
    lost = len(lead) > 4 and lead.mean() > 3 * lead.std(ddof=1) / np.sqrt(len(lead)) + 1e-6 * both[0].mean()
    return f"{np.sqrt(both[1].mean() / both[0].mean()):.2f}{'*' if lost else ' '}"


def compare(case):
    print(f"\n{case}")
    own = None
    for name, tool in tools_for(case).items():
        if (result := measure(tool, case)) is None:
            print(f"  {name:<22}no answer in {PATIENCE} s")
            continue
        seconds, peak, errors, failures = result
        own = own or result
        ratios = [against(*pair) for pair in zip(own[2].T, errors.T, strict=True)]
        frequency, signal = np.sqrt(np.ma.masked_invalid(errors).mean(0).filled(np.nan))
        print(
            f"  {name:<22}{seconds * 1e3:9.1f} {seconds / own[0]:8.2f}{'*' if seconds < own[0] else ' '}"
            f"{peak * 1e3:7.0f} {frequency:10.2e} {ratios[0]:>8} {signal:9.4f} {ratios[1]:>8} {len(errors):6}"
            + f"  {failures} raised" * (failures > 0),
            flush=True,
        )


if __name__ == "__main__":
    print("Errors: frequency in cycles a record, signal as a share of the noise. A star marks where lrframe loses.")
    print(f"{'':<24}       ms   / ours      MB  frequency   / ours    signal   / ours  draws")
    for case in CASES:
        if all(word in str(case) for word in sys.argv[1:]):
            compare(case)
