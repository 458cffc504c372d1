"""How `lr.fill` and `lr.denoise` with no options compare with simple rivals, and whether they know their own error.

The records, rivals and rules are in tests/gap_families.py. To rebuild one run, with tests/ on the path:
``gap_families.judge(task, gap_families.build(family, seed))``.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext

import numpy as np
from threadpoolctl import threadpool_limits

import common  # it puts tests/ on the path

# isort: split
import gap_families
from gap_families import FAMILIES, MAX_RATIO, MIN_HONEST, PLAIN

TASKS = ("fill", "denoise")


def run(job):
    task, name, seed = job
    record = gap_families.build(name, seed)
    with threadpool_limits(1):
        return gap_families.judge(task, record), record.settings


def describe(seed, verdict, settings):
    drawn = " ".join(f"{key}={value}" for key, value in settings.items())
    others = " ".join(f"{name} {error:.3g}" for name, error in verdict.rivals.items())
    own = f"{verdict.method} {verdict.error:.3g}, claimed {verdict.claimed:.3g}"
    print(f"    seed {seed} {drawn}: {own}; {others}", *verdict.warnings, sep=" | ")


def line(label, cells):
    print(f"{label:<26}" + "".join(f"{cell:>11}" for cell in cells), flush=True)


def score(task, names, seeds, mapper, verbose):
    line(f"{task} (* plain)", ["best rival", "error/its", "worst run", "honest", "warned", "seconds"])
    scores = {}
    for name in names:
        verdicts, settings = zip(*mapper(run, [(task, name, seed) for seed in seeds]), strict=True)
        s = scores[name] = gap_families.pooled(verdicts)
        cells = [s.rival, f"{s.ratio:.2f}", f"{s.worst:.2f}", f"{s.honest:.0%}", f"{s.warned:.0%}"]
        missed = ["MISSED"] * (not s.ratio <= MAX_RATIO or s.honest < MIN_HONEST)
        line(name + " *" * (name in PLAIN), [*cells, f"{sum(v.seconds for v in verdicts):.1f}", *missed])
        for seed, verdict, drawn in zip(seeds, verdicts, settings, strict=True):
            if verbose and (
                verdict.warnings or not verdict.honest or verdict.error > MAX_RATIO * verdict.rivals[s.rival]
            ):
                describe(seed, verdict, drawn)
    print()
    worst, honest = max(names, key=lambda name: scores[name].ratio), np.mean([s.honest for s in scores.values()])
    common.row(f"error over the best rival's, {worst}", f"{scores[worst].ratio:.2f}", f"at most {MAX_RATIO}")
    common.row("claimed within a factor of 2, or warned", f"{honest:.1%}", f"at least {MIN_HONEST:.0%}")
    if plain := [scores[name].warned for name in names if name in PLAIN]:
        common.row("plain records that carry a warning", f"{np.mean(plain):.1%}")
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="run only the families whose names contain one of these")
    parser.add_argument("--task", choices=TASKS, help="score this one alone")
    parser.add_argument("--runs", type=int, default=20, help="for each family")
    parser.add_argument("--seed", type=int, default=0, help="the first seed: the runs take it and those that follow")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--verbose", action="store_true", help="describe each run that misses a target or warns")
    args = parser.parse_args()
    names = [name for name in FAMILIES if any(part in name for part in args.names or [""])]
    if not names:
        parser.error(f"no family matches. All of them: {', '.join(FAMILIES)}")
    if min(args.runs, args.jobs) < 1 or args.seed < 0:
        parser.error("--runs and --jobs must be positive, and --seed not negative")
    seeds = range(args.seed, args.seed + args.runs)
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(args.jobs, spawn) if args.jobs > 1 else nullcontext() as pool:
        for task in [args.task] if args.task else TASKS:
            score(task, names, seeds, pool.map if pool else map, args.verbose)


if __name__ == "__main__":
    main()
