"""Numbers that stand for missing samples, but that nobody masked."""

from typing import Any

import numpy as np

from lrframe.support.linear import Array

_NINES = (99.9, 99.99, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 9999.999, 99999, 99999.9, 999999, 9999999)
_HUGE = (1e20, 1e30, 1e31, 1e32, 1e33, 1e34, 1e35, 1e36, 1e37, 1e38, 9.999e20, 9.99e33, 9.99e8, 1.70141e38)
_NETCDF = (9.969209968386869e36, 9.9692e36, 9.969e36, 9.97e36)  # the default fill value, and how people type it
_LARGEST = (3.4028234663852886e38, 3.4028e38, 3.4e38, float(np.finfo(float).max))
_INTEGERS = (2**15 - 1, 2**15, 2**31 - 1, 2**31, 2.0**63)
_ONE_SIGN = (-99, -999.25, -888, -8888, -7777, 2**16 - 1, 2**32 - 1, 2.0**64)
_EITHER_SIGN = np.array([*_NINES, *_HUGE, *_NETCDF, *_LARGEST, *_INTEGERS], float)
_CUSTOMARY = np.sort(np.concatenate([_EITHER_SIGN, -_EITHER_SIGN, _ONE_SIGN]))
_LEAST = float(np.abs(_CUSTOMARY).min())

_ROUNDING = 2e-7  # a value that has been through float32, or printed to seven digits, still matches
_APART = 3.0  # in spreads of the other samples: no tail of theirs leaves such a void before a customary value
_TAIL = 0.01  # the share at each end that the spread leaves out, so that a few outliers hide no sentinel
_NEAR = 0.1  # a void under this share of the value shows nothing, as with 99.9 in a record that stays at 100
_FAR = 0.5  # the same where outliers are left out of the spread, since in rare rain they are all the data
_ONE_SIGNED = 10  # this many samples without a negative one show a quantity that cannot be negative
_LEVEL = 0.2  # a value with this share, in a record of two values, is a level of a switch


def _customary(values: Array) -> Array:
    """Which of these real values are ones that people use for missing samples."""
    above = np.searchsorted(_CUSTOMARY, values).clip(1, len(_CUSTOMARY) - 1)
    with np.errstate(over="ignore"):
        near = [np.abs(values - known) <= _ROUNDING * np.abs(known) for known in _CUSTOMARY[[above - 1, above]]]
    return near[0] | near[1]


def _stands_apart(value: float, count: int, others: Array) -> bool:
    """Whether a value that occurs ``count`` times cannot be one of the same quantity as the ``others``."""
    telling = value < 0 or value >= min(_HUGE)
    if not others.size:
        return telling
    low, high = np.quantile(others, [_TAIL, 1 - _TAIL]) if others.size > 1 / _TAIL else (others.min(), others.max())
    if others.min() == others.max() and count >= _LEVEL * (count + others.size) and not telling:
        return False
    if value < 0 <= others.min() and others.size >= _ONE_SIGNED:
        return True
    with np.errstate(over="ignore"):
        void = np.abs(others - value).min()
        beyond_all = void > max(_APART * np.ptp(others), _NEAR * abs(value))
        return bool(beyond_all or void > max(_APART * (high - low), _FAR * abs(value)))


def _suspects(values: Array) -> Array:
    """The places of the customary values in a flat array."""
    large = np.flatnonzero((values.real >= _LEAST) | (values.real <= -_LEAST))
    if not large.size:
        return large
    places = large[_customary(values.real[large].astype(float))]
    found = values[places]
    return places[(found.imag == 0) | (found.imag == found.real)]


def sentinels(values: Array) -> Array:
    """The mask of suspected sentinels among one series' values: customary ones, far from all the other samples."""
    values = np.asarray(values)
    real = values.real.astype(float, copy=False).ravel()
    mask, suspects = np.zeros(real.shape, bool), _suspects(values.ravel())
    if suspects.size:
        others = np.delete(real, suspects)
        others = others[np.isfinite(others)]
        for value, count in zip(*np.unique(real[suspects], return_counts=True), strict=True):
            if _stands_apart(value, count, others):
                mask |= real == value
    return mask.reshape(values.shape)


def sentinel_values(series: Array, declared: tuple[float, ...] = ()) -> set[Any]:
    """The suspected sentinels in any row of ``series``, and those of the ``declared`` ones that occur."""
    real, places = series.real, _suspects(series.ravel())
    if not (places.size or declared):
        return set()
    with np.errstate(over="ignore"):
        found = {value for mark in declared for value in real[series == mark][:1]}
    rows, values = places // series.shape[1], real.ravel()[places]
    for value in np.unique(values):
        holders = np.unique(rows[values == value])
        if any((real[row][sentinels(series[row])] == value).any() for row in holders):
            found.add(value)
    return found
