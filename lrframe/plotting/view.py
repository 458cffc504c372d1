"""What a result holds, and so which panels it has."""

import json
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import xarray as xr

SAMPLES = ("data", "fit", "residual")
PARAMETERS = ("amplitude", "phase", "frequency", "damping")
KINDS = (*SAMPLES, "modes", "singular_values", "criterion", "convergence", *PARAMETERS, "rank")


@dataclass(frozen=True)
class View:
    """A result, with its dimensions sorted into the modelled, the shared and the batch."""

    result: xr.Dataset
    fitted: str  # the variable that holds the answer
    units: dict[str, str]  # of the distances on each axis of a fit
    modelled: tuple[Hashable, ...]
    shared: tuple[Hashable, ...]
    batch: tuple[Hashable, ...]

    @classmethod
    def of(cls, result: Any) -> "View":
        if isinstance(result, xr.Dataset) and {"residual", "rank", "tau"} <= set(result) and "amplitude" not in result:
            fitted = "fitted" if "fitted" in result else "matrix"
            batch = result["rank"].dims
            return cls(result, fitted, {}, tuple(dim for dim in result[fitted].dims if dim not in batch), (), batch)
        if not isinstance(result, xr.Dataset) or result.attrs.get("lrframe_kind") != "fit":
            raise TypeError(
                f"lr.plot draws a result of fit, solve or approximate, but got a {type(result).__name__} that is not "
                "one. For a DataArray, use its own .plot()."
            )
        result = result.squeeze([dim for dim in result["amplitude"].dims if dim != "mode" and result.sizes[dim] == 1])
        modelled = tuple(dim for dim in json.loads(result.attrs["dims"]) if dim in result.dims)
        batch = result["rank"].dims
        shared = tuple(dim for dim in result["amplitude"].dims if dim not in (*batch, "mode"))
        return cls(result, "fitted", json.loads(result.attrs["axes"]), modelled, shared, batch)

    @property
    def track(self) -> list[str]:
        """The coordinates that place the samples, if the dimensions do not."""
        own = json.loads(self.result.attrs["dims"]) if self.units else []
        return [] if own == list(self.units) else list(self.units)

    def obstacle(self, kind: str) -> str | None:
        """Why this panel cannot be drawn, if it cannot."""
        series = self.batch + self.shared
        if kind in SAMPLES:
            dims = self.result[self.fitted].dims
            if len(self.track) > 1 and (series or len(self.track) > 2):
                return _select(series) if series else "the samples lie in more than two dimensions."
            return _select(dims[:-2]) if len(dims) > 2 else None if dims else "it holds a single sample."
        if kind == "convergence" and self.units:
            return "only solve and approximate record their steps."
        if kind == "convergence" and "residual_history" not in self.result:
            return "a batch does not record its steps. Solve one problem alone."
        if kind in ("modes", "criterion", *PARAMETERS) and not self.units:
            return "only fit gives modes."
        if kind == "criterion" and kind not in self.result:
            return "the rank was given, and not chosen."
        if kind == "singular_values" and kind not in self.result:
            return "it holds no singular values."
        if kind in ("singular_values", "criterion", "convergence"):
            return _select(self.batch) if self.batch else None
        if kind == "modes":
            return None
        dims = series if kind in ("amplitude", "phase") else self.batch
        if kind in ("frequency", "damping") and "axis" in self.result[kind].dims:
            return _select(("axis",))
        return _select(dims[:-2]) if len(dims) > 2 else None if dims else "it does not vary over a batch."

    def overview(self) -> list[list[str]]:
        """The rows of panels in the default figure."""
        if self.batch and not self.units:
            rows = [list(SAMPLES), ["rank"]]
        elif self.batch:
            rows = [["amplitude", "phase"], ["modes", "rank"]]
        elif self.shared:
            rows = [["amplitude", "phase"], ["modes", "singular_values", "criterion"]]
        else:
            line = len(self.modelled) == 1 and len(self.track) < 2
            rows = [["fit"], ["residual"]] if line else [list(SAMPLES)]
            rows.append(["modes", "singular_values", "criterion", "convergence"])
        rows = [[kind for kind in row if self.obstacle(kind) is None] for row in rows]
        return [row for row in rows if row]

    def needs(self, kind: str) -> list[str]:
        """The variables that a panel reads."""
        if kind in SAMPLES:
            names = [self.fitted, "residual", "status"]
        elif kind == "modes":
            names = ["amplitude", "amplitude_std", "frequency", "frequency_std"]
        elif kind in PARAMETERS:
            names = [kind, f"{kind}_std", "frequency"]
        else:
            extra = {"singular_values": ["tau", "dual_singular_values"], "convergence": ["residual_history"]}
            names = [kind, "rank", "status", "converged", *extra.get(kind, [])]
        return [name for name in names if name in self.result]


def _select(dims: tuple[Hashable, ...]) -> str:
    example = ", ".join(f"{dim}=0" for dim in dims)
    return f"it has too many dimensions. Select first, as in result.isel({example})."
