"""A linear system from noisy records of its input and output."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from lrframe_structures.checks import Array, as_count, as_numbers
from lrframe_structures.engine import report
from lrframe_structures.kernel import KernelProblem
from lrframe_structures.mosaic import MosaicHankel


def identify_system(u: ArrayLike, y: ArrayLike, order: int, *, noise_ratio: float = 1.0) -> xr.Dataset:
    """Fit Σ denominator[k]·ŷ[t − k] = Σ numerator[k]·û[t − k] to a noisy input u and a noisy output y.

    It minimises ‖û − u‖²/noise_ratio² + ‖ŷ − y‖² over the observed samples. The system need not start at rest.

    Parameters
    ----------
    u, y : array_like or xarray.DataArray
        One input and one output, real or complex, at the same evenly spaced times. NaN is a missing sample.
    order : int
        The number of poles.
    noise_ratio : float
        The standard deviation of the noise on u, divided by that on y. Use 1e-3 or so for an exact input.

    Returns
    -------
    xarray.Dataset
        ``poles``; ``numerator`` and ``denominator``, as for `scipy.signal.lfilter`; ``u_fitted`` and ``y_fitted``,
        with NaN at missing samples that the rest do not determine; ``misfit``, the sum above; ``converged``; and
        ``certified``, true if no system of this order fits better. If it is false, the attribute ``reason`` says why.

    Warns
    -----
    lrframe.ConvergenceWarning
        If the refinement did not converge.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> u = np.random.default_rng(0).standard_normal(50)
    >>> y = lfilter([1, 0.5], [1, -0.8], u)
    >>> y[20:23] = np.nan
    >>> identify_system(u, y, order=1).denominator.values.round(6)
    array([ 1. , -0.8])
    """
    inputs, outputs = as_numbers(u, "u", 1, gaps=True), as_numbers(y, "y", 1, gaps=True)
    order = as_count(order, "order")
    if inputs.size != outputs.size:
        raise ValueError(f"u has {inputs.size} samples and y has {outputs.size}. Pad the shorter with NaN.")
    if not 0 < noise_ratio < math.inf:
        raise ValueError(f"noise_ratio must be positive and finite, got {noise_ratio}. Use 1e-3 for an exact input.")
    labels = _labels(u, y, inputs.size)
    records = np.stack([inputs / noise_ratio, outputs])
    observed, needed = np.count_nonzero(~np.isnan(records)), max(inputs.size + 3 * order + 2, 4 * order + 2)
    if observed < needed:
        raise ValueError(
            f"Order {order} takes at least {needed} observed samples in u and y together, got {observed}. Lower the "
            "order, or cut out stretches where both are missing."
        )
    unit = np.nanmax(np.abs(records))
    records = records / unit
    problem = KernelProblem(MosaicHankel((order + 1, order + 1), inputs.size - order), records.ravel())
    fit = problem.solve(_starts(np.nan_to_num(records), order))

    forward, backward = fit.kernel.reshape(2, -1)[:, ::-1]
    if backward[0] == 0:
        raise ValueError("The best relation between u and y does not determine y. Lower the order, or swap them.")
    denominator = backward / backward[0]
    fitted = np.where(problem.undetermined(fit), np.nan, fit.generator).reshape(2, -1) * unit
    variables = {
        "poles": ("pole", np.sort_complex(np.roots(denominator))),
        "numerator": ("delay", -forward / backward[0] / noise_ratio),
        "denominator": ("delay", denominator),
        "u_fitted": (labels.dims, fitted[0] * noise_ratio),
        "y_fitted": (labels.dims, fitted[1]),
        "misfit": fit.misfit * unit**2,
    }
    result = xr.Dataset(variables, {"delay": np.arange(order + 1)}).assign_coords(labels.coords)
    return report(result, fit.converged, problem.doubt(fit))


def _labels(u: ArrayLike, y: ArrayLike, size: int) -> xr.DataArray:
    labelled = [record for record in (y, u) if isinstance(record, xr.DataArray)]
    try:
        xr.align(*labelled, join="exact", copy=False)
    except ValueError:
        raise ValueError("u and y have different coordinates. Align them with xarray.align(join='outer').") from None
    return labelled[0] if labelled else xr.DataArray(np.empty(size), dims="sample")


def _starts(records: Array, order: int) -> Iterator[Array]:
    """Yield kernels from instrumental variables: samples before and after a window share its signal, not its noise."""
    for reach in 2 * order, 6 * order:
        width = order + 1 + 2 * reach
        if records.shape[1] < 2 * width:
            return
        scales = np.linalg.norm(records, axis=1)
        windows = sliding_window_view(records / scales[:, None], width, axis=1).transpose(0, 2, 1)
        inside = np.s_[reach : reach + order + 1]
        middle, outside = np.concatenate(windows[:, inside]), np.concatenate(np.delete(windows, inside, axis=1))
        left = np.linalg.svd(middle @ np.linalg.qr(outside.conj().T)[0], full_matrices=False)[0]
        for vector in left.T[-2:]:
            yield vector.conj() / scales.repeat(order + 1)
