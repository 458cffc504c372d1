"""A progress bar for work that takes over two seconds, on a terminal alone."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_DELAY, _REFRESH = 2.0, 0.5  # seconds


class Progress:
    """The series that are done. A thread of its own draws the bar, so that it shows within one long step too."""

    def __init__(self, total: int) -> None:
        self.total, self.done, self.started, self.ended = total, 0, time.time(), threading.Event()

    def draw(self, stream: Any) -> None:
        if self.ended.wait(_DELAY):
            return
        from tqdm import tqdm

        class Bar(tqdm):
            monitor_interval = 0  # no thread left behind

        look = None if self.total > 1 else "lrframe is working: {elapsed}"
        with Bar(total=self.total, unit=" series", file=stream, leave=False, bar_format=look, smoothing=0) as bar:
            bar.start_t = self.started
            while True:
                bar.n = min(self.done, self.total)
                bar.refresh()
                if self.ended.wait(_REFRESH):
                    return


_CURRENT: ContextVar[Progress | None] = ContextVar("progress", default=None)


@contextmanager
def progress(total: int, shown: bool = True) -> Iterator[Progress]:
    """Count the series of a call. One that runs within another shows no bar of its own."""
    own, stream = Progress(total), sys.stderr
    thread = None
    if shown and _CURRENT.get() is None and getattr(stream, "isatty", bool)():
        thread = threading.Thread(target=own.draw, args=(stream,), daemon=True)
        thread.start()
    token = _CURRENT.set(own)
    try:
        yield own
    finally:
        _CURRENT.reset(token)
        if thread is not None:
            own.ended.set()
            thread.join()


def advance(count: int) -> None:
    """Tell the current call that so many more of its series are done."""
    if (own := _CURRENT.get()) is not None:
        own.done += count
