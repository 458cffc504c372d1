"""Find the few damped oscillations in a record."""

from typing import Any

import xarray as xr

from lrframe.labelled.layout import Dims
from lrframe.tasks.fitting.estimation import fit_layout, warn_of
from lrframe.tasks.fitting.measuring import read_measured


def fit(
    data: Any,
    rank: int | None = None,
    *,
    dim: Dims = None,
    x: Any = None,
    shared: Dims = None,
    weights: Any = None,
    measurement: Any = None,
    grid: Any = None,
    tau: float | None = None,
    norm: str = "l2",
    damped: bool = True,
    trend: int | None = None,
    frequencies: Any = None,
    fmin: Any = None,
    fmax: Any = None,
    harmonics: int = 1,
    max_rank: int | None = None,
    loss: str = "squares",
    noise: str = "auto",
    unit: str | None = None,
    method: str = "auto",
    certify: bool = True,
    tol: float | None = None,
    max_iter: int | None = None,
    **options: Any,
) -> xr.Dataset:
    """Fit a sum of damped oscillations by least squares, with no starting values.

    The model is ``Σ amplitude · exp(i·phase) · exp((-damping + 2πi·frequency) · (x - origin))``, where the
    origin is the smallest coordinate. For real data a conjugate pair is one mode, a damped cosine.

    Parameters
    ----------
    data : DataArray, Series, DataFrame or array_like
        Real or complex. NaN and masked values are missing. Columns are a batch, or channels with ``shared="columns"``.
    rank : int, optional
        The number of free exponentials: a real sinusoid takes two. Data that fewer fit exactly get fewer.
        The default keeps the mean, and every mode that stands out from a smooth background of noise.
    dim : str or list of str, optional
        The dimension or dimensions to model; the others are a batch. An array is modelled along all its axes.
    x : array_like, str or list of str, optional
        The positions of the samples, of shape ``(n,)`` or ``(n, d)``, or the names of coordinates that hold them.
        Positions and coordinates may be uneven, unsorted and repeated. Here and in ``grid``, ``bounds``, ``tau`` and
        the frequencies, quantities of pint or astropy and ``units`` attributes are read, and converted or refused.
    shared : str or list of str, optional
        Dimensions of channels that share their frequencies and dampings, each with its own amplitudes and phases.
    weights : array_like or DataArray, optional
        Relative inverse variances. Zero drops a sample.
    measurement : str, pylops.LinearOperator or matrix, optional
        G, if the data are ``G @ signal`` plus noise. The modes are then the signal's, and `predict` gives it.
        "average" is for means over intervals, which it reads from the data's labels or from ``bounds=``.
    grid : dict, optional
        ``{name: labels}`` for each even axis of that signal, in order. The default is the data's labels if the
        signal has the data's shape, and otherwise its cells.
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
    fmin : float or sequence of float, optional
        With ``fmax``, a band of the absolute frequency. What lies outside it is not reported, and biases nothing.
    fmax : float or sequence of float, optional
        The highest frequency to search, on each axis. On an even grid the default is the Nyquist rate. For uneven
        samples it is the Nyquist rate of the closest tenth of them, lowered in very long records to bound the work.
        Through a measurement that aliases, such as an average, it is the data's Nyquist rate.
    harmonics : int
        Each free mode is a fundamental with ``harmonics - 1`` overtones, at whole multiples of its frequency and of
        its damping. ``rank`` counts the fundamentals, and ``fmin`` and ``fmax`` bound them alone. Each harmonic is a
        row of the result, with the coordinates ``harmonic`` (1, 2, ...) and ``fundamental``. On one axis only.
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
    **options
        For a measurement given by name, as in `solve`: ``bounds=``, ``cells=``, ``points=``, ``size=``, ...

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
    >>> means = np.cos(2 * np.pi * 3 * t).reshape(20, 10).mean(1)
    >>> ds = lr.fit(means, rank=2, measurement="average", grid={"t": t}, bounds=np.linspace(0, 2, 21))
    >>> [round(ds[name].item(), 6) for name in ("frequency", "amplitude")]
    [3.0, 1.0]
    """
    reading = {"dim": dim, "x": x, "shared": shared, "weights": weights, "unit": unit}
    layout, signal = read_measured(data, measurement, grid, options, **reading)
    model = {"rank": rank, "max_rank": max_rank, "tau": tau, "damped": damped, "trend": trend}
    misfit = {"norm": norm, "loss": loss, "noise": noise}
    solver = {"method": method, "certify": certify, "tol": tol, "max_iter": max_iter}
    search = {"frequencies": frequencies, "fmin": fmin, "fmax": fmax, "harmonics": harmonics}
    result = fit_layout(layout, signal, **search, **model, **misfit, **solver)
    warn_of(layout, result)
    return result
