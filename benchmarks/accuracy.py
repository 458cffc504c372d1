"""The paper's four modes on 257 samples: error against the Cramér-Rao bound, the certificate, and the rank."""

import numpy as np
import xarray as xr

import lrframe as lr

import baselines
from common import signals

RUNS = 1000


def measure(snr, seed):
    runs = signals.noisy(signals.SIGNAL, snr, np.random.default_rng(seed), RUNS)
    data, truth = xr.DataArray(runs, {"x": signals.X}, ("run", "x")), signals.FREQUENCIES
    bound = signals.frequency_bound(signals.X, truth, signals.AMPLITUDES, signals.noise_std(signals.SIGNAL, snr))
    ds = lr.fit(data, 4, dim="x")
    esprit = [baselines.esprit(run, 4)[:, 0].imag * 256 / (2 * np.pi) for run in runs]
    columns = []
    for errors in (np.sort(ds.frequency, 1) - truth, np.sort(esprit, 1) - truth):
        found = np.abs(errors).max(1) < 0.5
        columns += [f"{found.mean():.1%}", f"{np.sqrt(np.mean(errors[found] ** 2) / np.mean(bound**2)):.2f}"]
    right = (lr.fit(data, dim="x", certify=False)["rank"] == 4).mean()
    return [snr, *columns, f"{ds.certified.mean():.1%}", f"{right:.1%}"]


if __name__ == "__main__":
    print("found: all four modes within half a cycle a record. error: RMS over those runs, against the bound.")
    print(*(f"{c:>13}" for c in ("dB", "found", "error", "ESPRIT found", "ESPRIT error", "certified", "rank right")))
    for seed, snr in enumerate((-5, 0, 5, 10, 20, 30)):
        print(*(f"{c:>13}" for c in measure(snr, seed)), flush=True)
