"""Panels that show how the answer was reached."""

import numpy as np
from matplotlib.axes import Axes

from lrframe.plotting.canvas import BLUE, GREY, RED, legend, note
from lrframe.plotting.view import View

_CLOSE = 10.0  # the criterion is drawn in logarithms beyond this, or the first modes would flatten the choice itself


def singular_values(ax: Axes, view: View, kind: str) -> None:
    result = view.result
    ax.set_title("Singular values", loc="left")
    ax.set(xlabel="index", ylabel="singular value")
    styles = {"dual_singular_values": (".", GREY, "dual"), "singular_values": ("o", BLUE, "kept")}
    for name, (marker, colour, text) in styles.items():
        values = np.atleast_1d(result[name].values) if name in result else np.zeros(0)
        shown = values > 1e-8 * np.nanmax(values, initial=0)
        if shown.any():
            ax.semilogy(np.flatnonzero(shown) + 1, values[shown], marker, color=colour, markersize=4, label=text)
    if not ax.lines:
        return note(ax, "rank 0")
    if (tau := result["tau"].item()) > 0:
        ax.axhline(tau, color=RED, linewidth=1, linestyle="--", label="τ")
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, high / 20), high * 1.5)  # at least a decade, or the ticks say little
    ax.tick_params(axis="y", which="minor", labelleft=False)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    legend(ax)


def criterion(ax: Axes, view: View, kind: str) -> None:
    curve, rank = view.result["criterion"].where(np.isfinite).dropna("trial_rank"), view.result["rank"].item()
    ax.set_title("Choice of rank", loc="left")
    ax.set(xlabel="rank", ylabel="criterion above its least")
    if not curve.size:
        return note(ax, "no result")
    ax.plot(curve["trial_rank"], curve - curve.min(), "o-", color=BLUE, linewidth=1, markersize=4)
    ax.set_yscale("symlog", linthresh=_CLOSE)
    ax.set_ylim(-_CLOSE / 5, 2 * max(float(curve.max() - curve.min()), _CLOSE))
    ax.axvline(rank, color=RED, linewidth=1, linestyle="--", label=f"rank {rank}")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    legend(ax)


def convergence(ax: Axes, view: View, kind: str) -> None:
    steps = view.result["residual_history"]
    steps = steps[steps.values > 0]
    ax.set_title("Converged" if view.result["converged"] else "Not converged", loc="left")
    ax.set(xlabel="iteration", ylabel="relative step")
    if not steps.size:
        return note(ax, "no steps")
    ax.semilogy(steps["iteration"], steps, ".-" if steps.size < 50 else "-", color=BLUE, linewidth=1)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
