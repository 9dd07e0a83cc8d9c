"""Makes glibc return freed memory to the system. With another C library these calls do nothing."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LIBC = ctypes.CDLL(None)
_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8
_TRIM_SECONDS = 0.02


def keep_one_heap() -> None:
    """Make all threads share one heap, and allocate large arrays outside it.

    By default each thread has its own heap, which stays at its peak size and holds large arrays too.
    """
    if hasattr(_LIBC, "mallopt"):
        _LIBC.mallopt(_M_ARENA_MAX, 1)
        _LIBC.mallopt(_M_MMAP_THRESHOLD, 64 << 10)


def trim_heap() -> None:
    """Return the heap's free pages to the system."""
    if hasattr(_LIBC, "malloc_trim"):
        _LIBC.malloc_trim(0)


@contextmanager
def kept_trim() -> Iterator[None]:
    """Trim the heap again and again meanwhile.

    Fits and solves free as much as they take, but each time use another gap of the heap. Untrimmed, all of
    those gaps would be resident at once.
    """
    ended = threading.Event()

    def trim() -> None:
        while not ended.wait(_TRIM_SECONDS):
            trim_heap()

    threading.Thread(target=trim, name="trim", daemon=True).start()
    try:
        yield
    finally:
        ended.set()
