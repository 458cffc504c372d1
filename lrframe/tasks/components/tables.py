"""The results of `decompose`, `forecast` and `ssa` as tables."""

import json

import pandas as pd
import xarray as xr

_COLUMNS = {
    "decomposition": ("period", "period_std", "damping", "damping_std", "variance_share", "mean_amplitude"),
    "forecast": ("prediction", "prediction_std", "lower", "upper"),
    "ssa": ("period", "variance_share", "indices"),
}
KINDS = tuple(_COLUMNS)


def _indices(result: xr.Dataset) -> xr.DataArray:
    """For each component, its singular values' indices as text."""
    groups, count = result["group"].compute(), result.sizes.get("component", 0)
    if not count:
        return xr.DataArray("")
    places = xr.DataArray(range(count), dims="component")

    def listed(group: xr.DataArray, place: int) -> str:
        return ", ".join(str(k) for k, own in enumerate(group) if own == place)

    return xr.apply_ufunc(
        listed, groups, places, input_core_dims=[["singular"], []], vectorize=True, output_dtypes=[object]
    )


def table(result: xr.Dataset) -> pd.DataFrame:
    """A row for each cycle, new label or component, without the padding and the series that have no result."""
    kind, modelled = result.attrs["lrframe_kind"], json.loads(result.attrs["dims"])
    if kind == "decomposition" and "amplitude" in result:
        along = [dim for dim in result["amplitude"].dims if str(dim) in modelled]
        result = result.assign(mean_amplitude=result["amplitude"].mean(along, keep_attrs=True))
    if kind == "ssa" and "group" in result:
        result = result.assign(indices=_indices(result))
    columns = result[[name for name in _COLUMNS[kind] if name in result]].compute()
    positions = [
        name for name in json.loads(result.attrs["axes"]) if name in columns.coords and name not in columns.dims
    ]
    columns = columns.reset_coords()[[*columns, *positions]]
    marker = "prediction" if kind == "forecast" else "variance_share"
    last = [dim for dim in columns.dims if str(dim) in ("cycle", "component", "axis", *modelled)]
    order = [*(dim for dim in columns.dims if dim not in last), *last]
    frame = columns.to_dataframe(order) if order else columns.expand_dims("row").to_dataframe()
    frame = frame.dropna(subset=[marker, *({"mean_amplitude"} & set(frame))])
    frame.attrs = {"units": {name: own.attrs["units"] for name, own in columns.items() if "units" in own.attrs}}
    return frame
