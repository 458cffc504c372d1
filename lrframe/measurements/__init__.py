"""The built-in measurements: maps from a generator to the data. Any pylops operator or matrix is one too."""

from lrframe.hookspecs import Factories, hookimpl
from lrframe.measurements.identity import Identity
from lrframe.measurements.restriction import Restriction

__all__ = ["Identity", "Restriction"]


@hookimpl
def lrframe_measurements() -> Factories:
    return {"identity": Identity, "restriction": Restriction}
