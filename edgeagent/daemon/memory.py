"""Makes glibc return freed memory to the system. With another C library these calls do nothing."""

import ctypes

_LIBC = ctypes.CDLL(None)
_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8


def keep_one_heap() -> None:
    """Make all threads share one heap, and allocate large arrays outside it.

    By default each thread has its own heap, which stays at its peak size and holds large arrays too.
    """
    if hasattr(_LIBC, "mallopt"):
        _LIBC.mallopt(_M_ARENA_MAX, 1)
        _LIBC.mallopt(_M_MMAP_THRESHOLD, 256 << 10)


def trim_heap() -> None:
    """Return the heap's free pages to the system."""
    if hasattr(_LIBC, "malloc_trim"):
        _LIBC.malloc_trim(0)
