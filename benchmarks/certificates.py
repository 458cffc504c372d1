"""How often each kind of model is certified, and whether a search ever beats a certificate.

Run ``python benchmarks/certificates.py [problems]``.
"""

import sys
import warnings

import numpy as np
import xarray as xr

import lrframe as lr

import common  # noqa: F401  (puts the tests' problems on the path)
from common import row
from rival_minima import KINDS, Tally, tally
from signals import SIGNAL, noisy

RUNS = 200
FIRST_SEED = 1000  # beyond those of the tests


def share(label, data, target, **options):
    runs = xr.DataArray(data, dims=("run", "c", "x") if data.ndim == 3 else ("run", "x"))
    row(label, f"{lr.fit(runs, dim='x', **options).certified.mean().item():.1%}", target)


def strength():
    rng, t = np.random.default_rng(FIRST_SEED), np.arange(len(SIGNAL))
    for snr in (15, 10):
        data, target = noisy(SIGNAL, snr, rng, RUNS), "at least 95 %" if snr == 15 else ""
        share(f"{snr} dB, a linear trend", data + 2 + t / 100, target, rank=4, trend=1)
        share(f"{snr} dB, a fixed frequency", data + np.exp(0.62j * np.pi * t), target, rank=4, frequencies=[0.31])
        share(f"{snr} dB, undamped", data, target, rank=4, damped=False)
        share(f"{snr} dB, a mean and no options", data + 5, "")
        channels = np.stack([noisy(size * SIGNAL, snr, rng, RUNS) for size in (1, -0.7, 1.4j)], 1)
        share(f"{snr} dB, three shared channels", channels, target, rank=4, shared="c")
    for margin in (1, 20):
        data = noisy(SIGNAL, 25, rng, RUNS)
        for run in data:
            run[rng.choice(t[margin:-margin], 2, replace=False)] = np.nan
        share(f"25 dB, two samples missing, at least {margin} from the ends", data, "at least 90 %", rank=4)


def soundness(problems):
    seeds, tallies = range(FIRST_SEED, FIRST_SEED + -(-problems // len(KINDS))), []
    for kind in KINDS:
        tallies.append(tally(kind, seeds))
        row(" + ".join(kind) or "plain", " ".join(f"{count:4}" for count in tallies[-1]), ", ".join(Tally._fields))
    print(f"{len(seeds) * len(KINDS)} problems:", Tally(*np.sum(tallies, axis=0).tolist()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", lr.FitWarning)
    strength()
    soundness(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
