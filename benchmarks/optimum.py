"""How often `solve`, given nothing but the rank, finds the optimum.

Small problems are judged by a search over the left kernel from many starts. Measured problems are judged by the true
signal's misfit, with the weights and the operator each scaled by a factor between 1e-8 and 1e8. An answer above the
rank is a failure at any misfit. ``problems.small_problem(kind, seed)`` and ``problems.measured_problem(kind, seed)``
rebuild one run.
"""

import argparse
import time
import warnings
from collections import Counter

import numpy as np

import lrframe as lr
from lrframe.structures import Hankel

import common
import problems
from problems import MEASUREMENTS, MISFIT_TOLERANCE, RANK, SAMPLES, STRUCTURES


def watched(structure, measurement, data, weights, rank):
    """The result of `solve`, and a tally of its time and of what it says about itself."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        begin = time.perf_counter()
        result = lr.solve(structure, measurement, "fixed_rank", data, weights=weights, rank=rank)
        seconds = time.perf_counter() - begin
    above = max(int(result["rank"]), problems.matrix_rank(structure, result.generator.values)) > rank
    flags = {"above": above, "certified": bool(result.certified), "unconverged": not result.converged}
    return result, Counter(flags, runs=1, seconds=seconds, warned=bool(caught))


def small(kind, seed):
    problem = problems.small_problem(kind, seed)
    result, tally = watched(problem.structure, "identity", problem.data, problem.weights, problem.rank)
    ratio = problem.misfit(result.generator) / problems.kernel_search(problem)
    tally["reached"] = ratio <= 1 + MISFIT_TOLERANCE and not tally["above"]
    tally["below"] = ratio < 1 - MISFIT_TOLERANCE and not tally["above"]
    rows, columns = problem.structure.dimsd
    return result, tally, f"{rows} x {columns} {problem.data.dtype}, {ratio:.7g} times the search's misfit"


def measured(kind, seed):
    weight, gain = 10 ** np.random.default_rng([MEASUREMENTS.index(kind), seed]).uniform(-8, 8, 2)
    problem = problems.measured_problem(kind, seed).scaled(gain)
    result, tally = watched(Hankel(SAMPLES), problem.measurement, problem.data, weight, RANK)
    ratio = problem.misfit(result.generator) / problem.misfit(problem.truth)
    tally["reached"] = ratio <= 1 + MISFIT_TOLERANCE and not tally["above"]
    return result, tally, f"weights {weight:.0e}, operator {gain:.0e}, {ratio:.4g} times the truth's misfit"


def tallied(judge, kind, seeds, verbose):
    """The sum of the runs' tallies. An exception counts as a failure, and is always shown."""
    total = Counter()
    for seed in seeds:
        try:
            result, tally, note = judge(kind, seed)
        except Exception as error:
            print(f"  {kind} {seed}: {error!r}", flush=True)
            total.update(runs=1, raised=1)
            continue
        total.update(tally)
        if not tally["reached"]:
            total.update(beaten=tally["certified"], failed_warned=tally["warned"])
        elif tally["warned"]:
            total.update(needless=1)
        if verbose and (tally["warned"] or not tally["reached"]):
            flags = [flag for flag in ("reached", "above", "certified", "unconverged", "warned") if tally[flag]]
            print(f"  {kind} {seed}: {note}; {', '.join(flags) or 'silent'}; {result.reason}", flush=True)
    return total


def section(title, judge, kinds, seeds, verbose):
    print(title, flush=True)
    total = Counter()
    for kind in kinds:
        tally = tallied(judge, kind, seeds, verbose)
        total.update(tally)
        failures = f"{tally['failed_warned']:d} of {tally['runs'] - tally['reached']} failures warned"
        label = f"{kind}: {failures}, {tally['seconds'] / tally['runs']:.2f} s a run"
        common.row(label, f"{tally['reached'] / tally['runs']:.0%}", ">= 90%" if judge is measured else "")
    common.row(f"all {total['runs']}, in {total['seconds']:.1f} s", f"{total['reached'] / total['runs']:.1%}", ">= 90%")
    common.row("above the rank", f"{total['above']:d}", "0")
    common.row("certified", f"{total['certified']:d}")
    common.row("certified and beaten", f"{total['beaten']:d}", "0")
    if judge is small:
        common.row("below the search's misfit", f"{total['below']:d}")
    common.row("unconverged", f"{total['unconverged']:d}")
    common.row("right, but warned", f"{total['needless']:d}")
    common.row("raised an exception", f"{total['raised']:d}", "0")


def main():
    groups = {"small": STRUCTURES, "measured": MEASUREMENTS}
    known = [*groups, *STRUCTURES, *MEASUREMENTS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"run only these, of {', '.join(known)}")
    parser.add_argument("--runs", type=int, default=50, help="for each structure and each measurement")
    parser.add_argument("--seed", type=int, default=0, help="the first seed: the runs take it and those that follow")
    parser.add_argument("--verbose", action="store_true", help="describe each failure and needless warning")
    args = parser.parse_args()
    if unknown := sorted(set(args.names) - set(known)):
        parser.error(f"{unknown[0]} is not one of {', '.join(known)}")
    if args.runs < 1 or args.seed < 0:
        parser.error("--runs must be at least 1, and --seed at least 0")
    chosen = {kind for name in args.names or groups for kind in groups.get(name, [name])}
    seeds = range(args.seed, args.seed + args.runs)
    if kinds := [kind for kind in STRUCTURES if kind in chosen]:
        section("Small problems that reach the kernel search's misfit", small, kinds, seeds, args.verbose)
    if kinds := [kind for kind in MEASUREMENTS if kind in chosen]:
        section("Measured problems with a misfit as low as the truth's", measured, kinds, seeds, args.verbose)


if __name__ == "__main__":
    main()
