"""Programs on the public names of 9a15d72."""

import numpy as np
import pandas as pd
import pylops
import xarray as xr

import lrframe as lr

T = np.arange(48.0)
NOISE = 0.05 * np.sin(T**2)  # no generator, whose stream NumPy may change
WAVE = 2 * np.exp(-0.01 * T) * np.cos(0.5 * T + 0.3)
DAYS = pd.date_range("2020-01-01", periods=48)
TABLE = ("frequency", "damping", "amplitude", "phase", "rank", "misfit")


def table(result, *more):
    return {name: result[name] for name in TABLE + more}


def given_rank():
    result = lr.fit(xr.DataArray(WAVE + NOISE, {"time": DAYS}, attrs={"units": "m"}), 2, noise="white")
    later = lr.predict(result, time=["2020-03-01", "2020-03-02"], band=0.9)
    units = [result.frequency.units, result.amplitude.units]
    dims = {name: list(variable.dims) for name, variable in result.variables.items()}
    return table(result, "certified", "frequency_std") | {"later": later.prediction, "units": units, "dims": dims}


def automatic_rank():
    return table(lr.fit(WAVE))


def known_terms_on_uneven_samples():
    x = T + 0.3 * np.cos(T**2)
    data = 1 + 0.1 * x + np.cos(0.5 * x) + 0.5 * np.sin(2 * np.pi * x / 5) + NOISE
    return table(lr.fit(data, 2, x=x, trend=1, frequencies=[0.2], damped=False, weights=1 + T), "trend", "fixed")


def batches_and_channels():
    data = xr.DataArray([WAVE + NOISE, 0.5 * WAVE - NOISE], {"site": ["a", "b"], "t": T})
    shared = lr.fit(data, 2, dim="t", shared="site")
    return {"batch": table(data.lr.fit(2, dim="t"), "status"), "shared": table(shared)}


def two_axes():
    return table(lr.fit(np.exp(0.4j * T[:8, None] - 0.9j * T[:9]), 1))


def dimensions_with_names_that_results_took_later():
    names = ("caveats", "fmax", "new_sample_std", "harmonic")
    return {name: table(lr.fit(xr.DataArray([WAVE, 2 * WAVE], dims=(name, "t")), 2, dim="t")) for name in names}


def exact_fill_and_denoise():
    gappy = pd.Series(np.where(T // 4 == 5, np.nan, WAVE), DAYS)
    return {
        "filled": lr.fill(gappy),
        "linear": lr.fill(gappy, method="linear"),
        "clean": lr.denoise(WAVE, method="modes"),
    }


def engine():
    gappy = np.where(T == 20, np.nan, WAVE + NOISE)
    ranked = lr.solve("hankel", "identity", "fixed_rank", gappy, rank=2, weights=lr.structures.Hankel(48).multiplicity)
    convex = lr.solve("hankel", "restriction", "nuclear", WAVE[::2], cells=np.arange(0, 48, 2), size=48, strength=0.5)
    nearest = lr.approximate([[1.0, 2.2, 3.9], [1.9, 4.1, 8.0]], rank=1)
    return {"ranked": ranked.generator, "convex": convex.fitted, "nearest": nearest.matrix}


def subclass_of_a_penalty():
    class Capped(lr.penalties.FixedRank):
        def value(self, s):
            return super().value(s) if s.max() <= 5 + 1e-6 else np.inf

        def shrink(self, s, weight):
            return np.minimum(super().shrink(s, weight), 5)

    weights = lr.structures.Hankel(41).multiplicity
    result = lr.solve("hankel", "identity", Capped(2), np.cos(0.5 * T[:41]), weights=weights)
    return {"values": result.singular_values[:2], "generator": result.generator}


def own_penalty():
    class Ridge(lr.Penalty):
        concavity = 0.0

        def value(self, s):
            return float(np.sum(s**2))

        def shrink(self, s, weight):
            return s * weight / (1 + weight)

    return {"generator": lr.solve("hankel", "identity", Ridge(), WAVE[:9]).generator}


def plugin_with_names_that_were_built_in_later():
    class Plugin:
        @lr.hookimpl
        def lrframe_measurements(self):
            return {"average": lambda size: pylops.Smoothing1D(3, size)}

        @lr.hookimpl
        def lrframe_structures(self):
            return {"matrix": lambda size: lr.structures.Hankel(size, 5)}

        @lr.hookimpl
        def lrframe_penalties(self):
            return {"optimal": lambda: lr.penalties.FixedRank(2)}

    lr.register(Plugin(), "mine")
    try:
        result = lr.solve("matrix", "average", "optimal", pylops.Smoothing1D(3, 48) @ WAVE)
    finally:
        lr.unregister("mine")
    providers = [result.attrs[f"{kind}_provider"] for kind in ("structure", "measurement", "penalty")]
    return {"generator": result.generator, "shape": result.matrix.shape, "providers": providers}


def saved():
    hours = pd.date_range("2020-03-28", periods=48, freq="h", tz="Europe/Oslo")
    batch = xr.DataArray([WAVE + NOISE, WAVE - NOISE], {"site": ["a", "b"], "time": hours}, attrs={"units": "m"})
    return {
        "batch.nc": lr.fit(batch, 2, dim="time", trend=0),
        "automatic.zarr": lr.fit(np.exp(0.5j * T) + NOISE),
        "solution.nc": lr.solve("hankel", "identity", "nuclear", WAVE[:7], strength=0.1, tol=1e-4),
    }


PROGRAMS = [
    given_rank,
    automatic_rank,
    known_terms_on_uneven_samples,
    batches_and_channels,
    two_axes,
    dimensions_with_names_that_results_took_later,
    exact_fill_and_denoise,
    engine,
    subclass_of_a_penalty,
    own_penalty,
    plugin_with_names_that_were_built_in_later,
]
SAVED = saved
