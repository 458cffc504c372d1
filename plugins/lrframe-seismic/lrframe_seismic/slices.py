"""Take one patch of traces to frequency slices, reduce their rank with lrframe, and come back."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

import lrframe as lr
from lrframe_seismic.patches import Shape, spans


def live(traces: np.ndarray) -> np.ndarray:
    """Which traces hold data: those with no NaN that are not all zero. Time is first."""
    if np.isinf(traces).any():
        raise ValueError("The data hold infinite values. Set them to NaN to have them count as missing.")
    return traces.any(0) & ~np.isnan(traces).any(0)


def through_slices(traces: np.ndarray, length: int, work: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Apply ``work`` to the stack of frequency slices of all the time windows.

    The root of each taper is applied before the transform and again after it, which hides the ends of the window.
    """
    pieces, scale = spans(len(traces), length, 0.5), float(np.abs(traces).max())
    columns = np.moveaxis(traces, 0, -1).astype(float) / scale
    spectra = np.concatenate([fft.rfft(columns[..., cells] * np.sqrt(taper)) for cells, taper in pieces], -1)
    spectra = np.moveaxis(work(np.moveaxis(spectra, -1, 0)), 0, -1)
    total = np.zeros((*spectra.shape[:-1], len(traces)))
    for (cells, taper), spectrum in zip(pieces, np.split(spectra, len(pieces), -1), strict=True):
        total[..., cells] += fft.irfft(spectrum, len(taper)) * np.sqrt(taper)
    return np.moveaxis(total * scale, -1, 0)


def _reduce(task: Callable[..., Any], traces: np.ndarray, length: int, window: Shape, **options: Any) -> np.ndarray:
    seen = live(traces)
    dims = [f"x{axis}" for axis in range(seen.ndim)]
    sides = {dim: side for dim, side, n in zip(dims, window, seen.shape, strict=True) if n > 1}

    def work(slices: np.ndarray) -> np.ndarray:
        stack = xr.DataArray(np.where(seen, slices, np.nan), dims=["slice", *dims])
        return np.nan_to_num(task(stack, dim=list(sides), window=list(sides.values()), **options).values)

    return through_slices(np.where(seen, traces, 0), length, work)


def fill_patch(traces: np.ndarray, length: int, window: Shape) -> np.ndarray | None:
    seen = live(traces)
    if seen.all() or not seen.any():
        return traces if seen.all() else None
    # A line has few windows to learn from, and the fewer of its traces are live, the less its spectrum is trusted.
    ridge = float(np.clip((~seen).sum() / seen.sum(), 0.7, 3.0)) if seen.squeeze().ndim == 1 else 0.3
    return _reduce(lr.fill, traces, length, window, ridge=ridge)


def denoise_patch(traces: np.ndarray, length: int, window: Shape) -> np.ndarray | None:
    return _reduce(lr.denoise, traces, length, window) if live(traces).any() else None


def keep_observed(traces: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """The estimate in all-zero traces and NaN samples, where there is one; elsewhere the traces."""
    return np.where((np.isnan(traces) | ~traces.any(0)) & ~np.isnan(estimate), estimate, traces)


def keep_dead(traces: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    return np.where(live(traces), estimate, traces)
