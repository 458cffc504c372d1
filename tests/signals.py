"""Test signals, real data and statistical bounds, written without lrframe."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

X = np.linspace(-0.5, 0.5, 257)
FREQUENCIES = np.array([-23.141, -3.1416, 2.7183, 31.006])
AMPLITUDES = np.array([1, 0.62348 + 0.78183j, -0.22252 + 0.97493j, -0.90097 + 0.43388j])
SIGNAL = np.exp(2j * np.pi * np.outer(X, FREQUENCIES)) @ AMPLITUDES
TWENTY = np.array([22, 32, 34, 40, 91, 92, 99, 112, 119, 123, 127, 146, 152, 165, 170, 174, 175, 190, 241, 244]) - 1


def noise_std(signal, snr):
    return np.sqrt(np.mean(np.abs(signal) ** 2) / 10 ** (snr / 10))


def noisy(signal, snr, rng, runs=None):
    shape = signal.shape if runs is None else (runs, *signal.shape)
    noise = rng.standard_normal(shape)
    if np.iscomplexobj(signal):
        noise = (noise + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    return signal + noise_std(signal, snr) * noise


def only(signal, cells):
    kept = np.full_like(signal, np.nan)
    kept[cells] = signal[cells]
    return kept


def frequency_bound(x, frequencies, amplitudes, sigma):
    """The Cramér-Rao standard deviations of the frequencies of complex modes with free damping."""
    x, frequencies = x.reshape(len(x), -1), frequencies.reshape(len(amplitudes), -1)
    columns = np.exp(2j * np.pi * x @ frequencies.T)
    slopes = (2 * np.pi * (columns * amplitudes)[:, :, None] * x[:, None]).reshape(len(x), -1)
    jacobian = np.hstack([slopes, columns])
    variances = np.linalg.inv(jacobian.conj().T @ jacobian).diagonal().real * sigma**2 / 2
    return np.sqrt(variances[: frequencies.size]).reshape(frequencies.shape).squeeze()


def model(ds, x):
    """The documented model, from the table of modes alone, at distances ``x`` from the origin."""
    exponents = (-ds.damping + 2j * np.pi * ds.frequency).values
    x = np.reshape(x, (len(x), -1))
    values = np.exp(x @ exponents.reshape(-1, x.shape[1]).T) @ (ds.amplitude * np.exp(1j * ds.phase)).values
    return values if np.iscomplexobj(ds.fitted) else values.real


def data_path(name):
    if "LRFRAME_DATA" not in os.environ:
        pytest.skip("LRFRAME_DATA does not name the folder of reference data")
    return Path(os.environ["LRFRAME_DATA"], name)


def table(name):
    return pd.read_csv(data_path(name))


def nist(name):
    """The samples, the certified values and standard deviations, and the certified residual sum of squares."""
    lines = data_path(f"nist/{name}.dat").read_text().splitlines()
    rows = np.array([line.split()[-2:] for line in lines if line.strip().startswith("b") and "=" in line], float)
    squares = next(float(line.split()[-1]) for line in lines if line.startswith("Residual Sum"))
    return table(f"nist/{name}.csv"), rows[:, 0], rows[:, 1], squares


def red_noise(rng, runs, size, memory=0.8):
    """AR(1) noise of unit variance."""
    shocks = rng.standard_normal((runs, size + 100)) * np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks)[:, 100:]
