"""A progress bar with rate and time left, on standard error, and only on a terminal."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# The command line turns bars on; the library is silent.
bars_enabled: ContextVar[bool] = ContextVar("bars_enabled", default=False)
_BAR_WIDTH = 20
_SECONDS_BETWEEN_DRAWS = 0.1


class Progress:
    def __init__(self, title: str, visible: bool) -> None:
        self._title = title
        self._visible = visible
        self._tokens = 0
        self._started = time.monotonic()
        self._drawn = -_SECONDS_BETWEEN_DRAWS

    def advance(self, tokens: int, fraction: float | None = None, note: str = "") -> None:
        """Count `tokens` more; `fraction` is the share of the whole job now done, if known."""
        self._tokens += tokens
        elapsed = max(time.monotonic() - self._started, 1e-6)
        if not self._visible or elapsed - self._drawn < _SECONDS_BETWEEN_DRAWS:
            return
        self._drawn = elapsed
        parts = [self._title, f"{self._tokens / elapsed:,.0f} tokens/s", note]
        if fraction:
            fraction = min(fraction, 1.0)
            minutes, seconds = divmod(round(elapsed * (1 - fraction) / fraction), 60)
            bar = ("━" * round(fraction * _BAR_WIDTH)).ljust(_BAR_WIDTH, "·")
            parts[1:2] = [f"{bar} {fraction:4.0%}", parts[1], f"{minutes}:{seconds:02} left"]
        # The cursor goes back, so that a message overwrites the bar; wrapping is off meanwhile.
        print(f"\x1b[?7l\x1b[K{'  '.join(parts)}\x1b[?7h", end="\r", file=sys.stderr, flush=True)


@contextmanager
def progress(title: str) -> Iterator[Progress]:
    visible = bars_enabled.get() and sys.stderr.isatty()
    try:
        yield Progress(title, visible)
    finally:
        if visible:
            print("\x1b[K", end="", file=sys.stderr, flush=True)
