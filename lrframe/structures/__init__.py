"""The built-in structures: maps from a generator to a matrix."""

from typing import Any

from lrframe.hookspecs import Factories, hookimpl
from lrframe.protocols import Structure
from lrframe.structures.basis import Basis
from lrframe.structures.general_hankel import GeneralHankel, block_hankel
from lrframe.structures.hankel import Hankel
from lrframe.structures.index_pattern import IndexPattern
from lrframe.structures.matrix import Matrix
from lrframe.structures.multichannel import Multichannel
from lrframe.support.checks import as_dims

__all__ = ["Basis", "GeneralHankel", "Hankel", "IndexPattern", "Matrix", "Multichannel"]


def _hankel(dims: Any = 0, rows: Any = None, dimsd: tuple[int, int] | None = None) -> Structure:
    if dimsd is not None:
        return Hankel(sum(dimsd) - 1, dimsd[0])
    shape = as_dims(dims)
    return Hankel(shape[0], rows) if len(shape) == 1 else block_hankel(shape, rows)


def _matrix(dims: Any = 0, dimsd: tuple[int, int] | None = None) -> Structure:
    return Matrix(dims if dimsd is None else dimsd)


@hookimpl
def lrframe_structures() -> Factories:
    return {
        "hankel": _hankel,
        "general_hankel": GeneralHankel,
        "multichannel": Multichannel,
        "index_pattern": IndexPattern,
        "basis": Basis,
        "matrix": _matrix,
    }
