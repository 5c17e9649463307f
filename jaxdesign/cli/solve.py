"""`jaxdesign solve`: the optimal design of a problem file, or a run sheet."""

from __future__ import annotations

import argparse
import warnings
from dataclasses import asdict
from typing import Any

import jaxdesign as jd
from jaxdesign.cli import common, sheet
from jaxdesign.cli.request import add_problem_arguments, read_request
from jaxdesign.cli.sheet_options import PLANNING, add_flags, refuse_flags
from jaxdesign.cli.status import NOT_PROVED, SUCCESS, show_warning

_EXAMPLES = """
jaxdesign solve moon.toml
jaxdesign solve moon.toml --set r=0.3 -o moon.json --plot moon.png
jaxdesign solve oven.toml --runs 16 -o sheet.csv
jaxdesign solve oven.toml --runs 6 --existing sheet.csv
jaxdesign solve oven.toml --runs 18 --blocks 6 --hard T
"""


def register(subparsers: Any) -> None:
    about = "find the optimal design, with a proved bound on its efficiency"
    parser = common.add_command(subparsers, "solve", run, about, _EXAMPLES)
    add_problem_arguments(parser)
    parser.add_argument("--runs", type=int, metavar="N", help="make a sheet of exactly N new runs")
    parser.add_argument("--existing", metavar="RUNS.csv", help="runs already made; needs --runs")
    add_flags(parser, PLANNING)
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="write the table (.csv), or the design with its proof (.json)",
    )
    parser.add_argument("--plot", metavar="FILE", help="draw the design (.png, .svg or .pdf)")


def run(arguments: argparse.Namespace) -> int:
    _check(arguments)
    request = read_request(arguments)
    if arguments.runs is not None:
        return sheet.run(arguments, request)
    with warnings.catch_warnings(record=True) as advice:  # It reads best below the table.
        design = request.problem.solve(request.parameters, **request.options)
    # The files are written even if the reader of the output has gone, and the other way round.
    try:
        if arguments.json:
            common.print_json(_attributes(design, request.problem.space))
        else:
            print(design)
    finally:
        _write_files(design, arguments)
    for warning in advice:
        show_warning(warning.message)
    return SUCCESS if design.status == "optimal" else NOT_PROVED


def _check(arguments: argparse.Namespace) -> None:
    if arguments.runs is None:
        refuse_flags(arguments, ("existing", *PLANNING), "--runs N, the number of runs to add")
    inputs = (arguments.problem, arguments.existing)
    common.check_output("-o", arguments.output, (".json", ".csv"), inputs)
    common.check_output("--plot", arguments.plot, common.PLOT_SUFFIXES, inputs)


def _attributes(design: jd.Design, space: jd.Space) -> dict[str, Any]:
    return {
        **common.settings_data(space, points=design.points),
        "weights": design.weights,
        "value": design.value,
        "upper_bound": design.upper_bound,
        "efficiency_bound": design.efficiency_bound,
        "status": design.status,
        "regressors": design.terms,
        "information_matrix": design.information_matrix,
        "report": asdict(design.report),
    }


def _write_files(design: jd.Design, arguments: argparse.Namespace) -> None:
    if arguments.output is not None:
        write = design.save if common.suffix(arguments.output) == ".json" else design.to_csv
        write(arguments.output)
    if arguments.plot is not None:
        from jaxdesign.plot import save_design

        save_design(design, arguments.plot)
