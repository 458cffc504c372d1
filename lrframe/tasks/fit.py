"""Find the few damped oscillations in a record."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from lrframe.errors import ConvergenceWarning, FitWarning
from lrframe.labelled.batches import Field, apply_kernel, caller_level, reports_by_status
from lrframe.labelled.estimation import estimate
from lrframe.labelled.layout import Dims, Layout, read_layout
from lrframe.labelled.results import fit_dataset, fit_fields, grid_solution
from lrframe.modes.plan import Plan, frequency_limits, known_frequencies
from lrframe.modes.sampling.geometry import place
from lrframe.support.memory import require
from lrframe.support.status import MESSAGES, TOO_FEW, UNCONVERGED


def fit(
    data: Any,
    rank: int | None = None,
    *,
    dim: Dims = None,
    x: Any = None,
    shared: Dims = None,
    weights: Any = None,
    tau: float | None = None,
    norm: str = "l2",
    damped: bool = True,
    trend: int | None = None,
    frequencies: Any = None,
    fmax: Any = None,
    max_rank: int | None = None,
    loss: str = "squares",
    noise: str = "auto",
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
    rank : int, optional
        The number of free exponentials: a real sinusoid takes two. Data that fewer fit exactly get fewer.
        The default keeps the mean, and every mode that stands out from a smooth background of noise.
    dim : str or list of str, optional
        The dimension or dimensions to model; the others are a batch. An array is modelled along all its axes.
    x : array_like, str or list of str, optional
        The positions of the samples, of shape ``(n,)`` or ``(n, d)``, or the names of coordinates that hold them.
        Positions and coordinates may be uneven, unsorted and repeated.
    shared : str or list of str, optional
        Dimensions of channels that share their frequencies and dampings, each with its own amplitudes and phases.
    weights : array_like or DataArray, optional
        Relative inverse variances. Zero drops a sample.
    tau : float, optional
        In place of ``rank``: minimise the misfit plus the rank envelope, which relaxes ``tau**2`` times the rank.
    norm : {"l2", "frobenius"}
        "frobenius" weighs each sample by how often it appears in the Hankel matrix.
    damped : bool
        False gives pure sinusoids.
    trend : int, optional
        The degree of a polynomial that is fitted beside the modes. 0 is a constant.
    frequencies : sequence of float, optional
        Known frequencies, which are held fixed and undamped beside the free modes. Rows of d numbers in N-D.
    fmax : float or sequence of float, optional
        The highest frequency to search, on each axis. On an even grid the default is the Nyquist rate. For uneven
        samples it is the Nyquist rate of the closest tenth of them, lowered in very long records to bound the work.
    max_rank : int, optional
        The limit for the automatic rank. The default is 64, or about a third of the samples if that is less.
    loss : {"squares", "huber"}
        "huber" resists outliers, and reports the ``weight`` that each sample kept.
    noise : {"auto", "white"}
        "auto" lets the rank and the standard errors allow for coloured noise, where the residual shows it.
    unit : str, optional
        For dates and durations, the unit of time in the result: "day" (the default), "h", "s", "year", ...
    method : {"auto", "fixed_point"}
        "fixed_point" finds the modes by the iteration of Andersson and Carlsson, from zero. "auto" is far faster.
    certify : bool
        Whether to try to prove that the fit is the global optimum.
    tol, max_iter : optional
        The relative tolerance and the step limit of the refinement (1e-13 and 500) or of the iteration.

    Returns
    -------
    xarray.Dataset
        ``fitted`` and ``residual`` on the data's coordinates; ``frequency``, ``damping``, ``amplitude`` and ``phase``
        for each mode, strongest first, each with a ``_std``; ``singular_values``; and scalars that include ``rank``,
        ``noise_std``, ``caveats``, ``converged``, ``certified`` and ``gap``.

    Warns
    -----
    FitWarning
        If the fit may mislead. Its ``caveats`` say why, and what to do.
    ConvergenceWarning
        If the iteration ran out of steps.
    BatchWarning
        If some series of a batch have no sound result. They get NaN, and their ``status`` says why.

    Examples
    --------
    >>> import numpy as np, lrframe as lr
    >>> t = np.arange(200) / 100
    >>> ds = lr.fit(3 * np.exp(-0.5 * t) * np.cos(2 * np.pi * 7 * t), rank=2, x=t)
    >>> [round(ds[name].item(), 6) for name in ("frequency", "damping", "amplitude")], ds.certified.item()
    ([7.0, 0.5, 3.0], True)
    """
    layout = read_layout(data, dim=dim, x=x, shared=shared, weights=weights, unit=unit)
    result = fit_layout(
        layout,
        rank=rank,
        max_rank=max_rank,
        tau=tau,
        norm=norm,
        damped=damped,
        trend=trend,
        frequencies=frequencies,
        fmax=fmax,
        loss=loss,
        noise=noise,
        method=method,
        certify=certify,
        tol=tol,
        max_iter=max_iter,
    )
    if not reports_by_status(layout):
        _warn(result)
    return result


def fit_layout(layout: Layout, *, frequencies: Any = None, fmax: Any = None, **settings: Any) -> xr.Dataset:
    """`fit` on data that has been read, without the warnings of a lone series."""
    ndim, samples = len(layout.axes), math.prod(layout.shape(layout.modelled))
    fmax = frequency_limits(fmax, ndim)
    plan = Plan(
        geometry=place(list(layout.lines), layout.product, fmax),
        real=layout.array.dtype.kind != "c",
        channels=math.prod(layout.shape(layout.shared)),
        frequencies=known_frequencies(frequencies, ndim),
        fmax=fmax,
        **settings,
    )
    rank = plan.rank
    if plan.unknowns(rank or 0) > samples:
        raise ValueError(_too_few(plan, samples))
    require(plan.memory, f"A fit of rank {rank} to {samples:,} samples", "Lower the rank, or fit shorter pieces.")

    alone = not reports_by_status(layout)
    weighted = layout.weights is not None or plan.loss != "squares"
    fields = fit_fields(
        layout, trend=plan.trend is not None, fixed=len(plan.fixed) > 0, automatic=plan.automatic, weighted=weighted
    )
    if alone and plan.iterated:
        fields["grid"] = Field((), object, {})
    top = plan.top(samples)
    sizes: dict[Any, int] = {
        "mode": top + len(plan.frequencies),
        "singular": top,
        "trial_rank": top + 1,
        "axis": ndim,
        "term": len(plan.powers),
        **layout.array.sizes,
    }
    shapes = {name: tuple(sizes[d] for d in field.dims) for name, field in fields.items()}
    shapes |= dict.fromkeys(("fitted", "residual", "weight"), (plan.channels, samples))
    variables = apply_kernel(layout, partial(estimate, plan, fields, shapes), fields, sizes)
    if alone:
        variables = _single(plan, layout, variables)
    attrs = {"norm": plan.norm, "method": plan.method, "loss": plan.loss, "noise": plan.noise}
    return fit_dataset(layout, variables, plan.powers, attrs)


def _warn(result: xr.Dataset) -> None:
    status, steps, caveats = (result.variables[name].values.item() for name in ("status", "iterations", "caveats"))
    if status == UNCONVERGED:
        message = f"The fit did not converge in {steps} steps. Raise max_iter or tol, or lower the rank."
        warnings.warn(message, ConvergenceWarning, stacklevel=caller_level())
    if caveats:
        warnings.warn(caveats, FitWarning, stacklevel=caller_level())


def _single(plan: Plan, layout: Layout, variables: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """A lone series reports its faults at once, and needs no padding."""
    status = variables["status"].values.item()
    if status == TOO_FEW:
        raise ValueError(_too_few(plan, int(layout.array.count())))
    if status in MESSAGES:
        raise ValueError(MESSAGES[status])
    if "grid" in variables and (grid := variables.pop("grid").values.item()):
        offsets = [u * length for u, length in zip(grid[0], plan.geometry.lengths, strict=True)]
        variables |= grid_solution(layout, offsets, grid[1])
    used = {
        "mode": np.isfinite(variables["damping"].values).sum() // len(layout.axes),
        "singular": variables["rank"].values,
    }
    if "criterion" in variables:
        used["trial_rank"] = np.flatnonzero(np.isfinite(variables["criterion"].values))[-1] + 1
    for name, v in variables.items():
        if v.ndim and v.dims[0] in used and used[v.dims[0]] < len(v):
            variables[name] = xr.Variable(v.dims, v.values[: used[v.dims[0]]].copy(), v.attrs)
    return variables


def _too_few(plan: Plan, samples: int) -> str:
    rank = plan.rank or 0
    return (
        f"Too few samples to determine rank {rank}{' and the known terms' * (plan.unknowns(0) > 0)}: that takes "
        f"{math.ceil(plan.unknowns(rank))} at distinct positions with positive weight, and the data has at most "
        f"{samples}. Lower the rank."
    )
