"""The hooks through which structures, measurements, penalties and estimators get their names.

Each hook returns ``{name: factory}``. A factory is a class or a function, and is called with those of the
user's options and of the sizes below that its signature names. `lrframe.register` or an entry point in
the group ``lrframe`` makes a hook known.

Examples
--------
>>> import lrframe as lr
>>> from lrframe.structures import Hankel
>>> @lr.hookimpl
... def lrframe_structures():
...     return {"short_hankel": lambda size: Hankel(size, rows=10)}
"""

from collections.abc import Callable, Mapping
from typing import Any

import pluggy

Factories = Mapping[str, Callable[..., Any]]

hookspec = pluggy.HookspecMarker("lrframe")
hookimpl = pluggy.HookimplMarker("lrframe")


@hookspec
def lrframe_structures() -> Factories:
    """Name factories of structures.

    ``solve`` offers the generator's ``size`` and shape ``dims``; ``approximate`` offers the matrix's shape
    ``dimsd``.
    """
    return {}


@hookspec
def lrframe_measurements() -> Factories:
    """Name factories of pylops operators. ``solve`` offers the generator's ``size`` and shape ``dims``."""
    return {}


@hookspec
def lrframe_penalties() -> Factories:
    """Name factories of penalties."""
    return {}


@hookspec
def lrframe_estimators() -> Factories:
    """Name factories of the methods of `fill`, `denoise` and `forecast`. A factory gets no arguments."""
    return {}
