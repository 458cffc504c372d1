"""The structure, measurement and penalty of `solve`, built for a generator of any shape."""

import math
from dataclasses import dataclass
from typing import Any

from lrframe import registry
from lrframe.engine.problem import checked_measurement, checked_structure
from lrframe.support.checks import as_dims
from lrframe.support.memory import require_cells

Parts = dict[str, Any]


@dataclass(frozen=True)
class Recipe:
    """The parts as given, by kind; the registry entries of those given by name; and the options for these."""

    given: Parts
    named: dict[str, Any]
    options: dict[str, Any]

    @classmethod
    def read(cls, given: Parts, options: dict[str, Any], caller: str = "solve") -> "Recipe":
        named = {kind: registry.lookup(kind, part) for kind, part in given.items() if isinstance(part, str)}
        accepted = {name for entry in named.values() for name in entry.parameters()} - {"dimsd"}
        if accepted & {"size", "dims"}:
            accepted |= {"size", "dims"}
        if unknown := sorted(options.keys() - accepted - {"grid"}):
            raise TypeError(
                f"{caller} got the unexpected option {unknown[0]}=. Options go to the parts given by name, which "
                f"here take {', '.join(sorted(accepted)) or 'none'}."
            )
        return cls(given, named, options)

    @property
    def record(self) -> dict[str, str]:
        return registry.record(**(self.given | self.named))

    def built_in_name(self, kind: str) -> str | None:
        """The name of this part, if it was given by a name that stands for one of lrframe's own."""
        entry = self.named.get(kind)
        return entry.name if entry and entry.is_built_in else None

    def takes(self, option: str) -> bool:
        return any(option in entry.parameters() for entry in self.named.values())

    def for_data(self, shape: tuple[int, ...]) -> Parts:
        """The parts, sized by an operator among them, or else by ``size=``, or else by the data's shape."""
        parts = self._objects()
        dims = self._stated_dims() or shape
        return self._completed(parts, dims if "measurement" in self.named else tuple(parts["measurement"].dims))

    def for_generator(self, shape: tuple[int, ...]) -> Parts:
        """The parts for a generator of the shape of a grid, or a ValueError if something fixes another."""
        parts = self._objects()
        if stated := self._stated_dims():
            _check_size("size= or dims= asks for", stated, shape)
        parts = self._completed(parts, shape)
        _check_size("the measurement takes", tuple(parts["measurement"].dims), shape)
        if (built := tuple(parts["structure"].dims)) != shape:
            raise _mismatch("the structure takes", built, shape)
        return parts

    def measurement_for(self, shape: tuple[int, ...]) -> Any:
        """The measurement alone. By name it is sized by ``size=``, or else by the data's shape."""
        return checked_measurement(self._part(self.given, "measurement", self._stated_dims() or shape))

    def measurement_on(self, shape: tuple[int, ...]) -> Any:
        """The measurement alone, of a generator of the shape of a grid."""
        measurement = self.measurement_for(shape)
        dims = tuple(measurement.dims)
        _check_size("the measurement takes", dims, shape)
        if len(dims) == len(shape) and dims != shape:
            raise _mismatch("the measurement takes", dims, shape)
        return measurement

    def _stated_dims(self) -> tuple[int, ...] | None:
        for name in ("dims", "size"):
            if name in self.options:
                dims = as_dims(self.options[name])
                require_cells(math.prod(dims), f"{name}=")
                return dims
        return None

    def _objects(self) -> Parts:
        if "measurement" in self.named:
            return dict(self.given)
        return self.given | {"measurement": checked_measurement(self.given["measurement"])}

    def _part(self, parts: Parts, kind: str, dims: tuple[int, ...]) -> Any:
        if kind not in self.named:
            return parts[kind]
        return self.named[kind].build({"size": math.prod(dims), "dims": dims} | self.options)

    def _completed(self, parts: Parts, dims: tuple[int, ...]) -> Parts:
        structure = checked_structure(self._part(parts, "structure", dims))
        built, entry = tuple(structure.dims), self.named.get("structure")
        if entry and len(dims) > len(built) and "dims" not in entry.parameters():
            raise ValueError(
                f"The structure {self.given['structure']!r} has a generator of shape {built}, but here it needs "
                f"{dims}. Pass one series at a time, or a structure for {len(dims)} dimensions."
            )
        return {"structure": structure} | {kind: self._part(parts, kind, built) for kind in ("measurement", "penalty")}


def _check_size(source: str, dims: tuple[int, ...], shape: tuple[int, ...]) -> None:
    if math.prod(dims) != math.prod(shape):
        raise _mismatch(source, dims, shape)


def _mismatch(source: str, dims: tuple[int, ...], shape: tuple[int, ...]) -> ValueError:
    return ValueError(
        f"grid= has shape {shape}, but {source} a generator of shape {dims}. Give grid= one entry for each axis of "
        "the generator, with one label for each cell."
    )
