"""`ssa` against the explicit matrix."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lrframe as lr
from lrframe.structures import GeneralHankel, Hankel, Matrix, Multichannel

RNG = np.random.default_rng(0)
T = np.arange(240)
RECORD = 10 + 0.02 * T + 2 * np.cos(2 * np.pi * T / 12) + RNG.normal(0, 0.2, 240)


def literal(structure, data, rank):
    """The singular values, the elementary components and their w-correlations."""
    left, values, right = np.linalg.svd((structure @ data).reshape(structure.dimsd), full_matrices=False)
    counts = structure.multiplicity
    parts = np.array(
        [structure.rmatvec(np.outer(left[:, k] * values[k], right[k]).ravel()) / counts for k in range(rank)]
    )
    products = ((parts * counts) @ parts.conj().T).real
    norms = np.sqrt(products.diagonal())
    return values[:rank], parts.reshape(rank, *data.shape), products / norms / norms[:, None]


@pytest.mark.parametrize(
    ("structure", "options"),
    [
        (Hankel(60, 20), {"window": 20}),
        (Hankel(60, 45), {"window": 45}),
        (Hankel(1200), {}),
        (Multichannel((3, 500), 200), {"window": 200, "dim": "b", "shared": "a"}),
        (GeneralHankel((15, 20), (26, 31)), {"window": (15, 20), "dim": ["a", "b"]}),
        (Matrix((300, 200)), {"structure": "matrix", "dim": "b", "shared": "a"}),
        (Hankel(50, 7), {"structure": Hankel(50, 7)}),
    ],
    ids=["short", "tall", "long", "channels", "image", "eofs", "object"],
)
@pytest.mark.parametrize("kind", [float, complex])
def test_it_agrees_with_the_explicit_matrix(structure, options, kind):
    rng = np.random.default_rng(1)
    data = 100 + rng.normal(size=structure.dims) + (1j * rng.normal(size=structure.dims) if kind is complex else 0)
    ds = lr.ssa(xr.DataArray(data, dims=("a", "b")[-data.ndim :]), rank=6, groups=range(6), **options)
    values, parts, correlations = literal(structure, data, 6)
    np.testing.assert_allclose(ds.singular_values, values, rtol=1e-9)
    np.testing.assert_allclose(ds.components, parts, atol=1e-6)
    np.testing.assert_allclose(ds.w_correlation, correlations, atol=1e-7)
    matrix = (structure @ data).reshape(structure.dimsd)
    np.testing.assert_allclose(
        ds.left_vectors.values.conj() @ matrix @ ds.right_vectors.values.T, np.diag(values), atol=1e-8 * values[0]
    )


def test_a_plugins_structure_serves_too():
    ds = lr.ssa(np.cos(np.pi * np.arange(16) / 4), structure="circulant")
    assert ds.sizes["component"] == 1 and ds.period.item() == pytest.approx(8, rel=0.01) and ds.structure == "circulant"


def test_the_default_groups_are_the_trend_and_the_cycle():
    ds = pd.Series(RECORD, pd.date_range("2000", periods=240, freq="MS", name="time")).to_xarray().lr.ssa(unit="year")
    table = lr.summary(ds)
    assert table.indices[0].startswith("0, 3") and table.indices[1] == "1, 2" and table.period[0] == np.inf
    assert table.period[1] == pytest.approx(1, rel=2e-3) and table.variance_share[:2].sum() > 0.97
    np.testing.assert_allclose(ds.components.sum("component") + ds.residual, RECORD)


@pytest.mark.parametrize("data", [np.cos(0.3 * np.arange(3000)), np.ones(3000), np.zeros(3000), np.zeros(9)])
def test_a_matrix_of_lower_rank_than_asked_for(data):
    ds = lr.ssa(data)
    assert abs(ds.residual).max() < 1e-8 and ds.sizes["component"] == int(data.any())


def test_a_long_record_needs_no_matrix():
    t = np.arange(200_000)
    ds = lr.ssa(np.cos(0.01 * t) + np.random.default_rng(0).normal(size=len(t)), rank=2)
    assert abs(ds.components[0] - np.cos(0.01 * t)).max() < 0.03


def test_gaps_and_absent_rows_are_filled_with_a_caveat():
    kept = T % 17 != 5
    with pytest.warns(lr.FitWarning, match="filled first, in 15 of 240"):
        ds = lr.ssa(np.where(T == 100, np.nan, RECORD)[kept], 60, groups=[[0, 3], [1, 2]], x=T[kept])
    assert ds.residual.isnull().sum() == 1 and abs(ds.components[1] - 2 * np.cos(2 * np.pi * T[kept] / 12)).max() < 0.25
    with pytest.warns(lr.FitWarning, match="weights do not count"):
        lr.ssa(RECORD, weights=1 + T % 2)


def test_land_stays_missing_and_changes_nothing():
    sea = xr.DataArray(RNG.normal(size=(40, 3, 4)), dims=("time", "y", "x"))
    ds = lr.ssa(sea.where(sea.y > 0), rank=3, structure="matrix", dim="time", shared=["y", "x"])
    alone = lr.ssa(sea[:, 1:], rank=3, structure="matrix", dim="time", shared=["y", "x"])
    assert ds.components[:, :, 0].isnull().all() and np.allclose(ds.components[:, :, 1:], alone.components)


def test_batches_and_dask():
    data = xr.DataArray([RECORD, RECORD[::-1] ** 2], dims=("s", "t"))
    batch = lr.ssa(data, 48, groups={"slow": [0], "season": [1, 2]}, dim="t")
    xr.testing.assert_allclose(batch.isel(s=1), lr.ssa(data[1], 48, groups={"slow": [0], "season": [1, 2]}))
    xr.testing.assert_allclose(
        lr.ssa(data.chunk(s=1), 48, groups={"slow": [0], "season": [1, 2]}, dim="t").compute(), batch
    )
    assert lr.summary(batch).loc[(1, "season"), "indices"] == "1, 2"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": np.sort(RNG.uniform(0, 9, 240))}, "lr.decompose"),
        ({"window": 500}, "window must be"),
        ({"window": 10, "rank": 11}, "rank must be"),
        ({"rank": 2, "groups": [[0, 2]]}, "Raise rank"),
        ({"groups": [[0, 1], [1]]}, "repeats"),
        ({"groups": [[-1]]}, "at least 0"),
        ({"groups": 3}, "lists of indices"),
        ({"structure": Hankel(9)}, "Build it for that shape"),
        ({"structure": Hankel(240), "window": 5}, "Drop window"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lr.ssa(RECORD, **options)
