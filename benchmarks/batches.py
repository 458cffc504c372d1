"""Batches against a loop, two workers against one, and the memory of a Zarr-to-Zarr job.

python benchmarks/batches.py [speed] [memory]
"""

import sys
import tempfile
from pathlib import Path

import dask.array
import numpy as np
import xarray as xr
from distributed import Client

import lrframe as lr

from common import peak_memory, row, timed

SAMPLES = 256


def series(count, tones, seed=0, missing=0.0):
    rng, t = np.random.default_rng(seed), np.arange(SAMPLES)
    values = sum(np.cos(rng.uniform(k + 0.2, k + 1, (count, 1)) * t + k) for k in range(tones))
    values += 0.1 * rng.standard_normal(values.shape)
    values[:, 100:104][rng.random(count) < missing] = np.nan
    return values


def cluster(workers):
    client = Client(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    client.run(lambda: lr.fit(series(1, 1)[0], 2).sizes and None)  # leave the imports out of the timing
    return client


def speed():
    data = xr.DataArray(series(10_000, 2), dims=("series", "time"))
    loop = timed(lambda: [lr.fit(one, 4) for one in data[:500]])[0] * 20
    batch = timed(lambda: lr.fit(data, 4, dim="time"), 8)[0]
    row(f"10,000 series: loop (timed on 500) / batch ({batch:.1f} s)", f"{loop / batch:.1f}", ">= 5")
    blocks = [dask.array.from_delayed(dask.delayed(series)(500, 2, seed), (500, SAMPLES), float) for seed in range(20)]
    lazy, seconds = lr.fit(xr.DataArray(dask.array.concatenate(blocks), dims=data.dims), 4, dim="time"), []
    for workers in (1, 2):
        with cluster(workers):
            seconds.append(timed(lazy.compute, 15)[0])
    row(f"one worker process ({seconds[0]:.1f} s) / two", f"{seconds[0] / seconds[1]:.2f}", ">= 1.6")
    threads = [timed(lambda n=n: lazy.compute(scheduler="threads", num_workers=n), 8)[0] for n in (1, 2)]
    row(f"one thread ({threads[0]:.1f} s) / two", f"{threads[0] / threads[1]:.2f}")


def cube(path, chunks, missing):
    """A store of 16.8 MB chunks, each of 8,192 series."""
    blocks = [dask.delayed(series)(8192, 1, seed, missing) for seed in range(chunks)]
    stacked = dask.array.stack([dask.array.from_delayed(block, (8192, SAMPLES), float) for block in blocks])
    xr.Dataset({"level": (("y", "x", "time"), stacked)}).to_zarr(path, consolidated=False)
    return xr.open_zarr(path, consolidated=False).level


def memory():
    """Fill's cube has gaps in one series of 200, which keeps its run short and changes nothing in its memory."""
    tasks = {"fit": (0, lambda d: lr.fit(d, 2, dim="time")), "fill": (0.005, lambda d: lr.fill(d, dim="time"))}
    for name, (missing, task) in tasks.items():
        for chunks in (8, 60):
            with tempfile.TemporaryDirectory() as folder:
                data = cube(Path(folder, "in.zarr"), chunks, missing)
                with cluster(2) as client:
                    seconds = timed(lambda: lr.save(task(data), Path(folder, "out.zarr")))[0]  # noqa: B023
                    peak = max(client.run(peak_memory).values())
            row(f"{name}, {data.nbytes / 1e9:.2f} GB, {seconds:.0f} s: worker peak MB", f"{peak * 1e3:.0f}", "< 600")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["speed", "memory"]:
        {"speed": speed, "memory": memory}[part]()
