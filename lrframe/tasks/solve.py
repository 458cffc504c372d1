"""The generic engine, with names and labels."""

import math
import warnings
from functools import partial
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike
from pylops import LinearOperator

from lrframe import registry
from lrframe.engine.controls import MAX_ITER, Callback
from lrframe.engine.fixed_point import iterate
from lrframe.engine.problem import Problem, checked_data, checked_measurement, checked_structure
from lrframe.engine.reweighting import reweight
from lrframe.engine.solution import Solution
from lrframe.errors import ConvergenceWarning
from lrframe.labelled.layout import Dims, read_layout
from lrframe.labelled.solution import labels_of, plain_start, plain_weights, to_dataset
from lrframe.measurements import Identity
from lrframe.protocols import Penalty
from lrframe.support.checks import as_dims
from lrframe.tasks.solve_each import solve_each

_SOLVERS = {"fixed_point": iterate, "reweighted": reweight}


def solve(
    structure: str | LinearOperator,
    measurement: str | LinearOperator | ArrayLike,
    penalty: str | Penalty,
    data: ArrayLike,
    *,
    dim: Dims = None,
    weights: ArrayLike | None = None,
    q: float | None = None,
    method: str = "fixed_point",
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
        Real or complex. NaN or masked values are missing.
    dim : str or list of str, optional
        The dimensions of one problem; the others are a batch, which is lazy for dask arrays. The result then has a
        ``status`` for each series, and no matrices or residual history.
    weights : array_like or xarray.DataArray, optional
        Non-negative, and used as given. The default is 1. With the identity measurement and a rank
        penalty, the problem is convex if they are nowhere below the structure's multiplicity.
    q : float, optional
        The step parameter: above 1, and at least ‖√weights G Λ⁺‖². The default is the larger of that and 2.
    method : {"fixed_point", "reweighted"}
        The paper's iteration, or iteratively reweighted least squares. The second descends at every step, takes
        no ``q``, and needs a penalty with a ``slope``, such as ``"log_det"`` or ``"nuclear"``.
    tol : float
        Stop at this relative step length.
    max_iter : int
        The most steps to take.
    accelerate : bool
        Use Anderson acceleration and partial SVDs. Without them the fixed-point steps are exactly the paper's.
    callback : callable, optional
        Called after each step as ``callback(iteration, generator, residual)``.
    start : xarray.Dataset, array_like or tuple, optional
        An earlier result, a generator, or a generator and a dual matrix. The default is zero, or for
        reweighting the least-squares fit.
    **options
        Passed to the parts given by name, such as ``tau=``, ``rank=``, ``rows=`` or ``cells=``. ``size=``
        is the generator's size, where neither the data nor an operator gives it.

    Returns
    -------
    xarray.Dataset
        ``generator`` (a), ``matrix`` (A = Λa), ``dual`` (W), ``fitted`` (Ga), ``residual``,
        ``singular_values``, ``dual_singular_values``, ``residual_history``, and the scalars ``rank``,
        ``tau``, ``q``, ``iterations``, ``converged``, ``convex``, ``certified`` and ``gap``. The attribute
        ``reason`` says why a result is not certified. The attributes ``structure``, ``structure_provider`` and
        ``structure_version`` say what was used, and likewise for the measurement and the penalty.

    Warns
    -----
    ConvergenceWarning
        If ``max_iter`` steps did not reach ``tol``.

    Examples
    --------
    >>> import numpy as np, lrframe as lr
    >>> data = [1, 2, 4, np.nan, 16, 32, 64]
    >>> lr.solve("hankel", "identity", "fixed_rank", data, rank=1).generator.values.round(5)
    array([ 1.,  2.,  4.,  8., 16., 32., 64.])
    >>> result = lr.solve("hankel", "identity", "log_det", data, method="reweighted", strength=1e-4, epsilon=1e-2)
    >>> result.generator.values.round(2)
    array([ 1.,  2.,  4.,  8., 16., 32., 64.])
    """
    if not isinstance(method, str) or method not in _SOLVERS:
        raise ValueError(f"method must be 'fixed_point' or 'reweighted', got {method!r}.")
    if method == "reweighted" and q is not None:
        raise ValueError("q belongs to the fixed-point iteration. Leave it out with method='reweighted'.")
    given = {"structure": structure, "measurement": measurement, "penalty": penalty}
    solver = partial(_SOLVERS[method], tol=tol, max_iter=max_iter, accelerate=accelerate, callback=callback)
    if dim is not None:
        if start is not None:
            raise ValueError("start= belongs to one problem. Drop it, or drop dim= and pass one series.")
        layout = read_layout(labels_of(data) if isinstance(data, xr.DataArray) else data, dim=dim, weights=weights)
        parts, record = _build(given, layout.shape(layout.modelled), options)
        result = solve_each(layout, parts, q, solver)
    else:
        values, labels = checked_data(data), labels_of(data)
        parts, record = _build(given, values.shape, options)
        problem = Problem(**parts, data=values, weights=plain_weights(weights, labels), q=q)
        solution = solver(problem, start=plain_start(start))
        warn_unless_converged(solution, tol)
        result = to_dataset(problem, solution, labels, data_are_generator=isinstance(problem.measurement, Identity))
    if method == "reweighted":
        result["q"] = math.nan
    return result.assign_attrs(record, method=method)


def warn_unless_converged(solution: Solution, tol: float) -> None:
    """Warn the caller of the task that calls this."""
    if not solution.converged:
        warnings.warn(
            f"The iteration did not converge: after {solution.iterations} steps the residual is "
            f"{solution.residuals[-1]:.2g}, and tol is {tol:.2g}. Raise max_iter or tol; for a weak penalty "
            "with gaps, pass method='reweighted'.",
            ConvergenceWarning,
            stacklevel=3,
        )


def _build(
    given: dict[str, Any], shape: tuple[int, ...], options: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Turn the parts given by name into objects, and return them with a record of what was used."""
    named = {kind: registry.lookup(kind, part) for kind, part in given.items() if isinstance(part, str)}
    accepted = {name for entry in named.values() for name in entry.parameters()} - {"dimsd"}
    if accepted & {"size", "dims"}:
        accepted |= {"size", "dims"}
    if unknown := sorted(options.keys() - accepted):
        raise TypeError(
            f"solve got the unexpected option {unknown[0]}=. Options go to the parts given by name, which "
            f"here take {', '.join(sorted(accepted)) or 'none'}."
        )
    parts = dict(given)
    dims = as_dims(options.get("dims", options.get("size", shape)))
    if "measurement" not in named:
        parts["measurement"] = checked_measurement(parts["measurement"])
        dims = tuple(parts["measurement"].dims)
    for kind in given:
        if kind in named:
            parts[kind] = named[kind].build({"size": math.prod(dims), "dims": dims} | options)
        if kind == "structure":
            built = tuple(checked_structure(parts[kind]).dims)
            if kind in named and len(dims) > len(built) and "dims" not in named[kind].parameters():
                raise ValueError(
                    f"The structure {given[kind]!r} has a generator of shape {built}, but here it needs "
                    f"{dims}. Pass one series at a time, or a structure for {len(dims)} dimensions."
                )
            dims = built
    return parts, registry.record(**(given | named))
