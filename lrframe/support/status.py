"""What can be wrong with one series. Alone it raises an error; in a batch it gets a status."""

import numpy as np

from lrframe.support.linear import Array

TEXT = "<U32"
CAVEATS = "<U720"  # room for all that can come together: dask needs the width before the work
OK, UNCONVERGED, TOO_FEW, FAILED = "ok", "not converged", "too few samples", "undetermined"
DOUBTFUL = "doubtful"
NO_DATA, INFINITE, BAD_WEIGHTS = "no data", "infinite values", "bad weights"

MESSAGES = {
    NO_DATA: "The data has no samples: every value is NaN (missing) or has zero weight. Pass some observed values.",
    INFINITE: "The data holds infinite values. Replace them with NaN to treat them as missing.",
    BAD_WEIGHTS: "Some weights are negative, NaN or infinite. Pass finite ones, with zero to drop a sample.",
    FAILED: "The samples cannot tell the model's terms apart. Lower trend=, or drop fixed frequencies that repeat.",
}


def screen(values: Array, weights: Array | None) -> tuple[Array, Array | None, Array]:
    """Values ``(B, C, n)`` in double precision, weights that are zero at missing samples, and each status."""
    values = np.asarray(values, complex if np.iscomplexobj(values) else float)
    status = np.full(len(values), OK, TEXT)
    finite = np.isfinite(values)
    if weights is None and finite.all():
        return values, None, status
    weights = np.where(np.isnan(values) & ~np.isinf(values), 0.0, 1.0 if weights is None else weights).astype(float)
    status[~(weights > 0).any((1, 2))] = NO_DATA
    status[(~finite & (weights > 0)).any((1, 2))] = INFINITE
    status[~((weights >= 0) & (weights < np.inf)).all((1, 2))] = BAD_WEIGHTS
    return values, weights, status
