"""Where the estimated error of a fill may mislead."""

import numpy as np
from scipy import fft

from lrframe.support.linear import Array

UNTRIED = "The gaps reach further from the data than any trial could, so fill_error is a guess: see max_gap=."
FEW = "A few long gaps or rare events make up the error, which may be far from fill_error: see return_std=."
UNSEEN = "The gaps recur, and hide a phase of their cycle that no trial could check: fill_error is a guess."
OUTSIDE = "Some observed values lie outside the bounds, and are kept: mask them, or widen bounds=."

_CYCLES = 2.5  # of the gaps in the record: fewer do not show that they recur
_PADDING = 16  # of the spectrum, which then fixes the phase throughout the record
_WIDEST_STEP, _FEWEST_CELLS = 0.1, 3.5  # of a cycle, and in cells: a narrower stretch is bridged by its sides
_SHARE = 0.2  # of the gaps, which must lie in such a stretch


def unseen_depth(known: Array, gaps: Array) -> Array | None:
    """Where gaps on an even line recur at a phase that is never observed: each cell's depth in it, in radians."""
    length = fft.next_fast_len(min(_PADDING * len(known), max(2**20, 2 * len(known))), real=True)
    spectrum = np.abs(fft.rfft(known - known.mean(), length))
    frequency = spectrum.argmax() / length
    if frequency * len(known) < _CYCLES:
        return None
    phases = np.arange(len(known)) * frequency % 1
    seen = np.sort(phases[known])
    steps = np.diff(seen, append=seen[0] + 1)
    width, into = steps.max(), (phases - seen[steps.argmax()]) % 1
    depth = np.minimum(into, width - into).clip(0)
    if width < max(_WIDEST_STEP, _FEWEST_CELLS * frequency) or (depth[gaps] > 0).mean() < _SHARE:
        return None
    return 2 * np.pi * depth
