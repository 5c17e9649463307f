"""How a command ends: its exit status, and its lines on standard error."""

import sys
from contextlib import suppress

SUCCESS, NOT_PROVED, BAD_INPUT = 0, 1, 2
# What a shell reports for a process that SIGINT or SIGPIPE has ended.
INTERRUPTED, PIPE_CLOSED = 130, 141
UNREADABLE = "Error reading persistent compilation cache"  # how that warning of JAX begins


def tell(message: str) -> None:
    """A line on standard error, which is for all that is not a result."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(message, file=sys.stderr)


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """A damaged compilation is put right without a word."""
    if str(message).startswith(UNREADABLE):
        from jaxdesign.cli.cache import discard

        discard(str(message))
    else:
        tell(f"warning: {message}")
