"""From the arguments to an exit status, with plain messages in place of tracebacks."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from jaxdesign.cli import evaluate, solve, sweep, verify
from jaxdesign.cli.cache import use_compilation_cache
from jaxdesign.cli.common import BAD_INPUT, NOT_PROVED, SUCCESS, tell
from jaxdesign.errors import DesignError, RecoveryError, UncertifiedWarning

_COMMANDS = (solve, sweep, evaluate, verify)
# What a shell reports for a process that SIGINT or SIGPIPE has ended.
_INTERRUPTED = 130
_PIPE_CLOSED = 141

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
        return _INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return _PIPE_CLOSED
    except OSError as error:
        tell(f"error: {error}")
        _discard_output()
        return BAD_INPUT
    return status


def program() -> NoReturn:
    """`main` as a whole process."""
    status = main()
    if status == _INTERRUPTED:
        # XLA may still be compiling or computing, and would crash in Python's orderly shutdown.
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)


def _run(argv: Sequence[str] | None) -> int:
    try:
        arguments = _parser().parse_args(argv)
    except SystemExit as stop:
        return BAD_INPUT if stop.code else SUCCESS
    with warnings.catch_warnings():
        warnings.simplefilter("always", UncertifiedWarning)
        warnings.showwarning = _show_warning
        use_compilation_cache()
        return arguments.run(arguments)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxdesign",
        description="Certified optimal experimental designs for polynomial models.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        command.register(subparsers)
    return parser


class _Version(argparse.Action):
    """Looks the version up only when asked, since that searches the installed packages."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"jaxdesign {version('jaxdesign')}")
        parser.exit()


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    tell(f"warning: {message}")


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
