"""The dimensions and coordinates of a generator: its structure's, the data's, or those of a grid."""

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from lrframe.labelled.grid import renamed
from lrframe.labelled.placement import Samples
from lrframe.labelled.solution import Labels, free_name, generator_labels


def own_labels(structure: Any, samples: Samples) -> Labels:
    return Labels(*generator_labels(structure, samples.array))


def inherited_labels(structure: Any, samples: Samples) -> Labels:
    """The data's dimensions, with the structure's coordinates along them."""
    dims, coords = generator_labels(structure, samples.array)
    moved = dict(zip(dims, samples.dims, strict=True))
    variables = xr.Coordinates(coords).variables
    along = {name: ((moved[old.dims[0]],), old.values, old.attrs) for name, old in variables.items()}
    return Labels(samples.dims, along)


def grid_labels(axes: Mapping[Hashable, xr.Variable | None], samples: Samples) -> Labels:
    """These axes. One shares the data's dimension of its name if they agree, and else gets a prefix."""
    dims: list[Hashable] = []
    coords = {}
    for name, coordinate in axes.items():
        shared = coordinate is None or _agrees(name, coordinate, samples)
        dim = name if shared else free_name(name, samples.array, (axes.keys() - {name}) | {*dims, "status"})
        dims.append(dim)
        if coordinate is not None:
            coords[dim] = renamed(coordinate, dim)
    return Labels(tuple(dims), coords)


def _agrees(name: Hashable, coordinate: xr.Variable, samples: Samples) -> bool:
    if name not in samples.dims or samples.array.sizes[name] != coordinate.size:
        return False
    own = samples.coordinate(name)
    return own is None or bool(own.to_index().equals(coordinate.to_index()))
