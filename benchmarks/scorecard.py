"""How often `lr.fit` with no options is right on ordinary records, wrong with a warning, or silently wrong.

The records are in tests/families.py, and the rules in tests/verdicts.py. To rebuild one run, with tests/ on the path:
``record = families.build(family, seed); ds = record.fit(); verdicts.faults(record, ds)``.
"""

import argparse
import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext

from threadpoolctl import threadpool_limits

import common
import families
import verdicts
from verdicts import RIGHT, SILENT, WARNED

NOISE_LENGTHS = (60, 300, 1000)


def run(task):
    name, seed, fixed = task
    record = families.build(name, seed, **fixed)
    with threadpool_limits(1):
        return verdicts.judge(record), record.settings


def describe(task, verdict, settings):
    name, seed, fixed = task
    call = ", ".join([repr(name), str(seed), *(f"{key}={value!r}" for key, value in fixed.items())])
    drawn = " ".join(f"{key}={value}" for key, value in settings.items() if key not in fixed)
    caveats = " ".join(" | ".join(verdict.caveats).split()) or "none"
    print(
        f"    {verdict.outcome}: build({call}) {drawn}: {'; '.join(verdict.faults) or 'no fault'}. Caveats: {caveats}"
    )


def measure(tasks, mapper, noteworthy):
    """The verdicts. Those that are noteworthy are printed, as exceptions always are."""
    results = []
    for task, (verdict, settings) in zip(tasks, mapper(run, tasks), strict=True):
        if noteworthy(task[0], verdict) or any(fault.startswith("raised") for fault in verdict.faults):
            describe(task, verdict, settings)
        results.append(verdict)
    return results


def share(results, outcome):
    return sum(verdict.outcome == outcome for verdict in results) / len(results)


def line(label, cells):
    print(f"{label:<26}" + "".join(f"{cell:>15}" for cell in cells), flush=True)


def tally(label, results):
    counts = [sum(verdict.outcome == outcome for verdict in results) for outcome in (RIGHT, WARNED, SILENT)]
    needless = sum(verdict.outcome == RIGHT and bool(verdict.caveats) for verdict in results)
    line(label, [len(results), *counts, needless, f"{sum(verdict.seconds for verdict in results):.1f}"])


def target(label, value, limit, most=True):
    met = value <= limit if most else value >= limit
    common.row(label, f"{value:.1%}", f"at {'most' if most else 'least'} {limit:.0%}{'' if met else ': MISSED'}")


def score_families(names, seeds, mapper, verbose):
    def noteworthy(name, verdict):
        return verbose and (verdict.faults or (verdict.caveats and name in families.PLAIN))

    line("family (* plain)", ["runs", "right", "wrong, warned", "silently wrong", "right, warned", "seconds"])
    results = {}
    for name in names:
        results[name] = measure([(name, seed, {}) for seed in seeds], mapper, noteworthy)
        tally(name + " *" * (name in families.PLAIN), results[name])
    everything = list(itertools.chain(*results.values()))
    tally("all", everything)
    print()
    worst = max(names, key=lambda name: share(results[name], SILENT))
    common.row("right", f"{share(everything, RIGHT):.1%}")
    common.row("wrong, with a warning", f"{share(everything, WARNED):.1%}")
    target("silently wrong", share(everything, SILENT), verdicts.MAX_SILENT)
    target(f"silently wrong in the worst family, {worst}", share(results[worst], SILENT), verdicts.MAX_SILENT_IN_FAMILY)
    warned = [bool(v.caveats) for name in names if name in families.PLAIN for v in results[name] if v.outcome == RIGHT]
    if warned:
        target("right answers on plain records that carry a warning", sum(warned) / len(warned), verdicts.MAX_NEEDLESS)
    print()


def score_noise(kinds, seeds, mapper, verbose):
    def noteworthy(_, verdict):
        return verbose and not verdicts.has_no_cycle(verdict)

    line("pure noise: no cycle", [*(f"n = {n}" for n in NOISE_LENGTHS), "all"])
    totals = {}
    for kind, sampling in itertools.product(kinds, families.SAMPLINGS):
        shares, label = [], f"{kind}, {sampling}"
        for n in NOISE_LENGTHS:
            tasks = [(f"{kind}_noise", seed, {"sampling": sampling, "n": n}) for seed in seeds]
            shares.append(sum(map(verdicts.has_no_cycle, measure(tasks, mapper, noteworthy))) / len(tasks))
        totals[label] = sum(shares) / len(shares)
        line(label, [f"{value:.0%}" for value in (*shares, totals[label])])
    worst = min(totals, key=totals.get)
    target(f"no cycle in the worst row, {worst}", totals[worst], verdicts.MIN_NO_CYCLE, most=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("filters", nargs="*", help="run only the families whose names contain one of these")
    parser.add_argument("--runs", type=int, default=30, help="for each family, and each cell of the table of noise")
    parser.add_argument("--seed", type=int, default=0, help="the first seed: the runs take it and those that follow")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--table", choices=("families", "noise"), help="print this table alone")
    parser.add_argument("--verbose", action="store_true", help="describe each wrong answer and needless warning")
    args = parser.parse_args()
    names = [name for name in families.FAMILIES if any(part in name for part in args.filters or [""])]
    kinds = [kind for kind in families.NOISES if f"{kind}_noise" in names]
    if not (kinds if args.table == "noise" else names):
        parser.error(f"no family of the table matches. All of them: {', '.join(families.FAMILIES)}")
    if min(args.runs, args.jobs) < 1 or args.seed < 0:
        parser.error("--runs and --jobs must be positive, and --seed not negative")
    seeds = range(args.seed, args.seed + args.runs)
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(args.jobs, spawn) if args.jobs > 1 else nullcontext() as pool:
        mapper = pool.map if pool else map
        if args.table != "noise":
            score_families(names, seeds, mapper, args.verbose)
        if args.table != "families" and kinds:
            score_noise(kinds, seeds, mapper, args.verbose)


if __name__ == "__main__":
    main()
