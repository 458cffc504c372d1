"""A record on the grid that stands in for one seen through a measurement. It gives starts, never answers."""

import numpy as np
from scipy import fft, ndimage

from lrframe.sampling.grid import grid_of
from lrframe.sampling.indirect import Indirect
from lrframe.sampling.record import Record
from lrframe.support.linear import Array

_FLOOR = 1e-9  # of the mean response: below it, the measurement has left only rounding


def equalised(record: Record, sampling: Indirect) -> Record:
    """G*μf, filtered so that white noise stays white.

    Through a convolution this is the same problem but for its ends: each mode keeps its exponent, and its strength
    against the noise. The response is smoothed, so that the filter is short and bends no mode's peak.
    """
    grid = grid_of(sampling.box.shape)

    def spectrum(values: Array) -> Array:
        return fft.fftn(values.reshape(*values.shape[:2], *grid.shape), lengths)

    lengths = [fft.next_fast_len(n) for n in grid.shape]
    response = (np.abs(spectrum(sampling.probes(record.weights))) ** 2).sum(1, keepdims=True)
    widths = [2 * int(np.sqrt(n) / 2) + 1 for n in lengths]
    response = np.abs(ndimage.uniform_filter(response, (1, 1, *widths), mode="wrap"))
    gain = np.sqrt(response / grid.size + _FLOOR * response.mean() / grid.size)

    def filtered(samples: Array) -> Array:
        box = fft.ifftn(spectrum(sampling.back_project(record.weigh(samples))) / gain, lengths)
        values = box[(..., *map(slice, grid.shape))].reshape(*box.shape[:2], grid.size)
        return values.real.copy() if record.real else values

    # The known columns take the type of the unknown, and keep their span.
    columns = record.known.real + record.known.imag if record.real else record.known.astype(complex)
    known = filtered(columns[None])[0] if len(columns) else np.zeros((0, grid.size))
    return Record(grid, filtered(record.values), None, known, record.band)
