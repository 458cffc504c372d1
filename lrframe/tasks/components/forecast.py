"""Continue a record into the future."""

from dataclasses import replace
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from lrframe.completion.forecasting import forecasted
from lrframe.completion.mixtures import mixtures
from lrframe.completion.parts import Workspace
from lrframe.labelled.batches import Field
from lrframe.labelled.layout import Dims, Layout, read_layout
from lrframe.labelled.metadata import described
from lrframe.protocols import Estimator
from lrframe.support.checks import positive
from lrframe.support.linear import Array
from lrframe.tasks.components.horizon import Horizon, read_horizon
from lrframe.tasks.components.labelling import about, dataset
from lrframe.tasks.components.reading import Timeline, each_series

_FUTURE = "<future>"  # the dimension of the new labels, until it takes the place of the data's own


def forecast(
    data: Any,
    horizon: Any,
    band: float = 0.95,
    *,
    periods: Any = None,
    bounds: tuple[float | None, float | None] | None = None,
    dim: Dims = None,
    shared: Dims = None,
    x: Any = None,
    weights: Any = None,
    unit: str | None = None,
    method: str | Estimator = "auto",
) -> xr.Dataset:
    """Forecast new observations from the record's present state, with nothing to tune.

    The model of `decompose` and a low-rank continuation are tried from past origins, and the better is used at each
    lead. Positive data whose swings grow with their size are modelled as logarithms.

    Parameters
    ----------
    data : DataArray, Series, DataFrame or array_like
        Real or complex, with at least eight samples. NaN and masked values are missing.
    horizon : int, duration, date or array_like
        A number of steps; a duration, such as ``"36h"`` or ``"2 years"``; the last date to reach; or new labels, all
        after the data's. Steps follow calendar months, local days and working days. Those of an uneven axis have its
        median length.
    band : float
        The chance that a new observation lies between ``lower`` and ``upper``.
    periods : number, duration or sequence of these, optional
        Cycles that are known to be there, as in `decompose`.
    bounds : (low, high), optional
        Limits that the forecast and its band keep, such as ``(0, None)`` for rain.
    dim, shared, x, weights, unit : optional
        As in `decompose`.
    method : {"auto", "cycles", "lowrank", "linear", "mean"} or Estimator
        "cycles" is the model of `decompose`, "lowrank" the continuation that keeps the Hankel matrix near low rank, and
        "linear" the last value. A plugin's estimator goes by its own name, and also competes in "auto".

    Returns
    -------
    xarray.Dataset
        ``prediction``, ``prediction_std``, ``lower`` and ``upper`` on the new labels, for samples of median weight.
        Under logarithms the prediction is the median, and the band is wider above it. For complex data the limits hold
        for the real and the imaginary part. There are also ``method``, ``caveats`` and ``status``.

    Warns
    -----
    FitWarning
        If the forecast may mislead. Its ``caveats`` say why, and what to do.
    BatchWarning
        If some series of a batch have no result. They get NaN, and their ``status`` says why.

    See Also
    --------
    predict : evaluates the steady modes of `fit` anywhere, without regard to the present state.

    Examples
    --------
    >>> import numpy as np, pandas as pd, lrframe as lr
    >>> months = pd.date_range("2015-01", periods=96, freq="MS")
    >>> noise = np.random.default_rng(0).normal(0, 0.2, 96)
    >>> ds = lr.forecast(pd.Series(10 + 3 * np.cos(np.pi * np.arange(96) / 6) + noise, months), 7)
    >>> ds.prediction.to_series().round().iloc[[0, -1]]
    time
    2023-01-01    13.0
    2023-07-01     7.0
    Name: prediction, dtype: float64
    """
    if not (level := positive("band", band)) < 1:
        raise ValueError(f"band={band!r} is not a chance. Pass a number between 0 and 1, such as 0.95.")
    layout = read_layout(data, dim=dim, x=x, shared=shared, weights=weights, unit=unit)
    line = Timeline.read("forecast", layout, periods, method=method, bounds=bounds)
    ahead = read_horizon(horizon, layout, line)
    work = partial(_forecast, line, ahead, NormalDist().inv_cdf((1 + level) / 2))
    variables = each_series("forecast", layout, work, _fields(layout, level), {_FUTURE: len(ahead.rows)})

    return _on_new_labels(layout, variables, ahead.labels).assign_attrs(band=level)


def _on_new_labels(layout: Layout, variables: dict[str, xr.Variable], labels: xr.Variable) -> xr.Dataset:
    """The future takes the place of the modelled dimension, and the coordinates along that are dropped."""
    array, axis = layout.array, layout.axes[0].name
    dim = layout.modelled[0] if len(layout.modelled) == 1 else axis
    order = list(dict.fromkeys(dim if own in layout.modelled else own for own in array.dims))
    for name, own in variables.items():
        if _FUTURE in own.dims:
            variables[name] = xr.Variable((*own.dims[:-1], dim), own.data, own.attrs).transpose(*order)
    past = [name for name, own in array.coords.items() if set(own.dims) & set(layout.modelled)]
    rest = array.drop_vars(past).isel(dict.fromkeys(layout.modelled, 0))
    coordinate = {dim if str(dim) == axis else axis: xr.Variable([dim], labels.data, labels.attrs)}
    return dataset("forecast", layout, variables, coordinate, rest)


def _fields(layout: Layout, level: float) -> dict[str, Field]:
    dims, dtype = (*layout.shared, _FUTURE), complex if layout.array.dtype.kind == "c" else float
    return {
        "prediction": Field(dims, dtype, described(layout.array.attrs) | about(layout, "forecast of the {}")),
        "prediction_std": Field(dims, float, about(layout, "standard deviation of a new observation")),
        "lower": Field(dims, dtype, about(layout, f"lower limit of the {100 * level:g} % band")),
        "upper": Field(dims, dtype, about(layout, f"upper limit of the {100 * level:g} % band")),
        "method": Field((), "<U64", {"long_name": "the methods that made the forecast"}),
    }


def _forecast(
    line: Timeline,
    ahead: Horizon,
    reach: float,
    values: Array,
    weights: Array,
    out: dict[str, Array],
    workspace: Workspace,
) -> list[str] | None:
    """The band spans ``reach`` standard deviations to each side."""
    if (series := line.prepared(values, weights)) is None:
        return None
    mixed = mixtures(line.job.completed(series, workspace), series.trust)
    settings = replace(
        line.job.settings,
        bounds=None,
        unit=series.size,
        level=series.means[:, None] if len(series.means) > 1 else series.means[0],
    )
    found = forecasted(line.places, ahead.cells, mixed, settings, line.wishes, workspace)
    limits, doubts = line.job.limits(series)
    results = found.band(reach, limits)
    for name, result in zip(("prediction", "prediction_std", "lower", "upper"), results, strict=True):
        own = out[name].reshape(len(values), -1)
        own[series.live], own[~series.live] = result[:, ahead.rows], np.nan
    out["method"][...] = found.method
    return doubts + found.caveats
