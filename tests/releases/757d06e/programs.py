"""Programs on what 757d06e added to the public names."""

import numpy as np
import pandas as pd
import pylops
import xarray as xr

import lrframe as lr

T = np.arange(96.0)
NOISE = 0.05 * np.sin(T**2)  # no generator, whose stream NumPy may change
WAVE = 2 * np.cos(0.5 * T + 0.3)
PERIODIC = 3 + WAVE + 0.7 * np.cos(1.0 * T - 1) + 0.3 * np.cos(1.5 * T)
DAYS = pd.date_range("2020-01-01", periods=96)
TABLE = ("frequency", "damping", "amplitude", "phase", "rank")


def table(result, *more):
    dims = {name: list(variable.dims) for name, variable in result.variables.items()}
    return {name: result[name] for name in TABLE + more} | {"dims": dims}


def with_harmonics():
    return lr.fit(PERIODIC + NOISE, 2, harmonics=3, trend=0, damped=False, noise="white")


def of_means():
    means = xr.DataArray(WAVE + NOISE, {"time": DAYS}).resample(time="3D").mean()
    return lr.fit(means, 2, measurement="average", grid={"time": DAYS}, noise="white")


def harmonics():
    return table(with_harmonics(), "harmonic", "fundamental", "misfit", "caveats")


def band():
    return table(lr.fit(WAVE + np.cos(2.5 * T), fmin=0.05, fmax=0.15), "fmax")


def measurements():
    blur = pylops.Smoothing1D(5, 96)
    averaged = of_means()
    return {
        "average": table(averaged, "misfit") | {"signal": lr.predict(averaged)},
        "operator": table(lr.fit(blur @ WAVE + NOISE, 2, measurement=blur), "misfit"),
    }


def frames_and_bounds():
    frame = pd.DataFrame({"a": WAVE, "b": -WAVE, "site": "pier"}, DAYS)
    frame.iloc[30:34, 0] = np.nan
    filled, std = lr.fill(frame["a"], bounds=(-3, 3), return_std=True)
    turning = np.where(T == 36, np.nan, 10 * T % 360)
    return {
        "frame": lr.fill(frame)["a"],
        "filled": filled,
        "observed_std": std.iloc[:30],
        "record": dict.fromkeys(filled.attrs, True),
        "direction": np.cos(np.radians(lr.fill(turning, circular=360))),
        "table": table(lr.fit(frame, 2, shared="columns")),
    }


def labelled_engine():
    data = xr.DataArray(WAVE + NOISE, {"time": DAYS}).drop_isel(time=[10, 11, 40])
    result = lr.solve("hankel", "identity", "fixed_rank", data, rank=2)
    matrix = lr.approximate([[1.0, 2, np.nan], [2, 4, 6], [3, 6, 9]], "matrix", rank=1)
    return {"generator": result.generator, "solver": result.solver, "matrix": matrix.matrix}


def subclass_of_a_structure():
    class Wide(lr.structures.Hankel):
        def __init__(self, size):
            super().__init__(size, 6)

    @lr.hookimpl
    def lrframe_structures():
        return {"wide": Wide}

    lr.register(lrframe_structures, "mine")
    try:
        result = lr.solve("wide", "identity", "fixed_rank", WAVE + NOISE, rank=2)
    finally:
        lr.unregister("mine")
    return {"generator": result.generator, "provider": result.structure_provider}


def subclass_that_only_adds_to_a_penalty():
    class Named(lr.penalties.FixedRank):
        def __repr__(self):
            return "mine"

    result = lr.solve("hankel", "identity", Named(2), WAVE + NOISE)
    return {"generator": result.generator, "solver": result.solver, "certified": result.certified}


def saved():
    return {"harmonics.nc": with_harmonics(), "measured.zarr": of_means()}


PROGRAMS = [
    harmonics,
    band,
    measurements,
    frames_and_bounds,
    labelled_engine,
    subclass_of_a_structure,
    subclass_that_only_adds_to_a_penalty,
]
SAVED = saved
