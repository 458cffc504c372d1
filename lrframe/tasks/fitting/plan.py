"""The checked settings of a fit, which are the same for every series of a batch."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

from lrframe.exponentials.geometry import Geometry
from lrframe.exponentials.grid import Grid
from lrframe.exponentials.trend import MAX_DEGREE, trend_columns, trend_powers
from lrframe.fourier import Array


def whole(name: str, value: Any, least: int = 0, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        bounds = f"{least} or more" if most == math.inf else f"from {least} to {most}"
        raise ValueError(f"{name}={value!r} is not allowed. Pass a whole number, {bounds}.")
    return int(value)


def positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name}={value!r} is not allowed. Pass a finite number above zero.")
    return float(value)


def choice(name: str, value: Any, options: tuple[Any, ...]) -> None:
    if np.ndim(value) or value not in options:
        raise ValueError(f"{name}={value!r} is not known. Choose from {', '.join(map(repr, options))}.")


def frequency_limits(fmax: Any, ndim: int) -> Array | None:
    """``fmax`` for each axis."""
    if fmax is None:
        return None
    if np.ndim(fmax) and np.shape(fmax) != (ndim,):
        raise ValueError(f"fmax has shape {np.shape(fmax)}. Pass one number, or one for each of the {ndim} axes.")
    return np.array([positive("fmax", limit) for limit in np.broadcast_to(fmax, ndim).tolist()])


@dataclass(frozen=True)
class Plan:
    geometry: Geometry
    real: bool
    rank: int | None
    tau: float | None
    norm: str
    damped: bool
    trend: int | None
    fmax: Array | None
    method: str
    certify: bool
    tol: float | None
    max_iter: int | None

    def __post_init__(self) -> None:
        choice("norm", self.norm, ("l2", "frobenius"))
        choice("method", self.method, ("auto", "fixed_point"))
        choice("damped", self.damped, (True, False))
        choice("certify", self.certify, (True, False))
        for name, least, most in (("rank", 0, math.inf), ("trend", 0, MAX_DEGREE), ("max_iter", 1, math.inf)):
            if getattr(self, name) is not None:
                whole(name, getattr(self, name), least, most)
        for name in ("tau", "tol"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))
        if self.rank is not None and self.tau is not None:
            raise ValueError("rank= and tau= are two ways to set the number of modes. Pass only one.")
        if self.norm == "frobenius" and not isinstance(self.geometry.sampling, Grid):
            raise ValueError("norm='frobenius' weighs the cells of an even grid, but the samples are uneven. Use 'l2'.")
        if self.tau is not None and not self.damped:
            raise ValueError("tau= penalises a matrix's rank, which cannot keep modes undamped. Pass rank= instead.")

    @cached_property
    def powers(self) -> Array:
        return trend_powers(self.trend, self.geometry.sampling.ndim)

    @cached_property
    def known(self) -> Array:
        """The columns ``(p, cells)`` that are fitted beside the free modes."""
        sampling = self.geometry.sampling
        return trend_columns(self.powers, sampling.positions) if len(self.powers) else np.zeros((0, sampling.size))

    @property
    def iterated(self) -> bool:
        """Whether the fixed-point engine may run."""
        return self.method == "fixed_point" or self.tau is not None

    @property
    def band(self) -> Array | None:
        return None if self.fmax is None else 2 * np.pi * self.fmax * self.geometry.lengths

    def unknowns(self, rank: int) -> float:
        """The number of parameters, counted in samples: a complex sample holds two real numbers."""
        return rank * (1 + self.geometry.sampling.ndim * (1 if self.damped else 0.5)) + len(self.known)

    def highest_rank(self, samples: int) -> int:
        """The most modes that so many distinct samples determine."""
        return math.floor((samples - self.unknowns(0)) / (self.unknowns(1) - self.unknowns(0)))
