"""The periods of sawtooth light curves, from 55 nights in ten years: against astropy's LombScargle, if it is there.

Usage: python benchmarks/periods.py [curves] [seed] [curves for astropy's four terms, which is slow]
"""

import sys
import time
import warnings
from functools import partial
from importlib.util import find_spec

import numpy as np
import xarray as xr

import lrframe as lr

SAMPLES, DAYS, PERIODS, BAND, HARMONICS = 55, 3652, (0.25, 0.9), (1, 5), 4
SEASON, NIGHT = 240, 0.25  # the days of a year and the part of a day in which the star is up
RISE, NOISE = (0.05, 0.3), (0.03, 0.2)  # ranges: the part of a cycle spent rising, and the noise over the full swing
BANDS, TIMED = 5, 20  # of a survey, and the curves on which those are timed


def band_of(rng, period, rise, noise):
    """The times, magnitudes and error bars of one band."""
    nights = rng.choice(np.flatnonzero(np.arange(DAYS) % 365.25 < SEASON), SAMPLES, replace=False)
    t = np.sort(nights + NIGHT * rng.random(SAMPLES))
    swing, error = rng.uniform(0.6, 1.2), noise * rng.uniform(0.7, 1.3, SAMPLES)
    wave = np.interp((t / period + 0.3) % 1, [0, rise, 1], [0, 1, 0])
    return t, rng.uniform(15, 19) + swing * (error * rng.standard_normal(SAMPLES) - wave), swing * error


def star(rng, bands=1):
    period, rise, noise = rng.uniform(*PERIODS), rng.uniform(*RISE), rng.uniform(*NOISE)
    return 1 / period, [band_of(rng, period, rise, noise) for _ in range(bands)]


def by_lrframe(bands, harmonics=HARMONICS):
    t = np.concatenate([band[0] for band in bands])
    own = np.repeat(np.arange(len(bands)), SAMPLES) == np.arange(len(bands))[:, None]
    y, error = (np.where(own, np.concatenate([band[k] for band in bands]), np.nan) for k in (1, 2))
    data, weights = (xr.DataArray(table, {"t": t}, ("band", "t")) for table in (y, np.nan_to_num(error**-2)))
    model = {"rank": 2, "trend": 0, "damped": False, "harmonics": harmonics, "fmin": BAND[0], "fmax": BAND[1]}
    ds = lr.fit(data, shared="band", weights=weights, **model)
    return ds.frequency.values[0], bool(ds.caveats.item())


def by_astropy(bands, terms):
    from astropy.timeseries import LombScargle

    search = LombScargle(*bands[0], nterms=terms)
    frequency, power = search.autopower(minimum_frequency=BAND[0], maximum_frequency=BAND[1])
    return frequency[np.nanargmax(power)], False


def measure(name, method, stars):
    """A period is found if it is off by under half a cycle in the record."""
    method(stars[0][1])
    start = time.process_time()
    found, warned = np.array([method(bands) for _, bands in stars]).T
    seconds = (time.process_time() - start) / len(stars)
    right = np.abs(found - [truth for truth, _ in stars]) * DAYS < 0.5
    counts = right.sum(), len(stars), warned[~right].sum(), warned[right].sum()
    print(f"{name:>22}", *(f"{count:>15.0f}" for count in counts), f"{1e3 * seconds:>15.0f}", flush=True)


if __name__ == "__main__":
    given = [int(word) for word in sys.argv[1:]]
    curves, seed, slow = given + [200, 0, None][len(given) :]
    rng = np.random.default_rng(seed)
    stars, surveys = [star(rng) for _ in range(curves)], [star(rng, BANDS) for _ in range(TIMED)]
    warnings.simplefilter("ignore", lr.FitWarning)
    print(" " * 22, *(f"{c:>15}" for c in ("found", "of", "wrong, warned", "right, warned", "CPU ms each")))
    measure("lrframe", by_lrframe, stars)
    measure(f"lrframe, {BANDS} bands", by_lrframe, surveys)
    measure("lrframe, their first", by_lrframe, [(truth, bands[:1]) for truth, bands in surveys])
    if find_spec("astropy"):
        measure("astropy, 1 term", partial(by_astropy, terms=1), stars)
        measure(f"astropy, {HARMONICS} terms", partial(by_astropy, terms=HARMONICS), stars[:slow])
