"""What the commands share: their parsers, checks of output paths, and JSON."""

from __future__ import annotations

import argparse
import json
import math
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import jaxdesign as jd
from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.tables.labels import labelled_rows
from jaxdesign.tables.text import as_path

PLOT_SUFFIXES = (".png", ".svg", ".pdf")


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
    check_not_input(option, path, inputs)


def check_not_input(option: str, path: str | None, inputs: Iterable[str | None]) -> None:
    """Refuse to write over a file that the command reads."""
    if path and any(source and _same_file(as_path(path), as_path(source)) for source in inputs):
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


def settings_data(space: jd.Space, **arrays: np.ndarray) -> dict[str, Any]:
    """The variables, any categories, and arrays of settings with labels in place of indices."""
    labels = {space.variables.index(name): own for name, own in space.categories.items()}
    categories = {"categories": space.categories} if labels else {}
    rows = {key: labelled_rows(array, labels) for key, array in arrays.items()}
    return {"variables": space.variables, **categories, **rows}
