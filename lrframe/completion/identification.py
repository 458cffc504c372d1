"""Find the model for kriging a series: its modes, its trend and the memory of what they leave."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.completion.cycles import Steady, leaves_noise, steady_cycles
from lrframe.completion.modal import Modes, find_modes
from lrframe.completion.recurrence import harmonics, hidden_cycle
from lrframe.noise.kriging import HEAVIEST, VAGUE, Kriging
from lrframe.noise.memory import Process, Remembered
from lrframe.support.linear import Array

LONG_GAP = 16  # a gap of one part in so many of a record gets few trials, and rests on the slow cycles


Sought = tuple[Kriging | None, ...]  # a series' sufficient model or its lack, if that was sought with the whole batch


class _Settings(NamedTuple):
    # In a record that it splits, a cycle that repeats only a few times can pass for red noise, or for an alias.
    # So the best few are tried too, each at a price in deviance that grows with the frequencies below it.
    cycles: tuple[int, ...] = (1, 2, 3)
    mode_price: float = 13.0
    # Standard errors, within which a damping is taken as zero: its error would grow across a gap:
    significant: float = 3.0
    # Times log n, in deviance: more than Schwarz's, since a line takes that much from a random walk:
    slope_price: float = 1.5
    # A process over the white noise: beyond it the smoother's residuals are lost in rounding:
    strongest: float = 2.0**26
    hidden: float = 2.0  # the expected amplitude of a cycle, over the scatter of the part of it that is seen
    # Columns for each sample: their errors add that share to a fill's, which is all that a rival can gain:
    lean: float = 0.02
    faint: float = 1e-8  # the least singular value of harmonics on a part of their cycle that is not rounding


_SETTINGS = _Settings()


def _has_short_gaps(known: Array) -> bool:
    last = len(known) - 1
    return bool(np.diff(np.r_[0, np.flatnonzero(known), last]).max() <= last / LONG_GAP)


def _innovations(values: Array, weights: Array, columns: Array, remembered: Remembered) -> Array:
    """What the columns and the memory leave of each sample, and zero in the gaps."""
    known, flat = weights > 0, np.zeros_like(values)
    white = remembered.whiten(np.vstack([values, columns.T])[:, known] * np.sqrt(weights[known]))
    flat[known] = white[0] - np.linalg.lstsq(white[1:].T, white[0])[0] @ white[1:]
    return flat


def sufficient_models(values: Array, weights: Array) -> list[Kriging | None]:
    """For series ``(B, n)`` on an even grid with short gaps, the model of steady cycles, if it leaves white noise."""
    plain = [_has_short_gaps(known) and not hidden_cycle(known) for known in weights > 0]
    found = steady_cycles(values, weights.clip(max=HEAVIEST) * np.array(plain)[:, None])
    return [
        steady and _of_cycles(steady, known, np.isrealobj(values))
        for steady, known in zip(found, weights > 0, strict=True)
    ]


def _of_cycles(steady: Steady, known: Array, real: bool) -> Kriging:
    places = np.arange(len(known), dtype=float)
    zeros = np.zeros(len(steady.phases))
    modes = Modes(np.array(steady.frequencies), zeros, zeros, np.array(steady.phases))
    trend = np.vander(2 * places / places[-1] - 1, 2 if steady.has_slope else 1)
    columns = np.hstack([trend, _mode_columns(modes, places, known, real)])
    return Kriging(np.diff(places), columns, _as_two(steady.processes), is_sufficient=True)


def identify(values: Array, weights: Array, positions: Array | None, sought: Sought = ()) -> Kriging:
    """The model of any series on a line. ``positions (n, 1)`` ascend, and None means an even grid."""
    if positions is None and (model := (sought or sufficient_models(values[None], weights[None]))[0]):
        return model
    places = np.arange(len(values), dtype=float) if positions is None else positions[:, 0] - positions[0, 0]
    weights = weights.clip(max=HEAVIEST)
    known = weights > 0
    cycle = hidden_cycle(known) if positions is None else 0.0
    columns, remembered = _likeliest(values, weights, positions, places, *_season(values, weights, 0))
    model = Kriging(np.diff(places), columns, _as_two(remembered.processes), hides_phase=cycle > 0)
    if not cycle:
        if columns.shape[1] <= _SETTINGS.lean * known.sum() and positions is None and _has_short_gaps(known):
            return replace(model, is_complete=leaves_noise(_innovations(values, weights, columns, remembered), known))
        return model
    # The gaps may follow a cycle of the record, whose harmonics then count as far as the samples give evidence.
    # Or the record's own modes make the gaps, as where its peaks are masked.
    season, estimate = _season(values, weights, cycle)
    columns, remembered = _likeliest(values, weights, positions, places, season, estimate)
    seasonal = replace(model, columns=columns, processes=_as_two(remembered.processes))
    rivals = [seasonal, *(replace(seasonal, columns=columns[:, :-count]) for count in range(2, season.shape[1], 2))]
    deviances = [rival.given(values, weights).deviance() for rival in rivals]
    if model.given(values, weights).deviance() < min(deviances) - _SETTINGS.mode_price:
        return model
    return rivals[np.argmin(deviances)]


def _likeliest(
    values: Array, weights: Array, positions: Array | None, places: Array, season: Array, estimate: Array
) -> tuple[Array, Remembered]:
    """The columns of a trend, of the modes and of a ``season`` that gives about this ``estimate``; and the memory."""
    known, real = weights > 0, np.isrealobj(values)
    root, price, line = np.sqrt(weights[known]), math.log(known.sum()), np.vander(2 * places / places[-1] - 1, 2)
    options = []
    is_split = np.diff(places[known]).max(initial=0) > places[-1] / LONG_GAP
    for cycles in (None, *_SETTINGS.cycles) if is_split else (None,):
        modes = find_modes(values - estimate, weights, positions, cycles)
        waves = _mode_columns(modes, places, known, real)
        cost = (_SETTINGS.mode_price + 2 * np.log1p(np.abs(modes.frequency) * places[-1])).sum()
        for trend, slope_cost in ((line[:, 1:], 0.0), (line, _SETTINGS.slope_price * price)):
            columns = np.hstack([trend, waves, season])
            design, data = columns[known] * root[:, None], values[known] * root
            remembered = Remembered.of(data - design @ np.linalg.lstsq(design, data)[0], places[known], root, price)
            options.append((remembered.deviance + cost + slope_cost, columns, remembered))
    return min(options, key=lambda option: option[0])[1:]


def _as_two(processes: list[Process]) -> list[Process]:
    """One process is two of half its strength."""
    share = max(max(process.strength for process in processes) / _SETTINGS.strongest, 1) * 2 / len(processes)
    return [Process(length, strength / share) for length, strength in processes] * (2 // len(processes))


def _season(values: Array, weights: Array, cycle: float) -> tuple[Array, Array]:
    """The harmonics of a hidden cycle, scaled so that the vague prior suits what is seen of it; and that part."""
    if not cycle:
        return np.zeros((len(values), 0)), np.zeros(len(values))
    columns, root = harmonics(len(values), cycle), np.sqrt(weights)
    design = np.column_stack([columns, np.vander(np.linspace(-1, 1, len(values)), 2)])
    seen = np.where(
        weights > 0, columns @ np.linalg.lstsq(design * root[:, None], values * root, _SETTINGS.faint)[0][:-2], 0
    )
    return columns * _SETTINGS.hidden * seen[weights > 0].std() / math.sqrt(VAGUE), seen


def _mode_columns(modes: Modes, places: Array, known: Array, real: bool) -> Array:
    """Each mode, with its derivatives in frequency and damping, so that their errors count.

    A mode that grows away from the samples is held at the size that it has reached.
    """
    columns, ramp = [], places / places[-1] - 0.5
    inside = places.clip(places[known][0], places[known][-1])
    for frequency, damping, scatter, phase in zip(*modes, strict=True):
        damped = abs(damping) > _SETTINGS.significant * scatter or not frequency
        decay = np.minimum(-damping * places, -damping * inside) if damped else np.zeros(len(places))
        wave = np.exp(decay - decay.max() + 1j * (2 * np.pi * frequency * places + phase))
        drift = ramp * wave
        if not real:
            columns += [wave, drift]
        elif frequency:
            columns += [wave.real, wave.imag, drift.imag, *([drift.real] if damped else [])]
        else:
            columns += [wave.real, drift.real]
    return np.reshape(columns, (len(columns), len(places))).T
