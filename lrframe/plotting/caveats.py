"""The caveats of a fit, above its figure."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from lrframe.labelled.results import own_name
from lrframe.plotting.canvas import RED

_MOST = 3  # caveats: more would crowd out the panels
_COLUMNS = 165  # small letters across the overview
_LINE = 0.17  # inches


def headline(figure: Figure, result: xr.Dataset) -> float:
    """Write the caveats, if there are any. Returns the inches that they take."""
    if (name := own_name(result, "caveats")) not in result:
        return 0.0
    lines = [line for text in _texts(result[name]) for line in textwrap.wrap(text, _COLUMNS, max_lines=2)]
    if lines:
        figure.suptitle("\n".join(lines), x=0.005, ha="left", color=RED, fontsize="small", parse_math=False)
    return _LINE * len(lines)


def _texts(caveats: xr.DataArray) -> list[str]:
    series = [text for text in np.ravel(caveats) if isinstance(text, str) and text]
    each = [line for text in series for line in text.splitlines()]
    if caveats.ndim and each:
        return [f"{len(series)} of {caveats.size} series have caveats (see result.caveats), such as: {each[0]}"]
    texts = [f"Caveat: {line}" for line in each[:_MOST]]
    if len(each) > _MOST:
        texts.append(f"See result.caveats for {len(each) - _MOST} more.")
    return texts
