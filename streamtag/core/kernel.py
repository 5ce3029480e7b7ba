"""The decorators for all compiled code.

Kernels release the GIL and run under ordinary threads: Numba's `parallel=True` aborts on
concurrent calls or after a fork. None uses `fastmath`, so -inf stays impossible and results are
the same on every processor. They check no bounds; callers validate first.
"""

from collections.abc import Callable
from typing import Any

import numba

from streamtag.core.kernel_cache import KernelCache

Compiled = Callable[..., Any]


def _compile(function: Compiled, **options: bool) -> Compiled:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    dispatcher._cache = KernelCache(function)
    return dispatcher


def kernel(function: Compiled) -> Compiled:
    """A kernel whose caller provides every array.

    Without Numba's allocator there is no atomic reference counting in hot loops. Such a kernel
    cannot create or return an array, nor assign one slice to another.
    """
    return _compile(function, _nrt=False)


def allocating_kernel(function: Compiled) -> Compiled:
    """A kernel that creates arrays."""
    return _compile(function, _nrt=True)


def inline(function: Compiled) -> Compiled:
    """A small step that is compiled into the kernels that call it, and not callable from Python."""
    return numba.njit(
        error_model="numpy",
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=False,
    )(function)
