"""Sylvester matrices of two polynomials."""

from functools import cached_property

import numpy as np

from lrframe.structures import IndexPattern
from lrframe_structures.checks import Array, as_count, as_counts


class Sylvester(IndexPattern):
    """Shifted copies of two polynomials, as rows. They are dependent when the polynomials share a factor.

    The generator holds the coefficients of the first polynomial and then of the second, highest power first.

    Parameters
    ----------
    degrees : (int, int)
        The degrees m and n of the polynomials.
    common : int
        The degree d of the factor sought. The matrix has m + n − 2d + 2 rows, and a lower rank exactly when there
        is a common factor of degree d or more. With the default it is square, and of rank m + n less the degree
        of the greatest common divisor.

    Examples
    --------
    >>> import numpy as np
    >>> Sylvester((2, 1)) @ np.array([1.0, 2.0, 3.0, 4.0, 5.0])
    array([[1., 2., 3.],
           [4., 5., 0.],
           [0., 4., 5.]])
    """

    def __init__(self, degrees: tuple[int, int], common: int = 1) -> None:
        self._degrees = as_counts(degrees, "degrees")
        if len(self._degrees) != 2:
            raise ValueError(f"degrees must be those of two polynomials, got {degrees!r}.")
        m, n = self._degrees
        if as_count(common, "common") > min(m, n):
            raise ValueError(f"A common factor of degree {common} cannot divide degrees {m} and {n}. Lower it.")
        blocks = []
        for first, degree, shifts in (0, m, n - common + 1), (m + 1, n, m - common + 1):
            place = np.arange(degree + shifts) - np.arange(shifts)[:, None]
            blocks.append(np.where((place >= 0) & (place <= degree), first + place, -1))
        super().__init__(np.vstack(blocks))

    @cached_property
    def coords(self) -> dict[str, Array]:
        m, n = self._degrees
        return {"polynomial": np.repeat([0, 1], [m + 1, n + 1]), "power": np.r_[m:-1:-1, n:-1:-1]}
