"""Apply a function of plain stacked arrays to labelled data, and label what it returns."""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from lrframe.fourier import Array
from lrframe.labelled.layout import Layout

Kernel = Callable[[Array, Array | None], Mapping[str, Array]]


class Field(NamedTuple):
    """One output of a kernel: its dimensions after the batch, its type and its attributes."""

    dims: tuple[Hashable, ...]
    dtype: Any
    attrs: dict[str, Any]


def apply_kernel(layout: Layout, kernel: Kernel, fields: Mapping[str, Field]) -> dict[str, xr.Variable]:
    """Call ``kernel(values (B, C, n), weights (B, C, n) or None)``, whose outputs have B as their first axis."""
    array, batch = layout.array.variable, layout.batch
    order = batch + layout.shared + layout.modelled
    flat = tuple(math.prod(layout.shape(dims)) for dims in (batch, layout.shared, layout.modelled))
    values = array.values.transpose(array.get_axis_num(order)).reshape(flat)
    weights = None
    if layout.weights is not None:
        weights = layout.weights.set_dims(dict(zip(order, layout.shape(order), strict=True))).values.reshape(flat)
    outputs = kernel(values, weights)
    variables = {}
    for name, field in fields.items():
        dims, output = batch + field.dims, outputs[name]
        extra = iter(output.shape[1:])
        shape = [array.sizes[dim] if dim in array.dims else next(extra) for dim in dims]
        output = np.asarray(output, field.dtype).reshape(shape)
        if set(dims) == set(array.dims):
            dims, output = array.dims, output.transpose([dims.index(dim) for dim in array.dims])
        variables[name] = xr.Variable(dims, output, field.attrs)
    return variables
