"""The nearest structured matrix of low rank."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pylops import LinearOperator

from lrframe import registry
from lrframe.engine.controls import MAX_ITER
from lrframe.engine.problem import Problem, check_q, checked_structure
from lrframe.labelled.generator import generator_labels
from lrframe.labelled.quantities import in_data_units
from lrframe.penalties import FixedRank, RankEnvelope
from lrframe.support.checks import choice
from lrframe.tasks.solving.labelling import read_data, to_dataset
from lrframe.tasks.solving.running import Solver


def approximate(
    matrix: ArrayLike,
    structure: str | LinearOperator = "hankel",
    rank: int | None = None,
    tau: float | None = None,
    q: float = 2,
    *,
    method: str = "auto",
    tol: float = 1e-10,
    max_iter: int = MAX_ITER,
) -> xr.Dataset:
    """Approximate a matrix F by a structured matrix A of low rank: minimise R_τ(A) + q‖A − F‖².

    Parameters
    ----------
    matrix : array_like or xarray.DataArray
        F, real or complex. It need not have the structure. NaN or masked entries are missing.
    structure : str or pylops.LinearOperator
        A name from `plugins`, or a structure with the shape of ``matrix``.
    rank : int, optional
        The most that the rank of A may be. Give this or ``tau``.
    tau : float, optional
        The level of the rank envelope: each unit of rank costs τ².
    q : float
        The weight of the misfit, above 1.
    method : {"auto", "fixed_point"}
        With ``rank``, "auto" chooses its own starts and ends on a matrix of at most that rank. "fixed_point" is the
        paper's iteration, which can settle at a higher one. With ``tau`` both are that iteration.
    tol : float
        Stop at this relative step length.
    max_iter : int
        The most steps to take.

    Returns
    -------
    xarray.Dataset
        As from `solve`, without ``fitted``: ``matrix`` is A and ``residual`` is F − A.

    Warns
    -----
    ConvergenceWarning
        If ``max_iter`` steps did not reach ``tol``.
    FitWarning
        If the answer is doubtful.

    Examples
    --------
    >>> import lrframe as lr
    >>> result = lr.approximate([[1.0, 2.1], [1.9, 4.0]], rank=1)
    >>> result.matrix.values.round(6)
    array([[1., 2.],
           [2., 4.]])
    >>> bool(result.certified)
    True
    """
    choice("method", method, ("auto", "fixed_point"))
    if np.ndim(matrix) != 2:
        raise ValueError(f"matrix must be 2-D, got shape {np.shape(matrix)}. For a series, use fit or solve.")
    values, labels = read_data(matrix, is_matrix=True)
    penalty: FixedRank | RankEnvelope
    if rank is not None and tau is None:
        penalty = FixedRank(rank)
    elif tau is not None and rank is None:
        penalty = RankEnvelope(in_data_units(tau, labels, "tau=", difference=True))
    else:
        raise ValueError(f"Give exactly one of rank and tau, got rank={rank} and tau={tau}.")
    entry = registry.lookup("structure", structure) if isinstance(structure, str) else None
    record = registry.record(structure=entry or structure, penalty=penalty)
    if entry:
        structure = entry.build({"dimsd": values.shape}, "approximate offers only dimsd=, so pass")
    lift = checked_structure(structure)
    if tuple(lift.dimsd) != values.shape:
        raise ValueError(f"The structure gives shape {tuple(lift.dimsd)}, but matrix has {values.shape}.")
    problem = Problem(lift, lift, penalty, values, weights=check_q(q), q=q)
    solver = Solver(method, tol, max_iter, has_q=True)
    solution = solver(problem)
    solver.warn_of(solution)
    result = to_dataset(problem, solution, labels, generator_labels(lift, labels), data_are_matrix=True)
    return result.drop_vars("fitted").assign_attrs(record, method=method)
