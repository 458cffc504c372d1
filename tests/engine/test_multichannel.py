"""Hankel matrices side by side."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import hankel

import lrframe as lr
from lrframe.structures import Multichannel


@pytest.mark.parametrize(("dims", "rows"), [((3, 9), 4), ((1, 5), 5), ((2, 3, 6), 1)])
def test_the_matrix_its_adjoint_and_its_products(dims, rows):
    rng, structure = np.random.default_rng(0), Multichannel(dims, rows)
    a, y = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in (dims, structure.dimsd))
    matrix = np.hstack([hankel(x[:rows], x[rows - 1 :]) for x in a.reshape(-1, dims[-1])])
    assert_allclose(structure @ a, matrix)
    assert_allclose(np.vdot(y, matrix), np.vdot(structure.rmatvec(y.ravel()), a))
    assert_allclose(structure.multiplicity, structure.rmatvec(np.ones(y.size)))
    assert_allclose(structure.operator(a) @ y[0], matrix @ y[0])


@pytest.mark.parametrize(
    "options",
    [
        {"penalty": "fixed_rank", "rank": 4, "weights": 30},
        {"penalty": "log_det", "method": "reweighted", "strength": 1e-6, "epsilon": 1e-2},
    ],
)
def test_the_other_channels_fill_a_long_gap(options):
    rng, t = np.random.default_rng(1), np.arange(60)
    truth = rng.standard_normal((4, 4)) @ [f(w * t) for f in (np.cos, np.sin) for w in (0.4, 1.1)]
    data = xr.DataArray(truth.copy(), {"station": list("abcd"), "time": t})
    data[0, 6:54] = np.nan
    result = lr.solve("multichannel", "identity", data=data, **options)
    assert result.generator.dims == data.dims
    assert_allclose(result.generator, truth, atol=1e-2)


def test_bad_shapes_are_explained():
    with pytest.raises(ValueError, match="channels, samples"):
        lr.solve("multichannel", "identity", "fixed_rank", np.ones(9), rank=1)
    with pytest.raises(ValueError, match="transpose"):
        lr.solve("multichannel", "identity", "fixed_rank", np.ones((50, 3)), rank=1, rows=10)
