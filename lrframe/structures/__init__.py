"""The built-in structures: maps from a generator to a matrix."""

from lrframe.hookspecs import Factories, hookimpl
from lrframe.structures.basis import Basis
from lrframe.structures.hankel import Hankel
from lrframe.structures.index_pattern import IndexPattern

__all__ = ["Basis", "Hankel", "IndexPattern"]


def _hankel(size: int = 0, rows: int | None = None, dimsd: tuple[int, int] | None = None) -> Hankel:
    return Hankel(size, rows) if dimsd is None else Hankel(sum(dimsd) - 1, dimsd[0])


@hookimpl
def lrframe_structures() -> Factories:
    return {"hankel": _hankel, "index_pattern": IndexPattern, "basis": Basis}
