"""`jaxdesign solve --runs N`: a run sheet."""

import argparse
from typing import Any

from jaxdesign.cli import common
from jaxdesign.files.atomic import write_whole
from jaxdesign.results.sheet import RunSheet
from jaxdesign.runs import solve_exact


def run(arguments: argparse.Namespace, loaded: common.Loaded) -> int:
    problem = (loaded.statement, loaded.choice, loaded.parameters)
    sheet = RunSheet.of(
        solve_exact(*problem, arguments.runs, arguments.existing, loaded.steps, loaded.options)
    )
    # The files are written even if the reader of the output has gone, and the other way round.
    try:
        if arguments.json:
            common.print_json(_attributes(sheet))
        else:
            print(sheet)
    finally:
        _write_files(sheet, arguments)
    return common.SUCCESS if sheet.efficiency_bound > 0 else common.NOT_PROVED


def _attributes(sheet: RunSheet) -> dict[str, Any]:
    names = (
        "variables",
        "runs",
        "existing",
        "criterion",
        "value",
        "upper_bound",
        "efficiency_bound",
    )
    return {name: getattr(sheet, name) for name in names}


def _write_files(sheet: RunSheet, arguments: argparse.Namespace) -> None:
    if arguments.output is not None:
        if common.suffix(arguments.output) == ".json":
            write_whole(arguments.output, common.json_text(_attributes(sheet)) + "\n")
        else:
            sheet.to_csv(arguments.output)
    if arguments.plot is not None:
        from jaxdesign.plot import new_figure, save_figure

        figure = new_figure()
        sheet.plot(figure.add_subplot())
        save_figure(figure, arguments.plot)
