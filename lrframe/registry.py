"""The names of structures, measurements, penalties and estimators: built in, installed, and registered at run time."""

import inspect
import threading
import warnings
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple

import pandas as pd

from lrframe import measurements, penalties, structures
from lrframe.completion import methods
from lrframe.discovery import Entry, read
from lrframe.versions import UNKNOWN, __version__, origin

# Plugins' own code never runs under the lock: an import that waited for it could deadlock.
_lock = threading.Lock()
_loading = threading.local()
# By provider. Each hides the installed plugin of that name, so an empty one stands for a removal.
_registered: dict[str, tuple[Entry, ...]] = {}
# No plugin could ever take these. Any other built-in name may have been a plugin's first, so it yields to a plugin.
_FIRST_NAMES = {
    "structure": ("hankel", "general_hankel", "multichannel", "index_pattern", "basis"),
    "measurement": ("identity", "interpolation", "restriction"),
    "penalty": ("rank_envelope", "fixed_rank", "nuclear", "log_det"),
    "estimator": tuple(methods.lrframe_estimators()),  # which came with their hook
}


class _Installed(NamedTuple):
    entries: tuple[Entry, ...]
    failures: tuple[str, ...] = ()


def _built_in() -> list[Entry]:
    return [
        entry
        for module in (structures, measurements, penalties, methods)
        for entry in read(module, "lrframe", __version__)
    ]


def _yields(entry: Entry) -> bool:
    return entry.is_built_in and entry.name not in _FIRST_NAMES.get(entry.kind, ())


def built_in(kind: str, name: str) -> Entry:
    """Return lrframe's own entry, whether or not a plugin has taken its name. Defaults use this."""
    return next(entry for entry in _installed().entries if entry.is_built_in and entry[:2] == (kind, name))


@cache
def _entries() -> _Installed:
    found, failures = _built_in(), []
    _loading.active = True
    try:
        for point in metadata.entry_points(group="lrframe"):
            provider, version = (point.dist.name, point.dist.version) if point.dist else (point.name, UNKNOWN)
            try:
                found += read(point.load(), provider, version)
            except (Exception, SystemExit) as error:
                cause = f"{type(error).__name__}: {error}"
                failures.append(f"The lrframe plugin {provider!r} ({point.value}) failed to load: {cause}")
    finally:
        _loading.active = False
    for failure in failures:
        warnings.warn(f"{failure}\nIt is left out. Mend it or uninstall it.", stacklevel=2)
    return _Installed(tuple(found), tuple(failures))


def _installed() -> _Installed:
    """A plugin that uses a name while it is being loaded sees the built-in ones."""
    return _Installed(tuple(_built_in())) if getattr(_loading, "active", False) else _entries()


def _merge(installed: _Installed) -> list[Entry]:
    kept = [entry for entry in installed.entries if entry.provider not in _registered]
    return kept + [entry for entries in _registered.values() for entry in entries]


def _current() -> list[Entry]:
    installed = _installed()
    with _lock:
        entries = _merge(installed)
    taken = {(entry.kind, entry.name) for entry in entries if not entry.is_built_in}
    return [entry for entry in entries if not (_yields(entry) and (entry.kind, entry.name) in taken)]


def lookup(kind: str, name: str) -> Entry:
    """Return the one entry of this kind and name."""
    entries = [entry for entry in _current() if entry.kind == kind]
    matches = [entry for entry in entries if entry.name == name]
    if not matches:
        known = ", ".join(sorted({repr(entry.name) for entry in entries}))
        message = f"No {kind} is named {name!r}. The known ones are {known}."
        raise ValueError("\n".join([message, *_installed().failures]))
    if len(matches) > 1:
        providers = " and ".join(entry.provider for entry in matches)
        raise ValueError(
            f"The {kind} {name!r} is provided by {providers}. Pass the one you mean as an object, or remove the "
            f"other: uninstall it, or call lrframe.unregister({matches[-1].provider!r})."
        )
    return matches[0]


def names(kind: str) -> list[str]:
    """Return the names of this kind, the built-in ones first."""
    return list(dict.fromkeys(entry.name for entry in _current() if entry.kind == kind))


def record(**parts: Any) -> dict[str, str]:
    """Return the attributes that say what a result used. Each part is an `Entry` or an object, by kind."""
    attrs: dict[str, str] = {}
    with _lock:
        registered = _merge(_Installed(()))
    for kind, part in parts.items():
        if isinstance(part, Entry):
            name, provider, version = part.name, part.provider, part.version
        else:
            owners = [(entry.provider, entry.version) for entry in registered if entry.factory is type(part)]
            name, (provider, version) = type(part).__name__, origin(type(part).__module__)
            if owners and version == UNKNOWN:
                provider, version = owners[0]
        attrs |= {kind: name, f"{kind}_provider": provider, f"{kind}_version": version}
    return attrs | {"lrframe_version": __version__}


def _identify(plugin: Any) -> tuple[str, str]:
    """Return a name that a plugin keeps when its code is run again, and its version."""
    if inspect.ismodule(plugin):
        name = module = plugin.__name__
    else:
        code = plugin if inspect.isroutine(plugin) or inspect.isclass(plugin) else type(plugin)
        module = code.__module__ or UNKNOWN
        name = f"{module}.{code.__qualname__}"
    return name, str(getattr(plugin, "__version__", None) or origin(module)[1])


def register(plugin: object, name: str | None = None) -> None:
    """Add a plugin to this process, without installing it.

    A plugin of the same name is replaced, so a notebook cell can be run again.

    Parameters
    ----------
    plugin : module, class, object or function
        A function marked with `hookimpl`, or anything that holds such functions. A class is called with no arguments.
    name : str, optional
        The ``provider`` in `plugins` and in results. The default is the qualified name of the module, class or
        function, so two functions for one hook in one notebook need a name each.

    Raises
    ------
    ValueError
        If a hook is misspelt or unmarked, or another plugin provides one of the names. Nothing is changed.
    TypeError
        If a hook does not return ``{name: factory}``. Nothing is changed.

    Examples
    --------
    >>> import numpy as np, lrframe as lr
    >>> @lr.hookimpl
    ... def lrframe_structures():
    ...     return {"three_rows": lambda size: lr.structures.Hankel(size, rows=3)}
    >>> lr.register(lrframe_structures, "mine")
    >>> lr.solve("three_rows", "identity", "fixed_rank", np.ones(9), rank=1).structure_provider
    'mine'
    >>> lr.unregister("mine")
    """
    if isinstance(plugin, str):
        raise TypeError(f"register takes the plugin first and its name second, got {plugin!r}. Import it and pass it.")
    if name is not None and not (isinstance(name, str) and name):
        raise TypeError(f"name must be a string that is not empty, got {name!r}.")
    installed = _installed()
    default, version = _identify(plugin)
    provider = name or next((entry.provider for entry in installed.entries if entry.plugin is plugin), default)
    if provider == "lrframe":
        raise ValueError("The provider 'lrframe' is the built-in parts, which cannot be replaced. Give another name.")
    entries = read(plugin, provider, version)
    # A distribution can have several entry points, and only this one is replaced.
    if name is None:
        entries += tuple(e for e in installed.entries if e.provider == provider != default and e.plugin is not plugin)
    with _lock:
        others = [entry for entry in _merge(installed) if entry.provider != provider and not _yields(entry)]
        taken = {(entry.kind, entry.name): entry.provider for entry in others}
        for entry in entries:
            if other := taken.get((entry.kind, entry.name)):
                removal = "" if other in ("lrframe", provider) else f", or call lrframe.unregister({other!r}) first"
                raise ValueError(
                    f"The {entry.kind} {entry.name!r} would be provided by {other} and {provider}. Rename it{removal}."
                )
            taken[entry.kind, entry.name] = provider
        _registered[provider] = entries


def unregister(plugin_or_name: object) -> None:
    """Remove a plugin from this process, whether it was registered or installed.

    Results that are still lazy keep the parts that they were given.

    Parameters
    ----------
    plugin_or_name : object or str
        What was given to `register`, or a ``provider`` from `plugins`.

    Examples
    --------
    >>> import lrframe as lr
    >>> @lr.hookimpl
    ... def lrframe_penalties():
    ...     return {"rank_two": lambda: lr.penalties.FixedRank(2)}
    >>> lr.register(lrframe_penalties)
    >>> lr.unregister(lrframe_penalties)
    >>> "rank_two" in lr.plugins().name.values
    False
    """
    installed = _installed()
    name = plugin_or_name if isinstance(plugin_or_name, str) else _identify(plugin_or_name)[0]
    with _lock:
        entries = [entry for entry in _merge(installed) if entry.provider != "lrframe"]
        providers = {entry.provider for entry in entries if entry.plugin is plugin_or_name} or {name}
        known = {entry.provider for entry in entries}
        if not providers <= known:
            raise ValueError(
                f"{name!r} is not a plugin that can be removed. Those are: {', '.join(sorted(known)) or 'none'}."
            )
        _registered.update(dict.fromkeys(providers, ()))


def plugins() -> pd.DataFrame:
    """List the structures, measurements, penalties and estimators that can be asked for by name.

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
    return pd.DataFrame([entry[:4] for entry in _current()], columns=list(Entry._fields[:4]))
