"""The checked settings of a fit, which are the same for every series of a batch."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lrframe.sampling.base import Sampling, columns_at
from lrframe.sampling.geometry import Geometry
from lrframe.sampling.record import mode_size
from lrframe.sampling.trend import MAX_DEGREE, trend_columns, trend_powers
from lrframe.support.checks import choice, positive, whole
from lrframe.support.linear import Array
from lrframe.support.memory import has_room
from lrframe.support.work import affordable_rank, require_rank, require_terms

MAX_RANK = 64  # of an automatic fit, unless the user sets another
_COUNTS = {"rank": (0, math.inf), "trend": (0, MAX_DEGREE), "max_iter": (1, math.inf), "max_rank": (0, math.inf)}


def frequency_limits(fmax: Any, ndim: int) -> Array | None:
    """``fmax`` for each axis."""
    if fmax is None:
        return None
    if np.ndim(fmax) and np.shape(fmax) != (ndim,):
        raise ValueError(f"fmax has shape {np.shape(fmax)}. Pass one number, or one for each of the {ndim} axes.")
    return np.array([positive("fmax", limit) for limit in np.broadcast_to(fmax, ndim).tolist()])


def known_frequencies(frequencies: Any, ndim: int) -> Array:
    """``frequencies`` as ``(m, d)``."""
    values = np.zeros((0, ndim)) if frequencies is None else np.atleast_1d(frequencies)
    shaped = values.size == 0 or values.shape[1:] == (ndim,) or (values.ndim == 1 and ndim == 1)
    if values.dtype.kind not in "iuf" or not shaped or not np.isfinite(values).all():
        shape = "a list of numbers" if ndim == 1 else f"rows of {ndim} numbers"
        raise ValueError(f"frequencies={frequencies!r} is not allowed. Pass {shape}, in cycles per unit.")
    return values.reshape(-1, ndim).astype(float)


@dataclass(frozen=True)
class Plan:
    geometry: Geometry
    real: bool
    channels: int
    frequencies: Array  # (m, d)
    fmax: Array | None
    rank: int | None = None
    tau: float | None = None
    norm: str = "l2"
    damped: bool = True
    trend: int | None = None
    loss: str = "squares"
    noise: str = "auto"
    max_rank: int | None = None
    method: str = "auto"
    certify: bool = True
    tol: float | None = None
    max_iter: int | None = None
    fmin: Array | None = None
    harmonics: int = 1

    def __post_init__(self) -> None:
        choice("norm", self.norm, ("l2", "frobenius"))
        choice("method", self.method, ("auto", "fixed_point"))
        choice("loss", self.loss, ("squares", "huber"))
        choice("noise", self.noise, ("auto", "white"))
        choice("damped", self.damped, (True, False))
        choice("certify", self.certify, (True, False))
        for name, (least, most) in _COUNTS.items():
            if getattr(self, name) is not None:
                whole(name, getattr(self, name), least, most)
        for name in ("tau", "tol"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))
        object.__setattr__(self, "harmonics", whole("harmonics", self.harmonics, 1))
        if self.harmonics > 1:
            self._check_harmonics()
        self._check_work()
        if self.measured:
            self._check_measured(self.geometry.sampling)
        if self.banded:
            self._check_band()
        self._check_combinations()

    def _check_work(self) -> None:
        sampling, rank = self.geometry.sampling, self.rank or 0
        # The terms are counted before they are listed, which on many axes is itself too much work.
        terms = len(self.fixed) + (0 if self.trend is None else math.comb(self.trend + sampling.ndim, sampling.ndim))
        require_terms(sampling.size, terms)
        # Too few samples and too little memory are the plainer causes, and have errors of their own.
        if rank and self.unknowns(rank) <= sampling.size and has_room(self.memory):
            remedy = "fit shorter pieces" if self.harmonics == 1 else "harmonics, by which it is multiplied here"
            require_rank(sampling.size, rank * self.harmonics, terms, f"{sampling.size:,} samples", remedy)

    def _check_harmonics(self) -> None:
        if self.geometry.sampling.ndim > 1:
            raise ValueError("harmonics= ties modes along one axis, and these data have several. Name one in dim=.")
        if self.iterated or self.norm != "l2":
            raise ValueError(
                "tau=, norm='frobenius' and method='fixed_point' work on a Hankel matrix, whose rank cannot tie "
                "overtones. Drop them, or harmonics=."
            )
        if self.real and (self.rank or 0) % 2 and (self.trend is not None or not self.frequencies.all()):
            raise ValueError(
                f"With harmonics=, a real fundamental takes two of rank={self.rank} and an odd one left over is the "
                "mean, which the known terms already hold. Pass an even rank: 2 for one periodic signal."
            )

    def _check_measured(self, sampling: Sampling) -> None:
        if self.iterated or self.norm != "l2":
            raise ValueError(
                "tau=, norm='frobenius' and method='fixed_point' work on the data's own Hankel matrix, and not through "
                "a measurement. Drop them, or use lr.solve."
            )
        if sampling.hidden(sampling.image(np.random.default_rng(0).random(sampling.box.size))):
            raise ValueError("The measurement is zero, so the data say nothing of the signal. Check the operator.")
        if not len(self.frequencies):
            return
        hidden = sampling.hidden(sampling.columns(2j * np.pi * self.frequencies * self.geometry.lengths))
        if hidden.any():
            frequency = self.frequencies[hidden][0].squeeze().tolist()
            raise ValueError(f"The measurement cancels the frequency {frequency}. Drop it from frequencies=.")

    def _check_band(self) -> None:
        if self.iterated or self.norm != "l2":
            raise ValueError(
                "tau=, norm='frobenius' and method='fixed_point' work on the Hankel matrix of all the modes, and not "
                "in a band. Drop them, or drop fmin=."
            )
        sampling = self.geometry.sampling
        highest = (sampling.band if self.fmax is None else sampling.nyquist) / (2 * np.pi)
        if (self.limits[0] > highest * (1 + 1e-12)).any():
            shown = ", ".join(f"{value:.4g}" for value in highest / self.geometry.lengths)
            remedy = "Lower fmin" if np.isfinite(sampling.nyquist).all() else "Lower fmin, or give fmax"
            raise ValueError(f"fmin lies above {shown}, the highest frequency that these samples show. {remedy}.")

    @property
    def banded(self) -> bool:
        """Whether modes outside the band are to be left out. With harmonics, the band only bounds the fundamentals."""
        return self.fmin is not None and self.harmonics == 1

    @property
    def limits(self) -> tuple[Array, Array]:
        """The ends of the band on each axis, in cycles in the record."""
        lengths = self.geometry.lengths
        return lengths * (0 if self.fmin is None else self.fmin), lengths * (np.inf if self.fmax is None else self.fmax)

    def _check_combinations(self) -> None:
        if self.rank is not None and self.tau is not None:
            raise ValueError("rank= and tau= are two ways to set the number of modes. Pass only one.")
        if self.norm == "frobenius" and not self.geometry.sampling.is_grid:
            raise ValueError("norm='frobenius' weighs the cells of an even grid, but the samples are uneven. Use 'l2'.")
        if self.iterated and (self.loss != "squares" or self.channels > 1):
            raise ValueError(
                "loss= and shared= need method='auto' and no tau=. See lr.solve for the iteration on channels."
            )
        if self.channels > 1 and self.norm != "l2":
            raise ValueError("shared= fits in the l2 norm. Drop norm=.")
        if self.tau is not None and not self.damped:
            raise ValueError("tau= penalises a matrix's rank, which cannot keep modes undamped. Pass rank= instead.")

    @property
    def measured(self) -> bool:
        return self.geometry.sampling.is_measured

    @cached_property
    def powers(self) -> Array:
        """Those of the trend, without the terms that a measurement cancels."""
        sampling = self.geometry.sampling
        powers = trend_powers(self.trend, sampling.ndim)
        if not self.measured or not len(powers):
            return powers
        return powers[~sampling.hidden(sampling.image(trend_columns(powers, sampling.box.positions)))]

    @cached_property
    def fixed(self) -> Array:
        """The exponents of the given frequencies. For real data each is a pair, unless it is real on the sampling."""
        exponents = 2j * np.pi * self.frequencies * self.geometry.lengths
        if not self.real:
            return exponents
        turns = exponents.imag / self.geometry.sampling.nyquist
        alone = ((exponents == 0) | ((np.abs(turns) > 0.5) & (np.abs(turns - np.rint(turns)) < 1e-12))).all(1)
        return np.concatenate([exponents, exponents[~alone].conj()])

    @cached_property
    def known(self) -> Array:
        """The columns ``(p, cells)`` that are fitted beside the free modes: the trend's, then the fixed modes'."""
        sampling = self.geometry.sampling
        if not len(self.powers) + len(self.fixed):
            return np.zeros((0, sampling.size))
        positions = sampling.signal_positions
        columns = trend_columns(self.powers, positions)
        if len(self.fixed):
            columns = np.concatenate([columns, columns_at(self.fixed, positions)])
        return sampling.image(columns)

    @cached_property
    def multiplicity(self) -> Array:
        return self.geometry.sampling.box.products(self.real).multiplicity

    def precision(self, weights: Array | None) -> Array | None:
        """The inverse variances in a record's weights, if the norm has put more than them there."""
        return None if self.norm == "l2" else (np.ones((1, 1)) if weights is None else weights) / self.multiplicity

    @property
    def automatic(self) -> bool:
        return self.rank is None and self.tau is None

    def top(self, samples: int) -> int:
        """The highest rank that a series of so many samples can get."""
        if self.rank is not None:
            return self.rank
        if self.tau is not None:
            return max(self.highest_rank(samples), min(self.geometry.sampling.box.products(self.real).shape))
        if self.max_rank is not None:
            affordable = max(affordable_rank(self.geometry.sampling.size, int(self.unknowns(0))), MAX_RANK)
            return min(max(self.highest_rank(samples - 1), 1), self.max_rank, affordable)
        # Three repeats of any cycle take two thirds of the samples, and one sample is enough for a mean.
        return min(max(self.highest_rank((2 * samples + int(self.unknowns(0))) // 3), 1), MAX_RANK)

    @property
    def iterated(self) -> bool:
        """Whether the fixed-point engine may run."""
        return self.method == "fixed_point" or self.tau is not None

    @property
    def band(self) -> Array | None:
        if self.fmax is None:
            return self.geometry.band
        band = 2 * np.pi * self.fmax * self.geometry.lengths
        return np.minimum(band, self.geometry.sampling.band) if self.measured else band

    @property
    def memory(self) -> float:
        """About the most bytes that the fit of one series holds."""
        sampling, rank, known = self.geometry.sampling, (self.rank or 0) * self.harmonics, self.unknowns(0)
        vectors = 8 * self.channels + 3 * known + (6 * rank if sampling.is_grid else 0)
        if self.measured:  # the columns and their derivatives are formed, on the grid and as measured
            vectors += 3 * rank * (1 + sampling.ndim)
        size = max(sampling.size, sampling.box.size) if self.measured else sampling.size
        return 16 * size * vectors + 400 * (rank * (1 + sampling.ndim) + known) ** 2

    def unknowns(self, rank: int) -> float:
        """The samples of each channel that so many free modes and the known terms take."""
        known = len(self.powers) + len(self.fixed)
        overtones = self.harmonics - 1  # each takes an amplitude, and no exponent
        return known + rank * (mode_size(self.geometry.sampling.ndim, self.damped, self.channels) + overtones)

    def distinct(self, samples: int) -> int:
        """The most of so many samples that can be independent: no more than the signal has cells."""
        return min(samples, self.geometry.sampling.box.size) if self.measured else samples

    def highest_rank(self, samples: int) -> int:
        """The most modes that so many distinct samples determine."""
        return math.floor((self.distinct(samples) - self.unknowns(0)) / (self.unknowns(1) - self.unknowns(0)))


def lower_limits(fmin: Any, fmax: Array | None, ndim: int) -> Array | None:
    """``fmin`` for each axis."""
    if fmin is None:
        return None
    limits = np.asarray(fmin)
    if limits.dtype.kind not in "iuf" or limits.shape not in ((), (ndim,)) or not np.all(limits >= 0):
        raise ValueError(f"fmin={fmin!r} is not allowed. Pass one number of at least 0, or one for each axis.")
    if not np.all(limits < (np.inf if fmax is None else fmax)):
        raise ValueError(f"fmin={fmin!r} leaves no band. Pass a finite one below fmax.")
    return np.broadcast_to(limits, ndim).astype(float)
