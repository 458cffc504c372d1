"""Find plugins, and build what they name."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple

import pandas as pd
import pluggy

from lrframe import hookspecs, measurements, penalties, structures

_HOOKS = {"structure": "lrframe_structures", "measurement": "lrframe_measurements", "penalty": "lrframe_penalties"}


class Entry(NamedTuple):
    """One registered name."""

    kind: str
    name: str
    provider: str
    version: str
    factory: Callable[..., Any]

    def parameters(self) -> dict[str, bool]:
        """Return the keywords that the factory names, and whether each is required."""
        return {
            name: parameter.default is parameter.empty
            for name, parameter in inspect.signature(self.factory).parameters.items()
            if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        }

    def build(self, offered: Mapping[str, Any]) -> Any:
        """Call the factory with those of the ``offered`` keywords that it names."""
        parameters = self.parameters()
        missing = [f"{name}=" for name, required in parameters.items() if required and name not in offered]
        if missing:
            raise TypeError(
                f"The {self.kind} {self.name!r} needs {', '.join(missing)}. Supply that, or pass the "
                f"{self.kind} as an object in place of its name."
            )
        return self.factory(**{name: offered[name] for name in parameters if name in offered})


def _read(plugin: object, provider: str, version: str) -> list[Entry]:
    """Call one plugin's hooks. It has a manager to itself, so that a failure leaves nothing half loaded."""
    manager = pluggy.PluginManager("lrframe")
    manager.add_hookspecs(hookspecs)
    manager.register(plugin)
    manager.check_pending()
    return [
        Entry(kind, name, provider, version, factory)
        for kind, hook in _HOOKS.items()
        for factories in getattr(manager.hook, hook)()
        for name, factory in factories.items()
    ]


@cache
def _entries() -> tuple[Entry, ...]:
    try:
        version = metadata.version("lrframe")
    except metadata.PackageNotFoundError:
        version = "unknown"
    found = [e for module in (structures, measurements, penalties) for e in _read(module, "lrframe", version)]
    for point in metadata.entry_points(group="lrframe"):
        provider, version = (point.dist.name, point.dist.version) if point.dist else (point.name, "unknown")
        try:
            found += _read(point.load(), provider, version)
        except Exception as error:
            warnings.warn(
                f"The lrframe plugin {provider!r} ({point.value}) failed to load and is left out: {error!r}",
                stacklevel=2,
            )
    return tuple(found)


def lookup(kind: str, name: str) -> Entry:
    """Return the one entry of this kind and name."""
    matches = [entry for entry in _entries() if (entry.kind, entry.name) == (kind, name)]
    if not matches:
        known = ", ".join(sorted({repr(entry.name) for entry in _entries() if entry.kind == kind}))
        raise ValueError(f"No {kind} is named {name!r}. The known ones are {known}.")
    if len(matches) > 1:
        providers = " and ".join(entry.provider for entry in matches)
        raise ValueError(
            f"The {kind} {name!r} is provided by {providers}. Pass the one you mean as an object, or "
            "uninstall the other."
        )
    return matches[0]


def plugins() -> pd.DataFrame:
    """List the structures, measurements and penalties that can be asked for by name.

    Returns
    -------
    pandas.DataFrame
        One row for each, with the columns ``kind``, ``name``, ``provider`` and ``version``.

    Examples
    --------
    >>> import lrframe as lr
    >>> table = lr.plugins()
    >>> table.query("name == 'identity' and provider == 'lrframe'").kind.tolist()
    ['measurement']
    """
    return pd.DataFrame([entry[:4] for entry in _entries()], columns=list(Entry._fields[:4]))
