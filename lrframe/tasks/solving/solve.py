"""The generic engine, with names and labels."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike
from pylops import LinearOperator

from lrframe.engine.controls import MAX_ITER, Callback
from lrframe.engine.methods import METHODS
from lrframe.engine.problem import Problem
from lrframe.labelled.layout import Dims, read_batch
from lrframe.labelled.placement import Samples
from lrframe.protocols import Penalty
from lrframe.recipe import Recipe
from lrframe.tasks.solving.labelling import labels_of, plain_weights, read_data, to_dataset
from lrframe.tasks.solving.posing import set_up
from lrframe.tasks.solving.running import Solver
from lrframe.tasks.solving.solve_each import solve_each

_NO_GRID: Mapping[Any, Any] = MappingProxyType({})  # not None, which a part's own ``grid`` option may take


def solve(
    structure: str | LinearOperator,
    measurement: str | LinearOperator | ArrayLike,
    penalty: str | Penalty,
    data: ArrayLike,
    *,
    dim: Dims = None,
    grid: Any = _NO_GRID,
    weights: ArrayLike | None = None,
    q: float | None = None,
    method: str = "auto",
    tol: float = 1e-10,
    max_iter: int = MAX_ITER,
    accelerate: bool = True,
    callback: Callback | None = None,
    start: Any = None,
    **options: Any,
) -> xr.Dataset:
    """Minimise ``penalty(Λa) + Σ weights·|Ga − data|²`` over generators a.

    Parameters
    ----------
    structure : str or pylops.LinearOperator
        Λ, from a generator to a matrix: a name from `plugins`, a `Structure`, or any injective pylops
        operator whose ``dimsd`` is 2-D.
    measurement : str, pylops.LinearOperator or matrix
        G, from a generator to the data.
    penalty : str or Penalty
        A function of the singular values of Λa.
    data : array_like or xarray.DataArray
        Real or complex. NaN or masked values are missing. With the identity measurement, so are the rows absent
        from an even axis along which the structure shifts. Calendar months count as even.
    dim : str or list of str, optional
        The dimensions of one problem; the others are a batch, which is lazy for dask arrays. The result then has a
        ``status`` for each series, and no matrices or residual history.
    grid : dict, optional
        ``{name: labels}`` for each axis of the generator, in order. It gives the generator's size to the parts given
        by name, and goes as it is to one that has a ``grid`` option. The default is the labels of the data, if these
        have the generator's shape. An axis whose name the data use for other labels becomes ``generator_<name>``.
    weights : array_like or xarray.DataArray, optional
        Non-negative, in the shape of the data or flat. The default is 1. With the identity measurement and a rank
        penalty, the problem is convex if they are nowhere below the structure's multiplicity.
    q : float, optional
        The step parameter of the fixed-point iteration: above 1, and at least ‖√weights G Λ⁺‖². The default is the
        larger of that and 2. Unless the rank is given, passing it chooses that iteration.
    method : {"auto", "fixed_point", "reweighted"}
        With a given rank, "auto" chooses its own starts, and ends on a matrix of at most that rank or warns,
        whatever the scale of ``weights``. With other penalties it picks one of the other two: the paper's
        iteration, or iteratively reweighted least squares. The last descends at every step, takes no ``q``, and
        needs a penalty with a ``slope``, such as ``"log_det"`` or ``"nuclear"``.
    tol : float
        Stop at this relative step length.
    max_iter : int
        The most steps to take.
    accelerate : bool
        Use Anderson acceleration and partial SVDs. Without them, "auto" and "fixed_point" take exactly the
        paper's steps.
    callback : callable, optional
        Called after each step as ``callback(iteration, generator, residual)``.
    start : xarray.Dataset, array_like or tuple, optional
        An earlier result, a generator, or a generator and a dual matrix. By default the fixed-point iteration
        starts from zero, and reweighting from the least-squares fit.
    **options
        Passed to the parts given by name, such as ``tau=``, ``rank=``, ``rows=`` or ``cells=``. ``size=``
        is the generator's size, where neither the data, ``grid`` nor an operator gives it. With ``grid``, the
        built-in measurements read ``bounds``, ``cells`` or ``points`` from the data's labels if they are left out.

    Returns
    -------
    xarray.Dataset
        ``generator`` (a), ``matrix`` (A = Λa), ``dual`` (W), ``fitted`` (Ga), ``residual``,
        ``singular_values``, ``dual_singular_values``, ``residual_history``, and the scalars ``rank``,
        ``tau``, ``q``, ``iterations``, ``converged``, ``convex``, ``certified`` and ``gap``. The attribute
        ``reason`` says why a result is not certified. The attributes ``structure``, ``structure_provider`` and
        ``structure_version`` say what was used, and likewise for the measurement and the penalty.
        ``solver`` is "tangent", "fixed_point" or "reweighted". In a large problem ``matrix``, ``dual`` and
        ``dual_singular_values`` are formed only when read, so index a matrix first.

    Warns
    -----
    ConvergenceWarning
        If ``max_iter`` steps did not reach ``tol``.
    FitWarning
        If the answer is doubtful, or the structure shifts along an axis whose labels are uneven.

    Examples
    --------
    >>> import numpy as np, lrframe as lr
    >>> data = [1, 2, 4, np.nan, 16, 32, 64]
    >>> lr.solve("hankel", "identity", "fixed_rank", data, rank=1).generator.values.round(5)
    array([ 1.,  2.,  4.,  8., 16., 32., 64.])
    >>> result = lr.solve("hankel", "identity", "log_det", data, method="reweighted", strength=1e-4, epsilon=1e-2)
    >>> result.generator.values.round(2)
    array([ 1.,  2.,  4.,  8., 16., 32., 64.])
    >>> years = {"year": np.arange(2020, 2024)}
    >>> result = lr.solve("hankel", "restriction", "fixed_rank", [1, 2, 8], cells=[0, 1, 3], grid=years, rank=1)
    >>> round(result.generator.sel(year=2022).item(), 5)
    4.0
    """
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method must be 'auto', 'fixed_point' or 'reweighted', got {method!r}.")
    if method == "reweighted" and q is not None:
        raise ValueError("q belongs to the fixed-point iteration. Leave it out with method='reweighted'.")
    if dim is not None and start is not None:
        raise ValueError("start= belongs to one problem. Drop it, or drop dim= and pass one series.")
    given = {"structure": structure, "measurement": measurement, "penalty": penalty}
    recipe = Recipe.read(given, options if grid is _NO_GRID else options | {"grid": grid})
    solver = Solver(method, tol, max_iter, accelerate, callback, has_q=q is not None)
    if dim is None:
        result = _solve_one(recipe, data, weights, q, solver, start)
    else:
        result = _solve_many(recipe, data, weights, q, solver, dim)
    return result.assign_attrs(recipe.record, method=method)


def _solve_one(recipe: Recipe, data: Any, weights: Any, q: float | None, solver: Solver, start: Any) -> xr.Dataset:
    values, labels = read_data(data)
    setup = set_up(recipe, Samples.read(data, labels, labels.dims))
    problem = Problem(**setup.parts, data=values, weights=plain_weights(setup.weights(weights), labels), q=q)
    solver = solver.for_labels(setup.unevenness)
    solution = solver(problem, setup.start(start))
    solver.warn_of(solution)
    return to_dataset(problem, solution, labels, setup.labels)


def _solve_many(recipe: Recipe, data: Any, weights: Any, q: float | None, solver: Solver, dim: Dims) -> xr.Dataset:
    data = labels_of(data) if isinstance(data, xr.DataArray) else data
    layout = read_batch(data, dim)
    setup = set_up(recipe, Samples.read(data, layout.array, layout.modelled))
    solver = solver.for_labels(setup.unevenness)
    return solve_each(read_batch(data, dim, setup.weights(weights)), setup, q, solver)
