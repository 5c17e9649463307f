"""The flags that override a problem file's [sheet] table."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Mapping
from typing import Any

from jaxdesign.errors import InputError
from jaxdesign.messages import quote

PLANNING = ("replicates", "blocks", "hard", "variance_ratio")
TESTING = ("effect", "alpha")

_FLAGS: dict[str, dict[str, Any]] = {
    "replicates": {
        "action": argparse.BooleanOptionalAction,
        "help": "whether a setting may be repeated; by default it may",
    },
    "blocks": {"metavar": "COUNT|SIZES", "help": "the number of blocks, or sizes such as 4,4,6"},
    "hard": {
        "action": "append",
        "metavar": "NAMES",
        "help": "variables that are constant within a block, such as T,p",
    },
    "variance_ratio": {
        "type": float,
        "metavar": "RATIO",
        "help": "the variance between blocks over that within them; by default 1",
    },
    "effect": {
        "type": float,
        "metavar": "SIGMAS",
        "help": "the coded coefficient to detect, in standard deviations; by default 1",
    },
    "alpha": {"type": float, "metavar": "LEVEL", "help": "the level of the tests; by default 0.05"},
}


def add_flags(parser: argparse.ArgumentParser, names: Iterable[str]) -> None:
    for name in names:
        parser.add_argument(_flag(name), **_FLAGS[name])


def refuse_flags(arguments: argparse.Namespace, names: Iterable[str], needed: str) -> None:
    """Refuse those of the flags that are given, since they would be ignored without another."""
    for name in names:
        if getattr(arguments, name) is not None:
            raise InputError(f"{_flag(name)} needs {needed}.")


def chosen(
    arguments: argparse.Namespace, table: Mapping[str, Any], names: Iterable[str]
) -> dict[str, Any]:
    """Keyword arguments, from the flags and else from the file."""
    found = {name: table[name] for name in names if name in table}
    found |= {name: flag for name in names if (flag := getattr(arguments, name)) is not None}
    if "hard" in found and arguments.hard is not None:
        found["hard"] = ",".join(arguments.hard)
    if "blocks" in found and arguments.blocks is not None:
        sizes = whole_numbers(arguments.blocks, ",", "--blocks", "3 or 4,4,6")
        found["blocks"] = sizes if len(sizes) > 1 else sizes[0]
    return found


def whole_numbers(text: str, separator: str, flag: str, example: str) -> list[int]:
    try:
        return [int(part) for part in text.split(separator)]
    except ValueError:
        raise InputError(
            f"{flag} takes whole numbers, as in {example}, not {quote(text)}."
        ) from None


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
