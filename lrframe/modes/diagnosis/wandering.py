"""Find the cycles that wander, or that noise keeps driving. Steady modes describe them badly, with errors far too small.

Around a mode, the record is demodulated to the means of M blocks: its complex envelope. Two models of that envelope
compete. One is the fit's own modes in that band over white noise, each with the cost in deviance of its parameters. The
other is an Ornstein-Uhlenbeck process, whose line has some half-width c. If that wins, the mode's frequency is but a
chance peak in the line, whose centre is itself uncertain by a variance of 2c.
"""

import math
from typing import NamedTuple

import numpy as np

from lrframe.modes.result.fit import ModeFit
from lrframe.noise.filters import deviance
from lrframe.noise.memory import fit_line
from lrframe.sampling.base import BLOCK, columns_at
from lrframe.support.linear import Array, power


class _Settings(NamedTuple):
    blocks: tuple[int, ...] = (16, 32, 64, 128, 256, 512, 1024)  # the numbers that are tried: more see a broader line
    repeats: float = 0.43  # of the cycle in a block, at least: the band then ends near frequency zero
    usual: int = 64  # blocks: more are tried only where the residual is correlated in them
    samples: int = 3  # in a block, at least
    correlated: float = (
        2.5  # standard errors of the correlation of the residual's blocks, from which the models compete
    )
    close: float = 4.5  # bins: they also compete if another mode is as near, since that may have taken up the residual
    band: float = 0.25  # of the blocks, in bins to each side: the modes that belong to the envelope
    margin: float = 12.0  # in deviance, for the process's three parameters and against a false alarm


_SETTINGS = _Settings()
_BIN = 2 * np.pi


class Wandering(NamedTuple):
    row: int
    modes: Array  # the places of those that it has taken, among the fit's
    turns: float  # the centre of its line
    rate: float  # and the half-width


class _Blocks:
    """The residual of a stack, demodulated at some of its modes and summed over the finest blocks."""

    def __init__(self, fit: ModeFit, positions: Array, rows: Array, modes: Array, count: int) -> None:
        record, sampling = fit.stack.record, fit.stack.record.sampling
        order = slice(None) if sampling.is_grid else np.argsort(positions, kind="stable")
        starts = np.searchsorted(positions[order], np.arange(count) / count)
        is_empty, starts = np.diff(starts, append=len(positions)) == 0, starts.clip(max=len(positions) - 1)
        residual = record.weigh(np.nan_to_num(record.values - fit.signal))
        patterns = np.nan_to_num(fit.coefficients[:, -fit.exponents.shape[1] :][rows, modes])
        self.patterns = patterns.conj() / np.maximum(np.linalg.norm(patterns, axis=1, keepdims=True), 1e-300)
        self.sums, self.weights = np.empty((len(rows), count), complex), np.empty((len(rows), count))
        for first in range(0, len(rows), step := max(BLOCK // residual[0].size, 1)):
            own = slice(first, first + step)
            columns = sampling.columns(1j * fit.exponents[rows[own], modes[own], None].imag)[:, 0]
            products = (self.patterns[own, None] @ residual[rows[own]])[:, 0] * columns.conj()
            squares = power(columns) * (1 if record.weights is None else record.weights[rows[own]])
            self.sums[own], self.weights[own] = (np.add.reduceat(a[:, order], starts, 1) for a in (products, squares))
        self.sums[:, is_empty], self.weights[:, is_empty] = 0, 0

    def coarse(self, count: int) -> tuple[Array, Array]:
        """The sums and their weights in so many blocks."""
        sums, weights = (own.reshape(len(own), count, -1).sum(2) for own in (self.sums, self.weights))
        return sums, weights


def _are_correlated(sums: Array, weights: Array) -> Array:
    white = sums / np.sqrt(np.where(weights > 0, weights, 1))
    products = np.vecdot(white[:, 1:], white[:, :-1]).real * np.sqrt(2 * np.count_nonzero(weights, axis=1))
    return products > _SETTINGS.correlated * power(white).sum(1)


def _contest(fit: ModeFit, row: int, mode: int, pattern: Array, sums: Array, weights: Array) -> Wandering | None:
    """The wandering cycle around a mode, if it explains the envelope better than the modes do."""
    exponents, count, seen = fit.exponents[row, :, 0], len(sums), np.flatnonzero(weights)
    offsets = exponents - 1j * exponents[mode].imag
    members = np.flatnonzero(np.abs(offsets.imag) < _SETTINGS.band * count * _BIN)
    if 2 * len(seen) < count or 4 * len(members) > len(seen):
        return None
    places, root = (seen + 0.5) / count, np.sqrt(weights[seen] / weights[seen].mean())
    coefficients = np.nan_to_num(fit.coefficients[row, -len(exponents) :][members]) @ pattern
    parts = coefficients[:, None] * columns_at(offsets[members, None], places[:, None]) * root
    left = sums[seen] / weights[seen] * root
    envelope = parts.sum(0) + left

    noise = max(power(left).sum() / (len(seen) - 2 * len(members)), 1e-300)
    strengths = np.sort(np.minimum(power(parts).sum(1), power(envelope).sum()))[:-1]
    of_modes = 2 * deviance(left[None, None], root[None], np.zeros(1), np.array(len(seen)))[0]
    of_modes += (
        4 * np.log1p(strengths / noise) + 2 * np.log(count)
    ).sum()  # each has four parameters, and a place in the band

    shift = float(np.angle(np.vdot(envelope[:-1] * (np.diff(seen) == 1), envelope[1:]))) * count
    if abs(shift) > _SETTINGS.band * count * _BIN:  # the power is that of red noise, at the edge of the band
        return None
    centred = envelope * np.exp(-1j * shift * places)
    memory = fit_line(centred[None, None], np.diff(places, prepend=-np.inf)[None], root[None], np.array([np.inf]))
    if not 2 * memory.deviance[0] + _SETTINGS.margin < of_modes:
        return None
    length, strength = memory.processes(0)[0]
    news = strength * -math.expm1(-2 / count / length)  # of the process in one block, over the white noise
    share = news / (news + 2) * power(np.diff(centred)).mean() / power(centred).mean()
    return Wandering(row, members, exponents[mode].imag + shift, share * count / 2)


def wandering_cycles(fit: ModeFit, is_banded: bool) -> list[Wandering]:
    """Those of a stack on a line, the strongest of each series first. A band's residual holds other modes too."""
    record, turns = fit.stack.record, fit.exponents[..., 0].imag
    levels = [count for count in _SETTINGS.blocks if _SETTINGS.samples * count <= record.sampling.size]
    repeats = (turns if record.real else np.abs(turns)) / _BIN
    if record.real:  # a mode near the Nyquist rate meets its own image, as one near zero does
        repeats = np.minimum(repeats, (record.sampling.nyquist[0] - turns) / np.pi)
    is_exact = np.array([own.fit.exact for own in fit.solution.estimates]) & (not is_banded)
    rows, modes = np.nonzero((repeats >= _SETTINGS.repeats * _SETTINGS.blocks[0]) & ~is_exact[:, None])
    if record.sampling.ndim > 1 or not levels or not len(rows) or (positions := record.sampling.centres) is None:
        return []

    blocks, repeats = _Blocks(fit, positions[:, 0], rows, modes, levels[-1]), repeats[rows, modes]
    is_crowded = (np.abs(turns[rows] - turns[rows, modes, None]) < _SETTINGS.close * _BIN).sum(1) > 1
    sizes, suspects = np.nansum(power(fit.coefficients[:, -turns.shape[1] :][rows, modes]), 1), []
    for count in levels:
        sums, weights = blocks.coarse(count)
        is_allowed, has_finer = (repeats >= _SETTINGS.repeats * own for own in (count, 2 * count))
        is_usual = count == min(_SETTINGS.usual, levels[-1]) or (~has_finer & (count < _SETTINGS.usual))
        is_suspect = (is_crowded & is_usual) | (_are_correlated(sums, weights) & (not is_banded))
        suspects += [(k, sums[k], weights[k]) for k in np.flatnonzero(is_suspect & is_allowed).tolist()]

    found, judged = [], set[tuple[int, int, int]]()
    for k, sums, weights in sorted(suspects, key=lambda own: (-sizes[own[0]], -len(own[1]))):
        row, mode = int(rows[k]), int(modes[k])
        if judged & {(row, mode, len(sums)), (row, mode, 0)}:
            continue
        near = np.flatnonzero(np.abs(turns[row] - turns[row, mode]) < _SETTINGS.close * _BIN)
        judged |= {(row, other, len(sums)) for other in near.tolist()}
        if cycle := _contest(fit, row, mode, blocks.patterns[k], sums, weights):
            found.append(cycle)
            judged |= {(row, other, 0) for other in cycle.modes.tolist()}
    return found


def with_wider_errors(fit: ModeFit, cycles: list[Wandering]) -> ModeFit:
    """The fit, with the errors of those cycles' frequencies as estimates of the centres of their lines."""
    errors = fit.errors.exponents.copy()
    for row, modes, turns, rate in cycles:
        own = fit.exponents[row, :, 0].imag
        for mode in modes[modes >= fit.fixed].tolist():
            twins = (np.abs(own) == abs(own[mode])) if fit.stack.record.real else mode
            errors.imag[row, twins, 0] = math.sqrt(errors[row, mode, 0].imag ** 2 + (own[mode] - turns) ** 2 + 2 * rate)
    return fit._replace(errors=fit.errors._replace(exponents=errors))
