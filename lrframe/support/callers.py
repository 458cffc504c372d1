"""Which line a warning names."""

import sys
from typing import Any


def caller_level() -> int:
    """The ``stacklevel`` at which a warning names the user's own line."""
    frame: Any = sys._getframe(1)
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "lrframe":
        frame, level = frame.f_back, level + 1
    return level
