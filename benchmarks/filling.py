"""Gap filling on real records against the usual methods, and its time against the length of the record."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

import lrframe as lr

from common import isolated, row, timed


def rms(errors):
    return float(np.sqrt(np.mean(np.abs(errors) ** 2)))


def holdouts(folder):
    for name, target in (("co2", 0.39), ("tide", 0.013)):
        table = pd.read_csv(folder / name / "holdout.csv")
        record, hidden = table.y.where(table.hide == 0), (table.hide == 1) & table.y.notna()
        seconds, filled = timed(lambda record=record: lr.fill(record))
        row(f"{name}: hold-out error", f"{rms((filled - table.y)[hidden]):.4f}", f"at most {target}")
        row(
            f"{name}: linear interpolation",
            f"{rms((record.interpolate(limit_direction='both') - table.y)[hidden]):.4f}",
        )
        row(f"{name}: estimated error", f"{filled.attrs['fill_error']:.4f}")
        row(f"{name}: seconds", f"{seconds:.2f}")


def iterative_eof(values, ranks):
    """The fill of (time, cells) at each rank in turn, each started from the last, as DINEOF does."""
    missing, mean = np.isnan(values), np.nanmean(values, 0)
    current = np.where(missing, 0, values - mean)
    for rank in ranks:
        for _ in range(300):
            basis = np.linalg.eigh(current @ current.T)[1][:, -rank:]
            update = (basis @ (basis.T @ current))[missing]
            change, current[missing] = rms(update - current[missing]), update
            if change < 1e-3 * current.std():
                break
        yield current + mean


def ostia(folder, size, seed=0):
    sst = xr.open_dataset(folder / "ostia/ostia_monthly.nc").surface_temperature.load().astype(float)
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(sst.shape), (0, size, size))
    sea = sst.notnull().values
    clouds = sea & (field > np.quantile(field[sea], 0.7))
    cloudy, label = sst.where(~clouds), f"OSTIA, clouds smoothed over {size} cells"
    seconds, filled = timed(lambda: lr.fill(cloudy, dim="time", shared=["latitude", "longitude"]))
    truth, values, hidden = sst.values[:, sea[0]], cloudy.values[:, sea[0]], clouds[:, sea[0]]
    linear = pd.DataFrame(values).interpolate(limit_direction="both").to_numpy()
    errors = [rms((fill - truth)[hidden]) for fill in iterative_eof(values, range(1, 31))]
    row(f"{label}: interpolation in time, K", f"{rms((linear - truth)[hidden]):.3f}")
    row(f"{label}: EOF at its best rank ({np.argmin(errors) + 1}), K", f"{min(errors):.3f}")
    row(f"{label}: fill, K", f"{rms((filled - sst).values[clouds]):.3f}", "below both")
    row(f"{label}: estimated error, K", f"{filled.attrs['fill_error']:.3f}", filled.attrs["fill_method"])
    row(f"{label}: seconds", f"{seconds:.1f}")


def long_record(size):
    rng, t = np.random.default_rng(0), np.arange(size)
    record = np.sin(0.3 * t) + np.cos(0.05 * t) + 0.1 * rng.standard_normal(size)
    record[(rng.random(size) < 0.2) | (t % 5000 > 4900)] = np.nan
    return timed(lambda: lr.fill(record))[0]


def main():
    if "LRFRAME_DATA" in os.environ:
        folder = Path(os.environ["LRFRAME_DATA"])
        holdouts(folder)
        for size in (2, 6):
            ostia(folder, size)
    else:
        print("LRFRAME_DATA does not name the folder of reference data, so the real records are skipped.")
    for size in (54, 256, 10**4, 10**5, 10**6):
        seconds, memory = isolated(long_record, size)
        row(f"{size:,} samples, a fifth missing: seconds", f"{seconds:.3f}", f"peak {memory:.2f} GB")


if __name__ == "__main__":
    main()
