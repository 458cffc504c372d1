"""What a result holds, and so which panels it has."""

import json
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from lrframe.labelled.deferred import is_deferred
from lrframe.labelled.results import axes_of, has_harmonics, is_measured, own_name
from lrframe.labelled.spectrum import sample_offsets, selection

SAMPLES = ("data", "fit", "residual")
PARAMETERS = ("amplitude", "phase", "frequency", "damping")
_DIAGNOSTICS = ("singular_values", "criterion", "convergence")
KINDS = (*SAMPLES, "signal", "folded", "spectrum", "modes", *_DIAGNOSTICS, *PARAMETERS, "rank")
_TABLE = ("frequency", "damping", "amplitude", "phase", "trend")  # what it takes to evaluate the model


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
                f"lr.plot draws a result of fit, solve or approximate, or of decompose, forecast or ssa, but got a "
                f"{type(result).__name__} that is not one. For a DataArray, use its own .plot()."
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
        return [] if own == list(self.units) or self.measured else list(self.units)

    @property
    def measured(self) -> bool:
        return bool(self.units) and is_measured(self.result)

    def obstacle(self, kind: str) -> str | None:
        """Why this panel cannot be drawn, if it cannot."""
        if kind in SAMPLES:
            return self._samples_obstacle()
        if kind == "signal":
            return self._signal_obstacle()
        if kind in ("spectrum", "folded", "modes", "criterion", "period", *PARAMETERS) and not self.units:
            return "only fit gives modes."
        if kind in ("spectrum", "folded"):
            return self._spectrum_obstacle()
        if kind in _DIAGNOSTICS:
            return self._diagnostic_obstacle(kind)
        return None if kind == "modes" else self._parameter_obstacle(kind)

    def _samples_obstacle(self) -> str | None:
        series, dims = self.batch + self.shared, self.result[self.fitted].dims
        if len(self.track) > 1 and (series or len(self.track) > 2):
            return _select(series) if series else "the samples lie in more than two dimensions."
        return _select(dims[:-2]) if len(dims) > 2 else None if dims else "it holds a single sample."

    def _signal_obstacle(self) -> str | None:
        if not self.measured:
            return "only a fit through a measurement has a signal apart from its data. Draw kind='fit'."
        if any(sample_offsets(self.result, axis) is None for axis in axes_of(self.result)):
            return "it has lost its grid. Pass the whole result."
        if len(self.units) > 2 or (len(self.units) > 1 and "axis" not in self.result.dims):
            return "its axes do not make a line or a map. Draw a slice of lr.predict."
        return _select(self.batch) if self.batch else None

    def _spectrum_obstacle(self) -> str | None:
        if self.measured:
            return "the modes are those of the signal, and not of the data. Draw kind='modes' or 'signal'."
        if len(self.units) > 1:
            return "a spectrum is drawn along one axis, and this fit has several. Draw kind='modes'."
        if self.batch:
            return _select(self.batch)
        if not {"fitted", "residual"} <= set(self.result) or sample_offsets(self.result, *axes_of(self.result)) is None:
            return "it has lost its samples or their coordinate. Pass the whole result."
        return None

    def _diagnostic_obstacle(self, kind: str) -> str | None:
        if kind == "convergence" and self.units:
            return "only solve and approximate record their steps."
        if kind == "convergence" and "residual_history" not in self.result:
            return "a batch does not record its steps. Solve one problem alone."
        if kind == "criterion" and kind not in self.result:
            return "the rank was given, and not chosen."
        if kind == "singular_values" and kind not in self.result:
            return "it holds no singular values."
        return _select(self.batch) if self.batch else None

    def _parameter_obstacle(self, kind: str) -> str | None:
        dims = self.batch + self.shared if kind in ("amplitude", "phase") else self.batch
        if kind in ("frequency", "period", "damping") and "axis" in self.result["frequency"].dims:
            return _select(("axis",))
        return _select(dims[:-2]) if len(dims) > 2 else None if dims else "it does not vary over a batch."

    def overview(self) -> list[list[str]]:
        """The rows of panels in the default figure. "period" appears only here."""
        spectral = "criterion" in self.result and self.obstacle("spectrum") is None
        checks = [["spectrum"], ["modes", "criterion"]] if spectral else [["modes", "singular_values", "criterion"]]
        if self.batch and not self.units:
            rows = [list(SAMPLES), ["rank"]]
        elif self.batch:
            rows = [["amplitude", "phase"], ["period", "modes", "rank"]]
        elif has_harmonics(self.result):
            rows = [["folded"], *([["amplitude", "phase"]] if self.shared else [["fit"], ["residual"]]), *checks]
        elif self.shared:
            rows = [["amplitude", "phase"], *checks]
        elif len(self.modelled) == 1 and len(self.track) < 2:
            rows = [["fit"], ["residual"], ["signal"], *checks[:-1], ["folded", *checks[-1], "convergence"]]
        else:
            rows = [list(SAMPLES), ["signal"], *checks[:-1], [*checks[-1], "convergence"]]
        rows = [[kind for kind in row if self.obstacle(kind) is None] for row in rows]
        return [row for row in rows if row]

    def needs(self, kind: str) -> list[str]:
        """The variables that a panel reads. It does without those that are too large to have been formed."""
        if kind in (*SAMPLES, "folded"):
            names = [self.fitted, "residual", "status", *_TABLE]
        elif kind == "signal":
            names = ["fitted", "residual", "misfit", "grid_weight", *_TABLE, *(f"{name}_std" for name in _TABLE)]
        elif kind == "spectrum":
            names = ["fitted", "residual", "weight", "fmax", *_TABLE]
        elif kind in ("modes", "period"):
            names = ["amplitude", "amplitude_std", "frequency", "frequency_std", "damping", "rank", "status"]
        elif kind in PARAMETERS:
            names = [kind, f"{kind}_std", "frequency", "damping", "rank", "status"]
        else:
            extra = {"singular_values": ["tau", "dual_singular_values"], "convergence": ["residual_history"]}
            names = [kind, "rank", "status", "converged", *extra.get(kind, [])]
        names = [own_name(self.result, name) for name in names]
        return [name for name in names if name in self.result and not is_deferred(self.result[name])]

    def computed(self, names: list[str]) -> "View":
        """With only these variables, in memory."""
        names = list(dict.fromkeys(names))
        result = selection(self.result, names) if self.units else self.result[names]
        return replace(self, result=result.compute())


def _select(dims: tuple[Hashable, ...]) -> str:
    example = ", ".join(f"{dim}=0" for dim in dims)
    return f"it has too many dimensions. Select first, as in result.isel({example})."
