"""Keeps an API process small, though it runs the model for charts and for `at=`."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from model.prediction.rehearsal import rehearse_elsewhere

_TURN = threading.Lock()
_M_ARENA_MAX = -8
# Only glibc has these, and only it hoards freed memory for each thread.
_LIBC = ctypes.CDLL(None)
_IS_GLIBC = hasattr(_LIBC, "malloc_trim")


def share_one_heap() -> None:
    """Call before any thread starts. Threads take turns at the interpreter in any case."""
    if _IS_GLIBC:
        _LIBC.mallopt(_M_ARENA_MAX, 1)


@contextmanager
def model_turn() -> Iterator[None]:
    """A long stay takes tens of megabytes. Take the turn before any connection to Postgres."""
    with _TURN:
        _prepare()
        try:
            yield
        finally:
            if _IS_GLIBC:
                _LIBC.malloc_trim(0)


_prepare = cache(rehearse_elsewhere)
