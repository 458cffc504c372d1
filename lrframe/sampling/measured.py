"""The geometry of a fit through a measurement: the modes lie on a grid, and the noise on the data's own axes."""

import math
from dataclasses import dataclass

import numpy as np

from lrframe.sampling.aliasing import unaliased_band
from lrframe.sampling.base import columns_at
from lrframe.sampling.geometry import Geometry, Lattice, Line
from lrframe.sampling.grid import Grid, grid_of
from lrframe.sampling.indirect import Indirect
from lrframe.sampling.points import Points
from lrframe.support.linear import Array, LinearMap

_BLOCKS = 256  # of the grid, in which a result keeps the weight of the data: enough to follow gaps, and small to store
_BELOW_NYQUIST = 0.999  # of the Nyquist rate, at which a mode on uneven cells would no longer be real alone


class NearlyEven(Grid):
    """Cells that lie close to even ones, as months do. Modes take their true positions, and periodograms even ones."""

    def __init__(self, lines: list[Array]) -> None:
        super().__init__(tuple(map(len, lines)))
        self._lines, self.band = lines, _BELOW_NYQUIST * self.nyquist
        self.positions = np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, len(lines))

    def __reduce__(self) -> tuple[object, ...]:
        return NearlyEven, (self._lines,)

    def columns(self, exponents: Array) -> Array:
        return columns_at(exponents, self.positions)

    def synthesise(self, exponents: Array, coefficients: Array, real: bool) -> Array:
        total = coefficients.mT @ self.columns(exponents)
        return total.real.copy() if real else total


@dataclass(frozen=True)
class Measured(Geometry):
    """Sample i is datum i, or where a real signal gives complex data, each datum is two real samples."""

    sampling: Indirect

    @property
    def gain(self) -> float:
        return self.sampling.gain

    @property
    def parts(self) -> int:
        return 2 if self.sampling.paired else 1

    def gather(self, values: Array, weights: Array | None) -> tuple[Array, Array | None]:
        if not self.sampling.paired:
            return values, weights
        return np.ascontiguousarray(values).view(float), None if weights is None else weights.repeat(2, -1)

    def spread(self, values: Array) -> Array:
        return np.ascontiguousarray(values).view(complex) if self.sampling.paired else values


def measured(lines: list[Line], lattices: list[Lattice], operator: LinearMap, real: bool, data: Geometry) -> Measured:
    """For a signal on the rising ``lines``, each on or close to its lattice, and data that lie as ``data`` says."""
    if all(lattice.exact for lattice in lattices):
        grid = grid_of(tuple(len(line.offsets) for line in lines))
        lengths = grid.span * [lattice.step for lattice in lattices]
    else:
        lengths = np.array([line.offsets[-1] for line in lines])
        grid = NearlyEven([line.offsets / length for line, length in zip(lines, lengths, strict=True)])
    sites = data.sampling
    if data.cells is not None:
        sites = Points(sites.positions[data.cells], sites.band, sites.nyquist)
    sampling = Indirect(grid, operator, real, sites)
    band = unaliased_band(sampling)
    return Measured(sampling, lengths, None, None if (band == grid.nyquist).all() else band)


def block_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(min(size, round(_BLOCKS ** (1 / len(shape)))) for size in shape)


def blocks_of(positions: Array, shape: tuple[int, ...]) -> Array:
    """The flat block of each of the positions ``(m, d)`` in the unit cube."""
    counts = np.array(block_shape(shape))
    return np.ravel_multi_index(tuple(np.rint(positions * (counts - 1)).astype(int).T), counts)


def block_weights(sampling: Indirect, weights: Array | None) -> Array:
    """The mean of the diagonal of G*μG over each block of the grid, for the weights ``(1, n)`` of one series."""
    grid = sampling.box
    diagonal = (np.abs(sampling.probes(weights)[0]) ** 2).sum(0)
    blocks, count = blocks_of(grid.positions, grid.shape), math.prod(block_shape(grid.shape))
    return np.bincount(blocks, diagonal, count) / np.maximum(np.bincount(blocks, minlength=count), 1)
