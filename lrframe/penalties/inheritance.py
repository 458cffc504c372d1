"""What a subclass of a built-in penalty may keep of its parent's claims."""

from functools import cached_property
from typing import Any

import numpy as np

from lrframe.protocols import Penalty
from lrframe.support.linear import Array

_CLAIMS = ("rank_problem", "concavity")  # they choose the solver, and say what is proved
_PROBE = np.array([1.0, 0.8, 0.5, 0.3, 0.2, 0.1, 0.01, 0.0])  # singular values, at each of these scales:
_SCALES = 10.0 ** np.arange(-15, 16)


class BuiltInPenalty(Penalty):
    """A penalty whose optional parts hold for its own ``value`` and ``shrink``, and not for those of a subclass."""

    _definition: tuple[str, ...] = ("value", "shrink")

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if BuiltInPenalty in cls.__bases__ or not _is_redefined(cls):
            return
        for name in _CLAIMS:
            if _is_inherited(cls, name):
                setattr(cls, name, getattr(Penalty, name))
        if _is_inherited(cls, "slope"):
            cls.slope = _slope_if_unchanged  # type: ignore[assignment,method-assign]

    @cached_property
    def _acts_as_parent(self) -> bool:
        """Whether ``value`` and ``shrink`` give exactly the built-in values, over thirty decades."""
        parent = _built_in_parent(type(self))
        try:
            return all(
                self.value(s.copy()) == parent.value(self, s)
                and np.array_equal(self.shrink(s.copy(), 2.0), parent.shrink(self, s, 2.0))
                for s in np.outer(_SCALES, _PROBE)
            )
        except (ValueError, IndexError):  # it has a weight for each singular value, and the probe has too few
            return False


def _built_in_parent(cls: type) -> Any:
    return next(base for base in cls.__mro__ if BuiltInPenalty in base.__bases__)


def _is_redefined(cls: type) -> bool:
    parent = _built_in_parent(cls)
    return any(getattr(cls, name) is not getattr(parent, name) for name in parent._definition)


def _is_inherited(cls: type, name: str) -> bool:
    return next(base for base in cls.__mro__ if name in vars(base)) is _built_in_parent(cls)


def _slope_if_unchanged(self: BuiltInPenalty, s: Array) -> Array | None:
    return _built_in_parent(type(self)).slope(self, s) if self._acts_as_parent else None
