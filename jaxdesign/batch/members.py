"""A whole batch: reading it, working through it in windows, and reporting on it."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from jax.sharding import Mesh

from jaxdesign.batch.continuation import MEMBER_ERRORS, Entry
from jaxdesign.batch.devices import read_devices, spans_processes
from jaxdesign.batch.groups import Result, shape, solve_group
from jaxdesign.criteria.choice import Choice
from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.model.instance import Source
from jaxdesign.options import Options
from jaxdesign.proof.claim import Claim
from jaxdesign.runtime import numerics, progress_bar
from jaxdesign.spec.parameters import by_name
from jaxdesign.spec.statement import Statement

# Only this many members are held in working form at once.
_WINDOW = 1024

Request = tuple[Statement, Choice, Mapping[str, Any]]


def solve_batch(
    statement: Statement, choice: Choice, parameters: Any, devices: Any, options: Options
) -> list[Claim | Exception]:
    """A design for each entry of the parameters' arrays. A single number holds for all."""
    columns = _read_columns(parameters, statement.space.parameters)
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    requests = [(statement, choice, dict(zip(columns, row, strict=True))) for row in rows]
    return solve_members(requests, devices, options)


def solve_members(
    requests: Sequence[Request], devices: Any, options: Options
) -> list[Claim | Exception]:
    """A design or a refusal for each statement, criterion and parameter values, in order."""
    mesh, numbered = read_devices(devices), enumerate(requests)
    designs: dict[int, Claim | Exception] = {}
    if options.time_limit is not None and spans_processes(mesh):
        raise InputError(
            "time_limit cannot be used across processes, which must all take the same steps. "
            "Use max_iterations."
        )
    settings = {"total": len(requests), "desc": "jaxdesign", "unit": " designs"}
    with numerics(options.memory_limit), progress_bar(options.progress, **settings) as bar:
        while window := list(islice(numbered, _WINDOW)):
            for position, result in _solve_window(window, mesh, replace(options, progress=False)):
                if isinstance(result, Exception):
                    result.__traceback__ = None  # Its frames would keep the solver's arrays alive.
                designs[position] = result
                if bar is not None:
                    bar.update()
    return [designs[position] for position in range(len(requests))]


def _solve_window(
    window: Iterable[tuple[int, Request]], mesh: Mesh, options: Options
) -> Iterator[Result]:
    groups: dict[Hashable, list[Entry]] = defaultdict(list)
    for position, (statement, choice, overrides) in window:
        try:
            source = Source.of(statement, choice, statement.parameter_values(overrides))
        except MEMBER_ERRORS as error:
            yield position, error
        else:
            groups[shape(source)].append(Entry(position, source))
    for members in groups.values():
        yield from solve_group(members, mesh, options)


def _read_columns(parameters: Any, known: Mapping[str, float]) -> dict[str, np.ndarray]:
    """Columns of one length. Values that are not finite are left to fail as members."""
    given = by_name(parameters, known, example="[0.3, 0.4]")
    if not given:
        raise InputError('The parameters must be a dict such as {"r": [0.3, 0.4]}, and not empty.')
    columns = {name: _read_column(name, values) for name, values in given.items()}
    lengths = {name: len(column) for name, column in columns.items() if column.ndim}
    if len(set(lengths.values())) != 1:
        found = f"their lengths are {quote(lengths)}" if lengths else "each is a single number"
        raise InputError(
            f"The parameters must be lists of one length, with a value for each member, but "
            f"{found}. For a grid, pass the ravelled arrays of numpy.meshgrid."
        )
    count = max(lengths.values())
    return {name: np.broadcast_to(column, count) for name, column in columns.items()}


def _read_column(name: str, values: Any) -> np.ndarray:
    with suppress(TypeError, ValueError, OverflowError):
        column = np.asarray(values)
        if column.dtype.kind in "iufO" and column.ndim <= 1:
            return column.astype(float)
    raise InputError(
        f"The parameter {name!r} must be a real number or a flat list of them, not {quote(values)}."
    )
