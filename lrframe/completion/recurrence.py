"""Gaps that recur, as each night or winter. They hide a phase of the cycle, so its harmonics look alike."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from lrframe.support.linear import Array


class _Settings(NamedTuple):
    cycles: float = 2.5  # of the gaps in the record: fewer do not show that they recur
    padding: int = 8  # of the spectrum, whose peak is then refined
    tries: int = 33  # frequencies within a quarter of a bin of that peak
    # Of a cycle, and in cells: a narrower stretch is bridged by its sides:
    widest_step: float = 0.1
    fewest_cells: float = 3.5
    share: float = 0.2  # of the missing cells, which must lie in such a stretch
    harmonics: int = 8
    # The power of their number by which harmonics are expected to fall, as those of a curve with corners:
    decay: int = 2


_SETTINGS = _Settings()


def _widest_step(cells: Array, frequency: float) -> float:
    seen = np.sort(cells * frequency % 1)
    return float(np.diff(seen, append=seen[0] + 1).max())


def hidden_cycle(known: Array) -> float:
    """On an even line, the frequency of gaps that leave a stretch of their cycle without any sample; or else zero."""
    size, cells = len(known), np.flatnonzero(known)
    length = fft.next_fast_len(_SETTINGS.padding * size, real=True)
    peak = np.abs(fft.rfft(known - known.mean(), length)).argmax() / length
    if peak * size < _SETTINGS.cycles or _widest_step(cells, peak) < _SETTINGS.widest_step / 2:
        return 0.0
    nearby = [1 / round(1 / peak), *(peak + np.linspace(-0.25, 0.25, _SETTINGS.tries) / size)]
    frequency = max(nearby, key=lambda trial: _widest_step(cells, trial))
    width = _widest_step(cells, frequency)
    return (
        frequency
        if width > max(_SETTINGS.widest_step, _SETTINGS.fewest_cells * frequency, _SETTINGS.share * (1 - known.mean()))
        else 0.0
    )


def harmonics(size: int, frequency: float) -> Array:
    """The cosine and sine ``(size, p)`` of each harmonic in turn, at its expected size beside the fundamental's."""
    numbers = np.arange(1.0, min(_SETTINGS.harmonics, int(0.5 / frequency)) + 1)
    angles = 2 * np.pi * frequency * np.outer(np.arange(size), numbers)
    return np.exp(1j * angles).view(float) / numbers.repeat(2) ** _SETTINGS.decay
