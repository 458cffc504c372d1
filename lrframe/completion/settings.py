"""What the caller has fixed, and what a task reports."""

import itertools
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lrframe.completion.parts import Part
from lrframe.noise.white import Noise
from lrframe.support.linear import Array, Shape

if TYPE_CHECKING:
    from lrframe.completion.candidates import Candidates

Bounds = tuple[Array | float, Array | float]
RIDGE = 0.3  # ε over the median eigenvalue, where none is given or found
DOUBTFUL = 0.7  # a sample with less than this share of the typical weight may move while the gaps are filled
FEWEST = 8  # observed samples, below which no trial can tell the methods apart


class Choice(NamedTuple):
    """A method with its settings. The low-rank methods have the first four, and a plugin's has the last."""

    method: str
    structure: Part | None = None
    penalty: Part | None = None
    window: Shape = ()
    ridge: float = float("nan")
    setting: Hashable = None


class Method:
    """What the tasks ask of a registered estimator. The values have a mean of zero and a size of one."""

    name: str
    tasks: tuple[str, ...]
    is_guest = False  # it is a plugin's

    def choices(self, candidates: "Candidates", values: Array, weights: Array) -> Iterator[list[Choice]]:
        """The settings to try for gaps, as lists in order of their windows."""
        yield [Choice(self.name)]

    def fill(self, candidates: "Candidates", choice: Choice, start: Array, weights: Array, final: bool) -> Array:
        """Improve the linear fill ``start``. One that is not ``final`` has only to rank the rivals."""
        raise NotImplementedError

    def filter(self, candidates: "Candidates", choice: Choice, values: Array, noise: Noise) -> Array:
        """Remove this noise from values that have no gaps."""
        raise NotImplementedError


@dataclass(frozen=True)
class Settings:
    """None, or "auto", leaves a setting to the search. ``unit`` is that of the values, in the data's."""

    structures: tuple[Part, ...]
    penalties: tuple[Part, ...]
    gap_parts: tuple[Part, Part]  # the structure and the penalty with which `denoise` first fills the gaps
    methods: Mapping[str, Method]  # all that are registered
    own_parts: bool = False  # the caller named some, so other models do not compete
    method: str = "auto"
    window: Shape | None = None
    ridge: float | None = None
    folds: int | None = None
    noise_std: float | None = None
    seed: int = 0
    unit: float = 1.0
    level: Array | complex = 0.0  # the data are level + unit · values
    logarithmic: bool = False  # or else their logarithms are
    bounds: Bounds | None = None
    circular: float | None = None

    def to_data(self, values: Array) -> Array:
        return np.exp(self.level + self.unit * values) if self.logarithmic else self.level + self.unit * values

    def from_data(self, data: Array) -> Array:
        return ((np.log(data.clip(np.finfo(float).tiny)) if self.logarithmic else data) - self.level) / self.unit

    def guests(self, task: str) -> list[str]:
        """The plugins' methods that this call asks for, by name or by default."""
        is_open = self.method == "auto" and not (self.own_parts or self.window or self.circular)
        serving = (name for name, method in self.methods.items() if method.is_guest and task in method.tasks)
        return [name for name in serving if is_open or name == self.method]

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
