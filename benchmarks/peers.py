"""lrframe beside other tools, on the same draws: time, peak memory and error. It forks, so it needs Linux.

    python3 run.py peers [words]      only the cases whose names hold all the words

Each tool gets as many draws as it finishes in a few seconds, and is set against lrframe on those draws.
"""

import multiprocessing
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import rssa
from cases import Case, squared_errors
from common import peak_memory
from tools import ours, tools_for

SECONDS, DRAWS, PATIENCE = 3.0, 100, 90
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


def _call(tool, draws, case):
    """The time, the memory added, and the squared errors of each draw, which are NaN if the tool raised."""
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from here
    before, start = peak_memory(), time.perf_counter()
    try:
        read = tool(draws, case)
    except (ArithmeticError, ValueError, RuntimeError):
        return np.nan, np.nan, [(np.nan, np.nan)] * len(draws)
    seconds, peak = time.perf_counter() - start, peak_memory() - before
    return seconds, peak, [squared_errors(draw, *found) for draw, found in zip(draws, read(), strict=True)]


def _work(tool, case, pipe):
    """The tool and lrframe take turns, so that a change in the machine's speed meets both. The first turn warms up."""
    warnings.simplefilter("ignore")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    turns, deadline = [], np.inf
    while len(turns) < 2 or (len(turns) < DRAWS and time.perf_counter() < deadline):
        draws = [case.draw(len(turns) * case.batch + k) for k in range(case.batch)]
        turns.append((_call(tool, draws, case), _call(ours, draws, case)))
        deadline = min(deadline, time.perf_counter() + SECONDS)
    seconds = np.array([[call[0] for call in turn] for turn in turns[1:]])
    errors = [np.concatenate([call[2] for call in calls]) for calls in zip(*turns, strict=True)]
    pipe.send((*np.nanmedian([seconds[:, 0], seconds[:, 0] / seconds[:, 1]], 1), turns[0][0][1], np.array(errors)))


def measure(tool, case):
    """The median time and its ratio to ours, the memory that the first call added, and both tools' squared errors."""
    context = multiprocessing.get_context("fork")
    here, there = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(tool, case, there))
    process.start()
    there.close()
    try:
        return here.recv() if here.poll(PATIENCE) else None
    finally:
        process.kill()
        process.join()


def error_columns(squares, peer):
    """A tool's RMS error and its ratio to ours, starred where it is lower by three standard errors."""
    theirs, own = squares[:, np.isfinite(squares).all(0)]
    if not len(own):
        return " " * 18
    lead = own - theirs
    lost = peer and len(lead) > 4 and lead.mean() > 3 * lead.std(ddof=1) / np.sqrt(len(lead)) + 1e-6 * own.mean()
    return f"{np.sqrt(theirs.mean()):9.2e} {np.sqrt(theirs.mean() / own.mean()):7.2f}{' *'[bool(lost)]}"


def compare(case):
    print(f"\n{case}", flush=True)
    for name, tool in tools_for(case).items():
        if (result := measure(tool, case)) is None:
            print(f"  {name:<22}no answer in {PATIENCE} s", flush=True)
            continue
        seconds, ratio, peak, errors = result
        peer, raised = "lrframe" not in name, np.isnan(errors[0, :, 1]).sum()
        star = " *"[bool(peer and ratio < 1)]
        print(
            f"  {name:<22}{seconds * 1e3:9.1f} {1 if tool is ours else ratio:8.2f}{star}{peak * 1e3:5.0f} ",
            *(error_columns(errors[..., k], peer) for k in (0, 1)),
            f"{errors.shape[1]:5}" + f", {raised} raised" * bool(raised),
            flush=True,
        )


if __name__ == "__main__":
    print("Errors: frequency in cycles a record, signal as a share of the noise. A star marks where lrframe loses.")
    print(f"{'':<24}       ms   / ours    MB  frequency  / ours     signal  / ours  draws")
    for case in CASES:
        if all(word in str(case) for word in sys.argv[1:]):
            compare(case)
    if not sys.argv[1:]:
        rssa.main()
