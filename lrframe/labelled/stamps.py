"""Caveats about the labels of a line of samples: stamps that are too coarse, and labels far from all the others."""

from dataclasses import dataclass

import numpy as np

from lrframe.labelled.axes import Axis
from lrframe.labelled.layout import Layout
from lrframe.labelled.zones import in_zone
from lrframe.support.linear import Array

COARSE = "Samples that share a label follow each other in order, so the labels are too coarse: give finer ones in x=."


@dataclass(frozen=True)
class _Settings:
    significance: float = 5.0  # standard errors, by which the order within the stamps must differ from a shuffle
    lags: tuple[int, ...] = (1, 2)  # at a quarter of the sampling rate, neighbours differ as random pairs do
    most_lone: int = 3  # labels at one end: more are a campaign of their own, and no slip of the pen
    fewest_labels: int = 12  # among fewer, a wide gap is no surprise
    isolation: float = 20.0  # times the widest gap among the rest, which a lone label's gap must exceed


_SETTINGS = _Settings()


@dataclass(frozen=True)
class Stamps:
    """What the labels say for all the series of a batch."""

    lone: str = ""
    runs: Array | None = None  # if successive samples share labels: for each sample, the number of its run

    @classmethod
    def read(cls, layout: Layout) -> "Stamps":
        if len(layout.lines) != 1 or len(layout.axes) != 1 or layout.lines[0].even:
            return cls()
        offsets = layout.lines[0].offsets
        changes = np.diff(offsets) != 0
        return cls(_lone(layout.axes[0], offsets), None if changes.all() else np.r_[0, np.cumsum(changes)])

    def added_to(self, caveats: Array, values: Array, weights: Array | None) -> Array:
        """The ``caveats (B,)`` of the series ``values (B, C, n)``, with these in front of them."""
        if not self.lone and self.runs is None:
            return caveats
        used = np.isfinite(values) & (True if weights is None else weights > 0)
        texts = []
        for own, series, known in zip(caveats, values, used, strict=True):
            coarse = self.runs is not None and _is_ordered(series, known, self.runs)
            found = [self.lone if known.any() else "", COARSE if coarse else "", own]
            texts.append("\n".join(text for text in found if text))
        return np.array(texts, caveats.dtype)


def _is_ordered(values: Array, known: Array, runs: Array) -> bool:
    """Whether the steps between samples ``(C, n)`` change in size when each run is shuffled.

    True repeats come in no order, so for them the changes d have a mean of zero, and Σd / √Σd² is about normal. No few
    outliers can make that ratio large.
    """
    rng, changes = np.random.default_rng(0), dict.fromkeys(_SETTINGS.lags, np.zeros(0))
    for channel, present in zip(values, known, strict=True):
        samples = channel[present] / max(np.abs(channel[present]).max(initial=0), np.finfo(float).tiny)
        shuffled = samples[np.lexsort((rng.random(len(samples)), runs[present]))]
        for lag in changes:
            change = np.abs(samples[lag:] - samples[:-lag]) - np.abs(shuffled[lag:] - shuffled[:-lag])
            changes[lag] = np.r_[changes[lag], change]
    return any(abs(change.sum()) > _SETTINGS.significance * np.linalg.norm(change) for change in changes.values())


def _lone(axis: Axis, offsets: Array) -> str:
    """The caveat for labels that lie further from the rest than that is long, if there are a few."""
    places = np.unique(offsets)
    if len(places) < _SETTINGS.fewest_labels:
        return ""
    gaps, most = np.diff(places), _SETTINGS.most_lone
    core = places[most:-most]
    wide = np.flatnonzero(gaps > _SETTINGS.isolation * np.diff(core).max())
    first = wide[wide < most].max(initial=-1) + 1
    last = wide[wide >= most].min(initial=len(places) - 1)
    start, end = places[first], places[last]
    lone = places[np.abs(places - places.clip(start, end)) > end - start]
    if not len(lone):
        return ""
    others = f", as do {len(lone) - 1} more" if len(lone) > 1 else ""
    return f"The label {_text(axis, lone[-1])} lies far from all the rest{others}: correct it, or drop its sample."


def _text(axis: Axis, offset: float) -> str:
    label = axis.labels(np.array([offset]))
    if not axis.timed:
        return f"{label[0]:.12g}"
    if label.dtype.kind == "m":
        return f"{offset:.12g} {axis.unit}"
    if label.dtype.kind == "M":
        label = (label + np.timedelta64(500, "us")).astype("M8[ms]")  # an offset of centuries has lost finer digits
        label = in_zone(label, axis.zone).tz_localize(None).to_numpy() if axis.zone else label
    return str(label[0]).replace("T", " ").removesuffix(".000").removesuffix(" 00:00:00")
