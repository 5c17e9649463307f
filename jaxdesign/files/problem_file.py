"""Problem files: a space, a model, a criterion and options, in TOML."""

import functools
import math
import operator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from jaxdesign.criteria.choice import Choice
from jaxdesign.errors import DesignError, InputError
from jaxdesign.files.toml import parse_toml
from jaxdesign.messages import check_keys, quote
from jaxdesign.options import Options
from jaxdesign.spec.limits import MAX_PARTS, check_limit
from jaxdesign.spec.names import Scope, read_list
from jaxdesign.spec.parse import parse_constant
from jaxdesign.spec.space import Levels, Space
from jaxdesign.spec.statement import Statement
from jaxdesign.spec.steps import read_steps
from jaxdesign.tables.text import FilePath, read_text

MAX_PROBLEM_BYTES = 2**20

_PLAIN_KEYS = ("model", "criterion", "constraints", "variables")
_TABLES = ("parameters", "moments", "steps", "solver")


@dataclass(frozen=True)
class ProblemFile:
    """The arguments of `Problem`, `solve_exact` and `solve`. The criterion is as TOML gave it."""

    space: Space
    model: int | list[Any]
    criterion: str | float | dict[str, Any]
    moments: dict[str, Any]
    steps: dict[str, float]
    solver: dict[str, Any]


def read_problem_file(path: FilePath) -> ProblemFile:
    """Read and check a problem file. Every refusal starts with the file's name."""
    text = read_text(path, MAX_PROBLEM_BYTES)
    try:
        return _read_document(parse_toml(text))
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


def _read_document(document: dict[str, Any]) -> ProblemFile:
    _check_layout(document)
    document["model"] = _unquoted(document["model"])
    for name in ("parameters", "steps", "solver"):
        document[name] = {key: _unquoted(value) for key, value in document.get(name, {}).items()}
    space = _read_space(document)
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
        steps=read_steps(document["steps"], space.variables),
        solver=document["solver"],
    )


def _unquoted(value: Any) -> Any:
    """The number that text such as "3" spells, and any other value as it is."""
    for kind in (int, float) if isinstance(value, str) else ():
        with suppress(ValueError):
            return kind(value)
    return value


def _check_layout(document: dict[str, Any]) -> None:
    check_keys(document, (*_PLAIN_KEYS, *_TABLES, "union"), "key")
    for name in _TABLES:
        if not isinstance(document.get(name, {}), dict):
            raise InputError(f"{name!r} must be a table: write [{name}], with its keys below.")
    union = document.get("union", [])
    if not isinstance(union, list) or not all(isinstance(part, dict) for part in union):
        raise InputError("Start each part of a union with [[union]], in double brackets.")
    _check_strays(document)
    for key, example in (("variables", '["x", "y"]'), ("model", "2")):
        if key not in document:
            raise InputError(f"{key!r} is missing. Add a line such as {key} = {example}.")


def _check_strays(document: dict[str, Any]) -> None:
    """TOML puts every key after a table's header into that table, which is easy to overlook."""
    tables = [(f"[{name}]", keys) for name, keys in document.items() if isinstance(keys, dict)]
    tables += [("[[union]]", part.keys() - {"constraints"}) for part in document.get("union", [])]
    for header, keys in tables:
        for key in _PLAIN_KEYS:
            if key in keys and not _is_variable(key, document.get("variables")):
                raise InputError(
                    f"{key!r} is written below {header}, so TOML reads it as part of that table. "
                    "Move it to the top of the file, above the first table."
                )


def _is_variable(name: str, variables: Any) -> bool:
    """Whether a word such as "model" is meant as the name of a variable."""
    if not isinstance(variables, dict):
        return isinstance(variables, list) and name in variables
    match variables.get(name):
        case [int() | float(), int() | float()] | {"levels": _}:
            return True
    return False


def _read_space(document: dict[str, Any]) -> Space:
    variables, parameters = document["variables"], document.get("parameters")
    if isinstance(variables, dict):
        variables = {name: _read_domain(name, domain) for name, domain in variables.items()}
    common = Space(variables, document.get("constraints", ()), parameters=parameters)
    union = document.get("union", [])
    check_limit(len(union), MAX_PARTS, "The number of [[union]] tables", "Use fewer.")
    parts = [Space(common.variables, _part_constraints(p), parameters=parameters) for p in union]
    return common & functools.reduce(operator.or_, parts) if parts else common


def _read_domain(name: str, domain: Any) -> Any:
    if isinstance(domain, dict):
        check_keys(domain, ("levels",), f"key for the variable {name}:")
        return Levels(*read_list(domain.get("levels"), f"The levels of {name}", "[-1, 0, 1]"))
    if not isinstance(domain, list) or len(domain) != 2:
        raise InputError(
            f"The variable {name} is given as {quote(domain)}. Write a range as {name} = [0, 1], "
            f"or discrete values as {name} = {{levels = [-1, 0, 1]}}."
        )
    return domain


def _part_constraints(part: dict[str, Any]) -> Any:
    check_keys(part, ("constraints",), "[[union]] key")
    if not part.get("constraints"):
        raise InputError("A [[union]] table has no constraints. Give it some, or remove it.")
    return part["constraints"]


def _open_sides(mean: Any) -> Any:
    """TOML has no None, so an open side is written as -inf or inf."""
    match mean:
        case [low, high]:
            return None if low == -math.inf else low, None if high == math.inf else high
    return mean
