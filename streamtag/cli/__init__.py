"""The command line, which parses options, calls the library and prints the results.

Command modules import the library inside their functions, so that `--help` stays quick.
"""

import atexit
import gc
import importlib
import logging
import os
import signal
import sys
from typing import Annotated

import typer

from streamtag.cli.allocators import reuse_freed_memory
from streamtag.cli.help_layout import GroupedHelpCommand
from streamtag.core.errors import StreamtagError, UsageError
from streamtag.core.messages import Phrase
from streamtag.core.progress import bars_enabled, can_draw_bar
from streamtag.core.version import VERSION

# Each is the function `command` of the module with its name.
COMMANDS = (
    "tag",
    "train",
    "eval",
    "induce",
    "cluster",
    "score",
    "sample",
    "features",
    "convert",
    "inspect",
    "compile",
)
_AFTER_CTRL_C = {
    "tag": "a job that writes a folder (-o NAME/) keeps its shards, and goes on with --resume",
    "induce": "--resume goes on from the last checkpoint",
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"streamtag {VERSION}")
        raise typer.Exit


def _handle_global_options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Tag large corpora with HMMs, MEMMs and CRFs."""


def build_application(names: tuple[str, ...] = COMMANDS) -> typer.Typer:
    """Build the Typer application with these commands. Importing fewer makes start-up quicker."""
    app = typer.Typer(
        callback=_handle_global_options,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in names:
        app.command(name, cls=GroupedHelpCommand)(
            importlib.import_module(f"streamtag.cli.{name}").command
        )
    return app


def main() -> None:
    """Run the command that the process was started with, and exit with its status."""
    # Imports create a few hundred thousand lasting objects, so collecting garbage then is wasted.
    gc.set_threshold(200_000)
    # --threads is the only source of threads; an idle BLAS pool would spin beside them.
    for pool in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(pool, "1")
    reuse_freed_memory()
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that clean-up runs
    bars_enabled.set(True)
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("\x1b[K" * can_draw_bar() + "streamtag: %(message)s"))
    log = logging.getLogger("streamtag")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False

    named = tuple(name for name in sys.argv[1:2] if name in COMMANDS)
    status = 1
    try:
        build_application(named or COMMANDS)(prog_name="streamtag")
    except SystemExit as ending:
        status = ending.code if isinstance(ending.code, int) else int(ending.code is not None)
    except KeyboardInterrupt:
        status = 130
    except StreamtagError as error:
        log.error(Phrase("error: ", error.message))
        status = 2 if isinstance(error, UsageError) else 1
    except MemoryError:
        log.error("error: out of memory; allow more, or use fewer threads or shorter rows")
    except OSError as error:
        log.error("error: %s", error)
    if status == 130 and named and named[0] in _AFTER_CTRL_C:
        log.info("interrupted; %s", _AFTER_CTRL_C[named[0]])
    _exit_now(status)


def _exit_now(status: int) -> None:
    """Exit without tearing down Numba and Arrow, which would take a tenth of a small job's time."""
    try:
        atexit._run_exitfuncs()
        sys.stdout.flush()
    except OSError:
        status = status or 1
    os._exit(status)
