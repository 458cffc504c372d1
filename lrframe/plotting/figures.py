"""Arrange panels in a figure."""

from collections.abc import Callable
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lrframe.labelled.results import own_name
from lrframe.plotting import caveats, components, diagnostics, folding, modes, parameters, samples, spectrum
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
_HEIGHT, _STACKED = 3.5, 1.7


def draw(result: Any, kind: str | None, ax: Any, history: Any = None) -> Figure:
    task = result.attrs.get("lrframe_kind") if isinstance(result, xr.Dataset) else None
    if history is not None and task != "forecast":
        raise ValueError("history= is drawn before the fan of a forecast, and this result is none. Drop it.")
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, but got a {type(ax).__name__}.")
    if task in ("decomposition", "forecast", "ssa"):
        return _draw_components(result, kind, ax, history)
    view = View.of(result)
    _check(view, kind, ax)
    rows = view.overview() if kind is None else [[kind]]
    needed = [name for row in rows for panel in row for name in view.needs(panel)]
    if kind is None and (name := own_name(view.result, "caveats")) in view.result:
        needed.append(name)
    view = view.computed(needed)
    if kind is not None and ax is not None:
        _PANELS[kind](ax, view, kind)
        return _root(ax)
    if kind is None:
        return _new_figure(lambda figure: _overview(figure, view, rows))
    return _new_figure(lambda figure: _PANELS[kind](figure.add_subplot(), view, kind))


def _root(ax: Axes) -> Figure:
    figure = ax.figure
    while not isinstance(figure, Figure):  # out of any subfigures
        figure = figure.figure
    return figure


def _new_figure(fill: Callable[[Figure], None]) -> Figure:
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(7, 4), layout="constrained")
    try:
        fill(figure)
    except BaseException:
        plt.close(figure)
        raise
    return figure


def _draw_components(result: xr.Dataset, kind: str | None, ax: Axes | None, history: Any) -> Figure:
    result = result.compute()
    kinds, rows = components.panels(result, history)
    if kind is not None and not kinds.get(kind):
        drawable = ", ".join(name for name, own in kinds.items() if own)
        raise ValueError(f"Cannot draw kind={kind!r} for this result. Choose from {drawable}.")
    rows = rows if kind is None else kinds[kind]
    if ax is not None:
        if len(rows) * len(rows[0]) > 1:
            raise ValueError(
                "ax= holds one panel, and this takes several. Name a kind=, and select one series or cycle."
            )
        rows[0][0](ax)
        return _root(ax)

    def fill(figure: Figure) -> None:
        heights = [_HEIGHT if len(row) > 1 or len(rows) == 1 else _STACKED for row in rows]
        figure.set_size_inches(11, sum(heights) + caveats.headline(figure, result))
        grid, above = figure.add_gridspec(len(rows), 1, height_ratios=heights), None
        for i, row in enumerate(rows):
            cells = grid[i].subgridspec(1, len(row)) if len(row) > 1 else [grid[i]]
            for j, panel in enumerate(row):
                panel(own := figure.add_subplot(cells[j], sharex=above if len(row) == 1 else None))
                if len(row) == 1:
                    above = own
                    if i + 1 < len(rows):
                        own.tick_params(labelbottom=False)
                        own.set_xlabel("")
                        own.xaxis.offsetText.set_visible(False)

    return _new_figure(fill)


def _check(view: View, kind: str | None, ax: Any) -> None:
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
