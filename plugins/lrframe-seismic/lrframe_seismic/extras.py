"""Revision 2's extra trace headers, which are kept as bytes. The first can restate a trace's length and interval."""

import numpy as np

from lrframe_seismic.headers import HEADER

_NAME = 232  # the place of a header's name, which takes its last bytes
_FIRST = [np.frombuffer("SEG00001".encode(encoding), np.uint8) for encoding in ("ascii", "cp037")]
_FIELDS = {"samples": (136, "u4"), "interval": (144, "f8"), "extras": (156, "u2")}  # zero where they are not stated


def _field(extras: np.ndarray, name: str, order: str) -> tuple[np.ndarray, np.ndarray]:
    """A view of a field in rows of bytes, and which rows start with the standard's first extension."""
    place, kind = _FIELDS[name]
    names = extras[:, _NAME:HEADER]
    standard = np.any([(names == known).all(1) for known in _FIRST], 0) | ~names.any(1)
    return extras[:, place : place + np.dtype(kind).itemsize].view(order + kind)[:, 0], standard


def stated(extras: np.ndarray, name: str, order: str) -> np.ndarray:
    """A field of each trace, or zero."""
    if not extras.size:
        return np.zeros(len(extras))
    values, standard = _field(extras, name, order)
    return np.where(standard, values, 0)


def restate(extras: np.ndarray, new: np.ndarray, order: str, samples: int, interval: float) -> None:
    """Bring the headers in line with the data. New traces keep only the names, as the rest describes another trace."""
    if not extras.size:
        return
    extras[np.ix_(new, np.arange(extras.shape[1]) % HEADER < _NAME)] = 0
    for name, value in (("samples", samples), ("interval", interval)):
        values, standard = _field(extras, name, order)
        values[standard & (values != 0)] = value
