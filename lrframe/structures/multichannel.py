"""The Hankel matrices of many series, side by side."""

from functools import cached_property

from pylops import LinearOperator

from lrframe.protocols import Structure
from lrframe.structures.general_hankel import GeneralHankel
from lrframe.support.checks import as_dims, whole
from lrframe.support.linear import Array


class Multichannel(Structure):
    """The matrix ``[H(a[0]), H(a[1]), ...]``, where ``H(x)[i, j] = x[i + j]``.

    It has rank K when the channels are sums of the same K exponentials, each with its own amplitudes.

    Parameters
    ----------
    dims : tuple of int
        The generator's shape, (channels, samples). Samples lie along the last axis, and channels along all others.
    rows : int, optional
        The number of rows. The default is ``(samples + 1) // 2``.

    Examples
    --------
    >>> import numpy as np
    >>> Multichannel((2, 3)) @ np.array([[0.0, 1, 2], [5, 6, 7]])
    array([[0., 1., 5., 6.],
           [1., 2., 6., 7.]])
    """

    _takes_complex = True

    def __init__(self, dims: tuple[int, ...], rows: int | None = None) -> None:
        shape = as_dims(dims)
        if len(shape) < 2:
            raise ValueError(
                f"A multichannel generator has shape (channels, samples), got {shape}. Give dims=(channels, "
                "samples), or use the structure 'hankel' for one series."
            )
        *channels, samples = shape
        rows = (samples + 1) // 2 if rows is None else whole("rows", rows, 1)
        if rows > samples:
            raise ValueError(
                f"rows must be at most the number of samples, {samples}, got {rows}. Samples lie along the last "
                "axis: transpose the data if they do not."
            )
        self._blocks = GeneralHankel((1,) * len(channels) + (rows,), (*channels, samples - rows + 1))
        super().__init__(dtype=self._blocks.dtype, dims=shape, dimsd=self._blocks.dimsd)

    @cached_property
    def multiplicity(self) -> Array:
        return self._blocks.multiplicity

    @cached_property
    def coords(self) -> dict[str, Array]:
        count = len(self.dims) - 1
        names = ["channel"] if count == 1 else [f"channel_{axis}" for axis in range(count)]
        return dict(zip([*names, "cell"], self._blocks.coords.values(), strict=True))

    def _matvec(self, x: Array) -> Array:
        return self._blocks._matvec(x)

    def _rmatvec(self, x: Array) -> Array:
        return self._blocks._rmatvec(x)

    def operator(self, generator: Array) -> LinearOperator:
        """Return the matrix of ``generator`` as an operator whose products are FFTs."""
        return self._blocks.operator(generator)

    def adjoint_outer(self, left: Array, right: Array) -> Array:
        """Return Λ*(left right*) as a flat generator, by FFT."""
        return self._blocks.adjoint_outer(left, right)
