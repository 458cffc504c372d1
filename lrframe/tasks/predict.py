"""Evaluate a fitted model anywhere."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from lrframe.labelled.prediction import Prediction
from lrframe.labelled.results import axes_of
from lrframe.labelled.targets import read_targets
from lrframe.support.checks import choice


def predict(
    result: xr.Dataset,
    positions: Mapping[str, Any] | None = None,
    /,
    *,
    modes: bool = False,
    band: float | None = None,
    noise: bool = False,
    **named: Any,
) -> Any:
    """Evaluate a fit's modes and trend at any positions.

    This ignores the present state of whatever the modes leave. To forecast a record whose level or cycles drift, use
    `forecast`.

    Parameters
    ----------
    result : xarray.Dataset
        From `fit`.
    positions : mapping, optional
        New labels for the fitted axes, usually given by keyword, as in ``time=...``. 1-D arrays span a grid,
        DataArrays broadcast by name, and an axis that is left out keeps the data's labels. ``x=`` takes points of
        shape ``(m,)`` or ``(m, d)``. A fit through a measurement gives the signal, by default on its grid.
        Positions that state a unit are converted to the axis' own, or refused.
    modes : bool
        Give each mode's own series, along ``mode`` and without the trend.
    band : float, optional
        A confidence level, such as 0.95. The band is that of the model. It reads the sampling from the result, which
        must therefore be whole along its fitted axes.
    noise : bool
        Widen the band, and ``prediction_std``, by the noise of a new observation of mean weight.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        With ``band``, a Dataset of ``prediction``, ``prediction_std``, ``lower`` and ``upper``. For complex data
        the limits hold for the real and the imaginary part.

    Warns
    -----
    ExtrapolationWarning
        If a mode grows, outside the record, to 5 % over its largest size within it.

    Examples
    --------
    >>> import numpy as np, lrframe as lr
    >>> lr.predict(lr.fit(0.25 ** np.arange(8), rank=1), x=[0.5, 1.5]).values.round(6)
    array([0.5  , 0.125])
    """
    if not isinstance(noise, bool | np.bool_) and any(axis.name == "noise" for axis in axes_of(result)):
        named["noise"], noise = noise, False  # labels for an axis of that name
    choice("noise", noise, (True, False))
    if noise and band is None:
        raise ValueError("noise=True widens a band. Pass its level too, as in band=0.95.")
    if band is not None and (modes or isinstance(band, bool) or np.ndim(band) or not 0 < band < 1):
        raise ValueError(f"band={band!r} must be a level between 0 and 1, such as 0.95, and cannot go with modes=.")
    prediction = Prediction(result, read_targets(result, {**(positions or {}), **named}), read_targets(result, {}))
    return prediction.values(modes) if band is None else prediction.with_band(band, noise)
