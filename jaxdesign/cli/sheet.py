"""`jaxdesign solve --runs N`: a run sheet."""

from __future__ import annotations

import argparse
from typing import Any

import jaxdesign as jd
from jaxdesign.cli import common
from jaxdesign.cli.request import Request
from jaxdesign.cli.sheet_options import PLANNING, chosen
from jaxdesign.cli.status import NOT_PROVED, SUCCESS
from jaxdesign.files.atomic import write_whole


def run(arguments: argparse.Namespace, request: Request) -> int:
    sheet = request.problem.solve_exact(
        arguments.runs,
        existing=arguments.existing,
        steps=request.steps,
        parameters=request.parameters,
        **chosen(arguments, request.sheet, PLANNING),
        **request.options,
    )
    data = _attributes(sheet, request.problem.space)
    # The files are written even if the reader of the output has gone, and the other way round.
    try:
        if arguments.json:
            common.print_json(data)
        else:
            print(sheet)
    finally:
        _write_files(sheet, data, arguments)
    return SUCCESS if sheet.efficiency_bound > 0 else NOT_PROVED


def _attributes(sheet: jd.RunSheet, space: jd.Space) -> dict[str, Any]:
    settings = common.settings_data(space, runs=sheet.runs, existing=sheet.existing)
    names = ("blocks", "criterion", "value", "upper_bound", "efficiency_bound")
    return settings | {name: getattr(sheet, name) for name in names}


def _write_files(sheet: jd.RunSheet, data: dict[str, Any], arguments: argparse.Namespace) -> None:
    if arguments.output is not None:
        if common.suffix(arguments.output) == ".json":
            write_whole(arguments.output, common.json_text(data) + "\n")
        else:
            sheet.to_csv(arguments.output)
    if arguments.plot is not None:
        from jaxdesign.plot import new_figure, save_figure

        figure = new_figure()
        sheet.plot(figure.add_subplot())
        save_figure(figure, arguments.plot)
