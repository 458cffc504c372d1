"""The certificate with known terms, undamped modes, shared channels and a few gaps: strong enough, and never false."""

import numpy as np
import pytest
import xarray as xr

import lrframe as lr
from lrframe.engine.certificate import bound
from lrframe.modes.certificate.claims import Claim, scales_on
from lrframe.modes.certificate.complement import HankelComplement
from lrframe.sampling.grid import Grid

import rival_minima
from rival_minima import KINDS, tally
from signals import SIGNAL, data_path, noisy

T = np.arange(len(SIGNAL))


@pytest.mark.parametrize(
    ("known", "options"),
    [
        (2 + T / 100, {"rank": 4, "trend": 1}),
        (np.exp(0.62j * np.pi * T), {"rank": 4, "frequencies": [0.31]}),
        (0, {"rank": 4, "damped": False}),
        (5, {}),
    ],
)
def test_the_papers_signal_is_certified(known, options):
    runs = xr.DataArray(noisy(SIGNAL, 15, np.random.default_rng(0), 20) + known, dims=("run", "x"))
    assert lr.fit(runs, dim="x", **options).certified.mean() >= 0.95


@pytest.mark.parametrize("channels", [3, 50])
def test_shared_modes_are_certified_on_all_the_channels(channels):
    rng = np.random.default_rng(1)
    data = xr.DataArray([noisy(SIGNAL * size, 15, rng) for size in rng.uniform(0.5, 2, channels)], dims=("c", "x"))
    assert lr.fit(data, 4, dim="x", shared="c").certified


def test_a_few_gaps_and_missing_ends_are_certified_and_many_are_not():
    data = noisy(SIGNAL, 25, np.random.default_rng(2))
    data[[*range(11), 90, 171, 255, 256]] = np.nan
    assert lr.fit(data, 4).certified
    data[::5] = np.nan
    assert lr.fit(data, 4).certificate == "no proof with gaps"


def test_nist_mgh17_is_certified():
    y, x = np.loadtxt(data_path("nist/MGH17.dat"), skiprows=60).T
    assert lr.fit(y, 2, x=x, trend=0).certified


@pytest.mark.parametrize("shape", [(41,), (12, 15)])
@pytest.mark.parametrize("strength", [0, 0.5, 1])
def test_the_leak_is_that_of_the_singular_values_of_the_missing_cells(shape, strength):
    grid, weights = Grid(shape), np.ones((1, 1, np.prod(shape)))
    missing = [3, 20, weights.size - 17]
    weights[..., missing] = 0
    products, nothing = grid.products(False), np.zeros((0, len(shape)))
    claim = Claim(grid, products, np.zeros((1, 2, len(shape))), None, None, weights, None, nothing, nothing)
    structure = lr.structures.GeneralHankel(*grid.window)
    scales = np.outer(scales_on(products.rows, strength), scales_on(products.columns, strength))
    matrices = [structure.matvec(np.eye(grid.size)[cell]).reshape(scales.shape) * scales for cell in missing]
    expected = sum(np.sum(np.linalg.svd(m)[1][:4] ** 2) / np.sum(m**2) for m in matrices)
    assert claim.leak(strength, structure.rmatvec(scales.ravel() ** 2)) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS, ids="+".join)
def test_no_search_beats_a_fit_by_more_than_its_gap(kind):
    found = tally(kind, range(3))
    assert found.violations == 0 and (found.rivals or kind == ("mean",))


@pytest.mark.parametrize("kind", [("trend",), ("undamped",), ("shared",), ("fixed", "gaps")], ids="+".join)
def test_the_search_notices_a_dual_norm_that_reads_low(kind, monkeypatch):
    honest = bound.squared_values
    monkeypatch.setattr(bound, "squared_values", lambda *arguments: honest(*arguments) / 8)
    monkeypatch.setattr(HankelComplement, "norm_floor", lambda self, image: np.zeros(len(image)))
    assert any(tally(kind, [seed]).violations for seed in range(30))


def test_the_search_notices_a_leak_that_is_ignored(monkeypatch):
    monkeypatch.setattr(Claim, "leak", lambda *arguments: 0.0)
    monkeypatch.setattr(Claim, "may_be_proved", lambda self: True)
    monkeypatch.setattr(Claim, "has_few_holes", lambda self: True)
    t = np.arange(41)
    data = np.where(t % 2, np.nan, np.exp(0.4j * t))  # an alias fits these samples as well
    data[21] = -np.exp(0.4j * 21)  # and this one better
    case = rival_minima.Problem(
        np.nan_to_num(data)[None], 1.0 * ~np.isnan(data)[None], 1j * np.array([[0.4 - np.pi], [0.4]]), {"rank": 1}
    )
    assert rival_minima.judge(case).violations
    monkeypatch.undo()
    assert not rival_minima.judge(case).violations
