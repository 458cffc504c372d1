"""Variables of a result that are formed only when they are read, through xarray's lazy indexing."""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from lrframe.engine.implicit import Formed, Implicit
from lrframe.support.linear import Array
from lrframe.support.memory import require

_LARGE = 2**22  # entries, or 32 MB of real numbers: a matrix up to this costs little to form and to keep
_COPIES = 4  # the most arrays of a matrix's size that it takes to form and decompose it


class _Deferred(BackendArray):
    """An array that follows from an implicit matrix. It never changes, so copies share it."""

    def __init__(self, matrix: Implicit, shape: tuple[int, ...], dtype: Any) -> None:
        self.matrix, self.shape, self.dtype = matrix, shape, np.dtype(dtype)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A matrix of moderate size is pickled whole, since its structure might not pickle."""
        moderate = math.prod(self.matrix.shape) <= _LARGE
        return vars(self) | {"matrix": Formed(self.matrix.dense()) if moderate else self.matrix}

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        raise NotImplementedError

    def cost(self, entries: int) -> int:
        """The bytes that it takes to read so many entries."""
        return _COPIES * entries * np.dtype(self.matrix.dtype).itemsize


class _Entries(_Deferred):
    def _read(self, key: tuple[Any, ...]) -> Array:
        rows, columns = (np.arange(size)[index] for size, index in zip(self.shape, key, strict=True))
        require(
            self.cost(rows.size * columns.size),
            f"Forming {rows.size:,} x {columns.size:,} entries of this matrix",
            "Read a part, as in result.matrix[:100, :100], or leave the large variables out with "
            "result.drop_vars(['matrix', 'dual', 'dual_singular_values']).",
        )
        if all(np.array_equal(index, np.arange(size)) for index, size in zip((rows, columns), self.shape, strict=True)):
            return self.matrix.dense().copy()
        if columns.size <= rows.size:
            block = self._products(self.matrix.times, self.shape[1], rows.ravel(), columns.ravel())
        else:
            block = self._products(self.matrix.adjoint_times, self.shape[0], columns.ravel(), rows.ravel()).conj().T
        return block.reshape(rows.shape + columns.shape)

    def _products(self, times: Any, length: int, kept: Array, chosen: Array) -> Array:
        """The entries ``kept`` of the products with the ``chosen`` unit vectors, a few vectors at a time."""
        block = np.empty((kept.size, chosen.size), self.dtype)
        width = max(1, _LARGE // sum(self.shape))
        for first in range(0, chosen.size, width):
            ones = chosen[first : first + width]
            units = np.zeros((length, ones.size), self.dtype)
            units[ones, np.arange(ones.size)] = 1
            block[:, first : first + width] = times(units)[kept]
        return block


class _SingularValues(_Deferred):
    def cost(self, entries: int) -> int:
        return super().cost(math.prod(self.matrix.shape))

    @cached_property
    def _values(self) -> Array:
        require(
            self.cost(self.size),
            "Finding all the singular values of the dual matrix",
            "Leave them out with result.drop_vars('dual_singular_values').",
        )
        return self.matrix.singular_values()

    def _read(self, key: tuple[Any, ...]) -> Array:
        return np.array(self._values[key])


def _lazy(array: _Deferred) -> Any:
    """Wrapped as xarray wraps a variable in a file: once read whole it is kept, and can be written to."""
    indexed: Any = indexing.LazilyIndexedArray(array)
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(indexed))


def matrix_data(matrix: Implicit) -> Any:
    """The entries as the data of a variable, deferred if there are many."""
    if math.prod(matrix.shape) <= _LARGE and (isinstance(matrix, Formed) or not matrix.is_costly):
        return matrix.dense().copy()
    return _lazy(_Entries(matrix, tuple(matrix.shape), matrix.dtype))


def singular_value_data(matrix: Implicit) -> Any:
    """The singular values as the deferred data of a variable."""
    return _lazy(_SingularValues(matrix, (min(matrix.shape),), float))


def _source(values: Any) -> _Deferred | None:
    data = values.variable._data if isinstance(values, xr.DataArray) else None
    while isinstance(data, indexing.ExplicitlyIndexed) and not isinstance(data, _Deferred):
        data = getattr(data, "array", None)
    return data if isinstance(data, _Deferred) else None


def is_deferred(values: Any) -> bool:
    """Whether this is a DataArray that has yet to be formed."""
    return _source(values) is not None


def require_room_to_save(result: xr.Dataset | xr.DataArray) -> None:
    """Raise MemoryError, before any is formed, if the deferred variables do not fit in memory together."""
    arrays = dict(result.data_vars) if isinstance(result, xr.Dataset) else {result.name: result}
    costs = {name: source.cost(array.size) for name, array in arrays.items() if (source := _source(array)) is not None}
    require(
        sum(arrays[name].nbytes for name in costs) + max(costs.values(), default=0),
        f"Saving {', '.join(map(str, costs))}",
        f"Save result.drop_vars({list(costs)}), which keeps the generator.",
    )
