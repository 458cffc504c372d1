"""The seismic plugin against pydrr and linear interpolation.

    pip install ./plugins/lrframe-seismic
    pip install --no-deps --target peers pydrr
    PYTHONPATH=peers LRFRAME_DATA=<folder> OPENBLAS_NUM_THREADS=1 python benchmarks/seismic.py

Times are CPU times. Without pydrr, or without the field data, the rows that need them are left out.
"""

import os
import time
from pathlib import Path

import lrframe_seismic as seismic
import numpy as np

from common import row

STEP, NYQUIST = 0.004, 125


def load_pydrr():
    try:
        import pydrr
    except ImportError as error:
        print(f"pydrr is left out ({error}). The top of this file says how to install it.")
        return None
    vars(np).update(complex_=np.complex128, mat=np.asmatrix)  # NumPy 2 dropped them; this process alone sees this
    return pydrr


def cpu(function, *arguments, **options):
    start = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - start, result


def snr(truth, estimate, traces=...):
    return 10 * np.log10(np.sum(truth[:, traces] ** 2) / np.sum((truth - estimate)[:, traces] ** 2))


def linear(data, kept):
    """Straight lines along the first spatial axis."""
    if kept.ndim > 1:
        return np.stack([linear(data[..., k], kept[..., k]) for k in range(kept.shape[-1])], -1)
    return np.array([np.interp(np.arange(len(kept)), np.flatnonzero(kept), line[kept]) for line in data])


def against_linear(label, data, kept, target=""):
    ours, theirs = snr(data, seismic.reconstruct(data * kept), ~kept), snr(data, linear(data, kept), ~kept)
    row(f"{label}: ours / linear, dB", f"{ours:.2f} / {theirs:.2f}", target)


def field_cube(whole, pydrr):
    cube, kept = whole[:, :40], np.random.default_rng(0).random((40, 10)) > 0.5
    ours, rebuilt = cpu(seismic.reconstruct, cube * kept)
    row("Field cube, half hidden: SNR on the hidden traces, dB", f"{snr(cube, rebuilt, ~kept):.2f}", "at least 13.0")
    row("  time, s", f"{ours:.2f}")
    times = []
    for rank in (4, 10, 20) if pydrr else ():
        mask = np.broadcast_to(kept, cube.shape).astype(float)
        spent, theirs = cpu(pydrr.drr3drecon, cube * mask, mask, 0, NYQUIST, STEP, rank, a=np.ones(10))
        row(f"  pydrr at rank {rank}: dB / s", f"{snr(cube, theirs, ~kept):.2f} / {spent:.1f}")
        times.append(spent)
    if times:
        row("  pydrr's least time over ours", f"{min(times) / ours:.1f}", "at least 10")
    for seed, (first, last, hidden) in enumerate([(0, 40, 0.5), (0, 40, 0.7), (40, 100, 0.3), (40, 100, 0.5)], 1):
        kept = np.random.default_rng(seed).random((last - first, 10)) > hidden
        against_linear(f"  traces {first} to {last}, {hidden:.0%} hidden, seed {seed}", whole[:, first:last], kept)


def mobil(gather):
    masks = {
        f"{hidden:.0%} hidden, seed {seed}": np.random.default_rng(seed).random(60) > hidden
        for seed, hidden in enumerate([0.3, 0.3, 0.5, 0.5, 0.5, 0.7, 0.7, 0.7], 100)
    }
    masks |= {"every other trace hidden": np.arange(60) % 2 == 0, "a gap of nine": abs(np.arange(60) - 30) > 4}
    for label, kept in masks.items():
        against_linear(f"Mobil gather, {label}", gather, kept, "better than linear")


def three_events(x, y):
    """Ricker wavelets of 30 Hz on three planes."""
    t = STEP * np.arange(300).reshape(-1, *[1] * x.ndim)
    planes = (0.3 + 0.008 * x + 0.002 * y, 0.6 - 0.001 * x + 0.004 * y, 0.95 - 0.008 * x - 0.003 * y)
    return sum((1 - 2 * u**2) * np.exp(-(u**2)) for u in (30 * np.pi * (t - plane) for plane in planes))


def synthetic(pydrr):
    for seed, (shape, noise) in enumerate([((20, 20), 0.05), ((20, 20), 0.2), ((20, 20), 0.5), ((40, 1), 0.2)]):
        truth = three_events(*np.indices(shape))
        noisy = truth + noise * np.random.default_rng(seed).standard_normal(truth.shape)
        spent, ours = cpu(seismic.denoise, noisy)
        label = f"Three events on {shape[0]} x {shape[1]} traces at {snr(truth, noisy):.1f} dB, denoised: dB / s"
        row(label, f"{snr(truth, ours):.2f} / {spent:.1f}", "at least pydrr's")
        for damping in (2, 3) if pydrr else ():
            spent, theirs = cpu(pydrr.drr3d, noisy, 0, NYQUIST, STEP, 3, damping)
            score = snr(truth, theirs.reshape(truth.shape))
            row(f"  pydrr at the true rank, damping {damping}", f"{score:.2f} / {spent:.1f}")
    points = np.random.default_rng(0).uniform(-0.5, 19.5, (240, 2))
    spent, ours = cpu(seismic.reconstruct, three_events(*points.T), x=points, grid=[np.arange(20)] * 2)
    score = snr(three_events(*np.indices((20, 20))), ours)
    row("Three events from 240 off-grid traces onto 20 x 20: dB / s", f"{score:.2f} / {spent:.1f}")


if __name__ == "__main__":
    peer = load_pydrr()
    if folder := os.environ.get("LRFRAME_DATA"):
        field_cube(np.load(Path(folder, "seismic", "cube.npz"))["data"], peer)
        mobil(np.load(Path(folder, "seismic", "mobil.npy")).T)
    else:
        print("The field data are left out: LRFRAME_DATA does not name their folder.")
    synthetic(peer)
