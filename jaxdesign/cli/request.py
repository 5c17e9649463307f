"""The problem that a command is given: its file, and the flags that override the file."""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from typing import Any

import jaxdesign as jd
from jaxdesign.cli.common import check_not_input
from jaxdesign.files.problem_file import read_constant, read_problem_file
from jaxdesign.messages import check_keys, quote


@dataclass(frozen=True)
class Request:
    """A problem, and the arguments for its methods."""

    problem: jd.Problem
    parameters: dict[str, float]  # those of `--set`
    options: dict[str, Any]
    steps: dict[str, float]
    sheet: dict[str, Any]  # the file's [sheet]


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    """The arguments that `read_request` reads."""
    parser.add_argument("problem", metavar="PROBLEM.toml", help="the space, model and criterion")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="give a parameter another value; may be repeated",
    )
    parser.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="then return the best result so far"
    )
    parser.add_argument(
        "--memory-limit",
        type=float,
        metavar="BYTES",
        help="such as 4e9; by default two thirds of the memory of the machine or the device",
    )
    parser.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show progress on standard error; by default only on a terminal",
    )


def read_request(arguments: argparse.Namespace) -> Request:
    """Read and check the problem, and get ready to solve it. Only this loads JAX."""
    file = read_problem_file(arguments.problem)
    if file.candidates is not None:
        check_not_input("-o", getattr(arguments, "output", None), [str(file.candidates)])
    parameters = dict(map(_read_setting, arguments.set))
    check_keys(parameters, file.space.parameters, "parameter")
    flags = {name: getattr(arguments, name) for name in ("time_limit", "memory_limit", "progress")}
    options = file.solver | {name: value for name, value in flags.items() if value is not None}

    from jaxdesign.cli.cache import use_compilation_cache

    use_compilation_cache()
    problem = jd.Problem(file.space, file.model, file.criterion, moments=file.moments)
    return Request(problem, parameters, options, file.steps, file.sheet)


def _read_setting(setting: str) -> tuple[str, float]:
    name, sign, value = map(str.strip, setting.partition("="))
    if not (name and sign):
        raise jd.InputError(f"--set takes NAME=VALUE, as in --set r=0.3, not {quote(setting)}.")
    return name, read_constant(value, f"The value of {name} in --set")
