"""Read the lower end of a band."""

from typing import Any

import numpy as np

from lrframe.support.linear import Array


def lower_limits(fmin: Any, fmax: Array | None, ndim: int) -> Array | None:
    """``fmin`` for each axis."""
    if fmin is None:
        return None
    limits = np.asarray(fmin)
    if limits.dtype.kind not in "iuf" or limits.shape not in ((), (ndim,)) or not np.all(limits >= 0):
        raise ValueError(f"fmin={fmin!r} is not allowed. Pass one number of at least 0, or one for each axis.")
    if not np.all(limits < (np.inf if fmax is None else fmax)):
        raise ValueError(f"fmin={fmin!r} leaves no band. Pass a finite one below fmax.")
    return np.broadcast_to(limits, ndim).astype(float)
