"""Pose a series as a problem for the engine: a grid, a Hankel structure on it, a measurement and weights."""

import math
from typing import NamedTuple

import numpy as np
from pylops import FunctionOperator, LinearOperator
from scipy import ndimage

from lrframe.measurements import Identity, Interpolation, Restriction
from lrframe.sampling.grid import Grid
from lrframe.sampling.record import Record
from lrframe.structures import GeneralHankel, Hankel
from lrframe.structures.domains import cover_mask, cover_points
from lrframe.structures.products.fourier import HankelProducts
from lrframe.support.linear import Array
from lrframe.support.memory import require

_ORDERS = {1: 8, 2: 6}  # of the interpolation, by dimension; 4 in the others
_REMEDY = "Pass rank= with method='auto', which forms no matrix, or fit a shorter record."


class _Settings(NamedTuple):
    matrices: int = 32  # that the iteration holds at once, most of them for the acceleration
    roomy: int = 2**17  # entries up to which the matrix is made squarer than the rank needs
    large: int = 2**21  # entries beyond which it is made as narrow as the rank allows
    # The least, below which interpolation loses a mode, and the most, which is accurate:
    cells_a_cycle: tuple[float, int] = (2.56, 4)
    small_grid: int = 4096  # cells, up to which a finer grid is affordable


_SETTINGS = _Settings()


class Discretisation(NamedTuple):
    """A generator on some cells of a box, and how the samples see it."""

    structure: Hankel | GeneralHankel
    products: HankelProducts
    measurement: LinearOperator
    samples: slice | Array  # those of the record that the measurement gives
    span: Array  # (d,): cells for each unit of the unit cube
    margin: int = 0  # cells before the unit cube begins

    @property
    def axes(self) -> list[Array]:
        """The position of the box's cells on each axis of the unit cube."""
        return [(np.arange(n) - self.margin) / s for n, s in zip(self.products.cells.shape, self.span, strict=True)]

    @property
    def positions(self) -> Array:
        return (np.argwhere(self.products.cells.mask) - self.margin) / self.span

    def on_box(self, generator: Array) -> Array:
        box = np.full(self.products.cells.shape, np.nan, generator.dtype)
        box[self.products.cells.mask] = generator.ravel()
        return box


def _structure(
    record: Record, window: tuple[int, ...], columns: Array
) -> tuple[Hankel | GeneralHankel, HankelProducts]:
    shape = math.prod(window), int(columns.sum())
    work = f"The fixed-point iteration on a {shape[0]} x {shape[1]} matrix"
    require(_SETTINGS.matrices * math.prod(shape) * record.values.itemsize, work, _REMEDY)
    plain = columns.ndim == 1 and columns.all()
    structure = Hankel(sum(shape) - 1, shape[0]) if plain else GeneralHankel(window, columns)
    return structure, HankelProducts(np.ones(window, bool), columns, real=record.real)


def _window(shape: tuple[int, ...], cells: int, rank: int, least: int = 2) -> tuple[int, ...]:
    """The box Ξ for ``rank`` modes, if about ``cells`` placements of it are needed.

    Ten modes along a curve are found with 11 x 11 rows and not with 7 x 7: hence a dozen rows for each mode.
    """
    wanted = max(np.clip(_SETTINGS.large / cells, 4 * rank, 12 * rank), _SETTINGS.roomy / cells)
    most = [n // 2 + 1 for n in shape]
    window = [min(least, n) for n in shape]
    while math.prod(window) < wanted and (free := [k for k, n in enumerate(most) if window[k] < n]):
        window[min(free, key=window.__getitem__)] += 1
    return tuple(window)


def squarest(record: Record, grid: Grid) -> Discretisation:
    """The whole grid, with the matrix that ``tau`` and the certificate refer to."""
    rows, columns = grid.window
    structure, products = _structure(record, rows, np.ones(columns, bool))
    return Discretisation(structure, products, Identity(grid.size), slice(None), grid.span)


def on_cells(record: Record, grid: Grid, rank: int) -> Discretisation:
    """A domain that keeps close to the observed cells of a grid, or the whole grid where that costs little."""
    seen = np.ones(grid.shape, bool) if record.weights is None else record.weights[0].reshape(grid.shape) > 0
    window = _window(grid.shape, grid.size // 2**grid.ndim, rank)
    if window == grid.window[0] and (grid.ndim == 1 or seen.all()):
        return squarest(record, grid)
    window = _window(grid.shape, grid.size, rank)
    structure, products = _structure(record, window, cover_mask(seen, window))
    measurement = Restriction(products.cells.size, seen[products.cells.mask])
    return Discretisation(structure, products, measurement, np.flatnonzero(seen), grid.span)


def at_points(record: Record, band: Array, rank: int) -> Discretisation:
    """A grid that resolves exponents up to ``band (d,)``, on the cells near the observed points."""
    ndim, samples = record.sampling.ndim, record.live
    order = _ORDERS.get(ndim, 4)
    cycles = np.maximum(band / (2 * np.pi), 1)
    span = np.ceil(cycles * np.clip((_SETTINGS.small_grid / cycles.prod()) ** (1 / ndim), *_SETTINGS.cells_a_cycle))
    span = np.maximum(span, math.ceil(2 * (4 * rank) ** (1 / ndim)))
    margin = order // 2 - 1
    work = f"The fixed-point iteration on a grid of {span.prod():.2g} cells"
    require(100 * span.prod(), work, f"{_REMEDY} A lower fmax gives a coarser grid.")
    shape = tuple(int(n) + 1 + 2 * margin for n in span)
    points = record.sampling.positions[samples] * span + margin
    occupied = int(cover_points(points, (1,) * ndim, shape).sum())
    window = _window(shape, math.prod(shape) // 2 if ndim == 1 else occupied, rank, order)
    columns = cover_points(points, window, shape)
    if ndim == 1:  # on a line, only gaps longer than the window are worth leaving out
        columns = ndimage.maximum_filter1d(columns, window[0])
    structure, products = _structure(record, window, columns)
    return Discretisation(structure, products, Interpolation(products.cells.mask, points, order), samples, span, margin)


def _cell_weights(setup: Discretisation, weights: Array) -> tuple[Array, float, LinearOperator]:
    """The weight of data in each sample's cells, its median, and the map that reads a field at the samples."""
    shares = setup.measurement
    if isinstance(shares, Interpolation):
        size = abs(shares.matrix)
        size = size / size.sum(1)[:, None]
        shares = FunctionOperator(lambda a: size @ a, lambda f: size.T @ f, *size.shape)
    mass = shares.matvec(shares.rmatvec(weights))
    return mass, float(np.median(mass[weights > 0])), shares


def balanced_weights(setup: Discretisation, weights: Array) -> Array:
    """Weights under which the misfit is close to twice the Frobenius norm, where the iteration is quickest.

    Within a cell the samples keep their ratios. A cell with far less weight than most is not raised to match them.
    """
    mass, typical, shares = _cell_weights(setup, weights)
    return 2 * weights * shares.matvec(setup.products.multiplicity) / np.maximum(mass, typical)


def envelope_factor(setup: Discretisation, weights: Array) -> float:
    """The factor that brings a typical cell's weight to the largest multiplicity, as on an even grid."""
    return float(setup.products.multiplicity.max() / _cell_weights(setup, weights)[1])


def without_known(setup: Discretisation, record: Record, weights: Array) -> tuple[LinearOperator, Array, Array]:
    """The measurement, the data and the weights, with the span of the known columns projected out."""
    measurement, data = setup.measurement, record.values[0, 0, setup.samples]
    if not len(record.known):
        return measurement, data, weights
    root, known = np.sqrt(weights), record.known[:, setup.samples]
    basis = np.linalg.qr(((known.real + known.imag if record.real else known) * root).T)[0]

    def clean(values: Array) -> Array:
        return values - basis @ (basis.conj().T @ values)

    operator = FunctionOperator(
        lambda a: clean(root * measurement.matvec(a)),
        lambda f: measurement.rmatvec(root * clean(f)),
        *measurement.shape,
        dtype=record.values.dtype,
    )
    return operator, clean(root * data), np.ones(len(weights))
