"""`jaxdesign sweep --runs …`: efficiency, variance and power against the number of runs."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

import jaxdesign as jd
from jaxdesign.cli.request import read_request
from jaxdesign.cli.sheet_options import PLANNING, TESTING, chosen, whole_numbers
from jaxdesign.cli.status import NOT_PROVED, SUCCESS
from jaxdesign.messages import quote

_EXAMPLE = "8,12,16 or 8:16 or 8:24:4"


def run(arguments: argparse.Namespace) -> int:
    counts = _read_counts(arguments.runs)
    request = read_request(arguments)
    sweep = request.problem.sweep_runs(
        counts,
        existing=arguments.existing,
        steps=request.steps,
        parameters=request.parameters,
        **chosen(arguments, request.sheet, PLANNING + TESTING),
        **request.options,
    )
    # The files are written even if the reader of the output has gone.
    try:
        print(sweep)
    finally:
        _write_files(sweep, arguments)
    return SUCCESS if all(sheet.efficiency_bound > 0 for sheet in sweep.sheets) else NOT_PROVED


def _read_counts(text: str) -> Sequence[int]:
    if ":" not in text:
        return whole_numbers(text, ",", "--runs", _EXAMPLE)
    first, last, *step = whole_numbers(text, ":", "--runs", _EXAMPLE)
    if last < first or len(step) > 1 or min(step, default=1) < 1:
        raise jd.InputError(
            f"--runs takes a rising FIRST:LAST or FIRST:LAST:STEP, not {quote(text)}."
        )
    return range(first, last + 1, *step)


def _write_files(sweep: jd.RunSweep, arguments: argparse.Namespace) -> None:
    if arguments.output is not None:
        sweep.to_csv(arguments.output)
    if arguments.plot is not None:
        from jaxdesign.plot import new_figure, save_figure
        from jaxdesign.plot.run_sweep import PANELS, SIZE

        figure = new_figure(SIZE)
        sweep.plot(list(figure.subplots(PANELS, sharex=True)))
        save_figure(figure, arguments.plot)
