"""Fill the gaps in a record."""

import math
from functools import partial
from typing import Any

import numpy as np

from lrframe.completion.cells import find_cells
from lrframe.completion.channels import FEW
from lrframe.completion.series import Job
from lrframe.completion.settings import RIDGE, Settings
from lrframe.completion.validation import LOW_RANK
from lrframe.labelled.layout import Dims, read_layout
from lrframe.protocols import Estimator
from lrframe.support.checks import choice, positive, whole
from lrframe.support.linear import Array
from lrframe.tasks.completing.gaps import GapRule
from lrframe.tasks.completing.replacement import MOST_CELLS, read_methods, read_settings, replaced

_MOST_FOLDS = 100  # by then every sample has been hidden a dozen times
_STD_FOLDS = 4  # as many as the search would take


def fill(
    data: Any,
    *,
    dim: Dims = None,
    shared: Dims = None,
    x: Any = None,
    weights: Any = None,
    max_gap: Any = None,
    bounds: tuple[float | None, float | None] | None = None,
    circular: float | None = None,
    return_std: bool = False,
    method: str | Estimator = "auto",
    structure: Any = None,
    penalty: Any = None,
    window: Any = None,
    ridge: float | None = None,
    folds: int | None = None,
    seed: int = 0,
) -> Any:
    """Fill the missing values from the patterns in the observed ones, with nothing to tune.

    Three fills compete with linear interpolation and the mean: the record's steady modes with kriging of the rest, its
    cycles that wander, and the values that bring its Hankel matrix nearest to low rank. Copies of the gaps are cut into
    the observed samples to choose the settings, to blend the fills, and to estimate the error.

    Parameters
    ----------
    data : DataArray, Series, DataFrame or array_like
        Real or complex. NaN and masked values are missing.
    dim : str or list of str, optional
        The dimension or dimensions to fill along; the others are a batch. An array is filled along all its axes.
        If one of several is time, cells that are missing at all times stay missing.
    shared : str or list of str, optional
        Dimensions of channels that help to fill each other. Wholly missing channels stay missing.
        The columns of a DataFrame are a batch, unless this is "columns".
    x : array_like, str or list of str, optional
        The positions of the samples, of shape ``(n,)`` or ``(n, d)``, or the names of coordinates that hold them.
    weights : array_like or DataArray, optional
        Relative inverse variances. A sample of zero weight is kept, but not used.
    max_gap : number, quantity, str or timedelta, optional
        Longer gaps stay missing. As in xarray's ``interpolate_na``, a gap reaches from the sample before it to the
        one after it, or to the end of the axis, in the units of the coordinate.
    bounds : (low, high), optional
        Limits that the fill keeps, such as ``(0, None)`` for rain.
    circular : float, optional
        The full turn of a direction, such as 360.
    return_std : bool
        Also return the standard error of each filled value, in the same form, with zero at the observed ones.
    method : {"auto", "kriging", "cycles", "lowrank", "logdet", "modes", "joint", "spatial", "linear", "mean"}
        "lowrank" and "logdet" both lower the penalty, and "modes" is the model of `fit`. "joint" and "spatial" need
        ``shared``: they use the channels' covariance, and "spatial" their neighbourhood. "cycles" is the model of
        `decompose`. An `Estimator` is given by its name or as an object. "auto" blends the best of them all.
    structure, penalty : str, object or list, optional
        In place of "hankel" and "log_det". A list competes in the cross-validation. A name is scaled to the noise,
        and an object acts on the data less their mean, in their own units.
    window : int, sequence of int or dict, optional
        The length of the window in samples, on each axis. Giving it skips all cross-validation, unless ``folds``
        is given too, and "auto" then means "lowrank".
    ridge : float, optional
        ε over the median eigenvalue of ``H*H``. Without cross-validation the default is 0.3.
    folds : int, optional
        The number of sets of trial gaps, up to 100. The default is up to six. 0 gives no search and no error estimate.
    seed : int
        Places the trial gaps.

    Returns
    -------
    DataArray, Series, DataFrame or array
        Like ``data``, with the observed values unchanged. The attribute ``fill_error`` is the estimated RMS error of
        the filled values, and ``fill_method``, ``fill_penalty`` and the like hold the settings.
        In a batch these, and a ``status``, are coordinates.

    Warns
    -----
    FitWarning
        If ``fill_error`` may mislead. ``fill_caveats`` says why.

    Examples
    --------
    >>> import numpy as np, lrframe as lr
    >>> truth = np.sin(0.3 * np.arange(200)) + np.cos(0.7 * np.arange(200))
    >>> record = truth.copy()
    >>> record[80:110] = np.nan
    >>> bool(np.abs(lr.fill(record) - truth).max() < 1e-6)
    True
    """
    method, methods = read_methods("fill", method, ("logdet",))
    choice("return_std", return_std, (True, False))
    layout = read_layout(data, dim=dim, x=x, shared=shared, weights=weights, ranges="announce")
    cells, rule = find_cells(list(layout.lines), layout.product), GapRule.read(layout, max_gap)
    given = {"method": "lowrank" if method == "logdet" else method, "window": window, "seed": seed}
    given["ridge"] = None if ridge is None else positive("ridge", ridge)
    given["folds"] = None if folds is None else whole("folds", folds, 0, _MOST_FOLDS)
    given |= {"bounds": bounds, "circular": circular}
    if return_std and folds == 0:
        raise ValueError("return_std=True needs trial gaps to measure the error. Drop folds=0.")
    if return_std and window is not None and folds is None:  # the same fill, with trials
        given |= {"folds": _STD_FOLDS, "ridge": given["ridge"] or RIDGE}
    job = Job(
        cells,
        layout.shape(layout.shared),
        read_settings(layout, cells, methods, structure, penalty, "log_det", **given),
    )
    is_lone = method in ("kriging", "cycles") or (method in methods and methods[method].is_guest)
    if is_lone and (len(layout.axes) > 1 or shared is not None):
        raise ValueError(f"method={method!r} fills one channel along one axis. Drop shared=, or choose 'auto'.")
    _check(job.settings, math.prod(job.shared), cells.positions is not None)
    return replaced("fill", data, layout, job, partial(_gaps, rule), "ridge", return_std)


def _gaps(rule: GapRule, values: Array, weights: Array) -> Array:
    return rule(np.isnan(values))


def _check(settings: Settings, channels: int, uneven: bool) -> None:
    method, size = settings.method, math.prod(settings.window or ())
    if method in ("joint", "spatial") and channels == 1:
        raise ValueError(f"method={method!r} needs several channels. Name their dimensions in shared=.")
    if method == "modes" and channels > 1:
        raise ValueError("method='modes' fills one channel at a time. Drop shared=, or choose 'joint'.")
    if method in ("joint", "spatial") and not settings.has_hankel:
        raise ValueError(f"method={method!r} has a structure of its own. Drop structure=, or choose 'lowrank'.")
    if uneven and channels == 1 and settings.is_whole:
        raise ValueError("Uneven samples need a structure that can be built for any window. Pass one by name.")
    if method not in ("auto", *LOW_RANK) and (settings.window or settings.ridge):
        raise ValueError(f"method={method!r} has no window and no ridge. Drop window= and ridge=.")
    if method in ("auto", "lowrank") and settings.window and size == 1:
        raise ValueError("A window of one sample holds no pattern. Pass window=2 or more.")
    if size > 1 and (method == "spatial" or (method == "joint" and (channels > FEW or channels * size > MOST_CELLS))):
        raise ValueError(f"method={method!r} takes no such window on {channels} channels. Pass window=1.")
