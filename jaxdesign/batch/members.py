"""A whole batch: reading it, working through it in windows, and reporting on it."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxdesign import machine, runtime
from jaxdesign.batch.devices import read_devices
from jaxdesign.batch.groups import Result, solve_group
from jaxdesign.batch.host import End, Request, attached, detached
from jaxdesign.batch.processes import Processes
from jaxdesign.batch.workers import Crew, crew_of
from jaxdesign.criteria.choice import Choice
from jaxdesign.errors import InputError
from jaxdesign.messages import quote
from jaxdesign.options import Options
from jaxdesign.runtime import numerics, progress_bar
from jaxdesign.spec.parameters import by_name
from jaxdesign.spec.statement import Statement

# A process holds only this many members in working form at once.
_WINDOW = 1024
# The host's work on this many members takes about as long as a worker does to start.
_MEMBERS_EACH = 256
# Beside an accelerator. More would wait for this process, which stacks and sends their members.
_MOST_PROCESSES = 8


def solve_batch(
    statement: Statement, choice: Choice, parameters: Any, devices: Any, options: Options
) -> list[End]:
    """A design for each entry of the parameters' arrays. A single number holds for all."""
    columns = _read_columns(parameters, statement.space.parameters)
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    requests = [(statement, choice, dict(zip(columns, row, strict=True))) for row in rows]
    return solve_members(requests, devices, options)


def solve_members(requests: Sequence[Request], devices: Any, options: Options) -> list[End]:
    """A design or a refusal for each statement, criterion and parameter values, in order."""
    every, ends = read_devices(devices), dict[int, End]()
    own = [device for device in every if device.process_index == jax.process_index()]
    processes, quiet = Processes(every), replace(options, progress=False)
    processes.agree(len(requests))
    positions = range(len(requests))
    size, count = _WINDOW * len(processes), _crew_size(own, len(requests) // len(processes))
    with (
        jax.default_device(own[0]),
        numerics(options.memory_limit),
        crew_of(count, options.memory_limit) as crew,
        progress_bar(
            options.progress, total=len(requests), desc="jaxdesign", unit=" designs"
        ) as bar,
    ):
        for window in (positions[start : start + size] for start in positions[::size]):
            found, share = {}, window[processes.share(len(window))]
            for position, end in _solve_window({i: requests[i] for i in share}, own, crew, quiet):
                if isinstance(end, Exception):
                    end.__traceback__ = None  # Its frames would keep the solver's arrays alive.
                found[position] = detached(end)
                if bar is not None:
                    bar.update()
            for theirs in processes.swap(found):
                ends |= {i: attached(end, requests[i]) for i, end in theirs.items()}
            if bar is not None:
                bar.update(len(window) - len(share))
    return [ends[position] for position in positions]


def _crew_size(devices: list[Any], members: int) -> int:
    """How many processes share the host's work. A CPU device stands for a core, and gets one."""
    beside = min(machine.cores() // 2, _MOST_PROCESSES) if runtime.is_accelerator(devices[0]) else 1
    return max(min(max(len(devices), beside), machine.cores(), members // _MEMBERS_EACH), 1)


def _solve_window(
    requests: Mapping[int, Request], devices: list[Any], crew: Crew, options: Options
) -> Iterator[Result]:
    groups: dict[Hashable, dict[int, np.ndarray]] = defaultdict(dict)
    crew.open(requests)
    for position, placed in crew.map("place", dict.fromkeys(requests, ())).items():
        if isinstance(placed, Exception):
            yield position, placed
        else:
            groups[placed.shape][position] = placed.features
    for members in groups.values():
        yield from solve_group(members, devices, crew, options)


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
