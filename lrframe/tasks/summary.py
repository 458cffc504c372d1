"""The modes of a fit as a table."""

import pandas as pd
import xarray as xr

from lrframe.labelled.spectrum import mode_table


def summary(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate the modes of a fit, with their periods and standard errors.

    Parameters
    ----------
    result : xarray.Dataset
        From `fit`. Of a lazy result, the modes are computed.

    Returns
    -------
    pandas.DataFrame
        A row for each mode, indexed by any batch or shared dimensions and then by ``mode``. Padding and series
        with no result have no rows. The columns are ``frequency``, ``period``, ``damping``, ``amplitude`` and
        ``phase``, each with a ``_std``, and ``fixed`` if frequencies were given. With several axes the first three
        come for each, as in ``period_lon`` and ``period_lon_std``. The period is ``1/|frequency|``.
        ``amplitude`` is that at the origin, and ``mean_amplitude`` its average over the record. A fit with
        ``harmonics`` adds ``harmonic`` and ``fundamental``.
        ``attrs["units"]`` maps columns to their units.

    Examples
    --------
    >>> import numpy as np, lrframe as lr
    >>> table = lr.summary(lr.fit(3 * np.cos(2 * np.pi * np.arange(100) / 12.5), rank=2))
    >>> table[["frequency", "period", "amplitude"]].round(6)
          frequency  period  amplitude
    mode
    0          0.08    12.5        3.0
    >>> table.attrs["units"]["period"]
    'sample'
    """
    return mode_table(result)
