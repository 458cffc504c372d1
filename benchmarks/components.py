"""`decompose` on records with known components, beside SSA and MSTL.

python benchmarks/components.py [--seed N] [--runs N] [family ...]

SSA gets the best of five windows for each component of each family. Its elementary components are grouped with the
answer in hand: each joins the trend or the cycle whose error it lowers most. MSTL is told the periods.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import xarray as xr
from statsmodels.tsa.seasonal import MSTL

import lrframe as lr

from common import row
from component_families import FAMILIES, red

WINDOWS = (0.05, 0.1, 0.2, 1 / 3, 0.5)  # of the record
Z95 = 1.96


def labelled(times, data):
    return xr.DataArray(np.atleast_2d(data), {"t": times}, ("channel", "t"))


def resampled(values, times, to):
    return np.array([np.interp(to, times[np.isfinite(own)], own[np.isfinite(own)]) for own in np.atleast_2d(values)])


def by_ssa(record, truths):
    """The squared errors ``(windows, components)``."""
    grid = np.linspace(record.times[0], record.times[-1], len(record.times))
    data = resampled(record.data, record.times, grid) if np.ptp(np.diff(record.times)) else record.data
    data, errors = lr.fill(labelled(grid, data), dim="t"), []
    level = data.mean("t")
    for share in WINDOWS:
        rank = min(window := max(round(share * len(grid)), 4), 24)
        parts = lr.ssa(data - level, window, rank, range(rank), dim="t", shared="channel").components.values
        left = np.array(truths)
        left[0] -= level.values[:, None]
        for part in parts:
            part = resampled(part, grid, record.times)
            gains = (left**2).sum((1, 2)) - ((left - part) ** 2).sum((1, 2))
            left[gains.argmax()] -= part * (gains.max() > 0)
        errors.append((left**2).mean((1, 2)))
    return errors


def by_mstl(record, truths):
    grid = np.arange(np.floor(record.times[0]), record.times[-1] + 1)
    periods = [round(period) for period in record.periods]
    data = resampled(record.data, record.times, grid) if np.ptp(np.diff(record.times)) else record.data
    results = [MSTL(own, periods=periods).fit() for own in lr.fill(labelled(grid, data), dim="t").values]
    parts = np.array([[own.trend, *own.seasonal.reshape(len(grid), -1).T] for own in results]).swapaxes(0, 1)
    return [np.mean((resampled(part, grid, record.times) - own) ** 2) for part, own in zip(parts, truths, strict=True)]


def by_decompose(record, truths):
    """The squared errors of the components, the shares that their bands cover, and whether those of the periods do."""
    ds = lr.decompose(labelled(record.times, record.data), dim="t", shared="channel")
    found, periods = [(ds.trend.values, ds.trend_std.values)], []
    for period in record.periods:
        near = np.flatnonzero(np.abs(ds.period.values / period - 1) < 0.15)
        found.append((ds.cycles.values[near[0]], ds.cycles_std.values[near[0]]) if len(near) else (0, 0))
        periods.append(len(near) and abs(ds.period.values[near[0]] - period) < Z95 * ds.period_std.values[near[0]])
    misses = [(np.abs(mean - truth), std) for (mean, std), truth in zip(found, truths, strict=True)]
    spare = ds.sizes["cycle"] != len(record.periods)
    return [np.mean(miss**2) for miss, _ in misses], [np.mean(miss < Z95 * std) for miss, std in misses], periods, spare


def run(job):
    family, seed = job
    warnings.simplefilter("ignore")
    record = family(np.random.default_rng(seed))
    truths = [np.atleast_2d(part) for part in (record.trend, *record.cycles)]
    return *by_decompose(record, truths), by_ssa(record, truths), by_mstl(record, truths)


def has_no_cycle(job):
    memory, size, seed = job
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=size).cumsum() if memory == 1 else red(rng, size, memory)
    return lr.decompose(noise).sizes["cycle"] == 0


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seed", type=int, default=5000)
    parser.add_argument("--runs", type=int, default=30)
    options = parser.parse_args()
    seeds, rows = range(options.seed, options.seed + options.runs), []
    print("                    error over SSA's   over MSTL's     RMS error     coverage of 95 % bands    wrong")
    print("family               trend   cycles  trend  cycles   trend  cycles    trend  cycles  periods   count")
    with ProcessPoolExecutor(2) as pool:
        for family in [own for own in FAMILIES if own.__name__ in options.names or not options.names]:
            results = zip(*pool.map(run, [(family, seed) for seed in seeds]), strict=True)
            ours, bands, periods, spare, ssa, mstl = (np.mean(own, 0) for own in results)
            ratios = [np.sqrt(ours / rival) for rival in (ssa.min(0), mstl, 1)]
            figures = [value for own in ratios for value in (own[0], np.exp(np.log(own[1:]).mean()))]
            rows.append([*figures, bands[0], bands[1:].mean(), periods.mean(), spare])
            print(f"{family.__name__:<18}" + "".join(f"{value:8.2f}" for value in rows[-1][:4]), end="")
            print(
                "".join(f"{value:8.3f}" for value in rows[-1][4:6]) + "".join(f"{value:8.0%}" for value in rows[-1][6:])
            )
        logs = np.log(np.array(rows)[:, :4]).reshape(-1, 2, 2).mean(2)
        for name, own in zip(("SSA", "MSTL"), logs.T, strict=True):
            row(f"error over {name}'s, geometric mean", f"{np.exp(own.mean()):.2f}", "at most 0.8")
            row(f"error over {name}'s, in the worst family", f"{np.exp(own.max()):.2f}", "at most 1.1")
        for name, share in zip(("trend", "cycles", "periods"), np.mean(rows, 0)[6:], strict=False):
            row(f"coverage of the {name}", f"{share:.1%}", "88 to 98 %")
        for memory in (0, 0.5, 0.8, 0.95, 1) if not options.names else ():
            jobs = [(memory, size, seed) for size in (60, 200, 480, 1000) for seed in seeds]
            row(
                f"AR(1) noise of memory {memory}: no cycle",
                f"{np.mean(list(pool.map(has_no_cycle, jobs))):.1%}",
                "93 %",
            )


if __name__ == "__main__":
    main()
