"""Which missing samples are gaps to fill."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lrframe.completion.interpolation import neighbours
from lrframe.labelled.layout import Layout
from lrframe.labelled.quantities import as_length
from lrframe.support.linear import Array


def _longest(layout: Layout, max_gap: Any) -> float:
    """``max_gap`` in the units of the axis' offsets."""
    if len(layout.axes) > 1:
        raise ValueError(f"max_gap= measures gaps along one axis, but {len(layout.axes)} are modelled. Drop it.")
    axis, given = layout.axes[0], max_gap
    if isinstance(max_gap, str | np.timedelta64):
        try:
            given = pd.Timedelta(max_gap)
        except ValueError as error:
            raise ValueError(f"max_gap={max_gap!r} is not a fixed duration. Pass one such as '3D' or '12h'.") from error
    if (length := as_length(given, axis, "max_gap=")) is not None:
        length *= 1 + 1e-12  # so that the conversion's rounding excludes no gap of just this length
    elif isinstance(max_gap, Real) and not isinstance(max_gap, bool) and not axis.timed:
        length = float(max_gap)
    else:
        holds, wanted = ("times", "a duration such as '3D'") if axis.timed else ("numbers", "a number in its units")
        raise TypeError(
            f"max_gap={max_gap!r} does not suit the axis {axis.name!r}, which holds {holds}. Pass {wanted}."
        )
    if not length >= 0:
        raise ValueError(f"max_gap={max_gap!r} is not allowed. Pass a length of zero or more.")
    return length


@dataclass(frozen=True)
class GapRule:
    """Gaps are no longer than ``longest``, and are not cells that lack data along the whole ``time`` axis."""

    shape: tuple[int, ...]
    time: int | None
    offsets: Array
    longest: float | None

    @classmethod
    def read(cls, layout: Layout, max_gap: Any) -> "GapRule":
        times = [k for k, axis in enumerate(layout.axes) if axis.timed or axis.name.lower() == "time"]
        time = times[0] if times and layout.product and len(layout.axes) > 1 else None
        longest = None if max_gap is None else _longest(layout, max_gap)
        offsets, axis = layout.lines[0].offsets, layout.axes[0]
        if longest is not None and axis.origin.dtype.kind == "f" and axis.name in layout.array.coords:
            offsets = layout.array.coords[axis.name].values.ravel()  # so that ties round as they do in xarray
        return cls(layout.shape(layout.modelled), time, offsets, longest)

    def __call__(self, missing: Array) -> Array:
        """The gaps among the missing samples ``(C, n)``."""
        gaps = missing
        if self.time is not None:
            cube = missing.reshape(-1, *self.shape)
            gaps = (cube & ~cube.all(self.time + 1, keepdims=True)).reshape(missing.shape)
        if self.longest is not None:  # from the sample before to the one after, or else to the end of the axis
            order = np.argsort(self.offsets, kind="stable")
            places, (before, after) = self.offsets[order], neighbours(~missing[:, order])
            short = np.empty_like(missing)
            short[:, order] = places.take(after, mode="clip") - places.take(before, mode="clip") <= self.longest
            gaps = gaps & short
        return gaps
