"""`jaxdesign evaluate`: the score of a table of runs."""

from __future__ import annotations

import argparse
from typing import Any

import jaxdesign as jd
from jaxdesign.cli import common
from jaxdesign.cli.request import add_problem_arguments, read_request
from jaxdesign.cli.sheet_options import TESTING, add_flags, chosen, refuse_flags
from jaxdesign.cli.status import NOT_PROVED, SUCCESS, tell

_EXAMPLES = """
jaxdesign evaluate oven.toml runs.csv
jaxdesign evaluate oven.toml runs.xlsx --plot variance.png
jaxdesign evaluate moon.toml runs.csv --set r=0.3 --json
jaxdesign evaluate oven.toml runs.csv --block-column day --summary --effect 1.5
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
    "missed",
    "blocks",
)
_SUMMARY = (
    "efficiencies",
    "terms",
    "standard_errors",
    "power",
    "correlations",
    "degrees_of_freedom",
)
_BLOCKING = ("hard", "variance_ratio")


def register(subparsers: Any) -> None:
    about = "score a design made anywhere: its efficiency and its prediction variance"
    parser = common.add_command(subparsers, "evaluate", run, about, _EXAMPLES)
    add_problem_arguments(parser)
    parser.add_argument("runs", metavar="RUNS.csv", help="a CSV, TSV or xlsx table, a run a row")
    parser.add_argument("--block-column", metavar="HEADER", help="the column of the runs' blocks")
    add_flags(parser, _BLOCKING)
    parser.add_argument(
        "--summary",
        action="store_true",
        help="add D, A, I and G efficiency, standard errors, power and degrees of freedom",
    )
    add_flags(parser, TESTING)
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")
    parser.add_argument(
        "--plot",
        metavar="FILE",
        help="draw the variance by fraction of the space (.png, .svg, .pdf)",
    )


def run(arguments: argparse.Namespace) -> int:
    inputs = (arguments.problem, arguments.runs)
    common.check_output("--plot", arguments.plot, common.PLOT_SUFFIXES, inputs)
    if not arguments.summary:
        refuse_flags(arguments, TESTING, "--summary")
    request = read_request(arguments)
    blocking = chosen(arguments, request.sheet, _BLOCKING)
    if "blocks" in request.sheet:
        blocking.setdefault("variance_ratio", 1.0)
    score = request.problem.evaluate(
        arguments.runs,
        blocks=arguments.block_column,
        parameters=request.parameters,
        **blocking,
        **request.options,
    )
    if score.blocks is None and "blocks" in request.sheet:
        tell(
            "warning: The problem has blocks, but the runs are scored without. See --block-column."
        )
    test = chosen(arguments, request.sheet, TESTING)
    summary = score.summary(**test) if arguments.summary else None
    try:
        if arguments.json:
            data = {name: getattr(score, name) for name in _ATTRIBUTES}
            if summary:
                data["summary"] = {name: getattr(summary, name) for name in _SUMMARY}
            common.print_json(data)
        else:
            print(*filter(None, (score, summary)), sep="\n\n")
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
