"""Draw a result."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot(result: xr.Dataset, kind: str | None = None, *, ax: "Axes | None" = None, history: Any = None) -> "Figure":
    """Draw an overview of a result, or one panel of it. Needs matplotlib.

    Parameters
    ----------
    result : xarray.Dataset
        From `fit`, `decompose`, `forecast`, `ssa`, `solve` or `approximate`. Select a series or a mode first, as in
        ``result.isel(mode=1)``. Of a lazy result, what is drawn is computed, once.
    kind : str, optional
        The one panel to draw. The default is an overview of those that suit the result, under its caveats.

        - "fit": a series with its fit and gaps, or a map of the fitted values.
        - "data", "residual": these alone.
        - "signal": that behind a measurement, on its grid.
        - "folded": the samples and the fit against the phase of the strongest fundamental, or oscillation.
        - "spectrum": that of the data, with the noise, the level of significance and the modes' periods.
        - "modes": amplitude against frequency, or the plane of frequencies, with 95 % error bars. Without the mean.
        - "singular_values": these, against ``tau``.
        - "criterion": the curve that chose the rank.
        - "convergence": the steps of `solve` or `approximate`.
        - "amplitude", "phase", "frequency", "damping": the strongest oscillation's, over a batch or shared channels.
        - "rank": over a batch.

        A decomposition has "trend", "cycles", "anomaly" and "noise", each in its 95 % band. A forecast has "fan". A
        result of `ssa` has "singular_values", "vectors", "w_correlation", "components" and "residual". Over one or two
        dimensions of channels or of a batch, they become maps.
    ax : matplotlib.axes.Axes, optional
        Where to draw ``kind``. The default is a new figure.
    history : DataArray, Series, DataFrame or array_like, optional
        The data of a forecast, whose last part is drawn before the fan.

    Returns
    -------
    matplotlib.figure.Figure
        Neither shown nor saved.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, numpy as np, lrframe as lr
    >>> figure = lr.plot(lr.fit(np.cos(0.3 * np.arange(100)), rank=2), "modes")
    >>> figure.axes[0].get_xlabel()
    'frequency [cycles per sample]'
    >>> plt.close(figure)
    """
    if find_spec("matplotlib") is None:
        raise ImportError("lr.plot needs matplotlib. Install it: pip install matplotlib")
    from lrframe.plotting.figures import draw

    return draw(result, kind, ax, history)
