"""A result as a table."""

import pandas as pd
import xarray as xr

from lrframe.labelled.spectrum import mode_table
from lrframe.tasks.components import tables


def summary(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate the modes of a fit, the cycles of a decomposition, a forecast, or the components of `ssa`.

    Parameters
    ----------
    result : xarray.Dataset
        From `fit`, `decompose`, `forecast` or `ssa`. Of a lazy result, the table is computed.

    Returns
    -------
    pandas.DataFrame
        A row for each mode, indexed by any batch or shared dimensions and then by ``mode``. Padding and series
        with no result have no rows. The columns are ``frequency``, ``period``, ``damping``, ``amplitude`` and
        ``phase``, each with a ``_std``, and ``fixed`` if frequencies were given. With several axes the first three
        come for each, as in ``period_lon`` and ``period_lon_std``. The period is ``1/|frequency|``.
        ``amplitude`` is that at the origin, and ``mean_amplitude`` its average over the record. A fit with
        ``harmonics`` adds ``harmonic`` and ``fundamental``.

        The other results have a row for each cycle, new label or component, with the variables that lie along these.
        A cycle also has its ``mean_amplitude``, and a component the ``indices`` of its singular values.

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
    is_fit = not isinstance(result, xr.Dataset) or result.attrs.get("lrframe_kind") not in tables.KINDS
    return mode_table(result) if is_fit else tables.table(result)
