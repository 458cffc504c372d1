"""The times of the default calls, as ratios within one run."""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import ndimage, signal

import lrframe as lr

from common import row, timed


def seconds(*calls, rounds=5):
    """The least time of each call. They take turns, so that a drift in the machine's speed cancels in their ratios."""
    return np.min([[timed(call, 0.2)[0] for call in calls] for _ in range(rounds)], 0)


def monthly(count=40, size=480):
    """A mean, an annual cycle and red noise."""
    rng = np.random.default_rng(0)
    cycle = 3 * np.cos(2 * np.pi * (np.arange(size) / 12 + rng.random((count, 1))))
    noise = signal.lfilter([0.5], [1, -0.6], rng.standard_normal((count, size)))
    whole = xr.DataArray(15 + cycle + noise, dims=("series", "time"))
    gappy = whole.where(rng.random(whole.shape) > 0.2)
    fit, fill, denoise = (partial(task, dim="time") for task in (lr.fit, lr.fill, lr.denoise))
    given, automatic, holed, filled, penalised, denoised = seconds(
        partial(fit, whole, 3),
        partial(fit, whole),
        partial(fit, gappy, 3),
        partial(fill, gappy),
        partial(fill, gappy, penalty="nuclear"),
        partial(denoise, whole),
    )
    row("monthly batch: fit at rank 3, ms a series", f"{1e3 * given / count:.2f}")
    for label, ratio, target in (
        ("automatic over given rank", automatic / given, "at most 4"),
        ("20 % gaps over none", holed / given, "at most 2"),
        ("fill over fit at rank 3", filled / given, ""),
        ("denoise over fit at rank 3", denoised / given, ""),
        ("fill with a penalty over the default", penalised / filled, "at most 2"),
    ):
        row(f"monthly batch: {label}", f"{ratio:.1f}", target)


def sparse_tones(count=6, size=16_384):
    """Every other tone is damped."""
    rng = np.random.default_rng(0)
    rates = 2j * np.pi * rng.uniform(-0.5, 0.5, count) - np.arange(count) % 2 * rng.uniform(1, 5, count) / size
    record = np.exp(np.outer(np.arange(size), rates)) @ rng.uniform(0.5, 2, count)
    record += rng.normal(0, 0.3, (size, 2)) @ [1, 1j]
    record[rng.random(size) < 0.75] = np.nan
    ratio = np.divide(*seconds(partial(lr.fill, record), partial(lr.fit, record)))
    row(f"{size:,} complex samples, 75 % missing: fill over fit", f"{ratio:.1f}", "at most 10")


def ostia(folder):
    sst = xr.open_dataset(folder / "ostia/ostia_monthly.nc").surface_temperature.load().astype(float)
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(sst.shape), (0, 2, 2))
    cloudy = sst.where(field <= np.quantile(field[sst.notnull().values], 0.7))
    whole = partial(lr.fill, cloudy, dim=["time", "latitude", "longitude"])
    shared = partial(lr.fill, cloudy, dim="time", shared=["latitude", "longitude"])
    ratio = np.divide(*seconds(whole, shared, rounds=2))
    row("OSTIA: fill in three dimensions over the shared fill", f"{ratio:.1f}", "at most 5")


def main():
    warnings.simplefilter("ignore", lr.FitWarning)
    monthly()
    sparse_tones()
    if "LRFRAME_DATA" in os.environ:
        ostia(Path(os.environ["LRFRAME_DATA"]))
    else:
        print("LRFRAME_DATA does not name the folder of reference data, so the OSTIA cube is skipped.")


if __name__ == "__main__":
    main()
