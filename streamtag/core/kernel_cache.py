"""Machine code kept between runs.

Numba's own cache misses edits to a callee in another file, ignores a cache that it cannot write
to, and keeps an index that concurrent processes overwrite. Here each compiled signature is one
file, named by a digest of all that went into it and renamed into place.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.runtime import rtsys

log = logging.getLogger("streamtag")


class KernelCache:
    """The interface that a Numba dispatcher expects of its cache."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature, context.codegen())
        for folder in _folders():
            try:
                stored = (folder / name).read_bytes()
                payload = pickle.loads(stored)
            except (OSError, EOFError, pickle.UnpicklingError):
                continue
            # Numba would import all its lowering code here and build its allocator. Only compiling
            # needs the first, and only code that names the allocator's symbols needs the second.
            if b"NRT_" in stored:
                rtsys.initialize(context)
            return compiler.CompileResult._rebuild(context, *payload)
        _announce_compiling()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            return
        name = self._file_name(signature, result.codegen)
        payload = serialize.dumps(result._reduce())
        for folder in _folders(for_writing=True):
            partial = folder / f"{name}.{os.urandom(6).hex()}"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(payload)
                partial.replace(folder / name)
                return
            except OSError:
                with contextlib.suppress(OSError):
                    partial.unlink()

    def flush(self) -> None:
        """Nothing goes stale: a changed kernel has another file name."""

    def _file_name(self, signature: Any, codegen: Any) -> str:
        sources: dict[str, str] = {}
        _collect_sources(self._function, sources)
        versions = (numba.__version__, np.__version__, sys.version, numba.config.BOUNDSCHECK)
        key = repr((sorted(sources.items()), str(signature), codegen.magic_tuple(), versions))
        key += _module_digest("streamtag.core.kernel")
        return f"{self._function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"


@functools.cache
def _announce_compiling() -> None:
    log.info("compiling kernels for this machine; later runs reuse them")


def _folders(for_writing: bool = False) -> Iterator[Path]:
    """Where kernels may lie, best first."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "streamtag"
        return
    yield Path(__file__).parent / "__pycache__" / "kernels"
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(home):
        yield Path(home) / "streamtag"
    if hasattr(os, "getuid"):
        # A cached kernel is code, so a shared folder counts only if nobody else can write to it.
        try:
            private = Path(tempfile.gettempdir()) / f"streamtag-kernels-{os.getuid()}"
            if for_writing:
                private.mkdir(mode=0o700, exist_ok=True)
            status = private.lstat()
        except OSError:
            return
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private


def _collect_sources(function: Callable[..., Any], sources: dict[str, str]) -> None:
    """Note the file of `function` and of all that it calls, and the constants that they read."""
    name = f"{function.__module__}.{function.__qualname__}"
    if name in sources:
        return
    sources[name] = _module_digest(function.__module__)
    used = function.__code__.co_names
    scopes = [function.__globals__]
    for value in map(function.__globals__.get, used):
        if inspect.ismodule(value) and value.__name__.startswith("streamtag."):
            sources[value.__name__] = _module_digest(value.__name__)
            scopes.append(vars(value))
    for key, value in [(key, scope[key]) for scope in scopes for key in used if key in scope]:
        if callee := getattr(value, "py_func", None) or getattr(value, "_defn", None):
            _collect_sources(callee, sources)
        elif isinstance(value, np.ndarray):
            sources[f"{name}:{key}"] = value.tobytes().hex()
        elif isinstance(value, int | float | tuple | np.generic):
            sources[f"{name}:{key}"] = repr(value)


@functools.cache
def _module_digest(module: str) -> str:
    return hashlib.sha256(Path(inspect.getfile(sys.modules[module])).read_bytes()).hexdigest()
