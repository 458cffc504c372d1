"""The sizes of the patches and windows. They follow from the shape alone, so that lazy data need not be read."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lrframe_seismic.patches import Shape

Sizes = Sequence[int] | Mapping[Any, int] | None

_SAMPLES = 64
# The sides of a patch and of its window, by the number of spatial axes.
_SIDES = {
    "reconstruct": {1: (64, 6), 2: (32, 7), 3: (12, 4), 4: (8, 3)},
    "denoise": {1: (48, 16), 2: (24, 8), 3: (12, 4), 4: (8, 3)},
}


class Settings(NamedTuple):
    length: int
    patch: Shape
    window: Shape

    def attrs(self, task: str, time: int) -> dict[str, str]:
        """The record of the settings, for data whose time axis has the number ``time``."""
        sizes = {"patch": (*self.patch[:time], self.length, *self.patch[time:]), "window": self.window}
        return {f"{task}_{name}": "x".join(map(str, sides)) for name, sides in sizes.items()}


def choose(task: str, sizes: Mapping[Hashable, int], time: Hashable, patch: Sizes, window: Sizes) -> Settings:
    """Complete the given settings. ``sizes`` are those of the result, in its own order."""
    space = [dim for dim in sizes if dim != time]
    patches, windows = _read("patch", patch, list(sizes)), _read("window", window, space)
    count = sum(min(sizes[dim], patches.get(dim, 2)) > 1 for dim in space)
    if not 1 <= count <= 4:
        raise ValueError(
            f"Rank reduction needs one to four spatial axes of more than one trace, but there are {count} in "
            f"{dict(sizes)}. An axis with a patch size of 1 is a batch, and does not count."
        )
    side, width = _SIDES[task][count]
    for dim in space:
        usual = max(side, 2 * windows.get(dim, 0))  # an axis that is only a little longer is left whole
        n = patches[dim] = min(patches.get(dim, usual if sizes[dim] > 1.3 * usual else sizes[dim]), sizes[dim])
        if windows.setdefault(dim, min(width, max(2, round(0.4 * n)), n)) > n:
            raise ValueError(f"The window of {windows[dim]} on {dim!r} exceeds the patch of {n} traces. Shorten it.")
    if math.prod(windows.values()) == 1:
        raise ValueError("A window of one trace holds no pattern. Make it 2 or more on some axis.")
    length = min(patches.get(time, _SAMPLES), sizes[time])
    return Settings(length, tuple(patches[dim] for dim in space), tuple(windows[dim] for dim in space))


def _read(name: str, given: Sizes, dims: list[Hashable]) -> dict[Hashable, int]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        if np.ndim(given) != 1 or len(given) != len(dims):
            raise ValueError(f"{name} needs one size for each of the axes {dims}, or a dict of some; got {given!r}.")
        given = dict(zip(dims, given, strict=True))
    for dim, size in given.items():
        if dim not in dims:
            raise ValueError(f"{name} names {dim!r}, which is not one of its axes. Choose from {dims}.")
        if isinstance(size, bool) or not isinstance(size, int | np.integer) or size < 1:
            raise ValueError(f"{name} must hold positive whole numbers of samples or traces, got {size!r} for {dim!r}.")
    return {dim: int(size) for dim, size in given.items()}
