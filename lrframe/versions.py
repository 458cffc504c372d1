"""The version of lrframe, and of the packages that its parts come from."""

import sys
from functools import cache
from importlib import metadata

UNKNOWN = "unknown"

try:
    __version__ = metadata.version("lrframe")
except metadata.PackageNotFoundError:  # a checkout that is not installed
    __version__ = UNKNOWN


@cache
def _distribution(package: str) -> tuple[str, str] | None:
    if package == "lrframe":
        return package, __version__
    for point in metadata.entry_points(group="lrframe"):
        if point.dist and point.module.partition(".")[0] == package:
            return point.dist.name, point.dist.version
    try:
        found = metadata.distribution(package)
    except (metadata.PackageNotFoundError, ValueError):
        return None
    return found.name, found.version


def origin(module: str) -> tuple[str, str]:
    """Return the distribution that holds a module and its version, or else the top package and its ``__version__``."""
    package = module.partition(".")[0]
    return _distribution(package) or (package, str(getattr(sys.modules.get(package), "__version__", UNKNOWN)))
