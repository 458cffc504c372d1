"""A new kind of mode model takes one class: the order selection, Huber's loss, errors and caveats then serve it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr

import lrframe as lr
from lrframe.modes import pipeline
from lrframe.modes.least_squares.errors import standard_errors
from lrframe.modes.least_squares.refinement import DESCENT, refine
from lrframe.modes.models.base import ModeModel, Proposal
from lrframe.modes.search.scheduler import at_once
from lrframe.modes.search.thresholds import cycle_threshold
from lrframe.sampling.points import Points
from lrframe.sampling.record import Record

RATES = np.arange(-300, 300, 2.0)  # Im β


class Sweeps(NamedTuple):
    exponents: np.ndarray  # (K, 2): θ and β
    rank: int


def lifted(record, whiten=None):
    """A chirp exp(θu + βu²) is a plane wave on the curve (u, u²)."""
    u = record.sampling.positions
    return replace(
        record, sampling=Points(np.hstack([u, u * u]), record.searched.repeat(2), np.full(2, np.inf)), whiten=whiten
    )


@dataclass(frozen=True)
class Chirps(ModeModel):
    """For complex data on an even grid. The table reports each chirp's frequency at the origin."""

    record: Record

    @classmethod
    def each(cls, plan, record):
        limits = DESCENT.tolerance, DESCENT.max_steps
        return [
            cls(False, False, int(n), *limits, record.take(np.array([row]))) for row, n in enumerate(record.observed)
        ]

    def on(self, record, row):
        return replace(self, record=record.take(np.array([row])))

    def parameters(self, fit, keep=None):
        if fit is None:
            return np.zeros((0, 2), complex)
        return fit.ties.exponents if keep is None else fit.ties.exponents[[k for (k,) in keep]]

    def refine(self, starts, tol, steps, whiten=None):
        record = lifted(self.record, whiten)
        fits = [refine(record, start[None], damped=False, tol=tol, max_iter=steps)[0] for start in starts]
        return at_once(
            [
                f._replace(exponents=f.exponents[:, :1], ties=Sweeps(f.exponents, f.rank))
                for f in fits
                if f.misfit < np.inf
            ]
        )

    def propose(self, fit, residual):
        u, size = self.record.sampling.positions[:, 0], self.record.sampling.size
        gains = np.abs(np.fft.fft(residual[0] * np.exp(-1j * np.outer(RATES, u * u)), 4 * size)) ** 2 / self.samples
        rate, cell = np.unravel_index(gains.argmax(), gains.shape)
        return at_once(
            Proposal(
                1j * np.array([[2 * np.pi * (size - 1) * np.fft.fftfreq(4 * size)[cell], RATES[rate]]]), gains.max()
            )
        )

    def extend(self, fit, proposals, top, tol, whiten):
        starts = [np.vstack([fit.ties.exponents, own.places]) for own in proposals if fit.rank < top]
        return self.refine(starts, tol, self.max_iter, whiten)

    def components(self, fit):
        return [[k] for k in range(fit.rank)]

    def threshold(self, channels):
        return cycle_threshold(4 * self.samples * len(RATES), channels)

    def unknowns(self, component=None):
        return 2

    @staticmethod
    def synthesise(record, fits):
        return lifted(record).model(
            np.array([f.ties.exponents for f in fits]), np.array([f.coefficients for f in fits])
        )

    def errors(self, record, fit, exponents, residual, reading):
        known = np.pad(exponents[:, : exponents.shape[1] - fit.rank], [(0, 0), (0, 0), (0, 1)])
        errors = standard_errors(
            lifted(record), np.hstack([known, fit.ties.exponents[None]]), fit.rank, residual, reading
        )
        return errors._replace(exponents=errors.exponents[..., :1])


T = np.arange(300)
SIGNAL = 4 + np.exp(1j * (0.5 * T + 0.002 * T**2)) + 0.5 * np.exp(1j * (-T - 0.001 * T**2))
NOISE = 0.1 * np.random.default_rng(0).standard_normal((3, 600)).view(complex)


@pytest.fixture(autouse=True)
def chirps(monkeypatch):
    monkeypatch.setattr(pipeline, "model_for", lambda plan: Chirps)


@pytest.mark.parametrize("loss", ["squares", "huber"])
def test_the_pipeline_chooses_the_order_of_chirps_in_a_gappy_batch(loss):
    data = np.where(T % 11 == 3, np.nan, SIGNAL + NOISE + 20 * (loss == "huber") * (T % 50 == 7))
    ds = lr.fit(xr.DataArray(data, dims=("run", "t")), dim="t", damped=False, loss=loss)
    assert (ds["rank"] == 3).all() and (ds.certificate == "no proof with this model").all()
    assert (abs(ds.frequency[:, 1:3] - np.array([0.5, -1]) / (2 * np.pi)) < 4 * ds.frequency_std[:, 1:3]).all()
    assert (abs(ds.fitted - SIGNAL) ** 2).mean() < 0.02 * 10 / 250  # twice what five unknowns take from the noise
    np.testing.assert_allclose(ds.noise_std, 0.1 * np.sqrt(2), rtol=0.15)


def test_chirps_get_the_caveats_of_every_model():
    with pytest.warns(lr.FitWarning, match="max_rank=2"):
        assert lr.fit(SIGNAL + NOISE[0], damped=False, max_rank=2)["rank"] == 2
    with pytest.warns(lr.FitWarning, match="starts late"):
        lr.fit((SIGNAL - 4) * (T > 100) + NOISE[0], 2, damped=False)
