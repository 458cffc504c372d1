"""Read what one plugin offers, and refuse it whole if any of its hooks is at fault."""

import inspect
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from types import SimpleNamespace
from typing import Any, NamedTuple

import pluggy
from pylops import LinearOperator

from lrframe import hookspecs
from lrframe.protocols import Estimator, Penalty

_KINDS = {
    "lrframe_structures": "structure",
    "lrframe_measurements": "measurement",
    "lrframe_penalties": "penalty",
    "lrframe_estimators": "estimator",
}
_TYPES = {
    "structure": LinearOperator,
    "penalty": Penalty,
    "estimator": Estimator,
}  # a measurement may also be any matrix


class Entry(NamedTuple):
    """One registered name."""

    kind: str
    name: str
    provider: str
    version: str
    factory: Callable[..., Any]
    plugin: object

    @property
    def is_built_in(self) -> bool:
        return self.provider == "lrframe"

    def parameters(self) -> dict[str, bool]:
        """Return the keywords that the factory names, and whether each is required."""
        return {
            name: parameter.default is parameter.empty
            for name, parameter in inspect.signature(self.factory).parameters.items()
            if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        }

    def build(self, offered: Mapping[str, Any], remedy: str = "Supply that, or pass") -> Any:
        """Call the factory with those of the ``offered`` keywords that it names."""
        parameters = self.parameters()
        missing = [f"{name}=" for name, required in parameters.items() if required and name not in offered]
        if missing:
            raise TypeError(
                f"The {self.kind} {self.name!r} needs {', '.join(missing)}. {remedy} the {self.kind} as an object "
                "in place of its name."
            )
        part = self.factory(**{name: offered[name] for name in parameters if name in offered})
        if not isinstance(part, base := _TYPES.get(self.kind, object)) or part is None:
            wanted = f"lrframe.{base.__name__}" if self.kind in ("penalty", "estimator") else "pylops.LinearOperator"
            raise TypeError(
                f"The factory of the {self.kind} {self.name!r}, from {self.provider}, returned {part!r}. It must "
                f"return an instance of {wanted}."
            )
        return part


def read(plugin: object, provider: str, version: str) -> tuple[Entry, ...]:
    """Call one plugin's hooks. It has a manager to itself, so that a failure leaves nothing half loaded."""
    holder = SimpleNamespace(**{plugin.__name__: plugin}) if inspect.isroutine(plugin) else plugin
    manager = pluggy.PluginManager("lrframe")
    manager.add_hookspecs(hookspecs)
    _check_hooks(manager, holder, provider)
    try:
        manager.register(holder() if isinstance(holder, type) else holder, provider)
    except (TypeError, pluggy.PluginValidationError) as error:
        raise TypeError(
            f"The hooks of {provider!r} cannot be called. A hook takes no arguments, and a class that needs some "
            f"must be registered as an instance. {error}"
        ) from error
    return tuple(
        Entry(kind, name, provider, version, factory, plugin)
        for hook, kind in _KINDS.items()
        for implementation in getattr(manager.hook, hook).get_hookimpls()
        for name, factory in _checked(implementation.function(), f"{hook} of {provider!r}").items()
    )


def _check_hooks(manager: pluggy.PluginManager, holder: object, provider: str) -> None:
    """pluggy passes over a function without the decorator, so look for those too."""
    hooks, found = ", ".join(_KINDS), False
    for attribute in dir(holder):
        member = inspect.getattr_static(holder, attribute, None)
        if not inspect.isroutine(member):
            continue
        marks = manager.parse_hookimpl_opts(holder, attribute)
        name = (marks.get("specname") if marks else None) or attribute
        near = get_close_matches(name, _KINDS, 1, 0.85)
        if marks is None and name in _KINDS:
            raise ValueError(f"The hook {name} of {provider!r} is not marked. Put @lrframe.hookimpl above it.")
        if name not in _KINDS and (not marks.get("optionalhook") if marks else near):
            remedy = f"Did you mean {near[0]}?" if near else f"The hooks are {hooks}."
            mark = "" if marks else " It also needs @lrframe.hookimpl."
            raise ValueError(f"{provider!r} has the unknown hook {name!r}. {remedy}{mark}")
        found |= marks is not None
    if not found:
        raise ValueError(
            f"{provider!r} has no hooks. A plugin is, or holds, a function marked @lrframe.hookimpl that returns "
            f"{{name: factory}} and is named one of {hooks}."
        )


def _checked(factories: Any, hook: str) -> hookspecs.Factories:
    if not isinstance(factories, Mapping):
        raise TypeError(f"{hook} must return a dict {{name: factory}}, got {factories!r}.")
    for name, factory in factories.items():
        if not isinstance(name, str) or not name:
            raise TypeError(f"{hook} must return a dict {{name: factory}} whose names are strings, got {name!r}.")
        if not callable(factory) or isinstance(factory, LinearOperator | Penalty | Estimator):
            raise TypeError(
                f"{hook} gives {name!r} an instance of {type(factory).__name__}. Give the class, or a function "
                "that builds the part."
            )
    return factories
