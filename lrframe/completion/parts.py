"""The structures and penalties that `fill` and `denoise` were given, built for each window and noise level."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pylops import LinearOperator

from lrframe.discovery import Entry
from lrframe.engine.problem import checked_structure
from lrframe.engine.subspace import Subspace
from lrframe.protocols import Penalty, Structure
from lrframe.structures import GeneralHankel, Hankel, block_hankel
from lrframe.structures.products.windows import places
from lrframe.support.linear import Array, LinearMap, Shape, copied_cells
from lrframe.support.memory import require


class _Settings(NamedTuple):
    small: int = 20_000  # cells, up to which building a structure or its solver costs as much as using it
    room: int = 32  # parts that are kept: enough for every window of a search
    # Cells, up to which a solver is kept for each fold, to serve every ridge:
    short: int = 2000
    short_room: int = 6
    copies: int = 4  # of a plugin's matrix, in one step


_SETTINGS = _Settings()


@dataclass(frozen=True, eq=False)
class Part:
    """An object, or the registry's entry for a name. ``label`` is what a result records."""

    label: str
    given: Any

    @property
    def is_named(self) -> bool:
        return isinstance(self.given, Entry)

    def is_called(self, name: str) -> bool:
        return self.is_named and self.given.name == name

    @cached_property
    def has_window(self) -> bool:
        """Whether this is a structure that can be built for any window, and so for any piece of the data."""
        return self.is_named and bool(self.given.parameters().keys() & {"rows", "window"})

    def build(self, **offered: Any) -> Any:
        return self.given.build(offered, "Pass") if self.is_named else self.given


class _Wide(Structure):
    """Any operator as a structure, transposed if it is tall: the singular values are the same."""

    def __init__(self, operator: LinearOperator) -> None:
        super().__init__(
            dtype=operator.dtype, dims=operator.dims, dimsd=tuple(sorted(operator.dimsd)), clinear=operator.clinear
        )
        self._lift, self._own = LinearMap(operator, "structure"), tuple(operator.dimsd)
        self._order = (1, 0) if self._own[0] > self._own[1] else (0, 1)

    def _matvec(self, x: Array) -> Array:
        return self._lift.forward(x).reshape(self._own).transpose(self._order).ravel()

    def _rmatvec(self, x: Array) -> Array:
        return self._lift.adjoint(x.reshape(self.dimsd).transpose(self._order).ravel())


class Built(NamedTuple):
    """A structure, and its window if it is a Hankel matrix."""

    structure: Structure
    window: Shape = ()


def _window(lift: LinearMap, shape: Shape) -> Shape:
    """The window, if the matrix is a Hankel matrix with its rows and columns in any order, as a Toeplitz matrix is."""
    cells = copied_cells(lift.forward, lift.size, False) if lift.clinear else None
    if cells is None or cells.min() < 0:
        return ()
    cells = cells.reshape(lift.operator.dimsd)
    offsets, corners = sorted((cells.min(1), cells.min(0)), key=len)
    window = tuple(int(n) + 1 for n in np.unravel_index(offsets.max(), shape))
    numbers = np.arange(lift.size).reshape(shape)
    boxes = [numbers[tuple(map(slice, sides))].ravel() for sides in (window, places(shape, window))]
    slides = all(map(np.array_equal, map(np.sort, (offsets, corners)), boxes))
    return window if slides and np.array_equal(cells, np.add.outer(cells.min(1), cells.min(0))) else ()


def build_structure(part: Part, like: Array, window: Shape) -> Built:
    """The structure for a generator like this one, checked unless it is built in.

    A Hankel matrix in disguise has the singular values of the built-in one, which stands in for it with its speed.
    """
    sides = dict.fromkeys(("rows", "window"), window[0] if len(window) == 1 else window) if window else {}
    structure = checked_structure(part.build(size=like.size, dims=like.shape, **sides))
    if part.is_called("hankel"):
        return Built(structure, window)
    if tuple(structure.dims) != like.shape:
        raise ValueError(
            f"The structure {part.label} has a generator of shape {tuple(structure.dims)}, but the grid of one series "
            f"has shape {like.shape}, absent rows included. Build it for that shape."
        )
    require(16.0 * _SETTINGS.copies * math.prod(structure.dimsd), f"The structure {part.label}", "Give it fewer rows.")
    lift, is_complex = LinearMap(structure, "structure"), np.iscomplexobj(like)
    if is_complex and not lift.clinear and not lift.needs_complex:
        raise ValueError(f"The structure {part.label} has a real generator, but the data are complex. Use another.")
    has_solver = getattr(type(structure), "weighted_solver", Structure.weighted_solver) is not Structure.weighted_solver
    if (isinstance(structure, Hankel | GeneralHankel) or not has_solver) and (found := _window(lift, like.shape)):
        if has_solver and structure.dimsd[0] == math.prod(found):
            return Built(structure, found)
        return Built(Hankel(like.size, *found) if like.ndim == 1 else block_hankel(like.shape, found), found)
    Subspace(lift, is_complex)  # tests the adjoint, the multiplicity and injectivity
    rows, columns = structure.dimsd
    return Built(structure if isinstance(structure, Structure) and rows <= columns else _Wide(structure))


class Workspace:
    """Remembers the last few parts and solvers, since the series of a batch often share their gaps."""

    def __init__(self) -> None:
        self._structures: dict[Hashable, Any] = {}
        self._penalties: dict[Hashable, Any] = {}
        self._solvers: dict[Hashable, Any] = {}

    def structure(self, part: Part, like: Array, window: Shape) -> Built:
        key = (part, like.shape, like.dtype, window)
        return _recent(
            self._structures, key, lambda: build_structure(part, like, window), _SETTINGS.room if _is_small(like) else 1
        )

    def penalty(self, part: Part, **offered: float) -> Penalty:
        return _recent(self._penalties, (part, *offered.items()), lambda: part.build(**offered), _SETTINGS.room)

    def solver(self, name: Hashable, unknown: Array, build: Callable[[Array], Any]) -> Any:
        """The solver that ``build`` makes for these unknown cells. ``name`` stands for its structure."""
        if not _is_small(unknown):
            return build(unknown)
        room = _SETTINGS.short_room if unknown.size <= _SETTINGS.short else 2
        return _recent(self._solvers, (name, unknown.shape, unknown.tobytes()), lambda: build(unknown), room)


def _is_small(cells: Array) -> bool:
    return cells.size <= _SETTINGS.small


def _recent(store: dict[Hashable, Any], key: Hashable, build: Callable[[], Any], room: int) -> Any:
    if key not in store:
        while len(store) >= room:
            del store[next(iter(store))]
        store[key] = build()
    return store[key]
