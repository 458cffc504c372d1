"""Polynomial trends: fitted in Legendre polynomials, which are well conditioned, and reported in powers."""

import itertools
from functools import lru_cache

import numpy as np
from numpy.polynomial import Legendre, Polynomial, legendre

from lrframe.support.linear import Array

MAX_DEGREE = 12  # beyond it, coefficients of powers no longer give the curve back to eight digits


def trend_powers(degree: int | None, ndim: int) -> Array:
    """The exponents ``(terms, d)`` of the monomials up to a total degree, lowest first."""
    every = itertools.product(range(0 if degree is None else degree + 1), repeat=ndim)
    terms = sorted((p for p in every if sum(p) <= (degree or 0)), key=lambda p: (sum(p), p[::-1]))
    return np.array(terms, int).reshape(-1, ndim)


def trend_columns(powers: Array, positions: Array) -> Array:
    """The basis ``(terms, n)`` at positions in the unit cube."""
    columns = np.ones((len(powers), len(positions)))
    for u, degrees in zip(positions.T, powers.T, strict=True):
        if degrees.any():
            columns *= legendre.legvander(2 * u - 1, degrees.max()).T[degrees]
    return columns


@lru_cache(maxsize=1)
def _power_table() -> Array:
    table = np.zeros((MAX_DEGREE + 1, MAX_DEGREE + 1))
    for k in range(MAX_DEGREE + 1):
        table[: k + 1, k] = Legendre.basis(k, domain=[0, 1]).convert(kind=Polynomial).coef
    return table


def to_powers(powers: Array, lengths: Array) -> Array:
    """The matrix from coefficients of ``trend_columns`` to those of powers of the distance from the origin."""
    return _power_table()[powers[:, None], powers].prod(2) / (lengths**powers).prod(1)[:, None]
