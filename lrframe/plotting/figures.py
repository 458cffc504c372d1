"""Arrange panels in a figure."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lrframe.labelled.results import own_name
from lrframe.plotting import caveats, diagnostics, folding, modes, parameters, samples, spectrum
from lrframe.plotting.view import KINDS, PARAMETERS, SAMPLES, View

_PANELS: dict[str, Callable[[Axes, View, str], None]] = {
    **dict.fromkeys(SAMPLES, samples.samples),
    **dict.fromkeys((*PARAMETERS, "period", "rank"), parameters.parameter),
    "signal": samples.signal,
    "folded": folding.folded,
    "spectrum": spectrum.spectrum,
    "modes": modes.modes,
    "singular_values": diagnostics.singular_values,
    "criterion": diagnostics.criterion,
    "convergence": diagnostics.convergence,
}
_HEIGHTS = {"fit": 2.5, "signal": 2.5, "residual": 1.4, "spectrum": 3.4}  # inches, of a row that holds one alone
_HEIGHT = 3.5


def draw(result: Any, kind: str | None, ax: Any) -> Figure:
    view = View.of(result)
    _check(view, kind, ax)
    rows = view.overview() if kind is None else [[kind]]
    needed = [name for row in rows for panel in row for name in view.needs(panel)]
    if kind is None and (name := own_name(view.result, "caveats")) in view.result:
        needed.append(name)
    view = view.computed(needed)
    if kind is not None and ax is not None:
        _PANELS[kind](ax, view, kind)
        figure = ax.figure
        while not isinstance(figure, Figure):  # out of any subfigures
            figure = figure.figure
        return figure

    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(7, 4), layout="constrained")
    try:
        if kind is None:
            _overview(figure, view, rows)
        else:
            _PANELS[kind](figure.add_subplot(), view, kind)
    except BaseException:
        plt.close(figure)
        raise
    return figure


def _check(view: View, kind: str | None, ax: Any) -> None:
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


def _tells(view: View, kind: str) -> bool:
    """Whether a panel adds to the overview, which only the computed values show."""
    return folding.needs_folding(view) if kind == "folded" else not parameters.is_plain(view, kind)


def _overview(figure: Figure, view: View, rows: list[list[str]]) -> None:
    telling = ([panel for panel in row if _tells(view, panel)] for row in rows)
    rows = [row for row in telling if row] or rows
    heights = [_HEIGHTS.get(row[0], _HEIGHT) for row in rows]
    figure.set_size_inches(12, sum(heights) + caveats.headline(figure, view.result))
    grid = figure.add_gridspec(len(rows), 1, height_ratios=heights)
    for i, row in enumerate(rows):
        cells = grid[i].subgridspec(1, len(row)) if len(row) > 1 else [grid[i]]  # whole rows line up
        for j, panel in enumerate(row):
            above = figure.axes[-1] if i and row == ["residual"] else None
            _PANELS[panel](figure.add_subplot(cells[j], sharex=above), view, panel)
