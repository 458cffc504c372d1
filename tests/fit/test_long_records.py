"""Long records take short cuts to their start, which must not change the answer."""

import numpy as np
import pytest

import lrframe as lr
from lrframe.modes.search.peaks import pick_peaks
from lrframe.sampling.grid import Grid
from lrframe.sampling.record import Record

from signals import noisy


@pytest.mark.parametrize("shape", [(3000,), (70, 61)])
def test_picked_peaks_hold_the_modes_with_their_dampings_and_no_sidelobe(shape):
    grid = Grid(shape)
    modes = np.array([[-1 + 150.3j, -2 - 41j], [-6 - 77.7j, 0.5 + 99j], [0.8 + 12j, -1 - 160.4j]])[:, : len(shape)]
    values = (np.exp(grid.positions @ modes.T) @ [1, 3, 0.2])[None, None]
    record = Record(grid, values, None, np.zeros((0, grid.size)))
    (found,) = pick_peaks(record, values, grid.band[None], 8, True)
    assert len(found.exponents) == 3
    assert np.abs(found.exponents[:, None] - modes).max(2).min(0).max() < 0.8


@pytest.mark.parametrize("weak", [1e-2, 1e-5, 1e-9])
def test_a_mode_below_single_precision_is_found(weak):
    t = np.arange(5000)
    ds = lr.fit(np.exp(0.5j * t) + np.exp((0.5004j - 1e-4) * t) + weak * np.exp((1.3j - 1e-3) * t), 3)
    assert ds.certified
    assert ds.amplitude[2] == pytest.approx(weak, rel=1e-2)
    assert ds.frequency[2] == pytest.approx(1.3 / (2 * np.pi), abs=1e-5)


@pytest.mark.parametrize("real", [False, True])
def test_many_damped_modes_fit_no_worse_than_the_truth(real):
    rng, t = np.random.default_rng(1), np.arange(6000)[:, None]
    for _ in range(4):
        columns = np.exp(t * (1j * rng.uniform(0.1, 3, 12) - rng.uniform(1, 10, 12) / len(t)))
        columns = np.hstack([columns.real, columns.imag]) if real else columns
        data = noisy(columns @ rng.uniform(0.5, 1.5, columns.shape[1]), 10, rng)
        assert lr.fit(data, columns.shape[1]).misfit <= np.linalg.lstsq(columns, data)[1][0]
