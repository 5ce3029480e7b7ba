"""Fits every error and log line to the command or function that the user called.

Messages are written once, as `cause; cure, or other cure`, with options as `--flags`. On the way
out, a cure that names an option which the caller does not have is dropped, in Python the flags
become argument names, and control codes from a file become visible text.
"""

import functools
import inspect
import logging
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain, islice
from typing import NamedTuple, ParamSpec, TypeVar

from streamtag.core.errors import RowError, StreamtagError, without_secrets

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# With the marks that turn the direction of a line, and what cannot be encoded.
_CONTROL = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_QUOTED = re.compile(r"""(?<!\w)('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)""")
_FLAG = r"((?<![^\s(`])--[a-z][a-z0-9-]*|(?<=[a-z] )-[om])(?![\w/=-]|\.\w)"
# A flag's value is a list with commas, a number or a placeholder such as FILE; for a few, a word.
_TAKES_A_WORD = "kind on-error smoothing decoder unknown format scheme features encoding init"
_NO_VALUE = "and or is has takes keeps does must needs names with without to if too out again"
_AFTER_SUCH_A_FLAG = "|".join(f"(?<=--{name})" for name in _TAKES_A_WORD.split())
_WORD = rf"(?:{_AFTER_SUCH_A_FLAG}) (?!(?:{_NO_VALUE.replace(' ', '|')})\b)([a-z][\w-]*)"
_OPTION = re.compile(rf"{_FLAG}(?: ([\w-]+(?:,[\w-]+)+)| (\d+|[A-Z]+/?)(?![\w=])|{_WORD})?")
_SHORT = {"-o": "output", "-m": "model"}
_HIDDEN, _MISSING = "\0", "\1"  # stand-ins, which no text holds once it is `printable`
_IN_A_LIST = re.compile(
    rf"{_MISSING}(?:,| and| or) (?=--|{_MISSING})|(?:,|(?<!,) and|(?<!,) or) {_MISSING}(?=,|$)"
)
_BETWEEN_CURES = re.compile(rf", or | or (?=--|{_MISSING})")


def printable(text: str) -> str:
    """With each control code spelled out, as `\\x1b`."""
    return _CONTROL.sub(lambda code: ascii(code[0])[1:-1], text)


class Caller(NamedTuple):
    options: Collection[str]  # a command's flags, or a function's argument names
    is_command: bool

    def reworded(self, message: str) -> str:
        quotations: list[str] = []

        def hide(quotation: re.Match) -> str:  # it is the user's own text
            quotations.append(quotation[0])
            return f"{_HIDDEN}{len(quotations) - 1}{_HIDDEN}"

        cause, *cures = _QUOTED.sub(hide, printable(message)).split("; ")
        text = "; ".join([cause, *filter(None, map(self._possible, cures))])
        text = _OPTION.sub(self._spelled, text)
        return re.sub(rf"{_HIDDEN}(\d+){_HIDDEN}", lambda found: quotations[int(found[1])], text)

    def _name(self, flag: str) -> str | None:
        """The caller's own name for an option, if it has it."""
        name = _SHORT.get(flag) or flag[2:].removeprefix("no-").replace("-", "_")
        names = [flag] if self.is_command else [name, f"{name}s"]
        return next((name for name in names if name in self.options), None)

    def _possible(self, cure: str) -> str:
        """Without the options that the caller lacks, and the alternatives that rest on them."""
        if cure.startswith("train "):  # advice for another command
            return cure
        cure = _OPTION.sub(lambda option: option[0] if self._name(option[1]) else _MISSING, cure)
        if _MISSING not in cure:
            return cure
        while _IN_A_LIST.search(cure):
            cure = _IN_A_LIST.sub("", cure)
        kept = ", or ".join(part for part in _BETWEEN_CURES.split(cure) if _MISSING not in part)
        return f"{cure.split()[0]} {kept}" if kept[:2] == "--" != cure[:2] else kept

    def _spelled(self, option: re.Match) -> str:
        flag, listing, number_or_placeholder, word = option.groups()
        name = self._name(flag)
        if name is None:
            return _SHORT.get(flag, flag[2:].replace("-", " ")) + option[0][len(flag) :]
        if self.is_command:
            return option[0]
        if word or listing:
            return f'`{name}="{word or listing}"`'
        if flag.startswith("--no-"):
            return f"`{name}=False`"
        is_number = (number_or_placeholder or "").isdigit()
        return f"`{name}={number_or_placeholder}`" if is_number else f"`{name}`"


_command: Caller | None = None  # for the whole process
_function: ContextVar[Caller | None] = ContextVar("function", default=None)
_under_way: list[Caller] = []  # a function's worker threads do not see its context


def speak_as_command(flags: Collection[str]) -> None:
    global _command
    _command = Caller(flags, is_command=True)


def own_wording(
    *more_names: str,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """For a public function. `more_names` are those that it takes as `**options`."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        caller = Caller({*inspect.signature(function).parameters, *more_names}, is_command=False)

        @functools.wraps(function)
        def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
            with _speaking_as(caller):
                return function(*arguments, **options)

        return call

    return decorate


def in_own_wording(items: Iterable[Result]) -> Iterator[Result]:
    """For a stream that a public function returns, and that is read after it has returned."""
    caller, remaining = _function.get(), iter(items)

    def following() -> list[Result]:
        with _speaking_as(caller):
            return list(islice(remaining, 1))

    return chain.from_iterable(iter(following, []))


@contextmanager
def _speaking_as(caller: Caller | None) -> Iterator[None]:
    if caller is None or _command or _function.get():  # the outermost is the one that was called
        yield
        return
    outer = _function.set(caller)
    _under_way.append(caller)
    try:
        yield
    except StreamtagError as error:
        if isinstance(error, RowError):
            error.reason = caller.reworded(error.reason)
        else:
            error.args = (caller.reworded(str(error)),)
        raise
    finally:
        _under_way.remove(caller)
        _function.reset(outer)


def _reword(record: logging.LogRecord) -> bool:
    caller = _command or _function.get() or next(iter(_under_way[-1:]), None)
    label = "warning: " if _command and record.levelno == logging.WARNING else ""
    message = label + without_secrets(record.getMessage())
    record.msg, record.args = caller.reworded(message) if caller else printable(message), ()
    return True


logging.getLogger("streamtag").addFilter(_reword)
