"""Check a structure."""

from typing import Any

import numpy as np
import xarray as xr
from pylops import LinearOperator

from lrframe.engine.fixed_point.iteration import iterate
from lrframe.engine.problem import Problem
from lrframe.engine.subspace import Subspace
from lrframe.labelled.generator import generator_labels
from lrframe.penalties import NuclearNorm
from lrframe.support.linear import Array, noise
from lrframe.testing.common import close, require, resolve, running
from lrframe.testing.operators import check_operator
from lrframe.testing.products import check_products, check_rows


def check_structure(structure: str | LinearOperator, /, **options: Any) -> None:
    """Check that a structure keeps its contract with the engine.

    This tests linearity and the adjoint on real and complex generators, injectivity, pickling, and
    the optional attributes and methods against their defaults. If ``operator`` and ``adjoint_outer`` are
    both overridden, the operator is tested on blocks of columns too. Then the engine must recover a generator
    from data built so that it is the minimiser. That needs no member of low rank.

    Parameters
    ----------
    structure : str or pylops.LinearOperator
        A registered name or an object. Keep it small: the matrix is formed and decomposed.
    **options
        For the factory of a name, as in `lrframe.solve`. ``size`` defaults to 15. Give ``dimsd`` in its place
        to build the structure as `lrframe.approximate` does.

    Raises
    ------
    AssertionError
        At the first fault, with its remedy.

    Examples
    --------
    >>> from lrframe.structures import Hankel
    >>> check_structure(Hankel(9, rows=3))
    >>> check_structure("hankel", dims=(5, 4))
    """
    part = resolve("structure", structure, options)
    lift, fields = check_operator(part, "structure")
    require(
        len(part.dimsd) == 2,
        f"A structure gives a matrix, but {lift.name} has dimsd={part.dimsd}. Pass dimsd=(rows, columns).",
    )
    with running(f"The coords of {lift.name}", "Return {name: values}, with as many values as the axis has cells."):
        dims, coords, _ = generator_labels(part, xr.DataArray(0))
        xr.DataArray(np.zeros(part.dims), coords, dims)
    rng = np.random.default_rng(2)
    for is_complex in fields:
        try:
            space = Subspace(lift, is_complex)  # tests the multiplicity and injectivity
        except ValueError as error:
            raise AssertionError(str(error)) from error
        generator = noise(rng, lift.size, is_complex)
        matrix = space.lift(generator.copy())
        check_products(lift, generator, matrix)
        check_rows(lift, generator, matrix)
        with running(f"Solving a small problem with {lift.name}", ""):
            _check_recovery(part, matrix, lift.name)


def _check_recovery(structure: LinearOperator, matrix: Array, name: str) -> None:
    """A is the minimiser of 4t‖X‖_* + 2‖X − F‖² for F = A + tUV*, whatever its rank."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    rank = np.count_nonzero(values > 1e-12 * values[0])
    lift = values[rank - 1] / 2
    data = matrix + lift * left[:, :rank] @ right[:rank]
    problem = Problem(structure, structure, NuclearNorm(4 * lift), data, weights=2.0)
    found = problem.measure(iterate(problem, tol=1e-9, max_iter=1000).generator)
    require(
        close(found, matrix, 1e-5),
        f"The engine did not recover a known generator of {name}. Its basis is probably badly conditioned: use "
        "one that is closer to orthogonal.",
    )
