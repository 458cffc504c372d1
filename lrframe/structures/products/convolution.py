"""The two products of a Hankel structure, as convolutions of blocks of columns."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from pylops import LinearOperator
from scipy import fft

from lrframe.structures.products.fourier import Domain, transform, transform_back
from lrframe.support.linear import Array, as_double, as_factors

_CHUNK = 2**16  # cells transformed in one call: about what stays in the second-level cache
_LANES = 2  # lines that the FFT transforms at once, so that fewer would waste its vector registers


class Convolution:
    """What the products of ``A[m, n] = a[row m + column n]`` share, whatever the generator.

    A block of k columns becomes a stack ``(k, ...)`` of boxes. An axis on which either side has length 1 only
    labels blocks of the matrix, so it is not transformed. Such axes are moved ahead of the others.
    """

    def __init__(self, rows: Domain, columns: Domain, cells: Domain) -> None:
        self.rows, self.columns, self.cells = rows, columns, cells
        shifted = [min(pair) > 1 for pair in zip(rows.shape, columns.shape, strict=True)]
        self._order = sorted(range(len(shifted)), key=shifted.__getitem__)
        self._to_stack = (0, *(axis + 1 for axis in self._order))
        self._from_stack = tuple(np.argsort(self._to_stack).tolist())
        self._labels = shifted.count(False)
        box = self._moved(cells)
        self._lengths = [fft.next_fast_len(n, real=True) for n in box[self._labels :]]
        self._reversed: tuple[Any, ...] = (..., *[slice(None, None, -1)] * len(self._lengths))
        lines = math.prod(box[:-1])
        self._step = max(_CHUNK // cells.mask.size, math.ceil(_LANES / lines))

    def spectrum(self, generator: Array) -> Array:
        """Transform a flat generator."""
        return self._forward(self._stack(generator[:, None], self.cells), not np.iscomplexobj(generator))

    def multiply(self, spectrum: Array, real: bool, block: Array, source: Domain, target: Domain) -> Array:
        """Return ``out[m] = Σ a[m + n] block[n]``, for m in ``target`` and n in ``source``."""
        given, wanted = self._moved(source), self._moved(target)
        summed = tuple(axis + 1 for axis in range(self._labels) if given[axis] > 1)
        spread = math.prod(wanted[: self._labels]) > 1
        window = [slice(n - 1, n - 1 + m) for n, m in zip(given, wanted, strict=True)][self._labels :]
        result = np.empty((block.shape[1], target.size), float if real else complex)
        for chunk in self._chunks(block):
            stack = self._forward(self._stack(block[:, chunk], source)[self._reversed], real)
            product = np.multiply(stack, spectrum, out=None if spread or not self._lengths else stack)
            if summed:
                product = product.sum(summed, keepdims=True)
            result[chunk] = self._unstack(transform_back(product, self._lengths, real, window), target)
        return result.T

    def adjoint_outer(self, left: Array, right: Array) -> Array:
        """Return Λ*(left right*), with one inverse transform."""
        left, right = as_factors(left, right, (self.rows.size, self.columns.size))
        real = not (np.iscomplexobj(left) or np.iscomplexobj(right))
        total = None
        for chunk in self._chunks(left):
            first = self._forward(self._stack(left[:, chunk], self.rows), real)
            second = self._forward(self._stack(right[:, chunk].conj(), self.columns), real)
            for term in first * second:
                total = term if total is None else np.add(total, term, out=total)
        if total is None:
            return np.zeros(self.cells.size, float if real else complex)
        window = [slice(n) for n in self._moved(self.cells)[self._labels :]]
        return self._unstack(transform_back(total[None], self._lengths, real, window), self.cells).flatten()

    def _moved(self, domain: Domain) -> list[int]:
        return [domain.shape[axis] for axis in self._order]

    def _chunks(self, block: Array) -> Iterator[slice]:
        return (slice(first, first + self._step) for first in range(0, block.shape[1], self._step))

    def _stack(self, block: Array, domain: Domain) -> Array:
        return domain.embed(block.T).transpose(self._to_stack)

    def _unstack(self, stack: Array, domain: Domain) -> Array:
        return domain.extract(stack.transpose(self._from_stack))

    def _forward(self, stack: Array, real: bool) -> Array:
        return transform(stack, self._lengths, real)


class HankelMatrix(LinearOperator):
    """The matrix of a flat generator, known through its FFT products."""

    def __init__(self, generator: Array, convolution: Convolution) -> None:
        super().__init__(dtype=generator.dtype, shape=(convolution.rows.size, convolution.columns.size))
        self._generator = generator
        self._convolution = convolution
        self._real = not np.iscomplexobj(generator)

    @cached_property
    def _spectrum(self) -> Array:
        return self._convolution.spectrum(self._generator)

    @cached_property
    def _conjugate_spectrum(self) -> Array:
        return self._spectrum if self._real else self._convolution.spectrum(self._generator.conj())

    def _multiply(self, spectrum: Array, block: Array, source: Domain, target: Domain) -> Array:
        block = as_double(block)
        if self._real and np.iscomplexobj(block):
            real, imag = (self._multiply(spectrum, part, source, target) for part in (block.real, block.imag))
            return real + 1j * imag
        return self._convolution.multiply(spectrum, self._real, block, source, target)

    def _matmat(self, block: Array, pool: Any = None) -> Array:
        return self._multiply(self._spectrum, block, self._convolution.columns, self._convolution.rows)

    def _rmatmat(self, block: Array, pool: Any = None) -> Array:
        return self._multiply(self._conjugate_spectrum, block, self._convolution.rows, self._convolution.columns)

    def _matvec(self, x: Array) -> Array:
        return self._matmat(x.reshape(-1, 1))[:, 0]

    def _rmatvec(self, x: Array) -> Array:
        return self._rmatmat(x.reshape(-1, 1))[:, 0]
