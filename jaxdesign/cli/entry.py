"""From the arguments to an exit status, with plain messages in place of tracebacks.

This module imports only the standard library, so that Ctrl-C is in hand before anything slow.
"""

import argparse
import errno
import io
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from types import FrameType
from typing import Any, NoReturn

from jaxdesign.cli.status import (
    BAD_INPUT,
    INTERRUPTED,
    NOT_PROVED,
    PIPE_CLOSED,
    SUCCESS,
    show_warning,
    tell,
)
from jaxdesign.errors import DesignError, RecoveryError, UncertifiedWarning

_EPILOG = """\
examples:
  jaxdesign solve moon.toml -o moon.json --plot moon.png
  jaxdesign verify moon.json
  jaxdesign solve oven.toml --runs 16 -o sheet.csv
  jaxdesign evaluate oven.toml sheet.csv
  jaxdesign solve --help

exit status: 0 for success, 1 for an uncertified result or a failed check, 2 for bad input
"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, by default that of `sys.argv`, and return its exit status."""
    _escape_what_cannot_be_shown()
    try:
        status = _run(argv)
        print(end="", flush=True)  # A closed pipe shows here, and not while Python shuts down.
    except DesignError as error:
        tell(f"error: {error}")
        return NOT_PROVED if isinstance(error, RecoveryError) else BAD_INPUT
    except MemoryError:
        tell("error: Out of memory. Use a lower degree or fewer variables.")
        return BAD_INPUT
    except KeyboardInterrupt:
        tell("interrupted")
        return INTERRUPTED
    except OSError as error:
        _discard_output()
        if _is_closed_pipe(error):
            return PIPE_CLOSED
        tell(f"error: {error}")
        return BAD_INPUT
    return status


def program() -> NoReturn:
    """`main` as a whole process."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    status = main()
    if status == INTERRUPTED:
        _leave_at_once()
    sys.exit(status)


def _interrupt(_: int, frame: FrameType | None) -> None:
    """Within an import, an extension module would turn KeyboardInterrupt into another error."""
    files = (caller.f_code.co_filename for caller, _ in traceback.walk_stack(frame))
    if "<frozen importlib._bootstrap>" not in files:
        raise KeyboardInterrupt
    tell("interrupted")
    _leave_at_once()


def _leave_at_once() -> NoReturn:
    """XLA may still be compiling or computing, and would crash in Python's orderly shutdown."""
    sys.stderr.flush()
    os._exit(INTERRUPTED)


def _is_closed_pipe(error: OSError) -> bool:
    """Windows reports a write to one as an invalid argument."""
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL
    return on_windows or isinstance(error, BrokenPipeError)


def _run(argv: Sequence[str] | None) -> int:
    try:
        arguments = _parser().parse_args(argv)
    except SystemExit as stop:
        return BAD_INPUT if stop.code else SUCCESS
    with warnings.catch_warnings():
        warnings.simplefilter("always", UncertifiedWarning)
        warnings.showwarning = show_warning
        return arguments.run(arguments)


def _parser() -> argparse.ArgumentParser:
    from jaxdesign.cli import evaluate, solve, sweep, verify

    parser = argparse.ArgumentParser(
        prog="jaxdesign",
        description="Certified optimal experimental designs for polynomial models.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in (solve, sweep, evaluate, verify):
        command.register(subparsers)
    return parser


class _Version(argparse.Action):
    """Looks the version up only when asked, since that searches the installed packages."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"jaxdesign {version('jaxdesign')}")
        parser.exit()


def _escape_what_cannot_be_shown() -> None:
    """Names such as θ must not crash a terminal whose encoding lacks them."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _discard_output() -> None:
    """Python flushes standard output as it exits, which would fail a second time."""
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
