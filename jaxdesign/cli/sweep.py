"""`jaxdesign sweep`: the optimal designs of a problem file over a range of a parameter.

With --runs it goes through numbers of runs instead.
"""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np

import jaxdesign as jd
from jaxdesign.cli import common, run_sweep
from jaxdesign.cli.request import add_problem_arguments, read_request
from jaxdesign.cli.sheet_options import PLANNING, TESTING, add_flags, refuse_flags
from jaxdesign.cli.status import NOT_PROVED, SUCCESS
from jaxdesign.files.csv_out import write_csv
from jaxdesign.files.problem_file import read_constant
from jaxdesign.messages import quote
from jaxdesign.tables.tabulate import format_table

_MOST_MEMBERS = 1_000_000
_MEASURES = ("value", "upper_bound", "efficiency_bound")

_EXAMPLES = """
jaxdesign sweep moon.toml --over r=0.1:0.5:50
jaxdesign sweep moon.toml --over r=0.1:0.5:50 -o sweep.csv --plot sweep.png
jaxdesign sweep oven.toml --runs 8:24:4 --effect 1.5 --plot runs.png
"""


def register(subparsers: Any) -> None:
    about = "find the optimal design for many values of a parameter, or many numbers of runs"
    parser = common.add_command(subparsers, "sweep", run, about, _EXAMPLES)
    add_problem_arguments(parser)
    kind = parser.add_mutually_exclusive_group(required=True)
    kind.add_argument(
        "--over",
        action="append",
        metavar="NAME=FIRST:LAST:COUNT",
        help="the parameter, and its evenly spaced values with both ends",
    )
    kind.add_argument(
        "--runs",
        metavar="FIRST:LAST[:STEP]",
        help="numbers of runs, or a list such as 8,12,16: show efficiency, variance and power",
    )
    parser.add_argument("--existing", metavar="RUNS.csv", help="runs already made; needs --runs")
    add_flags(parser, PLANNING + TESTING)
    parser.add_argument("-o", "--output", metavar="FILE.csv", help="write a row for each value")
    parser.add_argument("--plot", metavar="FILE", help="draw the results (.png, .svg or .pdf)")


def run(arguments: argparse.Namespace) -> int:
    inputs = (arguments.problem, arguments.existing)
    common.check_output("-o", arguments.output, (".csv",), inputs)
    common.check_output("--plot", arguments.plot, common.PLOT_SUFFIXES, inputs)
    if arguments.runs is not None:
        return run_sweep.run(arguments)
    refuse_flags(arguments, ("existing", *PLANNING, *TESTING), "--runs in place of --over")
    if len(arguments.over) > 1:
        raise jd.InputError("Give --over once. For a grid of several parameters, use solve_batch.")
    name, values = _read_range(arguments.over[0])
    request = read_request(arguments)
    designs = request.problem.solve_batch({**request.parameters, name: values}, **request.options)
    # The files are written even if the reader of the output has gone.
    try:
        print(_text(name, values, designs))
    finally:
        _write_files(name, values, designs, arguments)
    proved = all(design.status == "optimal" for design in designs)
    return SUCCESS if proved else NOT_PROVED


def _read_range(text: str) -> tuple[str, np.ndarray]:
    name, _, rest = map(str.strip, text.partition("="))
    if not name or len(fields := rest.split(":")) != 3:
        raise jd.InputError(
            f"--over takes NAME=FIRST:LAST:COUNT, as in --over r=0.1:0.5:50, not {quote(text)}."
        )
    first, last, count = (read_constant(field, "Each part of --over") for field in fields)
    if not (count.is_integer() and 1 <= count <= _MOST_MEMBERS):
        raise jd.InputError(
            f"The count in --over must be a whole number from 1 to {_MOST_MEMBERS:,}, "
            f"not {quote(fields[2])}."
        )
    return name, np.linspace(first, last, int(count))


def _text(name: str, values: np.ndarray, designs: list[jd.Design]) -> str:
    """A line for each member. One that failed has its error instead."""
    heading, *settings = format_table([name], values[:, None], {}).splitlines()
    lines = [f"{heading}  {'value':>16}  points  status"]
    for setting, design in zip(settings, designs, strict=True):
        found = f"{design.value:16.10g}  {len(design.weights):6}  {design.status}"
        lines.append(f"{setting}  {f'failed: {design.error}' if design.error else found}")
    return "\n".join(lines)


def _write_files(
    name: str, values: np.ndarray, designs: list[jd.Design], arguments: argparse.Namespace
) -> None:
    if arguments.output is not None:
        headers = [*_MEASURES, "points", "status", "error"]
        rows = (_row(value, design) for value, design in zip(values, designs, strict=True))
        write_csv(
            arguments.output, [f"parameter_{name}" if name in headers else name, *headers], rows
        )
    if arguments.plot is not None:
        from jaxdesign.plot.sweep import save_sweep

        save_sweep(name, values, designs, arguments.plot)


def _row(value: float, design: jd.Design) -> list[Any]:
    measures = [None if design.error else getattr(design, name) for name in _MEASURES]
    return [value, *measures, len(design.weights), design.status, design.error]
