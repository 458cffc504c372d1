"""Find the cycles that wander, or that noise keeps driving. Steady modes describe them badly, with false precision.

Around a mode, the record is demodulated to the means of M blocks: its complex envelope. Two models of that envelope
compete. One is the fit's own modes in that band over white noise, each with the cost in deviance of its parameters. The
other is an Ornstein-Uhlenbeck process, whose line has some half-width c. If that wins, the mode's frequency is but a
chance peak in the line, whose centre is itself uncertain by a variance of 2c.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lrframe.modes.result.fit import ModeFit
from lrframe.noise.filters import deviance
from lrframe.noise.memory import fit_line
from lrframe.sampling.base import BLOCK, columns_at
from lrframe.sampling.record import Record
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
    foreseen: float = 2.5  # no such process predicts the envelope so many times better than its last value or its mean
    margin: float = 12.0  # in deviance, for the process's three parameters and against a false alarm


_SETTINGS = _Settings()
_BIN = 2 * np.pi


class Wandering(NamedTuple):
    row: int
    modes: Array  # the places of those that it has taken, among the fit's
    turns: float  # the centre of its line
    rate: float  # and the half-width


class _Envelope(NamedTuple):
    """At the blocks that hold samples, times the root of their weights."""

    members: Array  # the modes in its band
    places: Array
    root: Array
    parts: Array  # of those modes
    values: Array
    left: Array  # what the modes cannot explain


class _View(NamedTuple):
    """A fit in the channels of its own record, which may be mixtures of the true ones."""

    record: Record
    positions: Array  # (n,)
    residual: Array  # (B, C, n)
    exponents: Array  # (B, K)
    coefficients: Array  # (B, K, C)

    @classmethod
    def of(cls, fit: ModeFit, positions: Array) -> "_View":
        record, exponents, solution = fit.stack.record, fit.exponents[..., 0], fit.solution
        if (precision := solution.plan.precision(record.weights)) is not None:  # the weights hold those of a norm
            record = replace(record, weights=np.broadcast_to(precision, (len(exponents), len(positions))))
        residual, coefficients = solution.residual, fit.coefficients[:, -exponents.shape[1] :]
        if fit.signal.shape == record.values.shape:
            residual = record.values - fit.signal
        else:  # a band holds only some of the solution's modes
            whole = ModeFit.of(solution).exponents[..., 0]
            places = np.abs(whole[:, None] - exponents[..., None]).argmin(2) - whole.shape[1]
            coefficients = np.array(
                [own.fit.coefficients[rows] for own, rows in zip(solution.estimates, places, strict=True)]
            )
        return cls(record, positions, np.nan_to_num(residual), exponents, np.nan_to_num(coefficients))

    def patterns(self, rows: Array, modes: Array) -> Array:
        """The weights ``(R, C)`` that combine the channels into these modes."""
        own = self.coefficients[rows, modes]
        return own.conj() / np.maximum(np.linalg.norm(own, axis=1, keepdims=True), 1e-300)

    def blocks(self, rows: Array, modes: Array, count: int, smoothing: int = 0) -> tuple[Array, Array]:
        """The residual at these modes' frequencies, summed over so many blocks, and their weights ``(R, count)``.

        Slow noise would leak into the sums. ``smoothing`` is the length of the running means that take it out first.
        """
        record, order = self.record, slice(None) if self.record.sampling.is_grid else np.argsort(self.positions)
        starts = np.searchsorted(self.positions[order], np.arange(count) / count)
        is_held, starts = np.diff(starts, append=len(self.positions)) > 0, starts.clip(max=len(self.positions) - 1)
        sums, totals = np.empty((len(rows), count), complex), np.empty((len(rows), count))
        for first in range(0, len(rows), step := max(BLOCK // self.residual[0].size, 1)):
            own = slice(first, first + step)
            columns = record.sampling.columns(1j * self.exponents[rows[own], modes[own], None, None].imag)[:, 0, order]
            values = (self.patterns(rows[own], modes[own])[:, :, None] * self.residual[rows[own]]).sum(1)[:, order]
            weights = np.ones((1, values.shape[1])) if record.weights is None else record.weights[rows[own]][:, order]
            if smoothing:
                values -= _smoothed(values * weights, smoothing) / np.maximum(_smoothed(weights, smoothing), 1e-12)
            sums[own] = np.add.reduceat(values * weights * columns.conj(), starts, 1)
            totals[own] = np.add.reduceat(power(columns) * weights, starts, 1)
        return sums * is_held, totals * is_held


def _smoothed(values: Array, length: int) -> Array:
    for _ in range(2):
        values = ndimage.uniform_filter1d(values, length, mode="constant")
    return values


def _are_correlated(sums: Array, weights: Array) -> Array:
    white = sums / np.sqrt(np.where(weights > 0, weights, 1))
    products = np.vecdot(white[:, 1:], white[:, :-1]).real * np.sqrt(2 * np.count_nonzero(weights, axis=1))
    return products > _SETTINGS.correlated * power(white).sum(1)


def _envelope(view: _View, row: int, mode: int, count: int) -> _Envelope | None:
    """That around a mode, in so many blocks; or None if too many are empty, or the modes leave too little free."""
    turns, pair = view.exponents[row, mode].imag, (np.array([row]), np.array([mode]))
    repeats = abs(turns) / _BIN
    two_periods = round(2 * len(view.positions) / repeats) | 1  # running means of that length spare a narrow band
    smoothing = two_periods if count <= repeats else 0
    (sums,), (weights,) = view.blocks(*pair, count, smoothing)
    offsets, seen = view.exponents[row] - 1j * turns, np.flatnonzero(weights)
    members = np.flatnonzero(np.abs(offsets.imag) < _SETTINGS.band * count * _BIN)
    if 2 * len(seen) < count or 4 * len(members) > len(seen):
        return None
    places, root = (seen + 0.5) / count, np.sqrt(weights[seen] / weights[seen].mean())
    columns = columns_at(offsets[members, None], places[:, None]) * root
    parts = (view.coefficients[row, members] @ view.patterns(*pair)[0])[:, None] * columns
    residual, design = sums[seen] / weights[seen] * root, np.vstack([columns, places * columns]).T
    left = residual - design @ np.linalg.lstsq(design, residual)[0]  # not every fit is by least squares, or is free
    return _Envelope(members, places, root, parts, parts.sum(0) + residual, left)


def _contest(envelope: _Envelope, count: int) -> tuple[float, float] | None:
    """The centre and the half-width of the wandering line, if it explains the envelope better than the modes do."""
    members, places, root, parts, values, left = envelope
    noise = max(power(left).sum() / (len(places) - 2 * len(members)), 1e-300)
    strengths = np.sort(np.minimum(power(parts).sum(1), power(values).sum()))[:-1]
    of_modes = 2 * deviance(left[None, None], root[None], np.zeros(1), np.array(len(places)))[0]
    of_modes += (4 * np.log1p(strengths / noise) + 2 * np.log(count)).sum()  # four parameters, and a place in the band

    shift = float(np.angle(np.vdot(values[:-1] * (np.diff(places) < 1.5 / count), values[1:]))) * count
    if abs(shift) > _SETTINGS.band * count * _BIN:  # the power is that of red noise, at the edge of the band
        return None
    centred = values * np.exp(-1j * shift * places)
    surprises = min(power(np.diff(centred)).sum(), power(centred - centred.mean()).sum()) / _SETTINGS.foreseen
    if 2 * (len(places) - 1) * math.log(max(surprises, 1e-300)) > of_modes:
        return None
    memory = fit_line(centred[None, None], np.diff(places, prepend=-np.inf)[None], root[None], np.array([np.inf]))
    if not 2 * memory.deviance[0] + _SETTINGS.margin < of_modes:
        return None
    length, strength = memory.processes(0)[0]
    news = strength * -math.expm1(-2 / count / length)  # of the process in one block, over the white noise
    share = news / (news + 2) * power(np.diff(centred)).mean() / power(centred).mean()
    return shift, share * count / 2


def _suspects(view: _View, repeats: Array, is_banded: bool) -> list[tuple[int, int, int]]:
    """The rows, the modes and the numbers of blocks that are worth a contest, the strongest modes first."""
    levels = [count for count in _SETTINGS.blocks if _SETTINGS.samples * count <= len(view.positions)]
    rows, modes = np.nonzero(repeats >= _SETTINGS.repeats * _SETTINGS.blocks[0])
    levels = [count for count in levels if repeats.max() >= _SETTINGS.repeats * count]
    turns, repeats, finest, found = view.exponents.imag, repeats[rows, modes], view.blocks(rows, modes, levels[-1]), []
    is_crowded = (np.abs(turns[rows] - turns[rows, modes, None]) < _SETTINGS.close * _BIN).sum(1) > 1
    for count in levels:
        sums, weights = (own.reshape(len(own), count, -1).sum(2) for own in finest)
        is_allowed, has_finer = (repeats >= _SETTINGS.repeats * own for own in (count, 2 * count))
        is_usual = count == min(_SETTINGS.usual, levels[-1]) or (~has_finer & (count < _SETTINGS.usual))
        is_suspect = is_allowed & ((is_crowded & is_usual) | (_are_correlated(sums, weights) & (not is_banded)))
        found += [(int(rows[k]), int(modes[k]), count) for k in np.flatnonzero(is_suspect)]
    return sorted(found, key=lambda own: (-power(view.coefficients[own[:2]]).sum(), -own[2]))


def wandering_cycles(fit: ModeFit, is_banded: bool) -> list[Wandering]:
    """Those of a stack on a line, the strongest of each series first. A band's residual holds other modes too."""
    sampling, turns = fit.stack.record.sampling, fit.exponents[..., 0].imag
    if sampling.ndim > 1 or sampling.size < _SETTINGS.samples * _SETTINGS.blocks[0] or sampling.centres is None:
        return []
    repeats = np.abs(turns) / _BIN
    if fit.stack.record.real:  # a mode near the Nyquist rate meets its own image, as one near zero does
        repeats = np.minimum(turns / _BIN, (sampling.nyquist[0] - turns) / np.pi)
    repeats[:, : fit.fixed] = 0  # a known frequency has no error to widen
    repeats[[(own.fit.exact and not is_banded) or not own.fit.converged for own in fit.solution.estimates]] = 0
    if repeats.max(initial=0) < _SETTINGS.repeats * _SETTINGS.blocks[0]:
        return []

    view, found, judged = _View.of(fit, sampling.centres[:, 0]), [], set[tuple[int, int, int]]()
    for row, mode, count in _suspects(view, repeats, is_banded):
        if judged & {(row, mode, count), (row, mode, 0)}:
            continue
        near = np.flatnonzero(np.abs(turns[row] - turns[row, mode]) < _SETTINGS.close * _BIN)
        judged |= {(row, other, count) for other in near.tolist()}
        if (envelope := _envelope(view, row, mode, count)) and (line := _contest(envelope, count)):
            found.append(Wandering(row, envelope.members, turns[row, mode] + line[0], line[1]))
            judged |= {(row, other, 0) for other in envelope.members.tolist()}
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
