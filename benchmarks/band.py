"""The modes in one band of a crowded spectrum, beside harminv if it is on the PATH.

    python benchmarks/band.py [--draws 10] [--seed 0]

A record has 200 damped modes on 20,000 samples, 60 dB above its noise, and the band holds ten of them. Errors are in
bins. Times are CPU times, and harminv's include reading its input. Only its modes in the band count.
"""

import argparse
import resource
import shutil
import subprocess
import time
from functools import partial

import numpy as np

import lrframe as lr

SIZE, MODES, IN_BAND, DECIBELS = 20_000, 200, 10, 60


def draw(rng, real):
    """A record, the ends of a band, and the frequencies in it."""
    frequencies = rng.uniform(0.005, 0.495, MODES) * (1 if real else rng.choice([-1, 1], MODES))
    exponents = 2j * np.pi * frequencies - rng.uniform(0.5, 5, MODES) / SIZE
    amplitudes = rng.uniform(0.3, 1, MODES) * np.exp(2j * np.pi * rng.random(MODES))
    signal = sum(a * np.exp(z * np.arange(SIZE)) for a, z in zip(amplitudes, exponents, strict=True))
    noise = rng.standard_normal(SIZE) + 1j * rng.standard_normal(SIZE)
    signal, noise = (signal.real, noise.real) if real else (signal, noise)
    data = signal + noise * np.linalg.norm(signal) / np.linalg.norm(noise) * 10 ** (-DECIBELS / 20)
    speeds, first = np.sort(np.abs(frequencies)), rng.integers(20, MODES - 30)
    low, high = (speeds[k - 1 : k + 1].mean() for k in (first, first + IN_BAND))
    return data, low, high, frequencies[(np.abs(frequencies) > low) & (np.abs(frequencies) < high)]


def ours(data, low, high, ranked=False):
    rank = IN_BAND * (2 if np.isrealobj(data) else 1) if ranked else None
    start = time.process_time()
    found = lr.fit(data, rank, fmin=low, fmax=high).frequency.values
    return found, time.process_time() - start


def harminv(data, low, high, options=""):
    real = np.isrealobj(data)
    bands = [(low, high)] if real else [(low, high), (-high, -low)]
    command = ["harminv", *options.split(), "--", *(f"{a:.9f}-{b:.9f}" for a, b in bands)]
    text = " ".join(f"{z:.9g}" if real else f"{z.real:.9g}{z.imag:+.9g}i" for z in np.conj(data))
    start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    lines = subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout.splitlines()
    spent = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - start
    found = np.array([float(line.split(",")[0]) for line in lines[1:]])
    found = np.abs(found) if real else found
    return found[(np.abs(found) >= low) & (np.abs(found) <= high)], spent


def score(tool, draws):
    errors, extra, times = [], 0, []
    for data, low, high, truth in draws:
        found, spent = tool(data, low, high)
        errors += [np.abs(found - f).min(initial=1) * SIZE for f in truth]
        extra += max(len(found) - len(truth), 0)
        times.append(spent)
    missed = np.count_nonzero(np.array(errors) > 0.01)
    return f"{np.median(errors):.1e} | {np.max(errors):.1e} | {missed} | {extra} | {1e3 * np.median(times):.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    tools = {"lrframe": ours, "lrframe, rank given": partial(ours, ranked=True)}
    if shutil.which("harminv"):
        tools["harminv"] = harminv
        tools["harminv -F -Q 0 -E 1e9 -f 2 -d 1.1"] = partial(harminv, options="-F -Q 0 -E 1e9 -f 2 -d 1.1")
    print("| data | tool | median error | largest | off by over 0.01 | extra | median ms |\n" + "|---" * 7 + "|")
    for kind in ("real", "complex"):
        rng = np.random.default_rng(arguments.seed)
        draws = [draw(rng, kind == "real") for _ in range(arguments.draws)]
        for name, tool in tools.items():
            print(f"| {kind} | {name} | {score(tool, draws)} |", flush=True)


if __name__ == "__main__":
    main()
