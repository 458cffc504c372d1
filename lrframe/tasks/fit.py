"""Find the few damped oscillations in a record."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from lrframe.errors import ConvergenceWarning
from lrframe.exponentials.geometry import place
from lrframe.exponentials.grid import Grid
from lrframe.labelled.batches import Field, apply_kernel
from lrframe.labelled.layout import Dims, read_layout
from lrframe.labelled.results import fit_dataset, fit_fields, grid_solution
from lrframe.labelled.status import MESSAGES, TOO_FEW, UNCONVERGED
from lrframe.memory import require
from lrframe.tasks.fitting.estimation import estimate
from lrframe.tasks.fitting.plan import Plan, frequency_limits


def fit(
    data: Any,
    rank: int | None = None,
    *,
    dim: Dims = None,
    x: Any = None,
    weights: Any = None,
    tau: float | None = None,
    norm: str = "l2",
    damped: bool = True,
    trend: int | None = None,
    fmax: Any = None,
    unit: str | None = None,
    method: str = "auto",
    certify: bool = True,
    tol: float | None = None,
    max_iter: int | None = None,
) -> xr.Dataset:
    """Fit a sum of damped oscillations by least squares, with no starting values.

    The model is ``Σ amplitude · exp(i·phase) · exp((-damping + 2πi·frequency) · (x - origin))``, where the
    origin is the smallest coordinate. For real data a conjugate pair is one mode, a damped cosine.

    Parameters
    ----------
    data : DataArray, Series or array_like
        Real or complex. NaN and masked values are missing.
    rank : int
        The number of exponentials: a real sinusoid takes two. Data that fewer fit exactly get fewer.
    dim : str or list of str, optional
        The dimension or dimensions to model; the others are a batch. An array is modelled along all its axes.
    x : array_like, str or list of str, optional
        The positions of the samples, of shape ``(n,)`` or ``(n, d)``, or the names of coordinates that hold them.
        Positions and coordinates may be uneven, unsorted and repeated.
    weights : array_like or DataArray, optional
        Relative inverse variances. Zero drops a sample.
    tau : float, optional
        In place of ``rank``: minimise the misfit plus the convex envelope of ``tau**2`` times the rank.
    norm : {"l2", "frobenius"}
        "frobenius" weighs each sample by how often it appears in the Hankel matrix.
    damped : bool
        False gives pure sinusoids.
    trend : int, optional
        The degree of a polynomial that is fitted beside the modes. 0 is a constant.
    fmax : float or sequence of float, optional
        The highest frequency to search, on each axis. The default is the Nyquist rate of an even grid. For uneven
        samples it is that of the closest tenth of them, but at most 2 cycles a sample or 260,000 in the record.
    unit : str, optional
        For dates and durations, the unit of time in the result: "day" (the default), "h", "s", "year", ...
    method : {"auto", "fixed_point"}
        "fixed_point" runs the iteration of Andersson and Carlsson alone, from zero. "auto" is far faster.
    certify : bool
        Whether to try to prove that the fit is the global optimum.
    tol, max_iter : optional
        The relative tolerance (1e-13) and the step limit (500; 20,000 for the fixed-point iteration).

    Returns
    -------
    xarray.Dataset
        ``fitted`` and ``residual`` on the data's coordinates; ``frequency``, ``damping``, ``amplitude`` and
        ``phase`` for each mode, strongest first; ``singular_values``; and scalars that include ``rank``,
        ``noise_std``, ``converged``, ``certified`` and ``gap``.

    Warns
    -----
    ConvergenceWarning
        If the iteration ran out of steps.

    Examples
    --------
    >>> import numpy as np, lrframe as lr
    >>> t = np.arange(200) / 100
    >>> ds = lr.fit(3 * np.exp(-0.5 * t) * np.cos(2 * np.pi * 7 * t), rank=2, x=t)
    >>> [round(ds[name].item(), 6) for name in ("frequency", "damping", "amplitude")], ds.certified.item()
    ([7.0, 0.5, 3.0], True)
    """
    layout = read_layout(data, dim=dim, x=x, weights=weights, unit=unit)
    fmax = frequency_limits(fmax, len(layout.axes))
    geometry = place(list(layout.lines), layout.product, fmax)
    real = layout.array.dtype.kind != "c"
    plan = Plan(geometry, real, rank, tau, norm, damped, trend, fmax, method, certify, tol, max_iter)
    if rank is None and tau is None:
        raise ValueError("Pass rank= or tau=.")
    samples = math.prod(layout.shape(layout.modelled))
    if plan.unknowns(rank or 0) > samples:
        raise ValueError(_too_few(plan, samples))

    columns = (rank or 0) * (1 + len(layout.axes)) + len(plan.powers)
    require(
        16 * geometry.sampling.size * (8 + 3 * len(plan.powers) + 6 * (rank or 0) * isinstance(geometry.sampling, Grid))
        + 400 * columns**2,
        f"A fit of rank {rank} to {samples:,} samples",
        "Lower the rank, or fit shorter pieces of the record.",
    )
    fields = fit_fields(layout, trend=trend is not None)
    if not layout.batch and plan.iterated:
        fields["grid"] = Field((), object, {})
    width = min(geometry.sampling.box.products(real).shape) if rank is None else rank
    sizes = {"mode": width, "singular": width, "axis": len(layout.axes), "term": len(plan.powers), **layout.array.sizes}
    shapes = {name: tuple(sizes[d] for d in field.dims) for name, field in fields.items()}
    shapes["fitted"] = shapes["residual"] = (math.prod(layout.shape(layout.shared)), samples)
    variables = apply_kernel(layout, partial(estimate, plan, fields, shapes), fields)
    if not layout.batch:
        status = variables["status"].values.item()
        if status == TOO_FEW:
            raise ValueError(_too_few(plan, int(layout.array.count())))
        if status in MESSAGES:
            raise ValueError(MESSAGES[status])
        if status == UNCONVERGED:
            steps = variables["iterations"].values.item()
            message = f"The fit did not converge in {steps} steps. Raise max_iter or tol, or lower the rank."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        if "grid" in variables and (grid := variables.pop("grid").values.item()):
            variables |= grid_solution(
                layout, [u * length for u, length in zip(grid[0], geometry.lengths, strict=True)], grid[1]
            )
        modes = int(np.isfinite(variables["damping"].values).any(tuple(range(1, variables["damping"].ndim))).sum())
        keep = {"mode": slice(modes), "singular": slice(int(variables["rank"]))}
        variables = {
            name: v.isel(keep, missing_dims="ignore") if keep.keys() & v.dims else v for name, v in variables.items()
        }
    return fit_dataset(layout, variables, plan.powers, {"norm": norm, "method": method})


def _too_few(plan: Plan, samples: int) -> str:
    needed = math.ceil(plan.unknowns(plan.rank or 0))
    return (
        f"Too few samples to determine rank {plan.rank or 0}{' and the trend' * (plan.trend is not None)}: that takes "
        f"{needed} at distinct positions with positive weight, and the data has at most {samples}. Lower the rank."
    )
