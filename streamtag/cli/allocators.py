"""Allocator settings. They affect a whole process, so only the command line makes them."""

import ctypes
import os
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h


def reuse_freed_memory() -> None:
    """By default each batch's pages go back, and the system clears new ones: a tenth of `tag`.

    Call this before Arrow is imported.
    """
    if sys.platform != "linux":
        return
    if os.uname().machine == "x86_64":  # other builds of Arrow may lack it
        # Arrow's aligned blocks would leave holes in glibc's heap that nothing fits.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "jemalloc")
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 10 << 20)  # above the size of a lattice
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)
        mallopt(_M_ARENA_MAX, 1)  # or what one thread frees is of no use to the others
