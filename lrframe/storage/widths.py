"""Bound the padding of fixed-width text, the one size in a manifest that no stored bytes have to back."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from lrframe.support.linear import Array
from lrframe.support.memory import require

_USUAL_WIDTH = 1024  # bytes: text is often declared this wide, whatever it holds
_MOST_PADDING = 2**26  # bytes beyond that, which any machine can spare and no real label comes near


class WidthError(ValueError):
    """Text has a type far wider than its contents."""


def stated_dtype(text: Any) -> np.dtype:
    """The type that a file names. Records and subarrays, whose items can have any size, are never written."""
    if not isinstance(text, str) or np.dtype(text).kind == "V":
        raise ValueError(f"the type {text!r} is not one of numbers, times or text")
    return np.dtype(text)


def _padding(dtype: np.dtype, count: int, lengths: Iterable[int]) -> int:
    longest = max(lengths, default=0) * (4 if dtype.kind == "U" else 1)
    return count * max(dtype.itemsize - max(longest, _USUAL_WIDTH), 0)


def _check(padding: int) -> None:
    if padding > _MOST_PADDING:
        raise WidthError(f"text is declared {padding / 1e9:,.2f} GB wider than it is")


def widened(dtype: np.dtype, texts: Array) -> Array:
    """The texts in a type of fixed width."""
    texts = np.asarray(texts)
    if dtype.itemsize > _USUAL_WIDTH:
        _check(_padding(dtype, texts.size, map(len, texts.flat)))
    require(texts.size * dtype.itemsize, f"Text of type {dtype}", "Pass smaller chunks= to load it lazily.")
    return texts.astype(dtype, copy=False)


def _literal_padding(literal: Any) -> int:
    if isinstance(literal, list):
        return sum(map(_literal_padding, literal))
    if not isinstance(literal, dict):
        return 0
    if "numpy" in literal and (dtype := stated_dtype(literal["numpy"][0])).kind in "SU":
        items = literal["numpy"][2]
        if not isinstance(items, list) or not all(isinstance(i, str) or list(i) == ["bytes"] for i in items):
            raise ValueError(f"an array of type {dtype} holds something other than text")
        return _padding(dtype, len(items), (len(i) if isinstance(i, str) else len(i["bytes"]) // 2 for i in items))
    return sum(map(_literal_padding, literal.values()))


def check_literals(literals: Any) -> None:
    """Raise ValueError if the arrays in these literals, all together, are far wider than their contents."""
    _check(_literal_padding(literals))
