"""Structures and penalties of one's own in `fill` and `denoise`."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import linalg

import lrframe as lr
from lrframe import registry

RNG = np.random.default_rng(0)
T = np.arange(160)
TRUTH = 7 + np.sin(0.5 * T) + np.cos(0.21 * T)
NOISY = TRUTH + 0.1 * RNG.standard_normal(160)
GAPS = RNG.random(160) < 0.25
DATA = xr.DataArray(np.where(GAPS, np.nan, NOISY), {"time": pd.date_range("2001-01-01", periods=160)})
BOTH = pytest.mark.parametrize("task", [lr.fill, lr.denoise])


def rms(errors):
    return float(np.sqrt(np.nanmean(np.abs(np.asarray(errors)) ** 2)))


class Schatten(lr.Penalty):
    def __init__(self, p):
        self.p, self.largest = p, 0.0

    def value(self, s):
        return np.sum(s**self.p)

    def slope(self, s):
        self.largest = s[0]
        return self.p / 2 * s ** (self.p - 2)

    def shrink(self, s, weight):
        raise NotImplementedError


class Strided(lr.Structure):
    """Every second window, tapered: not a Hankel matrix, and without a taper its entries are copies."""

    def __init__(self, size, rows=20, taper=0.0):
        self.cells = np.add.outer(np.arange(rows), np.unique(np.r_[0 : size - rows : 2, size - rows]))
        self.gains = 1 + taper * np.cos(np.arange(self.cells.shape[1]))
        super().__init__(dims=(size,), dimsd=self.cells.shape)

    def _matvec(self, a):
        return (a[self.cells] * self.gains).ravel()

    def _rmatvec(self, matrix):
        return np.bincount(self.cells.ravel(), (matrix.reshape(self.dimsd) * self.gains).ravel())


@pytest.mark.parametrize("penalty", [Schatten(0.5), lr.penalties.FixedRank(4), "nuclear", "rank_envelope", "optimal"])
def test_a_penalty_fills(penalty):
    filled = lr.fill(DATA, penalty=penalty)
    assert rms((filled - TRUTH)[GAPS]) < 0.1
    assert filled.fill_penalty == (penalty if isinstance(penalty, str) else type(penalty).__name__)


@BOTH
@pytest.mark.parametrize("structure", [Strided(160), Strided(160, taper=0.3), Strided(160, rows=120)])
@pytest.mark.parametrize("turn", [1, np.exp(0.7j)])
def test_a_structure_works_on_a_lazy_cube_as_on_each_series(task, structure, turn):
    cube = xr.concat([DATA, 2 * DATA.roll(time=3)], "x") * turn
    result = task(cube.chunk(x=1), dim="time", structure=structure, method="lowrank")
    assert result.chunks
    result = pickle.loads(pickle.dumps(result)).compute()
    np.testing.assert_allclose(result[0], task(cube[0], structure=structure, method="lowrank"))
    assert rms((result[0] / turn - TRUTH)[GAPS if task is lr.fill else ~GAPS]) < 0.2
    assert result[f"{task.__name__}_structure"].values.tolist() == ["Strided"] * 2


@BOTH
def test_a_named_structure_gets_each_window_and_serves_channels(task):
    @lr.hookimpl
    def lrframe_structures():
        return {"strided": Strided}

    lr.register(lrframe_structures, "mine")
    lazy = task(xr.concat([DATA, -DATA.roll(time=3)], "x").chunk(), dim="time", shared="x", structure="strided")
    lr.unregister("mine")
    assert rms((lazy[0] - TRUTH)[GAPS if task is lr.fill else ~GAPS]) < 0.12
    assert lazy[f"{task.__name__}_window"] > 0 and lazy.attrs[f"{task.__name__}_structure_provider"] == "mine"


@BOTH
def test_a_hankel_matrix_in_disguise_is_the_built_in_one(task):
    cells = np.add.outer(np.arange(24), np.arange(137))
    expected = task(DATA, window=24)
    for pattern in (cells[::-1], cells.T):
        structure = lr.structures.IndexPattern(pattern)
        np.testing.assert_allclose(task(DATA, structure=structure, method="lowrank"), expected, atol=0.02)


@pytest.mark.parametrize("structure", [Strided(30, 6), Strided(30, 6, 0.3), lr.structures.Hankel(30, 6)])
def test_the_weighted_solver_is_least_squares(structure):
    lr.testing.check_structure(structure)
    rng = np.random.default_rng(1)
    generator, root = rng.standard_normal(30) + 1j * rng.standard_normal(30), linalg.dft(6) + 5 * np.eye(6)
    unknown = rng.random(30) < 0.4
    rows = np.kron(root, np.eye(structure.dimsd[1])) @ structure.todense()
    system = np.vstack([rows[:, unknown], 3 * np.eye(unknown.sum())])
    expected = np.linalg.lstsq(system, np.r_[-rows[:, ~unknown] @ generator[~unknown], np.full(unknown.sum(), 6)])[0]
    found = structure.weighted_solver(unknown)(root.conj().T @ root, generator, 9.0, 2.0)
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_objects_act_in_the_data_units():
    penalty = Schatten(0.5)
    filled = lr.fill(1e3 * DATA, penalty=penalty, window=40).values
    matrix = linalg.hankel(filled[:40], filled[39:]) - 1e3 * float(DATA.mean())
    assert penalty.largest == pytest.approx(np.linalg.norm(matrix, 2), rel=0.05)

    hankel, centred = lr.structures.Hankel(160, 40), 1e3 * (NOISY - NOISY.mean())
    left, values, right = np.linalg.svd(hankel @ centred, full_matrices=False)
    expected = hankel.rmatvec((left * (values - 2e3).clip(0) @ right).ravel()) / hankel.multiplicity
    found = lr.denoise(1e3 * NOISY, penalty=lr.penalties.NuclearNorm(4e3), window=40)
    np.testing.assert_allclose(found - 1e3 * NOISY.mean(), expected, atol=1e-6)


@BOTH
def test_the_best_of_a_list_wins(task):
    result = task(DATA, penalty=[lr.penalties.FixedRank(1), lr.penalties.FixedRank(4)], window=30)
    assert result.attrs[f"{task.__name__}_penalty"] == "FixedRank[1]"
    result = task(DATA, structure=[lr.structures.Hankel(160, 2), "hankel"])
    assert result.attrs[f"{task.__name__}_structure"] == "hankel"


@pytest.mark.parametrize(
    ("module", "name", "method"), [(lr.penalties, "LogDet", "slope"), (lr.structures, "Hankel", "_matvec")]
)
def test_the_default_fill_calls_the_registered_parts(module, name, method, monkeypatch):
    expected, built_in, calls = lr.fill(DATA), getattr(module, name), []

    def counting(self, x):
        calls.append(name)
        return getattr(built_in, method)(self, x)

    with monkeypatch.context() as patch:
        patch.setattr(module, name, type("Counting", (built_in,), {method: counting}))
        registry._entries.cache_clear()
        filled = lr.fill(DATA)
    registry._entries.cache_clear()
    assert len(calls) > 5
    np.testing.assert_allclose(filled, expected, atol=0.01)


@pytest.mark.parametrize("aspect", [1, 0.1])
def test_optimal_shrinkage_is_the_rule_of_gavish_and_donoho(aspect):
    options = {"tau": 1 + aspect**0.5, "aspect": aspect}
    lr.testing.check_penalty("optimal", **options)
    y = np.array([9.0, 2.1])
    expected = np.sqrt((y**2 - aspect - 1) ** 2 - 4 * aspect) / y
    penalty = registry.lookup("penalty", "optimal").build(options)
    np.testing.assert_allclose(penalty.shrink(np.r_[y, 1.0], 1.0), [*expected, 0])


@BOTH
@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"penalty": Schatten}, TypeError, "an instance of lrframe.Penalty"),
        ({"structure": []}, TypeError, "a list of these"),
        ({"penalty": "fixed_rank"}, TypeError, "needs rank="),
        ({"penalty": "logdet"}, ValueError, "known ones"),
        ({"structure": Strided(100)}, ValueError, "Build it for that shape"),
        ({"structure": Strided(160), "window": 9}, ValueError, "no window"),
        ({"penalty": "nuclear", "method": "modes"}, ValueError, "no structure and no penalty"),
    ],
)
def test_errors_name_the_cause(task, options, error, words):
    with pytest.raises(error, match=words):
        task(DATA, **options)
