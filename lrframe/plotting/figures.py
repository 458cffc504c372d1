"""Arrange panels in a figure."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lrframe.plotting import diagnostics, modes, samples
from lrframe.plotting.view import KINDS, PARAMETERS, SAMPLES, View

_PANELS: dict[str, Callable[[Axes, View, str], None]] = {
    **dict.fromkeys(SAMPLES, samples.samples),
    **dict.fromkeys((*PARAMETERS, "rank"), modes.parameter),
    "modes": modes.modes,
    "singular_values": diagnostics.singular_values,
    "criterion": diagnostics.criterion,
    "convergence": diagnostics.convergence,
}


def draw(result: Any, kind: str | None, ax: Any) -> Figure:
    view = View.of(result)
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, but got a {type(ax).__name__}.")
    if kind is None and ax is not None:
        raise ValueError("ax= holds one panel. Name it in kind=, such as 'fit' or 'modes'.")
    if kind is not None and kind not in KINDS:
        raise ValueError(f"kind={kind!r} is not a panel. Choose from {', '.join(KINDS)}.")
    if kind is not None and (reason := view.obstacle(kind)):
        raise ValueError(f"Cannot draw kind={kind!r} for this result: {reason}")
    if kind is None and not view.overview():
        raise ValueError(f"Cannot draw this result: {view.obstacle('singular_values')}")
    rows = view.overview() if kind is None else [[kind]]
    needed = dict.fromkeys(name for row in rows for panel in row for name in view.needs(panel))
    view = replace(view, result=view.result[list(needed)].compute())
    if kind is not None and ax is not None:
        _PANELS[kind](ax, view, kind)
        figure = ax.figure
        while not isinstance(figure, Figure):  # out of any subfigures
            figure = figure.figure
        return figure

    import matplotlib.pyplot as plt

    if kind is None:
        telling = ([panel for panel in row if not modes.is_plain(view, panel)] for row in rows)
        rows = [row for row in telling if row] or rows
    heights = [1.8 if row == ["residual"] else 3.2 for row in rows]
    figure = plt.figure(figsize=(7, 4) if kind else (12, sum(heights)), layout="constrained")
    try:
        grid = figure.add_gridspec(len(rows), 1, height_ratios=heights)
        for i, row in enumerate(rows):
            cells = grid[i].subgridspec(1, len(row))
            for j, panel in enumerate(row):
                above = figure.axes[0] if i and row == ["residual"] else None
                _PANELS[panel](figure.add_subplot(cells[j], sharex=above), view, panel)
    except BaseException:
        plt.close(figure)
        raise
    return figure
