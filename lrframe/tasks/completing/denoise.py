"""Remove the noise from a record."""

from typing import Any

import numpy as np

from lrframe.completion.cells import find_cells
from lrframe.completion.series import Job
from lrframe.labelled.layout import Dims, read_layout
from lrframe.labelled.quantities import in_data_units
from lrframe.protocols import Estimator
from lrframe.support.checks import positive
from lrframe.support.linear import Array
from lrframe.tasks.completing.replacement import read_methods, read_settings, replaced


def denoise(
    data: Any,
    *,
    dim: Dims = None,
    shared: Dims = None,
    x: Any = None,
    weights: Any = None,
    bounds: tuple[float | None, float | None] | None = None,
    circular: float | None = None,
    method: str | Estimator = "auto",
    structure: Any = None,
    penalty: Any = None,
    window: Any = None,
    noise_std: float | None = None,
    seed: int = 0,
) -> Any:
    """Remove white noise, with nothing to tune.

    Several filters compete, and the one with the least estimated error is kept. Data without noise are left
    almost as they are.

    Parameters
    ----------
    data : DataArray, Series, DataFrame or array_like
        Real or complex. NaN and masked values stay missing.
    dim : str or list of str, optional
        The dimension or dimensions to filter along; the others are a batch. An array is filtered along all its axes.
    shared : str or list of str, optional
        Dimensions of channels that share their signals, and have noise of about the same size.
        The columns of a DataFrame are a batch, unless this is "columns".
    x : array_like, str or list of str, optional
        The positions of the samples, of shape ``(n,)`` or ``(n, d)``, or the names of coordinates that hold them.
    weights : array_like or DataArray, optional
        Relative inverse variances. A sample of zero weight is replaced by what the others say.
    bounds, circular : optional
        As in `fill`. The filtered values are clipped to the bounds.
    method : {"auto", "modes", "smooth", "cycles", "lowrank", "hankel", "local", "steps"} or Estimator
        "modes" is the model of `fit`. "lowrank" and "hankel" both shrink the singular values of the structure's
        matrix. Along one axis, "smooth" is the kriging of `fill`, "local" follows frequencies that drift, and "steps"
        keeps jumps sharp. "cycles" is the model of `decompose`. A plugin's estimator goes by its own name.
    structure, penalty : str, object or list, optional
        In place of "hankel" and "optimal", as in `fill`. With these "auto" means "lowrank".
    window : int, sequence of int or dict, optional
        The length of the window in samples, on each axis. Giving it skips the search, and "auto" then means "lowrank".
    noise_std : float or quantity, optional
        The standard deviation of the noise in a sample of median weight. The default estimates it.
    seed : int
        Draws the probe that measures how closely each filter follows the noise.

    Returns
    -------
    DataArray, Series, DataFrame or array
        Like ``data``. The attribute ``denoise_error`` is the estimated RMS distance from the signal, and
        ``denoise_method``, ``denoise_noise_std`` and the like hold the settings. In a batch these, and a ``status``,
        are coordinates.

    Examples
    --------
    >>> import numpy as np, lrframe as lr
    >>> signal = np.exp(-0.004 * np.arange(500)) * np.cos(0.3 * np.arange(500))
    >>> record = signal + 0.2 * np.random.default_rng(0).standard_normal(500)
    >>> bool(np.std(lr.denoise(record) - signal) < 0.04)
    True
    """
    method, methods = read_methods("denoise", method, ("hankel",))
    layout = read_layout(data, dim=dim, x=x, shared=shared, weights=weights)
    cells = find_cells(list(layout.lines), layout.product)
    if method in ("smooth", "local", "steps") and len(layout.axes) > 1:
        raise ValueError(f"method={method!r} works along one axis, but {len(layout.axes)} are modelled. Choose 'auto'.")
    if method not in ("auto", "lowrank", "hankel", "local", "steps") and window is not None:
        raise ValueError(f"method={method!r} has no window. Drop window=.")
    if method == "hankel" or (method == "auto" and any(given is not None for given in (structure, penalty, window))):
        method = "lowrank"
    noise_std = in_data_units(noise_std, layout.array, "noise_std=", difference=True)
    noise_std = None if noise_std is None else positive("noise_std", noise_std)
    given = {"method": method, "window": window, "noise_std": noise_std, "seed": seed}
    given |= {"bounds": bounds, "circular": circular}
    job = Job(
        cells,
        layout.shape(layout.shared),
        read_settings(layout, cells, methods, structure, penalty, "optimal", **given),
    )
    return replaced("denoise", data, layout, job, _present, "noise_std")


def _present(values: Array, weights: Array) -> Array:
    return ~np.isnan(values)
