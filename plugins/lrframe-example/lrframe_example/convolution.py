"""A measurement: a linear map from a generator to the data."""

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator


class Convolution(LinearOperator):
    """The generator blurred by a kernel, at the ``size - len(kernel) + 1`` places where the kernel fits.

    Parameters
    ----------
    size : int
        The length of the generator.
    kernel : array_like
        The impulse response, real or complex.

    Examples
    --------
    >>> Convolution(3, [0.5, 0.5]) @ np.array([0.0, 2.0, 4.0])
    array([1., 3.])
    """

    def __init__(self, size: int, kernel: ArrayLike) -> None:
        self.kernel = np.array(kernel, dtype=complex if np.iscomplexobj(kernel) else float)
        if self.kernel.ndim != 1 or not 1 <= self.kernel.size <= size or not np.isfinite(self.kernel).all():
            raise ValueError(f"kernel must be a sequence of 1 to {size} finite values, got {kernel!r}.")
        super().__init__(dims=(size,), dimsd=(size - self.kernel.size + 1,), dtype=self.kernel.dtype)

    def _matvec(self, a: np.ndarray) -> np.ndarray:
        return np.convolve(a, self.kernel, "valid")

    def _rmatvec(self, data: np.ndarray) -> np.ndarray:
        return np.convolve(data, self.kernel[::-1].conj(), "full")
