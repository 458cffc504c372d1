"""The names under which lrframe finds the structures."""

from collections.abc import Callable

import lrframe as lr
from lrframe_structures.mosaic import MosaicHankel
from lrframe_structures.sylvester import Sylvester
from lrframe_structures.toeplitz import HermitianToeplitz, Toeplitz


def _toeplitz(size: int = 0, rows: int | None = None, dimsd: tuple[int, int] | None = None) -> Toeplitz:
    return Toeplitz(size, rows) if dimsd is None else Toeplitz(sum(dimsd) - 1, dimsd[0])


def _hermitian_toeplitz(size: int = 0, dimsd: tuple[int, int] | None = None) -> HermitianToeplitz:
    if dimsd is not None and dimsd[0] != dimsd[1]:
        raise ValueError(f"A Hermitian matrix is square, got shape {dimsd}. Use 'toeplitz' for other shapes.")
    return HermitianToeplitz(size if dimsd is None else sum(dimsd) - 1)


@lr.hookimpl
def lrframe_structures() -> dict[str, Callable[..., lr.Structure]]:
    return {
        "toeplitz": _toeplitz,
        "hermitian_toeplitz": _hermitian_toeplitz,
        "sylvester": Sylvester,
        "mosaic_hankel": MosaicHankel,
    }
