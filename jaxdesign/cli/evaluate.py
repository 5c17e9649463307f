"""`jaxdesign evaluate`: the score of a table of runs."""

from __future__ import annotations

import argparse
from typing import Any

import jaxdesign as jd
from jaxdesign.cli import common
from jaxdesign.cli.request import add_problem_arguments, read_request
from jaxdesign.cli.status import NOT_PROVED, SUCCESS, tell

_EXAMPLES = """
jaxdesign evaluate oven.toml runs.csv
jaxdesign evaluate oven.toml runs.xlsx --plot variance.png
jaxdesign evaluate moon.toml runs.csv --set r=0.3 --json
"""
_ATTRIBUTES = (
    "criterion",
    "value",
    "upper_bound",
    "efficiency_bound",
    "max_variance",
    "mean_variance",
    "integration_error",
    "inestimable",
    "outside",
    "weight_column",
)


def register(subparsers: Any) -> None:
    about = "score a design made anywhere: its efficiency and its prediction variance"
    parser = common.add_command(subparsers, "evaluate", run, about, _EXAMPLES)
    add_problem_arguments(parser)
    parser.add_argument("runs", metavar="RUNS.csv", help="a CSV, TSV or xlsx table, a run a row")
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")
    parser.add_argument(
        "--plot",
        metavar="FILE",
        help="draw the variance by fraction of the space (.png, .svg, .pdf)",
    )


def run(arguments: argparse.Namespace) -> int:
    inputs = (arguments.problem, arguments.runs)
    common.check_output("--plot", arguments.plot, common.PLOT_SUFFIXES, inputs)
    request = read_request(arguments)
    score = request.problem.evaluate(
        arguments.runs, parameters=request.parameters, **request.options
    )
    try:
        if arguments.json:
            common.print_json({name: getattr(score, name) for name in _ATTRIBUTES})
        else:
            print(score)
    finally:
        drawn = arguments.plot is None or _draw(score, arguments.plot)
    return SUCCESS if drawn and score.efficiency_bound > 0 else NOT_PROVED


def _draw(score: jd.Score, path: str) -> bool:
    """Write the picture, or say why the design has none."""
    from jaxdesign.plot import new_figure, save_figure
    from jaxdesign.plot.fraction import SIZE

    figure = new_figure(SIZE)
    try:
        score.plot(figure.add_subplot())
    except jd.InputError as error:
        tell(f"warning: {path} is not written. {error}")
        return False
    save_figure(figure, path)
    return True
