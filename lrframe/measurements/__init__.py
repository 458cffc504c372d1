"""The built-in measurements: maps from a generator to the data. Any pylops operator or matrix is one too."""

from numpy.typing import ArrayLike

from lrframe.hookspecs import Factories, hookimpl
from lrframe.measurements.average import Average
from lrframe.measurements.identity import Identity
from lrframe.measurements.interpolation import Interpolation
from lrframe.measurements.restriction import Restriction

__all__ = ["Average", "Identity", "Interpolation", "Restriction"]


def _interpolation(
    dims: tuple[int, ...], points: ArrayLike, order: int = 4, domain: ArrayLike | None = None
) -> Interpolation:
    return Interpolation(dims if domain is None else domain, points, order)


@hookimpl
def lrframe_measurements() -> Factories:
    return {"average": Average, "identity": Identity, "interpolation": _interpolation, "restriction": Restriction}
