"""What the commands share: arguments, the loaded problem, checks of output paths, and printing."""

import argparse
import json
import math
import os
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxdesign.criteria.choice import Choice
from jaxdesign.errors import DesignError, InputError
from jaxdesign.files.problem_file import read_problem_file
from jaxdesign.messages import quote
from jaxdesign.options import Options
from jaxdesign.spec.names import Scope
from jaxdesign.spec.parse import parse_constant
from jaxdesign.spec.statement import Statement
from jaxdesign.tables.text import as_path

SUCCESS, NOT_PROVED, BAD_INPUT = 0, 1, 2
PLOT_SUFFIXES = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class Loaded:
    """A problem file, with the command line's `--set` applied."""

    statement: Statement
    choice: Choice
    parameters: dict[str, float]  # the value of every parameter
    options: Options
    steps: dict[str, float]


def add_command(
    subparsers: Any, name: str, run: Callable[[argparse.Namespace], int], about: str, examples: str
) -> argparse.ArgumentParser:
    """The parser of a new command. `examples` holds one command line on each line."""
    parser = subparsers.add_parser(
        name,
        help=about,
        description=f"{about[0].upper()}{about[1:]}.",
        epilog="examples:\n" + "\n".join(f"  {line}" for line in examples.strip().splitlines()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # Or each new option would break the scripts that shorten an old one.
    )
    parser.set_defaults(run=run)
    return parser


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    """The problem file and `--set`, which `load_problem` reads."""
    parser.add_argument("problem", metavar="PROBLEM.toml", help="the space, model and criterion")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="give a parameter another value; may be repeated",
    )


def load_problem(arguments: argparse.Namespace) -> Loaded:
    """Read and check the problem that the arguments name."""
    file = read_problem_file(arguments.problem)
    try:
        statement = Statement.build(file.space, file.model, file.moments)
        choice, options = Choice.read(file.criterion, statement), Options.read(file.solver)
    except DesignError as error:
        raise type(error)(f"{arguments.problem}: {error}") from None
    parameters = statement.parameter_values(dict(map(_read_setting, arguments.set)))
    return Loaded(statement, choice, parameters, options, file.steps)


def read_number(text: str, what: str) -> float:
    """A number, or a constant such as sqrt(2)/4. `what` names it in the refusal."""
    try:
        return float(parse_constant(text, Scope(()), what).constant({}))
    except DesignError:
        raise InputError(
            f"{what} must be a finite number such as 0.3 or sqrt(2)/4, not {quote(text)}."
        ) from None


def _read_setting(setting: str) -> tuple[str, float]:
    name, sign, value = map(str.strip, setting.partition("="))
    if not (name and sign):
        raise InputError(f"--set takes NAME=VALUE, as in --set r=0.3, not {quote(setting)}.")
    return name, read_number(value, f"The value of {name} in --set")


def check_output(
    option: str, path: str | None, suffixes: Collection[str], inputs: Iterable[str | None]
) -> None:
    """Refuse, before the work is done, a file that cannot be written or is one of the inputs."""
    if path is None:
        return
    target = Path(os.path.realpath(as_path(path)))
    if os.path.isdir(target):
        raise InputError(f"{option} {quote(path)} is a folder. Give the name of a file.")
    if suffix(path) not in suffixes:
        raise InputError(f"{option} {quote(path)} must end in {' or '.join(suffixes)}.")
    if not os.path.isdir(target.parent):
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if not os.access(target if os.path.exists(target) else target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: permission is denied. Choose another place.")
    if any(source is not None and _same_file(target, as_path(source)) for source in inputs):
        raise InputError(f"{option} {path} would overwrite an input. Choose another name.")


def suffix(path: str) -> str:
    """The ending that decides a file's format, such as ".csv"."""
    return Path(path).suffix.lower()


def _same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return False


def print_json(data: Mapping[str, Any]) -> None:
    print(json_text(data))


def json_text(data: Mapping[str, Any]) -> str:
    """One object of strict JSON in ASCII. Arrays become lists; inf and NaN become null."""
    return json.dumps(_plain(data), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def tell(message: str) -> None:
    """A line on standard error, which is for all that is not a result."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(message, file=sys.stderr)
