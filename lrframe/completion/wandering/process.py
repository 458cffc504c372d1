"""The Gaussian process of some series on a line, and what it says of their components at every cell.

The work on a long record is bounded by two scales. The means of blocks give the trend and the slow cycles. What those
leave gets the model of one tile, which then serves every tile.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lrframe.completion.wandering.roles import ANOMALY, FIRST_CYCLE, TREND, Cycle, assign
from lrframe.completion.wandering.selection import Wishes, select
from lrframe.noise.process.model import SIZE, STEP, Model, Series
from lrframe.noise.process.posterior import Posterior
from lrframe.support.linear import Array

TILE = 2**14  # observed samples: enough to fix any parameter but those of the slowest terms


class _Settings(NamedTuple):
    slack: float = 1.5  # a record within this factor of a tile is not worth cutting
    margin: int = TILE // 8  # samples that a tile sees beyond each end of its own
    repeats: float = 4.0  # in a tile: a slower cycle is left to the means of blocks


_SETTINGS = _Settings()


class Reading(NamedTuple):
    """Estimates of G sums of components, for K series at n cells."""

    means: Array  # (K, G, n)
    variances: Array  # (K, G, n), or zeros that take no memory if they were not asked for
    fundamentals: Array  # (K, cycles, n): the analytic signal of each, if the errors were asked for


class Process(ABC):
    """The model of series at these rising ``places``. The components are the trend, the anomaly and the cycles."""

    places: Array
    cycles: list[Cycle]
    noise: Array  # (K,): the white noise's variance at a weight of one
    deviance: float  # of the samples that chose the model
    jumps: Array  # (K,): the variance that its steps have added in a unit of place
    is_crowded: bool  # the model has no room for further lines

    @abstractmethod
    def read(self, values: Array, weights: Array, sums: Array, errors: bool) -> Reading:
        """From ``values (K, n)``, the sums of the components that the rows of ``sums`` mark."""

    @abstractmethod
    def of_series(self, row: int) -> "Process":
        """The model of one of the series."""

    @property
    @abstractmethod
    def innovations(self) -> Array:
        """Those ``(K, m)`` of the samples that chose the model, each over its standard deviation."""

    def signal(self, values: Array, weights: Array, errors: bool = False) -> tuple[Array, Array]:
        """All but the white noise ``(K, n)``, and its expected squared errors."""
        reading = self.read(values, weights, np.ones((1, FIRST_CYCLE + len(self.cycles))), errors)
        return reading.means[:, 0], reading.variances[:, 0]


class Whole(Process):
    """One model of all the samples."""

    def __init__(self, places: Array, values: Array, weights: Array, wishes: Wishes) -> None:
        seen = places[weights > 0]
        self.places, self.span, self.centre = places, seen[-1] - seen[0], (seen[-1] + seen[0]) / 2
        self.steps = self.span / float(np.median(np.diff(seen)))
        series = self._series(places - self.centre, values, weights)
        self.fitted, self.is_crowded = select(series, wishes.scaled(self.span))
        self.model, self.deviance = Model(self.fitted.terms, series), self.fitted.deviance
        self.roles = assign(self.fitted)
        self.cycles = [cycle.scaled(self.span) for cycle in self.roles.cycles]
        steps = [np.exp(term.parameters[:, SIZE]) for term in self.fitted.terms if term.kind == STEP]
        self.jumps = sum(steps, np.zeros(len(values))) * series.parts / self.span
        self.noise = np.exp(self.model.parameters[:, SIZE]) * series.parts

    @property
    def innovations(self) -> Array:
        return self.fitted.innovations

    def of_series(self, row: int) -> "Whole":
        part, own = copy.copy(self), slice(row, row + 1)
        part.model, part.noise, part.jumps = copy.copy(self.model), self.noise[own], self.jumps[own]
        part.model.parameters, part.roles = (
            self.model.parameters[own],
            self.roles._replace(of_terms=self.roles.of_terms[own]),
        )
        part.fitted = self.fitted._replace(innovations=self.innovations[own], covariances=self.fitted.covariances[own])
        return part

    def _series(self, places: Array, values: Array, weights: Array) -> Series:
        return Series(places / self.span, np.where(weights > 0, values, 0), weights, self.steps)

    def posterior(self, values: Array, weights: Array) -> Posterior:
        """That of the first series."""
        return Posterior(self.model, self._series(self.places[: len(weights)] - self.centre, values, weights))

    def read(self, values: Array, weights: Array, sums: Array, errors: bool) -> Reading:
        return self.read_at(self.places[: len(weights)] - self.centre, values, weights, sums, errors, errors)

    def read_at(self, places: Array, values: Array, weights: Array, sums: Array, errors: bool, doubt: bool) -> Reading:
        """At ``places`` about zero. With ``doubt`` the errors include those of the parameters."""
        model, series, found = self.model, self._series(places, values, weights), []
        for row, roles in enumerate(self.roles.of_terms[:, model.owners]):
            posterior = Posterior(model, series, row, self.fitted.covariances[row] if doubt else None)
            if not errors:
                found.append((posterior.means(sums[:, roles]), np.zeros((len(sums), 1)), np.zeros((0, 1))))
                continue
            owned = (roles == FIRST_CYCLE + np.arange(len(self.cycles))[:, None]) & self.roles.leads[model.owners]
            fundamentals = posterior.fundamentals(owned)
            found.append((posterior.means(sums[:, roles]), posterior.variances(sums[:, roles]), fundamentals))
        means, variances, fundamentals = map(np.array, zip(*found, strict=True))
        return Reading(means, np.broadcast_to(variances, means.shape), fundamentals)


class TwoScales(Process):
    """A model of the means of blocks, and one of what its trend and slow cycles leave."""

    def __init__(self, places: Array, values: Array, weights: Array, wishes: Wishes) -> None:
        self.places, seen = places, np.flatnonzero(weights)
        length = (places[seen[-1]] - places[seen[0]]) / TILE
        self._blocks = np.unique(((places - places[seen[0]]) // length).astype(int), return_inverse=True)[1]
        self._centres = self._means(places[None], np.where(weights > 0, weights, np.finfo(float).eps))[0][0]
        tile = slice(seen[(len(seen) - TILE) // 2], seen[(len(seen) + TILE) // 2])
        limit = 2 * np.pi * _SETTINGS.repeats / np.ptp(places[tile])
        slow_ones, fast_ones = ([own for own in wishes.known if (abs(own) < limit) == side] for side in (True, False))

        self.slow = Whole(
            self._centres,
            *self._means(values, weights),
            wishes._replace(known=slow_ones, whole_periods=False, noise=None),
        )
        self._kept = [k for k, cycle in enumerate(self.slow.cycles) if abs(cycle.turns) < limit]
        self._slow_parts = np.eye(FIRST_CYCLE + len(self.slow.cycles))[[TREND, *(FIRST_CYCLE + k for k in self._kept)]]
        rest = values[:, tile] - self._finer(self._slow_signal(values, weights), tile)
        self.fast = Whole(places[tile], rest, weights[tile], wishes._replace(known=fast_ones, steps=False, trend=False))

        self.cycles = [*(self.slow.cycles[k] for k in self._kept), *self.fast.cycles]
        self.noise, self.deviance, self.is_crowded = self.fast.noise, self.fast.deviance, self.fast.is_crowded
        self.jumps = self.slow.jumps

    @property
    def innovations(self) -> Array:
        return self.fast.innovations

    def of_series(self, row: int) -> "TwoScales":
        part = copy.copy(self)
        part.slow, part.fast, part.noise = self.slow.of_series(row), self.fast.of_series(row), self.noise[row : row + 1]
        part.jumps = part.slow.jumps
        return part

    def _means(self, values: Array, weights: Array) -> tuple[Array, Array]:
        starts = np.flatnonzero(np.diff(self._blocks[: len(weights)], prepend=-1))
        totals = np.add.reduceat(weights, starts)
        sums = np.add.reduceat(np.where(weights > 0, values, 0) * weights, starts, axis=1)
        return sums / np.where(totals > 0, totals, 1), totals / np.median(totals[totals > 0])

    def _slow_signal(self, values: Array, weights: Array) -> Array:
        return self.slow.read(*self._means(values, weights), self._slow_parts.sum(0)[None], False).means[:, 0]

    def _finer(self, blocks: Array, cells: slice) -> Array:
        """Values ``(..., blocks)``, interpolated to these cells."""
        places, centres = self.places[cells], self._centres[: blocks.shape[-1]]
        before = (np.searchsorted(centres, places) - 1).clip(0, len(centres) - 2)
        share = ((places - centres[before]) / np.diff(centres)[before]).clip(0, 1)
        return blocks[..., before] * (1 - share) + blocks[..., before + 1] * share

    def _tiles(self, weights: Array) -> Iterator[tuple[slice, slice]]:
        """The cells that each tile sees, and those that it estimates."""
        seen, margin = np.flatnonzero(weights), _SETTINGS.margin
        edges, cuts = np.r_[0, seen[1:], len(weights)], np.linspace(0, len(seen), math.ceil(len(seen) / TILE) + 1)
        for first, last in zip(cuts[:-1].astype(int), cuts[1:].astype(int), strict=True):
            wide = slice(edges[max(first - margin, 0)], edges[min(last + margin, len(seen))])
            yield wide, slice(edges[first], edges[last])

    def read(self, values: Array, weights: Array, sums: Array, errors: bool) -> Reading:
        split, shape = FIRST_CYCLE + len(self._kept), (len(values), len(sums), len(weights))
        slow_sums = sums[:, [TREND, *range(FIRST_CYCLE, split)]] @ self._slow_parts
        fast_sums = sums[:, [ANOMALY, ANOMALY, *range(split, sums.shape[1])]]  # what is slow in a tile is no trend
        slow = self.slow.read(*self._means(values, weights), slow_sums, errors)
        removed = self._slow_signal(values, weights)
        fundamentals = np.zeros((len(values), len(self.cycles) * errors, len(weights)), complex)
        whole = Reading(np.empty(shape, values.dtype), np.zeros(shape), fundamentals)
        for wide, own in self._tiles(weights):
            places, rest = self.places[wide], values[:, wide] - self._finer(removed, wide)
            fast = self.fast.read_at(places - places.mean(), rest, weights[wide], fast_sums, errors, False)
            inner = slice(own.start - wide.start, own.stop - wide.start)
            whole.means[..., own] = self._finer(slow.means, own) + fast.means[..., inner]
            if errors:
                whole.variances[..., own] = self._finer(slow.variances, own) + fast.variances[..., inner]
                parts = self._finer(slow.fundamentals[:, self._kept], own), fast.fundamentals[..., inner]
                fundamentals[..., own] = np.concatenate(parts, 1)
        return whole


def identify_process(places: Array, values: Array, weights: Array, wishes: Wishes) -> Process:
    """That of ``values (K, n)`` of about size one. The wished frequencies are in radians per unit of place."""
    kind = TwoScales if np.count_nonzero(weights) > _SETTINGS.slack * TILE else Whole
    return kind(places, values, weights, wishes)
