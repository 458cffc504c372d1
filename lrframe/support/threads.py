"""Keep BLAS to one thread while the work is many small matrices, or is shared among workers.

OpenBLAS usually has one limit for the whole process, so the first worker in sets it and the last one out restores it.
threadpoolctl lets only the thread that set such a limit change it again, for as long as that thread lives. Both changes
are therefore made in threads that end at once. Other libraries have a limit for each thread, which each worker sets.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders: list[Any] = []  # the limit on the process, once for each worker that holds it


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _in_passing_thread(step: Callable[[], Any]) -> Any:
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(step).result()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _lock:
        _holders.append(_holders[0] if _holders else _in_passing_thread(lambda: _blas().limit(limits=1)))
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        with _lock:
            limit = _holders.pop()
            if not _holders:
                _in_passing_thread(limit.restore_original_limits)
