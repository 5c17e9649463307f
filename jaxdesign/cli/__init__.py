"""The `jaxdesign` command.

Each command is a module whose `register(subparsers)` adds its parser through
`common.add_command`, with a function that takes the arguments and returns the exit status.
"""

from jaxdesign.cli.entry import main, program

__all__ = ["main", "program"]
