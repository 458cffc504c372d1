"""The ``.lr`` accessor of DataArrays and Datasets."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from lrframe import registry
from lrframe.labelled.inputs import as_labelled
from lrframe.labelled.layout import coordinate_names, listed
from lrframe.labelled.locating import cell_bounds
from lrframe.tasks import files, plot, predict, summary
from lrframe.tasks.completing import denoise, fill
from lrframe.tasks.components import decompose, forecast, ssa
from lrframe.tasks.fitting import fit


class DataArrayAccessor:
    """``da.lr``: lrframe's functions with the array as their data.

    Examples
    --------
    >>> import numpy as np, xarray as xr, lrframe
    >>> da = xr.DataArray(np.cos(np.pi * np.arange(40) / 4), dims="time")
    >>> round(da.lr.fit(rank=2).frequency.item(), 6)
    0.125
    """

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    def fit(self, rank: int | None = None, **options: Any) -> xr.Dataset:
        """Fit a sum of damped oscillations. See `lrframe.fit`."""
        return fit.fit(self._array, rank, **options)

    def fill(self, **options: Any) -> xr.DataArray:
        """Fill the missing values. See `lrframe.fill`."""
        return fill.fill(self._array, **options)

    def denoise(self, **options: Any) -> xr.DataArray:
        """Remove white noise. See `lrframe.denoise`."""
        return denoise.denoise(self._array, **options)

    def decompose(self, **options: Any) -> xr.Dataset:
        """Split into a trend, cycles, an anomaly and noise. See `lrframe.decompose`."""
        return decompose.decompose(self._array, **options)

    def forecast(self, *args: Any, **options: Any) -> xr.Dataset:
        """Forecast new observations. See `lrframe.forecast`."""
        return forecast.forecast(self._array, *args, **options)

    def ssa(self, *args: Any, **options: Any) -> xr.Dataset:
        """Run singular spectrum analysis. See `lrframe.ssa`."""
        return ssa.ssa(self._array, *args, **options)


class DatasetAccessor:
    """``ds.lr``: lrframe's functions on each variable of a Dataset, or on a result.

    The tasks take every numeric variable that has the dimensions named in ``dim`` and ``shared``.
    Cell bounds and truth values do not count.

    Examples
    --------
    >>> import numpy as np, xarray as xr, lrframe
    >>> angle = np.pi * np.arange(40) / 4
    >>> wind = xr.Dataset({"u": ("time", np.cos(angle)), "v": ("time", 2 * np.sin(angle))})
    >>> wind.lr.fit(rank=2, shared="variable").amplitude.values.round(6)
    array([[1., 2.]])
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def fit(self, rank: int | None = None, **options: Any) -> xr.Dataset:
        """Fit the variables, stacked along ``variable``: a batch, or channels with ``shared="variable"``.

        See `lrframe.fit`. Units that differ between the variables go to the coordinate ``variable_units``.
        """
        stack, options = self._stacked(options)
        return fit.fit(stack, rank, **_with_bounds(self._dataset, options))

    def decompose(self, **options: Any) -> xr.Dataset:
        """Decompose the variables, stacked as in `fit`. See `lrframe.decompose`."""
        stack, options = self._stacked(options)
        return decompose.decompose(stack, **options)

    def forecast(self, *args: Any, **options: Any) -> xr.Dataset:
        """Forecast the variables, stacked as in `fit`. See `lrframe.forecast`."""
        stack, options = self._stacked(options)
        return forecast.forecast(stack, *args, **options)

    def ssa(self, *args: Any, **options: Any) -> xr.Dataset:
        """Run singular spectrum analysis on the variables, stacked as in `fit`. See `lrframe.ssa`."""
        stack, options = self._stacked(options)
        return ssa.ssa(stack, *args, **options)

    def _stacked(self, options: dict[str, Any]) -> tuple[xr.DataArray, dict[str, Any]]:
        if "variable" in self._dataset.dims or "variable" in self._dataset.coords:
            raise ValueError("The variables are stacked along 'variable', a name that the Dataset uses. Rename it.")
        names, options = _chosen(self._dataset, options, stacked=True)
        arrays = {name: as_labelled(self._dataset[name]) for name in names}
        stack, (first, *others) = xr.Dataset(arrays).to_dataarray("variable"), arrays.values()
        stack.attrs = {
            k: v for k, v in first.attrs.items() if all(np.array_equal(a.attrs.get(k, np.nan), v) for a in others)
        }
        units = [str(array.attrs.get("units", "")) for array in arrays.values()]
        if len(set(units)) > 1:
            stack = stack.assign_coords(variable_units=("variable", units))
        return stack, options

    def fill(self, **options: Any) -> xr.Dataset:
        """Fill each variable on its own, and leave the rest as they are. See `lrframe.fill`.

        The coordinates that record a batch take the variable's name, as in ``sst_status``.
        """
        return _each(fill.fill, self._dataset, options)

    def denoise(self, **options: Any) -> xr.Dataset:
        """Denoise each variable on its own, and leave the rest as they are. See `lrframe.denoise` and `fill`."""
        return _each(denoise.denoise, self._dataset, options)

    def predict(self, positions: Mapping[Any, Any] | None = None, /, **options: Any) -> Any:
        """Evaluate this fit at any positions. See `lrframe.predict`."""
        return predict.predict(self._dataset, positions, **options)

    def plot(self, *args: Any, **options: Any) -> Any:
        """Draw this result. See `lrframe.plot`."""
        return plot.plot(self._dataset, *args, **options)

    def summary(self, *args: Any, **options: Any) -> Any:
        """This result as a DataFrame. See `lrframe.summary`."""
        return summary.summary(self._dataset, *args, **options)

    def save(self, path: Any, **options: Any) -> Any:
        """Write this result to a file. See `lrframe.save`."""
        return files.save(self._dataset, path, **options)


def _chosen(dataset: xr.Dataset, options: dict[str, Any], stacked: bool) -> tuple[list[Hashable], dict[str, Any]]:
    """The variables to work on, and the options with the modelled dimensions named."""
    notes = [note for variable in dataset.variables.values() for note in (variable.attrs, variable.encoding)]
    bounds = {note[key] for note in notes for key in ("bounds", "climatology") if isinstance(note.get(key), str)}
    bounds |= {f"{name}_{suffix}" for name in dataset.coords for suffix in ("bnds", "bounds")}
    numeric = {name: v for name, v in dataset.data_vars.items() if v.dtype.kind in "iufc" and name not in bounds}
    shared = [dim for dim in listed(options.get("shared"), dataset.dims) if not (stacked and dim == "variable")]
    modelled = list(listed(options.get("dim"), dataset.dims))
    if not modelled and isinstance(grid := options.get("grid"), Mapping) and set(grid) <= set(dataset.dims):
        modelled = list(grid)
    if positions := coordinate_names(options.get("x")):
        if not set(positions) <= set(dataset.coords):
            raise ValueError(f"x={positions} must name coordinates of the Dataset, which has {list(dataset.coords)}.")
        modelled += [dim for name in positions for dim in dataset[name].dims]
    elif not modelled:
        modelled = list(dict.fromkeys(dim for v in numeric.values() for dim in v.dims if dim not in shared))
        if len(modelled) > 1:
            raise ValueError(f"The Dataset has the dimensions {modelled}. Name the one or ones to model in dim=.")
        options = {**options, "dim": modelled}
    names = [name for name, v in numeric.items() if modelled and {*modelled, *shared} <= set(v.dims)]
    if not names:
        raise ValueError(
            f"No numeric variable has the dimensions {modelled + shared}. Name some of {list(dataset.dims)}."
        )
    return names, options


def _with_bounds(dataset: xr.Dataset, options: dict[str, Any]) -> dict[str, Any]:
    """The options with the Dataset's cell bounds, if an average needs them."""
    measurement, grid = options.get("measurement"), options.get("grid")
    if not (isinstance(measurement, str) and measurement == "average" and isinstance(grid, Mapping)):
        return options
    if not registry.lookup("measurement", measurement).is_built_in:
        return options
    return {"bounds": cell_bounds(dataset, grid), **options}


def _each(task: Callable[..., xr.DataArray], dataset: xr.Dataset, options: dict[str, Any]) -> xr.Dataset:
    if "variable" in listed(options.get("shared"), dataset.dims) and "variable" not in dataset.dims:
        raise ValueError(
            "The variables of a Dataset are treated one by one. For shared='variable', call to_dataarray() first."
        )
    names, options = _chosen(dataset, options, stacked=False)
    result = dataset.copy()
    for name in names:
        array = task(dataset[name].drop_vars("status", errors="ignore"), **options)
        result[name] = array.variable
        record = [key for key in array.coords if key == "status" or key not in dataset.coords]
        result = result.assign_coords({f"{name}_{key}": array.coords[key].variable for key in record})
    return result


def _register(owner: type, register: Callable[[str], Any], accessor: type) -> None:
    if getattr(getattr(owner, "lr", None), "__module__", None) == __name__:  # left by an earlier import
        delattr(owner, "lr")
    register("lr")(accessor)


_register(xr.DataArray, xr.register_dataarray_accessor, DataArrayAccessor)
_register(xr.Dataset, xr.register_dataset_accessor, DatasetAccessor)
