"""Progress reports with rate and time left: a bar on a terminal, and log lines elsewhere."""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# The command line turns bars on; the library only logs.
bars_enabled: ContextVar[bool] = ContextVar("bars_enabled", default=False)
_BAR_WIDTH = 20
_SECONDS_BETWEEN_DRAWS = 0.1
SECONDS_TO_FIRST_LINE = 10  # Each later wait is as long as the time so far, up to the maximum.
MAX_SECONDS_BETWEEN_LINES = 60
log = logging.getLogger("streamtag")


class Progress:
    """A thread-safe count of processed tokens, which draws a bar or logs a line at intervals."""

    def __init__(self, title: str, has_bar: bool) -> None:
        self._title, self._has_bar = title, has_bar
        self._tokens = 0
        self._started = time.monotonic()
        self._due: float = 0 if has_bar else SECONDS_TO_FIRST_LINE  # the next report, in seconds
        self._lock = threading.Lock()

    def advance(self, tokens: int, fraction: float | None = None, note: str = "") -> None:
        """Add `tokens` to the count, and report if a report is due.

        `fraction` is the share of the whole job that is now done, if that is known.
        """
        with self._lock:
            self._tokens += tokens
            elapsed = self._measure_elapsed()
            if elapsed < self._due:
                return
            wait = min(elapsed, MAX_SECONDS_BETWEEN_LINES)
            self._due = elapsed + (_SECONDS_BETWEEN_DRAWS if self._has_bar else wait)
        percent = time_left = bar = ""
        if fraction:
            fraction = min(fraction, 1.0)
            percent = f"{fraction:.0%}"
            time_left = f"{_format_duration(elapsed * (1 - fraction) / fraction)} left"
            bar = ("━" * round(fraction * _BAR_WIDTH)).ljust(_BAR_WIDTH, "·") + f" {percent:>4}"
        rate = f"{self._tokens / elapsed:,.0f} tokens/s"
        if self._has_bar:
            line = "  ".join(filter(None, (self._title, bar, rate, time_left, note)))
            # Draw without line wrapping, then return the cursor so that a message overwrites it.
            print(f"\x1b[?7l\x1b[K{line}\x1b[?7h", end="\r", file=sys.stderr, flush=True)
        else:
            parts = percent, f"{self._tokens:,} tokens", rate, time_left, note
            log.info("%s: %s", self._title, ", ".join(filter(None, parts)))

    def finish(self) -> None:
        """Log a closing line, if there is no bar and the job ran long enough to log progress."""
        if not self._has_bar and (elapsed := self._measure_elapsed()) >= SECONDS_TO_FIRST_LINE:
            log.info(
                "%s: done, %s tokens in %s",
                self._title,
                f"{self._tokens:,}",
                _format_duration(elapsed),
            )

    def _measure_elapsed(self) -> float:
        return max(time.monotonic() - self._started, 1e-6)


def can_draw_bar() -> bool:
    """Return whether bars are on, and standard error is a terminal that obeys escape codes."""
    return bars_enabled.get() and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def _format_duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes}:{rest:02}"


@contextmanager
def report_progress(title: str) -> Iterator[Progress]:
    """Yield a `Progress` for the block, and clear its bar from the terminal afterwards."""
    has_bar = can_draw_bar()
    try:
        progress = Progress(title, has_bar)
        yield progress
        progress.finish()
    finally:
        if has_bar:
            print("\x1b[K", end="", file=sys.stderr, flush=True)
