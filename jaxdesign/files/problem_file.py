"""Problem files: a space, a model, a criterion and options, in TOML."""

import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxdesign.criteria.choice import Choice
from jaxdesign.errors import DesignError, InputError
from jaxdesign.files.space_tables import read_space
from jaxdesign.files.toml import parse_toml
from jaxdesign.messages import check_keys, quote
from jaxdesign.options import Options
from jaxdesign.space import Space
from jaxdesign.spec.blocking import read_hard, read_ratio, read_sizes
from jaxdesign.spec.effects import read_test
from jaxdesign.spec.limits import MAX_PARTS, check_limit
from jaxdesign.spec.names import Scope
from jaxdesign.spec.parse import parse_constant
from jaxdesign.spec.statement import Statement
from jaxdesign.spec.steps import read_steps
from jaxdesign.tables.text import FilePath, as_path, read_text

MAX_PROBLEM_BYTES = 2**20

_PLAIN_KEYS = ("model", "criterion", "constraints", "variables", "candidates")
_LISTS = ("union", "without", "at_most")
_TABLES = ("parameters", "moments", "steps", "sheet", "solver")
_SHEET_KEYS = ("replicates", "blocks", "hard", "variance_ratio", "effect", "alpha")


@dataclass(frozen=True)
class ProblemFile:
    """The arguments of `Problem`, `solve_exact` and `solve`. The criterion is as TOML gave it."""

    space: Space
    model: int | list[Any]
    criterion: str | float | dict[str, Any]
    moments: dict[str, Any]
    steps: dict[str, float]
    sheet: dict[str, Any]  # further arguments for sheets, scores and their power
    solver: dict[str, Any]
    candidates: Path | None  # the file that the space was read from


def read_problem_file(path: FilePath) -> ProblemFile:
    """Read and check a problem file. Every refusal starts with the file's name."""
    text = read_text(path, MAX_PROBLEM_BYTES)
    try:
        return _read_document(parse_toml(text), as_path(path).parent)
    except DesignError as error:
        raise type(error)(f"{path}: {error}") from None


def read_constant(text: str, what: str) -> float:
    """A number, or a constant such as sqrt(2)/4. `what` names it in the refusal."""
    try:
        return float(parse_constant(text, Scope(()), what).constant({}))
    except DesignError:
        raise InputError(
            f"{what} must be a finite number such as 0.3 or sqrt(2)/4, not {quote(text)}."
        ) from None


def _read_document(document: dict[str, Any], folder: Path) -> ProblemFile:
    _check_layout(document)
    document["model"] = _unquoted(document["model"])
    for name in ("parameters", "steps", "sheet", "solver"):
        document[name] = {key: _unquoted(value) for key, value in document.get(name, {}).items()}
    table = _table_path(document, folder)
    space = read_space(document, table)
    moments = {term: _open_sides(mean) for term, mean in document.get("moments", {}).items()}
    criterion = document.get("criterion", "D")
    # What `Problem` would refuse is refused here, so that the message names the file.
    Choice.read(criterion, Statement.build(space, document["model"], moments))
    Options.read(document["solver"], "[solver] option")
    return ProblemFile(
        space=space,
        model=document["model"],
        criterion=criterion,
        moments=moments,
        steps=read_steps(document["steps"], space),
        sheet=_checked_sheet(document["sheet"], space),
        solver=document["solver"],
        candidates=table,
    )


def _checked_sheet(table: dict[str, Any], space: Space) -> dict[str, Any]:
    check_keys(table, _SHEET_KEYS, "[sheet] key")
    if not isinstance(replicates := table.get("replicates", True), bool):
        raise InputError(f"replicates must be true or false, not {quote(replicates)}.")
    read_sizes(table.get("blocks", 1))
    read_hard(table.get("hard"), space)
    read_ratio(table.get("variance_ratio", 1.0))
    read_test(**{key: table[key] for key in ("effect", "alpha") if key in table})
    return table


def _unquoted(value: Any) -> Any:
    """The number that text such as "3" spells, and any other value as it is."""
    for kind in (int, float) if isinstance(value, str) else ():
        with suppress(ValueError):
            return kind(value)
    return value


def _check_layout(document: dict[str, Any]) -> None:
    check_keys(document, (*_PLAIN_KEYS, *_TABLES, *_LISTS), "key")
    for name in _TABLES:
        if not isinstance(document.get(name, {}), dict):
            raise InputError(f"{name!r} must be a table: write [{name}], with its keys below.")
    for name in _LISTS:
        tables = document.get(name, [])
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise InputError(f"Start each table of {name!r} with [[{name}]], in double brackets.")
        check_limit(len(tables), MAX_PARTS, f"The number of [[{name}]] tables", "Use fewer.")
    _check_strays(document)
    for key, example in (("variables", '["x", "y"]'), ("model", "2")):
        if key not in document and not (key == "variables" and "candidates" in document):
            raise InputError(f"{key!r} is missing. Add a line such as {key} = {example}.")


def _check_strays(document: dict[str, Any]) -> None:
    """TOML puts every key after a table's header into that table, which is easy to overlook."""
    tables = [(f"[{name}]", keys) for name, keys in document.items() if isinstance(keys, dict)]
    tables += [("[[union]]", part.keys() - {"constraints"}) for part in document.get("union", [])]
    tables += [(f"[[{name}]]", keys) for name in _LISTS[1:] for keys in document.get(name, [])]
    for header, keys in tables:
        for key in _PLAIN_KEYS:
            if key in keys and not _is_name(key, header, document):
                raise InputError(
                    f"{key!r} is written below {header}, so TOML reads it as part of that table. "
                    "Move it to the top of the file, above the first table."
                )


def _is_name(key: str, header: str, document: dict[str, Any]) -> bool:
    """Whether a key below a header is meant as the name of a variable or a parameter."""
    if header == "[[without]]" and key in document:  # The file has that plain key already.
        return True
    if key == "candidates" and header in ("[variables]", "[parameters]", "[moments]", "[steps]"):
        return not isinstance(_unquoted(document[header[1:-1]][key]), str)  # A path is text.
    return _is_variable(key, document.get("variables"))


def _is_variable(name: str, variables: Any) -> bool:
    """Whether a word such as "model" is meant as the name of a variable."""
    if not isinstance(variables, dict):
        return isinstance(variables, list) and name in variables
    match variables.get(name):
        case [int() | float(), int() | float()] | {"levels": _} | {"categories": _}:
            return True
    return False


def _table_path(document: dict[str, Any], folder: Path) -> Path | None:
    """The file of the candidates. A relative path starts at the problem file."""
    if "candidates" not in document:
        return None
    if not isinstance(name := document["candidates"], str):
        raise InputError(f'candidates must name a file, as in "list.csv", not {quote(name)}.')
    return folder / as_path(name)


def _open_sides(mean: Any) -> Any:
    """TOML has no None, so an open side is written as -inf or inf."""
    match mean:
        case [low, high]:
            return None if low == -math.inf else low, None if high == math.inf else high
    return mean
