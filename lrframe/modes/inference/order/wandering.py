"""A cycle whose phase wanders. Its line is too broad for any one mode to pay, but too narrow to be noise."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from lrframe.modes.inference.order.judging import Judge, Model
from lrframe.modes.search.periodogram import scans
from lrframe.modes.search.scheduler import Job, Search
from lrframe.sampling.record import Record
from lrframe.support.linear import Array

# Ratios of frequency. A line that is a quarter of its frequency wide has a fifth of its height on the flanks.
_CORE, _FLANK = 1.09, (1.2, 1.45)
_HEIGHT = 3  # of the core over both flanks
_CHANCE = 1e-5  # that noise gives one core such a height; a record has some tens
_NOTABLE = 0.1  # of the variance, between the flanks: the sidelobes of a running mean hold less
_DOMINANT = 0.45  # of it: such a line is a cycle, however few its bins
_FEWEST_CYCLES = 8  # below which the core is a single bin


def _line(turns: Array, power: Array, total: float, bins_per_turn: float) -> float | None:
    """The highest peak in the highest narrow line of a periodogram, at rising positive ``turns``."""
    lowest, highest = 2 * np.pi * _FEWEST_CYCLES, turns[-1] / _FLANK[0] / _CORE
    if highest <= lowest:
        return None
    centres = np.exp(np.arange(np.log(lowest), np.log(highest), np.log(_CORE) / 2))
    ratios = np.array([1 / _FLANK[1], 1 / _FLANK[0], 1 / _CORE, _CORE, *_FLANK])
    edges = np.searchsorted(turns, np.outer(ratios, centres))
    widths = np.maximum(edges[1::2] - edges[::2], 1)
    sums = np.r_[0, power.cumsum()][edges]
    below, core, above = (sums[1::2] - sums[::2]) / widths
    height = core / np.maximum(np.maximum(below, above), 1e-300)
    numbers = 2 * widths * (turns[1] - turns[0]) * bins_per_turn
    significant = special.fdtrc(numbers[1], numbers[0] + numbers[2], height) < _CHANCE
    lines = (height > _HEIGHT) & (sums[4] - sums[1] > np.where(significant, _NOTABLE, _DOMINANT) * total)
    if not lines.any():
        return None
    start, stop = edges[2:4, np.where(lines, core, 0).argmax()]
    return float(turns[start + power[start:stop].argmax()])


def _lines(record: Record, models: Sequence[Model]) -> list[float | None]:
    (scan,) = scans(record, np.array([model.residual for model in models]), damped=False)
    (turns,), found = scan.axes, []
    for power, model in zip(scan.power, models, strict=True):
        density, line = model.background.samples.count / record.sampling.box.size / (2 * np.pi), None
        for sign in (1,) if record.real else (1, -1):
            cells = np.flatnonzero((sign * turns > 0) & (np.abs(turns) <= record.searched[0]))
            cells = cells[np.argsort(np.abs(turns[cells]))]
            if len(cells) > 1 and (peak := _line(np.abs(turns[cells]), power[cells], power.sum(), density)):
                line = sign * peak
        found.append(line)
    return found


def mark_line(judge: Judge, model: Model, top: int) -> Search[Model]:
    """With a mode at the peak of a narrow line that the background has taken, if the fit has none there.

    Regular gaps copy red noise into such lines. With gaps the background, which knows them, must have a hump too.
    """
    explorer, background = judge.explorer, model.background
    if len(explorer.band) > 1 or background.white or model.rank + judge.cycle_size > top:
        return model
    if not (explorer.coverage == 1 or (explorer.coverage > 0 and background.hump > 1)):
        return model
    (peak,) = yield [Job(_lines, 0, (), model)]
    if peak is None:
        return model

    def on_line(candidate: Model) -> bool:
        ratios = candidate.fit.exponents[:, 0].imag / peak
        return bool(((ratios > 1 / _FLANK[0]) & (ratios < _FLANK[0])).any())

    if on_line(model):
        return model
    start = np.concatenate([model.fit.exponents, 1j * np.array([[peak], [-peak]])[: judge.cycle_size]])
    return next(filter(on_line, (yield from judge.models(model, [start]))), model)
