"""The two products of a Hankel structure, on blocks of columns, a cacheful at a time."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from pylops import LinearOperator

from lrframe.structures.products.fourier import Domain, Transforms
from lrframe.support.linear import Array, as_double, as_factors

_CHUNK = 2**16  # cells transformed in one call: about what stays in the second-level cache
_LANES = 2  # lines that the FFT transforms at once, so that fewer would waste its vector registers


class Convolution:
    """What the products of ``A[m, n] = a[row m + column n]`` share, whatever the generator."""

    def __init__(self, rows: Domain, columns: Domain, cells: Domain) -> None:
        self.real = Transforms(rows, columns, cells, real=True, blocks=True)
        self.complex = Transforms(rows, columns, cells, real=False, blocks=True)
        lines = math.prod(cells.shape[:-1])
        self._step = max(_CHUNK // cells.mask.size, math.ceil(_LANES / lines))

    def chunks(self, block: Array) -> Iterator[slice]:
        return (slice(first, first + self._step) for first in range(0, block.shape[1], self._step))

    def adjoint_outer(self, left: Array, right: Array) -> Array:
        """Return Λ*(left right*), with one inverse transform."""
        left, right = as_factors(left, right, self.real.shape)
        fourier = self.complex if np.iscomplexobj(left) or np.iscomplexobj(right) else self.real
        total = None
        for chunk in self.chunks(left):
            for term in fourier.row_spectrum(left.T[chunk]) * fourier.column_spectrum(right.T[chunk].conj()):
                total = term if total is None else np.add(total, term, out=total)
        if total is None:
            return np.zeros(fourier.cells.size, np.result_type(left, right))
        return fourier.to_cells(total).flatten()


class HankelMatrix(LinearOperator):
    """The matrix of a flat generator, known through its FFT products."""

    def __init__(self, generator: Array, convolution: Convolution) -> None:
        self._generator, self._chunks = generator, convolution.chunks
        self._fourier = convolution.complex if np.iscomplexobj(generator) else convolution.real
        super().__init__(dtype=generator.dtype, shape=self._fourier.shape)

    @cached_property
    def _spectrum(self) -> Array:
        return self._fourier.spectrum(self._generator)

    def _multiply(self, product: Callable[[Array], Array], block: Array, length: int) -> Array:
        block = as_double(block)
        if self._fourier.real and np.iscomplexobj(block):
            return self._multiply(product, block.real, length) + 1j * self._multiply(product, block.imag, length)
        result = np.empty((block.shape[1], length), self.dtype)
        for chunk in self._chunks(block):
            image = product(block.T[chunk])  # held through the next chunk, or the allocator gives its pages back
            result[chunk] = image
        return result.T

    def _matmat(self, block: Array, pool: Any = None) -> Array:
        return self._multiply(lambda v: self._fourier.times(self._spectrum, v.conj()), block, self.shape[0])

    def _rmatmat(self, block: Array, pool: Any = None) -> Array:
        return self._multiply(lambda u: self._fourier.transposed_times(self._spectrum, u).conj(), block, self.shape[1])

    def _matvec(self, x: Array) -> Array:
        return self._matmat(x.reshape(-1, 1))[:, 0]

    def _rmatvec(self, x: Array) -> Array:
        return self._rmatmat(x.reshape(-1, 1))[:, 0]
