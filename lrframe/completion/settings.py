"""What the caller has fixed, and what a task reports."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from lrframe.completion.windows import Shape
from lrframe.support.linear import Array

# Fits a few damped modes to (values, weights, positions or None for a grid), and counts the samples they use up.
Model = Callable[[Array, Array, Array | None], tuple[Array, float]]


@dataclass(frozen=True)
class Settings:
    """None, or "auto", leaves a setting to the search."""

    model: Model
    method: str = "auto"
    window: Shape | None = None
    ridge: float | None = None
    folds: int | None = None
    noise_std: float | None = None
    seed: int = 0


class Result(NamedTuple):
    values: Array
    method: str
    window: Shape = ()
    error: float = float("nan")
    ridge: float = float("nan")
    noise_std: float = float("nan")
