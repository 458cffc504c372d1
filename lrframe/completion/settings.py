"""What the caller has fixed, and what a task reports."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

from lrframe.completion.parts import Part
from lrframe.support.linear import Array, Shape

Bounds = tuple[Array | float, Array | float]
RIDGE = 0.3  # ε over the median eigenvalue, where none is given or found
DOUBTFUL = 0.7  # a sample with less than this share of the typical weight may move while the gaps are filled
FEWEST = 8  # observed samples, below which no trial can tell the methods apart


@dataclass(frozen=True)
class Settings:
    """None, or "auto", leaves a setting to the search. ``unit`` is that of the values, in the data's."""

    structures: tuple[Part, ...]
    penalties: tuple[Part, ...]
    gap_parts: tuple[Part, Part]  # the structure and the penalty with which `denoise` first fills the gaps
    own_parts: bool = False  # the caller named some, so other models do not compete
    method: str = "auto"
    window: Shape | None = None
    ridge: float | None = None
    folds: int | None = None
    noise_std: float | None = None
    seed: int = 0
    unit: float = 1.0
    bounds: Bounds | None = None
    circular: float | None = None

    @property
    def pairs(self) -> list[tuple[Part, Part]]:
        """Each structure with each penalty."""
        return list(itertools.product(self.structures, self.penalties))

    @property
    def has_hankel(self) -> bool:
        return any(structure.is_called("hankel") for structure in self.structures)

    @property
    def is_whole(self) -> bool:
        """Whether some structure is fixed to the whole grid, so that no piece of that can stand for it."""
        return not all(structure.has_window for structure in self.structures)


class Result(NamedTuple):
    values: Array
    method: str
    window: Shape = ()
    error: float = float("nan")
    ridge: float = float("nan")
    noise_std: float = float("nan")
    structure: str = "none"
    penalty: str = "none"
    std: Array | float = float("nan")  # of each value
    caveats: str = ""
